#include "diagnose/innovations.h"

#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "diagnose/skill.h"
#include "posterior/arguments.h"
#include "posterior/consistency.h"
#include "posterior/evaluator.h"
#include "posterior/gate.h"

enum { BATCH = 32 };
/* A count's information is 1/μ, so a mean that is pressed against zero keeps an error of √μ. That
 * is this many times μ only below 1e-4, and no error of ln μ is so large. */
#define PRESSED_RATIO 100
/* A run from the prior that misses by more has diverged, and its squares would overflow. */
#define DIVERGED 1e150
enum {
  TIME,
  INDEX,
  VALUE,
  STD,
  FITTED,
  FITTED_STD,
  PRIOR_MEAN,
  PRIOR_SPREAD,
  AT,
  COLUMNS = AT + MOST_AXES
};
static const char *const column_names[COLUMNS] = {
    "time", "index", "value", "std", "fitted", "fitted_std", "prior_mean", "prior_spread"};

typedef struct {
  double count, sum, squares;
} Moments;

typedef struct {
  Moments background, analysis;
  Moments standardised; /* a filter's innovations, where they should be standard normal */
  Skill skill;
  double signal_dof; /* Σ of each prediction's variance over its value's */
  double *residuals; /* the last in each column */
  size_t pressed;    /* counts whose means are at the end of their range */
  double first_pressed;
  bool has_band, has_priors, has_listed;
  const Places *at;
  size_t pending;
  double columns[COLUMNS][BATCH];
} Tally;

struct Innovations {
  View view; /* with the passive streams */
  Evaluator *evaluator;
  Tally *tallies;
  double *background, *analysis; /* the departures at a node */
  double *errors; /* the standard deviation of each value about the prediction that is scored */
};

double innovations_bytes(const View *view) {
  View scored = view_with_passive(view);
  double numbers = 3 * (double)scored.timeline->most_per_node;
  for (size_t i = 0; i < view->stream_count; i++)
    numbers += (double)view->streams[i].stated->observed.function->outputs;
  return sizeof(Innovations) + (double)view->stream_count * sizeof(Tally) +
         observer_bytes(&scored, 1) + 8 * numbers;
}

static void report_quantities(Context *context, size_t stream, const Operator *observed) {
  const Site *sites = observed->sites;
  for (size_t q = 0; q < observed->quantity_count; q++) {
    const Quantity *quantity = &observed->quantities[q];
    Path entry = report_path("observations/%zu/quantities/%zu", stream, q);
    if (quantity->of)
      report_text(context, report_path("%s/of", entry.text).text, quantity->of);
    if (quantity->variable)
      report_text(context, report_path("%s/variable", entry.text).text, quantity->variable->name);
    report_number(context, report_path("%s/count", entry.text).text, (double)quantity->count);
    Path positions = report_path("%s/positions", entry.text);
    for (size_t j = 0; quantity->at_points && j < quantity->count; j++)
      report_row(context, positions.text, sites[j].at, sites[j].variable->grid.dimensions);
    sites += quantity->count;
  }
}

static void open_stream(Context *context, const Stream *stream, size_t i, Tally *tally) {
  size_t width = stream->observed.function->outputs;
  tally->at = &stream->observed.at;
  if ((tally->residuals = context_doubles(context, width, 1)))
    vector_fill(width, NAN, tally->residuals);
  report_text(context, report_path("diagnostics/streams/%zu/name", i).text,
              stream->name ? stream->name : report_path("stream %zu", i).text);
  if (stream->passive)
    report_flag(context, report_path("diagnostics/streams/%zu/passive", i).text, true);
  for (int c = 0; c < FITTED_STD; c++)
    report_list(context, report_path("observations/%zu/%s", i, column_names[c]).text, NULL, 0);
  if (stream->logarithmic)
    report_text(context, report_path("observations/%zu/transform", i).text, "log");
  report_quantities(context, i, &stream->observed);
}

Innovations *innovations_new(Context *context, const View *view) {
  Innovations *made = NEW(context, Innovations, 1);
  if (!made)
    return NULL;
  made->view = view_with_passive(view);
  made->evaluator = observer_new(context, &made->view, 1);
  made->tallies = NEW(context, Tally, view->stream_count);
  made->background = context_doubles(context, made->view.timeline->most_per_node, 1);
  made->errors = context_doubles(context, made->view.timeline->most_per_node, 1);
  made->analysis = context_doubles(context, made->view.timeline->most_per_node, 1);
  /* Lists fill in order, and streams may be met in any. */
  for (size_t i = 0; i < view->stream_count && !context->status; i++)
    open_stream(context, view->streams[i].stated, i, &made->tallies[i]);
  if (!view->stream_count) {
    report_list(context, "diagnostics/streams", NULL, 0);
    report_list(context, "observations", NULL, 0);
  }
  return context->status ? NULL : made;
}

