/* The outer iteration: linearise, solve, and take as much of the step as the cost bears.
 *
 * With defects of length c the merit of an iterate is J + ρ c + ½ c², where ρ is raised until the
 * step descends. Each trial is made two ways, by moving the states and by running the model from
 * the new controls, and the better is kept: the first survives chaos, the second has no defects.
 * Levenberg-Marquardt damps the controls by the amount that would have given the length of step
 * which the last search found, so a rejected trial costs a model run and not another solve. */
#include <math.h>

#include "base/vector.h"
#include "methods/variational/workspace.h"

#define SUFFICIENT_GAIN 1e-4
#define FEASIBLE 1e-6
/* Where no trial gains anything, a promise below this share of the cost is put down to rounding. */
#define ROUNDING_GAIN 1e-7
enum { MOST_TRIALS = 25, MOST_FAILED_SEARCHES = 3, MOST_INNER_ITERATIONS = 2000 };

typedef struct {
  Workspace *w;
  const Effort *effort;
  double damping, penalty;
  bool adapts;
  bool undamped_is_futile; /* the last undamped step gained next to none of its promise */
  /* Of the step in hand: the linear model's cost is J + α slope + ½ α² curvature. */
  double slope, curvature, length_square, infeasibility;
  bool pinned;
} Search;

static double merit_of(const Search *s, double cost, double infeasibility) {
  return cost + infeasibility * (s->penalty + infeasibility / 2);
}

static double promised_gain(const Search *s, double share) {
  return merit_of(s, 0, s->infeasibility) - merit_of(s, 0, (1 - share) * s->infeasibility) -
         share * (s->slope + share * s->curvature / 2);
}

static void measure_step(Search *s) {
  Workspace *w = s->w;
  const LinearProblem *linear = &w->linear;
  const double *dv = w->step.controls, *change = w->step.change;
  size_t prior = w->problem.prior.covariance->rank, noise = control_count(&w->problem) - prior;
  size_t values = problem_value_count(&w->problem), priced = prior - w->problem.prior.free_count;
  double controls = vector_dot(priced, dv, dv) + vector_dot(noise, dv + prior, dv + prior);
  s->slope = vector_dot(prior, linear->prior_pull, dv) +
             vector_dot(noise, linear->noise_pull, dv + prior) +
             vector_dot(values, linear->residuals, change);
  s->curvature = controls + vector_dot(values, change, change);
  s->length_square = controls;
  for (size_t i = priced; i < prior; i++)
    s->length_square +=
        dv[i] * dv[i] * linear->prior_precision[i] / (w->solver->free_precision + s->damping);
  s->infeasibility = workspace_infeasibility(w, &w->current);
  if (s->infeasibility > 0) {
    double needed = (s->slope + 0.75 * s->curvature) / s->infeasibility - s->infeasibility / 2;
    s->penalty = fmax(2 * needed, s->penalty / 4);
  }
}

static void find_step(Search *s) {
  Workspace *w = s->w;
  bool direct = w->plan.solver == SOLVER_DIRECT;
  workspace_linearize(w, s->damping, w->solver->free_precision);
  w->linear.limits = (InnerLimits){.share = w->problem.linear ? 0 : 0.02,
                                   .enough = negligible_gain(w, s->effort->tolerance) / 2,
                                   .most_iterations = MOST_INNER_ITERATIONS};
  w->step.scale = direct && (s->damping == 0 || !s->adapts) ? w->scale : NULL;
  w->solver->solve(w->solver, &w->linear, &w->step);
  w->inner_iterations += w->step.inner_iterations;
  if (w->step.scale)
    w->scale_stride = w->problem.size;
  w->step.scale = NULL;
  s->pinned = w->bounds && bounds_enforce(w);
  measure_step(s);
}

static double merit_of_trial(const Search *s, const Iterate *trial, bool finite) {
  return finite ? merit_of(s, cost_total(&trial->cost), workspace_infeasibility(s->w, trial))
                : INFINITY;
}

/* Leaves the better form of the trial in `trial`, and returns its merit. */
static double try_share(const Search *s, double share) {
  Workspace *w = s->w;
  const Iterate *from = &w->current;
  double merit = merit_of_trial(
      s, &w->trial, iterate_run(w->evaluator, &w->trial, from->controls, share, w->step.controls));
  if (!w->plan.moves_states || s->effort->runs_only)
    return merit;
  vector_combine(control_count(&w->problem), 1, from->controls, share, w->step.controls,
                 w->spare.controls);
  vector_combine(state_count(&w->problem), 1, from->states, share, w->step.states, w->spare.states);
  double moved = merit_of_trial(s, &w->spare, iterate_measure(w->evaluator, &w->spare));
  if (!(moved < merit))
    return merit;
  iterate_swap(&w->trial, &w->spare);
  return moved;
}

typedef struct {
  double share; /* of the step that was taken; 0 for none */
  double ratio; /* of its gain to its promise */
  double gain;
} Taken;

