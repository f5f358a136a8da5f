/* Along the recursion the cost changes by μ(N) · dz(N). Over a short window dz(N) is near W dλ(0),
 * with W = B + ΣQ, so the residual stands in for the gradient in the inner product of W. A later
 * segment has its own part of ΣQ for W. */
#include "methods/shooting/condensed.h"

#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "optimize/broyden.h"
#include "optimize/lbfgs.h"
#include "posterior/consistency.h"

enum { SAMPLES = 8, STAGE_ITERATIONS = 200, MOST_SETBACKS = 8 };
/* A solver gives way when the gradient has not halved in so many iterations. */
enum { PATIENCE = 100 };
/* L-BFGS gives way when its line searches take this many sweeps, on a running average. */
static const double MOST_SWEEPS_A_STEP = 4;
/* A sweep that costs this many times the free run has blown up. */
static const double BLOWN_UP = 1e8;
/* Squares of anything that a sweep of this cost holds are still finite. */
static const double LARGEST_COST = 1e100;
/* The residual has roots far uphill too, so a step may raise the cost only by this factor. */
static const double MOST_RISE = 2;
/* A shorter window only has to start the next. */
static const double STAGE_TOLERANCE = 1e-5;
/* What the solution without model errors leaves undone is magnified once they return. */
static const double PERFECT_TOLERANCE = 1e-12;

struct Shooting {
  Context *context;
  const View *view;
  ShootingSettings settings;
  Sweeps sweeps;
  size_t size;      /* of each of the next three */
  double *start;    /* λ at the start of each segment */
  double *anchor;   /* the same for the longest window solved so far, if it backs off */
  double *cheapest; /* and for the least cost over the whole window */
  double least_cost;
  size_t cheapest_forced; /* the last node that its model errors reach */
  bool reached_end;       /* the whole recursion has, at a cost under the ceiling */
  double *diagonal;       /* ΣQ over the window */
  double ceiling;         /* on the cost */
  size_t reached;         /* the end of the anchor's window */
  size_t iterations;
  bool carried_back, changed_solver;
  /* Of this run of a solver. */
  double gradient_norm; /* at the last point, if carried back */
  double gain;          /* otherwise, that norm over the residual's */
  double least_of_run, halved_norm;
  size_t halved_at;
  bool gave_way;
  size_t evaluations;
  double sweeps_a_step;
};

static bool is_whole(const Shooting *s) {
  return s->sweeps.end == s->view->last_node && s->sweeps.forced == s->view->last_node;
}

static double no_residual(const Shooting *s, double *residual) {
  vector_fill(s->size, NAN, residual);
  return INFINITY;
}

/* After a sweep from `start`. */
static void keep_if_cheapest(Shooting *s, const double *start) {
  double cost = cost_total(&s->sweeps.cost);
  s->reached_end = s->reached_end || (is_whole(s) && cost <= s->ceiling);
  if (s->sweeps.end == s->view->last_node && cost < s->least_cost) {
    s->least_cost = cost;
    s->cheapest_forced = s->sweeps.forced;
    vector_copy(s->size, start, s->cheapest);
  }
}

/* Until the residual is tiny the model errors' cost holds magnified terms, and is no guide to a
 * step that is taken by the carried residual. */
static double cost_at(void *self, const double *start, double *residual) {
  Shooting *s = self;
  if (sweep_forwards(&s->sweeps, start, LARGEST_COST, NULL) != SIZE_MAX)
    return no_residual(s, residual);
  double cost = cost_total(&s->sweeps.cost);
  keep_if_cheapest(s, start);
  s->least_of_run = fmin(s->least_of_run, cost);
  if (!s->carried_back) {
    vector_copy(s->size, s->sweeps.r->costate, residual);
    return cost;
  }
  if (s->sweeps.cost.background + s->sweeps.cost.observations > MOST_RISE * (s->least_of_run + 1))
    return no_residual(s, residual);
  s->gradient_norm = sweep_backwards(&s->sweeps, start, residual);
  return 1; /* any constant leaves the line search to the slopes */
}

static void residual_at(void *self, const double *start, double *residual) {
  Shooting *s = self;
  if (cost_at(s, start, residual) > MOST_RISE * (s->least_of_run + 1))
    no_residual(s, residual);
}

