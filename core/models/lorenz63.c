/* Lorenz (1963): x' = σ (y − x), y' = x (ρ − z) − y, z' = x y − β z, by classical Runge-Kutta.
 * Three numbers fit in registers, so the stages are written out here and not left to rk4.c. */
#include "base/vector.h"
#include "models/integrator.h"

enum { SIGMA, RHO, BETA };
enum { POLL_EVERY = 4096 };

static const Option options[] = {SUBSTEPS_OPTION};
static const Parameter parameters[] = {
    [SIGMA] = {.name = "sigma", .value = 10},
    [RHO] = {.name = "rho", .value = 28},
    [BETA] = {.name = "beta", .value = 8.0 / 3},
};

/* A state, or the parameters in their order. */
typedef struct {
  double x, y, z;
} Triple;

typedef struct {
  Function function;
  size_t substeps;
} Lorenz63;

INLINED Triple load(const double *batch, size_t count, size_t j) {
  return (Triple){batch[j], batch[count + j], batch[2 * count + j]};
}

INLINED void store(Triple t, double *batch, size_t count, size_t j) {
  batch[j] = t.x;
  batch[count + j] = t.y;
  batch[2 * count + j] = t.z;
}

/* a + h b */
INLINED Triple along(Triple a, double h, Triple b) {
  return (Triple){a.x + h * b.x, a.y + h * b.y, a.z + h * b.z};
}

INLINED Triple times(double h, Triple a) {
  return (Triple){h * a.x, h * a.y, h * a.z};
}

INLINED Triple slope(Triple p, Triple s) {
  return (Triple){p.x * (s.y - s.x), s.x * (p.y - s.z) - s.y, s.x * s.y - p.z * s.z};
}

INLINED Triple slope_tangent(Triple p, Triple s, Triple dp, Triple d) {
  return (Triple){p.x * (d.y - d.x) + dp.x * (s.y - s.x),
                  d.x * (p.y - s.z) + s.x * (dp.y - d.z) - d.y,
                  d.x * s.y + s.x * d.y - p.z * d.z - dp.z * s.z};
}

INLINED Triple slope_adjoint(Triple p, Triple s, Triple b, Triple *p_bar) {
  *p_bar = along(*p_bar, 1, (Triple){(s.y - s.x) * b.x, s.x * b.y, -s.z * b.z});
  return (Triple){(p.y - s.z) * b.y + s.y * b.z - p.x * b.x, p.x * b.x - b.y + s.x * b.z,
                  -s.x * b.y - p.z * b.z};
}

INLINED Triple combine(Triple s, double h, Triple k1, Triple k2, Triple k3, Triple k4) {
  return along(s, h / 6, along(along(k1, 2, along(k2, 1, k3)), 1, k4));
}

/* The states at which a substep takes its slopes, and the state after it. */
typedef struct {
  Triple first, second, third, fourth, next;
} Stages;

INLINED Stages stages_from(Triple p, Triple s, double h) {
  Triple k1 = slope(p, s), second = along(s, h / 2, k1);
  Triple k2 = slope(p, second), third = along(s, h / 2, k2);
  Triple k3 = slope(p, third), fourth = along(s, h, k3);
  return (Stages){s, second, third, fourth, combine(s, h, k1, k2, k3, slope(p, fourth))};
}

static bool stopped(const Call *call, size_t substep, size_t count) {
  return (count >= POLL_EVERY || substep % POLL_EVERY == POLL_EVERY - 1) && call->context &&
         context_stopped(call->context);
}

/* The adjoint keeps the state before each substep; the tangent may need a batch of zeros. */
static size_t work(const Function *f, size_t count) {
  return padded(size_mul(3, size_max(((const Lorenz63 *)f)->substeps, count)));
}

VECTORIZED static void value(const Function *f, const Call *call, size_t count, const double *x,
                             double *y) {
  size_t substeps = ((const Lorenz63 *)f)->substeps;
  double h = call->length / (double)substeps;
  const double *p = call->parameters;
  for (size_t s = 0; s < substeps && !stopped(call, s, count); s++, x = y) {
#ifndef __clang__
#pragma GCC ivdep
#endif
    for (size_t j = 0; j < count; j++)
      store(stages_from(load(p, count, j), load(x, count, j), h).next, y, count, j);
  }
}

