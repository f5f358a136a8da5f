/* Optimal tracking: the forcing G u(k) that makes the model follow the observations from a known
 * start, at a cost of ½ uᵀC u a step.
 *
 * With C = UᵀU and u = U⁻¹ v, this is 4D-Var with no background error and a model error whose root
 * is G U⁻¹. Pontryagin's costate is its adjoint, and the Riccati sweep its direct solver. */
#include <cblas.h>
#include <lapacke.h>
#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "methods/fit/fit.h"
#include "methods/tracking/correction.h"
#include "methods/variational/plan.h"
#include "posterior/evaluator.h"

extern const Method method_4dvar;

enum { MATRIX, WEIGHT, STRUCTURE, SEGMENTS, LEAST, MOST };

static const Option options[] = {
    {.name = "control_matrix",
     .forms = OPTION_ARRAY,
     .help = "G, with a row for each state and a column for each control; the identity by default"},
    {.name = "control_weight",
     .forms = OPTION_NUMBER | OPTION_ARRAY,
     .min = 1e-200,
     .max = 1e200,
     .fallback = 1,
     .help = "C: a number, its diagonal, or a positive definite matrix"},
    {.name = "correction/structure",
     .forms = OPTION_CHOICE,
     .choices = (const char *const[]){"full", "diagonal", "tridiagonal", "lower_triangular", NULL},
     .help = "which entries of the correction matrix S may differ from zero"},
    {.name = "correction/segments",
     .forms = OPTION_INTEGER,
     .min = 1,
     .max = 1e6,
     .fallback = 1,
     .help = "equal parts of the window, each with an S of its own"},
    {.name = "correction/min",
     .forms = OPTION_ARRAY,
     .help = "a lower bound on the free entries of S: one number, or a matrix"},
    {.name = "correction/max", .forms = OPTION_ARRAY, .help = "an upper bound, likewise"},
    {.name = "solver",
     .forms = OPTION_CHOICE,
     .choices = (const char *const[]){"auto", "direct", "cg", "rpcg", "lbfgs", NULL},
     .help = "direct is the Riccati sweep, and the others are matrix-free; auto chooses by size"},
    {.name = "max_iterations",
     .forms = OPTION_INTEGER,
     .min = 1,
     .max = 1e9,
     .fallback = NAN,
     .help = "200 by default, and 10,000 for lbfgs"},
    {.name = "tolerance",
     .forms = OPTION_NUMBER,
     .above_min = true,
     .max = 1,
     .fallback = 1e-8,
     .help = "stop when less than this share of the cost is left to gain"},
};

static size_t control_size(const Task *task) {
  const OptionValue *g = &task->options[MATRIX];
  return !g->given ? task->view->model->size : g->dimensions == 1 ? 1 : g->shape[1];
}

static bool weight_is_dense(const Task *task) {
  return task->options[WEIGHT].form == OPTION_ARRAY && task->options[WEIGHT].dimensions > 1;
}

static bool root_is_dense(const Task *task) {
  return task->options[MATRIX].given || weight_is_dense(task);
}

static bool corrects(const Task *task) {
  return task->options[STRUCTURE].given || task->options[SEGMENTS].given ||
         task->options[LEAST].given || task->options[MOST].given;
}

static Correction correction_of(const Task *task) {
  return (Correction){.structure = (Structure)task->options[STRUCTURE].choice,
                      .segments = (size_t)task->options[SEGMENTS].number,
                      .min = task->options[LEAST],
                      .max = task->options[MOST]};
}

/* U if the weight is dense, and otherwise the diagonal of U⁻¹. NULL on failure. */
static double *factor_weight(Context *context, const Task *task) {
  const OptionValue *c = &task->options[WEIGHT];
  size_t count = control_size(task);
  bool dense = weight_is_dense(task), definite = true;
  double *factor = context_doubles(context, count, dense ? count : 1);
  for (size_t i = 0; factor && !dense && i < count; i++) {
    double weight = c->form == OPTION_ARRAY ? c->array[i] : c->number;
    definite = definite && weight > 0;
    factor[i] = 1 / sqrt(weight);
  }
  for (size_t i = 0; factor && dense && i < count; i++)
    for (size_t j = i; j < count; j++) {
      double entry = factor[i * count + j] = c->array[i * count + j];
      double scale = sqrt(c->array[i * count + i]) * sqrt(c->array[j * count + j]);
      definite = definite && fabs(entry - c->array[j * count + i]) <= 1e-9 * scale;
    }
  /* The lower triangle by columns is the upper one by rows. */
  if (factor && dense && definite)
    definite = LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'L', (int)count, factor, (int)count) == 0;
  if (!definite)
    context_reject(context, "/method/control_weight", "it must be %s",
                   dense ? "symmetric and positive definite" : "positive");
  return context->status ? NULL : factor;
}

