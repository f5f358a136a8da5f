#include "posterior/consistency.h"

#include <math.h>

/* Standard normal deviations, which chance passes once in a thousand. With many observations any
 * small error in the stated noise is significant, so the ratio must also be off by a third. */
#define SIGNIFICANT 3.3
#define NOTABLE (1.0 / 3)

/* The cube root of χ²/n is nearly normal (Wilson and Hilferty). */
int cost_misfits(double cost, double freedom) {
  if (freedom < 1)
    return 0;
  double ratio = 2 * cost / freedom, variance = 2 / (9 * freedom);
  double deviations = (cbrt(ratio) - 1 + variance) / sqrt(variance);
  if (!(fabs(deviations) > SIGNIFICANT && fabs(ratio - 1) > NOTABLE))
    return 0;
  return ratio > 1 ? 1 : -1;
}

bool cost_too_high(const View *view, double cost) {
  return cost_misfits(cost, view_degrees_of_freedom(view)) > 0;
}

/* Sums over one stream. */
typedef struct {
  const double *previous; /* its last row of misfits */
  double count, squares, lagged;
  double value_mean, value_squares; /* of the values over their errors, about that mean */
} Residuals;

static void add_row(const View *view, const Record *record, const double *r, Residuals *sums) {
  const double *values = record_values(view, record);
  for (size_t j = 0; j < record_width(record); j++) {
    if (isnan(values[j]))
      continue;
    double value = view->streams[record->stream].stated->logarithmic ? log(values[j]) : values[j];
    double change = value / record_std(view, record, j) - sums->value_mean;
    sums->value_mean += change / ++sums->count;
    sums->value_squares += change * change * (1 - 1 / sums->count);
    sums->squares += r[j] * r[j];
    sums->lagged += sums->previous ? sums->previous[j] * r[j] : 0;
  }
  sums->previous = r;
}

bool misfits_show_poor_fit(Context *context, const View *view, const double *r) {
  /* A correlation this strong and this many standard errors from 0; and a share of the variance. */
  static const double CORRELATED = 0.5, ERRORS = 2.5, UNEXPLAINED = 0.8;
  Residuals *streams = NEW(context, Residuals, view->stream_count), all = {0};
  RecordRange range = view_records(view);
  for (const Record *record = range.begin; streams && record < range.end; record++)
    if (record->kind == RECORD_VALUES)
      add_row(view, record, r + (record->offset - range.begin->offset), &streams[record->stream]);
  for (size_t i = 0; streams && i < view->stream_count; i++) {
    all.count += streams[i].count;
    all.squares += streams[i].squares;
    all.lagged += streams[i].lagged;
    all.value_squares += streams[i].value_squares;
  }
  context_free(context, streams);
  return all.lagged / all.squares > fmax(CORRELATED, ERRORS / sqrt(all.count)) ||
         all.squares > UNEXPLAINED * all.value_squares;
}

double cost_resolution(const View *view) {
  RecordRange range = view_records(view);
  double square = 0;
  for (const Record *record = range.begin; record < range.end; record++) {
    const double *values = record_values(view, record);
    bool logarithmic = view->streams[record->stream].stated->logarithmic;
    for (size_t j = 0; j < record_width(record); j++) {
      double size = (logarithmic ? 1 : values[j]) / record_std(view, record, j);
      square += isnan(values[j]) ? 0 : size * size;
    }
  }
  return 1e-28 * square;
}
