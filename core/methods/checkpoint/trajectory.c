#include "methods/checkpoint/trajectory.h"

#include <math.h>

#include "base/vector.h"

enum { MOST_SWEEPS = 12 };
/* Halving may add this multiple of the planned segments' bytes, or this many bytes. */
enum { MOST_GROWTH = 4, SLIGHT_GROWTH = 32000000 };

/* A weak segment holds states and controls, and a checkpoint a state and two costates. */
static size_t best_length(const View *view) {
  double steps = (double)(node_count(view) - 1);
  return size_max((size_t)sqrt(noise_rank(view) ? 1.5 * steps : steps), 1);
}

static size_t count_for(const View *view, size_t length) {
  return (node_count(view) + length - 2) / length;
}

size_t segment_count(const Checkpointed *t) {
  return count_for(t->view, t->length);
}

static size_t spare_size(const View *view) {
  return size_max(view->size, view->prior.covariance->rank);
}

static double bytes_for_length(const View *view, size_t length) {
  double count = (double)count_for(view, length), rank = (double)noise_rank(view);
  return count + 8 * ((double)view->size * ((rank > 0 ? 3 : 1) * count + (double)length) +
                      (double)length * rank);
}

/* Segments of one step hold nearly half as much as full memory, so a large job stops short of them.
 */
double checkpointed_reserve(const View *view) {
  if (view->linear || !noise_rank(view))
    return 0;
  double planned = bytes_for_length(view, best_length(view));
  return fmin(fmax(bytes_for_length(view, 1) - planned, 0),
              fmax(MOST_GROWTH * planned, SLIGHT_GROWTH));
}

bool checkpointed_can_halve(const Checkpointed *t) {
  const View *whole = &t->whole;
  double halved = bytes_for_length(whole, (t->length + 1) / 2);
  double held = (double)t->context->bytes + halved - bytes_for_length(whole, t->length);
  return halved - bytes_for_length(whole, best_length(whole)) <= checkpointed_reserve(whole) &&
         (!t->context->byte_limit || held <= (double)t->context->byte_limit);
}

double checkpointed_bytes(const View *view, const ForcingLayout *layout) {
  return sizeof(Checkpointed) + evaluator_bytes(view, 1) + forcing_layout_bytes(layout, view) +
         bytes_for_length(view, best_length(view)) +
         8 * (3.0 * (double)view->size + (double)noise_rank(view) + (double)spare_size(view) +
              2.0 * (double)view->prior.covariance->rank + (double)layout->size +
              (1 + view_reweights(view)) * (double)view_value_count(view));
}

/* Allocates what depends on the segments' length, for the window `whole`. */
static void allocate_for_length(Context *context, Checkpointed *t, const View *whole) {
  size_t count = count_for(whole, t->length), costates = noise_rank(whole) ? count : 0;
  t->checkpoints = context_doubles(context, count + 1, whole->size);
  t->sweeps = NEW(context, unsigned char, count);
  t->step.costates = context_doubles(context, costates, whole->size);
  t->states = context_doubles(context, t->length + 1, whole->size);
  t->controls = context_doubles(context, t->length, noise_rank(whole));
}

Checkpointed *checkpointed_new(Context *context, View *view) {
  size_t prior = view->prior.covariance->rank, values = view_value_count(view);
  Checkpointed t = {.context = context,
                    .view = view,
                    .whole = *view,
                    .evaluator = evaluator_new(context, view, 1),
                    .length = best_length(view),
                    .current.start = context_doubles(context, prior, 1),
                    .step.start = context_doubles(context, prior, 1),
                    .residuals = context_doubles(context, values, 1),
                    .weights = view_reweights(view) ? context_doubles(context, values, 1) : NULL,
                    .costate = context_doubles(context, view->size, 1),
                    .spare = context_doubles(context, spare_size(view), 1),
                    .spare_control = context_doubles(context, noise_rank(view), 1)};
  if (context->status)
    return NULL;
  t.layout = forcing_layout(context, t.evaluator);
  t.current.forcing = context_doubles(context, t.layout.size, 1);
  t.current.costates =
      context_doubles(context, noise_rank(view) ? segment_count(&t) : 0, view->size);
  allocate_for_length(context, &t, view);
  return context_copy(context, &t, 1, sizeof t);
}

