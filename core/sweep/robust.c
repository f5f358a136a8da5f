#include "sweep/robust.h"

#include <lapacke.h>
#include <math.h>

#include "base/vector.h"
#include "posterior/reweighting.h"

/* The relative change of a weight at which the filter's update is exact but for rounding. */
#define SETTLED 1e-11

struct Robust {
  const Filter *filter;
  Reweighting reweighting;
  size_t count, order;
  double *rows, *normal, *work;
};

double robust_bytes(const View *view) {
  double values = (double)view->timeline->most_per_node;
  double stride = (double)padded(filter_columns(view)), order = fmin(values, stride);
  return sizeof(Robust) + 8 * (values * (stride + 1) + order * order + REFLECTION_BLOCK * stride) +
         reweighting_bytes(view);
}

Robust *robust_new(Context *context, const Filter *filter) {
  size_t values = filter->view->timeline->most_per_node;
  size_t order = size_min(values, filter->columns);
  Robust made = {
      .filter = filter,
      .rows = context_doubles(context, values, filter->stride),
      .normal = context_doubles(context, order, order),
      .work = context_doubles(context, REFLECTION_BLOCK * filter->stride + padded(values), 1),
      .reweighting = reweighting_new(context, filter->evaluator, SETTLED)};
  return context_copy(context, &made, 1, sizeof made);
}

/* By the normal equations. False if rounding hides the solution. */
static bool find_change(void *self, const double *weights, const double *residuals,
                        double *change) {
  Robust *r = self;
  size_t stride = r->filter->stride, order = r->order;
  double *move = r->work;
  matrix_identity(order, r->normal);
  vector_zero(order, move);
  for (size_t i = 0; i < r->count; i++) {
    const double *row = r->rows + i * stride;
    for (size_t j = 0; j < order; j++)
      vector_add(j + 1, weights[i] * weights[i] * row[j], row, r->normal + j * order);
    vector_add(order, -weights[i] * residuals[i], row, move);
  }
  int n = (int)order;
  if (n && LAPACKE_dposv_work(LAPACK_COL_MAJOR, 'U', n, 1, r->normal, n, move, n) != 0)
    return false;
  for (size_t i = 0; i < r->count; i++)
    change[i] = vector_dot(order, r->rows + i * stride, move);
  return true;
}

double robust_weigh(Robust *r, size_t node, Update update) {
  const Filter *filter = r->filter;
  r->count = update.count;
  r->order = size_min(r->count, filter->columns);
  vector_copy(r->count * filter->stride, update.rows, r->rows);
  if (r->order < filter->columns)
    rows_triangularize(filter->context, (Rows){r->rows, r->count, filter->stride}, filter->columns,
                       SIZE_MAX, NULL, r->work);
  double excess = reweight(&r->reweighting, node, update.residuals, find_change, r);
  filter_weigh(filter, update, r->reweighting.weights);
  vector_copy(r->count, r->reweighting.residuals, update.residuals);
  return excess;
}
