#include "sweep/robust.h"

#include <lapacke.h>
#include <math.h>

#include "base/vector.h"

enum { MOST_ROUNDS = 200 };
#define SETTLED 1e-11

struct Robust {
  const Filter *filter;
  double *rows, *normal, *work, *left, *weights, *previous;
};

double robust_bytes(const Problem *problem) {
  double values = (double)problem->timeline->most_per_node;
  double stride = (double)padded(filter_columns(problem)), order = fmin(values, stride);
  return sizeof(Robust) + 8 * (values * (stride + 4) + order * order + REFLECTION_BLOCK * stride);
}

Robust *robust_new(Context *context, const Filter *filter) {
  size_t values = filter->problem->timeline->most_per_node;
  size_t order = size_min(values, filter->columns);
  Robust made = {
      .filter = filter,
      .rows = context_doubles(context, values, filter->stride),
      .normal = context_doubles(context, order, order),
      .work = context_doubles(context, REFLECTION_BLOCK * filter->stride + padded(values), 1),
      .left = context_doubles(context, values, 1),
      .weights = context_doubles(context, values, 1),
      .previous = context_doubles(context, values, 1)};
  return context_copy(context, &made, 1, sizeof made);
}

/* The misfits that an update with the present weights leaves. False if rounding hides them. */
static bool find_left(Robust *r, Update update, size_t order) {
  size_t stride = r->filter->stride;
  double *move = r->work;
  matrix_identity(order, r->normal);
  vector_zero(order, move);
  for (size_t i = 0; i < update.count; i++) {
    const double *row = r->rows + i * stride;
    double square = r->weights[i] * r->weights[i];
    for (size_t j = 0; j < order; j++)
      vector_add(j + 1, square * row[j], row, r->normal + j * order);
    vector_add(order, -square * update.residuals[i], row, move);
  }
  int n = (int)order;
  if (n && LAPACKE_dposv_work(LAPACK_COL_MAJOR, 'U', n, 1, r->normal, n, move, n) != 0)
    return false;
  for (size_t i = 0; i < update.count; i++)
    r->left[i] = update.residuals[i] + vector_dot(order, r->rows + i * stride, move);
  return true;
}

double robust_weigh(Robust *r, size_t node, Update update) {
  const Filter *filter = r->filter;
  size_t count = update.count, order = size_min(count, filter->columns);
  vector_copy(count * filter->stride, update.rows, r->rows);
  if (order < filter->columns)
    rows_triangularize(filter->context, (Rows){r->rows, count, filter->stride}, filter->columns,
                       SIZE_MAX, NULL, r->work);
  vector_fill(count, 1, r->weights);
  double excess = 0, change = 1;
  for (int round = 0; round < MOST_ROUNDS && change > SETTLED; round++) {
    if (context_stopped(filter->context) || !find_left(r, update, order))
      break;
    vector_copy(count, r->weights, r->previous);
    excess = misfit_cost(filter->evaluator, node, r->left, r->weights);
    change = 0;
    for (size_t i = 0; i < count; i++) {
      double weighted = r->weights[i] * r->left[i];
      excess -= weighted * weighted / 2;
      change = fmax(change, fabs(r->previous[i] / r->weights[i] - 1));
    }
  }
  filter_weigh(filter, update, r->weights);
  return excess;
}
