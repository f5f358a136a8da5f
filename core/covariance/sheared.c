/* The covariance of (x + J θ, θ), from that of (x, θ). */
#include <math.h>

#include "base/vector.h"
#include "covariance/covariance.h"

typedef struct {
  Covariance covariance;
  const Covariance *base;
  const double *slopes;
  size_t leading, trailing;
} Sheared;

static size_t work(const Covariance *c, size_t count) {
  return size_add(padded(size_mul(c->size, count)),
                  covariance_work(((const Sheared *)c)->base, count));
}

static void shear(const Sheared *s, size_t count, double *x) {
  matrix_multiply(s->leading, s->trailing, count, s->slopes, x + s->leading * count, 1, x);
}

/* Writes the transposed shear of x at the start of `work`, and returns the rest of that. */
static double *shear_transposed(const Sheared *s, size_t count, const double *x, double *work) {
  vector_copy(s->covariance.size * count, x, work);
  matrix_multiply_transposed(s->trailing, s->leading, count, s->slopes, x, 1,
                             work + s->leading * count);
  return work + padded(s->covariance.size * count);
}

static void root(const Covariance *c, size_t count, const double *v, double *x, double *work) {
  const Sheared *s = (const Sheared *)c;
  s->base->kind->root(s->base, count, v, x, work);
  shear(s, count, x);
}

static void root_transpose(const Covariance *c, size_t count, const double *x, double *v,
                           double *work) {
  const Sheared *s = (const Sheared *)c;
  s->base->kind->root_transpose(s->base, count, work, v, shear_transposed(s, count, x, work));
}

static void multiply(const Covariance *c, const double *x, double *y, double *work) {
  const Sheared *s = (const Sheared *)c;
  s->base->kind->multiply(s->base, work, y, shear_transposed(s, 1, x, work));
  shear(s, 1, y);
}

static void whiten(const Covariance *c, const double *x, double *v, double *work) {
  const Sheared *s = (const Sheared *)c;
  vector_copy(c->size, x, work);
  for (size_t i = 0; i < s->leading; i++)
    work[i] -= vector_dot(s->trailing, s->slopes + i * s->trailing, x + s->leading);
  s->base->kind->whiten(s->base, work, v, work + padded(c->size));
}

static const CovarianceKind sheared_kind = {work, root, root_transpose, multiply, whiten};

/* Column j of the base's covariance holds all that θ_j adds to the variances. */
static Status find_std(Context *context, const Sheared *s, double *std) {
  const Covariance *base = s->base;
  Mark mark = context_mark(context);
  double *unit = context_doubles(context, base->size, 1);
  double *column = context_doubles(context, base->size, 1);
  double *room = context_doubles(context, covariance_work(base, 1), 1);
  for (size_t j = 0; j < s->trailing && !context->status; j++) {
    unit[s->leading + j] = 1;
    base->kind->multiply(base, unit, column, room);
    unit[s->leading + j] = 0;
    for (size_t i = 0; i < s->leading; i++) {
      const double *row = s->slopes + i * s->trailing;
      std[i] += row[j] * (2 * column[i] + vector_dot(s->trailing, row, column + s->leading));
    }
  }
  for (size_t i = 0; i < base->size; i++)
    std[i] = std[i] == 0 ? base->std[i] : sqrt(fmax(0, std[i] + base->std[i] * base->std[i]));
  context_release(context, mark);
  return context->status;
}

const Covariance *covariance_sheared(Context *context, const Covariance *base, size_t trailing,
                                     const double *slopes) {
  double *std = context_doubles(context, base->size, 1);
  Sheared made = {.covariance = {.kind = &sheared_kind,
                                 .size = base->size,
                                 .rank = base->rank,
                                 .std = std,
                                 .definite = base->definite},
                  .base = base,
                  .slopes = slopes,
                  .leading = base->size - trailing,
                  .trailing = trailing};
  if (!std || find_std(context, &made, std))
    return NULL;
  return context_copy(context, &made, 1, sizeof made);
}
