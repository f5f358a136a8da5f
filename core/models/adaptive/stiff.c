/* Three-stage Radau IIA with the error estimate of Hairer and Wanner (Solving Ordinary Differential
 * Equations II, section IV.8). The stages solve Y = x + h (A ⊗ I) f(Y), and the last is the new
 * state, so the implicit function theorem gives the derivatives. */
#include "models/adaptive/run.h"

#define ROOT6 2.44948974278317809820

enum { STAGES = RADAU_STAGES, LAST = STAGES - 1, MOST_ITERATIONS = 10 };

/* Newton's method ends when the error that it leaves is this share of the tolerance. */
static const double CONVERGED = 0.03;
/* After a relative correction this large, the factors are too old to converge quickly. */
static const double STALE = 1e-3;
/* The last step's cubic starts the iteration of a step that is at most this much longer. */
static const double FARTHEST_EXTRAPOLATION = 12;

/* A's real eigenvalue γ and its vector v. M⁻¹ (v ⊗ e) = v ⊗ (I − h γ J)⁻¹ e, if J is constant. */
static const double GAMMA = 0.27488882959567734;
static const double EIGENVECTOR[STAGE_LANES] = {0.09443876248897524, 0.25021312296533332, 1};
static const double ERROR_WEIGHTS[STAGES] = {(-13 - 7 * ROOT6) / 3, (-13 + 7 * ROOT6) / 3,
                                             -1.0 / 3};
/* From Y − x to the coefficients of the collocation polynomial. */
static const double TO_CUBIC[STAGES][STAGES] = {
    {(13 + 7 * ROOT6) / 3, (13 - 7 * ROOT6) / 3, 1.0 / 3},
    {(-23 - 22 * ROOT6) / 3, (-23 + 22 * ROOT6) / 3, -8.0 / 3},
    {10.0 / 3 + 5 * ROOT6, 10.0 / 3 - 5 * ROOT6, 10.0 / 3}};

#define EACH_STAGE(...)                                                                            \
  _Pragma("omp simd") for (size_t s = 0; s < STAGE_LANES; s++) {                                   \
    __VA_ARGS__;                                                                                   \
  }

INLINED void predict(Run *run) {
  size_t row = run->row;
  double last_h = run->cursor->last_h, at[STAGE_LANES] = {1, 1, 1, 1};
  for (size_t s = 0; run->h <= FARTHEST_EXTRAPOLATION * last_h && s < STAGES; s++)
    at[s] += radau_nodes[s] * run->h / last_h;
  for (size_t i = 0; i < run->n; i++) {
    const double *c = run->cubic + i;
    double *stage = run->stages + i * STAGE_LANES, x = run->x[i];
    EACH_STAGE(stage[s] = x + (at[s] - 1) * (c[0] + c[row] * (at[s] + 1) +
                                             c[2 * row] * (at[s] * (at[s] + 1) + 1)))
    run->next[i] = stage[LAST];
  }
}

/* One iteration. Returns the largest ratio of a correction to what is allowed, or infinity. */
INLINED double correct(Run *run) {
  size_t n = run->n;
  double weights[STAGES][STAGE_LANES] = {{0}}, *b = run->correction;
  for (size_t r = 0; r < STAGES; r++)
    for (size_t s = 0; s < STAGES; s++)
      weights[r][s] = run->h * radau_matrix[s][r];
  tendency_stage_slopes(run, b);
  for (size_t i = 0; i < n; i++) {
    double *own = b + i * STAGE_LANES, f0 = own[0], f1 = own[1], f2 = own[2], x = run->x[i];
    const double *stage = run->stages + i * STAGE_LANES;
    EACH_STAGE(own[s] =
                   x - stage[s] + (weights[0][s] * f0 + weights[1][s] * f1 + weights[2][s] * f2))
  }
  if (!tendency_solve(run, false, b))
    return INFINITY;
  for (size_t i = 0; i < n; i++) {
    double *stage = run->stages + i * STAGE_LANES, *own = b + i * STAGE_LANES;
    EACH_STAGE(stage[s] += own[s])
    run->next[i] = stage[LAST];
    run->error[i] = fabs(own[0]) + fabs(own[1]) + fabs(own[2]);
  }
  run_allow(run, run->accuracy.tolerance);
  return run_error(run);
}

INLINED bool solve_stages(Run *run) {
  double before = INFINITY;
  predict(run);
  for (size_t iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
    if (before * run->accuracy.tolerance > STALE && !tendency_factor(run))
      return false;
    double size = correct(run), rate = size / before;
    if (!isfinite(size) || (iteration > 1 && rate >= 1))
      return false;
    /* Components that start from zero change by their whole size in the first iterations. */
    bool settled = size * run->accuracy.tolerance <= STALE;
    if (run->dynamics->tendency->affine || size <= CONVERGED ||
        (iteration && settled && rate * size <= CONVERGED * (1 - rate)))
      return true;
    before = size;
  }
  return false;
}

