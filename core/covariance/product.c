/* A Kronecker product: the Gaussian correlation on a plane separates into one for each axis. */
#include "base/vector.h"
#include "covariance/field.h"

typedef struct {
  Covariance covariance;
  const Covariance *down, *across;
} Product;

/* Between the two factors the data have one row for each of the field's, and across->rank columns.
 * Those columns, times the vectors of the batch, form one batch for the factor that runs down. */
static size_t halfway(const Product *p, size_t count) {
  return padded(size_mul(size_mul(p->down->size, p->across->rank), count));
}

static size_t work(const Covariance *c, size_t count) {
  const Product *p = (const Product *)c;
  size_t inner = size_max(covariance_work(p->down, size_mul(p->across->rank, count)),
                          covariance_work(p->across, count));
  size_t own = size_add(halfway(p, count), padded(c->rank) + padded(p->down->size));
  return size_add(own, inner);
}

static void root(const Covariance *c, size_t count, const double *v, double *x, double *work) {
  const Product *p = (const Product *)c;
  size_t width = p->across->rank * count;
  double *rest = work + halfway(p, count);
  p->down->kind->root(p->down, width, v, work, rest);
  for (size_t i = 0; i < p->down->size; i++)
    p->across->kind->root(p->across, count, work + i * width, x + i * p->across->size * count,
                          rest);
}

static void root_transpose(const Covariance *c, size_t count, const double *x, double *v,
                           double *work) {
  const Product *p = (const Product *)c;
  size_t width = p->across->rank * count;
  double *rest = work + halfway(p, count);
  for (size_t i = 0; i < p->down->size; i++)
    p->across->kind->root_transpose(p->across, count, x + i * p->across->size * count,
                                    work + i * width, rest);
  p->down->kind->root_transpose(p->down, width, work, v, rest);
}

static void multiply(const Covariance *c, const double *x, double *y, double *work) {
  root_transpose(c, 1, x, work, work + padded(c->rank));
  root(c, 1, work, y, work + padded(c->rank));
}

static void whiten(const Covariance *c, const double *x, double *v, double *work) {
  const Product *p = (const Product *)c;
  size_t rows = p->down->size, width = p->across->rank;
  double *columns = work + halfway(p, 1), *column = columns + padded(c->rank);
  double *rest = column + padded(rows);
  for (size_t i = 0; i < rows; i++)
    p->across->kind->whiten(p->across, x + i * p->across->size, work + i * width, rest);
  for (size_t j = 0; j < width; j++) {
    for (size_t i = 0; i < rows; i++)
      column[i] = work[i * width + j];
    p->down->kind->whiten(p->down, column, columns + j * p->down->rank, rest);
  }
  matrix_transpose(width, p->down->rank, columns, v);
}

static const CovarianceKind product_kind = {work, root, root_transpose, multiply, whiten};

const Covariance *field_product(Context *context, const Covariance *down,
                                const Covariance *across) {
  Product *p = NEW(context, Product, 1);
  if (!p)
    return NULL;
  *p = (Product){.covariance = {.kind = &product_kind,
                                .size = down->size * across->size,
                                .rank = down->rank * across->rank,
                                .definite = down->definite && across->definite},
                 .down = down,
                 .across = across};
  return &p->covariance;
}
