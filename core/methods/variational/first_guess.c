/* The first guesses of 4D-Var in full memory, for methods/starts.h. `auto` starts from an extended
 * Kalman smoother where it can. */
#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "methods/variational/workspace.h"
#include "posterior/consistency.h"

/* A search that only leads to a first guess takes so many Gauss-Newton iterations, to this
 * tolerance. */
enum { GUESS_ITERATIONS = 50, STAGE_ITERATIONS = 20 };
#define GUESS_TOLERANCE 1e-4
/* Once the stages of a growing window have cost this many whole solves, each adds an eighth. */
enum { GROWTH_BUDGET = 40, GROWTH_DIVISOR = 8 };
/* Page's cumulative sum, of each value's cost over the usual one: it takes off halfway between the
 * usual cost and twice that, and gives the alarm some standard deviations up. */
#define CUSUM_SLACK 1.5
#define CUSUM_ALARM 8.0
/* Without a filter the forecast's own error is unknown, so a misfit counts for this much less. */
#define UNFILTERED_DISCOUNT 10
/* The part of its precision that a parameter with no prior keeps while it follows a valley. */
#define VALLEY_RELEASE 1e-4
/* A defect may hide a cost in proportion to its length; this is the least such slope. */
#define DEFECT_PRICE 10

/* A guess that fails is no fault of the job while another may work. */
static bool survived(Workspace *w) {
  bool failed = w->context->status != STATUS_OK;
  if (w->context->status == STATUS_FAILED)
    context_recover(w->context);
  return !failed;
}

static bool from_background(Workspace *w) {
  vector_zero(control_count(&w->view), w->current.controls);
  return iterate_run(w->evaluator, &w->current, NULL, 0, NULL);
}

static bool from_smoother(Workspace *w) {
  const View *view = &w->view;
  Smoother *smoother = w->direct->smoother;
  size_t size = view->size;
  for (size_t k = 0; k < node_count(view); k++) {
    if (extended_step(w->context, w->extended, view->first_node + k))
      return survived(w);
    vector_copy(size, w->extended->forecast, w->current.states + k * size);
  }
  smoother_begin(smoother, false);
  for (size_t k = node_count(view); k-- > 0;) {
    if (context_poll(w->context))
      return false;
    smoother_shift(smoother, w->vector);
    vector_add(size, 1, w->vector, w->current.states + k * size);
    smoother_back(smoother, w->current.controls + control_offset(view, k));
  }
  return iterate_measure(w->evaluator, &w->current);
}

/* A node between steps takes the model's own path. */
static bool from_given(Workspace *w) {
  const View *view = &w->view;
  size_t size = view->size, states = view->model->size;
  for (size_t k = 0; k < node_count(view); k++) {
    Node at = view_node(view, view->first_node + k);
    double *z = w->current.states + k * size;
    vector_copy(size, view->prior.mean, z);
    if (at.on_step)
      vector_copy(states, w->plan.given_guess + at.step * states, z);
    else if (k)
      advance(w->evaluator, view->first_node + k - 1, 1, z - size, z);
    view_clamp(view, 1, z);
  }
  return iterate_follow(w->evaluator, &w->current, true, w->vector);
}

/* Continues the estimate by one node, with the filter if the last solve left it at the node before.
 * Returns how surprising the node's observations were, as a cost. */
static double continue_to(Workspace *w, size_t k, bool filters) {
  const View *view = &w->view;
  size_t size = view->size, node = view->first_node + k;
  double *z = w->current.states + k * size;
  vector_zero(control_width(view, k), w->current.controls + control_offset(view, k));
  if (filters) {
    double before = k ? filter_squares(w->direct->filter) : 0;
    if (k)
      vector_copy(size, z - size, w->extended->mean);
    if (extended_step(w->context, w->extended, node))
      return NAN;
    vector_copy(size, w->extended->mean, z);
    return filter_squares(w->direct->filter) - before;
  }
  if (k)
    advance(w->evaluator, node - 1, 1, z - size, z);
  else
    vector_copy(size, view->prior.mean, z);
  view_clamp(view, 1, z);
  misfit(w->evaluator, node, 1, z, w->trial.misfits);
  Cost cost = {0};
  misfit_add_cost(w->evaluator, node, w->trial.misfits, &cost);
  return vector_finite(size, z) ? cost_squares(&cost) / UNFILTERED_DISCOUNT : NAN;
}

