/* The observations at a node: departures, misfits and their derivatives. */
#include <math.h>

#include "base/lanes.h"
#include "base/report.h"
#include "base/vector.h"
#include "posterior/row.h"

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

static Call call_at(Evaluator *e, size_t node, size_t count, const double *z) {
  Call call = evaluator_call(e, node, count, z);
  call.length = 0;
  return call;
}

static inline void divide_by_std(const View *view, const Row *row, size_t count, double *d) {
  bool varies = row->errors->std.column_stride;
  double weight = 1 / record_std(view, row->record, 0);
  for (size_t j = 0; j < row->width; j++, d += count) {
    if (varies && j)
      weight = 1 / record_std(view, row->record, j);
    if (isnan(row->values[j]))
      vector_zero(count, d);
    else if (count == 1)
      *d *= weight;
    else if (count == LANES)
      EACH_LANE(d[p] *= weight)
    else
      vector_scale(count, weight, d);
  }
}

INLINED void whiten(Evaluator *e, const Row *row, size_t count, double *d) {
  divide_by_std(e->view, row, count, d + row->at * count);
  row_decorrelate(e, row, false, count, d + row->at * count);
}

void departure_whiten(Evaluator *e, size_t node, size_t count, double *d) {
  Observations seen = observations_at(e, node);
  EACH_ROW (row, e->view, seen)
    whiten(e, &row, count, d);
}

/* Turns probabilities, or their changes, into expected counts. Clears the entries of arguments. */
static void to_units_of_values(const View *view, const Row *row, size_t count, double *d) {
  for (size_t j = 0; row->errors->family == &family_binomial && j < row->width; j++)
    vector_scale(count, record_shape(view, row->record, j), d + j * count);
  vector_zero((row->records - 1) * row->width * count, d + row->width * count);
}

INLINED void depart(Evaluator *e, const Row *row, const Call *call, size_t count, const double *z,
                    double *d) {
  d += row->at * count;
  row->f->kind->value(row->f, call, count, z, d);
  if (row_is_linked(row))
    to_units_of_values(e->view, row, count, d);
  bool plain = count > 1 && !row->stream->logarithmic && row->stream->period == 0;
  for (size_t j = 0; j < row->width; j++, d += count) {
    double value = row->values[j];
    if (isnan(value))
      vector_zero(count, d);
    else if (plain)
      for (size_t k = 0; k < count; k++)
        d[k] -= value;
    else
      for (size_t k = 0; k < count; k++)
        d[k] = row_departure(row, j, d[k]);
  }
}

void departure(Evaluator *e, size_t node, size_t count, const double *z, double *d) {
  Observations seen = observations_at(e, node);
  if (!seen.count)
    return;
  Call call = call_at(e, node, count, z);
  EACH_ROW (row, e->view, seen) {
    call.row = row.record->row;
    depart(e, &row, &call, count, z, d);
  }
}

void misfit(Evaluator *e, size_t node, size_t count, const double *z, double *r) {
  Observations seen = observations_at(e, node);
  if (!seen.count)
    return;
  Call call = call_at(e, node, count, z);
  EACH_ROW (row, e->view, seen) {
    call.row = row.record->row;
    if (row_is_linked(&row)) {
      linked_misfit(e, &row, &call, count, z, r);
    } else {
      depart(e, &row, &call, count, z, r);
      whiten(e, &row, count, r);
    }
  }
}

