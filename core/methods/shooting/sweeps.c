#include "methods/shooting/sweeps.h"

#include <math.h>

#include "base/vector.h"

/* Of (z, λ), from which the way back is recomputed; undoing the steps would magnify rounding. The
 * first is the sweep's start, and takes no room. Five run each step at most 8 times on 1,000 steps
 * and 24 times on 100,000. Several segments hold so much else that they can afford more. */
static size_t snapshot_count(size_t segments) {
  return segments > 1 ? 11 : 5;
}

Sweeps sweeps_new(Context *context, const View *view, size_t count) {
  return (Sweeps){.r = recursion_new(context, view),
                  .count = count,
                  .end = view->last_node,
                  .forced = view->last_node,
                  .snapshots =
                      context_doubles(context, 2 * (snapshot_count(count) - 1), view->size),
                  .adjoint = context_doubles(context, view->size, 1)};
}

double sweeps_bytes(const View *view, size_t count) {
  return recursion_bytes(view) + 8 * (2 * (double)snapshot_count(count) - 1) * (double)view->size;
}

/* The segment that starts at this node, or SIZE_MAX. */
static size_t segment_at(const Sweeps *s, size_t node) {
  const View *view = s->r->view;
  size_t length = size_max(1, (view->last_node - view->first_node) / s->count);
  size_t longer = (view->last_node - view->first_node) % s->count, at = node - view->first_node;
  size_t segment = at < longer * (length + 1) ? at / (length + 1) : (at - longer) / length;
  return segment < s->count && segment_first_node(view, s->count, segment) == node ? segment
                                                                                   : SIZE_MAX;
}

static double begin(Sweeps *s, const double *costates) {
  vector_copy(s->r->view->size, costates, s->r->costate);
  return recursion_begin(s->r);
}

static double observe(Sweeps *s, const double *costates, size_t node) {
  size_t segment = segment_at(s, node), size = s->r->view->size;
  if (segment != SIZE_MAX)
    vector_copy(size, costates + segment * size, s->r->costate);
  return recursion_observe(s->r, node);
}

static double move_on(Sweeps *s, size_t node) {
  Recursion *r = s->r;
  if (node < s->forced)
    return recursion_advance(r, node);
  advance(r->evaluator, node, 1, r->state, r->spare);
  vector_copy(r->view->size, r->spare, r->state);
  return 0;
}

size_t sweep_forwards(Sweeps *s, const double *costates, double ceiling, Delivery *delivery) {
  Recursion *r = s->r;
  size_t size = r->view->size;
  s->cost = (Cost){.background = begin(s, costates)};
  for (size_t node = r->view->first_node;; node++) {
    s->cost.observations += observe(s, costates, node);
    if (!(cost_total(&s->cost) <= ceiling) || !vector_finite(size, r->costate) ||
        !vector_finite(size, r->state) || context_stopped(r->evaluator->context) ||
        (delivery && deliver(delivery, r, node, r->state)))
      return node;
    if (node == s->end)
      return SIZE_MAX;
    s->cost.model_error += move_on(s, node);
  }
}

typedef struct {
  Sweeps *s;
  const double *costates;
  double *residuals;
  double squares;
} Reversal;

/* Takes the adjoint back to `node`, at which the recursion has just arrived. */
static void visit(Reversal *back, size_t node) {
  Sweeps *s = back->s;
  Recursion *r = s->r;
  size_t size = r->view->size, segment = segment_at(s, node);
  if (node < s->end) {
    advance_adjoint(r->evaluator, node, r->state, s->adjoint, r->spare);
    vector_copy(size, r->spare, s->adjoint);
  }
  observed_cost(r, node, r->state, s->adjoint);
  if (back->residuals && segment != SIZE_MAX)
    vector_add(size, 1, s->adjoint, back->residuals + segment * size);
  if (node > s->forced)
    return;
  vector_add(size, 1, s->adjoint, r->costate);
  vector_zero(size, r->spare);
  if (node == r->view->first_node)
    prior_multiply(r->evaluator, r->costate, r->spare);
  else
    noise_add_product(r->evaluator, node - 1, 1, r->costate, r->spare);
  back->squares += vector_dot(size, r->costate, r->spare);
}

/* How many of `count` nodes to leave before the next snapshot. With s snapshots and t runs, (s + t)
 * choose t nodes can be reversed (Griewank's binomial checkpointing). */
static size_t nodes_before_snapshot(size_t count, size_t snapshots) {
  double s = (double)snapshots, reach = 1, t = 0; /* with one run too few */
  while (reach * (s + t + 1) / (t + 1) < (double)count) {
    t++;
    reach = reach * (s + t) / t;
  }
  return (size_t)fmax(1, fmin(reach, (double)count - round(reach * s / (s + t))));
}

/* Visits `count` nodes, last to first. The recursion has just arrived at `first`. */
static void reverse(Reversal *back, size_t first, size_t count, size_t slot) {
  Sweeps *s = back->s;
  Recursion *r = s->r;
  size_t size = r->view->size;
  size_t left = snapshot_count(s->count) - slot;
  double *snapshot = slot && count > 1 ? s->snapshots + 2 * (slot - 1) * size : NULL;
  if (snapshot) {
    vector_copy(size, r->state, snapshot);
    vector_copy(size, r->costate, snapshot + size);
  }
  while (count > 1 && !context_stopped(r->evaluator->context)) {
    size_t before = left > 1 ? nodes_before_snapshot(count, left) : count - 1;
    for (size_t node = first; node < first + before && !context_stopped(r->evaluator->context);
         node++) {
      observe(s, back->costates, node);
      move_on(s, node);
    }
    reverse(back, first + before, count - before, slot + 1);
    count = before;
    if (snapshot) {
      vector_copy(size, snapshot, r->state);
      vector_copy(size, snapshot + size, r->costate);
    } else {
      begin(s, back->costates);
    }
  }
  visit(back, first);
}

double sweep_backwards(Sweeps *s, const double *costates, double *residuals) {
  const View *view = s->r->view;
  Reversal back = {s, costates, residuals, 0};
  if (residuals)
    vector_copy(s->count * view->size, costates, residuals);
  vector_zero(view->size, s->adjoint);
  begin(s, costates);
  reverse(&back, view->first_node, s->end - view->first_node + 1, 0);
  return context_stopped(s->r->evaluator->context) ? INFINITY : sqrt(fabs(back.squares));
}
