#include "methods/checkpoint/search.h"

#include <math.h>

#include "base/vector.h"

/* Past this many sweeps, shorter segments are quicker as well as safer. */
enum { MANY_SWEEPS = 7, MOST_INNER_ITERATIONS = 2000 };

/* The step's forcing follows the solver's solution, in the room of its other vectors. */
static size_t work_size(const View *view, const ForcingLayout *layout) {
  size_t rows = view_value_count(view);
  size_t solver =
      size_max(rpcg_work(rows, 0), kalman_solver_suits(view) ? kalman_solver_work(view) : 0);
  return size_max(solver, size_add(rows + 1, layout->size));
}

double checkpoint_search_bytes(const View *view, const ForcingLayout *layout) {
  return sizeof(CheckpointSearch) + checkpointed_bytes(view, layout) + tangent_bytes(view) +
         (kalman_solver_suits(view) ? kalman_solver_bytes(view) : 0) +
         8 * (2.0 * (double)view->prior.covariance->rank + (double)work_size(view, layout));
}

static double *step_forcing(const CheckpointSearch *search, double *work) {
  return work + view_value_count(&search->trajectory->whole) + 1;
}

CheckpointSearch *checkpoint_search_new(Context *context, const View *view, const Plan *plan) {
  CheckpointSearch *search = NEW(context, CheckpointSearch, 1);
  if (!search)
    return NULL;
  size_t prior = view->prior.covariance->rank;
  *search = (CheckpointSearch){.context = context, .plan = *plan, .view = *view};
  search->trajectory = checkpointed_new(context, &search->view);
  if (!search->trajectory)
    return NULL;
  search->tangent = tangent_new(context, &search->view);
  search->tangent.linear = &search->linear;
  if (kalman_solver_suits(view))
    search->kalman = kalman_solver_new(context, search->trajectory);
  search->prior_gradient = context_doubles(context, prior, 1);
  search->prior_precision = context_doubles(context, prior, 1);
  search->work = context_doubles(context, work_size(view, &search->trajectory->layout), 1);
  if (context->status)
    return NULL;
  search->trajectory->step.forcing = step_forcing(search, search->work);
  return search;
}

bool checkpoint_evaluate(CheckpointSearch *search) {
  bool finite = checkpointed_run(search->trajectory, CURRENT, search->accepted_precision);
  search->cost = search->trajectory->cost;
  return finite;
}

/* The adjoint over a rebuilt segment. It leaves the segment's part of u in place of its controls.
 */
static void adjoint_over(CheckpointSearch *search, Span span, ControlProducts *products) {
  Checkpointed *t = search->trajectory;
  if (!search->has_noise_gradient)
    vector_zero((span.last - span.first) * noise_rank(t->view), t->controls);
  adjoint_span(&search->tangent, span, search->rows, search->gradient_weight, t->controls,
               products);
}

static void store_forcing(CheckpointSearch *search, Span span) {
  Checkpointed *t = search->trajectory;
  for (size_t k = span.first + 1; k <= span.last; k++) {
    size_t node = t->view->first_node + k;
    const double *w = tangent_weighted_rows(&search->tangent, k, search->rows);
    forcing_store(&t->layout, t->evaluator, node, span.states + (k - span.first) * t->view->size, w,
                  t->step.forcing);
  }
}

/* `u` receives only the prior's part. The rest is implied by the costates that this leaves. */
static ControlProducts backward(void *self, const double *rows, double gradient_weight, double *u) {
  CheckpointSearch *search = self;
  Checkpointed *t = search->trajectory;
  size_t size = t->view->size;
  bool weak = noise_rank(t->view);
  ControlProducts products = {0};
  search->rows = rows;
  search->gradient_weight = gradient_weight;
  vector_zero(size, search->tangent.state);
  for (size_t segment = segment_count(t); segment-- > 0 && !context_stopped(search->context);) {
    Span span = checkpointed_rebuild(t, segment);
    if (weak)
      vector_copy(size, search->tangent.state, t->step.costates + segment * size);
    if (weak && search->stores_forcing)
      store_forcing(search, span);
    adjoint_over(search, span, &products);
  }
  adjoint_start(&search->tangent, t->checkpoints, rows, gradient_weight, u, &products);
  return products;
}

