#include "methods/fit/marginal.h"

#include "base/vector.h"
#include "methods/fit/delivery.h"
#include "methods/fit/passes.h"
#include "methods/forward/forward.h"
#include "posterior/consistency.h"
#include "posterior/scoring.h"
#include "problem/experiments.h"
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

typedef struct {
  Objective *objective;
  const Method *method;
  Task task; /* less what the objective takes */
  bool runs_forward;
} Terms;

static Terms terms_for(Objective *o, const Method *method, const Task *task, bool runs_forward) {
  return (Terms){o, method, task_less(task, NULL, objective_bytes(o) + deliver_marginal_bytes(o)),
                 runs_forward};
}

static Task conditional_task(const Terms *t, size_t term) {
  return task_less(&t->task, &t->objective->terms[term].conditional->view, 0);
}

/* One long trajectory from an uncertain start may need a filter to find its mode. */
static bool runs_forward(const Method *method, const Task *task, Holding holding) {
  const View *view = task->view;
  return holding == HOLD_MARGINAL && forward_applies(method, task) &&
         (view->experiments || (view->estimated_count && !view->prior.of_states->rank));
}

static void open_term(void *self, size_t term, Context *context) {
  const Terms *t = self;
  Task inner = conditional_task(t, term);
  t->objective->terms[term].likelihood = t->runs_forward
                                             ? forward_likelihood(context, inner.view)
                                             : t->method->likelihood(context, t->method, &inner);
}

static Objective *open_objective(Context *context, Branches *branches, const Method *method,
                                 const Task *task, Holding holding, bool forward) {
  Objective *o = objective_new(context, task->view, holding);
  if (!o)
    return NULL;
  Terms terms = terms_for(o, method, task, forward);
  if ((o->branches = branches))
    branches_build(branches, open_term, &terms);
  else
    open_term(&terms, 0, context);
  return context->status || objective_open(o) ? NULL : o;
}

Objective *marginal_objective(Context *context, Branches *branches, const Method *method,
                              const Task *task, Holding holding) {
  return open_objective(context, branches, method, task, holding, false);
}

/* A search keeps its memory from one evaluation to the next, and a filter's pass does not. */
static double likelihood_bytes(Context *context, const Terms *t) {
  const Method *method = t->method;
  double kept = 0, passing = 0;
  for (size_t i = 0; i < t->objective->term_count && !context_poll(context); i++) {
    Task inner = conditional_task(t, i);
    if (method->check && method->check(context, &inner))
      experiment_blame(context, inner.view->problem);
    else if (t->runs_forward)
      kept += forward_likelihood_bytes(inner.view);
    else if (method->traits & SEEKS_MODE && (!inner.view->linear || inner.view->at_mode))
      kept += method->bytes(&inner);
    else
      passing = fmax(passing, method->bytes(&inner) + passes_bytes(method, &inner));
  }
  return kept + passing * (double)size_min(size_max(t->task.threads, 1), t->objective->term_count);
}

