/* u_t + (nonlinearity u²/2 − drift u)_x = viscosity u_xx on (0, 1), zero at both ends. A step is
 * y = D⁻¹ A(u): explicit centred flux differences A, then implicit diffusion D = I + r K. */
#include <lapacke.h>
#include <math.h>

#include "base/vector.h"
#include "models/diffusion.h"
#include "models/model.h"

enum { VISCOSITY, DRIFT, NONLINEARITY };

static const Option options[] = {{.name = "size",
                                  .forms = OPTION_INTEGER,
                                  .required = true,
                                  .min = 2,
                                  .max = 1e9,
                                  .help = "interior grid points"}};
static const Parameter parameters[] = {
    [VISCOSITY] = {.name = "viscosity", .value = 0.01},
    [DRIFT] = {.name = "drift", .value = 0},
    [NONLINEARITY] = {.name = "nonlinearity", .value = 1},
};

/* A(u)[i] = u[i] + flux(u[i−1]) − flux(u[i+1]), with flux(u) = a u² − b u. */
typedef struct {
  double r, b, a;
} Scheme;

/* It is linear in the parameters, so it also scales their directions and gradients. */
INLINED Scheme scheme_of(const Function *f, const Call *call, const double *p, size_t stride) {
  double cells = (double)f->inputs + 1, courant = call->length * cells;
  return (Scheme){p[VISCOSITY * stride] * courant * cells, p[DRIFT * stride] * courant / 2,
                  p[NONLINEARITY * stride] * courant / 4};
}

INLINED double flux_difference(Scheme s, double before, double after) {
  return (before - after) * (s.a * (before + after) - s.b);
}

INLINED double flux_slope(Scheme s, double u) {
  return 2 * s.a * u - s.b;
}

INLINED double point(const double *u, size_t n, size_t i) {
  return i < n ? u[i] : 0; /* -1 wraps past n */
}

INLINED double curvature(const double *y, size_t n, size_t i) {
  return point(y, n, i - 1) - 2 * y[i] + point(y, n, i + 1);
}

static size_t work(const Function *f, size_t count) {
  size_t one = padded(f->inputs), single = size_add(diffusion_work(f->inputs), 2 * one);
  return count == 1 ? single : size_max(single, size_mul(padded(count), size_add(f->inputs, 4)));
}

VECTORIZED static void step_one(size_t n, Scheme s, const double *u, const Call *call, double *y) {
  double *b = call->work + DIFFUSION_MARGIN;
#pragma omp simd
  for (size_t i = 1; i < n - 1; i++)
    b[i] = u[i] + flux_difference(s, u[i - 1], u[i + 1]);
  b[0] = u[0] + flux_difference(s, 0, u[1]);
  b[n - 1] = u[n - 1] + flux_difference(s, u[n - 2], 0);
  diffusion_solve(n, s.r, call->work, call->upcoming, y);
}

VECTORIZED static void step_batch(const Function *f, const Call *call, size_t count,
                                  const double *u, double *y) {
  size_t n = f->inputs;
  double *r = call->work, *b = r + count, *a = b + count, *wall = a + count;
  bool each = false;
  for (size_t j = 0; j < count; j++) {
    Scheme s = scheme_of(f, call, call->parameters + j, count);
    r[j] = s.r, b[j] = s.b, a[j] = s.a, wall[j] = 0;
    each |= r[j] != r[0];
  }
  for (size_t i = 0; i < n; i++) {
    const double *here = u + i * count;
    const double *before = i ? here - count : wall, *after = i + 1 < n ? here + count : wall;
#pragma omp simd
    for (size_t j = 0; j < count; j++)
      y[i * count + j] = here[j] + (before[j] - after[j]) * (a[j] * (before[j] + after[j]) - b[j]);
  }
  diffusion_eliminate(n, count, r, each, wall + count, y);
}

static void value(const Function *f, const Call *call, size_t count, const double *x, double *y) {
  if (count == 1)
    step_one(f->inputs, scheme_of(f, call, call->parameters, 1), x, call, y);
  else
    step_batch(f, call, count, x, y);
}

INLINED void advect_directions(size_t n, Scheme s, const double *u, size_t count, const double *du,
                               double *b) {
  for (size_t j = 0, end = (n - 1) * count; j < count; j++) {
    b[j] = du[j] - flux_slope(s, u[1]) * du[count + j];
    b[end + j] = du[end + j] + flux_slope(s, u[n - 2]) * du[end - count + j];
  }
  for (size_t i = 1; i < n - 1; i++) {
    double before = flux_slope(s, u[i - 1]), after = flux_slope(s, u[i + 1]);
    for (size_t j = 0; j < count; j++) {
      size_t k = i * count + j;
      b[k] = du[k] + before * du[k - count] - after * du[k + count];
    }
  }
}

