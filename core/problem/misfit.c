/* The observations at a node: departures, their whitening, derivatives and cost. */
#include <cblas.h>
#include <lapacke.h>
#include <math.h>

#include "base/product.h"
#include "base/report.h"
#include "base/vector.h"
#include "problem/evaluator.h"

/* Names a record, its stream, its values and its first place among the node's values. */
typedef struct {
  const Record *record;
  const Stream *stream;
  const Function *f;
  double *values;
  size_t width, at;
} Row;

static Row row_of(const Problem *problem, const Observations *seen, size_t index) {
  const Record *record = &seen->records[index];
  const Stream *stream = &problem->streams[record->stream];
  return (Row){.record = record,
               .stream = stream,
               .f = stream->observed.function,
               .values = record_values(problem, record),
               .width = record_width(record),
               .at = record->offset - seen->records->offset};
}

Observations observations_at(Evaluator *e, size_t node) {
  const Problem *problem = e->problem;
  if (e->cursor_node != node)
    e->cursor = timeline_find(problem->timeline, node, e->cursor);
  e->cursor_node = node;
  const Record *first = problem->timeline->records + e->cursor, *end = first;
  if (node < problem->first_observed)
    return (Observations){.records = first};
  while (end->node == node)
    end++;
  return (Observations){.records = first,
                        .record_count = (size_t)(end - first),
                        .offset = first->offset - e->origin,
                        .count = end->offset - first->offset};
}

/* The Cholesky factor of a row's correlation, in which a missing value stands alone. */
static const double *correlation_factor(Evaluator *e, const Row *row) {
  size_t width = row->width;
  bool any = false, known = e->factored_stream == row->stream;
  for (size_t j = 0; j < width; j++) {
    bool missing = isnan(row->values[j]);
    any = any || missing;
    known = known && missing == e->factored_missing[j];
  }
  if (!any)
    return row->stream->whole_factor;
  if (known)
    return e->factor;
  for (size_t i = 0; i < width; i++) {
    e->factored_missing[i] = isnan(row->values[i]);
    for (size_t j = 0; j <= i; j++)
      e->factor[i * width + j] = e->factored_missing[i] || e->factored_missing[j]
                                     ? i == j
                                     : row->stream->correlation[i * width + j];
  }
  LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'U', (int)width, e->factor, (int)width);
  e->factored_stream = row->stream;
  return e->factor;
}

static void divide_by_std(const Problem *problem, const Row *row, size_t count, double *d) {
  bool varies = row->stream->std_column_stride;
  double weight = 1 / record_std(problem, row->record, 0);
  for (size_t j = 0; j < row->width; j++, d += count) {
    if (varies)
      weight = 1 / record_std(problem, row->record, j);
    if (isnan(row->values[j]))
      vector_zero(count, d);
    else if (count == 1)
      *d *= weight;
    else
      vector_scale(count, weight, d);
  }
}

static void solve_correlation(Evaluator *e, const Row *row, enum CBLAS_TRANSPOSE form, size_t count,
                              double *d) {
  if (!row->stream->correlation)
    return;
  const double *factor = correlation_factor(e, row);
  size_t piece = 2 * (PRODUCT_PIECE / (row->width * row->width)) + 32;
  for (size_t j = 0; j < count && !context_stopped(e->context); j += piece)
    cblas_dtrsm(CblasRowMajor, CblasLeft, CblasLower, form, CblasNonUnit, row->width,
                size_min(piece, count - j), 1, factor, row->width, d + j, count);
}

void departure_whiten(Evaluator *e, size_t node, size_t count, double *d) {
  Observations seen = observations_at(e, node);
  for (size_t i = 0; i < seen.record_count; i++) {
    Row row = row_of(e->problem, &seen, i);
    divide_by_std(e->problem, &row, count, d + row.at * count);
    solve_correlation(e, &row, CblasNoTrans, count, d + row.at * count);
  }
}

static void subtract_values(const Row *row, size_t count, double *d) {
  const Stream *stream = row->stream;
  for (size_t j = 0; j < row->width; j++) {
    double value = row->values[j];
    if (count > 1 && !isnan(value) && !stream->logarithmic && stream->period == 0) {
      for (size_t k = 0; k < count; k++)
        d[j * count + k] -= value;
      continue;
    }
    for (double *h = d + j * count; h < d + (j + 1) * count; h++) {
      *h = isnan(value) ? 0 : stream->logarithmic ? log(*h / value) : *h - value;
      if (stream->period != 0)
        *h = remainder(*h, stream->period);
    }
  }
}

void departure(Evaluator *e, size_t node, size_t count, const double *z, double *d) {
  Observations seen = observations_at(e, node);
  if (!seen.count)
    return;
  Call call = evaluator_call(e, node, count, z);
  call.length = 0;
  for (size_t i = 0; i < seen.record_count; i++) {
    Row row = row_of(e->problem, &seen, i);
    row.f->kind->value(row.f, &call, count, z, d + row.at * count);
    subtract_values(&row, count, d + row.at * count);
  }
}

void misfit(Evaluator *e, size_t node, size_t count, const double *z, double *r) {
  departure(e, node, count, z, r);
  departure_whiten(e, node, count, r);
}

/* The chain rule through the logarithm; it also clears what is missing. */
static void apply_transform_slope(Evaluator *e, const Row *row, const Call *call, const double *z,
                                  size_t count, double *d) {
  double *h = e->scratch + row->width;
  if (row->stream->logarithmic)
    row->f->kind->value(row->f, call, 1, z, h);
  for (size_t j = 0; j < row->width; j++) {
    if (isnan(row->values[j]))
      vector_zero(count, d + j * count);
    else if (row->stream->logarithmic)
      vector_scale(count, 1 / h[j], d + j * count);
  }
}