VECTORIZED static void tangent(const Function *f, const Call *call, const double *x, size_t count,
                               const double *dx, const double *dp, double *dy) {
  size_t substeps = ((const Lorenz63 *)f)->substeps;
  double h = call->length / (double)substeps;
  Triple p = load(call->parameters, 1, 0), state = load(x, 1, 0);
  if (!dp) {
    vector_zero(3 * count, call->work);
    dp = call->work;
  }
  for (size_t s = 0; s < substeps && !stopped(call, s, count); s++, dx = dy) {
    Stages at = stages_from(p, state, h);
#ifndef __clang__
#pragma GCC ivdep
#endif
    for (size_t j = 0; j < count; j++) {
      Triple d = load(dx, count, j), q = load(dp, count, j);
      Triple k1 = slope_tangent(p, at.first, q, d);
      Triple k2 = slope_tangent(p, at.second, q, along(d, h / 2, k1));
      Triple k3 = slope_tangent(p, at.third, q, along(d, h / 2, k2));
      Triple k4 = slope_tangent(p, at.fourth, q, along(d, h, k3));
      store(combine(d, h, k1, k2, k3, k4), dy, count, j);
    }
    state = at.next;
  }
}

VECTORIZED static void adjoint(const Function *f, const Call *call, const double *x,
                               const double *y_bar, double *x_bar, double *p_bar) {
  size_t substeps = ((const Lorenz63 *)f)->substeps;
  double h = call->length / (double)substeps;
  Triple p = load(call->parameters, 1, 0), state = load(x, 1, 0);
  store(state, call->work, 1, 0);
  for (size_t s = 1; s < substeps; s++) {
    state = stages_from(p, state, h).next;
    store(state, call->work + 3 * s, 1, 0);
  }
  Triple costate = load(y_bar, 1, 0), q = {0, 0, 0};
  for (size_t s = substeps; s-- > 0;) {
    Stages at = stages_from(p, load(call->work + 3 * s, 1, 0), h);
    Triple outer = times(h / 6, costate), inner = times(h / 3, costate);
    Triple b4 = slope_adjoint(p, at.fourth, outer, &q);
    Triple b3 = slope_adjoint(p, at.third, along(inner, h, b4), &q);
    Triple b2 = slope_adjoint(p, at.second, along(inner, h / 2, b3), &q);
    Triple b1 = slope_adjoint(p, at.first, along(outer, h / 2, b2), &q);
    costate = along(along(along(along(costate, 1, b4), 1, b3), 1, b2), 1, b1);
  }
  store(along(load(x_bar, 1, 0), 1, costate), x_bar, 1, 0);
  if (p_bar)
    store(along(load(p_bar, 1, 0), 1, q), p_bar, 1, 0);
}

static const FunctionKind step_kind = {
    .work = work, .value = value, .tangent = tangent, .adjoint = adjoint};

static Model *create(Context *context, const ModelSpec *spec) {
  Variable variables[] = {variable_scalar("x"), variable_scalar("y"), variable_scalar("z")};
  Model *model = model_new(context, spec, variables, 3, parameters, COUNT_OF(parameters));
  Lorenz63 *steps = NEW(context, Lorenz63, 2);
  if (context->status)
    return NULL;
  for (size_t i = 0; i < 2; i++)
    steps[i] = (Lorenz63){.function = {.kind = &step_kind, .inputs = 3, .outputs = 3},
                          .substeps = (size_t)spec->options[0].number << i};
  model->step = &steps[0].function;
  model->refined = &steps[1].function;
  model->continuous = true;
  return model;
}

const ModelType model_lorenz63 = {
    .name = "lorenz63",
    .summary = "Lorenz's three-variable convection model",
    .options = options,
    .option_count = COUNT_OF(options),
    .parameters = parameters,
    .parameter_count = COUNT_OF(parameters),
    .create = create,
};
