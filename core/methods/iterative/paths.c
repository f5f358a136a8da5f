#include "methods/iterative/paths.h"

#include "base/vector.h"

size_t paths_layer_count(const View *view, size_t nodes) {
  return noise_rank(view) ? nodes : 1;
}

double paths_bytes(const View *view, size_t members, size_t nodes) {
  return 8 * (double)paths_layer_count(view, nodes) * ((double)view->size * (double)members + 1);
}

Paths paths_new(Context *context, const View *view, size_t members, size_t nodes) {
  size_t count = paths_layer_count(view, nodes), numbers = size_mul(view->size, members);
  double *all = context_doubles(context, count, numbers);
  Paths paths = {.first = view->first_node, .layers = NEW(context, double *, count)};
  for (size_t k = 0; paths.layers && k < count; k++)
    paths.layers[k] = all + k * numbers;
  return paths;
}

static size_t draw_rows(const View *view) {
  return size_max(view->prior.covariance->rank, noise_rank(view));
}

double runner_bytes(const View *view, size_t members, size_t threads) {
  return evaluator_bytes(view, members) + stepper_bytes(view, members, threads) +
         8 * (double)members * (2 * (double)view->size + (double)draw_rows(view));
}

Runner runner_new(Context *context, const View *view, size_t members, uint64_t seed) {
  Evaluator *e = evaluator_new(context, view, members);
  return (Runner){.context = context,
                  .members = members,
                  .random = members_random(view, seed),
                  .evaluator = e,
                  .stepper = e ? stepper_new(context, e, members) : NULL,
                  .z = context_doubles(context, view->size, members),
                  .next = context_doubles(context, view->size, members),
                  .draws = context_doubles(context, draw_rows(view), members)};
}

double *runner_advance(Runner *r, size_t node) {
  const View *view = r->evaluator->view;
  double *next = r->next;
  stepper_advance(r->stepper, node, r->z, next);
  if (view->model->adaptive && !vector_finite(view->size * r->members, next))
    advance(r->evaluator, node, r->members, r->z, next); /* to learn the cause */
  r->next = r->z;
  return r->z = next;
}

Status paths_begin(Paths *paths, Runner *r) {
  paths->count = 1;
  return members_draw_first(r->context, r->evaluator, &r->random, r->members, r->draws,
                            paths->layers[0]);
}

void paths_extend(Paths *paths, Runner *r) {
  const View *view = r->evaluator->view;
  if (!noise_rank(view))
    return;
  size_t node = paths->first + paths->count - 1;
  double *layer = paths->layers[paths->count++];
  members_draw(r->context, &r->random, noise_rank(view), r->members, r->draws);
  vector_zero(view->size * r->members, layer);
  noise_add_root(r->evaluator, node, r->members, r->draws, layer);
}

Status paths_run(const Paths *paths, Runner *r, size_t node) {
  const View *view = r->evaluator->view;
  size_t numbers = view->size * r->members;
  if (node == paths->first) {
    vector_copy(numbers, paths->layers[0], r->z);
  } else {
    double *next = runner_advance(r, node - 1);
    if (noise_rank(view))
      vector_add(numbers, 1, paths->layers[node - paths->first], next);
    advance_check(r->context, r->evaluator, node - 1, r->members, next);
  }
  view_clamp(view, r->members, r->z);
  return r->context->status;
}