double marginal_bytes(Context *context, const Method *method, const Task *task, Holding holding) {
  Mark mark = context_mark(context);
  size_t before = context->bytes;
  Objective *o = objective_new(context, task->view, holding);
  double bytes = 0;
  if (o) {
    Terms terms = terms_for(o, method, task, runs_forward(method, task, holding));
    bytes = (double)(context->bytes - before) + objective_bytes(o) + deliver_marginal_bytes(o);
    bytes += likelihood_bytes(context, &terms);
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
  (void)value;
  for (size_t j = o->parameters; j < o->size; j++)
    if (o->search->x[j] > log(SUSPECT_FACTOR))
      return false;
  if (!o->scoring->length || !isfinite(objective_value(o, o->search->x)))
    return true;
  double square = 0;
  for (const Term *term = o->terms; term < o->terms + o->term_count; term++) {
    const View *view = &term->conditional->view;
    for (size_t k = 0, count = view_value_count(view); k < count; k++)
      square += pow(view->innovations[k].residual, 2) / view->innovations[k].variance;
  }
  return !cost_too_high(m->view, square / 2);
}

/* The method fails with its own words where it cannot run from the first guess. */
static void explain_term(void *self, size_t term, Context *context) {
  const Objective *o = self;
  Likelihood *likelihood = o->terms[term].likelihood;
  const View *view = &o->terms[term].conditional->view;
  objective_hold(o, term, o->first_guess);
  if (isfinite(likelihood->evaluate(likelihood, true)))
    return;
  Evaluator *evaluator = likelihood->holds ? evaluator_new(context, view, 1) : NULL;
  if (evaluator)
    explain_failed_run(context, evaluator);
  context_fail(context, STATUS_FAILED, "the likelihood of the first guess is not finite");
  experiment_blame(context, view->problem);
}

static void explain_failure(Objective *o) {
  if (o->branches)
    branches_build(o->branches, explain_term, o);
  else
    explain_term(o, 0, o->context);
  context_fail(o->context, STATUS_FAILED, "the likelihood of the first guess is not finite");
}

static bool within_bounds(const Objective *o) {
  for (size_t i = 0; i < o->term_count; i++) {
    Likelihood *likelihood = o->terms[i].likelihood;
    objective_hold(o, i, o->search->x);
    if (likelihood->holds && !likelihood->holds(likelihood))
      return false;
  }
  return true;
}

static StartPlan plan_for(const Method *method, const Task *task, const Marginal *m) {
  const Objective *o = m->objective;
  double operations = 0;
  for (size_t i = 0; i < o->term_count; i++)
    operations += filter_operations(o->terms[i].conditional->whole) * (double)o->size;
  StartPlan plan = {
      .kinds = {START_BACKGROUND},
      .kind_count = 1,
      .scattered =
          o->parameters ? (size_t)fmin(SCATTERED_OPERATIONS / operations, MOST_SCATTERED) : 0,
      .attempt_iterations = ATTEMPT_ITERATIONS,
      .max_iterations = (size_t)method_number(method, task, "max_iterations", MAX_ITERATIONS),
      .tolerance = method_number(method, task, "tolerance", TOLERANCE),
      .iterations = &m->iterations};
  if (o->parameters)
    start_plan_follow(&plan, m->wish);
  return plan;
}

/* NULL with no error if the runs of a forward likelihood leave the bounds of the states. */
static Fitted *search(Objective *o, const Method *method, const Task *task, size_t *iterations) {
  Context *context = o->context;
  Marginal m = {.objective = o,
                .view = task->view,
                .wish = method_start_wish(method, task),
                .iterations = *iterations,
                .psi = context_doubles(context, o->size, 1)};
  StartPlan plan = plan_for(method, task, &m);
  LocalSearch local = {&m, begin, minimize, cost, fits, NULL, NULL};
  StartOutcome start = search_from_starts(context, &plan, &local, false);
  *iterations = m.iterations;
  bool may_decline = o->terms->likelihood->holds && view_any(task->view, view_bounds_states);
  if (context->status || (may_decline && (!start.found || !within_bounds(o))))
    return NULL;
  if (!start.found)
    explain_failure(o);
  if (o->parameters)
    report_starts(context, &plan, &start);
  if (start.ending.converged && !context->status)
    objective_warn_of_vanishing(o);
  if (start.kind == START_SCATTERED)
    report_text(context, "diagnostics/first_guess", start_name(start.kind));
  Ending ending = start.ending;
  ending.reason = explain_ending(context, task->view, ending);
  if (!ending.converged && o->size > o->parameters && strcmp(ending.reason, "max_iterations") != 0)
    ending.reason = "noise_levels";
  return context->status ? NULL : fitted_objective(o, ending, m.iterations);
}

Fitted *marginal_search(Context *context, Branches *branches, const Method *method,
                        const Task *task, Holding holding) {
  size_t iterations = 0;
  for (bool forward = runs_forward(method, task, holding);; forward = false) {
    Mark mark = context_mark(context);
    Objective *o = open_objective(context, branches, method, task, holding, forward);
    Fitted *fitted = o ? search(o, method, task, &iterations) : NULL;
    if (fitted || context->status)
      return fitted;
    context_release(context, mark);
    if (branches)
      branches_empty(branches);
  }
}