void departure_tangent(Evaluator *e, size_t node, const double *z, size_t count, const double *dz,
                       double *dd) {
  Observations seen = observations_at(e, node);
  if (!seen.count)
    return;
  Call call = evaluator_call(e, node, 1, z);
  call.length = 0;
  const double *dp = evaluator_parameter_changes(e, count, dz);
  for (size_t i = 0; i < seen.record_count; i++) {
    Row row = row_of(e->problem, &seen, i);
    row.f->kind->tangent(row.f, &call, z, count, dz, dp, dd + row.at * count);
    apply_transform_slope(e, &row, &call, z, count, dd + row.at * count);
  }
}

void misfit_tangent(Evaluator *e, size_t node, const double *z, size_t count, const double *dz,
                    double *dr) {
  departure_tangent(e, node, z, count, dz, dr);
  departure_whiten(e, node, count, dr);
}

void misfit_adjoint(Evaluator *e, size_t node, const double *z, const double *r_bar,
                    double *z_bar) {
  Observations seen = observations_at(e, node);
  if (!seen.count)
    return;
  Call call = evaluator_call(e, node, 1, z);
  call.length = 0;
  for (size_t i = 0; i < seen.record_count; i++) {
    Row row = row_of(e->problem, &seen, i);
    double *h_bar = e->scratch;
    vector_copy(row.width, r_bar + row.at, h_bar);
    solve_correlation(e, &row, CblasTrans, 1, h_bar);
    divide_by_std(e->problem, &row, 1, h_bar);
    if (row.stream->logarithmic)
      apply_transform_slope(e, &row, &call, z, 1, h_bar);
    evaluator_adjoint(e, row.f, &call, z, h_bar, z_bar);
  }
}

double misfit_cost(Evaluator *e, size_t node, const double *r, double *weights) {
  Observations seen = observations_at(e, node);
  double cost = 0;
  for (size_t i = 0; i < seen.record_count; i++) {
    Row row = row_of(e->problem, &seen, i);
    double k = row.stream->huber != 0 ? row.stream->huber : INFINITY;
    for (size_t j = row.at; j < row.at + row.width; j++) {
      double size = fabs(r[j]);
      cost += size > k ? k * (size - k / 2) : size * size / 2;
      if (weights)
        weights[j] = size > k ? sqrt(k / size) : 1;
    }
  }
  return cost;
}

double misfit_log_scale(Evaluator *e, size_t node) {
  static const double log_root_two_pi = 0.91893853320467274178;
  Observations seen = observations_at(e, node);
  double total = 0;
  for (size_t i = 0; i < seen.record_count; i++) {
    Row row = row_of(e->problem, &seen, i);
    const double *factor = row.stream->correlation ? correlation_factor(e, &row) : NULL;
    double k = row.stream->huber, log_area = log_root_two_pi;
    if (k != 0)
      log_area = log(sqrt(2 * M_PI) * erf(k / M_SQRT2) + 2 * exp(-k * k / 2) / k);
    for (size_t j = 0; j < row.width; j++) {
      if (isnan(row.values[j]))
        continue;
      double std = record_std(e->problem, row.record, j);
      if (factor)
        std *= factor[j * row.width + j];
      /* The density is of the values, not of their logarithms. */
      if (row.stream->logarithmic)
        std *= row.values[j];
      if (std != e->last_std)
        e->last_log_std = log(e->last_std = std);
      total += log_area + e->last_log_std;
    }
  }
  return total;
}

Status misfit_check(Context *context, Evaluator *e, size_t node, size_t count, const double *r) {
  Observations seen = observations_at(e, node);
  for (size_t i = 0; i < seen.record_count; i++) {
    Row row = row_of(e->problem, &seen, i);
    if (vector_finite(row.width * count, r + row.at * count) || context_poll(context))
      continue;
    Node at = problem_node(e->problem, node);
    return context_fail(context, STATUS_FAILED,
                        "/observations/%u: what the model predicts %s at time %s (step %zu)",
                        row.record->stream,
                        row.stream->logarithmic ? "has no logarithm" : "is not finite",
                        report_time(context, at.time).text, at.step);
  }
  return context->status;
}

static void list_rejected(Context *context, const Row *row, size_t j, double deviations) {
  const char *keys[] = {"time", "index", "value", "deviations"};
  double numbers[] = {row->stream->times[row->record->row], (double)j, row->values[j], deviations};
  for (size_t k = 0; k < COUNT_OF(keys); k++)
    report_list(
        context,
        report_path("diagnostics/streams/%u/rejected/%s", row->record->stream, keys[k]).text,
        &numbers[k], 1);
}

size_t observations_gate(Context *context, Evaluator *e, size_t node, const double *d,
                         const double *spread) {
  Observations seen = observations_at(e, node);
  size_t rejected = 0;
  for (size_t i = 0; node >= e->problem->cycle.first_new && i < seen.record_count; i++) {
    Row row = row_of(e->problem, &seen, i);
    for (size_t j = 0; row.stream->reject_beyond != 0 && j < row.width; j++) {
      if (isnan(row.values[j]))
        continue;
      double std = hypot(spread[row.at + j], record_std(e->problem, row.record, j));
      double deviations = -d[row.at + j] / std;
      if (fabs(deviations) > row.stream->reject_beyond) {
        list_rejected(context, &row, j, deviations);
        row.values[j] = NAN;
        e->problem->streams[row.record->stream].rejected++;
        rejected++;
      }
    }
  }
  return rejected;
}
