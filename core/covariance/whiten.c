/* The shortest v with L v = x, for a root that is wider than it is tall. */
#include <math.h>

#include "base/vector.h"
#include "covariance/field.h"

enum { MOST_ITERATIONS = 400 };

size_t whitening_work(const Covariance *c) {
  return size_add(size_mul(3, padded(c->size)), size_mul(2, padded(c->rank)));
}

/* Conjugate gradients on C y = x; v = Lᵀ y. The residual wanders when C is nearly singular, so the
 * best iterate is kept. */
void whiten_by_iteration(const Context *context, const Covariance *c, Preconditioner *precondition,
                         const double *x, double *v, double *work) {
  size_t n = c->size;
  double *residual = work, *direction = residual + padded(n), *image = direction + padded(n);
  double *trial = image + padded(n), *change = trial + padded(c->rank);
  double *rest = change + padded(c->rank);
  vector_copy(n, x, residual);
  vector_zero(n, direction);
  vector_zero(c->rank, trial);
  vector_zero(c->rank, v);
  double best = vector_norm(n, x), goal = 1e-11 * best, before = 1;
  for (int k = 0; k < MOST_ITERATIONS && best > goal && !context_stopped(context); k++) {
    if (precondition)
      precondition(c, residual, image, rest);
    else
      vector_copy(n, residual, image);
    double now = vector_dot(n, residual, image);
    vector_combine(n, 1, image, now / before, direction, direction);
    before = now;
    c->kind->root_transpose(c, 1, direction, change, rest);
    c->kind->root(c, 1, change, image, rest);
    double step = now / vector_dot(c->rank, change, change);
    if (!isfinite(step))
      break;
    vector_add(c->rank, step, change, trial);
    vector_add(n, -step, image, residual);
    double norm = vector_norm(n, residual);
    if (norm < best) {
      best = norm;
      vector_copy(c->rank, trial, v);
    }
  }
  if (!isfinite(best))
    vector_fill(c->rank, NAN, v);
}