static const Covariance *forcing_covariance(Context *context, const Task *task,
                                            const double *factor) {
  size_t size = task->view->model->size, count = control_size(task);
  if (!root_is_dense(task))
    return covariance_diagonal(context, size, factor);
  double *root = context_doubles(context, size, count);
  if (!root)
    return NULL;
  if (task->options[MATRIX].given)
    vector_copy(size * count, task->options[MATRIX].array, root);
  else
    matrix_identity(size, root);
  if (weight_is_dense(task))
    cblas_dtrsm(CblasRowMajor, CblasRight, CblasUpper, CblasNoTrans, CblasNonUnit, (int)size,
                (int)count, 1, factor, (int)count, root, (int)count);
  else
    for (size_t at = 0; at < size * count; at++)
      root[at] *= factor[at % count];
  return covariance_from_root(context, size, count, root);
}

/* The 4D-Var task that a tracking task amounts to. */
typedef struct {
  Task task;
  View view;
  OptionValue options[VARIATIONAL_OPTIONS];
  const Covariance *forcing;
} Equivalent;

static double own_bytes(const Task *task) {
  double size = (double)task->view->model->size, count = (double)control_size(task);
  double order = fmin(size, count);
  return 8 * (count * (weight_is_dense(task) ? count + 1 : 2) + 2 * size +
              (root_is_dense(task) ? size * count + order * order : 0)) +
         evaluator_bytes(task->view, 1) + (corrects(task) ? correction_held_bytes(task->view) : 0);
}

static void translate(Equivalent *e, const Task *task, const Covariance *forcing) {
  double taken = own_bytes(task);
  e->forcing = forcing;
  e->view = *task->view;
  e->view.model_error = (ModelErrorView){.covariances = &e->forcing,
                                         .count = 1,
                                         .at_step_ends = true,
                                         .factor = 1,
                                         .rank = forcing->rank};
  variational_options_from(options, COUNT_OF(options), task->options, e->options);
  e->task = (Task){.view = &e->view,
                   .options = e->options,
                   .budget = (double)task->budget > taken ? task->budget - (size_t)taken : 0,
                   .threads = task->threads};
}

static Covariance forcing_shape(const Task *task) {
  Covariance shape = covariance_shape(task->view->model->size, control_size(task));
  shape.diagonal = !root_is_dense(task);
  return shape;
}

static Status check_shapes(Context *context, const Task *task) {
  const OptionValue *g = &task->options[MATRIX], *c = &task->options[WEIGHT];
  size_t size = task->view->model->size, count = control_size(task);
  if (g->given && (g->dimensions > 2 || g->shape[0] != size || count == 0))
    return context_reject(
        context, "/method/control_matrix",
        "it needs a row for each of the %zu states, and a column for each control", size);
  if (c->form == OPTION_ARRAY &&
      (c->dimensions > 2 || c->shape[0] != count || c->shape[c->dimensions - 1] != count))
    return context_reject(
        context, "/method/control_weight",
        "with %zu controls it is a number, a list of %zu or a matrix of %zu × %zu", count, count,
        count, count);
  if (c->form == OPTION_ARRAY)
    context_free(context, factor_weight(context, task));
  return context->status;
}

static Status check(Context *context, const Task *task) {
  const View *view = task->view;
  Correction correction = correction_of(task);
  if (!view->window.steps)
    return context_reject(context, "/window", "tracking needs at least one step to force");
  if (view->problem->model != view->problem->stated)
    return context_reject(context, "/method",
                          "the method tracking does not take \"aggregate\": observe the rate");
  if (view->model_error.count && (!view->problem->twin.present || view->model_error.estimate))
    return context_reject(context, "/model_error",
                          "it would be ignored: in tracking the control stands for the model's "
                          "error, and \"control_weight\" sets its size");
  if (check_shapes(context, task) ||
      (corrects(task) && correction_check(context, view, &correction)))
    return context->status;
  Covariance shape = forcing_shape(task);
  Equivalent e;
  translate(&e, task, &shape);
  return fit_check(context, &method_4dvar, &e.task);
}

