#include "diagnose/prediction.h"

#include "base/quantile.h"
#include "base/report.h"
#include "base/vector.h"
#include "diagnose/forecast.h"
#include "diagnose/members.h"
#include "likelihood/predictive.h"

/* A wider stream is a field, whose forecast is the state's or a derived quantity's. */
enum { WIDEST = 1000 };
enum { MEAN, STD, LOWER, UPPER, KEYS };

struct Predictor {
  Context *context;
  View view; /* with the passive streams */
  Evaluator *evaluator;
  const Record **last; /* each stream's last record in the window, or NULL */
  double *rows[KEYS];
};

static size_t widest_of(const View *view) {
  return size_min(view->problem->timeline->with_passive->most_per_node, WIDEST);
}

double predictor_bytes(const View *view) {
  return sizeof(Predictor) + observer_bytes(view, MEMBER_BATCH) +
         8 * ((double)view->stream_count + KEYS * (double)widest_of(view));
}

Predictor *predictor_new(Context *context, const View *view) {
  Predictor *p = NEW(context, Predictor, 1);
  if (!p)
    return NULL;
  *p = (Predictor){.context = context,
                   .view = view_with_passive(view),
                   .last = NEW(context, const Record *, view->stream_count)};
  p->evaluator = observer_new(context, &p->view, MEMBER_BATCH);
  for (int key = 0; key < KEYS; key++)
    p->rows[key] = context_doubles(context, widest_of(view), 1);
  if (context->status)
    return NULL;
  RecordRange range = view_records(&p->view);
  for (const Record *record = range.begin; record < range.end; record++)
    if (record_width(record) <= WIDEST)
      p->last[record->stream] = record;
  for (size_t i = 0; i < view->stream_count; i++) {
    const char *name = view->streams[i].stated->name;
    report_text(context, report_path("forecast/observations/%zu/name", i).text,
                name ? name : report_path("stream %zu", i).text);
  }
  return p;
}

/* A stream's function, or one of its arguments, for each member or else at the mean. */
static Spread sample_of(Predictor *p, Probe probe, const Estimate *estimate) {
  if (estimate->members)
    return probe_members(p->context, p->evaluator, probe, estimate->members);
  Spread one = {SPREAD_MEMBERS, 1, context_doubles(p->context, probe.function->outputs, 1)};
  if (one.matrix)
    probe_values(p->evaluator, probe, 1, estimate->mean, one.matrix);
  return one;
}

static Spread argument_of(Predictor *p, Probe probe, const Argument *argument,
                          const Estimate *estimate) {
  probe.function = argument->function;
  return probe.function ? sample_of(p, probe, estimate) : (Spread){0};
}

static Draws draws_in(Spread sample, size_t j, const double *fixed) {
  return sample.matrix ? (Draws){sample.matrix + j * sample.columns, sample.columns > 1}
                       : (Draws){fixed, 0};
}

/* Errors with each member's own noise factor. `room` has an entry for each member. */
static Draws with_factors(const View *view, size_t stream, const Spread *members, Draws scales,
                          double *room) {
  const double *factors = members->noise_scales + (view->model->size + stream) * members->columns;
  for (size_t k = 0; k < members->columns; k++)
    room[k] = factors[k] * scales.values[k * scales.stride];
  return (Draws){room, 1};
}

static void predict(Predictor *p, const Record *record, size_t node, const Estimate *estimate,
                    Bands *bands, Columns root) {
  static const char *const keys[KEYS] = {"mean", "std", "lower", "upper"};
  const StreamView *stream = &p->view.streams[record->stream];
  Probe probe = {stream->stated->observed.function, node, record->row};
  size_t width = record_width(record);
  Spread h = sample_of(p, probe, estimate);
  Spread stds = argument_of(p, probe, &stream->stated->std, estimate);
  Spread shapes = argument_of(p, probe, &stream->stated->shape, estimate);
  bool has_factors =
      stream->stated->estimate && estimate->members && estimate->members->noise_scales;
  double *room = has_factors ? context_doubles(p->context, h.columns, 1) : NULL;
  if (p->context->status)
    return;
  vector_copy(width, h.matrix, p->rows[MEAN]);
  if (estimate->members)
    spread_moments(&h, width, p->rows[MEAN], p->rows[STD]);
  else if (bands)
    bands_of_probe(bands, probe, estimate->mean, root, p->rows[STD]);
  vector_scale(stds.matrix ? width * stds.columns : 0, stream->factor, stds.matrix);
  for (size_t j = 0; j < width && !context_stopped(p->context); j++) {
    double std = record_std(&p->view, record, j), shape = record_shape(&p->view, record, j);
    Predictive value = {.family = stream->family,
                        .logarithmic = stream->stated->logarithmic,
                        .mean = p->rows[MEAN][j],
                        .std = p->rows[STD][j],
                        .count = h.columns,
                        .predictions = draws_in(h, j, NULL),
                        .scales = draws_in(stds, j, &std),
                        .shapes = draws_in(shapes, j, &shape)};
    if (has_factors)
      value.scales = with_factors(&p->view, record->stream, estimate->members, value.scales, room);
    if (bands) {
      p->rows[LOWER][j] = predictive_quantile(&value, LOWER_LEVEL);
      p->rows[UPPER][j] = predictive_quantile(&value, UPPER_LEVEL);
    }
    for (int key = MEAN; stream->family == &family_binomial && key <= STD; key++)
      p->rows[key][j] *= *value.shapes.values;
  }
  for (int key = 0; key < (bands ? KEYS : STD); key++)
    report_with_gaps(p->context, width == 1 ? ITEM_LIST : ITEM_ROW,
                     report_path("forecast/observations/%d/%s", record->stream, keys[key]).text,
                     p->rows[key], width);
}

void predictor_add(Predictor *p, size_t node, const Estimate *estimate, Bands *bands,
                   Columns root) {
  for (size_t i = 0; i < p->view.stream_count; i++)
    if (p->last[i]) {
      Mark mark = context_mark(p->context);
      predict(p, p->last[i], node, estimate, bands, root);
      context_release(p->context, mark);
    }
}
