/* The observations at a node: departures, their whitening, derivatives and cost. */
#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "posterior/evaluator.h"

/* Names a record, its stream, its values and its first place among the node's values. */
typedef struct {
  const Record *record;
  const StreamView *errors;
  const Stream *stream;
  const Function *f;
  const double *values;
  size_t width, at;
} Row;

static Row row_of(const View *view, const Observations *seen, size_t index) {
  const Record *record = &seen->records[index];
  const Stream *stream = view->streams[record->stream].stated;
  return (Row){.record = record,
               .errors = &view->streams[record->stream],
               .stream = stream,
               .f = stream->observed.function,
               .values = record_values(view, record),
               .width = record_width(record),
               .at = record->offset - seen->records->offset};
}

Observations observations_at(Evaluator *e, size_t node) {
  const View *view = e->view;
  if (e->cursor_node != node)
    e->cursor = timeline_find(view->timeline, node, e->cursor);
  e->cursor_node = node;
  const Record *first = view->timeline->records + e->cursor, *end = first;
  if (node < view->first_observed)
    return (Observations){.records = first};
  while (end->node == node)
    end++;
  return (Observations){.records = first,
                        .record_count = (size_t)(end - first),
                        .offset = first->offset - e->origin,
                        .count = end->offset - first->offset};
}

static void divide_by_std(const View *view, const Row *row, size_t count, double *d) {
  bool varies = row->stream->std_column_stride;
  double weight = 1 / record_std(view, row->record, 0);
  for (size_t j = 0; j < row->width; j++, d += count) {
    if (varies)
      weight = 1 / record_std(view, row->record, j);
    if (isnan(row->values[j]))
      vector_zero(count, d);
    else if (count == 1)
      *d *= weight;
    else
      vector_scale(count, weight, d);
  }
}

static void solve_correlation(Evaluator *e, const Row *row, bool transposed, size_t count,
                              double *d) {
  if (row->errors->root)
    decorrelate(e->decorrelator, row->errors, row->values, transposed, count, d);
}

void departure_whiten(Evaluator *e, size_t node, size_t count, double *d) {
  Observations seen = observations_at(e, node);
  for (size_t i = 0; i < seen.record_count; i++) {
    Row row = row_of(e->view, &seen, i);
    divide_by_std(e->view, &row, count, d + row.at * count);
    solve_correlation(e, &row, false, count, d + row.at * count);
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
    Row row = row_of(e->view, &seen, i);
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
    Row row = row_of(e->view, &seen, i);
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
    Row row = row_of(e->view, &seen, i);
    double *h_bar = e->scratch;
    vector_copy(row.width, r_bar + row.at, h_bar);
    solve_correlation(e, &row, true, 1, h_bar);
    divide_by_std(e->view, &row, 1, h_bar);
    if (row.stream->logarithmic)
      apply_transform_slope(e, &row, &call, z, 1, h_bar);
    evaluator_adjoint(e, row.f, &call, z, h_bar, z_bar);
  }
}

double misfit_cost(Evaluator *e, size_t node, const double *r) {
  Observations seen = observations_at(e, node);
  double cost = 0;
  for (size_t i = 0; i < seen.record_count; i++) {
    Row row = row_of(e->view, &seen, i);
    const Family *family = row.errors->family;
    if (family == &family_normal)
      cost += vector_dot(row.width, r + row.at, r + row.at) / 2;
    else
      for (size_t j = row.at; j < row.at + row.width; j++)
        cost += family->loss(r[j], row.errors->shape).cost;
  }
  return cost;
}

double misfit_weigh(Evaluator *e, size_t node, const double *r, double *weights,
                    double *residuals) {
  Observations seen = observations_at(e, node);
  double excess = 0;
  for (size_t i = 0; i < seen.record_count; i++) {
    Row row = row_of(e->view, &seen, i);
    for (size_t j = row.at; j < row.at + row.width; j++) {
      Loss loss = row.errors->family->loss(r[j], row.errors->shape);
      weights[j] = sqrt(loss.curvature);
      residuals[j] = loss.slope / weights[j];
      excess += loss.cost - residuals[j] * residuals[j] / 2;
    }
  }
  return excess;
}

double misfit_log_scale(Evaluator *e, size_t node) {
  Observations seen = observations_at(e, node);
  double total = 0;
  for (size_t i = 0; i < seen.record_count; i++) {
    Row row = row_of(e->view, &seen, i);
    double log_area = row.errors->family->log_normaliser(row.errors->shape);
    if (row.errors->root)
      total += decorrelator_log_determinant(e->decorrelator, row.errors, row.values);
    for (size_t j = 0; j < row.width; j++) {
      if (isnan(row.values[j]))
        continue;
      double std = record_std(e->view, row.record, j);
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
    Row row = row_of(e->view, &seen, i);
    if (vector_finite(row.width * count, r + row.at * count) || context_poll(context))
      continue;
    Node at = view_node(e->view, node);
    return context_fail(context, STATUS_FAILED,
                        "/observations/%u: what the model predicts %s at time %s (step %zu)",
                        row.record->stream,
                        row.stream->logarithmic ? "has no logarithm" : "is not finite",
                        report_time(context, at.time).text, at.step);
  }
  return context->status;
}
