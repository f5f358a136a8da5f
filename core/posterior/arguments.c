#include "posterior/arguments.h"

#include "base/report.h"
#include "base/vector.h"
#include "posterior/formulas.h"
#include "posterior/unknowns.h"

static bool varies(const View *view, const Argument *argument) {
  return argument->reads_state || view_estimates_one_of(view, argument->reads);
}

Status arguments_lay_out(Context *context, View *view) {
  const Timeline *plain = view->timeline = view->problem->timeline;
  unsigned *kinds = view->formulas ? NEW(context, unsigned, view->stream_count) : NULL, any = 0;
  for (size_t i = 0; kinds && i < view->stream_count; i++) {
    const Stream *stream = view->streams[i].stated;
    if (!stream->passive)
      any |= kinds[i] = (unsigned)varies(view, &stream->std) << RECORD_STD |
                        (unsigned)varies(view, &stream->shape) << RECORD_SHAPE;
  }
  if (any) {
    double *missing = context_doubles(context, plain->most_per_node, 1);
    if (missing)
      vector_fill(plain->most_per_node, NAN, missing);
    view->missing = missing;
    view->timeline = timeline_with_arguments(context, plain, kinds);
  }
  context_free(context, kinds);
  return context->status;
}

static Status refuse(Context *context, const View *view, const Record *record, const char *key,
                     const char *needs) {
  const Stream *stream = view->streams[record->stream].stated;
  bool written = stream->std.function || stream->shape.function;
  return context_reject(context, report_path("/observations/%d/%s", record->stream, key).text,
                        "the value at time %s (row %u) needs %s%s",
                        report_time(context, stream->times[record->row]).text, record->row, needs,
                        written ? " at the parameters' first guesses" : "");
}

static Status check_record(Context *context, const View *view, const Record *record) {
  const StreamView *s = &view->streams[record->stream];
  const double *values = record_values(view, record);
  const char *key = s->family->shape_key;
  for (size_t j = 0; j < record_width(record); j++) {
    double std = record_std(view, record, j), shape = record_shape(view, record, j);
    if (isnan(values[j]))
      continue;
    if (!(std > 0 && isfinite(std) && isfinite(1 / std)))
      return refuse(context, view, record, "std", "an error above zero");
    if (s->family == &family_binomial &&
        !(shape == floor(shape) &&
          shape >= values[j] + (record_censoring(view, record, j) == CENSORED_ABOVE)))
      return refuse(context, view, record, key, "a whole number of trials, and no fewer than it");
    if (key && s->family != &family_binomial && !(shape > 0 && isfinite(shape)))
      return refuse(context, view, record, key, "a number above zero");
  }
  return STATUS_OK;
}

Status arguments_open(Context *context, View *view) {
  for (size_t i = 0; i < view->stream_count; i++) {
    const StreamView *s = &view->streams[i];
    if (!s->family->shape_information && varies(view, &s->stated->shape))
      context_reject(context, report_path("/observations/%zu/%s", i, s->family->shape_key).text,
                     "this must be known: it cannot depend on the state or an estimated parameter");
  }
  const Timeline *all = view->timeline->with_passive;
  for (size_t i = 0; i < all->record_count && !context->status; i++)
    check_record(context, view, &all->records[i]);
  return context->status ? context->status : arguments_lay_out(context, view);
}

static void note_argument(const View *view, const Call *call, const double *z, const Record *record,
                          RecordKind kind) {
  const StreamView *s = &view->streams[record->stream];
  bool scale = kind == RECORD_STD;
  const Argument *argument = scale ? &s->stated->std : &s->stated->shape;
  const Function *f = argument->function;
  if (f && varies(view, argument))
    f->kind->value(f, call, 1, z,
                   formulas_table(view, record->stream, kind) +
                       record->row * (scale ? s->std : s->shape).row_stride);
}

/* A count that is certain keeps a standard deviation that it can be divided by. */
static void note_count(Evaluator *e, const Call *call, const double *z, const Record *record) {
  const StreamView *s = &e->view->streams[record->stream];
  const Function *f = s->stated->observed.function;
  double *std = formulas_table(e->view, record->stream, RECORD_STD) + record->row * f->outputs;
  f->kind->value(f, call, 1, z, e->scratch);
  for (size_t j = 0; j < f->outputs; j++) {
    double shape = record_shape(e->view, record, j);
    std[j] = sqrt(fmax(s->family->counts->moments(e->scratch[j], shape).variance, DBL_EPSILON));
  }
}

void arguments_note(Evaluator *e, size_t node, const double *z) {
  const View *view = e->view;
  Observations seen = view->formulas ? observations_at(e, node) : (Observations){0};
  if (!seen.count)
    return;
  Call call = evaluator_call(e, node, 1, z);
  call.length = 0;
  for (size_t i = 0; i < seen.record_count; i++) {
    const Record *record = &seen.records[i];
    call.row = record->row;
    if (record->kind != RECORD_VALUES)
      continue;
    note_argument(view, &call, z, record, RECORD_STD);
    note_argument(view, &call, z, record, RECORD_SHAPE);
    if (view->streams[record->stream].family->counts)
      note_count(e, &call, z, record);
  }
}

double arguments_log_stds(const View *view) {
  RecordRange range = view_records(view);
  double sum = 0;
  for (const Record *record = range.begin; view->formulas && record < range.end; record++) {
    const double *values = record_values(view, record);
    for (size_t j = 0;
         view->streams[record->stream].stated->std.function && j < record_width(record); j++)
      if (!isnan(values[j]) && !record_censoring(view, record, j))
        sum += log(record_std(view, record, j));
  }
  return sum;
}
