/* Single shooting (Anitescu, Zeng and Constantinescu, 2014): finds the λ(0) for which the
 * recursion ends with μ = 0, by forward sweeps alone.
 *
 * Along the recursion the cost changes by μ(N) · dz(N). Over a short window dz(N) is near W dλ(0),
 * with W = B + ΣQ, so μ(N) stands in for the gradient in the inner product of W. */
#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "methods/shooting/ending.h"
#include "optimize/broyden.h"
#include "optimize/lbfgs.h"

enum { SOLVER, STORED_VECTORS, MAX_ITERATIONS, TOLERANCE };
enum { LBFGS, BROYDEN };
enum { SAMPLES = 8, STAGE_ITERATIONS = 200, MOST_SETBACKS = 8 };
/* L-BFGS gives way when its line searches take this many sweeps, on a running average. */
static const double MOST_SWEEPS_A_STEP = 4;

/* A sweep that costs this many times the free run has blown up. */
static const double BLOWN_UP = 1e8;
static const double MOST_RISE = 2;

static const Option options[] = {
    [SOLVER] = {.name = "solver",
                .forms = OPTION_CHOICE,
                .choices = (const char *const[]){"lbfgs", "broyden", NULL},
                .help = "minimise the cost, or find the root of the end residual"},
    [STORED_VECTORS] = {.name = "stored_vectors",
                        .forms = OPTION_INTEGER,
                        .min = 1,
                        .max = 1000,
                        .fallback = 8,
                        .help = "pairs of vectors that the solver keeps"},
    [MAX_ITERATIONS] = {.name = "max_iterations",
                        .forms = OPTION_INTEGER,
                        .min = 1,
                        .max = 1e9,
                        .fallback = 2000,
                        .help = "the most iterations"},
    [TOLERANCE] = {.name = "tolerance",
                   .forms = OPTION_NUMBER,
                   .max = 1,
                   .above_min = true,
                   .fallback = NAN,
                   .help = "on the whitened gradient, relative to the root of twice the cost"},
};

typedef struct {
  Context *context;
  const Task *task;
  const View *view;
  Recursion *r;
  Goal goal;
  double *start;    /* λ(0) */
  double *anchor;   /* the same for the longest window solved so far */
  double *diagonal; /* W - B */
  double *product, *error, *draws;
  size_t end;     /* the last node of the sweeps: short of the window's while backing off */
  double ceiling; /* on the cost */
  Cost cost;      /* of the last sweep */
  double *cheapest, least_cost; /* over the whole window */
  double gain;                  /* the whitened gradient's norm over the residual's */
  size_t iterations, limit;
  size_t evaluations; /* of this run of L-BFGS */
  double sweeps_a_step;
  double least_of_run; /* the least cost in this run of Broyden */
  bool changed_solver;
} Shooting;

/* Returns the node at which the cost passed `ceiling`, or SIZE_MAX with μ in r->costate. */
static size_t sweep(Shooting *s, const double *start, size_t end, double ceiling) {
  Recursion *r = s->r;
  vector_copy(s->view->size, start, r->costate);
  s->cost = (Cost){.background = recursion_begin(r)};
  for (size_t node = s->view->first_node;; node++) {
    s->cost.observations += recursion_observe(r, node);
    if (!(cost_total(&s->cost) <= ceiling) || !vector_finite(s->view->size, r->costate) ||
        !vector_finite(s->view->size, r->state) || context_stopped(s->context))
      return node;
    if (node == end)
      return SIZE_MAX;
    s->cost.model_error += recursion_advance(r, node);
  }
}

static double cost_at(void *self, const double *start, double *residual) {
  Shooting *s = self;
  size_t size = s->view->size;
  if (sweep(s, start, s->end, 1e100) != SIZE_MAX) {
    vector_fill(size, NAN, residual);
    return INFINITY;
  }
  vector_copy(size, s->r->costate, residual);
  double cost = cost_total(&s->cost);
  if (s->end == s->view->last_node && cost < s->least_cost) {
    s->least_cost = cost;
    vector_copy(size, start, s->cheapest);
  }
  return cost;
}