static void forward(void *self, const double *u, double *rows) {
  CheckpointSearch *search = self;
  Checkpointed *t = search->trajectory;
  Tangent *tangent = &search->tangent;
  size_t size = t->view->size;
  tangent_start(tangent, t->checkpoints, u, &(TangentOutput){.rows = rows});
  for (size_t segment = 0; segment < segment_count(t) && !context_stopped(search->context);
       segment++) {
    Span span = checkpointed_rebuild(t, segment);
    if (noise_rank(t->view)) {
      vector_copy(size, tangent->state, t->costate);
      vector_copy(size, t->step.costates + segment * size, tangent->state);
      adjoint_over(search, span, &(ControlProducts){0});
      vector_copy(size, t->costate, tangent->state);
    }
    tangent_span(tangent, span, t->controls, &(TangentOutput){.rows = rows});
  }
}

static void linearize(CheckpointSearch *search, double damping) {
  Checkpointed *t = search->trajectory;
  prior_terms(t->view, t->current.start, t->checkpoints, damping, KRYLOV_FREE_PRECISION,
              search->prior_gradient, search->prior_precision);
  search->linear = (LinearProblem){.weights = t->weights,
                                   .prior_gradient = search->prior_gradient,
                                   .prior_precision = search->prior_precision,
                                   .noise_precision = 1 + damping};
}

static InnerResult solve_in_rows(CheckpointSearch *search, const InnerLimits *limits) {
  Checkpointed *t = search->trajectory;
  LeastSquares squares = {.rows = view_value_count(t->view),
                          .residuals = t->residuals,
                          .forward = forward,
                          .backward = backward,
                          .self = search};
  if (search->kalman) {
    /* One iteration of CG estimates the largest eigenvalue, and may show that nothing is left. */
    InnerLimits once = {.enough = limits->enough, .most_iterations = 1};
    InnerResult result =
        rpcg_iterate(search->context, &squares, &once, 0, t->step.start, NULL, search->work);
    if (result.left <= limits->enough ||
        kalman_solver_iterate(search->kalman, &search->linear, &squares, limits, t->step.start,
                              search->work, &result))
      return result;
  }
  return rpcg_iterate(search->context, &squares, limits, 0, t->step.start, NULL, search->work);
}

/* The last adjoint run turns the solver's solution into a step. */
static ControlProducts expand_solution(CheckpointSearch *search) {
  Checkpointed *t = search->trajectory;
  size_t rows = view_value_count(t->view);
  vector_zero(t->layout.size, t->step.forcing);
  search->stores_forcing = true;
  ControlProducts products = backward(search, search->work, search->work[rows], t->step.start);
  search->stores_forcing = false;
  if (!t->layout.outgrown || forcing_widen(t->context, &t->layout, t->view, &t->current.forcing))
    return products;
  double *work = context_doubles(t->context, work_size(&t->whole, &t->layout), 1);
  if (!work)
    return products;
  vector_copy(rows + 1, search->work, work);
  context_free(t->context, search->work);
  search->work = work;
  t->step.forcing = step_forcing(search, work);
  return expand_solution(search);
}

/* A new segment that straddles an old checkpoint gets slightly other controls. So this waits for
 * the next step, and never moves a trajectory that has been judged to have converged. */
static Status shorten_segments(CheckpointSearch *search) {
  search->too_long = false;
  if (!checkpointed_halve(search->trajectory) && !checkpoint_evaluate(search) &&
      !context_poll(search->context))
    context_fail(search->context, STATUS_FAILED,
                 "the window is too sensitive to be rebuilt from checkpoints; use \"memory\": "
                 "\"full\", or \"cycle\" with shorter windows");
  return search->context->status;
}