static size_t costate_numbers(const Checkpointed *t) {
  return noise_rank(t->view) ? count_for(&t->whole, t->length) * t->view->size : 0;
}

void checkpointed_clear(Checkpointed *t) {
  vector_zero(t->view->prior.covariance->rank, t->current.start);
  vector_zero(costate_numbers(t), t->current.costates);
  vector_zero(t->layout.size, t->current.forcing);
}

static Span span_of(const Checkpointed *t, size_t segment) {
  size_t first = segment * t->length;
  return (Span){.first = first,
                .last = size_min(first + t->length, node_count(t->view) - 1),
                .states = t->states,
                .gradient = t->controls};
}

/* Sets the segment's controls from the costate along its states, or along its first state held
 * still. Returns their squared change if `measures`. `ends` receives the costates at multiples of
 * `spacing`, unless it is NULL. */
typedef struct {
  bool held, measures;
  double *ends;
  size_t spacing;
} Sweep;

static double sweep_back(Checkpointed *t, size_t segment, Blend blend, Sweep sweep) {
  Evaluator *e = t->evaluator;
  size_t size = t->view->size, rank = noise_rank(t->view);
  Span span = span_of(t, segment);
  double *costate = t->costate, *spare = t->spare, change = 0;
  vector_combine(size, blend.keep, t->current.costates + segment * size, blend.add,
                 (blend.add != 0 ? t->step.costates : t->current.costates) + segment * size,
                 costate);
  for (size_t k = span.last; k > span.first && !context_stopped(t->context); k--) {
    size_t node = t->view->first_node + k, place = k - span.first;
    const double *z = t->states + (sweep.held ? 0 : place * size);
    double *v = t->controls + (place - 1) * rank;
    if (sweep.ends && k % sweep.spacing == 0)
      vector_copy(size, costate, sweep.ends + (k / sweep.spacing - 1) * size);
    forcing_add(&t->layout, e, node, z, blend.keep, t->current.forcing, costate);
    forcing_add(&t->layout, e, node, z, blend.add, t->step.forcing, costate);
    noise_root_transpose(e, node - 1, costate, sweep.measures ? t->spare_control : v);
    if (sweep.measures) {
      vector_add(rank, -1, t->spare_control, v);
      change += vector_dot(rank, v, v);
      vector_copy(rank, t->spare_control, v);
    }
    if (place == 1)
      break;
    advance_adjoint(e, node - 1, sweep.held ? z : z - size, costate, spare);
    double *held = costate;
    costate = spare;
    spare = held;
  }
  return change;
}

static void sweep_forward(Checkpointed *t, size_t segment) {
  size_t size = t->view->size, rank = noise_rank(t->view);
  Span span = span_of(t, segment);
  for (size_t place = 0; place < span.last - span.first && !context_stopped(t->context); place++) {
    size_t node = t->view->first_node + span.first + place;
    double *z = t->states + place * size;
    advance(t->evaluator, node, 1, z, z + size);
    noise_add_root(t->evaluator, node, 1, t->controls + place * rank, z + size);
  }
}

static void sweep_first(Checkpointed *t, size_t segment, Blend blend) {
  vector_copy(t->view->size, t->checkpoints + segment * t->view->size, t->states);
  if (noise_rank(t->view))
    sweep_back(t, segment, blend, (Sweep){.held = true});
  sweep_forward(t, segment);
}

Span checkpointed_rebuild(Checkpointed *t, size_t segment) {
  sweep_first(t, segment, CURRENT);
  for (unsigned done = 1; done < t->sweeps[segment]; done++) {
    sweep_back(t, segment, CURRENT, (Sweep){0});
    sweep_forward(t, segment);
  }
  return span_of(t, segment);
}

