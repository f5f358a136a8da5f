#include "methods/shooting/segments.h"

#include <math.h>

#include "base/parallel.h"
#include "base/vector.h"
#include "posterior/curvature.h"

/* Threads pay from about half a millisecond an evaluation. A step has a fixed price as well. */
enum { STEP_OVERHEAD = 20, LEAST_SHARED_WORK = 30000 };

struct Worker {
  Recursion *r;
  Curvature *curvature;
  double *tape; /* z(k) and λ(k+1) for each step of the segment */
  double *z_bar, *costate_bar, *moved, *changes;
};

size_t segment_start(const Segments *s, size_t segment) {
  return segment_first_node(s->view, s->count, segment);
}

size_t segment_length(const View *view, size_t count) {
  return (view->last_node - view->first_node + count - 1) / count;
}

size_t segment_offset(const Segments *s, size_t segment) {
  return segment ? (2 * segment - 1) * s->view->size : 0;
}

Segments *segments_new(Context *context, const View *view, size_t count) {
  size_t unknowns = size_mul(2 * count - 1, view->size);
  Segments made = {.context = context,
                   .view = view,
                   .count = count,
                   .unknowns = unknowns,
                   .scales = context_doubles(context, count, view->size),
                   .costs = context_doubles(context, count, 1)};
  if (made.scales)
    vector_fill(count * view->size, 1, made.scales);
  return context_copy(context, &made, 1, sizeof made);
}

double segments_bytes(const View *view, size_t count) {
  return sizeof(Segments) + 8 * ((double)count * (double)view->size + (double)count);
}

static size_t workers_for(const View *view, size_t count, size_t threads) {
  size_t work = size_mul(view->last_node - view->first_node, view->size + STEP_OVERHEAD);
  return work >= LEAST_SHARED_WORK && count > 1 ? size_max(threads, 1) : 1;
}

Status segments_add_workers(Segments *s, size_t threads) {
  Context *context = s->context;
  const View *view = s->view;
  s->worker_count = workers_for(view, s->count, threads);
  s->multipliers = context_doubles(context, s->unknowns, 1);
  s->mismatches = context_doubles(context, s->unknowns, 1);
  s->workers = NEW(context, Worker, s->worker_count);
  for (size_t i = 0; !context->status && i < s->worker_count; i++) {
    Recursion *r = recursion_new(context, view);
    s->workers[i] =
        (Worker){.r = r,
                 .curvature = r ? curvature_new(context, r->evaluator, CURVATURE_QUICK) : NULL,
                 .tape = context_doubles(context, 2 * segment_length(view, s->count), view->size),
                 .z_bar = context_doubles(context, view->size, 1),
                 .costate_bar = context_doubles(context, view->size, 1),
                 .moved = context_doubles(context, view->size, 1),
                 .changes = context_doubles(context, view->timeline->most_per_node, 1)};
  }
  return context->status;
}

double segments_worker_bytes(const View *view, size_t count, size_t threads) {
  double vectors = 2 * (double)segment_length(view, count) + 3;
  return 16 * (2 * (double)count - 1) * (double)view->size +
         (double)workers_for(view, count, threads) *
             (sizeof(Worker) + recursion_bytes(view) + curvature_bytes(view) +
              8 * (vectors * (double)view->size + (double)view->timeline->most_per_node));
}

static const double *scales_of(const Segments *s, size_t segment) {
  return s->scales + size_min(segment, s->count - 1) * s->view->size;
}

/* A unit of λ(0) moves neither the costate nor the state, through B, by more than its own unit. */
static double first_unit(const Segments *s, size_t i) {
  double std = s->view->prior.covariance->std[i];
  return 1 / (s->scales[i] + std * std / s->scales[i]);
}

