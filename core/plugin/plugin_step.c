/* A library takes one vector at a time, so batches are unpacked here. An input vector is the state
 * followed by the parameters. */
#include "plugin/plugin_step.h"

#include <float.h>
#include <math.h>

#include "base/vector.h"

enum { VECTORS = 8, MOST_SHRINKS = 5 };

/* The cube root of the machine epsilon balances rounding against truncation. */
static const double RELATIVE_STEP = 6e-6, SHRINK = 0.01;
/* A second difference above this part of the first shows that the step is too long. */
static const double STRAIGHT = 1e-3;

typedef struct {
  const PluginStep *plugin;
  const Context *context;
  assim_plugin_interval interval;
  size_t n, inputs;
  double *point, *direction, *moved, *result;
  double *centre, *ahead, *behind, *spare;
} Run;

static size_t work(const Function *f, size_t count) {
  (void)count;
  return size_mul(VECTORS, padded(size_add(f->inputs, ((const PluginStep *)f)->parameter_count)));
}

static Run begin(const Function *f, const Call *call) {
  const PluginStep *plugin = (const PluginStep *)f;
  Run run = {.plugin = plugin,
             .context = call->context,
             .interval = {call->start, call->length, (int64_t)call->step},
             .n = f->inputs,
             .inputs = f->inputs + plugin->parameter_count};
  double **vectors[VECTORS] = {&run.point,  &run.direction, &run.moved,  &run.result,
                               &run.centre, &run.ahead,     &run.behind, &run.spare};
  for (size_t k = 0; k < VECTORS; k++)
    *vectors[k] = call->work + k * padded(run.inputs);
  return run;
}

/* Column j of a batch of states and one of parameters; NULL for those stands for zeros. */
static void unpack(const Run *run, size_t count, size_t j, const double *x, const double *p,
                   double *input) {
  for (size_t i = 0; i < run->n; i++)
    input[i] = x[i * count + j];
  for (size_t k = 0; k < run->inputs - run->n; k++)
    input[run->n + k] = p ? p[k * count + j] : 0;
}

static void clear_masked(const PluginStep *plugin, size_t count, double *y) {
  for (size_t k = 0; plugin->masked && k < plugin->masked->variable_count; k++) {
    const Variable *v = &plugin->masked->variables[k];
    for (size_t i = 0; v->grid.masked && i < v->size; i++)
      if (v->grid.masked[i])
        vector_zero(count, y + (v->offset + i) * count);
  }
}

typedef enum { STEP, TANGENT, ADJOINT } Entry;

/* `result` is all NaN if the plugin fails. An entry that it forgets to set is NaN too. */
static bool invoke(const Run *run, Entry entry, const double *at, const double *given,
                   double *result) {
  const PluginStep *plugin = run->plugin;
  size_t n = run->n, size = entry == ADJOINT ? run->inputs : n;
  int failure = (run->context && context_stopped(run->context)) || !vector_finite(run->inputs, at);
  vector_fill(size, entry == ADJOINT ? 0 : NAN, result);
  if (plugin->lock)
    pthread_mutex_lock(plugin->lock);
  Call call = {(size_t)run->interval.step, run->interval.time, run->interval.length,
               .parameters = at + n, .context = run->context};
  if (!failure && plugin->program)
    plugin->program->steps(plugin->program, &call, 1, at, result);
  else if (!failure && entry == STEP)
    failure = plugin->step(plugin->model, &run->interval, at, at + n, result);
  else if (!failure && entry == TANGENT)
    failure = plugin->tangent(plugin->model, &run->interval, at, at + n, given, given + n, result);
  else if (!failure)
    failure = plugin->adjoint(plugin->model, &run->interval, at, at + n, given, result, result + n);
  if (plugin->lock)
    pthread_mutex_unlock(plugin->lock);
  clear_masked(plugin, 1, result);
  if (failure)
    vector_fill(size, NAN, result);
  return !failure && vector_finite(size, result);
}

static void value(const Function *f, const Call *call, size_t count, const double *x, double *y) {
  Run run = begin(f, call);
  PluginProgram *program = run.plugin->program;
  if (program) {
    pthread_mutex_lock(run.plugin->lock);
    program->steps(program, call, count, x, y);
    pthread_mutex_unlock(run.plugin->lock);
    clear_masked(run.plugin, count, y);
  }
  for (size_t j = 0; !program && j < count; j++) {
    unpack(&run, count, j, x, call->parameters, run.point);
    invoke(&run, STEP, run.point, NULL, run.result);
    for (size_t i = 0; i < run.n; i++)
      y[i * count + j] = run.result[i];
  }
}