/* Continues while the forecast follows the data, up to twice the length. A cumulative sum of
 * surprise beyond twice the `usual` cost of a value finds where it began to lose them. At least one
 * observation time and `least` nodes are added. Returns the new number of nodes, or 0. */
static size_t extend(Workspace *w, size_t known, size_t least, size_t total, double usual) {
  double excess = 0;
  size_t good = 0;
  for (size_t k = known; k < total; k++) {
    size_t count = observations_at(w->evaluator, w->view.first_node + k).count;
    double surprise = continue_to(w, k, w->plan.solver == SOLVER_DIRECT);
    if (!survived(w) || !isfinite(surprise) || context_poll(w->context))
      return good;
    if (!count)
      continue;
    excess = fmax(0, excess + surprise / usual - CUSUM_SLACK * (double)count);
    if (good > known + least && (excess > CUSUM_ALARM + 2 * sqrt((double)count) || k >= 2 * known))
      return good;
    if (excess == 0 || good <= known + least)
      good = k + 1;
  }
  return total;
}

static bool from_growing_window(Workspace *w) {
  size_t total = node_count(&w->view), spent = 0;
  SearchBudget budget = {.iterations = plan_iterations(&w->plan, STAGE_ITERATIONS),
                         .tolerance = GUESS_TOLERANCE};
  double usual = 0.5;
  bool finite = true;
  for (size_t known = 0; finite && known < total; spent += known) {
    known =
        extend(w, known, spent > GROWTH_BUDGET * total ? known / GROWTH_DIVISOR : 0, total, usual);
    if (!known)
      break;
    w->view.last_node = w->view.first_node + known - 1;
    finite = iterate_renew(w);
    if (finite && known == total)
      return true;
    if (finite)
      minimize(w, &budget);
    usual = fmax(0.5, cost_squares(&w->current.cost) / (double)view_value_count(&w->view));
    w->view.last_node = w->view.first_node + total - 1;
  }
  return false;
}

static bool from_perfect_model(Workspace *w) {
  double factor = w->view.model_error.factor;
  w->view.model_error.factor = 0;
  bool finite = from_background(w);
  if (finite)
    minimize(w, &(SearchBudget){plan_iterations(&w->plan, GUESS_ITERATIONS), GUESS_TOLERANCE,
                                .runs_only = true});
  w->view.model_error.factor = factor;
  return finite && iterate_run(w->evaluator, &w->current, NULL, 0, NULL);
}

static bool from_relaxed_background(Workspace *w) {
  return from_background(w) && from_relaxed_errors(w);
}

static bool from_scattered(Workspace *w, size_t draw) {
  const View *view = &w->view;
  vector_copy(view->size, view->prior.mean, w->vector);
  scatter_parameters(view, w->plan.starts, draw, view->estimated_count,
                     w->vector + view->model->size);
  vector_add(view->size, -1, view->prior.mean, w->vector);
  vector_zero(control_count(view), w->current.controls);
  prior_whiten(w->evaluator, w->vector, w->current.controls);
  return iterate_run(w->evaluator, &w->current, NULL, 0, NULL);
}

static bool begin(void *self, StartKind kind, size_t draw) {
  static bool (*const stated[])(Workspace *) = {[START_BACKGROUND] = from_background,
                                                [START_FILTER] = from_smoother,
                                                [START_PERFECT_MODEL] = from_perfect_model,
                                                [START_GROWING_WINDOW] = from_growing_window,
                                                [START_RELAXED_ERRORS] = from_relaxed_background,
                                                [START_GIVEN] = from_given};
  const Workspace *w = self;
  if (kind == START_SCATTERED)
    return from_scattered(self, draw);
  /* With `starts`, no other guess of the stated parameters follows the filter's. */
  return stated[kind](self) ||
         (kind == START_FILTER && w->plan.starts.count && from_background(self));
}