/* The chain rule through the logarithm; it also clears what is missing. */
INLINED void apply_transform_slope(Evaluator *e, const Row *row, const Call *call, const double *z,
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

INLINED void depart_tangent(Evaluator *e, const Row *row, const Call *call, const double *z,
                            size_t count, const double *dz, const double *dp, double *dd) {
  dd += row->at * count;
  row->f->kind->tangent(row->f, call, z, count, dz, dp, dd);
  if (row_is_linked(row))
    to_units_of_values(e->view, row, count, dd);
  apply_transform_slope(e, row, call, z, count, dd);
}

void departure_tangent(Evaluator *e, size_t node, const double *z, size_t count, const double *dz,
                       double *dd) {
  Observations seen = observations_at(e, node);
  if (!seen.count)
    return;
  Call call = call_at(e, node, 1, z);
  const double *dp = evaluator_parameter_changes(e, count, dz);
  EACH_ROW (row, e->view, seen) {
    call.row = row.record->row;
    depart_tangent(e, &row, &call, z, count, dz, dp, dd);
  }
}

void misfit_tangent(Evaluator *e, size_t node, const double *z, size_t count, const double *dz,
                    double *dr) {
  Observations seen = observations_at(e, node);
  if (!seen.count)
    return;
  Call call = call_at(e, node, 1, z);
  const double *dp = evaluator_parameter_changes(e, count, dz);
  EACH_ROW (row, e->view, seen) {
    call.row = row.record->row;
    if (row_is_linked(&row)) {
      linked_tangent(e, &row, &call, z, count, dz, dp, dr);
    } else {
      depart_tangent(e, &row, &call, z, count, dz, dp, dr);
      whiten(e, &row, count, dr);
    }
  }
}

void misfit_with_tangent(Evaluator *e, size_t node, const double *z, size_t count, const double *dz,
                         double *r, double *dr) {
  Observations seen = observations_at(e, node);
  if (!seen.count)
    return;
  Call call = call_at(e, node, 1, z);
  const double *dp = evaluator_parameter_changes(e, count, dz);
  EACH_ROW (row, e->view, seen) {
    call.row = row.record->row;
    if (row_is_linked(&row)) {
      linked_misfit(e, &row, &call, 1, z, r);
      linked_tangent(e, &row, &call, z, count, dz, dp, dr);
      continue;
    }
    double *h = r + row.at, *dh = dr + row.at * count;
    function_value_and_tangent(row.f, &call, z, count, dz, dp, h, dh);
    for (size_t j = 0; j < row.width; j++, dh += count) {
      bool missing = isnan(row.values[j]);
      double weight = 1 / record_std(e->view, row.record, j);
      double slope = row.stream->logarithmic ? weight / h[j] : weight;
      for (size_t k = 0; k < count; k++)
        dh[k] = missing ? 0 : slope * dh[k];
      h[j] = missing ? 0 : row_departure(&row, j, h[j]) * weight;
    }
    row_decorrelate(e, &row, false, 1, h);
    row_decorrelate(e, &row, false, count, dr + row.at * count);
  }
}

void misfit_adjoint(Evaluator *e, size_t node, const double *z, const double *r_bar,
                    double *z_bar) {
  Observations seen = observations_at(e, node);
  if (!seen.count)
    return;
  Call call = call_at(e, node, 1, z);
  EACH_ROW (row, e->view, seen) {
    call.row = row.record->row;
    if (row_is_linked(&row)) {
      linked_adjoint(e, &row, &call, z, r_bar, z_bar);
      continue;
    }
    double *h_bar = e->scratch;
    vector_copy(row.width, r_bar + row.at, h_bar);
    row_decorrelate(e, &row, true, 1, h_bar);
    divide_by_std(e->view, &row, 1, h_bar);
    if (row.stream->logarithmic)
      apply_transform_slope(e, &row, &call, z, 1, h_bar);
    evaluator_adjoint(e, row.f, &call, z, h_bar, z_bar);
  }
}

static Path fault_of(const Row *row, size_t count, const double *r) {
  const Family *family = row->errors->family;
  size_t length = row->width * count;
  if (row->std_at && !vector_finite(length, r + row->std_at * count))
    return report_path("/std: it is not above 0");
  if (row->shape_at && !vector_finite(length, r + row->shape_at * count))
    return report_path("/%s: it is not above 0", family->shape_key);
  return report_path(": what the model predicts %s",
                     family == &family_binomial ? "is not a probability that can give the count"
                     : family->counts           ? "is not a positive mean"
                     : row->stream->logarithmic ? "has no logarithm"
                                                : "is not finite");
}

Status misfit_check(Context *context, Evaluator *e, size_t node, size_t count, const double *r) {
  Observations seen = observations_at(e, node);
  EACH_ROW (row, e->view, seen) {
    if (vector_finite(row.records * row.width * count, r + row.at * count) || context_poll(context))
      continue;
    Node at = view_node(e->view, node);
    return context_fail(context, STATUS_FAILED, "/observations/%d%s at time %s (step %zu, row %u)",
                        row.record->stream, fault_of(&row, count, r).text,
                        report_time(context, at.time).text, at.step, row.record->row);
  }
  return context->status;
}