double segment_load(const Segments *s, size_t segment, const double *checkpoint, Recursion *r) {
  size_t size = s->view->size;
  const double *scales = scales_of(s, segment);
  if (segment == 0) {
    for (size_t i = 0; i < size; i++)
      r->costate[i] = checkpoint[i] * first_unit(s, i);
    return recursion_begin(r);
  }
  for (size_t i = 0; i < size; i++) {
    r->state[i] = checkpoint[i] * scales[i];
    r->costate[i] = checkpoint[size + i] / scales[i];
  }
  return 0;
}

void segment_store(const Segments *s, size_t segment, const double *z, const double *costate,
                   double *checkpoint) {
  size_t size = s->view->size;
  const double *scales = scales_of(s, segment);
  for (size_t i = 0; i < size; i++) {
    if (segment == 0) {
      checkpoint[i] = costate[i] / first_unit(s, i);
    } else if (segment == s->count) {
      checkpoint[i] = costate[i] * scales[i];
    } else {
      checkpoint[i] = z[i] / scales[i];
      checkpoint[size + i] = costate[i] * scales[i];
    }
  }
}

size_t segment_shoot(const Segments *s, size_t segment, const double *checkpoint, Recursion *r,
                     double *end) {
  size_t size = s->view->size;
  segment_load(s, segment, checkpoint, r);
  for (size_t node = segment_start(s, segment); node < segment_start(s, segment + 1); node++) {
    double cost = recursion_observe(r, node);
    if (!isfinite(cost + recursion_advance(r, node)) || !vector_finite(size, r->costate) ||
        context_stopped(s->context))
      return node + 1;
  }
  if (segment + 1 == s->count)
    recursion_observe(r, s->view->last_node);
  segment_store(s, segment + 1, r->state, r->costate, end);
  return SIZE_MAX;
}

/* Runs a segment onto the tape, and returns its cost. */
static double run_forwards(const Segments *s, size_t segment, const double *checkpoint, Worker *w) {
  size_t size = s->view->size, last = segment_start(s, segment + 1);
  Recursion *r = w->r;
  double cost = segment_load(s, segment, checkpoint, r), *tape = w->tape;
  for (size_t node = segment_start(s, segment); node < last; node++, tape += 2 * size) {
    vector_copy(size, r->state, tape);
    cost += recursion_observe(r, node);
    cost += recursion_advance(r, node);
    vector_copy(size, r->costate, tape + size);
    if (!isfinite(cost) || context_stopped(s->context))
      return INFINITY;
  }
  return segment + 1 == s->count ? cost + recursion_observe(r, last) : cost;
}

/* The reverse of observing: z̄ += g + g' λ̄, with g the gradient of the observations' cost. */
static void observe_backwards(Worker *w, size_t node, const double *z) {
  Recursion *r = w->r;
  size_t count = observations_at(r->evaluator, node).count;
  if (!count)
    return;
  observed_cost(r, node, z, NULL);
  misfit_tangent(r->evaluator, node, z, 1, w->costate_bar, w->changes);
  for (size_t j = 0; j < count; j++) /* Huber's cost is straight for an outlier */
    w->changes[j] = r->misfits[j] + (r->weights[j] < 1 ? 0 : w->changes[j]);
  misfit_adjoint(r->evaluator, node, z, w->changes, w->z_bar);
  misfit_curvature(w->curvature, node, z, r->misfits, w->costate_bar, 1, w->z_bar);
}

/* The reverse of advancing, with λ the costate after the step:
 * λ̄ ← M'⁻¹ (λ̄ + Q (z̄ + λ)), and then z̄ ← M'ᵀ z̄ - (λ · M)'' λ̄. */
static void advance_backwards(Worker *w, size_t node, const double *z, const double *costate) {
  Recursion *r = w->r;
  size_t size = r->view->size;
  vector_copy(size, w->costate_bar, w->moved);
  vector_combine(size, 1, w->z_bar, 1, costate, r->spare);
  noise_add_product(r->evaluator, node, 1, r->spare, w->moved);
  invert_tangent(r, node, z, w->moved, w->costate_bar);
  advance_adjoint(r->evaluator, node, z, w->z_bar, w->moved);
  vector_copy(size, w->moved, w->z_bar);
  advance_curvature(w->curvature, node, z, costate, w->costate_bar, -1, w->z_bar);
}