/* The multiple of the direction that moves no input by more than RELATIVE_STEP of its size, where
 * a size below `floor` counts as that. Infinite if the direction is zero. */
static double longest_step(const Run *run, double floor) {
  double step = INFINITY;
  for (size_t i = 0; i < run->inputs; i++) {
    double size = fmax(fabs(run->point[i]), i < run->n ? fabs(run->centre[i]) : 0);
    if (run->direction[i] != 0)
      step = fmin(step, RELATIVE_STEP * fmax(size, floor) / fabs(run->direction[i]));
  }
  return step;
}

static bool step_aside(const Run *run, double step, double *y) {
  vector_combine(run->inputs, 1, run->point, step, run->direction, run->moved);
  return invoke(run, STEP, run->moved, NULL, y);
}

/* Whether the three values lie on a line, for the outputs that moved at all. */
static bool straight(const Run *run) {
  double largest = 0, bend = 0;
  for (size_t i = 0; i < run->n; i++) {
    double ahead = run->ahead[i], behind = run->behind[i], centre = run->centre[i];
    double size = fabs(ahead) + fabs(behind) + fabs(centre) + DBL_MIN;
    double first = fabs(ahead - behind), second = fabs(ahead - 2 * centre + behind);
    largest = fmax(largest, first / size);
    bend = fmax(bend, second > STRAIGHT * first ? second / size : 0);
  }
  return bend <= STRAIGHT * largest || bend <= 100 * DBL_EPSILON;
}

/* The units are unknown, so a small input may be small by nature or only by chance. The step first
 * takes it to be of size 1, and shrinks towards its own size while the model is seen to bend. At
 * the edge of what the plugin accepts, the difference is one-sided. */
static void difference(const Run *run) {
  double step = longest_step(run, 1), least = longest_step(run, 0);
  vector_fill(run->n, isinf(step) ? 0 : NAN, run->result);
  bool found = false;
  for (int shrinks = 0; shrinks <= MOST_SHRINKS && !isinf(step); shrinks++) {
    bool ahead = step_aside(run, step, run->ahead), behind = step_aside(run, -step, run->behind);
    if ((ahead && behind) || ((ahead || behind) && !found)) {
      double factor = 1 / (step * (ahead + behind));
      vector_combine(run->n, 1, ahead ? run->ahead : run->centre, -1,
                     behind ? run->behind : run->centre, run->result);
      vector_scale(run->n, factor, run->result);
      found = true;
    }
    if (step <= least || (ahead && behind && straight(run)))
      return;
    step = fmax(step * SHRINK, least);
  }
}

static void set_point(const Run *run, const Call *call, const double *x) {
  unpack(run, 1, 0, x, call->parameters, run->point);
  if (!run->plugin->tangent)
    invoke(run, STEP, run->point, NULL, run->centre);
}

/* From `direction` to `result`. */
static void follow(const Run *run) {
  if (run->plugin->tangent)
    invoke(run, TANGENT, run->point, run->direction, run->result);
  else
    difference(run);
}

static void tangent(const Function *f, const Call *call, const double *x, size_t count,
                    const double *dx, const double *dp, double *dy) {
  Run run = begin(f, call);
  set_point(&run, call, x);
  for (size_t j = 0; j < count; j++) {
    unpack(&run, count, j, dx, dp, run.direction);
    follow(&run);
    for (size_t i = 0; i < run.n; i++)
      dy[i * count + j] = run.result[i];
  }
}

static void adjoint(const Function *f, const Call *call, const double *x, const double *y_bar,
                    double *x_bar, double *p_bar) {
  Run run = begin(f, call);
  if (run.plugin->adjoint) {
    unpack(&run, 1, 0, x, call->parameters, run.point);
    invoke(&run, ADJOINT, run.point, y_bar, run.spare);
  } else {
    set_point(&run, call, x);
    vector_zero(run.inputs, run.direction);
    for (size_t i = 0; i < (p_bar ? run.inputs : run.n); i++) {
      run.direction[i] = 1;
      follow(&run);
      run.direction[i] = 0;
      run.spare[i] = vector_dot(run.n, y_bar, run.result);
    }
  }
  vector_add(run.n, 1, run.spare, x_bar);
  if (p_bar)
    vector_add(run.inputs - run.n, 1, run.spare + run.n, p_bar);
}

const FunctionKind plugin_step_kind = {
    .work = work, .value = value, .tangent = tangent, .adjoint = adjoint};
