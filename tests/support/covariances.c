#include "support/covariances.h"

#include "base/vector.h"
#include "support/check.h"
#include "support/functions.h"

enum { COLUMNS = 5, FEW = 40, BATCH = 3 };

static void check_column(Context *context, const Covariance *c, CovarianceEntry *entry,
                         const void *truth, size_t j, double tolerance) {
  Mark mark = context_mark(context);
  double *work = dirty_work(context, covariance_work(c, 1)), *v = dirty_work(context, c->rank);
  double *column = dirty_work(context, c->size), *again = dirty_work(context, c->size);
  double *unit = dirty_work(context, c->size);
  vector_zero(c->size, unit);
  unit[j] = 1;
  c->kind->multiply(c, unit, column, work);
  c->kind->root_transpose(c, 1, unit, v, work);
  c->kind->root(c, 1, v, again, work);
  assert_near(c->std[j], sqrt(entry(truth, j, j)), 1e-14 * c->std[j]);
  for (size_t i = 0; i < c->size; i++) {
    double wanted = entry(truth, i, j), slack = tolerance * c->std[i] * c->std[j];
    assert_near(column[i], wanted, slack);
    assert_near(again[i], wanted, slack);
    assert_true(!c->diagonal || i == j || wanted == 0);
  }
  context_release(context, mark);
}

static void check_batch(Context *context, const Covariance *c) {
  Random random = random_seeded(4, RANDOM_METHOD);
  size_t n = c->size, rank = c->rank;
  double *work = dirty_work(context, covariance_work(c, BATCH));
  double *v = random_vector(context, &random, rank * BATCH), *lv = dirty_work(context, n * BATCH);
  double *x = random_vector(context, &random, n * BATCH), *ltx = dirty_work(context, rank * BATCH);
  double *one = dirty_work(context, n + rank);
  c->kind->root(c, BATCH, v, lv, work);
  c->kind->root_transpose(c, BATCH, x, ltx, work);
  assert_near(vector_dot(n * BATCH, x, lv), vector_dot(rank * BATCH, ltx, v),
              1e-13 * vector_norm(n * BATCH, x) * vector_norm(n * BATCH, lv));
  c->kind->root(c, 1, batch_column(context, v, rank, BATCH, 1), one, work);
  assert_near(relative_error(n, one, batch_column(context, lv, n, BATCH, 1)), 0, 1e-11);
  c->kind->root_transpose(c, 1, batch_column(context, x, n, BATCH, 2), one, work);
  assert_near(relative_error(rank, one, batch_column(context, ltx, rank, BATCH, 2)), 0, 1e-11);
}

void check_covariance(const Covariance *c, CovarianceEntry *entry, const void *truth,
                      double tolerance) {
  Context context = {0};
  assert_non_null(c);
  assert_int_equal(covariance_work(c, BATCH) % 8, 0);
  size_t columns = c->size <= FEW ? c->size : COLUMNS;
  for (size_t k = 0; k < columns; k++)
    check_column(&context, c, entry, truth, k ? k * (c->size - 1) / (columns - 1) : 0, tolerance);
  check_batch(&context, c);
  context_close(&context);
}

void check_whiten(const Covariance *c, double tolerance) {
  Context context = {0};
  Random random = random_seeded(5, RANDOM_METHOD);
  size_t n = c->size, rank = c->rank;
  double *work = dirty_work(&context, covariance_work(c, 1)), *v = dirty_work(&context, rank);
  double *x = random_vector(&context, &random, n), *again = dirty_work(&context, n);
  double *drawn = random_vector(&context, &random, rank);
  for (size_t i = 0; i < n; i++)
    x[i] = c->std[i] > 0 ? x[i] / c->std[i] : 0;
  if (c->definite && rank > n)
    c->kind->root_transpose(c, 1, x, drawn, work);
  c->kind->root(c, 1, drawn, x, work);
  c->kind->whiten(c, x, v, work);
  c->kind->root(c, 1, v, again, work);
  for (size_t i = 0; i < n; i++)
    assert_near(again[i], x[i], tolerance * c->std[i]);
  if (c->definite)
    assert_near(relative_error(rank, v, drawn), 0, 1e-6);
  context_close(&context);
}
