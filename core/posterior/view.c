#include "posterior/view.h"

#include <math.h>

#include "base/report.h"
#include "posterior/arguments.h"
#include "posterior/correlation.h"
#include "posterior/formulas.h"
#include "posterior/unknowns.h"
#include "problem/experiments.h"

bool view_any(const View *view, bool (*holds)(const View *)) {
  bool any = false;
  for (size_t i = 0; !any && i < view_experiment_count(view); i++)
    any = holds(&view_experiments(view)[i]);
  return any;
}

bool view_gates(const View *view) {
  bool gates = false;
  for (size_t i = 0; i < view->stream_count; i++)
    gates = gates || view->streams[i].rejections;
  return gates && !view->gated;
}

bool view_reweights(const View *view) {
  bool reweights = false;
  for (size_t i = 0; i < view->stream_count; i++)
    reweights = reweights ||
                (view->streams[i].family != &family_normal && !view->streams[i].stated->passive);
  return reweights || view_has_general_errors(view);
}

bool view_has_general_errors(const View *view) {
  bool general = view->timeline != view->problem->timeline;
  for (size_t i = 0; i < view->stream_count; i++)
    general =
        general || (stream_is_general(&view->streams[i]) && !view->streams[i].stated->passive);
  return general;
}

bool view_estimates_noise(const View *view) {
  bool estimates = view->model_error.estimate;
  for (size_t i = 0; i < view->stream_count; i++)
    estimates = estimates || view->streams[i].stated->estimate;
  return estimates && !view->conditional;
}

bool view_has_kinks(const View *view) {
  bool kinked = view->model->kinked;
  for (size_t i = 0; i < view->stream_count; i++)
    kinked = kinked || view->streams[i].stated->observed.function->kinked ||
             view->streams[i].family->kinked;
  return kinked;
}

bool view_bounds_states(const View *view) {
  bool bounded = false;
  for (size_t i = 0; view->lower && i < view->model->size; i++)
    bounded = bounded || isfinite(view->lower[i]) || isfinite(view->upper[i]);
  return bounded;
}

/* Huber's k keeps 95% of the efficiency, and four degrees of freedom are usual in robust
 * regression. Huber's cost is convex, but only Student's keeps gross outliers from inflating a
 * scale. */
void view_make_robust(View *view) {
  static const double HUBER = 1.345, DOF = 4;
  for (StreamView *s = view->streams; s < view->streams + view->stream_count; s++)
    if (s->rejections && s->family == &family_normal && !s->root && !s->stated->censoring) {
      bool scaled = s->stated->estimate || s->stated->std.function;
      s->family = scaled ? &family_student : &family_huber;
      s->shape = (ValueTable){scaled ? &DOF : &HUBER};
      view->linear = false;
    }
}

bool view_observes_linearly(const View *view) {
  bool linear = !view->estimated_count && !view->lower && !view_reweights(view);
  for (size_t i = 0; i < view->stream_count; i++) {
    const Stream *stream = view->streams[i].stated;
    linear = linear && (stream->passive || (stream->observed.function->affine &&
                                            !stream->logarithmic && stream->period == 0));
  }
  return linear;
}

static Status open_stream(Context *context, const Stream *stated, size_t index, StreamView *s) {
  size_t count = size_mul(stated->rows, stated->observed.function->outputs);
  *s =
      (StreamView){.stated = stated,
                   .family = stated->huber != 0 ? &family_huber
                             : stated->family   ? stated->family
                                                : &family_normal,
                   .std = stated->std.table,
                   .shape = stated->huber != 0 ? (ValueTable){&stated->huber} : stated->shape.table,
                   .values = stated->values,
                   .factor = 1};
  if (!stated->values)
    s->values = s->simulated = context_doubles(context, count, 1);
  if (stated->reject_beyond != 0) {
    s->usable = context_copy(context, s->values, count, sizeof(double));
    s->rejections = context_doubles(context, count, 1);
  }
  if (stated->correlation && !context->status && !(s->root = correlation_whole_root(context, s)))
    context_reject(context, report_path("/observations/%zu", index).text,
                   "the errors' covariance is singular: some value is an exact combination of the "
                   "others");
  return context->status;
}

