/* The first guess decides which minimum is found. `auto` starts from an extended Kalman smoother
 * where it can. If the minimum reached does not fit the data, or the problem is tiny, it also grows
 * the window from its start and runs from the background, and goes on from the best. A tiny
 * problem that still does not fit also starts from scattered parameters. */
#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "diagnose/innovations.h"
#include "methods/variational/workspace.h"

/* Gauss-Newton iterations, each worth many of L-BFGS. */
enum { ATTEMPT_ITERATIONS = 50, STAGE_ITERATIONS = 20, GROWTH_BUDGET = 40, LBFGS_FACTOR = 20 };
/* Scattered starts together pass over at most this many nodes. */
enum { MOST_STARTS = 16, SCATTERED_NODES = 3000 };

#define VALLEY_RELEASE 1e-4

static size_t iterations_for(const Workspace *w, size_t count) {
  return w->plan.solver == SOLVER_LBFGS ? LBFGS_FACTOR * count : count;
}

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
    else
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
    double before = k ? w->direct->filter->innovation_cost : 0;
    if (k)
      vector_copy(size, z - size, w->extended->mean);
    if (extended_step(w->context, w->extended, node))
      return NAN;
    vector_copy(size, w->extended->mean, z);
    return w->direct->filter->innovation_cost - before;
  }
  if (k)
    advance(w->evaluator, node - 1, 1, z - size, z);
  else
    vector_copy(size, view->prior.mean, z);
  view_clamp(view, 1, z);
  misfit(w->evaluator, node, 1, z, w->trial.misfits);
  /* Without a filter the forecast's own error is unknown, so a misfit counts for less. */
  return vector_finite(size, z) ? misfit_cost(w->evaluator, node, w->trial.misfits) / 10 : NAN;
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
    excess = fmax(0, excess + surprise / usual - 1.5 * (double)count);
    if (good > known + least && (excess > 8 + 2 * sqrt((double)count) || k >= 2 * known))
      return good;
    if (excess == 0 || good <= known + least)
      good = k + 1;
  }
  return total;
}

static bool from_growing_window(Workspace *w) {
  size_t total = node_count(&w->view), spent = 0;
  SearchBudget budget = {.iterations = iterations_for(w, STAGE_ITERATIONS), .tolerance = 1e-4};
  double usual = 0.5;
  bool finite = true;
  for (size_t known = 0; finite && known < total; spent += known) {
    /* Once the stages have cost as much as some dozens of whole solves, they grow geometrically. */
    known = extend(w, known, spent > GROWTH_BUDGET * total ? known / 8 : 0, total, usual);
    if (!known)
      break;
    w->view.last_node = w->view.first_node + known - 1;
    finite = w->plan.moves_states ? iterate_measure(w->evaluator, &w->current)
                                  : iterate_run(w->evaluator, &w->current, NULL, 0, NULL);
    if (finite && known == total)
      return true;
    if (finite)
      minimize(w, &budget);
    usual = fmax(0.5, cost_total(&w->current.cost) / (double)view_value_count(&w->view));
    w->view.last_node = w->view.first_node + total - 1;
  }
  return false;
}

/* Model error can stand in for wrong parameters, and so make minima far from the right ones. */
static bool from_perfect_model(Workspace *w) {
  double factor = w->view.model_error.factor;
  w->view.model_error.factor = 0;
  bool finite = from_background(w);
  if (finite)
    minimize(w, &(SearchBudget){iterations_for(w, ATTEMPT_ITERATIONS), 1e-4, .runs_only = true});
  w->view.model_error.factor = factor;
  return finite && iterate_run(w->evaluator, &w->current, NULL, 0, NULL);
}

/* Parameters drawn from their priors, or scattered by a factor of about 3 if they have none. */
static bool from_scattered(Workspace *w) {
  const View *view = &w->view;
  size_t states = view->model->size;
  Random random = random_seeded(w->scatterings++, RANDOM_METHOD);
  vector_zero(states, w->vector);
  random_normals(&random, view->estimated_count, w->vector + states);
  for (size_t i = states; i < view->size; i++) {
    double mean = view->prior.mean[i], draw = w->vector[i];
    bool scaled = i >= view->size - view->prior.free_count && mean != 0;
    w->vector[i] = scaled ? mean * exp(draw) : mean + draw * view->prior.covariance->std[i];
  }
  view_clamp(view, 1, w->vector);
  vector_zero(states, w->vector);
  vector_add(view->estimated_count, -1, view->prior.mean + states, w->vector + states);
  vector_zero(control_count(view), w->current.controls);
  prior_whiten(w->evaluator, w->vector, w->current.controls);
  return iterate_run(w->evaluator, &w->current, NULL, 0, NULL);
}

typedef struct {
  const char *name;
  bool (*start)(Workspace *w);
} Start;

static const Start smoother_start = {"filter", from_smoother};
static const Start growing_start = {"growing_window", from_growing_window};
static const Start background_start = {"background", from_background};
static const Start perfect_start = {"perfect_model", from_perfect_model};
static const Start scattered_start = {"scattered", from_scattered};
static const Start given_start = {"given", from_given};