static double bytes(const Task *task) {
  Correction correction = correction_of(task);
  Covariance shape = forcing_shape(task);
  Equivalent e;
  translate(&e, task, &shape);
  return own_bytes(task) + fit_bytes(&method_4dvar, &e.task) +
         (corrects(task) ? correction_passing_bytes(task->view, &correction) : 0);
}

typedef struct {
  Context *context;
  const Task *task;
  const Output *output;
  Evaluator *evaluator; /* of the equivalent problem */
  const double *factor;
  double *control, *forcing;
  Correction correction; /* with no arrays unless it is asked for */
} Tracker;

static void report_control(Tracker *t, const double *whitened) {
  size_t count = control_size(t->task);
  vector_copy(count, whitened, t->control);
  if (weight_is_dense(t->task))
    cblas_dtrsv(CblasRowMajor, CblasUpper, CblasNoTrans, CblasNonUnit, (int)count, t->factor,
                (int)count, t->control, 1);
  else
    for (size_t i = 0; i < count; i++)
      t->control[i] *= t->factor[i];
  report_row(t->context, "control", t->control, count);
}

static void keep_forcing(Tracker *t, size_t node, size_t step, const double *whitened) {
  const View *view = t->task->view;
  vector_zero(view->model->size, t->forcing);
  noise_add_root(t->evaluator, node - 1, 1, whitened, t->forcing);
  for (size_t i = 0; i < view->model->size; i++)
    t->correction.forcings[i * view->window.steps + step - 1] = t->forcing[i];
}

static void keep_state(Tracker *t, size_t step, const double *mean) {
  const View *view = t->task->view;
  size_t steps = view->window.steps;
  if (step == 0)
    vector_copy(view->size, mean, t->correction.start);
  for (size_t i = 0; step < steps && i < view->model->size; i++)
    t->correction.states[i * steps + step] = mean[i];
}

static Status take(void *self, size_t node, const Estimate *estimate) {
  Tracker *t = self;
  Node at = view_node(t->task->view, node);
  /* A step ends before the events of its last time, which take no control. */
  bool at_steps_time = at.on_step || (at.jumps && at.jumps->fraction == 0);
  if (at_steps_time && at.step > 0 && !view_node(t->task->view, node - 1).jumps) {
    report_control(t, estimate->controls);
    if (t->correction.states)
      keep_forcing(t, node, at.step, estimate->controls);
  }
  if (at.on_step && t->correction.states)
    keep_state(t, at.step, estimate->mean);
  return t->output->take(t->output->self, node, estimate);
}

static Status run(Context *context, const Task *task, const Output *output, Outcome *outcome) {
  Equivalent *e = NEW(context, Equivalent, 1);
  const double *factor = factor_weight(context, task);
  const Covariance *forcing = factor ? forcing_covariance(context, task, factor) : NULL;
  if (!forcing)
    return context->status;
  translate(e, task, forcing);
  Tracker tracker = {.context = context,
                     .task = task,
                     .output = output,
                     .evaluator = evaluator_new(context, &e->view, 1),
                     .factor = factor,
                     .control = context_doubles(context, control_size(task), 1),
                     .forcing = context_doubles(context, forcing->size, 1),
                     .correction = correction_of(task)};
  if (corrects(task))
    correction_allocate(context, task->view, &tracker.correction);
  if (context->status ||
      fit_run(context, &method_4dvar, &e->task, &(Output){take, &tracker}, outcome))
    return context->status;
  outcome->forecast_error = &e->view.model_error;
  return corrects(task) ? correction_report(context, task->view, &tracker.correction) : STATUS_OK;
}

const Method method_tracking = {
    .name = "tracking",
    .summary = "the optimal forcing that makes the model follow the observations",
    .options = options,
    .option_count = COUNT_OF(options),
    .traits = TAKES_FREE_PARAMETERS | TAKES_BOUNDS | TAKES_HUBER | TAKES_GATING |
              TAKES_NOISE_ESTIMATION | TAKES_NO_BACKGROUND_ERROR | SEEKS_MODE,
    .check = check,
    .bytes = bytes,
    .run = run,
};