static Status open_model_error(Context *context, const ModelError *stated, ModelErrorView *error) {
  *error = (ModelErrorView){.covariances = stated->covariances,
                            .count = stated->count,
                            .estimate = stated->estimate,
                            .factor = 1};
  for (size_t i = 0; i < error->count; i++)
    error->rank = size_max(error->rank, error->covariances[i]->rank);
  if (error->estimate && !error->rank)
    context_reject(context, "/model_error/estimate",
                   "no factor can be estimated on a model error of zero");
  return context->status;
}

static Status open_experiments(Context *context, View *view) {
  const Problem *problem = view->problem;
  view->experiments = NEW(context, View, problem->experiment_count);
  view->experiment_count = problem->experiment_count;
  for (size_t i = 0; i < view->experiment_count && !context_poll(context); i++) {
    View *made = view_new(context, &problem->experiments[i]);
    if (made)
      view->experiments[i] = *made;
    context_free(context, made);
    experiment_blame(context, &problem->experiments[i]);
  }
  return context->status;
}

View *view_new(Context *context, const Problem *problem) {
  if (context->status)
    return NULL;
  View view = {.problem = problem,
               .model = problem->model,
               .window = problem->window,
               .timeline = problem->timeline,
               .streams = NEW(context, StreamView, problem->stream_count),
               .stream_count = problem->stream_count,
               .last_node = timeline_node_of_step(problem->timeline, problem->window.steps),
               .output_std = problem->output_std};
  view.values = parameter_values_new(context, view.model);
  if (open_model_error(context, &problem->model_error, &view.model_error))
    return NULL;
  for (size_t i = 0; i < view.stream_count; i++)
    if (open_stream(context, &problem->streams[i], i, &view.streams[i]))
      return NULL;
  if (formulas_open(context, &view) || unknowns_lay_out(context, &view) ||
      arguments_open(context, &view))
    return NULL;
  if (problem->experiments && open_experiments(context, &view))
    return NULL;
  view.linear = model_is_affine(view.model) && view_observes_linearly(&view);
  return context_copy(context, &view, 1, sizeof view);
}

bool view_keeps(const View *view, size_t node) {
  Node place = view_node(view, node);
  return place.on_step &&
         (place.step % view->problem->output_every == 0 || place.step == view->window.steps);
}

size_t view_kept_count(const View *view) {
  size_t first = view_node(view, view->first_node).step;
  size_t last = view_node(view, view->last_node).step;
  return size_min((last - first) / view->problem->output_every + 2, last - first + 1);
}

RecordRange view_records(const View *view) {
  const Timeline *timeline = view->timeline;
  size_t first = size_max(view->first_node, view->first_observed), end = view->last_node + 1;
  return (RecordRange){timeline->records + timeline_find(timeline, size_min(first, end), 0),
                       timeline->records + timeline_find(timeline, end, timeline->record_count)};
}

size_t view_value_count(const View *view) {
  RecordRange range = view_records(view);
  return range.end->offset - range.begin->offset;
}

size_t view_present_count(const View *view) {
  RecordRange range = view_records(view);
  size_t count = 0;
  for (size_t i = 0; i < view->experiment_count; i++)
    count += view_present_count(&view->experiments[i]);
  for (const Record *record = range.begin; record < range.end; record++) {
    const double *values = record_values(view, record);
    for (size_t j = 0; j < record_width(record); j++)
      count += !isnan(values[j]);
  }
  return count;
}

double view_degrees_of_freedom(const View *view) {
  size_t shared = view->prior.free_count, unknowns = shared;
  for (size_t i = 0; i < view->experiment_count; i++)
    unknowns += view->experiments[i].prior.free_count - shared;
  return (double)view_present_count(view) - (double)unknowns;
}
