#include "sweep/small.h"

#include <math.h>

/* Calls a kernel with a constant size, so that its loops unroll. */
#define FOR_SIZE(kernel, size, ...)                                                                \
  ((size) == 1   ? kernel(1, __VA_ARGS__)                                                          \
   : (size) == 2 ? kernel(2, __VA_ARGS__)                                                          \
   : (size) == 3 ? kernel(3, __VA_ARGS__)                                                          \
   : (size) == 4 ? kernel(4, __VA_ARGS__)                                                          \
   : (size) <= 6 ? kernel(6, __VA_ARGS__)                                                          \
                 : kernel(LANES, __VA_ARGS__))

/* sum = the first n rows, each times its weight; the weights are `step` apart. */
INLINED void mix_rows(size_t n, const double *weights, size_t step, const Square *a,
                      double *restrict sum) {
  EACH_LANE(double total = weights[0] * a->row[0][p];
            _Pragma("GCC unroll 8") for (size_t k = 1; k < n; k++) total +=
            weights[k * step] * a->row[k][p];
            sum[p] = total)
}

/* Rounding would leave an antisymmetric part, which no update damps. */
INLINED void mirror(size_t n, Square *a) {
#pragma GCC unroll 8
  for (size_t i = 1; i < n; i++)
    for (size_t j = 0; j < i; j++)
      a->row[j][i] = a->row[i][j];
}

/* Reads `size` numbers, with zeros after them. */
INLINED void unpack(size_t size, const double *packed, double *restrict lanes) {
  EACH_LANE(double x = packed[p]; lanes[p] = p < size ? x : 0)
}

INLINED double lanes_dot(const double *a, const double *b) {
  double products[LANES];
  EACH_LANE(products[p] = a[p] * b[p])
  return lanes_sum(products);
}

/* a ← Bᵀ a B */
INLINED void sandwich(size_t n, Square *a, const Square *b) {
  Square half;
  for (size_t i = 0; i < n; i++)
    mix_rows(n, a->row[i], 1, b, half.row[i]);
  for (size_t i = 0; i < n; i++)
    mix_rows(n, &b->row[0][0] + i, LANES, &half, a->row[i]);
}

VECTORIZED void small_transpose(const Square *m, Square *transposed) {
  for (size_t i = 0; i < LANES; i++)
    for (size_t j = 0; j < LANES; j++)
      transposed->row[j][i] = m->row[i][j];
}

void small_from_root(SmallFilter *f, size_t size, const double *root) {
  for (size_t i = 0; i < size; i++)
    for (size_t j = 0; j < size; j++)
      f->p.row[i][j] = lanes_dot(root + i * LANES, root + j * LANES);
}

INLINED void propagate(size_t n, SmallFilter *f, const Square *transposed, const double *noise) {
  sandwich(n, &f->p, transposed);
  for (size_t i = 0; i < n; i++)
    EACH_LANE(f->p.row[i][p] += p == i ? noise[i] : 0)
}

VECTORIZED void small_propagate(SmallFilter *f, size_t size, const Square *transposed,
                                const double *noise, bool mirrors) {
  FOR_SIZE(propagate, size, f, transposed, noise);
  if (mirrors)
    mirror(size, &f->p);
}

INLINED bool predict(size_t n, SmallFilter *f, const Square *transposed, const double *noise) {
  double reach[LANES] = {0};
#pragma GCC unroll 8
  for (size_t j = 0; j < n; j++)
    EACH_LANE(reach[p] += f->largest[j] * transposed->row[j][p] * transposed->row[j][p])
  propagate(n, f, transposed, noise);
  mirror(n, &f->p);
  bool safe = true;
  for (size_t i = 0; i < n; i++)
    safe &= reach[i] <= SMALL_AMPLIFICATION * noise[i];
  return safe;
}

VECTORIZED bool small_predict(SmallFilter *f, size_t size, const Square *transposed,
                              const double *noise) {
  return FOR_SIZE(predict, size, f, transposed, noise);
}

