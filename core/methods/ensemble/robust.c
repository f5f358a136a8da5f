#include "methods/ensemble/robust.h"

#include "base/vector.h"
#include "posterior/reweighting.h"

/* The relative change of a weight that is left: far less than an ensemble's sampling error. */
#define SETTLED 1e-4

struct RobustAnalysis {
  Reweighting reweighting;
  size_t members, count;
  Transform *global;
  double *anomalies, *weighted; /* a copy of the caller's; and the caller's own */
  double *spread, *move;
};

double robust_analysis_bytes(const View *view, size_t members) {
  return sizeof(RobustAnalysis) + reweighting_bytes(view) +
         8 * ((double)view->timeline->most_per_node + 1) * ((double)members + 1);
}

RobustAnalysis *robust_analysis_new(Context *context, Evaluator *e, size_t members) {
  size_t values = e->view->timeline->most_per_node;
  RobustAnalysis made = {.reweighting = reweighting_new(context, e, SETTLED),
                         .members = members,
                         .anomalies = context_doubles(context, values, members),
                         .spread = context_doubles(context, values, 1),
                         .move = context_doubles(context, members, 1)};
  return context_copy(context, &made, 1, sizeof made);
}

static void weigh_anomalies(const RobustAnalysis *r, const double *weights) {
  for (size_t i = 0, n = r->members; i < r->count; i++)
    vector_combine(n, weights[i], r->anomalies + i * n, 0, r->anomalies + i * n,
                   r->weighted + i * n);
}

static bool find_change(void *self, const double *weights, const double *residuals,
                        double *change) {
  const RobustAnalysis *r = self;
  if (!r->global) {
    for (size_t i = 0; i < r->count; i++) {
      double spread = weights[i] * r->spread[i];
      change[i] = -residuals[i] * r->spread[i] * spread / (1 + spread * spread);
    }
    return true;
  }
  weigh_anomalies(r, weights);
  Evidence evidence = {r->count, r->members, r->weighted, 1, residuals};
  if (!transform_prepare(r->global, &evidence))
    return false;
  transform_solve(r->global, &evidence, residuals, r->move);
  for (size_t i = 0; i < r->count; i++)
    change[i] = -vector_dot(r->members, r->anomalies + i * r->members, r->move);
  return true;
}

double robust_analysis_weigh(RobustAnalysis *r, size_t node, Transform *global, double *anomalies,
                             double *misfits) {
  r->count = observations_at(r->reweighting.evaluator, node).count;
  r->global = global;
  r->weighted = anomalies;
  vector_copy(r->count * r->members, anomalies, r->anomalies);
  matrix_row_norms(r->count, r->members, anomalies, r->spread);
  double excess = reweight(&r->reweighting, node, misfits, find_change, r);
  weigh_anomalies(r, r->reweighting.weights);
  vector_copy(r->count, r->reweighting.residuals, misfits);
  return excess;
}
