#include "optimize/secant.h"

#include <math.h>

#include "base/vector.h"

/* Gauss-Newton is left alone while it misses the gain by less than this part. */
#define TOLERATED_MISS 0.1
/* A pivot below this part of its diagonal is rounding. */
#define LEAST_PIVOT 1e-12

double secant_bytes(size_t size) {
  return sizeof(Secant) + 8 * (double)size * (3.0 * (double)size + 5);
}

Secant *secant_new(Context *context, size_t n) {
  double *v = context_doubles(context, size_add(size_mul(3, n), 5), n);
  if (!v)
    return NULL;
  Secant made = {.size = n,
                 .x = v,
                 .gradient = v + n,
                 .step = v + 2 * n,
                 .change = v + 3 * n,
                 .image = v + 4 * n,
                 .matrix = v + 5 * n,
                 .root = v + (5 + n) * n,
                 .factor = v + (5 + 2 * n) * n};
  return context_copy(context, &made, 1, sizeof made);
}

void secant_reset(Secant *s) {
  s->has_point = s->helps = false;
  vector_zero(s->size * s->size, s->matrix);
}

static double dot(size_t n, const double *a, const double *b) {
  double sum = 0;
  for (size_t i = 0; i < n; i++)
    sum += a[i] * b[i];
  return sum;
}

/* change -= ½ Rᵀ R step, with the kept R, of which `factor` has a column a row. Returns |R step|².
 */
static double take_off_half(Secant *s) {
  size_t n = s->size;
  vector_zero(n, s->image);
  for (size_t j = 0; j < n; j++)
    for (size_t i = 0; i <= j; i++)
      s->image[i] += s->factor[j * n + i] * s->step[j];
  for (size_t j = 0; j < n; j++)
    s->change[j] -= dot(j + 1, s->factor + j * n, s->image) / 2;
  return dot(n, s->image, s->image);
}

/* S is first shrunk to the curvature that was seen along the step, since it falls with the
 * residuals. */
static void update(Secant *s, double seen, double held) {
  size_t n = s->size;
  double shrink = held > 0 ? fmin(1, fabs(seen) / held) : 1;
  for (size_t i = 0; i < n; i++)
    for (size_t j = 0; j < n; j++) {
      double *entry = &s->matrix[i * n + j];
      *entry = shrink * (*entry - (held > 0 ? s->image[i] * s->image[j] / held : 0)) +
               (seen > 0 ? s->change[i] * s->change[j] / seen : 0);
    }
}

/* By Cholesky's method, which passes over the directions that S lacks. */
static void add_root(Secant *s, Quadratic *model) {
  size_t n = s->size;
  vector_copy(n * n, s->matrix, s->root);
  for (size_t i = 0; i < n; i++) {
    double *row = s->root + i * n, pivot = row[i];
    if (!(pivot > LEAST_PIVOT * s->matrix[i * n + i] && s->matrix[i * n + i] > 0))
      continue;
    vector_zero(i, row);
    vector_scale(n - i, 1 / sqrt(pivot), row + i);
    quadratic_add_row(model, row, 0);
    for (size_t k = i + 1; k < n; k++)
      for (size_t j = k; j < n; j++)
        s->root[k * n + j] -= row[k] * row[j];
  }
  quadratic_finish(model);
}

void secant_improve(Secant *s, const double *x, double gain, Quadratic *model) {
  size_t n = s->size;
  vector_combine(n, 1, x, -1, s->x, s->step);
  bool learns = s->has_point && dot(n, s->step, s->step) > 0;
  vector_zero(n, s->change);
  double predicted = -dot(n, s->gradient, s->step) - take_off_half(s) / 2;
  for (size_t j = 0; j < n; j++) {
    double gradient = model->extra[j];
    for (size_t i = 0; i <= j; i++)
      gradient +=
          (s->factor[j * n + i] = quadratic_entry(model, i, j)) * quadratic_entry(model, i, n);
    s->change[j] += gradient - s->gradient[j];
    s->gradient[j] = gradient;
  }
  take_off_half(s);
  vector_copy(n, x, s->x);
  s->has_point = true;
  if (learns) {
    for (size_t i = 0; i < n; i++)
      s->image[i] = dot(n, s->matrix + i * n, s->step);
    double seen = dot(n, s->change, s->step), held = dot(n, s->image, s->step);
    update(s, seen, held);
    double miss = predicted - gain;
    s->helps = miss > TOLERATED_MISS * gain
                   ? seen > 0
                   : s->helps && fabs(miss - held / 2) <= fabs(miss) + TOLERATED_MISS * gain;
    if (!vector_finite(n * n, s->matrix))
      secant_reset(s);
  }
  if (s->helps)
    add_root(s, model);
}