/* The tape takes h, the gain k = P h / α, 1/α and the residual over α, and after all of them P. */
INLINED bool update(size_t n, SmallFilter *f, size_t size, size_t count, const double *rows,
                    const double *residuals, double *tape) {
  EACH_LANE(f->largest[p] = f->p.row[p][p]; f->shift[p] = 0)
  bool safe = true;
  for (size_t r = 0; r < count; r++, tape += 2 * size + 2) {
    const double *h = rows + r * LANES;
    double spread[LANES], gain[LANES], weighted[LANES];
    mix_rows(n, h, 1, &f->p, spread);
    EACH_LANE(weighted[p] = h[p] * f->largest[p])
    safe &= lanes_dot(h, weighted) <= SMALL_AMPLIFICATION;
    double alpha = 1 + lanes_dot(h, spread), inverse = 1 / alpha;
    double residual = residuals[r] + lanes_dot(h, f->shift);
    EACH_LANE(gain[p] = inverse * spread[p]; f->shift[p] -= residual * gain[p])
    for (size_t i = 0; i < n; i++)
      EACH_LANE(f->p.row[i][p] -= spread[i] * gain[p])
    f->innovation_cost += residual * residual * inverse / 2;
    if (f->determinant > 1e100) {
      f->log_determinant += log(f->determinant);
      f->determinant = 1;
    }
    f->determinant *= alpha;
    lanes_copy(1, h, tape);
    lanes_copy(1, gain, tape + size);
    tape[2 * size] = inverse;
    tape[2 * size + 1] = residual * inverse;
  }
  for (size_t i = 0; i < size; i++)
    lanes_copy(1, f->p.row[i], tape + i * size);
  return safe;
}

VECTORIZED bool small_update(SmallFilter *f, size_t size, size_t count, const double *rows,
                             const double *residuals, double *tape) {
  return FOR_SIZE(update, size, f, size, count, rows, residuals, tape);
}

/* N ← (I - h kᵀ) N (I - k hᵀ) + h hᵀ/α, as a change of rank two. */
INLINED void undo_on_hessian(size_t n, Square *hessian, const double *h, const double *gain,
                             double inverse) {
  double w[LANES];
  mix_rows(n, gain, 1, hessian, w);
  double half = (lanes_dot(gain, w) + inverse) / 2;
  EACH_LANE(w[p] -= half * h[p])
  for (size_t i = 0; i < n; i++)
    EACH_LANE(hessian->row[i][p] -= h[i] * w[p] + w[i] * h[p])
}

INLINED void undo_update(size_t n, SmallSmoother *s, size_t size, size_t count, const double *tape,
                         double *mean, Square *smoothed) {
  tape += count * (2 * size + 2);
  Square covariance;
  double change[LANES];
  for (size_t i = 0; i < n; i++)
    unpack(i < size ? size : 0, tape + (i < size ? i * size : 0), covariance.row[i]);
  mix_rows(n, s->gradient, 1, &covariance, change);
  for (size_t i = 0; i < size; i++)
    mean[i] -= change[i];
  for (size_t i = 0; smoothed && i < size; i++) {
    mix_rows(n, covariance.row[i], 1, &s->n, change);
    double lost[LANES];
    mix_rows(n, change, 1, &covariance, lost);
    EACH_LANE(smoothed->row[i][p] = covariance.row[i][p] - lost[p])
  }
  for (; count > 0; count--) {
    double h[LANES], gain[LANES];
    tape -= 2 * size + 2;
    unpack(size, tape, h);
    unpack(size, tape + size, gain);
    double forcing = tape[2 * size + 1] - lanes_dot(gain, s->gradient);
    EACH_LANE(s->gradient[p] += forcing * h[p])
    if (s->with_hessian)
      undo_on_hessian(n, &s->n, h, gain, tape[2 * size]);
  }
}

VECTORIZED void small_undo_update(SmallSmoother *s, size_t size, size_t count, const double *tape,
                                  double *mean, Square *smoothed) {
  FOR_SIZE(undo_update, size, s, size, count, tape, mean, smoothed);
}

INLINED void undo_predict(size_t n, SmallSmoother *s, const Square *m) {
  double gradient[LANES];
  mix_rows(n, s->gradient, 1, m, gradient);
  EACH_LANE(s->gradient[p] = gradient[p])
  if (!s->with_hessian)
    return;
  sandwich(n, &s->n, m);
  mirror(n, &s->n);
}

VECTORIZED void small_undo_predict(SmallSmoother *s, size_t size, const Square *m) {
  FOR_SIZE(undo_predict, size, s, m);
}
