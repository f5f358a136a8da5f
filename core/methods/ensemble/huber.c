#include "methods/ensemble/huber.h"

#include <math.h>

#include "base/vector.h"

/* Far closer than an ensemble's sampling error. */
enum { MOST_ROUNDS = 100 };
#define SETTLED 1e-4

struct Huber {
  Evaluator *evaluator;
  size_t members, count;
  double *anomalies, *misfits; /* before weighing */
  double *spread, *left, *weights, *previous, *move;
};

double huber_bytes(size_t values, size_t members) {
  return sizeof(Huber) + 8 * ((double)values * ((double)members + 5) + (double)members);
}

Huber *huber_new(Context *context, Evaluator *e, size_t members) {
  size_t values = e->problem->timeline->most_per_node;
  Huber made = {.evaluator = e,
                .members = members,
                .anomalies = context_doubles(context, values, members),
                .misfits = context_doubles(context, values, 1),
                .spread = context_doubles(context, values, 1),
                .left = context_doubles(context, values, 1),
                .weights = context_doubles(context, values, 1),
                .previous = context_doubles(context, values, 1),
                .move = context_doubles(context, members, 1)};
  return context_copy(context, &made, 1, sizeof made);
}

static void apply_weights(const Huber *h, double *anomalies, double *misfits) {
  for (size_t i = 0, n = h->members; i < h->count; i++) {
    const double *row = h->anomalies + i * n;
    vector_combine(n, h->weights[i], row, 0, row, anomalies + i * n);
    misfits[i] = h->weights[i] * h->misfits[i];
  }
}

/* The misfits that an update with the present weights leaves. False if it cannot be factored. */
static bool find_left(Huber *h, Transform *global, double *anomalies, double *misfits) {
  if (!global) {
    for (size_t i = 0; i < h->count; i++)
      h->left[i] = h->misfits[i] / (1 + pow(h->weights[i] * h->spread[i], 2));
    return true;
  }
  apply_weights(h, anomalies, misfits);
  Evidence evidence = {h->count, h->members, anomalies, 1, misfits};
  if (!transform_prepare(global, &evidence))
    return false;
  transform_solve(global, &evidence, misfits, h->move);
  for (size_t i = 0; i < h->count; i++)
    h->left[i] = h->misfits[i] - vector_dot(h->members, h->anomalies + i * h->members, h->move);
  return true;
}

double huber_weigh(Huber *h, size_t node, Transform *global, double *anomalies, double *misfits) {
  size_t count = h->count = observations_at(h->evaluator, node).count;
  vector_copy(count * h->members, anomalies, h->anomalies);
  vector_copy(count, misfits, h->misfits);
  matrix_row_norms(count, h->members, anomalies, h->spread);
  vector_fill(count, 1, h->weights);
  double excess = 0, change = 1;
  for (int round = 0; round < MOST_ROUNDS && change > SETTLED; round++) {
    if (context_stopped(h->evaluator->context) || !find_left(h, global, anomalies, misfits))
      break;
    vector_copy(count, h->weights, h->previous);
    excess = misfit_cost(h->evaluator, node, h->left, h->weights);
    change = 0;
    for (size_t i = 0; i < count; i++) {
      excess -= pow(h->weights[i] * h->left[i], 2) / 2;
      change = fmax(change, fabs(h->previous[i] / h->weights[i] - 1));
    }
  }
  apply_weights(h, anomalies, misfits);
  return excess;
}
