/* The cost of an estimate: minus its log posterior, less the terms that no unknown changes. */
#ifndef POSTERIOR_COST_H
#define POSTERIOR_COST_H

#include "optimize/gauss_newton.h"
#include "posterior/view.h"

typedef struct {
  double background, model_error, observations;
  /* Two parts of `observations`, which are 0 for normal errors of known size: ln σ and its like;
   * and all that it has beyond half the squares of standardised residuals. */
  double normalisers, excess;
} Cost;

static inline double cost_total(const Cost *cost) {
  return cost->background + cost->model_error + cost->observations;
}

/* Half of a sum that is χ² if the errors are as stated. */
static inline double cost_squares(const Cost *cost) {
  return cost_total(cost) - cost->excess;
}

/* Normalisers have an arbitrary zero, so tolerances are parts of the rest. */
static inline Merit cost_merit(const Cost *cost) {
  return (Merit){.cost = fmax(cost_total(cost) - cost->normalisers, 0),
                 .offset = fmin(cost->normalisers, cost_total(cost))};
}

static inline void cost_add(Cost *sum, const Cost *part) {
  sum->background += part->background;
  sum->model_error += part->model_error;
  sum->observations += part->observations;
  sum->normalisers += part->normalisers;
  sum->excess += part->excess;
}

#endif
