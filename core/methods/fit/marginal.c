#include "methods/fit/marginal.h"

#include "base/vector.h"
#include "methods/fit/delivery.h"
#include "posterior/consistency.h"
#include "posterior/scoring.h"
#include "sweep/filter.h"

enum { MAX_ITERATIONS = 200, ATTEMPT_ITERATIONS = 50 };
#define TOLERANCE 1e-8
/* An error this many times the stated one may be standing in for wrong parameters. */
#define SUSPECT_FACTOR 3.0
/* `auto` scatters at most this often, and for about a second: a search takes some hundred passes.
 */
enum { MOST_SCATTERED = 8 };
#define SCATTERED_OPERATIONS 3e7
/* A trajectory found afresh must be better by this much to count as another minimum. */
#define OTHER_MINIMUM 0.1

static Task conditional_task(const Task *task, const Objective *o) {
  return task_less(task, &o->terms->conditional->view,
                   objective_bytes(o) + deliver_marginal_bytes(o));
}

Objective *marginal_objective(Context *context, const Method *method, const Task *task,
                              bool holds_parameters) {
  Objective *o = objective_new(context, task->view, holds_parameters);
  if (!o)
    return NULL;
  Task inner = conditional_task(task, o);
  o->terms->likelihood = method->likelihood(context, method, &inner);
  return context->status || objective_open(o) ? NULL : o;
}

double marginal_bytes(Context *context, const Method *method, const Task *task,
                      bool holds_parameters) {
  Mark mark = context_mark(context);
  size_t before = context->bytes;
  const Objective *o = objective_new(context, task->view, holds_parameters);
  double bytes = 0;
  if (o) {
    Task inner = conditional_task(task, o);
    bytes = (double)(context->bytes - before) + objective_bytes(o) + deliver_marginal_bytes(o);
    if (!method->check || !method->check(context, &inner))
      bytes += method->bytes(&inner);
  }
  context_release(context, mark);
  return bytes;
}

typedef struct {
  Objective *objective;
  const View *view;
  StartWish wish;
  size_t iterations;
  double *psi;
} Marginal;

static bool begin(void *self, StartKind kind, size_t draw) {
  Marginal *m = self;
  Objective *o = m->objective;
  vector_copy(o->size, o->first_guess, m->psi);
  if (kind == START_SCATTERED)
    scatter_parameters(m->view, m->wish, draw, o->parameters, m->psi);
  return objective_start(o, m->psi);
}

static double cost(void *self, Ending ending) {
  (void)ending;
  return merit_value(((Marginal *)self)->objective->search->merit, 0);
}

/* The trajectory has followed the parameters from their start, and may have stayed in a minimum
 * that is no longer the best. */
static Ending minimize(void *self, const SearchBudget *budget) {
  Marginal *m = self;
  Objective *o = m->objective;
  size_t unlogged = 0, *count = budget->logged ? &m->iterations : &unlogged, before = *count;
  GaussNewton settings = {
      .tolerance = budget->tolerance, .max_iterations = budget->iterations, .logged = count};
  Audience audience = context_mute(o->context);
  o->context->monitor = budget->logged ? audience.monitor : NULL;
  Ending ending = objective_minimize(o, settings);
  o->afresh = true;
  bool other = ending.converged && o->terms->likelihood->keep &&
               objective_value(o, o->search->x) < cost(m, ending) - OTHER_MINIMUM;
  o->afresh = false;
  if (other && objective_start(o, o->search->x)) {
    settings.max_iterations -= *count - before;
    ending = objective_minimize(o, settings);
  }
  context_unmute(o->context, audience);
  return ending;
}

static bool fits(void *self, double value) {
  const Marginal *m = self;
  Objective *o = m->objective;
  const View *view = &o->terms->conditional->view;
  (void)value;
  for (size_t j = o->parameters; j < o->size; j++)
    if (o->search->x[j] > log(SUSPECT_FACTOR))
      return false;
  if (!view->innovations || !isfinite(objective_value(o, o->search->x)))
    return true;
  double square = 0;
  for (size_t k = 0, count = view_value_count(view); k < count; k++)
    square += pow(view->innovations[k].residual, 2) / view->innovations[k].variance;
  return !cost_too_high(m->view, square / 2);
}

/* The method fails with its own words where it cannot run from the first guess. */
static void explain_failure(Objective *o) {
  objective_hold(o, o->first_guess);
  o->terms->likelihood->evaluate(o->terms->likelihood, true);
  context_fail(o->context, STATUS_FAILED, "the likelihood of the first guess is not finite");
}

static double option_or(const Method *method, const Task *task, const char *name, double fallback) {
  const OptionValue *option = method_option(method, task, name);
  return option && option->given ? option->number : fallback;
}

Status marginal_run(Context *context, const Method *method, const Task *task, bool holds_parameters,
                    const Output *output, Outcome *outcome) {
  Objective *o = marginal_objective(context, method, task, holds_parameters);
  if (!o)
    return context->status;
  Marginal m = {.objective = o,
                .view = task->view,
                .wish = method_start_wish(method, task),
                .psi = context_doubles(context, o->size, 1)};
  double affordable = SCATTERED_OPERATIONS / (filter_operations(task->view) * (double)o->size);
  StartPlan plan = {.kinds = {START_BACKGROUND},
                    .kind_count = 1,
                    .scattered = o->parameters ? (size_t)fmin(affordable, MOST_SCATTERED) : 0,
                    .attempt_iterations = ATTEMPT_ITERATIONS,
                    .max_iterations =
                        (size_t)option_or(method, task, "max_iterations", MAX_ITERATIONS),
                    .tolerance = option_or(method, task, "tolerance", TOLERANCE),
                    .iterations = &m.iterations};
  if (o->parameters)
    start_plan_follow(&plan, m.wish);
  LocalSearch local = {&m, begin, minimize, cost, fits, NULL};
  StartOutcome start = search_from_starts(context, &plan, &local, o->parameters);
  if (!start.found && !context->status)
    explain_failure(o);
  if (start.ending.converged && !context->status)
    objective_warn_of_vanishing(o);
  if (context->status || deliver_marginal(o, start.ending.converged, output, outcome))
    return context->status;
  if (start.kind == START_SCATTERED)
    report_text(context, "diagnostics/first_guess", start_name(start.kind));
  outcome->iterations = m.iterations;
  const char *reason = explain_ending(context, task->view, start.ending);
  if (!start.ending.converged) {
    bool limited = strcmp(reason, "max_iterations") == 0;
    outcome->converged = false;
    outcome->stop_reason = limited || o->size == o->parameters ? reason : "noise_levels";
  }
  return context->status;
}
