#include "methods/shooting/stitch.h"

#include <math.h>

#include "base/vector.h"

Stitch *stitch_new(Context *context, const Segments *segments, Recursion *r) {
  const View *view = segments->view;
  Stitch made = {.segments = segments,
                 .r = r,
                 .z = context_doubles(context, view->size, 1),
                 .next = context_doubles(context, view->size, 1),
                 .forcing = context_doubles(context, noise_rank(view), 1),
                 .correction = context_doubles(context, noise_rank(view), 1)};
  return context_copy(context, &made, 1, sizeof made);
}

double stitch_bytes(const View *view) {
  return sizeof(Stitch) + 16 * ((double)view->size + (double)noise_rank(view));
}

/* Moves z and the recursion to the next node, and returns the cost of the model error. */
static double step(Stitch *t, size_t node, double feedback) {
  Recursion *r = t->r;
  size_t size = r->view->size, rank = noise_rank(r->view);
  advance(r->evaluator, node, 1, t->z, t->next);
  vector_copy(size, t->next, t->z);
  if (!rank)
    return 0;
  recursion_observe(r, node);
  recursion_advance(r, node);
  noise_root_transpose(r->evaluator, node, r->costate, t->forcing);
  noise_add_root(r->evaluator, node, 1, t->forcing, t->z);
  if (feedback > 0) {
    vector_combine(size, feedback, r->state, -feedback, t->z, t->next);
    noise_whiten(r->evaluator, node, t->next, t->correction);
    noise_add_root(r->evaluator, node, 1, t->correction, t->z);
    vector_add(rank, 1, t->correction, t->forcing);
  }
  return vector_dot(rank, t->forcing, t->forcing) / 2;
}

/* Returns the node at which it was lost, or SIZE_MAX. */
static size_t follow(Stitch *t, const double *unknowns, double feedback, Delivery *delivery,
                     Cost *cost) {
  const Segments *s = t->segments;
  *cost = (Cost){.background = segment_load(s, 0, unknowns, t->r)};
  vector_copy(s->view->size, t->r->state, t->z);
  for (size_t node = s->view->first_node, segment = 1;; node++) {
    cost->observations += observed_cost(t->r, node, t->z, NULL);
    if (!isfinite(cost_total(cost)) || !vector_finite(s->view->size, t->z) ||
        context_stopped(s->context) || (delivery && deliver(delivery, t->r, node, t->z)))
      return node;
    if (node == s->view->last_node)
      return SIZE_MAX;
    if (node == segment_start(s, segment)) {
      segment_load(s, segment, unknowns + segment_offset(s, segment), t->r);
      segment++;
    }
    cost->model_error += step(t, node, feedback);
  }
}

double stitch_choose(Stitch *stitch, const double *unknowns) {
  static const double gains[] = {0, 0.01, 0.1, 1};
  size_t count = noise_rank(stitch->segments->view) ? COUNT_OF(gains) : 1;
  double least = INFINITY;
  for (size_t i = 0; i < count; i++) {
    Cost cost;
    size_t lost = follow(stitch, unknowns, gains[i], NULL, &cost);
    double total = lost == SIZE_MAX ? cost_total(&cost) : INFINITY;
    if (total <= least) {
      least = total;
      stitch->feedback = gains[i];
      stitch->cost = cost;
      stitch->lost = lost;
    }
  }
  return least;
}

void stitch_deliver(Stitch *stitch, const double *unknowns, Delivery *delivery) {
  follow(stitch, unknowns, stitch->feedback, delivery, &stitch->cost);
}