static double inner(void *self, const double *a, const double *b) {
  Shooting *s = self;
  size_t size = s->view->size;
  double *product = s->sweeps.r->spare;
  prior_multiply(s->sweeps.r->evaluator, b, product);
  /* For a perfect model the carried residual is the gradient in the inner product of B alone. */
  bool exact = s->carried_back && !noise_rank(s->view);
  double sum = 0, share = exact ? 0 : 1 / (double)s->sweeps.count;
  for (size_t at = 0; at < s->size; at += size) {
    for (size_t i = 0; i < size; i++)
      product[i] += share * s->diagonal[i] * b[at + i];
    sum += vector_dot(size, a + at, product);
    vector_zero(size, product);
  }
  return sum;
}

/* Gives each component that has no error of its own the mean variance that the others pass to it.
 * Those are marked by a `variance` of zero. */
static void add_inherited_variance(Shooting *s, const double *variance, double nodes) {
  const View *view = s->view;
  Recursion *r = s->sweeps.r;
  Random random = random_seeded(0, RANDOM_METHOD);
  double *error = s->sweeps.adjoint, *draws = context_doubles(s->context, draw_count(view), 1);
  for (int sample = 0; draws && sample < SAMPLES; sample++) {
    vector_copy(view->size, view->prior.mean, r->state);
    draw_prior_error(r, &random, draws, error);
    for (size_t node = view->first_node; node < view->last_node; node++) {
      carry_error(r, node, r->state, &random, draws, error);
      advance(r->evaluator, node, 1, r->state, r->spare);
      vector_copy(view->size, r->spare, r->state);
      if (!(vector_norm(view->size, error) < LARGEST_COST) || context_stopped(s->context))
        break;
      for (size_t i = 0; i < view->size; i++)
        if (variance[i] == 0)
          s->diagonal[i] += error[i] * error[i] / (SAMPLES * nodes);
    }
  }
  context_free(s->context, draws);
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
  double *variance = s->sweeps.snapshots; /* idle until the first sweep back */
  for (size_t i = 0; i < view->size; i++) {
    if (!b->definite && !b->diagonal)
      s->diagonal[i] += 1e-4 * b->std[i] * b->std[i];
    variance[i] = s->diagonal[i] + b->std[i];
    any_exact = any_exact || variance[i] == 0;
  }
  if (any_exact)
    add_inherited_variance(s, variance, (double)(view->last_node - view->first_node));
}

/* The residual's own size can mislead by any factor, so the true gradient decides. */
static bool converged(void *self, size_t iteration, const double *start, double residual) {
  Shooting *s = self;
  const Goal *goal = &s->settings.goal;
  double cost = cost_total(&s->sweeps.cost);
  double norm = s->carried_back ? s->gradient_norm : s->gain * residual;
  if (!s->carried_back && is_whole(s) && relative_residual(norm, cost) <= goal->wanted) {
    norm = sweep_backwards(&s->sweeps, start, NULL);
    s->gain = residual > 0 && isfinite(norm) ? norm / residual : s->gain;
  }
  if (iteration) {
    Progress progress = {.iteration = ++s->iterations, .cost = cost, .gradient_norm = norm};
    if (s->sweeps.end < s->view->last_node) {
      progress.extra[0].name = "window_steps";
      progress.extra[0].value = (double)view_node(s->view, s->sweeps.end).step;
    }
    context_progress(s->context, &progress);
  }
  double wanted = is_whole(s)                          ? goal->wanted
                  : s->sweeps.end < s->view->last_node ? STAGE_TOLERANCE
                                                       : PERFECT_TOLERANCE;
  if (!iteration || norm < s->halved_norm / 2) {
    s->halved_norm = norm;
    s->halved_at = iteration;
  }
  bool met = relative_residual(norm, cost) <= wanted;
  s->gave_way = !met && s->carried_back && iteration > s->halved_at + PATIENCE;
  return met || s->gave_way;
}

static bool lbfgs_ends(void *self, const LbfgsIterate *at) {
  Shooting *s = self;
  if (converged(s, at->iteration, at->x, at->gradient_norm))
    return true;
  s->sweeps_a_step += 0.1 * ((double)(at->evaluations - s->evaluations) - s->sweeps_a_step);
  s->evaluations = at->evaluations;
  return s->gave_way = s->sweeps_a_step > MOST_SWEEPS_A_STEP;
}