VECTORIZED bool stiff_filter(Run *run, double *e) {
  for (size_t i = 0; i < run->n; i++)
    EACH_STAGE(run->correction[i * STAGE_LANES + s] = e[i] * EIGENVECTOR[s])
  bool solved = tendency_solve(run, false, run->correction);
  for (size_t i = 0; i < run->n; i++)
    e[i] = run->correction[i * STAGE_LANES + LAST];
  return solved;
}

/* error = (I − h γ J)⁻¹ γ (h slope + Σ e_s (Y_s − x)) */
INLINED double estimate_error(Run *run, const double *slope) {
  for (size_t i = 0; i < run->n; i++) {
    const double *stage = run->stages + i * STAGE_LANES;
    double sum = run->h * slope[i];
    for (size_t s = 0; s < STAGES; s++)
      sum += ERROR_WEIGHTS[s] * (stage[s] - run->x[i]);
    run->error[i] = GAMMA * sum;
  }
  return stiff_filter(run, run->error) ? run_error(run) : INFINITY;
}

VECTORIZED double stiff_attempt(Run *run) {
  size_t n = run->n;
  if (!solve_stages(run))
    return INFINITY;
  run_allow(run, run->accuracy.of_stiff_estimate);
  double error = estimate_error(run, run->slope);
  if (error > 1 && isfinite(error) && run->cursor->last_h == 0) {
    /* That estimate does not vanish for a transient that the step has rightly damped. */
    vector_combine(n, 1, run->x, 1, run->error, run->scratch);
    tendency_slope(run, run->from, run->scratch, run->next_slope);
    double filtered = estimate_error(run, run->next_slope);
    error = filtered < error ? filtered : error;
  }
  if (error > 1)
    return error;
  tendency_slope(run, run->from + run->h, run->next, run->next_slope);
  for (size_t i = 0; i < n; i++) {
    const double *stage = run->stages + i * STAGE_LANES;
    double x = run->x[i];
    for (size_t k = 0; k < STAGES; k++)
      run->next_cubic[k * run->row + i] = TO_CUBIC[k][0] * (stage[0] - x) +
                                          TO_CUBIC[k][1] * (stage[1] - x) +
                                          TO_CUBIC[k][2] * (stage[2] - x);
    if (!isfinite(run->next_slope[i])) {
      run->culprit = i;
      return INFINITY;
    }
  }
  return error;
}

/* M dY = dx + h (A ⊗ I) f_p dp */
VECTORIZED bool stiff_tangent(Run *run, const Group *group) {
  size_t batch = run->batch;
  double *b = run->changes, *forced = b + STAGES * batch, *dx = group->dx;
  for (size_t s = 0; s < STAGES; s++)
    if (group->dp)
      tendency_tangent(run, s, group, NULL, forced + s * batch);
    else
      lanes_copy(batch, dx, b + s * batch);
  for (size_t r = 0; group->dp && r < STAGES; r++) {
    double a0 = run->h * radau_matrix[r][0], a1 = run->h * radau_matrix[r][1],
           a2 = run->h * radau_matrix[r][2];
    for (size_t i = 0; i < batch; i += LANES)
      EACH_LANE(size_t k = i + p;
                b[r * batch + k] =
                    dx[k] + a0 * forced[k] + a1 * forced[batch + k] + a2 * forced[2 * batch + k])
  }
  if (!tendency_solve_batch(run, b))
    return false;
  lanes_copy(batch, b + LAST * batch, dx);
  return true;
}

/* Mᵀ λ = the costate at the last stage; then x gets Σ λ_s, and p gets f_pᵀ h (Aᵀ ⊗ I) λ. */
bool stiff_adjoint(Run *run, double *costate, double *p_bar) {
  size_t n = run->n;
  double *lambda = run->correction;
  vector_zero(n * STAGE_LANES, lambda);
  for (size_t i = 0; i < n; i++)
    lambda[i * STAGE_LANES + LAST] = costate[i];
  if (!tendency_factor(run) || !tendency_solve(run, true, lambda))
    return false;
  for (size_t i = 0; i < n; i++)
    costate[i] =
        lambda[i * STAGE_LANES] + lambda[i * STAGE_LANES + 1] + lambda[i * STAGE_LANES + LAST];
  for (size_t s = 0; p_bar && s < STAGES; s++) {
    vector_zero(n, run->error);
    for (size_t r = 0; r < STAGES; r++)
      for (size_t i = 0; i < n; i++)
        run->error[i] += run->h * radau_matrix[r][s] * lambda[i * STAGE_LANES + r];
    tendency_adjoint(run, s, run->error, run->next, p_bar);
  }
  return true;
}
