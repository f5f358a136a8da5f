#include "posterior/reweighting.h"

#include <math.h>

#include "base/vector.h"

/* Convergence is linear, and this allows a rate of 0.9. */
enum { MOST_ROUNDS = 200 };

Reweighting reweighting_new(Context *context, Evaluator *e, double tolerance) {
  size_t values = e->view->timeline->most_per_node;
  return (Reweighting){.evaluator = e,
                       .tolerance = tolerance,
                       .weights = context_doubles(context, values, 1),
                       .residuals = context_doubles(context, values, 1),
                       .change = context_doubles(context, values, 1),
                       .previous = context_doubles(context, values, 1)};
}

double reweighting_bytes(const View *view) {
  return 8 * 4.0 * (double)view->timeline->most_per_node;
}

double reweight(Reweighting *r, size_t node, const double *misfits, WeightedSolve *solve,
                void *self) {
  size_t count = observations_at(r->evaluator, node).count;
  vector_fill(count, 1, r->weights);
  vector_copy(count, misfits, r->residuals);
  double excess = 0, moved = 1;
  for (int round = 0; round < MOST_ROUNDS && moved > r->tolerance; round++) {
    if (context_stopped(r->evaluator->context) || !solve(self, r->weights, r->residuals, r->change))
      break;
    vector_copy(count, r->weights, r->previous);
    vector_combine(count, 1, misfits, 1, r->change, r->residuals);
    excess =
        misfit_weigh(r->evaluator, node, WEIGH_FOR_STEP, r->residuals, r->weights, r->residuals);
    moved = 0;
    for (size_t i = 0; i < count; i++) {
      r->residuals[i] -= r->weights[i] * r->change[i];
      moved = fmax(moved, fabs(r->previous[i] / r->weights[i] - 1));
    }
  }
  return excess;
}
