#include "methods/mcmc/start.h"

#include "base/eigen.h"
#include "base/vector.h"
#include "methods/fit/fit.h"
#include "posterior/formulas.h"

extern const Method method_4dvar;

/* Beyond this size the product with T would cost more than most gradients. */
enum { MOST_DENSE = 1000 };
/* Of a standard deviation: the step of a difference of gradients. */
#define DIFFERENCE 1e-4
/* A direction that nothing determines gets this curvature, beside a diagonal of ones. */
#define LEAST_EIGENVALUE 1e-10

typedef struct {
  Task task;
  View view;
  OptionValue options[MOST_OPTIONS];
} Fit;

static void describe(Fit *fit, const Task *task) {
  fit->view = *task->view;
  fit->view.output_std = STD_UNWANTED;
  for (size_t i = 0; i < method_4dvar.option_count; i++)
    fit->options[i] = option_default(&method_4dvar.options[i]);
  fit->task = (Task){&fit->view, fit->options, task->budget, task->threads};
}

static bool fits_apart(const Task *task) {
  return task->view->experiments && !fit_shares(&method_4dvar, task);
}

Status start_check(Context *context, const Task *task) {
  Fit fit;
  describe(&fit, task);
  return fits_apart(&fit.task) ? context->status : fit_check(context, &method_4dvar, &fit.task);
}

double scaling_bytes(size_t size) {
  return 8 * (double)size * (size <= MOST_DENSE ? (double)size + 1 : 2);
}

double start_bytes(const Task *task) {
  Fit fit;
  describe(&fit, task);
  double most = fits_apart(&fit.task) ? 0 : fit_bytes(&method_4dvar, &fit.task), states = 0;
  for (size_t i = 0; i < view_experiment_count(task->view); i++) {
    Task own = task_less(&fit.task, &view_experiments(task->view)[i], 0);
    most = fits_apart(&fit.task) ? fmax(most, fit_bytes(&method_4dvar, &own)) : most;
    states += 8 * (double)node_count(own.view) * (double)own.view->size;
  }
  return states +
         fmax(most, density_bytes(task->view) + 4 * scaling_bytes(density_size(task->view)));
}

typedef struct {
  const View *view;
  double *states;
} Trajectory;

static Status keep_state(void *self, size_t node, const Estimate *estimate) {
  const Trajectory *t = self;
  vector_copy(t->view->size, estimate->mean, t->states + node * t->view->size);
  return STATUS_OK;
}

typedef struct {
  Task task;
  Fitted *shared; /* NULL if each experiment is fitted by itself */
  Trajectory *trajectories;
  double model_error_factor;
} Fits;

static void fit_one(void *self, size_t i, Context *context) {
  Fits *f = self;
  Output output = {keep_state, &f->trajectories[i]};
  Task own = task_less(&f->task, &view_experiments(f->task.view)[i], 0);
  Outcome outcome = {0};
  Mark mark = context_mark(context);
  if (f->shared)
    f->shared->deliver(f->shared, i, &output, &outcome);
  else
    fit_run(context, &method_4dvar, &own, &output, &outcome);
  f->model_error_factor = f->shared ? f->shared->model_error_factor : outcome.model_error_factor;
  context_release(context, mark);
}

static void fit_all(Context *context, Fits *f) {
  const View *view = f->task.view;
  Mark mark = context_mark(context);
  Audience audience = context_mute(context);
  Branches *branches = view->experiments ? branches_new(context, view->experiment_count) : NULL;
  if (branches && !fits_apart(&f->task) &&
      !(f->shared = fit_experiments(context, branches, &method_4dvar, &f->task)))
    context_fail(context, STATUS_FAILED, "the cost of the first guess is not finite");
  if (!context->status && branches)
    branches_build(branches, fit_one, f);
  else if (!context->status)
    fit_one(f, 0, context);
  context_unmute(context, audience);
  context_release(context, mark);
}

static void follow_fit(Density *density, const Fits *f, double *x) {
  if (density_model_factor(density) != SIZE_MAX)
    x[density_model_factor(density)] = log(f->model_error_factor);
  for (size_t i = 0; i < view_experiment_count(f->task.view); i++) {
    const View *view = f->trajectories[i].view;
    for (size_t s = 0; s < view->stream_count; s++)
      if (view->streams[s].stated->estimate) {
        x[density_stream_factor(density, i, s)] = log(view->streams[s].factor);
        view->streams[s].factor = 1;
      }
    density_follow(density, i, f->trajectories[i].states, x);
  }
}

typedef struct {
  Context *context;
  Density *density;
  size_t size;
  double *x, *gradient, *moved, *least, *units;
  double cost;
} Centre;

/* Leaves in `moved` the change of the gradient along entry j, over the step. */
static bool differentiate(Centre *p, size_t j, double step) {
  double held = p->x[j];
  for (int side = 0; side < 2; side++) {
    p->x[j] = side ? held - step : held + step;
    double taken = p->x[j] - held;
    bool finite = isfinite(density_cost(p->density, p->x, p->moved));
    p->x[j] = held;
    vector_combine(p->size, 1 / taken, p->moved, -1 / taken, p->gradient, p->moved);
    if (finite && vector_finite(p->size, p->moved))
      return true;
  }
  return false;
}

/* About the standard deviation of entry j, given the others. */
static double find_unit(Centre *p, size_t j) {
  enum { ROUNDS = 3 };
  double unit = p->least[j] > 0 ? 1 / sqrt(p->least[j]) : p->x[j] != 0 ? fabs(p->x[j]) : 1;
  for (int round = 0; round < (p->least[j] == 1 ? 1 : ROUNDS); round++) {
    double curvature = differentiate(p, j, DIFFERENCE * unit) ? fabs(p->moved[j]) : 0;
    unit = fmax(curvature, p->least[j]) > 0 ? 1 / sqrt(fmax(curvature, p->least[j])) : unit;
  }
  return unit;
}

