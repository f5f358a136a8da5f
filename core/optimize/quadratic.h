/* The quadratic model of a cost in a few unknowns, q(s) = ½|R s + c|² + extra · s, and its minimum
 * within a box and a trust region. It is built from the rows of a Jacobian by reflections, so that
 * no condition number is squared. */
#ifndef OPTIMIZE_QUADRATIC_H
#define OPTIMIZE_QUADRATIC_H

#include "base/reflect.h"
#include "optimize/damping.h"

typedef struct {
  const Context *context;
  size_t size;
  /* Row j holds column j of R, and the last holds c. Rows of the Jacobian wait to their right. */
  Rows factor;
  size_t waiting;
  double *extra;
  /* The problem of the unknowns that no bound holds. */
  Rows reduced;
  size_t *free_places, free_count;
  signed char *sides; /* the bound that holds each unknown: -1, 1, or 0 for none */
  double *precision, *target, *image, *work;
} Quadratic;

/* NULL on failure. */
Quadratic *quadratic_new(Context *context, size_t size);
double quadratic_bytes(size_t size);
void quadratic_clear(Quadratic *q);

/* Makes room for one more term ½ (row · s + residual)², and returns it filled with zeros: entry j
 * of the row is at j × q->factor.stride, and the residual follows the last. */
double *quadratic_next_row(Quadratic *q);
/* Adds that term from a plain row. */
void quadratic_add_row(Quadratic *q, const double *row, double residual);
/* Takes unknown j out of every row so far. */
void quadratic_drop_unknown(Quadratic *q, size_t j);
/* Takes in the rows that wait. Everything below needs this first. */
void quadratic_finish(Quadratic *q);

/* Entry (i, j) of R; column `size` is c. */
static inline double quadratic_entry(const Quadratic *q, size_t i, size_t j) {
  return q->factor.data[j * q->factor.stride + i];
}

/* The root of the curvature along unknown j. */
double quadratic_column_norm(const Quadratic *q, size_t j);

typedef struct {
  const double *lower, *upper; /* on the step; they hold 0 */
  const double *unit;          /* the radius bounds |s / unit| */
  double least_precision;      /* added to the curvature of each s / unit, so that it is definite */
} StepRegion;

/* The step within the box and about within the radius. Its `left` is what the radius forgoes. */
StepShape quadratic_step(Quadratic *q, const StepRegion *region, double radius, double *step);
/* After quadratic_step(): the change of that step if the gradient grew by `gradient`. */
void quadratic_respond(Quadratic *q, const double *gradient, double *change);

/* With `precision` / unit² added to the curvature H: a lower triangular T with T Tᵀ = H⁻¹, whose
 * leading columns so hold all the error of the leading unknowns. Returns ½ ln det H. */
double quadratic_inverse_root(Quadratic *q, const double *unit, double precision, double *root);

#endif
