/* Dormand and Prince's pair of order 5(4), differentiated stage by stage. */
#include "models/adaptive/run.h"

enum { STAGES = EXPLICIT_STAGES };

const double explicit_nodes[STAGES] = {0, 1.0 / 5, 3.0 / 10, 4.0 / 5, 8.0 / 9, 1};

/* The last row makes the new state. */
static const double MATRIX[STAGES + 1][STAGES + 1] = {
    {0},
    {1.0 / 5},
    {3.0 / 40, 9.0 / 40},
    {44.0 / 45, -56.0 / 15, 32.0 / 9},
    {19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729},
    {9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656},
    {35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84}};
static const double ERROR_WEIGHTS[STAGES + 1] = {
    71.0 / 57600, 0, -71.0 / 16695, 71.0 / 1920, -17253.0 / 339200, 22.0 / 525, -1.0 / 40};

/* to = from + h Σ weights[s] slopes[s] over rows of a padded `size`. `from` is NULL for zero. */
INLINED void combine(size_t size, size_t terms, const double *weights, double h, const double *from,
                     const double *slopes, double *to) {
  for (size_t i = 0; i < size; i += LANES) {
    double sum[LANES];
    EACH_LANE(sum[p] = weights[0] * slopes[i + p])
#pragma GCC unroll 7
    for (size_t s = 1; s < terms; s++)
      EACH_LANE(sum[p] += weights[s] * slopes[s * size + i + p])
    if (from)
      EACH_LANE(to[i + p] = from[i + p] + h * sum[p])
    else
      EACH_LANE(to[i + p] = h * sum[p])
  }
}

VECTORIZED double explicit_attempt(Run *run) {
  size_t row = run->row;
  double h = run->h, *stages = run->stages, *slopes = run->stage_slopes;
  run->x[run->n] = run_clock(run, run->from);
  lanes_copy(row, run->x, stages);
  lanes_copy(row, run->slope, slopes);
#pragma GCC unroll 6
  for (size_t s = 1; s <= STAGES; s++) {
    double *state = s < STAGES ? stages + s * row : run->next;
    combine(row, s, MATRIX[s], h, stages, slopes, state);
    tendency_slope(run, run->from + (s < STAGES ? explicit_nodes[s] : 1) * h, state,
                   slopes + s * row);
  }
  combine(row, STAGES + 1, ERROR_WEIGHTS, h, NULL, slopes, run->error);
  run_allow(run, run->accuracy.tolerance);
  /* Hermite's cubic. */
  const double *last = slopes + STAGES * row;
  double *cubic = run->next_cubic;
  for (size_t i = 0; i < row; i += LANES)
    EACH_LANE(size_t k = i + p; double rise = run->next[k] - stages[k]; cubic[k] = h * slopes[k];
              cubic[row + k] = 3 * rise - h * (2 * slopes[k] + last[k]);
              cubic[2 * row + k] = h * (slopes[k] + last[k]) - 2 * rise;
              run->next_slope[k] = last[k])
  return run_error(run);
}

VECTORIZED void explicit_tangent(Run *run, const Group *group) {
  size_t batch = run->batch;
  double *slopes = run->changes, *inner = slopes + STAGES * batch;
#pragma GCC unroll 6
  for (size_t s = 0; s < STAGES; s++) {
    tendency_tangent(run, s, group, s ? inner : group->dx, slopes + s * batch);
    combine(batch, s + 1, MATRIX[s + 1], run->h, group->dx, slopes,
            s + 1 < STAGES ? inner : group->dx);
  }
}

void explicit_adjoint(Run *run, double *costate, double *p_bar) {
  size_t n = run->n, row = run->row;
  double *stage_bars = run->stage_slopes, *slope_bar = run->error;
  vector_zero(STAGES * row, stage_bars);
  vector_copy(n, costate, stage_bars + STAGES * row);
  for (size_t s = STAGES; s-- > 0;) {
    vector_zero(n, slope_bar);
    for (size_t later = s + 1; later <= STAGES; later++)
      vector_add(n, run->h * MATRIX[later][s], stage_bars + later * row, slope_bar);
    tendency_adjoint(run, s, slope_bar, stage_bars + s * row, p_bar);
    vector_add(n, 1, stage_bars + s * row, costate);
  }
}
