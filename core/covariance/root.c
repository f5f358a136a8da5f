/* A covariance given by a square root, such as an ensemble's departures from its mean. */
#include <math.h>

#include "base/vector.h"
#include "covariance/cholesky.h"
#include "covariance/field.h"

enum { ROWS_AT_ONCE = 256, REFINEMENTS = 3 };
/* Past this many numbers, a second copy of an ensemble costs more than finding its departures anew.
 */
enum { MOST_COPIED_NUMBERS = 1 << 21 };

typedef struct {
  Covariance covariance;
  const double *root;    /* NULL if its rows are found from `members` as they are needed */
  const double *members; /* one a row */
  /* For whiten(): the factor of L Lᵀ if L is wide, else of Lᵀ W² L, where W = 1/std. */
  Cholesky gram;
} Rooted;

static bool wide(const Covariance *c) {
  return c->rank >= c->size;
}

/* Departures are measured from the
 * first member, so that a component which all share has exactly no error. */
double member_departures(size_t size, size_t count, const double *members, size_t i, double *row) {
  double shift = 0, scale = 1 / sqrt((double)count - 1);
  for (size_t j = 0; j < count; j++) {
    row[j] = members[j * size + i] - members[i];
    shift += row[j];
  }
  shift /= (double)count;
  for (size_t j = 0; j < count; j++)
    row[j] = (row[j] - shift) * scale;
  return members[i] + shift;
}

static size_t rows_at_once(const Rooted *r) {
  return r->root ? r->covariance.size : ROWS_AT_ONCE;
}

static const double *root_rows(const Rooted *r, size_t first, size_t rows, double *room) {
  const Covariance *c = &r->covariance;
  for (size_t i = 0; !r->root && i < rows; i++)
    member_departures(c->size, c->rank, r->members, first + i, room + i * c->rank);
  return r->root ? r->root + first * c->rank : room;
}

static size_t work(const Covariance *c, size_t count) {
  (void)count;
  return size_add(padded(c->size), size_mul(2, padded(c->rank)));
}

static size_t work_with_rows(const Covariance *c, size_t count) {
  return size_add(work(c, count), size_mul(ROWS_AT_ONCE, c->rank));
}

static void root(const Covariance *c, size_t count, const double *v, double *x, double *work) {
  const Rooted *r = (const Rooted *)c;
  for (size_t first = 0; first < c->size; first += rows_at_once(r)) {
    size_t rows = size_min(rows_at_once(r), c->size - first);
    matrix_multiply(rows, c->rank, count, root_rows(r, first, rows, work), v, 0, x + first * count);
  }
}

static void root_transpose(const Covariance *c, size_t count, const double *x, double *v,
                           double *work) {
  const Rooted *r = (const Rooted *)c;
  for (size_t first = 0; first < c->size; first += rows_at_once(r)) {
    size_t rows = size_min(rows_at_once(r), c->size - first);
    matrix_multiply_transposed(c->rank, rows, count, root_rows(r, first, rows, work),
                               x + first * count, first > 0, v);
  }
}

static void multiply(const Covariance *c, const double *x, double *y, double *work) {
  root_transpose(c, 1, x, work, work + padded(c->rank));
  root(c, 1, work, y, work + padded(c->rank));
}

/* Least squares by the normal equations, refined to win back the digits that those lose. */
static void whiten(const Covariance *c, const double *x, double *v, double *work) {
  const Cholesky *gram = &((const Rooted *)c)->gram;
  double *residual = work, *change = residual + padded(c->size), *inner = change + padded(c->rank);
  double *rest = inner + padded(c->rank);
  vector_zero(c->rank, v);
  for (int pass = 0; pass < REFINEMENTS; pass++) {
    root(c, 1, v, residual, rest);
    vector_combine(c->size, 1, x, -1, residual, residual);
    if (wide(c)) {
      cholesky_forward(gram, residual, inner);
      cholesky_backward(gram, inner, residual);
      root_transpose(c, 1, residual, change, rest);
    } else {
      for (size_t i = 0; i < c->size; i++)
        residual[i] = c->std[i] > 0 ? residual[i] / c->std[i] / c->std[i] : 0;
      root_transpose(c, 1, residual, change, rest);
      cholesky_forward(gram, change, inner);
      cholesky_backward(gram, inner, change);
    }
    vector_add(c->rank, 1, change, v);
  }
}