/* Writes the starts to try, in order, and returns how many. */
static size_t list_starts(const Workspace *w, Start starts[MOST_STARTS]) {
  bool filters = w->direct && w->plan.moves_states;
  FirstGuess guess = w->plan.first_guess;
  if (guess == GUESS_GIVEN || guess == GUESS_BACKGROUND) {
    starts[0] = guess == GUESS_GIVEN ? given_start : background_start;
    return 1;
  }
  if (guess == GUESS_FILTER || w->view.linear) {
    starts[0] = filters ? smoother_start : w->view.linear ? background_start : growing_start;
    return 1;
  }
  size_t count = 0;
  starts[count++] = filters ? smoother_start : background_start;
  if (w->direct && w->view.estimated_count && noise_rank(&w->view))
    starts[count++] = perfect_start;
  starts[count++] = growing_start;
  if (filters)
    starts[count++] = background_start;
  if (w->plan.tries_every_start && w->plan.solver == SOLVER_DIRECT && w->view.estimated_count)
    for (size_t n = SCATTERED_NODES / node_count(&w->view); n > 0 && count < MOST_STARTS; n--)
      starts[count++] = scattered_start;
  return count;
}

/* A cost by which attempts compare: defects that remain may hide any amount of it. */
static double comparable_cost(const Workspace *w, Ending ending) {
  double defects = ending.converged ? 0 : workspace_infeasibility(w, &w->current);
  double cost = cost_total(&w->current.cost);
  return cost + defects * (sqrt(2 * cost) + 10) + defects * defects;
}

/* A step holds a parameter with no prior back by a slight precision, under which a very long valley
 * looks level. The direct solver's is so slight that only a poor fit is in doubt. */
static Ending follow_valleys(Workspace *w, Ending ending) {
  double cost = cost_total(&w->current.cost);
  if (!w->view.prior.free_count || w->plan.solver == SOLVER_LBFGS || w->svd ||
      w->iterations >= w->plan.max_iterations ||
      (w->plan.solver == SOLVER_DIRECT && !cost_too_high(&w->view, cost)))
    return ending;
  double held = w->solver->free_precision;
  w->solver->free_precision *= VALLEY_RELEASE;
  Ending further = minimize(
      w, &(SearchBudget){size_min(ATTEMPT_ITERATIONS, w->plan.max_iterations - w->iterations),
                         w->plan.tolerance, .logged = true});
  w->solver->free_precision = held;
  w->sweep_is_final = false;
  bool moved = fabs(comparable_cost(w, further) - cost) > 1e-6 * cost;
  return moved ? further : ending;
}

Ending search_for_minimum(Workspace *w) {
  Start starts[MOST_STARTS];
  size_t count = list_starts(w, starts), limit = w->plan.max_iterations, tried = 0;
  Ending ending = {.reason = "stopped"};
  double lowest = INFINITY;
  bool current_is_best = false, logged = true;
  for (size_t i = 0; i < count && w->iterations < limit; i++) {
    bool scattered = starts[i].start == from_scattered;
    /* Errors that are yet to be estimated cannot tell a poor fit. */
    if (scattered && tried && !cost_too_high(&w->view, lowest) && !view_estimates_noise(&w->view))
      break;
    if (current_is_best)
      iterate_swap(&w->current, &w->best);
    current_is_best = false;
    if (!starts[i].start(w))
      continue;
    bool classical = i > 0 && starts[i].start == from_background;
    SearchBudget budget = {.iterations = count == 1 ? limit : iterations_for(w, ATTEMPT_ITERATIONS),
                           .tolerance = w->plan.tolerance,
                           .logged = tried++ == 0,
                           .runs_only = (classical || scattered) && !w->view.lower};
    if (budget.logged)
      budget.iterations = size_min(budget.iterations, limit);
    Ending reached = minimize(w, &budget);
    /* Of two equal minima, as when two rates can swap, the user means the one by the background. */
    double cost = comparable_cost(w, reached),
           margin = classical && reached.converged ? 1e-6 : -1e-6;
    if (scattered) /* far from what the user meant, so it must be clearly better */
      margin = cost_too_high(&w->view, lowest) ? -0.02 : -0.3;
    if (context_poll(w->context) || !(budget.logged || cost < lowest * (1 + margin)))
      continue;
    logged = budget.logged || (logged && cost > lowest * (1 - 1e-6) && ending.converged);
    lowest = cost;
    ending = reached;
    current_is_best = true;
    w->start = starts[i].name;
    if ((workspace_over_solve_budget(w) || (reached.converged && !w->plan.tries_every_start)) &&
        !cost_too_high(&w->view, cost))
      break;
  }
  if (context_poll(w->context))
    return ending;
  if (!tried) {
    if (w->plan.first_guess == GUESS_GIVEN)
      context_fail(
          w->context, STATUS_FAILED,
          "/method/first_guess: a step of the model or an observation is not finite there");
    explain_failed_run(w->context, w->evaluator);
    return ending;
  }
  if (!current_is_best) {
    iterate_swap(&w->current, &w->best);
    w->sweep_is_final = false;
  }
  if (count > 1 && w->iterations < limit && (!logged || !ending.converged))
    ending = minimize(w, &(SearchBudget){limit - w->iterations, w->plan.tolerance, .logged = true});
  return ending.converged ? follow_valleys(w, ending) : ending;
}
