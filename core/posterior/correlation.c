/* A root is held as Cholesky's lower triangle T. The symmetric one is T Uᵀ for an orthogonal U,
 * which follows T in the same array, so that its inverse is U T⁻¹. */
#include "posterior/correlation.h"

#include <cblas.h>

#include "base/eigen.h"
#include "base/product.h"
#include "base/vector.h"

struct Decorrelator {
  const Context *context;
  const StreamView *stream; /* whose root is held, for the values that are `missing` */
  bool *missing;
  double *root, *work;
  lapack_int *integers;
};

static bool is_symmetric(const StreamView *stream) {
  return stream->family != &family_normal;
}

static size_t width_of(const StreamView *stream) {
  return stream->stated->observed.function->outputs;
}

static size_t root_size(const StreamView *stream) {
  return size_mul(size_mul(width_of(stream), width_of(stream)), 1 + is_symmetric(stream));
}

static size_t work_size(const StreamView *stream) {
  return is_symmetric(stream) ? size_mul(3 * width_of(stream) + 8, width_of(stream)) : 0;
}

/* U = C^(-½) T, from the eigenvectors of C that stand at the start of `work`. */
static void find_rotation(size_t n, double *work, const double *values, double *root) {
  double *rotation = root + n * n;
  for (size_t i = 0; i < n; i++)
    vector_scale(n, pow(values[i], -0.25), work + i * n);
  matrix_multiply_transposed(n, n, n, work, work, 0, rotation);
  cblas_dtrmm(CblasRowMajor, CblasRight, CblasLower, CblasNoTrans, CblasNonUnit, (int)n, (int)n, 1,
              root, (int)n, rotation, (int)n);
}

static bool find_root(Decorrelator *d, const StreamView *stream, double *root) {
  size_t n = width_of(stream);
  for (size_t i = 0; i < n; i++)
    for (size_t j = 0; j < n; j++)
      root[i * n + j] =
          d->missing[i] || d->missing[j] ? i == j : stream->stated->correlation[i * n + j];
  if (is_symmetric(stream))
    vector_copy(n * n, root, d->work);
  /* The upper triangle by columns is the lower one by rows. */
  if (LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'U', (int)n, root, (int)n) != 0)
    return false;
  if (!is_symmetric(stream))
    return true;
  double *values = d->work + n * n;
  if (!eigen_symmetric(d->context, n, d->work, values, values + n, (2 * n + 7) * n, d->integers) ||
      !(values[0] > 0))
    return false;
  find_rotation(n, d->work, values, root);
  return true;
}

static Decorrelator allocate(Context *context, size_t width, size_t root, size_t work) {
  return (Decorrelator){.context = context,
                        .missing = NEW(context, bool, width),
                        .root = context_doubles(context, root, 1),
                        .work = context_doubles(context, work, 1),
                        .integers = NEW(context, lapack_int, work ? 5 * width + 3 : 0)};
}

const double *correlation_whole_root(Context *context, const StreamView *stream) {
  double *root = context_doubles(context, root_size(stream), 1);
  Mark mark = context_mark(context);
  Decorrelator d = allocate(context, width_of(stream), 0, work_size(stream));
  bool found = !context_poll(context) && find_root(&d, stream, root);
  context_release(context, mark);
  context_poll(context);
  return found ? root : NULL;
}

/* The largest of a size over the correlated streams. */
static size_t largest(const View *view, size_t (*size)(const StreamView *)) {
  size_t most = 0;
  for (size_t i = 0; i < view->stream_count; i++)
    most = size_max(most, view->streams[i].root ? size(&view->streams[i]) : 0);
  return most;
}

Decorrelator *decorrelator_new(Context *context, const View *view) {
  size_t width = largest(view, width_of);
  if (!width)
    return NULL;
  Decorrelator made = allocate(context, width, largest(view, root_size), largest(view, work_size));
  return context_copy(context, &made, 1, sizeof made);
}

double decorrelator_bytes(const View *view) {
  return 8 * ((double)largest(view, root_size) + (double)largest(view, work_size));
}

static const double *root_for(Decorrelator *d, const StreamView *stream, const double *values) {
  bool any = false, known = d->stream == stream;
  for (size_t j = 0; j < width_of(stream); j++) {
    any = any || isnan(values[j]);
    known = known && (bool)isnan(values[j]) == d->missing[j];
  }
  if (!any)
    return stream->root;
  if (!known) {
    for (size_t j = 0; j < width_of(stream); j++)
      d->missing[j] = isnan(values[j]);
    /* Part of a definite matrix is definite. */
    find_root(d, stream, d->root);
    d->stream = stream;
  }
  return d->root;
}

/* d ← U d or Uᵀ d, a column at a time. */
static void rotate(Decorrelator *decorrelator, size_t n, const double *rotation, bool transposed,
                   size_t count, double *d) {
  for (size_t j = 0; j < count && !context_stopped(decorrelator->context); j++) {
    cblas_dcopy((int)n, d + j, (int)count, decorrelator->work, 1);
    cblas_dgemv(CblasRowMajor, transposed ? CblasTrans : CblasNoTrans, (int)n, (int)n, 1, rotation,
                (int)n, decorrelator->work, 1, 0, d + j, (int)count);
  }
}

void decorrelate(Decorrelator *decorrelator, const StreamView *stream, const double *values,
                 bool transposed, size_t count, double *d) {
  enum { LEAST_PIECE = 32 }; /* columns: fewer would waste the matrix kernels */
  const double *root = root_for(decorrelator, stream, values);
  size_t n = width_of(stream), piece = 2 * (PRODUCT_PIECE / (n * n)) + LEAST_PIECE;
  if (is_symmetric(stream) && transposed)
    rotate(decorrelator, n, root + n * n, true, count, d);
  for (size_t j = 0; j < count && !context_stopped(decorrelator->context); j += piece)
    cblas_dtrsm(CblasRowMajor, CblasLeft, CblasLower, transposed ? CblasTrans : CblasNoTrans,
                CblasNonUnit, n, size_min(piece, count - j), 1, root, n, d + j, count);
  if (is_symmetric(stream) && !transposed)
    rotate(decorrelator, n, root + n * n, false, count, d);
}

double decorrelator_log_determinant(Decorrelator *decorrelator, const StreamView *stream,
                                    const double *values) {
  const double *root = root_for(decorrelator, stream, values);
  double total = 0;
  for (size_t j = 0, n = width_of(stream); j < n; j++)
    total += log(root[j * n + j]);
  return total;
}

/* Normal draws have the same law under any root. */
void correlate(const StreamView *stream, const double *draws, double *errors) {
  for (size_t j = 0, n = width_of(stream); j < n; j++)
    errors[j] = stream->root ? vector_dot(j + 1, stream->root + j * n, draws) : draws[j];
}