static void list_starts(const Workspace *w, StartPlan *plan) {
  bool filters = w->direct && w->plan.moves_states;
  FirstGuess guess = w->plan.first_guess;
  StartKind *next = plan->kinds;
  *next++ = guess == GUESS_GIVEN                       ? START_GIVEN
            : guess == GUESS_BACKGROUND                ? START_BACKGROUND
            : filters                                  ? START_FILTER
            : guess == GUESS_FILTER && !w->view.linear ? START_GROWING_WINDOW
                                                       : START_BACKGROUND;
  if (guess == GUESS_AUTO && !w->view.linear) {
    if (w->direct && w->view.estimated_count && noise_rank(&w->view))
      *next++ = START_PERFECT_MODEL;
    *next++ = START_RELAXED_ERRORS;
    *next++ = START_GROWING_WINDOW;
    if (filters)
      *next++ = START_BACKGROUND;
  }
  plan->kind_count = (size_t)(next - plan->kinds);
  plan->scattered = w->plan.solver == SOLVER_DIRECT ? plan->scattered : 0;
  if (w->view.estimated_count || w->plan.starts.count == 1)
    start_plan_follow(plan, w->plan.starts);
}

/* A cost by which attempts compare: defects that remain may hide any amount of it. */
static double comparable_cost(void *self, Ending ending) {
  const Workspace *w = self;
  double defects = ending.converged ? 0 : workspace_infeasibility(w, &w->current);
  Merit merit = cost_merit(&w->current.cost);
  return merit_value(merit, 0) + defects * (sqrt(2 * merit.cost) + DEFECT_PRICE) +
         defects * defects;
}

/* A step holds a parameter with no prior back by a slight precision, under which a very long valley
 * looks level. The direct solver's is so slight that only a poor fit is in doubt. */
static Ending follow_valleys(Workspace *w, Ending ending) {
  double cost = cost_total(&w->current.cost);
  if (!w->view.prior.free_count || w->plan.solver == SOLVER_LBFGS || w->svd ||
      w->iterations >= w->plan.max_iterations ||
      (w->plan.solver == SOLVER_DIRECT && !cost_too_high(&w->view, cost_squares(&w->current.cost))))
    return ending;
  double held = w->solver->free_precision;
  w->solver->free_precision *= VALLEY_RELEASE;
  Ending further = minimize(
      w, &(SearchBudget){size_min(GUESS_ITERATIONS, w->plan.max_iterations - w->iterations),
                         w->plan.tolerance, .logged = true});
  w->solver->free_precision = held;
  w->sweep_is_final = false;
  bool moved = fabs(comparable_cost(w, further) - cost) > 1e-6 * cost_merit(&w->current.cost).cost;
  return moved ? further : ending;
}

static Ending minimize_from_start(void *self, const SearchBudget *budget) {
  Workspace *w = self;
  SearchBudget within_bounds = *budget;
  within_bounds.runs_only = budget->runs_only && !w->view.lower;
  return minimize(w, &within_bounds);
}

static bool fits(void *self, double cost) {
  const Workspace *w = self;
  bool finds_errors = w->view.conditional || w->view.timeline != w->view.problem->timeline;
  return !cost_too_high(&w->view, cost - w->current.cost.excess) &&
         !(finds_errors && w->view.estimated_count && !noise_rank(&w->view) &&
           misfits_show_poor_fit(w->context, &w->view, w->current.misfits));
}

static void exchange(void *self) {
  Workspace *w = self;
  iterate_swap(&w->current, &w->best);
  w->sweep_is_final = false;
}

static void *clone(void *self, Context *context) {
  const Workspace *w = self;
  return workspace_new(context, &w->view, &w->plan);
}

Ending search_for_minimum(Workspace *w) {
  StartPlan plan = plan_starts(&w->plan, &w->view, &w->iterations);
  list_starts(w, &plan);
  /* Bounds and iterative solvers remember earlier searches, whose order must then be fixed. */
  bool forgets = !w->bounds && w->plan.solver == SOLVER_DIRECT;
  LocalSearch local = {w,    begin,    minimize_from_start,   comparable_cost,
                       fits, exchange, forgets ? clone : NULL};
  StartOutcome start = search_from_starts(w->context, &plan, &local, w->view.estimated_count);
  w->start = start.kind;
  context_free(w->context, start.costs);
  if (!start.found && !w->context->status) {
    if (w->plan.first_guess == GUESS_GIVEN)
      context_fail(
          w->context, STATUS_FAILED,
          "/method/first_guess: a step of the model or an observation is not finite there");
    explain_failed_run(w->context, w->evaluator);
  }
  return start.ending.converged ? follow_valleys(w, start.ending) : start.ending;
}
