/* Lorenz (1996): x_i' = (x_{i+1} − x_{i−2}) x_{i−1} − x_i + F, on a ring. */
#include "models/integrator.h"

enum { SIZE, SUBSTEPS };

static const Option options[] = {
    [SIZE] = {.name = "size",
              .forms = OPTION_INTEGER,
              .min = 4,
              .max = 1e9,
              .fallback = 40,
              .help = "points on the ring"},
    [SUBSTEPS] = SUBSTEPS_OPTION,
};
static const Parameter parameters[] = {{.name = "forcing", .value = 8}};

typedef struct {
  size_t second_before, before, after;
} Neighbours;

static Neighbours neighbours(size_t i, size_t n) {
  return (Neighbours){i < 2 ? i + n - 2 : i - 2, i ? i - 1 : n - 1, i + 1 < n ? i + 1 : 0};
}

static size_t work(const Function *f, size_t count) {
  (void)f, (void)count;
  return 0;
}

static void value(const Function *f, const Call *call, size_t count, const double *x, double *y) {
  for (size_t i = 0; i < f->inputs; i++) {
    Neighbours near = neighbours(i, f->inputs);
    for (size_t j = 0; j < count; j++) {
      double across = x[near.after * count + j] - x[near.second_before * count + j];
      y[i * count + j] =
          across * x[near.before * count + j] - x[i * count + j] + call->parameters[j];
    }
  }
}

static void tangent(const Function *f, const Call *call, const double *x, size_t count,
                    const double *dx, const double *dp, double *dy) {
  (void)call;
  for (size_t i = 0; i < f->inputs; i++) {
    Neighbours near = neighbours(i, f->inputs);
    double across = x[near.after] - x[near.second_before];
    for (size_t j = 0; j < count; j++) {
      double d_across = dx[near.after * count + j] - dx[near.second_before * count + j];
      dy[i * count + j] = d_across * x[near.before] + across * dx[near.before * count + j] -
                          dx[i * count + j] + (dp ? dp[j] : 0);
    }
  }
}

static void adjoint(const Function *f, const Call *call, const double *x, const double *y_bar,
                    double *x_bar, double *p_bar) {
  (void)call;
  for (size_t i = 0; i < f->inputs; i++) {
    Neighbours near = neighbours(i, f->inputs);
    x_bar[near.after] += x[near.before] * y_bar[i];
    x_bar[near.second_before] -= x[near.before] * y_bar[i];
    x_bar[near.before] += (x[near.after] - x[near.second_before]) * y_bar[i];
    x_bar[i] -= y_bar[i];
    if (p_bar)
      p_bar[0] += y_bar[i];
  }
}

static const FunctionKind tendency_kind = {
    .work = work, .value = value, .tangent = tangent, .adjoint = adjoint};

static Model *create(Context *context, const ModelSpec *spec) {
  size_t n = (size_t)spec->options[SIZE].number;
  Variable ring =
      variable_line("x", (Axis){.points = n, .spacing = 1, .boundary = BOUNDARY_PERIODIC});
  Model *model = model_new(context, spec, &ring, 1, parameters, COUNT_OF(parameters));
  Function *tendency = NEW(context, Function, 1);
  if (context->status)
    return NULL;
  *tendency = (Function){.kind = &tendency_kind, .inputs = n, .outputs = n};
  return model_integrate(context, model, integrator_rk4, tendency,
                         (size_t)spec->options[SUBSTEPS].number);
}

const ModelType model_lorenz96 = {
    .name = "lorenz96",
    .summary = "Lorenz's model of a quantity carried round a latitude circle",
    .options = options,
    .option_count = COUNT_OF(options),
    .parameters = parameters,
    .parameter_count = COUNT_OF(parameters),
    .create = create,
};