static Taken take_step(Search *s, bool last) {
  Workspace *w = s->w;
  double cost = cost_total(&w->current.cost), start = merit_of(s, cost, s->infeasibility);
  double share = 1, descent = promised_gain(s, 1e-6) / 1e-6;
  /* The last step only polishes, and may lose to rounding what it gains. */
  double slack = 1e-13 * cost + (last ? negligible_gain(w, s->effort->tolerance) : 0);
  bool blind = w->plan.globalization == GLOBAL_NONE;
  for (int trials = 0; trials < MOST_TRIALS && !context_stopped(w->context); trials++) {
    double gain = start - try_share(s, share), promise = promised_gain(s, share);
    if (blind ? isfinite(gain) : gain + (trials ? 0 : slack) > SUFFICIENT_GAIN * promise) {
      iterate_swap(&w->current, &w->trial);
      return (Taken){share, promise > 0 ? gain / promise : 1, gain};
    }
    if (blind || last)
      break;
    double parabola = descent * share / (2 * (descent * share - gain));
    share *= isfinite(parabola) ? fmax(0.2, fmin(0.5, parabola)) : 0.2;
  }
  return (Taken){0};
}

static void adapt_damping(Search *s, Taken taken) {
  if (s->damping == 0)
    s->undamped_is_futile = !(taken.gain > 1e-3 * promised_gain(s, 1));
  if (!s->adapts)
    return;
  double stiffness = s->length_square > 0 ? s->curvature / s->length_square : 1;
  /* Shortening a step by half is the search's business, and no reason to turn it. */
  if (taken.share < 0.25)
    s->damping += (stiffness + s->damping) * (0.25 / fmax(taken.share, 1e-3) - 1);
  else if (taken.share == 1 && taken.ratio > 0.25)
    s->damping /= taken.ratio > 0.75 ? 10 : 2;
  if (!(s->damping > 1e-2 * fmin(1, stiffness)))
    s->damping = 0;
}

static void log_iteration(const Search *s, Taken taken, size_t inner) {
  Workspace *w = s->w;
  Progress progress = {.iteration = ++w->iterations,
                       .cost = cost_total(&w->current.cost),
                       .gradient_norm = sqrt(s->curvature),
                       .extra = {{"step_length", taken.share}, {"damping", s->damping}}};
  size_t extras = 2;
  if (w->plan.moves_states) {
    progress.extra[extras].name = "constraint_norm";
    progress.extra[extras++].value = workspace_infeasibility(w, &w->current);
  }
  if (w->plan.solver != SOLVER_DIRECT) {
    progress.extra[extras].name = "inner_iterations";
    progress.extra[extras].value = (double)inner;
  }
  context_progress(w->context, &progress);
}

/* What rounding in the predicted values alone contributes to the cost. */
static double cost_resolution(const Problem *problem) {
  RecordRange range = problem_records(problem);
  double square = 0;
  for (const Record *record = range.begin; record < range.end; record++) {
    const double *values = record_values(problem, record);
    bool logarithmic = problem->streams[record->stream].logarithmic;
    for (size_t j = 0; j < record_width(record); j++) {
      double size = (logarithmic ? 1 : values[j]) / record_std(problem, record, j);
      square += isnan(values[j]) ? 0 : size * size;
    }
  }
  return 1e-28 * square;
}

Ending gauss_newton(Workspace *w, const Effort *effort) {
  bool fixed = !isnan(w->plan.fixed_damping);
  Search s = {.w = w,
              .effort = effort,
              .damping = fixed ? w->plan.fixed_damping : 0,
              .adapts = !fixed && w->plan.globalization == GLOBAL_LEVENBERG_MARQUARDT};
  double resolution = cost_resolution(&w->problem);
  int failures = 0;
  for (size_t done = 0; done < effort->iterations; done++) {
    size_t inner = w->inner_iterations;
    find_step(&s);
    if (context_poll(w->context))
      return (Ending){false, "stopped"};
    /* Damping can shrink the promise by a factor of 1 + damping, and no more. */
    double promise = s.curvature / 2 + w->step.left, left = promise * (1 + s.damping);
    double negligible = negligible_gain(w, effort->tolerance) + resolution;
    if (!isfinite(left))
      return (Ending){false, "not_finite"};
    bool trusted = s.damping == 0 || !s.adapts || s.undamped_is_futile;
    bool last = trusted && left <= negligible && s.infeasibility < 1e3 * FEASIBLE;
    Taken taken = take_step(&s, last);
    if (context_poll(w->context))
      return (Ending){false, "stopped"};
    if (effort->logged)
      log_iteration(&s, taken, w->inner_iterations - inner);

    bool feasible = workspace_infeasibility(w, &w->current) <= FEASIBLE;
    bool stuck = !(taken.gain > 1e-3 * promise);
    double rounding = ROUNDING_GAIN * cost_total(&w->current.cost) + 1e6 * resolution;
    if (feasible && (last || (stuck && trusted && left <= rounding))) {
      w->sweep_is_final = w->plan.solver == SOLVER_DIRECT && s.damping == 0 && !s.pinned;
      return (Ending){true, last ? "gradient" : "rounding"};
    }
    failures = taken.share > 0 ? 0 : failures + 1;
    if (failures > (s.adapts ? MOST_FAILED_SEARCHES : 0))
      return (Ending){false, "stalled"};
    adapt_damping(&s, taken);
    if (!trusted && promise <= fmax(negligible, stuck ? rounding : 0))
      s.damping = 0;
  }
  return (Ending){false, "max_iterations"};
}