static const CovarianceKind root_kind = {work, root, root_transpose, multiply, whiten};
static const CovarianceKind members_kind = {work_with_rows, root, root_transpose, multiply, whiten};

Covariance covariance_shape(size_t size, size_t rank) {
  return (Covariance){.kind = &root_kind, .size = size, .rank = rank};
}

/* The Gram matrix of the rows if the root is wide, else of the columns after scaling the rows. */
static double *gram_matrix(Context *context, const Rooted *r) {
  const Covariance *c = &r->covariance;
  size_t order = size_min(c->size, c->rank), terms = size_max(c->size, c->rank);
  double *gram = context_doubles(context, order, order);
  double *part = context_doubles(context, size_min(terms, ROWS_AT_ONCE), order);
  for (size_t first = 0; first < terms && !context_poll(context); first += ROWS_AT_ONCE) {
    size_t rows = size_min(ROWS_AT_ONCE, terms - first);
    const double *own = wide(c) ? NULL : root_rows(r, first, rows, part);
    for (size_t i = 0; i < rows; i++)
      for (size_t j = 0; j < order; j++)
        part[i * order + j] = !own                    ? r->root[j * c->rank + first + i]
                              : c->std[first + i] > 0 ? own[i * order + j] / c->std[first + i]
                                                      : 0;
    matrix_multiply_transposed(order, rows, order, part, part, 1, gram);
  }
  context_free(context, part);
  return context->status ? NULL : gram;
}

static const Covariance *factored(Context *context, Rooted made) {
  Rooted *rooted = context_copy(context, &made, 1, sizeof made);
  double *gram = rooted ? gram_matrix(context, rooted) : NULL;
  size_t size = made.covariance.size;
  if (!gram ||
      cholesky_factor(context, size_min(size, made.covariance.rank), gram, 0, &rooted->gram))
    return NULL;
  context_free(context, gram);
  rooted->covariance.definite = rooted->gram.usable == size;
  return &rooted->covariance;
}

const Covariance *covariance_from_root(Context *context, size_t size, size_t rank,
                                       const double *matrix) {
  double *std = context_doubles(context, size, 1);
  if (!std)
    return NULL;
  matrix_row_norms(size, rank, matrix, std);
  if (!vector_finite(size, std))
    context_fail(context, STATUS_FAILED, "a variance is not finite");
  return factored(context, (Rooted){{&root_kind, size, rank, std}, .root = matrix});
}

const Covariance *covariance_from_members(Context *context, size_t size, size_t count,
                                          const double *members, double *mean) {
  if (count < 2)
    context_reject(context, "", "an ensemble needs at least 2 members, not %zu", count);
  bool copied = count >= size || size_mul(size, count) <= MOST_COPIED_NUMBERS;
  double *departures = context_doubles(context, copied ? size : 1, count);
  double *std = context_doubles(context, size, 1);
  for (size_t i = 0; i < size && !context->status; i++) {
    double *row = departures + (copied ? i * count : 0);
    double centre = member_departures(size, count, members, i, row);
    if (mean)
      mean[i] = centre;
    std[i] = vector_norm(count, row);
    if (!isfinite(std[i] * std[i]))
      context_reject(context, "", "the variance of component %zu is not finite", i);
  }
  if (context->status)
    return NULL;
  Rooted made = {{copied ? &root_kind : &members_kind, size, count, std},
                 .root = copied ? departures : NULL,
                 .members = members};
  if (count <= size || covariance_underflows(&made.covariance))
    return factored(context, made);
  /* The matrix itself has a narrower root. */
  double *matrix = gram_matrix(context, &made);
  const Covariance *c = matrix ? covariance_dense(context, size, matrix) : NULL;
  context_free(context, matrix);
  context_free(context, departures);
  context_free(context, std);
  return c;
}

double *covariance_dense_root(Context *context, const Covariance *c) {
  double *root = context_doubles(context, c->size, c->rank);
  Mark mark = context_mark(context);
  double *identity = context_doubles(context, c->rank, c->rank);
  double *work = context_doubles(context, covariance_work(c, c->rank), 1);
  if (context->status)
    return NULL;
  matrix_identity(c->rank, identity);
  c->kind->root(c, c->rank, identity, root, work);
  context_release(context, mark);
  return root;
}
