#include "optimize/gmres.h"

#include <math.h>

#include "base/vector.h"

enum { MOST_RESTARTS = 80 };

static const double WANTED_RESIDUAL = 1e-14;

/* One cycle. `basis` starts with the residual, of length `norm`. */
static void improve(const GmresSystem *system, double *basis, double norm, double goal, double *x) {
  size_t n = system->size, stride = padded(n), used = 0;
  double triangle[GMRES_RESTART][GMRES_RESTART], cosine[GMRES_RESTART], sine[GMRES_RESTART];
  double right[GMRES_RESTART + 1] = {norm};
  for (; used < GMRES_RESTART && fabs(right[used]) > goal; used++) {
    double *column = triangle[used], *next = basis + (used + 1) * stride;
    vector_scale(n, 1 / norm, next - stride);
    system->apply(system->data, next - stride, next);
    for (size_t i = 0; i <= used; i++) {
      column[i] = vector_dot(n, basis + i * stride, next);
      vector_add(n, -column[i], basis + i * stride, next);
    }
    norm = vector_norm(n, next);
    for (size_t i = 0; i < used; i++) {
      double upper = cosine[i] * column[i] + sine[i] * column[i + 1];
      column[i + 1] = cosine[i] * column[i + 1] - sine[i] * column[i];
      column[i] = upper;
    }
    double length = hypot(column[used], norm);
    cosine[used] = column[used] / length;
    sine[used] = norm / length;
    column[used] = length;
    right[used + 1] = -sine[used] * right[used];
    right[used] *= cosine[used];
  }
  for (size_t k = used; k-- > 0;) {
    right[k] /= triangle[k][k];
    for (size_t i = 0; i < k; i++)
      right[i] -= triangle[k][i] * right[k];
    vector_add(n, right[k], basis + k * stride, x);
  }
}

double gmres_solve(const GmresSystem *system, const double *b, double *x, double *work) {
  size_t n = system->size;
  double size = vector_norm(n, b), goal = WANTED_RESIDUAL * size, norm = size, before = INFINITY;
  vector_zero(n, x);
  vector_copy(n, b, work);
  for (int cycle = 0; cycle < MOST_RESTARTS && norm > goal && norm < 0.95 * before; cycle++) {
    if (system->context && context_stopped(system->context))
      return NAN;
    improve(system, work, norm, goal, x);
    system->apply(system->data, x, work);
    vector_combine(n, 1, b, -1, work, work);
    before = norm;
    norm = vector_norm(n, work);
  }
  return size == 0 ? 0 : norm / size;
}
