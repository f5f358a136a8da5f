#include "diagnose/innovations.h"

#include <math.h>

#include "base/report.h"
#include "posterior/consistency.h"
#include "posterior/gate.h"

/* Past this many values, only those in the kept steps are listed with their fits. */
enum { LIST_ALL = 100000, BATCH = 32 };
enum { TIME, INDEX, VALUE, STD, FITTED, COLUMNS };
static const char *const column_names[COLUMNS] = {"time", "index", "value", "std", "fitted"};

typedef struct {
  double count, sum, squares;
} Moments;

typedef struct {
  Moments background, analysis;
  size_t pending;
  double columns[COLUMNS][BATCH];
} Tally;

struct Innovations {
  const View *view;
  bool lists_all;
  Tally *tallies;
};

double innovations_bytes(const View *view) {
  return sizeof(Innovations) + (double)view->stream_count * sizeof(Tally);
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

Innovations *innovations_new(Context *context, const View *view) {
  Innovations made = {.view = view,
                      .lists_all = view_value_count(view) <= LIST_ALL,
                      .tallies = NEW(context, Tally, view->stream_count)};
  /* Lists fill in order, and streams may be met in any. */
  for (size_t i = 0; i < view->stream_count; i++) {
    const char *name = view->streams[i].stated->name;
    report_text(context, report_path("diagnostics/streams/%zu/name", i).text,
                name ? name : report_path("stream %zu", i).text);
    for (int c = 0; c < COLUMNS; c++)
      report_list(context, report_path("observations/%zu/%s", i, column_names[c]).text, NULL, 0);
    if (view->streams[i].stated->logarithmic)
      report_text(context, report_path("observations/%zu/transform", i).text, "log");
    report_quantities(context, i, &view->streams[i].stated->observed);
  }
  return context_copy(context, &made, 1, sizeof made);
}

static void flush(Context *context, Tally *tally, size_t stream) {
  for (int c = 0; c < COLUMNS && tally->pending; c++)
    report_list(context, report_path("observations/%zu/%s", stream, column_names[c]).text,
                tally->columns[c], tally->pending);
  tally->pending = 0;
}

static void add_to(Moments *moments, double departure) {
  moments->count++;
  moments->sum -= departure;
  moments->squares += departure * departure;
}

void innovations_add(Context *context, Innovations *innovations, size_t node,
                     const Observations *seen, const double *background, const double *analysis) {
  const View *view = innovations->view;
  Node at = view_node(view, node);
  bool listed = innovations->lists_all || at.step % view->problem->output_every == 0;
  size_t place = 0;
  for (const Record *record = seen->records; record < seen->records + seen->record_count;
       record++) {
    Tally *tally = &innovations->tallies[record->stream];
    const double *values = record_values(view, record);
    for (size_t j = 0; j < record_width(record); j++, place++) {
      if (isnan(values[j]))
        continue;
      if (background && fabs(background[place]) < 1e150)
        add_to(&tally->background, background[place]);
      add_to(&tally->analysis, analysis[place]);
      if (!listed)
        continue;
      bool logarithmic = view->streams[record->stream].stated->logarithmic;
      double row[COLUMNS] = {at.time, (double)j, values[j], record_std(view, record, j),
                             logarithmic ? values[j] * exp(analysis[place])
                                         : values[j] + analysis[place]};
      for (int c = 0; c < COLUMNS; c++)
        tally->columns[c][tally->pending] = row[c];
      if (++tally->pending == BATCH)
        flush(context, tally, record->stream);
    }
  }
}

static void report_moments(Context *context, size_t stream, const char *name,
                           const Moments *moments) {
  report_number(context, report_path("diagnostics/streams/%zu/%s/bias", stream, name).text,
                moments->sum / moments->count);
  report_number(context, report_path("diagnostics/streams/%zu/%s/rms", stream, name).text,
                sqrt(moments->squares / moments->count));
}

void innovations_report(Context *context, Innovations *innovations) {
  const View *view = innovations->view;
  for (size_t i = 0; i < view->stream_count; i++) {
    Tally *tally = &innovations->tallies[i];
    double count = tally->analysis.count;
    flush(context, tally, i);
    report_number(context, report_path("diagnostics/streams/%zu/count", i).text, count);
    if (count > 0 && tally->background.count == count && isfinite(tally->background.squares))
      report_moments(context, i, "minus_background", &tally->background);
    if (count > 0)
      report_moments(context, i, "minus_analysis", &tally->analysis);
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
