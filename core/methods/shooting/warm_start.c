#include "methods/shooting/warm_start.h"

#include <math.h>

#include "base/vector.h"
#include "methods/shooting/conditioner.h"
#include "optimize/lbfgs.h"

enum { MOST_ITERATIONS = 100, MEMBERS = 12, PROBES = 8 };

/* A filter that ignores correlations finds errors too small; this takes the fewest iterations. */
static const double SCALE_MARGIN = 1.5;

/* The controls are whitened: the error of the segment's background, then of each of its steps. */
typedef struct {
  Segments *segments;
  const View *view;
  Recursion *r;
  size_t segment, first, steps;
  size_t head; /* controls before the first step's */
  double *controls, *states;
  double *background, *spread; /* and its standard deviations */
  double *adjoint, *draws;
  double *members; /* random errors that follow the analysis, for the scales */
  Random random;
} WarmStart;

/* Each pair costs two vectors a step. With one, L-BFGS is as quick as conjugate gradients. */
static size_t pairs_for(const View *view) {
  return conditioner_fits(view) ? 3 : 1;
}

static size_t head_of(const View *view) {
  return size_max(view->size, view->prior.covariance->rank);
}

static size_t control_count(const View *view, size_t steps) {
  return size_add(head_of(view), size_mul(steps, noise_rank(view)));
}

static double *state_at(const WarmStart *w, size_t step) {
  return w->states + step * w->view->size;
}

/* The observations at a segment's end belong to the next one, if there is one. */
static bool observes(const WarmStart *w, size_t step) {
  return step < w->steps || w->segment + 1 == w->segments->count;
}

static void run_states(WarmStart *w, const double *controls) {
  Evaluator *e = w->r->evaluator;
  if (w->segment == 0)
    prior_root(e, 1, controls, w->states);
  for (size_t i = 0; i < w->view->size; i++)
    w->states[i] = w->background[i] + (w->segment ? w->spread[i] * controls[i] : w->states[i]);
  for (size_t k = 0; k < w->steps && !context_stopped(e->context); k++) {
    advance(e, w->first + k, 1, state_at(w, k), state_at(w, k + 1));
    noise_add_root(e, w->first + k, 1, controls + control_count(w->view, k), state_at(w, k + 1));
  }
}

static void step_back(WarmStart *w, size_t step) {
  advance_adjoint(w->r->evaluator, w->first + step, state_at(w, step), w->adjoint, w->r->spare);
  vector_copy(w->view->size, w->r->spare, w->adjoint);
}

/* Leaves in w->adjoint the gradient of the observations' cost in the first state: minus λ. */
static double segment_cost(void *self, const double *controls, double *gradient) {
  WarmStart *w = self;
  Evaluator *e = w->r->evaluator;
  size_t count = control_count(w->view, w->steps);
  double cost = vector_dot(count, controls, controls) / 2;
  run_states(w, controls);
  if (!vector_finite(w->view->size, state_at(w, w->steps)))
    return INFINITY;
  vector_zero(w->view->size, w->adjoint);
  for (size_t k = w->steps + 1; k-- > 0 && !context_stopped(e->context);) {
    if (k < w->steps) {
      noise_root_transpose(e, w->first + k, w->adjoint, gradient + control_count(w->view, k));
      step_back(w, k);
    }
    if (observes(w, k))
      cost += observed_cost(w->r, w->first + k, state_at(w, k), w->adjoint);
  }
  vector_zero(w->head, gradient);
  if (w->segment == 0)
    prior_root_transpose(e, 1, w->adjoint, gradient);
  for (size_t i = 0; w->segment && i < w->view->size; i++)
    gradient[i] = w->spread[i] * w->adjoint[i];
  vector_add(count, 1, controls, gradient);
  return cost;
}

static bool near_enough(void *self, const LbfgsIterate *at) {
  (void)self;
  return at->gradient_norm <= 1e-3;
}

/* Fails the context with the reason why the segment cannot be run from its background. */
static void explain_failure(WarmStart *w) {
  Context *context = w->segments->context;
  for (size_t k = 0; k <= w->steps && !context->status; k++) {
    observed_cost(w->r, w->first + k, state_at(w, k), NULL);
    misfit_check(context, w->r->evaluator, w->first + k, 1, w->r->misfits);
    if (k < w->steps)
      advance_check(context, w->r->evaluator, w->first + k, 1, state_at(w, k + 1));
  }
  context_fail(context, STATUS_FAILED, "the cost or its gradient is not finite after step %zu",
               view_node(w->view, w->first).step);
}

