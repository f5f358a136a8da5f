#include "solve/impact.h"

#include "base/vector.h"
#include "diagnose/forecast.h"
#include "diagnose/parameters.h"
#include "methods/cycle/cycle.h"
#include "methods/fit/fit.h"
#include "posterior/formulas.h"

Status impact_check(Context *context, const View *view) {
  const Problem *problem = view_experiments(view)->problem;
  const char *cause = view->experiments                     ? "it does not go with experiments"
                      : view->field_points                  ? "a parameter is a field"
                      : problem->output_std == STD_UNWANTED ? "\"std\" is false"
                                                            : NULL;
  if (problem->impact && cause)
    context_reject(context, "/output/impact", "the streams' impact cannot be found: %s", cause);
  return context->status;
}

/* Of θ, and then of each derived quantity at the forecast's end. NAN where there is none. */
typedef struct {
  const View *view;
  double *variances, *last;
} Errors;

static Status keep_state(void *self, size_t node, const Estimate *estimate) {
  const Errors *errors = self;
  (void)node;
  vector_copy(errors->view->size, estimate->mean, errors->last);
  return STATUS_OK;
}

static const char *keep_derived(void *self, const Item *item) {
  const Errors *errors = self;
  const Derived *derived = &errors->view->problem->derived;
  for (size_t i = 0; item->kind == ITEM_LIST && i < derived->count; i++)
    if (strcmp(item->path,
               report_path("forecast/derived/%s/std", derived->quantities[i].name).text) == 0)
      errors->variances[errors->view->estimated_count + i] = *item->values * *item->values;
  return NULL;
}

static void hold_streams(Context *context, View *view, size_t denied) {
  view->streams = context_copy(context, view->streams, view->stream_count, sizeof(StreamView));
  Stream *stated = NEW(context, Stream, view->stream_count);
  for (size_t i = 0; i < view->stream_count && !context->status; i++) {
    StreamView *s = &view->streams[i];
    stated[i] = *s->stated;
    stated[i].estimate = false;
    s->stated = &stated[i];
    size_t count = stated[i].rows * stated[i].observed.function->outputs;
    if (i == denied && (s->usable = context_doubles(context, count, 1)))
      vector_fill(count, NAN, s->usable);
  }
  view->model_error.estimate = false;
  view->gated = true;
}

/* `denied` may be past the last stream. */
static void find_errors(Context *context, const Method *method, const Task *task, size_t denied,
                        double *variances) {
  Mark mark = context_mark(context);
  View view = *task->view;
  size_t count = view.estimated_count, warnings = context->warnings;
  vector_fill(count + view.problem->derived.count, NAN, variances);
  hold_streams(context, &view, denied);
  formulas_update(&view);
  Errors errors = {&view, variances, context_doubles(context, view.size, 1)};
  Task own = task_less(task, &view, 0);
  Outcome outcome = {0};
  Audience audience = context_mute(context);
  if (!context->status)
    (view.problem->cycle.steps ? cycle_run : fit_run)(context, method, &own,
                                                      &(Output){keep_state, &errors}, &outcome);
  const double *covariance =
      context->status ? NULL : parameter_covariance(context, &view, &outcome);
  for (size_t j = 0; covariance && j < count; j++)
    variances[j] = covariance[j * count + j];
  context->report = &(Report){keep_derived, &errors};
  if (!context->status && view.problem->derived.count)
    report_forecast(context, &view, errors.last, &outcome.spread);
  context_unmute(context, audience);
  context->warnings = warnings;
  if (context->status == STATUS_FAILED)
    context_recover(context);
  context_release(context, mark);
}

static void report_reductions(Context *context, const View *view, size_t stream, const double *with,
                              const double *without) {
  const Derived *derived = &view->problem->derived;
  size_t count = view->estimated_count;
  for (size_t j = 0; j < count + (view->window.forecast_steps ? derived->count : 0); j++) {
    if (j >= count && derived->quantities[j - count].grid.dimensions)
      continue;
    double reduction = with[j] == without[j] ? 0 : 1 - with[j] / without[j];
    Path path = report_path("diagnostics/streams/%zu/variance_reduction/%s/%s", stream,
                            j < count ? "parameters" : "derived",
                            j < count ? view_parameter(view, j)->name
                                      : derived->quantities[j - count].name);
    report_with_gaps(context, ITEM_NUMBER, path.text, &reduction, 1);
  }
}

void report_impact(Context *context, const Method *method, const Task *task) {
  const View *view = task->view;
  size_t count = view->estimated_count + view->problem->derived.count;
  double *with = view->problem->impact && count ? context_doubles(context, 2, count) : NULL;
  if (!with)
    return;
  find_errors(context, method, task, SIZE_MAX, with);
  for (size_t i = 0; i < view->stream_count && !context_poll(context); i++)
    if (!view->streams[i].stated->passive) {
      find_errors(context, method, task, i, with + count);
      report_reductions(context, view, i, with, with + count);
    }
}