/* The residual has roots far uphill too, so Broyden's steps may raise the cost only so much. */
static void residual_at(void *self, const double *start, double *residual) {
  Shooting *s = self;
  double cost = cost_at(s, start, residual);
  s->least_of_run = fmin(s->least_of_run, cost);
  if (cost > MOST_RISE * (s->least_of_run + 1))
    vector_fill(s->view->size, NAN, residual);
}

static double inner(void *self, const double *a, const double *b) {
  Shooting *s = self;
  prior_multiply(s->r->evaluator, b, s->product);
  for (size_t i = 0; i < s->view->size; i++)
    s->product[i] += s->diagonal[i] * b[i];
  return vector_dot(s->view->size, a, s->product);
}

/* Gives each component that has no error of its own the mean variance that the others pass to it.
 * Those are marked by a `product` of zero. */
static void add_inherited_variance(Shooting *s, double nodes) {
  const View *view = s->view;
  Recursion *r = s->r;
  Random random = random_seeded(0, RANDOM_METHOD);
  for (int sample = 0; sample < SAMPLES; sample++) {
    vector_copy(view->size, view->prior.mean, r->state);
    draw_prior_error(r, &random, s->draws, s->error);
    for (size_t node = view->first_node; node < view->last_node; node++) {
      carry_error(r, node, r->state, &random, s->draws, s->error);
      advance(r->evaluator, node, 1, r->state, r->spare);
      vector_copy(view->size, r->spare, r->state);
      if (!(vector_norm(view->size, s->error) < 1e100) || context_stopped(s->context))
        break;
      for (size_t i = 0; i < view->size; i++)
        if (s->product[i] == 0)
          s->diagonal[i] += s->error[i] * s->error[i] / (SAMPLES * nodes);
    }
  }
}

/* W must see every component of the residual that matters, even where B and Q are singular. */
static void choose_metric(Shooting *s) {
  const View *view = s->view;
  const Covariance *b = view->prior.covariance;
  for (size_t node = view->first_node; node < view->last_node && !context_stopped(s->context);
       node++) {
    double scale;
    const Covariance *q = noise_at(view, node, &scale);
    for (size_t i = 0; q && i < q->size; i++)
      s->diagonal[i] += scale * scale * q->std[i] * q->std[i];
  }
  bool any_exact = false;
  for (size_t i = 0; i < view->size; i++) {
    if (!b->definite && !b->diagonal)
      s->diagonal[i] += 1e-4 * b->std[i] * b->std[i];
    s->product[i] = s->diagonal[i] + b->std[i];
    any_exact = any_exact || s->product[i] == 0;
  }
  if (any_exact)
    add_inherited_variance(s, (double)(view->last_node - view->first_node));
}

/* The norm of the whole 4D-Var gradient in whitened controls, half of whose square bounds the
 * cost's excess. It is the root mean square of μ(N) · dz(N) over random errors of the prior and
 * the model, so forward sweeps estimate it. The residual's own size can mislead by any factor. */
static double gradient_norm(Shooting *s, const double *start) {
  const View *view = s->view;
  Recursion *r = s->r;
  Random random = random_seeded(0, RANDOM_METHOD);
  double norm = 0;
  for (int sample = 0; sample < SAMPLES; sample++) {
    draw_prior_error(r, &random, s->draws, s->error);
    vector_copy(view->size, start, r->costate);
    recursion_begin(r);
    for (size_t node = view->first_node; node < view->last_node; node++) {
      if (context_stopped(s->context))
        return INFINITY;
      carry_error(r, node, r->state, &random, s->draws, s->error);
      recursion_observe(r, node);
      recursion_advance(r, node);
    }
    recursion_observe(r, view->last_node);
    norm = hypot(norm, vector_dot(view->size, r->costate, s->error));
  }
  return norm / sqrt(SAMPLES);
}

