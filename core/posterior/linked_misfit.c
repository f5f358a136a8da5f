/* The misfits of a row of counts, or of one whose arguments depend on the unknowns: r, then ln σ,
 * then ln shape. Their tangents are of coordinates in which Fisher's information is diagonal, so
 * that Gauss-Newton with a weight on each is the method of scoring. */
#include "base/vector.h"
#include "posterior/row.h"

static void log_argument(const Row *row, const Function *f, const Call *call, double factor,
                         size_t count, const double *z, double *logs) {
  f->kind->value(f, call, count, z, logs);
  for (size_t j = 0; j < row->width; j++)
    for (double *x = logs + j * count; x < logs + (j + 1) * count; x++)
      *x = isnan(row->values[j]) ? 0 : log(factor * *x);
}

/* Of value j, before any correlation. Writes ∂r/∂h. */
static double misfit_of(const View *view, const Row *row, size_t j, double h, const double *log_std,
                        double *slope) {
  const CountFamily *counts = row->errors->family->counts;
  *slope = 0;
  if (isnan(row->values[j]))
    return 0;
  if (counts)
    return counts->misfit(h, (Datum){row->values[j], record_shape(view, row->record, j)}, slope);
  double weight = log_std ? exp(-*log_std) : 1 / record_std(view, row->record, j);
  *slope = row->stream->logarithmic ? weight / h : weight;
  return weight * row_departure(row, j, h);
}

void linked_misfit(Evaluator *e, const Row *row, const Call *call, size_t count, const double *z,
                   double *r) {
  double *own = r + row->at * count, *log_std = r + row->std_at * count, slope;
  row->f->kind->value(row->f, call, count, z, own);
  if (row->std_at)
    log_argument(row, row->stream->std.function, call, row->errors->factor, count, z, log_std);
  if (row->shape_at)
    log_argument(row, row->stream->shape.function, call, 1, count, z, r + row->shape_at * count);
  for (size_t k = 0; k < row->width * count; k++)
    own[k] = misfit_of(e->view, row, k / count, own[k], row->std_at ? log_std + k : NULL, &slope);
  row_decorrelate(e, row, false, count, own);
}

/* A row's coordinates change by δr = by_h δh + by_log_std δ ln σ; by δ ln σ + coupling δ ln shape;
 * and by δ ln shape. */
typedef struct {
  double *by_h, *by_log_std, *coupling;
  double *inverse_std, *inverse_shape; /* 0 for a missing value */
  double *spare;                       /* three more rows */
} Chain;

static void invert(const Row *row, const Function *f, const Call *call, const double *z,
                   double *inverse) {
  f->kind->value(f, call, 1, z, inverse);
  for (size_t j = 0; j < row->width; j++)
    inverse[j] = isnan(row->values[j]) ? 0 : 1 / inverse[j];
}

static Chain chain_at(Evaluator *e, const Row *row, const Call *call, const double *z) {
  size_t w = row->width;
  double *s = e->scratch;
  Chain c = {s, s + w, s + 2 * w, s + 3 * w, s + 4 * w, s + 5 * w};
  row->f->kind->value(row->f, call, 1, z, c.spare);
  if (row->std_at)
    invert(row, row->stream->std.function, call, z, c.inverse_std);
  if (row->shape_at)
    invert(row, row->stream->shape.function, call, z, c.inverse_shape);
  for (size_t j = 0; j < w; j++) {
    double log_std = row->std_at ? log(row->errors->factor / c.inverse_std[j]) : 0;
    double r = misfit_of(e->view, row, j, c.spare[j], row->std_at ? &log_std : NULL, &c.by_h[j]);
    bool couples = row_couples(e->view, row, j);
    c.by_log_std[j] = couples ? -r : 0;
    c.coupling[j] = 0;
    if (row->std_at && row->shape_at && !couples && !isnan(row->values[j]))
      row->errors->family->shape_information(r, (Datum){row->values[j], 1 / c.inverse_shape[j]},
                                             &c.coupling[j]);
  }
  return c;
}

/* A factor of zero also clears what is not finite. */
static void scale_rows(size_t rows, size_t count, const double *factors, double *batch) {
  for (size_t j = 0; j < rows; j++)
    if (factors[j] == 0)
      vector_zero(count, batch + j * count);
    else
      vector_scale(count, factors[j], batch + j * count);
}

void linked_tangent(Evaluator *e, const Row *row, const Call *call, const double *z, size_t count,
                    const double *dz, const double *dp, double *dr) {
  Chain c = chain_at(e, row, call, z);
  const Function *std = row->stream->std.function, *shape = row->stream->shape.function;
  double *own = dr + row->at * count, *of_std = dr + row->std_at * count;
  double *of_shape = dr + row->shape_at * count;
  row->f->kind->tangent(row->f, call, z, count, dz, dp, own);
  scale_rows(row->width, count, c.by_h, own);
  if (row->shape_at) {
    shape->kind->tangent(shape, call, z, count, dz, dp, of_shape);
    scale_rows(row->width, count, c.inverse_shape, of_shape);
  }
  if (row->std_at) {
    std->kind->tangent(std, call, z, count, dz, dp, of_std);
    scale_rows(row->width, count, c.inverse_std, of_std);
    for (size_t j = 0; j < row->width; j++) {
      vector_add(count, c.by_log_std[j], of_std + j * count, own + j * count);
      if (row->shape_at)
        vector_add(count, c.coupling[j], of_shape + j * count, of_std + j * count);
    }
  }
  row_decorrelate(e, row, false, count, own);
}

void linked_adjoint(Evaluator *e, const Row *row, const Call *call, const double *z,
                    const double *r_bar, double *z_bar) {
  Chain c = chain_at(e, row, call, z);
  double *h_bar = c.spare, *std_bar = h_bar + row->width, *shape_bar = std_bar + row->width;
  vector_copy(row->width, r_bar + row->at, h_bar);
  row_decorrelate(e, row, true, 1, h_bar);
  for (size_t j = 0; j < row->width; j++) {
    double of_std = row->std_at ? r_bar[row->std_at + j] : 0;
    std_bar[j] = row->std_at ? c.inverse_std[j] * (of_std + c.by_log_std[j] * h_bar[j]) : 0;
    shape_bar[j] = row->shape_at
                       ? c.inverse_shape[j] * (r_bar[row->shape_at + j] + c.coupling[j] * of_std)
                       : 0;
    h_bar[j] *= c.by_h[j];
  }
  evaluator_adjoint(e, row->f, call, z, h_bar, z_bar);
  if (row->std_at)
    evaluator_adjoint(e, row->stream->std.function, call, z, std_bar, z_bar);
  if (row->shape_at)
    evaluator_adjoint(e, row->stream->shape.function, call, z, shape_bar, z_bar);
}