/* Sweeps until one more would change little, and adds the controls' cost. */
static bool settle(Checkpointed *t, size_t segment, Blend blend, double precision) {
  Span span = span_of(t, segment);
  size_t count = (span.last - span.first) * noise_rank(t->view);
  double previous = INFINITY;
  sweep_first(t, segment, blend);
  for (unsigned done = 1; done <= MOST_SWEEPS; done++) {
    double square = vector_dot(count, t->controls, t->controls);
    double change = count ? sweep_back(t, segment, blend, (Sweep){.measures = true}) : 0;
    if (change <= precision + 1e-26 * square) {
      t->sweeps[segment] = (unsigned char)done;
      t->most_sweeps = done > t->most_sweeps ? done : t->most_sweeps;
      t->cost.model_error += square / 2;
      return true;
    }
    if (!(change < previous / 4))
      break;
    previous = change;
    sweep_forward(t, segment);
  }
  t->diverged = true;
  return false;
}

static void observe(Checkpointed *t, size_t k, const double *z) {
  size_t node = t->view->first_node + k;
  Observations seen = observations_at(t->evaluator, node);
  if (!seen.count)
    return;
  double *r = t->residuals + seen.offset;
  misfit(t->evaluator, node, 1, z, r);
  misfit_add_cost(t->evaluator, node, r, &t->cost);
  if (t->weights)
    misfit_weigh(t->evaluator, node, t->weighing, r, t->weights + seen.offset, r);
}

bool checkpointed_run(Checkpointed *t, Blend blend, double precision) {
  const View *view = t->view;
  size_t size = view->size, count = segment_count(t);
  vector_combine(view->prior.covariance->rank, 1, t->current.start, blend.length,
                 blend.length != 0 ? t->step.start : t->current.start, t->spare);
  prior_root(t->evaluator, 1, t->spare, t->checkpoints);
  vector_add(size, 1, view->prior.mean, t->checkpoints);
  t->cost = (Cost){.background = prior_cost(view, t->spare)};
  t->most_sweeps = 0;
  t->diverged = false;
  observe(t, 0, t->checkpoints);
  for (size_t segment = 0; segment < count; segment++) {
    Span span = span_of(t, segment);
    double *end = t->states + (span.last - span.first) * size;
    if (!settle(t, segment, blend, precision / (double)count) || context_stopped(t->context) ||
        !vector_finite(size, end))
      return false;
    for (size_t k = span.first + 1; k <= span.last; k++)
      observe(t, k, t->states + (k - span.first) * size);
    vector_copy(size, end, t->checkpoints + (segment + 1) * size);
  }
  return isfinite(cost_total(&t->cost)) && !context_stopped(t->context);
}

void checkpointed_commit(Checkpointed *t, Blend blend) {
  Compressed *now = &t->current;
  size_t costates = noise_rank(t->view) ? segment_count(t) * t->view->size : 0;
  vector_add(t->view->prior.covariance->rank, blend.length, t->step.start, now->start);
  vector_combine(costates, blend.keep, now->costates, blend.add, t->step.costates, now->costates);
  vector_combine(t->layout.size, blend.keep, now->forcing, blend.add, t->step.forcing,
                 now->forcing);
}

Status checkpointed_halve(Checkpointed *t) {
  Context *context = t->context;
  size_t length = (t->length + 1) / 2;
  context_free(context, t->step.costates);
  double *ends = context_doubles(context, count_for(&t->whole, length), t->view->size);
  if (!ends)
    return context->status;
  for (size_t segment = 0; segment < segment_count(t); segment++) {
    checkpointed_rebuild(t, segment);
    sweep_back(t, segment, CURRENT, (Sweep){.ends = ends, .spacing = length});
  }
  void *outdated[] = {t->current.costates, t->checkpoints, t->sweeps, t->states, t->controls};
  for (size_t i = 0; i < COUNT_OF(outdated); i++)
    context_free(context, outdated[i]);
  t->current.costates = ends;
  t->length = length;
  allocate_for_length(context, t, &t->whole);
  return context->status;
}
