#include "sweep/smoother.h"

#include "base/lanes.h"
#include "sweep/replay.h"

/* Squaring a tiny root takes much the same time at any width, so it is left to grow this wide. */
enum { LEAST_ERROR_ROOM = 24 };

typedef struct {
  size_t rows, stride, spread_rows;
} Sizes;

static Sizes sizes_for(const View *view, bool with_std) {
  size_t rank = noise_rank(view), coordinates = size_add(filter_columns(view), rank);
  size_t errors = size_max(coordinates, rank ? LEAST_ERROR_ROOM : 0);
  return (Sizes){.rows = size_max(coordinates, view->prior.covariance->rank),
                 .stride = with_std ? size_add(LANES, padded(errors)) : 1,
                 .spread_rows = with_std ? view->size : 0};
}

double smoother_bytes(const View *view, bool with_std) {
  Sizes s = sizes_for(view, with_std);
  return sizeof(Smoother) +
         8 * ((double)s.rows + (double)s.spread_rows + REFLECTION_BLOCK) * ((double)s.stride + 1);
}

Smoother *smoother_new(Context *context, const Filter *filter, bool with_std) {
  Sizes s = sizes_for(filter->view, with_std);
  Smoother made = {.filter = filter,
                   .coordinates = {context_doubles(context, s.rows, s.stride), s.rows, s.stride},
                   .full_stride = s.stride,
                   .work = context_doubles(
                       context, size_add(size_mul(REFLECTION_BLOCK, s.stride), s.rows + LANES), 1),
                   .spread = context_doubles(context, s.spread_rows, s.stride)};
  return context_copy(context, &made, 1, sizeof made);
}

static Rows rows_from(const Smoother *smoother, size_t first, size_t count) {
  Rows all = smoother->coordinates;
  return (Rows){all.data + first * all.stride, count, all.stride};
}

static size_t width_of(const Smoother *smoother) {
  return smoother->coordinates.stride == 1 ? 1 : LANES + padded(smoother->errors);
}

static void copy_mean(Rows rows, double *mean) {
  for (size_t i = 0; i < rows.rows; i++)
    mean[i] = rows.data[i * rows.stride];
}

void smoother_begin(Smoother *smoother, bool with_std) {
  size_t columns = smoother->filter->columns;
  smoother->cursor = smoother->filter->tape_end;
  smoother->errors = with_std ? columns : 0;
  smoother->coordinates.stride = with_std ? smoother->full_stride : 1;
  vector_zero(smoother->coordinates.rows * smoother->coordinates.stride,
              smoother->coordinates.data);
  replay_unit_rows(rows_from(smoother, 0, columns), width_of(smoother), LANES);
}

static const double *marked_root(const Smoother *smoother) {
  return smoother->cursor - smoother->filter->size * (smoother->filter->columns + 1);
}

void smoother_shift(const Smoother *smoother, double *shift) {
  size_t size = smoother->filter->size, columns = smoother->filter->columns;
  copy_mean(rows_from(smoother, 0, columns), smoother->work);
  vector_copy(size, smoother->cursor - size, shift);
  matrix_multiply(size, columns, 1, marked_root(smoother), smoother->work, 1, shift);
}

void smoother_errors(Smoother *smoother, double *std, Bands *bands, size_t node, const double *z) {
  if (!std && !bands_wanted(bands, node))
    return;
  size_t size = smoother->filter->size, stride = smoother->coordinates.stride;
  matrix_multiply(size, smoother->filter->columns, stride, marked_root(smoother),
                  smoother->coordinates.data, 0, smoother->spread);
  for (size_t i = 0; std && i < size; i++)
    std[i] = vector_norm(padded(smoother->errors), smoother->spread + i * stride + LANES);
  bands_of_root(bands, node, z, (Columns){smoother->spread + LANES, smoother->errors, stride});
}

/* The noise's coordinates are new: no observation has touched them, so each has its own error. */
static void add_noise_coordinates(Smoother *smoother, size_t rank) {
  size_t columns = smoother->filter->columns;
  if (smoother->errors && LANES + smoother->errors + rank > smoother->coordinates.stride) {
    Rows root = rows_from(smoother, 0, columns);
    root.data += LANES;
    rows_triangularize(smoother->filter->context, root, smoother->errors, SIZE_MAX, NULL,
                       smoother->work);
    smoother->errors = columns;
  }
  size_t first = LANES + smoother->errors;
  smoother->errors += smoother->errors ? rank : 0;
  replay_unit_rows(rows_from(smoother, columns, rank), width_of(smoother), first);
}

void smoother_back(Smoother *smoother, double *controls) {
  const Filter *filter = smoother->filter;
  size_t rank = noise_rank(filter->view);
  const double *updates = marked_root(smoother) - 1;
  const double *reflections = replay_updates(rows_from(smoother, 0, filter->columns),
                                             width_of(smoother), (size_t)*updates, updates) -
                              1;
  add_noise_coordinates(smoother, rank);
  smoother->cursor = replay_reflections(filter->context, smoother->coordinates, width_of(smoother),
                                        (size_t)*reflections, reflections);
  if (controls)
    copy_mean(smoother->cursor == filter->tape
                  ? rows_from(smoother, 0, filter->view->prior.covariance->rank)
                  : rows_from(smoother, filter->columns, rank),
              controls);
}