/* The Lagrangian's derivative in one mismatch. */
static double mismatch_gradient(const Segments *s, size_t index) {
  return s->multipliers[index] + s->penalty * s->mismatches[index];
}

static void run_backwards(const Segments *s, size_t segment, Worker *w) {
  size_t size = s->view->size, at = 2 * segment * size, first = segment_start(s, segment);
  size_t node = segment_start(s, segment + 1);
  const double *scales = scales_of(s, segment + 1);
  bool last = segment + 1 == s->count;
  for (size_t i = 0; i < size; i++) {
    w->z_bar[i] = last ? 0 : mismatch_gradient(s, at + i) / scales[i];
    w->costate_bar[i] = mismatch_gradient(s, at + (last ? 0 : size) + i) * scales[i];
  }
  if (last)
    observe_backwards(w, node, w->r->state);
  while (node-- > first && !context_stopped(s->context)) {
    const double *z = w->tape + 2 * (node - first) * size;
    advance_backwards(w, node, z, z + size);
    observe_backwards(w, node, z);
  }
}

/* The reverse of segment_load(). */
static void write_gradient(const Segments *s, size_t segment, const double *checkpoint, Worker *w,
                           double *gradient) {
  size_t size = s->view->size;
  const double *scales = scales_of(s, segment);
  if (segment == 0) {
    for (size_t i = 0; i < size; i++)
      w->z_bar[i] += checkpoint[i] * first_unit(s, i);
    prior_multiply(w->r->evaluator, w->z_bar, w->moved);
    for (size_t i = 0; i < size; i++)
      gradient[i] = (w->costate_bar[i] + w->moved[i]) * first_unit(s, i);
    return;
  }
  for (size_t i = 0; i < size; i++) {
    gradient[i] = w->z_bar[i] * scales[i];
    gradient[size + i] = w->costate_bar[i] / scales[i];
  }
}

typedef struct {
  Segments *segments;
  const double *unknowns;
  double *gradient;
} Evaluation;

static void evaluate_segment(void *shared, size_t segment, size_t worker) {
  const Evaluation *evaluation = shared;
  Segments *s = evaluation->segments;
  Worker *w = &s->workers[worker];
  size_t size = s->view->size, offset = segment_offset(s, segment);
  const double *checkpoint = evaluation->unknowns + offset;
  double *mismatch = s->mismatches + 2 * segment * size;
  s->costs[segment] = run_forwards(s, segment, checkpoint, w);
  if (!isfinite(s->costs[segment]))
    return;
  segment_store(s, segment + 1, w->r->state, w->r->costate, mismatch);
  if (segment + 1 < s->count)
    vector_add(2 * size, -1, evaluation->unknowns + segment_offset(s, segment + 1), mismatch);
  run_backwards(s, segment, w);
  write_gradient(s, segment, checkpoint, w, evaluation->gradient + offset);
}

double segments_lagrangian(void *self, const double *unknowns, double *gradient) {
  Segments *s = self;
  Evaluation evaluation = {s, unknowns, gradient};
  if (s->worker_count > 1)
    parallel_for(s->context, s->count, evaluate_segment, &evaluation);
  else
    for (size_t segment = 0; segment < s->count; segment++)
      evaluate_segment(&evaluation, segment, 0);
  s->cost = context_stopped(s->context) ? INFINITY : 0;
  for (size_t segment = 0; segment < s->count; segment++)
    s->cost += s->costs[segment];
  size_t size = s->view->size;
  vector_add(s->unknowns - size, -1, s->multipliers, gradient + size);
  vector_add(s->unknowns - size, -s->penalty, s->mismatches, gradient + size);
  s->mismatch_norm = vector_norm(s->unknowns, s->mismatches);
  return s->cost + vector_dot(s->unknowns, s->multipliers, s->mismatches) +
         s->penalty * s->mismatch_norm * s->mismatch_norm / 2;
}