static StepShape find_step(void *self, const StepLimits *step_limits) {
  const InnerLimits *limits = &step_limits->inner;
  double damping = step_limits->damping;
  CheckpointSearch *search = self;
  if (search->too_long && shorten_segments(search))
    return (StepShape){0};
  const View *view = &search->view;
  double *u = search->trajectory->step.start, free = 0;
  size_t prior = view->prior.covariance->rank;
  linearize(search, damping);
  search->has_noise_gradient = true;
  InnerResult result = solve_in_rows(search, limits);
  double square = expand_solution(search).square;
  for (size_t i = 0; i < prior; i++) {
    free += i + view->prior.free_count >= prior ? u[i] * u[i] : 0;
    u[i] /= sqrt(search->prior_precision[i]);
  }
  search->unit = (Blend){1, search->gradient_weight / (1 + damping), 1 / (1 + damping)};
  /* An error e in the controls costs up to ½ |e|² times the largest eigenvalue, and must stay well
   * below what the next step can be expected to gain. */
  search->precision = 0.1 * fmax(limits->enough, 1e-3 * result.gain) / result.largest_eigenvalue;
  search->inner_iterations += result.iterations;
  search->sweeps_diverged = false;
  double priced = (square - free) / (1 + damping);
  return (StepShape){.slope = -2 * result.gain,
                     .curvature = fmax(0, 2 * result.gain - damping * priced - free),
                     .length_square = priced + free / (KRYLOV_FREE_PRECISION + damping),
                     .left = result.left,
                     .inner_iterations = result.iterations};
}

static Merit current(void *self) {
  return cost_merit(&((CheckpointSearch *)self)->cost);
}

static double try_step(void *self, double length, double penalty) {
  CheckpointSearch *search = self;
  Checkpointed *t = search->trajectory;
  search->trial = (Blend){length, 1 + length * search->unit.keep, length * search->unit.add};
  bool finite = checkpointed_run(t, search->trial, search->precision);
  search->sweeps_diverged = search->sweeps_diverged || t->diverged;
  return finite ? merit_value((Merit){.cost = cost_total(&t->cost)}, penalty) : INFINITY;
}

/* Within a segment the costate follows the new states, which the step did not foresee. Where that
 * matters the sweeps are slow to settle, or the step falls far short: then segments must shrink. */
static void end_search(void *self, bool accepted) {
  CheckpointSearch *search = self;
  Checkpointed *t = search->trajectory;
  if (accepted) {
    checkpointed_commit(t, search->trial);
    search->cost = t->cost;
    search->accepted_precision = search->precision;
  } else {
    checkpoint_evaluate(search);
  }
  bool fell_short = search->trial.length < 0.25 && t->most_sweeps > 1;
  bool too_long =
      t->length > 1 && (search->sweeps_diverged || fell_short || t->most_sweeps >= MANY_SWEEPS);
  search->too_long = too_long && checkpointed_can_halve(t);
  search->over_memory_budget = search->over_memory_budget || (too_long && !search->too_long);
}

Ending checkpoint_minimize(CheckpointSearch *search, const SearchBudget *budget) {
  GaussNewton callbacks = {.self = search,
                           .current = current,
                           .find_step = find_step,
                           .try_step = try_step,
                           .end_search = end_search};
  return plan_search(search->context, &search->plan, &search->view, budget, callbacks,
                     &search->iterations);
}

/* A gradient of -Lᵀ e moves the state by its covariance with the component e. */
bool checkpoint_parameter_row(CheckpointSearch *search, size_t j, double *row) {
  Checkpointed *t = search->trajectory;
  const View *view = t->view;
  size_t states = view->model->size + view->field_points, rows = view_value_count(view);
  double prior = view->prior.covariance->std[states + j];
  InnerLimits limits = {.enough = 1e-14 * prior * prior, .most_iterations = MOST_INNER_ITERATIONS};
  linearize(search, 0);
  search->has_noise_gradient = false;
  vector_zero(rows, t->residuals);
  vector_zero(view->size, t->costate);
  t->costate[states + j] = -1;
  prior_root_transpose(t->evaluator, 1, t->costate, search->prior_gradient);
  InnerResult result = solve_in_rows(search, &limits);
  backward(search, search->work, search->work[rows], t->step.start);
  tangent_start(&search->tangent, t->checkpoints, t->step.start, &(TangentOutput){0});
  vector_copy(view->size - states, search->tangent.state + states, row);
  return result.left <= limits.enough;
}