static bool converged(void *self, size_t iteration, const double *start, double residual) {
  Shooting *s = self;
  double cost = cost_total(&s->cost), norm = s->gain * residual;
  bool whole = s->end == s->view->last_node;
  if (whole && relative_residual(norm, cost) <= s->goal.wanted) {
    norm = gradient_norm(s, start);
    s->gain = residual > 0 && isfinite(norm) ? norm / residual : s->gain;
  }
  if (iteration) {
    Progress progress = {.iteration = ++s->iterations, .cost = cost, .gradient_norm = norm};
    if (!whole) {
      progress.extra[0].name = "window_steps";
      progress.extra[0].value = (double)view_node(s->view, s->end).step;
    }
    context_progress(s->context, &progress);
  }
  return relative_residual(norm, cost) <= (whole ? s->goal.wanted : 1e-5);
}

static bool lbfgs_ends(void *self, const LbfgsIterate *at) {
  Shooting *s = self;
  if (converged(s, at->iteration, at->x, at->gradient_norm))
    return true;
  s->sweeps_a_step += 0.1 * ((double)(at->evaluations - s->evaluations) - s->sweeps_a_step);
  s->evaluations = at->evaluations;
  return s->sweeps_a_step > MOST_SWEEPS_A_STEP;
}

/* Runs a solver up to node s->end. Returns whether it met the goal. */
static bool run_solver(Shooting *s, int solver, size_t most) {
  size_t size = s->view->size, pairs = (size_t)s->task->options[STORED_VECTORS].number;
  most = size_min(most, s->limit - s->iterations);
  if (solver == BROYDEN) {
    Broyden broyden = {.size = size,
                       .pairs = pairs,
                       .max_iterations = most,
                       .evaluate = residual_at,
                       .converged = converged,
                       .inner = inner,
                       .self = s};
    s->least_of_run = INFINITY;
    return broyden_solve(s->context, &broyden, s->start) == BROYDEN_CONVERGED;
  }
  Lbfgs lbfgs = {.size = size,
                 .pairs = pairs,
                 .max_iterations = most,
                 .evaluate = cost_at,
                 .converged = lbfgs_ends,
                 .inner = inner,
                 .self = s,
                 .noise = 1e-11};
  s->evaluations = 0;
  s->sweeps_a_step = 1;
  return lbfgs_minimize(s->context, &lbfgs, s->start).stop == LBFGS_CONVERGED &&
         s->sweeps_a_step <= MOST_SWEEPS_A_STEP;
}

/* Whether the start is the optimum. A root that costs more than some other sweep is a saddle or a
 * lesser minimum. */
static bool is_optimum(Shooting *s, bool met) {
  if (sweep(s, s->start, s->end, 1e100) != SIZE_MAX)
    return false;
  double cost = cost_total(&s->cost);
  return cost <= s->least_cost + 1e-7 * fmax(1, cost) &&
         (met || relative_residual(gradient_norm(s, s->start), cost) <= s->goal.enough);
}

/* Solves the window up to s->end. Each solver goes on from where the other stalls: the residual
 * need not point downhill, and its norm may have a minimum that is no root. */
static bool solve_window(Shooting *s) {
  bool whole = s->end == s->view->last_node;
  int chosen = s->task->options[SOLVER].choice;
  for (int turn = 0; turn < 2 && s->iterations < s->limit && !s->context->status; turn++) {
    if (turn && !s->changed_solver)
      report_number(s->context, "diagnostics/solver_changed_at", (double)s->iterations);
    s->changed_solver = s->changed_solver || turn;
    bool met = run_solver(s, turn ? !chosen : chosen, whole ? s->limit : STAGE_ITERATIONS);
    if (whole ? is_optimum(s, met) : met)
      return true;
  }
  return false;
}

/* Where the whole window blows up or cannot be solved, backs off to a shorter one. Its solution
 * tames the costate, so that a longer window can start from it. Returns whether it converged. */
