/* The workspace, and the model in the augmented state. */
#include "posterior/evaluator.h"

#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "posterior/overshoot.h"
#include "posterior/row.h"
#include "posterior/unknowns.h"

typedef struct {
  size_t work, scratch, overshoot, parameters;
} Sizes;

static Sizes sizes_for_model(const View *view, size_t count) {
  const Model *model = view->model;
  Sizes sizes = {.work = size_max(model->step->kind->work(model->step, count),
                                  covariance_work(view->prior.covariance, count)),
                 .overshoot = view->lower && model->continuous ? size_mul(4, view->size) : 0,
                 .parameters = size_mul(model->parameter_count, count)};
  const Function *start = view->timeline->split_count ? view->timeline->splits->jump : NULL;
  sizes.work = size_max(sizes.work, start ? start->kind->work(start, count) : 0);
  for (size_t i = 0; i < view->problem->model->event_count; i++) {
    const Function *set = view->problem->model->events[i].set;
    sizes.work = size_max(sizes.work, set->kind->work(set, count));
  }
  for (size_t i = 0; i < view->model_error.count; i++) {
    const Covariance *covariance = view->model_error.covariances[i];
    sizes.work = size_max(sizes.work, covariance_work(covariance, count));
    if (!covariance->diagonal || covariance->rank != covariance->size)
      sizes.scratch = size_mul(model->size, count);
  }
  return sizes;
}

static Sizes sizes_for_derived(const View *view, size_t count) {
  const Function *f = view->problem->derived.function;
  return (Sizes){.work = f ? f->kind->work(f, count) : 0,
                 .parameters = size_mul(view->model->parameter_count, count)};
}

static Sizes with_streams(const View *view, size_t count, Sizes sizes) {
  sizes.work = size_max(sizes.work, parameter_map_work(view->model->map, count));
  for (size_t i = 0; i < view->stream_count; i++) {
    const Stream *stream = view->streams[i].stated;
    const Function *f = stream->observed.function,
                   *arguments[] = {stream->std.function, stream->shape.function};
    sizes.work = size_max(sizes.work, f->kind->work(f, count));
    for (size_t k = 0; k < COUNT_OF(arguments); k++)
      sizes.work =
          size_max(sizes.work, arguments[k] ? arguments[k]->kind->work(arguments[k], count) : 0);
    sizes.scratch =
        size_max(sizes.scratch, size_mul(view->formulas ? LINKED_SCRATCH : 2, f->outputs));
  }
  return sizes;
}

static double bytes_of(const View *view, Sizes sizes) {
  return sizeof(Evaluator) +
         8 * ((double)sizes.work + sizes.scratch + sizes.overshoot + 2.0 * sizes.parameters) +
         decorrelator_bytes(view);
}

static Evaluator *allocate(Context *context, const View *view, Sizes sizes) {
  Evaluator made = {.view = view,
                    .context = context,
                    .work = context_doubles(context, sizes.work, 1),
                    .scratch = context_doubles(context, sizes.scratch, 1),
                    .overshoot = context_doubles(context, sizes.overshoot, 1),
                    .parameters = context_doubles(context, sizes.parameters, 1),
                    .parameter_changes = context_doubles(context, sizes.parameters, 1),
                    .origin = view_records(view).begin->offset,
                    .decorrelator = decorrelator_new(context, view)};
  return context_copy(context, &made, 1, sizeof made);
}

double evaluator_bytes(const View *view, size_t count) {
  return bytes_of(view, with_streams(view, count, sizes_for_model(view, count)));
}

Evaluator *evaluator_new(Context *context, const View *view, size_t count) {
  return allocate(context, view, with_streams(view, count, sizes_for_model(view, count)));
}

double observer_bytes(const View *view, size_t count) {
  return bytes_of(view, with_streams(view, count, sizes_for_derived(view, count)));
}

Evaluator *observer_new(Context *context, const View *view, size_t count) {
  return allocate(context, view, with_streams(view, count, sizes_for_derived(view, count)));
}