VECTORIZED static void tangent(const Function *f, const Call *call, const double *x, size_t count,
                               const double *dx, const double *dp, double *dy) {
  size_t n = f->inputs;
  Scheme s = scheme_of(f, call, call->parameters, 1);
  double *y = call->work + diffusion_work(n), *b = count == 1 ? call->work + DIFFUSION_MARGIN : dy;
  if (dp)
    step_one(n, s, x, call, y);
  if (count == 1)
    advect_directions(n, s, x, 1, dx, b);
  else
    advect_directions(n, s, x, count, dx, b);
  for (size_t j = 0; dp && j < count; j++) {
    Scheme d = scheme_of(f, call, dp + j, count);
    if (d.r == 0 && d.a == 0 && d.b == 0)
      continue;
    for (size_t i = 0; i < n; i++)
      b[i * count + j] +=
          flux_difference(d, point(x, n, i - 1), point(x, n, i + 1)) + d.r * curvature(y, n, i);
  }
  if (count == 1)
    diffusion_solve(n, s.r, call->work, call->upcoming, dy);
  else
    diffusion_eliminate(n, count, &s.r, false, call->work, dy);
}

/* `b_bar` is D⁻¹ y_bar. Summing by parts leaves the differences on it. */
VECTORIZED static void parameter_adjoint(const Function *f, const Call *call, const double *u,
                                         const double *b_bar, double *p_bar) {
  size_t n = f->inputs;
  double *y = call->work + diffusion_work(n) + padded(n);
  step_one(n, scheme_of(f, call, call->parameters, 1), u, call, y);
  double first = b_bar[1] * u[0], last = -b_bar[n - 2] * u[n - 1];
  double r_bar = curvature(b_bar, n, 0) * y[0] + curvature(b_bar, n, n - 1) * y[n - 1];
  double drift_bar = -first - last, a_bar = first * u[0] + last * u[n - 1];
#pragma omp simd reduction(+ : r_bar, drift_bar, a_bar)
  for (size_t i = 1; i < n - 1; i++) {
    double carried = (b_bar[i + 1] - b_bar[i - 1]) * u[i];
    r_bar += (b_bar[i - 1] - 2 * b_bar[i] + b_bar[i + 1]) * y[i];
    drift_bar -= carried;
    a_bar += carried * u[i];
  }
  Scheme gradient = scheme_of(f, call, (const double[]){r_bar, drift_bar, a_bar}, 1);
  p_bar[VISCOSITY] += gradient.r;
  p_bar[DRIFT] += gradient.b;
  p_bar[NONLINEARITY] += gradient.a;
}

VECTORIZED static void adjoint(const Function *f, const Call *call, const double *x,
                               const double *y_bar, double *x_bar, double *p_bar) {
  size_t n = f->inputs;
  Scheme s = scheme_of(f, call, call->parameters, 1);
  double *b_bar = call->work + diffusion_work(n);
  vector_copy(n, y_bar, call->work + DIFFUSION_MARGIN);
  diffusion_solve(n, s.r, call->work, call->upcoming, b_bar);
#pragma omp simd
  for (size_t i = 1; i < n - 1; i++)
    x_bar[i] += b_bar[i] + flux_slope(s, x[i]) * (b_bar[i + 1] - b_bar[i - 1]);
  x_bar[0] += b_bar[0] + flux_slope(s, x[0]) * b_bar[1];
  x_bar[n - 1] += b_bar[n - 1] - flux_slope(s, x[n - 1]) * b_bar[n - 2];
  if (p_bar)
    parameter_adjoint(f, call, x, b_bar, p_bar);
}

/* b = D y */
INLINED void undo_diffusion(size_t n, double r, const double *y, double *b) {
#pragma omp simd
  for (size_t i = 1; i < n - 1; i++)
    b[i] = y[i] - r * (y[i - 1] - 2 * y[i] + y[i + 1]);
  b[0] = y[0] - r * curvature(y, n, 0);
  b[n - 1] = y[n - 1] - r * curvature(y, n, n - 1);
}

/* below[i] v[i−1] + v[i] + above[i] v[i+1] = right[i]: A' or its transpose. */
typedef struct {
  size_t n;
  double *below, *above, *right, *spare;
} Advection;

