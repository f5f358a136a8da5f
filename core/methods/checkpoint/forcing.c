#include "methods/checkpoint/forcing.h"

#include <math.h>

#include "base/vector.h"

enum { PROBES = 4 };

static bool operators_are_affine(const View *view) {
  bool affine = !view->estimated_count;
  for (size_t i = 0; i < view->stream_count; i++)
    affine = affine && view->streams[i].stated->observed.function->affine &&
             !view->streams[i].stated->logarithmic;
  return affine;
}

/* A node's forcing takes the row of its first record. */
static size_t row_count(const View *view) {
  return view->timeline->record_count;
}

static size_t row_start(const ForcingLayout *layout, const Evaluator *e, const Observations *seen) {
  return (size_t)(seen->records - e->view->timeline->records) * layout->width;
}

static void list_pattern(Context *context, ForcingLayout *layout, const View *view) {
  size_t width = 0;
  for (size_t i = 0; i < view->size; i++)
    width += layout->touched[i];
  layout->pattern = NEW(context, size_t, width);
  layout->width = 0;
  for (size_t i = 0; layout->pattern && i < view->size; i++)
    if (layout->touched[i])
      layout->pattern[layout->width++] = i;
  layout->size = size_mul(row_count(view), width);
  layout->outgrown = false;
}

static void probe(Context *context, Evaluator *e, ForcingLayout *layout) {
  const View *view = e->view;
  Mark mark = context_mark(context);
  double *z = context_doubles(context, view->size, 1);
  double *w = context_doubles(context, view->timeline->most_per_node, 1);
  Random random = random_seeded(0, RANDOM_METHOD);
  for (size_t n = 0; !context->status && n < PROBES * view->stream_count; n++) {
    const Function *f = view->streams[n / PROBES].stated->observed.function;
    for (size_t i = 0; i < view->size; i++)
      z[i] = view->prior.mean[i] + random_normal(&random) * (view->prior.covariance->std[i] + 1e-3);
    random_normals(&random, f->outputs, w);
    vector_zero(view->size, layout->spare);
    Call call = evaluator_call(e, view->first_node, 1, z);
    evaluator_adjoint(e, f, &call, z, w, layout->spare);
    for (size_t i = 0; i < view->size; i++)
      layout->touched[i] = layout->touched[i] || layout->spare[i] != 0;
  }
  context_release(context, mark);
}

ForcingLayout forcing_layout(Context *context, Evaluator *e) {
  const View *view = e->view;
  if (!noise_rank(view))
    return (ForcingLayout){0};
  if (operators_are_affine(view))
    return (ForcingLayout){.size = view_value_count(view),
                           .by_weights = true,
                           .spare = context_doubles(context, view->timeline->most_per_node, 1)};
  ForcingLayout layout = {.touched = NEW(context, bool, view->size),
                          .spare = context_doubles(context, view->size, 1)};
  if (!context->status)
    probe(context, e, &layout);
  if (!context->status)
    list_pattern(context, &layout, view);
  return layout;
}

double forcing_layout_bytes(const ForcingLayout *layout, const View *view) {
  return layout->by_weights ? 8.0 * (double)view->timeline->most_per_node
         : layout->size     ? 9.0 * (double)view->size + 8.0 * (double)layout->width
                            : 0;
}

void forcing_add(const ForcingLayout *layout, Evaluator *e, size_t node, const double *z,
                 double scale, const double *forcing, double *costate) {
  Observations seen = observations_at(e, node);
  if (!seen.count || scale == 0)
    return;
  if (layout->by_weights) {
    const double *w = forcing + seen.offset;
    vector_combine(seen.count, scale, w, 0, w, layout->spare);
    misfit_adjoint(e, node, z, layout->spare, costate);
    return;
  }
  const double *row = forcing + row_start(layout, e, &seen);
  for (size_t j = 0; j < layout->width; j++)
    costate[layout->pattern[j]] += scale * row[j];
}

void forcing_store(ForcingLayout *layout, Evaluator *e, size_t node, const double *z,
                   const double *w, double *forcing) {
  Observations seen = observations_at(e, node);
  size_t size = e->view->size;
  if (layout->by_weights) {
    vector_copy(seen.count, w, forcing + seen.offset);
    return;
  }
  if (!seen.count)
    return;
  double *row = forcing + row_start(layout, e, &seen);
  vector_zero(size, layout->spare);
  misfit_adjoint(e, node, z, w, layout->spare);
  for (size_t j = 0; j < layout->width; j++) {
    row[j] = layout->spare[layout->pattern[j]];
    layout->spare[layout->pattern[j]] = 0;
  }
  if (!(vector_dot(size, layout->spare, layout->spare) > 0))
    return;
  layout->outgrown = true;
  for (size_t i = 0; i < size; i++)
    layout->touched[i] = layout->touched[i] || layout->spare[i] != 0;
}

Status forcing_widen(Context *context, ForcingLayout *layout, const View *view, double **forcing) {
  ForcingLayout old = *layout;
  list_pattern(context, layout, view);
  double *wider = context_doubles(context, layout->size, 1);
  if (!wider)
    return context->status;
  for (size_t from = 0, to = 0; from < old.width; to++) {
    if (layout->pattern[to] != old.pattern[from])
      continue;
    for (size_t row = 0; row < row_count(view); row++)
      wider[row * layout->width + to] = (*forcing)[row * old.width + from];
    from++;
  }
  context_free(context, old.pattern);
  context_free(context, *forcing);
  *forcing = wider;
  return STATUS_OK;
}