static bool solve_by_stages(Shooting *s) {
  size_t size = s->view->size, last = s->view->last_node;
  size_t reached = s->view->first_node, stride = last - reached;
  for (int setbacks = 0; s->iterations < s->limit && !context_poll(s->context);) {
    s->end = size_min(last, reached + stride);
    vector_copy(size, s->anchor, s->start);
    size_t lost = sweep(s, s->start, s->end, s->ceiling);
    if (lost == SIZE_MAX && solve_window(s)) {
      if (s->end == last)
        return true;
      vector_copy(size, s->start, s->anchor);
      reached = s->end;
      continue;
    }
    stride = (size_max(size_min(lost, s->end), reached) - reached) / 2;
    if (!stride || (lost == SIZE_MAX && ++setbacks > MOST_SETBACKS))
      break;
  }
  return false;
}

static void hand_out(Shooting *s, const Output *output, Outcome *outcome) {
  Recursion *r = s->r;
  Delivery delivery = delivery_new(s->context, s->task, output, outcome);
  vector_copy(s->view->size, s->start, r->costate);
  recursion_begin(r);
  for (size_t node = s->view->first_node; !s->context->status; node++) {
    recursion_observe(r, node);
    if (deliver(&delivery, r, node, r->state) || node == s->end)
      break;
    recursion_advance(r, node);
  }
}

static Status run(Context *context, const Task *task, const Output *output, Outcome *outcome) {
  const View *view = task->view;
  Shooting s = {.context = context,
                .task = task,
                .view = view,
                .r = recursion_new(context, view),
                .goal = shooting_goal(view, &task->options[TOLERANCE], 1e-4),
                .start = context_doubles(context, view->size, 1),
                .anchor = context_doubles(context, view->size, 1),
                .diagonal = context_doubles(context, view->size, 1),
                .product = context_doubles(context, view->size, 1),
                .error = context_doubles(context, view->size, 1),
                .draws = context_doubles(context, draw_count(view), 1),
                .cheapest = context_doubles(context, view->size, 1),
                .least_cost = INFINITY,
                .gain = 1,
                .limit = (size_t)task->options[MAX_ITERATIONS].number};
  if (context->status)
    return context->status;
  s.ceiling = fmin(1e100, BLOWN_UP * (1 + free_run_cost(NULL, s.r, view->last_node)));
  choose_metric(&s);
  outcome->converged = solve_by_stages(&s);
  s.end = view->last_node;
  if (!outcome->converged)
    vector_copy(view->size, isfinite(s.least_cost) ? s.cheapest : s.anchor, s.start);
  size_t lost = sweep(&s, s.start, s.end, s.ceiling);
  if (lost != SIZE_MAX) {
    free_run_cost(context, s.r, lost);
    return fail_blown_up(context, view, lost, USE_CHECKPOINTS);
  }
  outcome->stop_reason = outcome->converged        ? "gradient"
                         : s.iterations >= s.limit ? "max_iterations"
                                                   : "stalled";
  outcome->iterations = s.iterations;
  outcome->has_cost = true;
  outcome->cost = s.cost;
  if (!outcome->converged)
    context_warn(context, "single shooting is slow or unstable on long windows, and with strong "
                          "diffusion or a large model error; " USE_CHECKPOINTS);
  hand_out(&s, output, outcome);
  return context->status;
}

static double bytes(const Task *task) {
  const View *view = task->view;
  size_t pairs = (size_t)task->options[STORED_VECTORS].number;
  double solver = task->options[SOLVER].choice == BROYDEN ? broyden_bytes(view->size, pairs)
                                                          : lbfgs_bytes(view->size, pairs);
  return recursion_bytes(view) + 8 * (6.0 * (double)view->size + (double)draw_count(view)) +
         fmax(solver, delivery_bytes(task));
}

const Method method_shooting = {
    .name = "shooting",
    .summary = "4D-Var by forward sweeps of its optimality conditions, in constant memory",
    .options = options,
    .option_count = COUNT_OF(options),
    .traits = SHOOTING_TRAITS,
    .check = shooting_check,
    .bytes = bytes,
    .run = run,
};
