/* Gauss-Newton stalls on a kink of min, max or abs, where the slope of either side leads across it.
 * A bundle method goes on from there. It models the cost as the Gauss-Newton quadratic plus the
 * highest of several planes, each from the gradient at a trial that failed. That model's minimum
 * runs along the kinks, and where it promises nothing the point is a minimum. */
#include <math.h>

#include "base/vector.h"
#include "methods/variational/workspace.h"

enum { PLANES = 16, MOST_TRIALS = 300, MOST_EXCHANGES = 5000, MOST_CONTROLS = 10000 };
/* A promise below this share of the cost is nothing. */
#define SETTLED_GAIN 2e-7
#define LEAST_LENGTH 1e-6

typedef struct {
  Workspace *w;
  Tangent tangent;
  size_t size, count;
  double *steps;               /* for each plane of slope g, -H⁻¹g */
  double *step, *gradient;     /* the model's minimum; the last gradient */
  double gram[PLANES][PLANES]; /* gᵢ H⁻¹ gⱼ */
  double gaps[PLANES];         /* how far each plane lies under the cost at the current iterate */
  double weights[PLANES];      /* of the steps in `step` */
  double slopes[PLANES];       /* gram × weights */
} Bundle;

static bool applies(const View *view, const Plan *plan) {
  return plan->solver == SOLVER_DIRECT && plan->globalization != GLOBAL_NONE && !view->linear &&
         control_count(view) <= MOST_CONTROLS;
}

double kinks_bytes(const View *view, const Plan *plan) {
  return applies(view, plan)
             ? 8.0 * (PLANES + 2) * (double)control_count(view) + tangent_bytes(view)
             : 0;
}

static void find_gradient(Bundle *b) {
  workspace_linearize(b->w, 0, 1);
  vector_fill(b->w->view.prior.covariance->rank, 1, b->w->prior_precision);
  adjoint_run(&b->tangent, b->w->linear.residuals, 1, b->gradient);
}

/* -H⁻¹ gradient, with what lies on a bound held there. */
static void solve_for(Bundle *b, double *step) {
  Workspace *w = b->w;
  workspace_linearize(w, 0, w->solver->free_precision);
  LinearProblem linear = w->linear;
  if (w->bounds)
    bounds_hold(w, &linear);
  vector_zero(view_value_count(&w->view), w->trial.misfits);
  linear.defects = NULL;
  linear.residuals = w->trial.misfits;
  linear.prior_gradient = b->gradient;
  linear.noise_gradient = b->gradient + w->view.prior.covariance->rank;
  w->solver->solve(w->solver, &linear,
                   &(Step){.controls = step, .states = w->step.states, .change = w->step.change});
}

static void move_plane(Bundle *b, size_t from, size_t to) {
  vector_copy(b->size, b->steps + from * b->size, b->steps + to * b->size);
  for (size_t j = 0; j < PLANES; j++)
    b->gram[to][j] = b->gram[from][j];
  for (size_t j = 0; j < PLANES; j++)
    b->gram[j][to] = b->gram[j][from];
  b->gaps[to] = b->gaps[from];
  b->weights[to] = b->weights[from];
  b->slopes[to] = b->slopes[from];
}

/* Drops the idle planes. If there are none, their weighted mean stands for them all. */
static void make_room(Bundle *b) {
  for (size_t i = b->count; i-- > 0;)
    if (b->weights[i] == 0 && i != --b->count)
      move_plane(b, b->count, i);
  if (b->count < PLANES)
    return;
  b->gaps[0] = vector_dot(PLANES, b->weights, b->gaps);
  b->gram[0][0] = b->slopes[0] = vector_dot(PLANES, b->weights, b->slopes);
  vector_copy(b->size, b->step, b->steps);
  b->weights[0] = 1;
  b->count = 1;
}

/* Adds the plane from the gradient at `length` along the step, where the cost was higher by `rise`.
 * The quadratic's own part is taken out of both. */
static void add_plane(Bundle *b, double length, double rise) {
  if (b->count == PLANES)
    make_room(b);
  size_t n = b->count++;
  double *step = b->steps + n * b->size, curvature = vector_dot(n, b->weights, b->slopes);
  double along = vector_dot(b->size, b->gradient, b->step);
  solve_for(b, step);
  b->gram[n][n] =
      length * (length * curvature - 2 * along) - vector_dot(b->size, b->gradient, step);
  vector_add(b->size, length, b->step, step);
  for (size_t j = 0; j < n; j++)
    b->gram[n][j] = b->gram[j][n] =
        length * b->slopes[j] - vector_dot(b->size, b->gradient, b->steps + j * b->size);
  b->gaps[n] = fabs(length * (along - length * curvature / 2) - rise);
  b->weights[n] = n == 0;
  b->slopes[n] = vector_dot(n + 1, b->weights, b->gram[n]);
}

/* Minimises the model through its dual, by exchanging weight between pairs of planes. Returns the
 * gain that it promises. */
