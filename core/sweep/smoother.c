#include "sweep/smoother.h"

#include "base/vector.h"

typedef struct {
  size_t rows, stride, turned_stride;
} Sizes;

static Sizes sizes_for(const Problem *problem, bool with_std) {
  size_t width = size_add(filter_columns(problem), noise_rank(problem));
  return (Sizes){.rows = with_std ? size_add(width, 1) : 1,
                 .stride = padded(size_max(size_max(width, 1), problem->prior.covariance->rank)),
                 .turned_stride = with_std ? padded(width) : 0};
}

double smoother_bytes(const Problem *problem, bool with_std) {
  Sizes s = sizes_for(problem, with_std);
  double columns = (double)filter_columns(problem);
  return sizeof(Smoother) +
         8 * (((double)s.rows + 1) * ((double)s.stride + 1) + columns * (double)s.turned_stride +
              (with_std ? columns * (double)problem->size : 0));
}

Smoother *smoother_new(Context *context, const Filter *filter, bool with_std) {
  Sizes s = sizes_for(filter->problem, with_std);
  size_t columns = filter->columns;
  Smoother made = {
      .filter = filter,
      .coordinates = {context_doubles(context, s.rows, s.stride), 1, s.stride},
      .turned = {context_doubles(context, columns, s.turned_stride), columns, s.turned_stride},
      .work = context_doubles(context, size_add(s.stride, padded(s.rows)), 1),
      .root = context_doubles(context, with_std ? filter->size : 0, size_max(columns, 1))};
  return context_copy(context, &made, 1, sizeof made);
}

static double *row_of(const Smoother *smoother, size_t row) {
  return smoother->coordinates.data + row * smoother->coordinates.stride;
}

/* Adds rows of the identity: new coordinates that no observation has touched. */
static void add_error_rows(Smoother *smoother, size_t first_column, size_t count) {
  vector_zero(count * smoother->coordinates.stride, row_of(smoother, smoother->coordinates.rows));
  for (size_t j = 0; j < count; j++)
    row_of(smoother, smoother->coordinates.rows++)[first_column + j] = 1;
}

void smoother_begin(Smoother *smoother, bool with_std) {
  smoother->cursor = smoother->filter->tape_end;
  smoother->with_std = with_std;
  smoother->coordinates.rows = 1;
  vector_zero(smoother->coordinates.stride, row_of(smoother, 0));
  if (with_std)
    add_error_rows(smoother, 0, smoother->filter->columns);
}

static const double *marked_root(const Smoother *smoother) {
  return smoother->cursor - smoother->filter->size * (smoother->filter->columns + 1);
}

void smoother_shift(const Smoother *smoother, double *shift) {
  size_t size = smoother->filter->size;
  vector_copy(size, smoother->cursor - size, shift);
  matrix_multiply(size, smoother->filter->columns, 1, marked_root(smoother), row_of(smoother, 0), 1,
                  shift);
}

Spread smoother_spread(Smoother *smoother) {
  size_t size = smoother->filter->size, columns = smoother->filter->columns;
  double *factor = smoother->turned.data;
  for (size_t i = 0; i < columns; i++)
    for (size_t j = 0; j < columns; j++)
      factor[i * columns + j] = row_of(smoother, 1 + j)[i];
  matrix_multiply(size, columns, columns, marked_root(smoother), factor, 0, smoother->root);
  return (Spread){SPREAD_ROOT, size_max(columns, 1), smoother->root};
}

static void undo_updates(Smoother *smoother) {
  const double *count = marked_root(smoother) - 1;
  smoother->cursor = rows_undo_updates(smoother->coordinates, smoother->filter->columns,
                                       (size_t)*count, count, smoother->work);
}

/* Drops the noise's coordinates, and brings the covariance's root back to a square. */
static void keep_state_coordinates(Smoother *smoother) {
  size_t columns = smoother->filter->columns, stride = smoother->coordinates.stride;
  vector_zero(stride - columns, row_of(smoother, 0) + columns);
  if (!smoother->with_std)
    return;
  Rows turned = smoother->turned;
  size_t width = smoother->coordinates.rows - 1;
  double *errors = row_of(smoother, 1);
  vector_zero(columns * turned.stride, turned.data);
  for (size_t j = 0; j < width; j++)
    for (size_t i = 0; i < columns; i++)
      turned.data[i * turned.stride + j] = errors[j * stride + i];
  rows_triangularize(smoother->filter->context, turned, width, SIZE_MAX, NULL, smoother->work);
  smoother->coordinates.rows = 1 + columns;
  vector_zero(columns * stride, errors);
  for (size_t i = 0; i < columns; i++)
    for (size_t j = 0; j <= i; j++)
      errors[j * stride + i] = turned.data[i * turned.stride + j];
}

void smoother_back(Smoother *smoother, double *controls) {
  const Filter *filter = smoother->filter;
  size_t rank = noise_rank(filter->problem);
  undo_updates(smoother);
  size_t reflections = (size_t) * --smoother->cursor;
  if (smoother->with_std && reflections)
    add_error_rows(smoother, filter->columns, rank);
  smoother->cursor = rows_unreflect(filter->context, smoother->coordinates, reflections,
                                    smoother->cursor, smoother->work);
  bool first = smoother->cursor == filter->tape;
  if (controls)
    vector_copy(first ? filter->problem->prior.covariance->rank : rank,
                row_of(smoother, 0) + (first ? 0 : filter->columns), controls);
  if (reflections && !first)
    keep_state_coordinates(smoother);
}
