/* Along a line, the exponential correlation is a Markov process in x, and SOAR is one in x and its
 * slope. The innovations form of that process is the exact Cholesky factor:
 *   (x, u)[i] = Φ (x, u)[i−1] + gain[i] v[i],
 * where u is the expected slope given x so far. */
#include <math.h>

#include "base/vector.h"
#include "covariance/field.h"

enum { GAINS = 32 }; /* they settle by a factor of 14 or more a point */

typedef struct {
  double x, u;
} Pair;

typedef struct {
  Covariance covariance;
  Pair to_x, to_u; /* the rows of Φ */
  Pair gains[GAINS];
} Markov;

static size_t work(const Covariance *c, size_t count) {
  return size_add(padded(size_mul(2, count)), padded(c->size));
}

INLINED Pair gain_at(const Markov *m, size_t i) {
  return m->gains[size_min(i, GAINS - 1)];
}

INLINED void run_forward(const Markov *m, size_t count, const double *v, double *out,
                         double *restrict xs, double *restrict us) {
  Pair to_x = m->to_x, to_u = m->to_u;
  for (size_t i = 0; i < m->covariance.size; i++) {
    Pair gain = gain_at(m, i);
    for (size_t j = 0; j < count; j++) {
      double x = xs[j], u = us[j], shock = v[i * count + j];
      out[i * count + j] = xs[j] = flushed(gain.x * shock + to_x.x * x + to_x.u * u);
      us[j] = flushed(gain.u * shock + to_u.x * x + to_u.u * u);
    }
  }
}

INLINED void run_backward(const Markov *m, size_t count, const double *in, double *v,
                          double *restrict xs, double *restrict us) {
  Pair to_x = m->to_x, to_u = m->to_u;
  for (size_t i = m->covariance.size; i-- > 0;) {
    Pair gain = gain_at(m, i);
    for (size_t j = 0; j < count; j++) {
      double x = xs[j], u = us[j];
      xs[j] = flushed(in[i * count + j] + to_x.x * x + to_u.x * u);
      us[j] = flushed(to_x.u * x + to_u.u * u);
      v[i * count + j] = gain.x * xs[j] + gain.u * us[j];
    }
  }
}

VECTORIZED static void root(const Covariance *c, size_t count, const double *v, double *x,
                            double *work) {
  vector_zero(2 * count, work);
  if (count == 1)
    run_forward((const Markov *)c, 1, v, x, &(double){0}, &(double){0});
  else
    run_forward((const Markov *)c, count, v, x, work, work + count);
}

VECTORIZED static void root_transpose(const Covariance *c, size_t count, const double *x, double *v,
                                      double *work) {
  vector_zero(2 * count, work);
  if (count == 1)
    run_backward((const Markov *)c, 1, x, v, &(double){0}, &(double){0});
  else
    run_backward((const Markov *)c, count, x, v, work, work + count);
}

static void multiply(const Covariance *c, const double *x, double *y, double *work) {
  double *v = work + padded(2);
  root_transpose(c, 1, x, v, work);
  root(c, 1, v, y, work);
}

static void whiten(const Covariance *c, const double *x, double *v, double *work) {
  (void)work;
  const Markov *m = (const Markov *)c;
  double before = 0, u = 0;
  for (size_t i = 0; i < c->size; i++) {
    Pair gain = gain_at(m, i);
    v[i] = (x[i] - m->to_x.x * before - m->to_x.u * u) / gain.x;
    u = m->to_u.x * before + m->to_u.u * u + gain.u * v[i];
    before = x[i];
  }
}

static const CovarianceKind markov_kind = {work, root, root_transpose, multiply, whiten};

/* 1 − exp(−z) (1 + z + z²/2), without cancellation. */
static double gamma_tail(double z) {
  if (z > 1)
    return 1 - exp(-z) * (1 + z + z * z / 2);
  double sum = 0, term = z * z / 2;
  for (int k = 3; k < 22; k++) {
    term *= z / k;
    sum += term;
  }
  return exp(-z) * sum;
}

/* A Kalman filter that sees x exactly; `doubt` is the variance left in the slope. */
static void soar_gains(double h, Markov *m) {
  double decay = exp(-h), doubt = 1;
  m->to_x = (Pair){(1 + h) * decay, h * decay};
  m->to_u = (Pair){-h * decay, (1 - h) * decay};
  double a = m->to_x.u, b = m->to_u.u;
  double xx = gamma_tail(2 * h), xu = 2 * a * a, uu = xx + 4 * a * decay; /* I − Φ Φᵀ */
  for (size_t i = 1; i < GAINS; i++) {
    double variance = a * a * doubt + xx;
    m->gains[i] = (Pair){sqrt(variance), (a * b * doubt + xu) / sqrt(variance)};
    doubt = (doubt * (a * a * uu - 2 * a * b * xu + b * b * xx) + xx * uu - xu * xu) / variance;
  }
}

const Covariance *field_markov(Context *context, const Axis *axis, const Correlation *correlation) {
  Markov *m = NEW(context, Markov, 1);
  if (!m)
    return NULL;
  double h = fmin(fmax(axis->spacing / correlation->length, 1e-30), 1e3);
  m->gains[0].x = 1;
  if (correlation->type == CORRELATION_SOAR) {
    soar_gains(h, m);
  } else {
    m->to_x.x = exp(-h);
    for (size_t i = 1; i < GAINS; i++)
      m->gains[i].x = sqrt(-expm1(-2 * h));
  }
  m->covariance = (Covariance){.kind = &markov_kind,
                               .size = axis->points,
                               .rank = axis->points,
                               .definite = m->gains[GAINS - 1].x > 1e-8};
  return &m->covariance;
}