static Advection advection_in(size_t n, double *work) {
  return (Advection){n, work, work + n, work + 2 * n, work + 3 * n};
}

INLINED void relax(Advection a, const double *v, double *better) {
#pragma omp simd
  for (size_t i = 1; i < a.n - 1; i++)
    better[i] = a.right[i] - a.below[i] * v[i - 1] - a.above[i] * v[i + 1];
  better[0] = a.right[0] - a.above[0] * v[1];
  better[a.n - 1] = a.right[a.n - 1] - a.below[a.n - 1] * v[a.n - 2];
}

/* At a small Courant number a few Jacobi sweeps reach rounding, far sooner than elimination, whose
 * divisions wait on each other. */
VECTORIZED static void solve_advection(Advection a, double *v) {
  double courant = 0;
#pragma omp simd reduction(max : courant)
  for (size_t i = 0; i < a.n; i++) {
    double row = fabs(a.below[i]) + fabs(a.above[i]);
    courant = row > courant ? row : courant;
  }
  vector_copy(a.n, a.right, v);
  if (courant < 0.15) {
    for (int sweeps = (int)(log(1e-17) / log(courant)); sweeps > 0; sweeps -= 2) {
      relax(a, v, a.spare);
      relax(a, a.spare, v);
    }
    return;
  }
  lapack_int order = (lapack_int)a.n;
  vector_fill(a.n, 1, a.spare);
  if (LAPACKE_dgtsv_work(LAPACK_COL_MAJOR, order, 1, a.below + 1, a.spare, a.above, v, order))
    vector_fill(a.n, NAN, v);
}

/* y_bar = D A'⁻ᵀ x_bar */
VECTORIZED static void inverse_adjoint(const Function *f, const Call *call, const double *x,
                                       const double *x_bar, double *y_bar) {
  size_t n = f->inputs;
  Scheme s = scheme_of(f, call, call->parameters, 1);
  Advection a = advection_in(n, call->work);
#pragma omp simd
  for (size_t i = 0; i < n; i++) {
    a.above[i] = flux_slope(s, x[i]);
    a.below[i] = -a.above[i];
    a.right[i] = x_bar[i];
  }
  solve_advection(a, y_bar);
  vector_copy(n, y_bar, a.spare);
  undo_diffusion(n, s.r, a.spare, y_bar);
}

/* dx = A'⁻¹ D dy */
VECTORIZED static void inverse_tangent(const Function *f, const Call *call, const double *x,
                                       const double *dy, double *dx) {
  size_t n = f->inputs;
  Scheme s = scheme_of(f, call, call->parameters, 1);
  Advection a = advection_in(n, call->work);
  a.below[0] = a.above[n - 1] = 0;
#pragma omp simd
  for (size_t i = 1; i < n; i++) {
    a.below[i] = flux_slope(s, x[i - 1]);
    a.above[i - 1] = -flux_slope(s, x[i]);
  }
  undo_diffusion(n, s.r, dy, a.right);
  solve_advection(a, dx);
}

static const FunctionKind step_kind = {.work = work,
                                       .value = value,
                                       .tangent = tangent,
                                       .adjoint = adjoint,
                                       .inverse_adjoint = inverse_adjoint,
                                       .inverse_tangent = inverse_tangent,
                                       .fetches_upcoming = true};

static Model *create(Context *context, const ModelSpec *spec) {
  size_t n = (size_t)spec->options[0].number;
  double spacing = 1 / ((double)n + 1);
  Variable u = variable_line(
      "u", (Axis){.points = n, .origin = spacing, .spacing = spacing, .boundary = BOUNDARY_ZERO});
  Model *model = model_new(context, spec, &u, 1, parameters, COUNT_OF(parameters));
  Function *step = NEW(context, Function, 1);
  if (context->status)
    return NULL;
  if (model->parameters[VISCOSITY].value < 0) {
    context_reject(context, "/parameters/viscosity", "the viscosity must not be negative");
    return NULL;
  }
  const Parameter *nonlinearity = &model->parameters[NONLINEARITY];
  *step = (Function){.kind = &step_kind,
                     .inputs = n,
                     .outputs = n,
                     .affine = nonlinearity->value == 0 && nonlinearity->prior == PRIOR_FIXED};
  model->step = step;
  return model;
}

const ModelType model_burgers = {
    .name = "burgers",
    .summary = "viscous Burgers flow with drift, zero at both ends",
    .options = options,
    .option_count = COUNT_OF(options),
    .parameters = parameters,
    .parameter_count = COUNT_OF(parameters),
    .create = create,
};