/* Solves the segment, and leaves its trajectory in `states` and its λ in r->costate. */
static Status solve_segment(WarmStart *w) {
  Context *context = w->segments->context;
  size_t size = w->view->size, count = control_count(w->view, w->steps);
  Lbfgs lbfgs = {.size = count,
                 .pairs = pairs_for(w->view),
                 .max_iterations = MOST_ITERATIONS,
                 .evaluate = segment_cost,
                 .converged = near_enough,
                 .self = w};
  vector_zero(count, w->controls);
  if (lbfgs_minimize(context, &lbfgs, w->controls).stop == LBFGS_NOT_FINITE)
    explain_failure(w);
  double *gradient = context_doubles(context, count, 1);
  if (!gradient)
    return context->status;
  segment_cost(w, w->controls, gradient);
  context_free(context, gradient);
  vector_combine(size, -1, w->adjoint, 0, w->adjoint, w->r->costate);
  /* λ(0) stands for the state too, and a wide prior would magnify what the solver left undone. */
  for (size_t i = 0; w->segment == 0 && w->view->prior.covariance->diagonal && i < size; i++)
    if (w->spread[i] > 0)
      w->r->costate[i] = (w->states[i] - w->background[i]) / (w->spread[i] * w->spread[i]);
  return context_poll(context);
}

/* The diagonal of what the segment's observations tell of its first state, by random probes. */
static void estimate_information(WarmStart *w, double *information) {
  Recursion *r = w->r;
  vector_zero(w->view->size, information);
  for (int probe = 0; probe < PROBES; probe++) {
    vector_zero(w->view->size, w->adjoint);
    for (size_t k = w->steps + 1; k-- > 0 && !context_stopped(r->evaluator->context);) {
      if (k < w->steps)
        step_back(w, k);
      size_t count = observes(w, k) ? observations_at(r->evaluator, w->first + k).count : 0;
      for (size_t j = 0; j < count; j++)
        r->misfits[j] = random_uniform(&w->random) < 0.5 ? -1 : 1;
      if (count)
        misfit_adjoint(r->evaluator, w->first + k, state_at(w, k), r->misfits, w->adjoint);
    }
    for (size_t i = 0; i < w->view->size; i++)
      information[i] += w->adjoint[i] * w->adjoint[i] / PROBES;
  }
}

/* Shrinks the members as a filter would that ignores correlations, and carries them to the end of
 * the segment. Their size at its start, or at its end if that is larger, is the scale. */
static void choose_scales(WarmStart *w, double *scales) {
  size_t size = w->view->size;
  estimate_information(w, scales);
  double *shrink = w->adjoint;
  for (size_t i = 0; i < size; i++) {
    shrink[i] = 1 / sqrt(1 + w->spread[i] * w->spread[i] * scales[i]);
    w->background[i] = w->spread[i] * shrink[i];
    w->spread[i] = 0;
  }
  for (double *member = w->members; member < w->members + MEMBERS * size; member += size) {
    for (size_t i = 0; i < size; i++)
      member[i] *= shrink[i];
    for (size_t k = 0; k < w->steps && !context_stopped(w->segments->context); k++)
      carry_error(w->r, w->first + k, state_at(w, k), &w->random, w->draws, member);
    for (size_t i = 0; i < size; i++)
      w->spread[i] = hypot(w->spread[i], member[i] / sqrt(MEMBERS));
  }
  for (size_t i = 0; i < size; i++) {
    double at_end = w->spread[i] / sqrt(1 + w->spread[i] * w->spread[i] * scales[i]);
    double least = 1e-6 * fabs(w->states[i]) + (w->segment ? 0.5 * (scales - size)[i] : 0);
    scales[i] = fmax(SCALE_MARGIN * fmax(w->background[i], at_end), least);
    if (!(scales[i] > 0 && isfinite(scales[i])))
      scales[i] = 1e-6;
  }
}

Status warm_start(Segments *s, Recursion *r, double *unknowns) {
  Context *context = s->context;
  const View *view = s->view;
  size_t size = view->size, longest = segment_length(view, s->count);
  Mark mark = context_mark(context);
  WarmStart w = {.segments = s,
                 .view = view,
                 .r = r,
                 .head = head_of(view),
                 .controls = context_doubles(context, control_count(view, longest), 1),
                 .states = context_doubles(context, longest + 1, size),
                 .background = context_copy(context, view->prior.mean, size, sizeof(double)),
                 .spread = context_copy(context, view->prior.covariance->std, size, sizeof(double)),
                 .adjoint = context_doubles(context, size, 1),
                 .draws = context_doubles(context, draw_count(view), 1),
                 .members = context_doubles(context, MEMBERS, size),
                 .random = random_seeded(0, RANDOM_METHOD)};
  for (size_t m = 0; m < MEMBERS && !context->status; m++)
    draw_prior_error(r, &w.random, w.draws, w.members + m * size);
  for (; w.segment < s->count && !context->status; w.segment++) {
    w.first = segment_start(s, w.segment);
    w.steps = segment_start(s, w.segment + 1) - w.first;
    if (solve_segment(&w))
      break;
    choose_scales(&w, s->scales + w.segment * size);
    segment_store(s, w.segment, w.states, r->costate, unknowns + segment_offset(s, w.segment));
    vector_copy(size, state_at(&w, w.steps), w.background);
  }
  context_release(context, mark);
  return context->status;
}

double warm_start_bytes(const View *view, size_t count) {
  size_t longest = segment_length(view, count), controls = control_count(view, longest);
  return lbfgs_bytes(controls, pairs_for(view)) +
         8 * ((double)controls + (double)draw_count(view) +
              ((double)longest + 4 + MEMBERS) * (double)view->size);
}