static void flush(Context *context, Tally *tally, size_t stream) {
  for (int c = 0; c < FITTED_STD && tally->pending; c++)
    report_list(context, report_path("observations/%zu/%s", stream, column_names[c]).text,
                tally->columns[c], tally->pending);
  if (tally->has_band)
    report_with_gaps(context, ITEM_LIST, report_path("observations/%zu/fitted_std", stream).text,
                     tally->columns[FITTED_STD], tally->pending);
  for (int c = PRIOR_MEAN; c < AT && tally->has_priors; c++)
    report_with_gaps(context, ITEM_LIST,
                     report_path("observations/%zu/%s", stream, column_names[c]).text,
                     tally->columns[c], tally->pending);
  for (size_t c = 0; c < tally->at->count; c++)
    report_list(context, report_path("observations/%zu/at/%s", stream, tally->at->names[c]).text,
                tally->columns[AT + c], tally->pending);
  tally->pending = 0;
}

static void add_to(Moments *moments, double departure) {
  moments->count++;
  moments->sum -= departure;
  moments->squares += departure * departure;
}

static double band_entry(ErrorBand band, size_t place) {
  return band.fitted ? band.fitted[place] : NAN;
}

/* Value j of a record, which is number `place` of its node. */
static void add_value(Innovations *innovations, const Record *record, size_t j, size_t place,
                      const Estimate *estimate, const ValuePrior *prior, double row[COLUMNS]) {
  const View *view = &innovations->view;
  Tally *tally = &innovations->tallies[record->stream];
  double value = record_values(view, record)[j], departure = innovations->analysis[place];
  bool logarithmic = view->streams[record->stream].stated->logarithmic;
  double fitted_std = band_entry(estimate->band, place);
  double forecast_std = band_entry(estimate->forecast_band, place);
  if (prior && view->streams[record->stream].stated->observed.predicted_members) {
    departure = prior->analysed;
    fitted_std = prior->analysed_spread;
    forecast_std = prior->spread;
  }
  if (prior) {
    row[PRIOR_MEAN] = logarithmic ? value * exp(prior->mean) : value + prior->mean;
    row[PRIOR_SPREAD] = prior->spread * (logarithmic ? row[PRIOR_MEAN] : 1);
  }
  for (size_t c = 0; c < tally->at->count; c++)
    row[AT + c] = tally->at->values[record->row * tally->at->count + c];
  row[INDEX] = (double)j;
  row[VALUE] = value;
  row[STD] = record_std(view, record, j);
  row[FITTED] = logarithmic ? value * exp(departure) : value + departure;
  row[FITTED_STD] = fitted_std * (logarithmic ? row[FITTED] : 1);
  add_to(&tally->analysis, departure);

  if (record_censoring(view, record, j))
    return;
  const StreamView *stream = &view->streams[record->stream];
  bool extreme =
      value == 0 || (stream->family == &family_binomial && value == record_shape(view, record, j));
  if (stream->family->counts && extreme && !stream->stated->passive && !estimate->members &&
      departure != 0 && fitted_std > PRESSED_RATIO * fabs(departure) && !tally->pressed++)
    tally->first_pressed = row[TIME];
  double error = innovations->errors[place];
  tally->signal_dof += fitted_std / error * (fitted_std / error);
  double band = estimate->filtered ? forecast_std : fitted_std;
  Scored scored = {.value = value,
                   .fitted = row[FITTED],
                   .departure = estimate->filtered ? innovations->background[place] : departure,
                   .std = sqrt(band * band + error * error),
                   .residual_before = tally->residuals[j]};
  tally->residuals[j] = scored.residual =
      scored.departure / (isinf(error)                         ? row[STD]
                          : estimate->filtered && !isnan(band) ? scored.std
                                                               : error);
  skill_add(&tally->skill, &scored);
  if (estimate->filtered && isfinite(scored.std) && stream->family == &family_normal &&
      !stream->stated->censoring)
    add_to(&tally->standardised, scored.residual);
}

static void note_errors(Innovations *innovations, size_t node, const double *z) {
  const View *view = &innovations->view;
  Observations seen = observations_at(innovations->evaluator, node);
  arguments_note(innovations->evaluator, node, z);
  double *error = innovations->errors;
  for (const Record *record = seen.records; record < seen.records + seen.record_count; record++) {
    const Family *family = view->streams[record->stream].family;
    for (size_t j = 0; j < record_width(record); j++)
      *error++ = record_std(view, record, j) *
                 (family->variance ? sqrt(family->variance(record_shape(view, record, j))) : 1);
  }
}