static __attribute__((noinline)) void fill_parameters(Evaluator *e, size_t count, const double *z) {
  const View *view = e->view;
  const Model *model = view->model;
  if (e->filled_count != count || e->filled_revision != view->values->revision)
    for (size_t i = 0; i < model->parameter_count; i++)
      for (size_t j = 0; j < count; j++)
        e->parameters[i * count + j] = view->values->of[i];
  e->filled_count = count;
  e->filled_revision = view->values->revision;
  for (size_t i = 0; i < view->estimated_count; i++) {
    size_t place = view->estimated[i];
    for (size_t j = 0; j < count; j++)
      e->parameters[place * count + j] =
          parameter_from_state(&model->parameters[place], z[(model->size + i) * count + j]);
  }
  parameter_map_apply(model->map, count, e->parameters, e->work);
}

Call evaluator_call(Evaluator *e, size_t node, size_t count, const double *z) {
  if ((e->view->estimated_count && !e->pinned) ||
      (e->view->model->parameter_count &&
       (e->filled_count != count || e->filled_revision != e->view->values->revision)))
    fill_parameters(e, count, z);
  Node at = view_node(e->view, node);
  e->step = at.jumps ? at.jumps->jump : e->view->model->step;
  return (Call){.step = at.step,
                .start = at.time,
                .length = at.length,
                .time = at.time,
                .row = at.jumps ? at.jumps->row : 0,
                .parameters = e->parameters,
                .work = e->work,
                .context = e->context,
                .upcoming = &e->upcoming,
                .tolerance = e->tolerance,
                .failure = &e->failure};
}

/* dp/dθ at the point of the last call. */
static double parameter_slope(const Evaluator *e, size_t place) {
  return parameter_is_logarithmic(&e->view->model->parameters[place]) ? e->parameters[place] : 1;
}

const double *evaluator_parameter_changes(Evaluator *e, size_t count, const double *dz) {
  const View *view = e->view;
  if (!view->estimated_count)
    return NULL;
  if (e->pinned)
    return e->parameter_changes;
  vector_zero(view->model->parameter_count * count, e->parameter_changes);
  for (size_t i = 0; i < view->estimated_count; i++) {
    size_t place = view->estimated[i];
    for (size_t j = 0; j < count; j++)
      e->parameter_changes[place * count + j] =
          parameter_slope(e, place) * dz[(view->model->size + i) * count + j];
  }
  parameter_map_tangent(view->model->map, e->parameters, count, e->parameter_changes, e->work);
  return e->parameter_changes;
}

void evaluator_pin(Evaluator *e, const double *z, size_t count, const double *dz) {
  e->pinned = false;
  fill_parameters(e, 1, z);
  if (count)
    evaluator_parameter_changes(e, count, dz);
  e->pinned = true;
}

void evaluator_adjoint(Evaluator *e, const Function *f, const Call *call, const double *z,
                       const double *y_bar, double *z_bar) {
  const View *view = e->view;
  double *p_bar = view->estimated_count ? e->parameter_changes : NULL;
  if (p_bar)
    vector_zero(view->model->parameter_count, p_bar);
  f->kind->adjoint(f, call, z, y_bar, z_bar, p_bar);
  if (p_bar)
    parameter_map_adjoint(view->model->map, e->parameters, p_bar, e->work);
  for (size_t i = 0; p_bar && i < view->estimated_count; i++)
    z_bar[view->model->size + i] +=
        parameter_slope(e, view->estimated[i]) * p_bar[view->estimated[i]];
}

static void copy_parameters(const View *view, size_t count, const double *from, double *to) {
  size_t first = view->model->size * count;
  vector_copy(view->estimated_count * count, from + first, to + first);
}

static void add_drift(const View *view, size_t node, size_t count, double *next) {
  const double *row = view->part.drift + (node - view->first_node) * view->size;
  for (size_t i = 0; i < view->model->size; i++)
    for (size_t j = 0; j < count; j++)
      next[i * count + j] += row[i];
}

void advance(Evaluator *e, size_t node, size_t count, const double *z, double *next) {
  Call call = evaluator_call(e, node, count, z);
  const Function *step = e->step;
  e->failure.text[0] = '\0';
  step->kind->value(step, &call, count, z, next);
  copy_parameters(e->view, count, z, next);
  if (e->view->overshoots && count == 1 && call.length > 0)
    overshoot_take_back(e, &call, z, next);
  if (node < e->view->part.drift_end)
    add_drift(e->view, node, count, next);
}

