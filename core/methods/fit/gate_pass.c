#include "methods/fit/gate_pass.h"

#include <math.h>

#include "base/vector.h"
#include "posterior/arguments.h"
#include "posterior/evaluator.h"
#include "posterior/gate.h"
#include "sweep/extended.h"

/* They give a spread to about 13%. */
enum { SAMPLES = 32 };

static size_t draws_of(const View *view) {
  return size_max(size_max(view->prior.covariance->rank, noise_rank(view)),
                  view->timeline->most_per_node);
}

static double sampling_bytes(const View *view) {
  return evaluator_bytes(view, SAMPLES) +
         8.0 * (SAMPLES + 1) * (2.0 * (double)view->size + (double)draws_of(view));
}

static void draw(Random *random, size_t count, double *values) {
  random_normals(random, count * SAMPLES, values);
  vector_scale(count * SAMPLES, 1 / sqrt(SAMPLES), values);
}

static void gate_by_sampling(Context *context, const View *view) {
  size_t size = view->size, values = view->timeline->most_per_node;
  Evaluator *e = evaluator_new(context, view, SAMPLES);
  double *z = context_copy(context, view->prior.mean, size, sizeof *z);
  double *errors = context_doubles(context, size, SAMPLES);
  double *next = context_doubles(context, size, SAMPLES);
  double *draws = context_doubles(context, draws_of(view), SAMPLES);
  double *departures = context_doubles(context, values, 2);
  if (context->status)
    return;
  Random random = random_seeded(0, RANDOM_METHOD);
  draw(&random, view->prior.covariance->rank - view->prior.free_count, draws);
  prior_root(e, SAMPLES, draws, errors);
  for (size_t node = view->first_node; node <= view->last_node; node++) {
    if (node > view->first_node) {
      advance_tangent(e, node - 1, z, SAMPLES, errors, next);
      draw(&random, noise_rank(view), draws);
      noise_add_root(e, node - 1, SAMPLES, draws, next);
      vector_copy(size * SAMPLES, next, errors);
      advance(e, node - 1, 1, z, next);
      vector_copy(size, next, z);
      if (advance_check(context, e, node - 1, 1, z))
        return;
    }
    arguments_note(e, node, z);
    departure(e, node, 1, z, departures);
    departure_tangent(e, node, z, SAMPLES, errors, draws);
    matrix_row_norms(observations_at(e, node).count, SAMPLES, draws, departures + values);
    observations_gate(e, node, departures, departures + values);
  }
}

static void gate_by_filter(Context *context, const View *view) {
  size_t rank = view->prior.covariance->rank;
  Extended *extended = extended_new(context, filter_new(context, view, FILTER_FORWARD));
  double *scales = context_doubles(context, rank, 1);
  if (context->status)
    return;
  vector_fill(rank - view->prior.free_count, 1, scales);
  extended->scales = scales;
  extended->gates = true;
  for (size_t node = view->first_node; node <= view->last_node && !context->status; node++)
    extended_step(context, extended, node);
}

static bool filters(const View *view, double most_bytes) {
  return sweep_affordable(view) && filter_bytes(view, FILTER_FORWARD) <= most_bytes;
}

double gate_pass_bytes(const View *view, double most_bytes) {
  return filters(view, most_bytes) ? filter_bytes(view, FILTER_FORWARD) + extended_bytes(view)
                                   : sampling_bytes(view);
}

Status gate_pass(Context *context, const View *view, double most_bytes) {
  Mark mark = context_mark(context);
  (filters(view, most_bytes) ? gate_by_filter : gate_by_sampling)(context, view);
  context_release(context, mark);
  return context->status;
}