Status innovations_add(Context *context, Innovations *innovations, size_t node,
                       const Estimate *estimate, const double *background) {
  const View *view = &innovations->view;
  Evaluator *e = innovations->evaluator;
  Observations seen = observations_at(e, node);
  if (!seen.count)
    return STATUS_OK;
  if (background)
    departure(e, node, 1, background, innovations->background);
  note_errors(innovations, node, estimate->filtered ? background : estimate->mean);
  if (estimate->filtered)
    arguments_note(e, node, estimate->mean);
  departure(e, node, 1, estimate->mean, innovations->analysis);
  if (misfit_check(context, e, node, 1, innovations->analysis))
    return context->status;
  Node at = view_node(view, node);
  bool listed = view_lists_values(view, node);
  size_t place = 0;
  const ValuePrior *next_prior = estimate->priors;
  for (const Record *record = seen.records; record < seen.records + seen.record_count; record++) {
    Tally *tally = &innovations->tallies[record->stream];
    const double *values = record_values(view, record);
    if (listed && !tally->has_listed)
      tally->has_band = estimate->band.fitted;
    tally->has_listed = tally->has_listed || listed;
    /* The method knows nothing of passive streams. */
    const ValuePrior *priors = view->streams[record->stream].stated->passive ? NULL : next_prior;
    tally->has_priors = priors;
    next_prior = priors ? priors + record_width(record) : next_prior;
    for (size_t j = 0; j < record_width(record); j++, place++) {
      if (isnan(values[j]))
        continue;
      if (background && fabs(innovations->background[place]) < DIVERGED)
        add_to(&tally->background, innovations->background[place]);
      double row[COLUMNS] = {at.time};
      add_value(innovations, record, j, place, estimate, priors ? priors + j : NULL, row);
      for (int c = 0; listed && c < COLUMNS; c++)
        tally->columns[c][tally->pending] = row[c];
      if (listed && view->streams[record->stream].stated->censoring)
        report_list(context, report_path("observations/%d/censored", record->stream).text,
                    &(double){record_censoring(view, record, j)}, 1);
      if (listed && ++tally->pending == BATCH)
        flush(context, tally, record->stream);
    }
  }
  return context->status;
}

static void report_moments(Context *context, size_t stream, const char *name,
                           const Moments *moments) {
  report_number(context, report_path("diagnostics/streams/%zu/%s/bias", stream, name).text,
                moments->sum / moments->count);
  report_number(context, report_path("diagnostics/streams/%zu/%s/rms", stream, name).text,
                sqrt(moments->squares / moments->count));
}

void innovations_report(Context *context, Innovations *innovations) {
  const View *view = &innovations->view;
  for (size_t i = 0; i < view->stream_count; i++) {
    Tally *tally = &innovations->tallies[i];
    double count = tally->analysis.count;
    flush(context, tally, i);
    report_number(context, report_path("diagnostics/streams/%zu/count", i).text, count);
    if (count > 0 && tally->background.count == count && isfinite(tally->background.squares))
      report_moments(context, i, "minus_background", &tally->background);
    if (count > 0)
      report_moments(context, i, "minus_analysis", &tally->analysis);
    if (count > 0 && tally->standardised.count == count && isfinite(tally->standardised.squares))
      report_number(context, report_path("diagnostics/streams/%zu/innovation_ratio", i).text,
                    tally->standardised.squares / count);
    if (view->problem->impact && isfinite(tally->signal_dof) && !view->streams[i].root &&
        !view->streams[i].stated->passive)
      report_number(context, report_path("diagnostics/streams/%zu/signal_dof", i).text,
                    tally->signal_dof);
    if (tally->pressed)
      context_warn(
          context,
          "/observations/%zu: the estimate presses the mean of %zu count%s against the end "
          "of its range, first at time %s. Errors there are far too small, and the "
          "likelihood is wrong. Estimate the mean's logarithm, as with \"of\": \"exp(x)\", "
          "or a probability's logit",
          i, tally->pressed, tally->pressed == 1 ? "" : "s",
          report_time(context, tally->first_pressed).text);
    skill_report(context, &tally->skill, i, tally->has_band && !view->streams[i].stated->passive);
  }
  rejections_report(context, view);
}

void report_consistency(Context *context, const View *view, double cost) {
  double count = (double)view_present_count(view);
  if (count == 0)
    return;
  double ratio = 2 * cost / count;
  report_number(context, "diagnostics/observations", count);
  report_number(context, "diagnostics/cost_ratio", ratio);
  int verdict = cost_misfits(cost, view_degrees_of_freedom(view));
  if (verdict > 0)
    context_warn(context,
                 "the stated errors do not fit the data: twice the cost is %.3g times the number "
                 "of observations, where about 1 is expected. The errors are larger than stated, "
                 "or the model is wrong%s; the standard deviations are too small",
                 ratio, view->linear ? "" : ", or this is only a local minimum");
  if (verdict < 0)
    context_warn(context,
                 "the stated errors do not fit the data: twice the cost is %.3g times the number "
                 "of observations, where about 1 is expected. The errors are smaller than stated, "
                 "and the standard deviations are too large",
                 ratio);
}