void advance_tangent(Evaluator *e, size_t node, const double *z, size_t count, const double *dz,
                     double *dnext) {
  Call call = evaluator_call(e, node, 1, z);
  const Function *step = e->step;
  step->kind->tangent(step, &call, z, count, dz, evaluator_parameter_changes(e, count, dz), dnext);
  copy_parameters(e->view, count, dz, dnext);
  const double *slopes = overshoot_slopes(e, &call, z);
  for (size_t i = 0; slopes && i < e->view->model->size; i++)
    if (slopes[i] == 0)
      vector_zero(count, dnext + i * count);
}

void advance_with_tangent(Evaluator *e, size_t node, const double *z, size_t count,
                          const double *dz, double *next, double *dnext) {
  Call call = evaluator_call(e, node, 1, z);
  e->failure.text[0] = '\0';
  function_value_and_tangent(e->step, &call, z, count, dz,
                             count ? evaluator_parameter_changes(e, count, dz) : NULL, next, dnext);
  copy_parameters(e->view, 1, z, next);
  copy_parameters(e->view, count, dz, dnext);
}

void advance_adjoint(Evaluator *e, size_t node, const double *z, const double *next_bar,
                     double *z_bar) {
  Call call = evaluator_call(e, node, 1, z);
  vector_zero(e->view->model->size, z_bar);
  copy_parameters(e->view, 1, next_bar, z_bar);
  double *kept = overshoot_slopes(e, &call, z);
  for (size_t i = 0; kept && i < e->view->model->size; i++)
    kept[i] *= next_bar[i];
  evaluator_adjoint(e, e->step, &call, z, kept ? kept : next_bar, z_bar);
}

static Status blame_event(Context *context, const Model *model, Node at, size_t count,
                          const double *next) {
  Path event = {"an event"};
  for (size_t k = 0; k < model->event_count; k++)
    if (model->events[k].set == at.jumps->jump)
      event = report_path("the event /model/events/%zu", model->events[k].number);
  size_t i = 0;
  while (i + 1 < model->size && vector_finite(count, next + i * count))
    i++;
  return context_fail(context, STATUS_FAILED, "%s at time %s gave %s a value that is not finite",
                      event.text, report_time(context, at.time).text,
                      component_name(model, i).text);
}

Status advance_check(Context *context, const Evaluator *e, size_t node, size_t count,
                     const double *next) {
  const View *view = e->view;
  if (context_poll(context) || vector_finite(view->size * count, next))
    return context->status;
  if (e->failure.text[0])
    return context_fail(context, STATUS_FAILED, "the model failed %s", e->failure.text);
  Node at = view_node(view, node);
  if (at.jumps && node == 0 && view->problem->background.start.function)
    return context_fail(context, STATUS_FAILED,
                        "/background/mean: the initial state is not finite");
  if (at.jumps)
    return blame_event(context, view->model, at, count, next);
  return context_fail(
      context, STATUS_FAILED,
      "the model gave a value that is not finite in step %zu (from time %s)%s", at.step + 1,
      report_time(context, at.time).text,
      view->model->continuous ? "; if it overflowed, try a smaller dt or more substeps" : "");
}

void view_clamp(const View *view, size_t count, double *z) {
  for (size_t i = 0; view->lower && i < view->size; i++)
    for (double *x = z + i * count; x < z + (i + 1) * count; x++)
      *x = *x < view->lower[i] ? view->lower[i] : *x > view->upper[i] ? view->upper[i] : *x;
}

Status explain_failed_run(Context *context, Evaluator *e) {
  const View *view = e->view;
  double *z = context_copy(context, view->prior.mean, view->size, sizeof *z);
  double *next = context_doubles(context, size_max(view->size, view->timeline->most_per_node), 1);
  for (size_t node = view->first_node; node <= view->last_node && !context->status; node++) {
    if (node > view->first_node) {
      advance(e, node - 1, 1, z, next);
      vector_copy(view->size, next, z);
      advance_check(context, e, node - 1, 1, z);
    }
    view_clamp(view, 1, z);
    misfit(e, node, 1, z, next);
    misfit_check(context, e, node, 1, next);
  }
  return context_fail(context, STATUS_FAILED,
                      "the cost of the first guess overflows by step %zu: its distance from the "
                      "observations is too many standard deviations",
                      view_node(view, view->last_node).step);
}