/* Returns whether it met the goal. */
static bool run_solver(Shooting *s, ShootingSolver solver) {
  size_t most = s->settings.max_iterations - s->iterations;
  most = is_whole(s) ? most : size_min(most, STAGE_ITERATIONS);
  s->least_of_run = INFINITY;
  if (solver == SHOOTING_BROYDEN) {
    Broyden broyden = {.size = s->size,
                       .pairs = s->settings.pairs,
                       .max_iterations = most,
                       .evaluate = residual_at,
                       .converged = converged,
                       .inner = inner,
                       .self = s};
    return broyden_solve(s->context, &broyden, s->start) == BROYDEN_CONVERGED && !s->gave_way;
  }
  Lbfgs lbfgs = {.size = s->size,
                 .pairs = s->settings.pairs,
                 .max_iterations = most,
                 .evaluate = cost_at,
                 .converged = lbfgs_ends,
                 .inner = inner,
                 .self = s,
                 .noise = s->carried_back ? LARGEST_COST : 1e-11};
  s->evaluations = 0;
  s->sweeps_a_step = 1;
  return lbfgs_minimize(s->context, &lbfgs, s->start).stop == LBFGS_CONVERGED && !s->gave_way;
}

/* Whether the start is the optimum. A root that costs more than some other sweep is a saddle or a
 * lesser minimum. */
static bool is_optimum(Shooting *s, bool met) {
  if (sweep_forwards(&s->sweeps, s->start, LARGEST_COST, NULL) != SIZE_MAX)
    return false;
  double cost = cost_total(&s->sweeps.cost);
  return cost <= s->least_cost + 1e-7 * fmax(1, cost) &&
         (met || relative_residual(sweep_backwards(&s->sweeps, s->start, NULL), cost) <=
                     s->settings.goal.enough);
}

static bool may_go_on(const Shooting *s) {
  return s->iterations < s->settings.max_iterations && !context_poll(s->context);
}

/* Solves the window up to the sweeps' end. Each solver goes on from where the other stalls: the
 * residual need not point downhill, and its norm may have a minimum that is no root. */
static bool solve_window(Shooting *s) {
  ShootingSolver chosen = s->settings.solver;
  for (int turn = 0; turn < 2 && may_go_on(s); turn++) {
    if (turn && !s->changed_solver)
      report_number(s->context, "diagnostics/solver_changed_at", (double)s->iterations);
    s->changed_solver = s->changed_solver || turn;
    bool met = run_solver(s, turn ? !chosen : chosen);
    if (is_whole(s) ? is_optimum(s, met) : met)
      return true;
  }
  return false;
}

/* Without model errors nothing that is magnified reaches the state. If they are small, that
 * solution is so near that the whole recursion can start from it. */
static bool solve_from_perfect_model(Shooting *s) {
  if (!noise_rank(s->view) || !may_go_on(s))
    return false;
  s->sweeps.forced = s->view->first_node;
  vector_zero(s->size, s->start);
  run_solver(s, s->settings.solver);
  s->sweeps.forced = s->view->last_node;
  return sweep_forwards(&s->sweeps, s->start, s->ceiling, NULL) == SIZE_MAX && solve_window(s);
}

static bool solve_from_zero(Shooting *s) {
  vector_zero(s->size, s->start);
  return sweep_forwards(&s->sweeps, s->start, s->ceiling, NULL) == SIZE_MAX && solve_window(s);
}

/* A solved stage is also a trajectory of the whole window, if the model runs free beyond it. */
static void anchor_stage(Shooting *s) {
  vector_copy(s->size, s->start, s->anchor);
  s->reached = s->sweeps.forced = s->sweeps.end;
  s->sweeps.end = s->view->last_node;
  if (sweep_forwards(&s->sweeps, s->start, s->least_cost, NULL) == SIZE_MAX)
    keep_if_cheapest(s, s->start);
  s->sweeps.forced = s->view->last_node;
}

/* Where the whole window blows up or cannot be solved, backs off to a shorter one. Its solution
 * tames the costate, so that a longer window can start from it. Returns whether it converged. */
static bool solve_by_stages(Shooting *s) {
  size_t last = s->view->last_node;
  if (!may_go_on(s) || (!s->anchor && !(s->anchor = context_doubles(s->context, s->size, 1))))
    return false;
  vector_zero(s->size, s->anchor);
  s->reached = s->view->first_node;
  size_t lost = sweep_forwards(&s->sweeps, s->anchor, s->ceiling, NULL);
  size_t stride = (size_min(lost, last) - s->reached) / 2;
  for (int setbacks = 0; stride && setbacks <= MOST_SETBACKS && may_go_on(s);) {
    size_t end = s->sweeps.end = size_min(last, s->reached + stride);
    vector_copy(s->size, s->anchor, s->start);
    lost = sweep_forwards(&s->sweeps, s->start, s->ceiling, NULL);
    if (lost == SIZE_MAX && solve_window(s)) {
      if (end == last)
        return true;
      anchor_stage(s);
      continue;
    }
    stride = (size_max(size_min(lost, end), s->reached) - s->reached) / 2;
    setbacks += lost == SIZE_MAX;
  }
  s->sweeps.end = last;
  if (sweep_forwards(&s->sweeps, s->anchor, s->ceiling, NULL) == SIZE_MAX)
    keep_if_cheapest(s, s->anchor);
  return false;
}