/* A parameter on its bound, or a noise level that the fit drove to nothing, lies far out in the
 * tail of its logarithm. This walks each such entry in, for as long as the density grows. */
static void leave_tails(Centre *p) {
  enum { MOST_STEPS = 50 };
  for (size_t j = 0; j < p->size; j++)
    for (int k = 0;
         k < MOST_STEPS && p->least[j] > 0 && p->least[j] < 1 && fabs(p->gradient[j]) > 0.5; k++) {
      double held = p->x[j];
      p->x[j] -= copysign(1, p->gradient[j]);
      double cost = density_cost(p->density, p->x, p->moved);
      if (!(cost < p->cost)) {
        p->x[j] = held;
        break;
      }
      p->cost = cost;
      vector_copy(p->size, p->moved, p->gradient);
    }
}

static bool decompose(Context *context, size_t n, double *matrix, double *values) {
  Mark mark = context_mark(context);
  double *work = context_doubles(context, 2 * n + 7, n);
  lapack_int *integers = NEW(context, lapack_int, 5 * n + 3);
  bool found = !context->status &&
               eigen_symmetric(context, n, matrix, values, work, (2 * n + 7) * n, integers);
  context_release(context, mark);
  return found;
}

/* Away from the joint mode the curvature H need not be positive, so this takes |H - L| + L for the
 * least curvatures L. */
static void find_dense_root(Centre *p, double *root) {
  size_t n = p->size;
  double *vectors = root, *h = context_doubles(p->context, n, n), *values = p->gradient;
  for (size_t j = 0; j < n && !context_poll(p->context); j++) {
    bool found = differentiate(p, j, DIFFERENCE * p->units[j]);
    p->moved[j] -= p->least[j];
    for (size_t i = 0; found && i < n; i++) {
      vectors[j * n + i] += p->units[i] * p->moved[i] * p->units[j] / 2;
      vectors[i * n + j] += p->units[i] * p->moved[i] * p->units[j] / 2;
    }
  }
  if (decompose(p->context, n, vectors, values)) {
    for (size_t k = 0; k < n; k++)
      vector_scale(n, sqrt(fabs(values[k])), vectors + k * n);
    matrix_multiply_transposed(n, n, n, vectors, vectors, 0, h);
    for (size_t j = 0; j < n; j++)
      h[j * n + j] += p->least[j] * p->units[j] * p->units[j];
  }
  if (!decompose(p->context, n, h, values)) {
    if (!context_poll(p->context))
      context_fail(p->context, STATUS_FAILED, "the curvature of the posterior could not be found");
    return;
  }
  for (size_t i = 0; i < n; i++)
    for (size_t k = 0; k < n; k++)
      root[i * n + k] = p->units[i] * h[k * n + i] / sqrt(fmax(values[k], LEAST_EIGENVALUE));
}

static void find_root(Context *context, Density *density, Scaling *scaling) {
  size_t n = scaling->size;
  double *v = context_doubles(context, 4, n);
  if (!v)
    return;
  Centre p = {context, density, n, scaling->centre, v, v + n, v + 2 * n, v + 3 * n, 0};
  p.cost = density_cost(density, p.x, p.gradient);
  if ((!isfinite(p.cost) || !vector_finite(n, p.gradient)) && !context_poll(context)) {
    context_fail(context, STATUS_FAILED,
                 "no chain can start: the run of the model at the most probable point %s",
                 p.cost == INFINITY ? "leaves the bounds of a state"
                                    : "has no finite cost and gradient");
    return;
  }
  density_least_curvatures(density, p.least);
  leave_tails(&p);
  for (size_t j = 0; j < n && !context_poll(context); j++)
    p.units[j] = find_unit(&p, j);
  if (scaling->dense)
    find_dense_root(&p, scaling->root);
  else
    vector_copy(n, p.units, scaling->root);
}

Status start_find(Context *context, const Task *task, Scaling *scaling) {
  const View *view = task->view;
  size_t n = density_size(view), count = view_experiment_count(view);
  *scaling = (Scaling){n, n <= MOST_DENSE, context_doubles(context, n, 1),
                       context_doubles(context, n, n <= MOST_DENSE ? n : 1)};
  Mark mark = context_mark(context);
  Fit fit;
  describe(&fit, task);
  Fits fits = {.task = fit.task, .trajectories = NEW(context, Trajectory, count)};
  for (size_t i = 0; i < count && !context->status; i++) {
    const View *own = &view_experiments(view)[i];
    fits.trajectories[i] = (Trajectory){own, context_doubles(context, node_count(own), own->size)};
  }
  fit_all(context, &fits);
  for (size_t i = 0; i < count; i++)
    formulas_update(&view_experiments(view)[i]);
  Density *density = density_new(context, view);
  if (density) {
    follow_fit(density, &fits, scaling->centre);
    find_root(context, density, scaling);
  }
  context_release(context, mark);
  return context->status;
}

void scaling_apply(const Scaling *s, const double *y, double *x) {
  for (size_t i = 0; i < s->size; i++)
    x[i] = s->centre[i] +
           (s->dense ? vector_dot(s->size, s->root + i * s->size, y) : s->root[i] * y[i]);
}

void scaling_adjoint(const Scaling *s, const double *x_bar, double *y_bar) {
  vector_zero(s->size, y_bar);
  for (size_t i = 0; i < s->size; i++)
    if (s->dense)
      vector_add(s->size, x_bar[i], s->root + i * s->size, y_bar);
    else
      y_bar[i] = s->root[i] * x_bar[i];
}