static double weigh_planes(Bundle *b, double precision) {
  for (int round = 0; round < MOST_EXCHANGES; round++) {
    size_t to = 0, from = 0;
    double lowest = INFINITY, highest = -INFINITY;
    for (size_t i = 0; i < b->count; i++) {
      double price = b->slopes[i] + b->gaps[i];
      if (price < lowest)
        lowest = price, to = i;
      if (price > highest && b->weights[i] > 0)
        highest = price, from = i;
    }
    if (!(highest - lowest > precision))
      break;
    double curvature = b->gram[to][to] + b->gram[from][from] - 2 * b->gram[to][from];
    double moved = fmin(b->weights[from], (highest - lowest) / fmax(curvature, 1e-300));
    b->weights[from] -= moved;
    b->weights[to] += moved;
    for (size_t i = 0; i < b->count; i++)
      b->slopes[i] += moved * (b->gram[i][to] - b->gram[i][from]);
  }
  vector_zero(b->size, b->step);
  for (size_t i = 0; i < b->count; i++)
    vector_add(b->size, b->weights[i], b->steps + i * b->size, b->step);
  return vector_dot(b->count, b->weights, b->slopes) / 2 +
         vector_dot(b->count, b->weights, b->gaps);
}

static void start_afresh(Bundle *b) {
  b->count = 0;
  find_gradient(b);
  add_plane(b, 0, 0);
}

/* The rise of the cost at a step length; not finite if that is no run within the bounds. */
static double try_length(const Bundle *b, double length) {
  Workspace *w = b->w;
  bool runs = iterate_run(w->evaluator, &w->trial, w->current.controls, length, b->step) &&
              workspace_infeasibility(w, &w->trial) <= FEASIBLE;
  return runs ? cost_total(&w->trial.cost) - cost_total(&w->current.cost) : INFINITY;
}

/* Returns the least gain that any model left to be had. */
static double descend(Bundle *b, double enough) {
  Workspace *w = b->w;
  double length = 1, previous = INFINITY, left = INFINITY;
  start_afresh(b);
  for (int trials = 0; trials < MOST_TRIALS && !context_poll(w->context); trials++) {
    double promise = weigh_planes(b, enough / 100);
    left = promise >= 0 ? fmin(left, promise) : left;
    /* A plane from afar may say nothing of the kink that is in the way. */
    length = promise > 0.99 * previous ? length / 4 : length;
    if (!(promise > enough) || length < LEAST_LENGTH)
      break;
    previous = promise;
    double rise = try_length(b, length);
    if (!isfinite(rise))
      continue;
    iterate_swap(&w->current, &w->trial);
    if (-rise > 0.1 * length * promise) {
      left = left + rise > enough ? left + rise : INFINITY;
      previous = INFINITY;
      length = fmin(1, 4 * length);
      start_afresh(b);
    } else {
      find_gradient(b);
      iterate_swap(&w->current, &w->trial);
      add_plane(b, length, rise);
    }
  }
  return left;
}

/* On a chaotic window the run from the controls is another trajectory. */
static bool becomes_a_run(Workspace *w, double enough) {
  iterate_copy(&w->view, &w->current, &w->trial);
  if (workspace_infeasibility(w, &w->current) > FEASIBLE ||
      !iterate_run(w->evaluator, &w->trial, NULL, 0, NULL) ||
      workspace_infeasibility(w, &w->trial) > FEASIBLE ||
      fabs(cost_total(&w->trial.cost) - cost_total(&w->current.cost)) > enough)
    return false;
  iterate_swap(&w->current, &w->trial);
  return true;
}

Ending settle_on_kinks(Workspace *w, const SearchBudget *budget, Ending stall) {
  Context *context = w->context;
  double enough =
      negligible_gain(cost_merit(&w->current.cost).cost, fmax(budget->tolerance, SETTLED_GAIN));
  if (!applies(&w->view, &w->plan) || !becomes_a_run(w, enough) ||
      (budget->logged && w->iterations >= w->plan.max_iterations))
    return stall;
  Mark mark = context_mark(context);
  size_t size = control_count(&w->view);
  Bundle bundle = {.w = w,
                   .tangent = tangent_new(context, &w->view),
                   .size = size,
                   .steps = context_doubles(context, size, PLANES),
                   .step = context_doubles(context, size, 1),
                   .gradient = context_doubles(context, size, 1)};
  bundle.tangent.linear = &w->linear;
  double left = context->status ? INFINITY : descend(&bundle, enough);
  context_release(context, mark);
  left = fmin(left, stall.distance * stall.distance / 2);
  double cost = cost_total(&w->current.cost);
  if (budget->logged)
    context_progress(
        context,
        &(Progress){.iteration = ++w->iterations, .cost = cost, .gradient_norm = sqrt(2 * left)});
  return left <= enough ? (Ending){.converged = true, .reason = "kink"}
                        : end_at_kink(cost_merit(&w->current.cost).cost, left);
}