/* Near the limit of what the recursion may magnify a solver stalls just short of the root, and
 * often gets there once it has forgotten its pairs. */
static bool solve_from_cheapest(Shooting *s) {
  vector_copy(s->size, s->cheapest, s->start);
  return sweep_forwards(&s->sweeps, s->start, s->ceiling, NULL) == SIZE_MAX && solve_window(s);
}

/* In a tiny state the solvers' pairs soon hold all that the recursion magnifies, and then the end
 * residual, whose steps the cost can judge, is the more robust. */
static bool solve_by_other_means(Shooting *s) {
  if (s->settings.end_residual || s->view->size <= TINY_STATE) {
    s->carried_back = false;
    if (solve_from_zero(s) || solve_by_stages(s) || solve_from_cheapest(s))
      return true;
  }
  s->carried_back = !s->settings.end_residual;
  return s->carried_back && (solve_by_stages(s) || solve_from_cheapest(s));
}

/* A root that does not fit the data may be a lesser minimum, which a growing window avoids. It
 * stands unless something cheaper is met. */
static bool look_past_root(Shooting *s) {
  double *root = context_copy(s->context, s->start, s->size, sizeof *root);
  if (!root || solve_by_other_means(s))
    return root;
  vector_copy(s->size, root, s->start);
  return is_optimum(s, true);
}

static bool solve_by_any_means(Shooting *s) {
  s->carried_back = !s->settings.end_residual;
  bool solved = s->carried_back && (solve_from_zero(s) || solve_from_perfect_model(s));
  if (s->sweeps.count > 1)
    return solved;
  if (!solved)
    return solve_by_other_means(s);
  return s->view->linear || !cost_too_high(s->view, s->least_cost) || look_past_root(s);
}

size_t shooting_solve(Shooting *s, Outcome *outcome) {
  size_t last = s->view->last_node;
  s->ceiling = fmin(LARGEST_COST, BLOWN_UP * (1 + free_run_cost(NULL, s->sweeps.r, last)));
  choose_metric(s);
  outcome->converged = solve_by_any_means(s);
  if (!outcome->converged) {
    vector_zero(s->size, s->start);
    if (s->reached_end || s->anchor)
      vector_copy(s->size, s->reached_end ? s->cheapest : s->anchor, s->start);
    s->sweeps.forced = s->reached_end ? s->cheapest_forced : last;
  }
  size_t lost = sweep_forwards(&s->sweeps, s->start, s->ceiling, NULL);
  outcome->stop_reason = outcome->converged                            ? "gradient"
                         : s->iterations >= s->settings.max_iterations ? "max_iterations"
                                                                       : "stalled";
  outcome->iterations = s->iterations;
  outcome->has_cost = true;
  outcome->cost = s->sweeps.cost;
  return lost;
}

Status shooting_deliver(Shooting *s, const Task *task, const Output *output, Outcome *outcome) {
  Delivery delivery = delivery_new(s->context, task, output, outcome);
  if (!s->context->status)
    sweep_forwards(&s->sweeps, s->start, INFINITY, &delivery);
  return context_poll(s->context);
}

Shooting *shooting_new(Context *context, const View *view, const ShootingSettings *settings) {
  size_t size = size_mul(settings->segments, view->size);
  Shooting made = {.context = context,
                   .view = view,
                   .settings = *settings,
                   .sweeps = sweeps_new(context, view, settings->segments),
                   .size = size,
                   .start = context_doubles(context, size, 1),
                   .cheapest = context_doubles(context, size, 1),
                   .least_cost = INFINITY,
                   .diagonal = context_doubles(context, view->size, 1),
                   .reached = view->first_node,
                   .gain = 1};
  return context_copy(context, &made, 1, sizeof made);
}

double shooting_bytes(const View *view, const ShootingSettings *settings) {
  return sizeof(Shooting) + sweeps_bytes(view, settings->segments) +
         8 * (2 * (double)settings->segments + 1) * (double)view->size;
}

double shooting_solver_bytes(const View *view, const ShootingSettings *settings) {
  size_t size = size_mul(settings->segments, view->size);
  return settings->solver == SHOOTING_BROYDEN ? broyden_bytes(size, settings->pairs)
                                              : lbfgs_bytes(size, settings->pairs);
}
