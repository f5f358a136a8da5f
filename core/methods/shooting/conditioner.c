#include "methods/shooting/conditioner.h"

#include <lapacke.h>
#include <math.h>

#include "base/vector.h"

enum { LARGEST_STATE = 16 };

/* Stands for the Hessian of the cost, which the scales keep at about 1 or less. */
static const double SHIFT = 0.01;

bool conditioner_fits(const View *view) {
  size_t nodes = view->last_node - view->first_node + 1;
  return view->size <= LARGEST_STATE && size_mul(nodes, 2 * view->size) <= INT32_MAX;
}

static size_t band_rows(const View *view) {
  return 4 * view->size;
}

Conditioner *conditioner_new(Context *context, const Segments *segments) {
  size_t pair = 2 * segments->view->size;
  Conditioner made = {.segments = segments,
                      .band =
                          context_doubles(context, segments->unknowns, band_rows(segments->view)),
                      .jacobian = context_doubles(context, pair, pair),
                      .point = context_doubles(context, pair, 1),
                      .end = context_doubles(context, pair, 1)};
  return context_copy(context, &made, 1, sizeof made);
}

double conditioner_bytes(const View *view, size_t count) {
  double size = (double)view->size;
  return sizeof(Conditioner) + 8 * size * (8 * (double)count * size + 4);
}

/* Row j of the `jacobian` becomes the derivative of the segment's end in its unknown j. */
static bool differentiate(Conditioner *c, Recursion *r, size_t segment, const double *checkpoint,
                          size_t inputs, size_t outputs) {
  const Segments *s = c->segments;
  if (segment_shoot(s, segment, checkpoint, r, c->end) != SIZE_MAX)
    return false;
  for (size_t j = 0; j < inputs; j++) {
    double *row = c->jacobian + j * outputs, h = 1e-6 + 1e-10 * fabs(checkpoint[j]);
    vector_copy(inputs, checkpoint, c->point);
    c->point[j] += h;
    if (segment_shoot(s, segment, c->point, r, row) != SIZE_MAX)
      return false;
    vector_combine(outputs, 1 / h, row, -1 / h, c->end, row);
  }
  return true;
}

/* The mismatches' Jacobian has T for a segment's own checkpoint and -I for the next. So its square
 * has TᵀT + I on the diagonal, and -T below. */
void conditioner_update(Conditioner *c, Recursion *r, const double *unknowns) {
  const Segments *s = c->segments;
  size_t rows = band_rows(s->view);
  c->ready = false;
  vector_zero(s->unknowns * rows, c->band);
  for (size_t segment = 0; segment < s->count; segment++) {
    bool last = segment + 1 == s->count;
    size_t offset = segment_offset(s, segment), inputs = segment_offset(s, segment + 1) - offset;
    size_t outputs = (last ? 1 : 2) * s->view->size;
    if (!differentiate(c, r, segment, unknowns + offset, inputs, outputs))
      return;
    for (size_t j = 0; j < inputs; j++) {
      double *column = c->band + (offset + j) * rows;
      const double *row = c->jacobian + j * outputs;
      for (size_t i = j; i < inputs; i++)
        column[i - j] = s->penalty * vector_dot(outputs, c->jacobian + i * outputs, row);
      column[0] = column[0] * (1 + 1e-14) + (segment ? s->penalty : 0) + SHIFT;
      for (size_t i = 0; !last && i < outputs; i++)
        column[inputs - j + i] = -s->penalty * row[i];
    }
  }
  c->ready = vector_finite(s->unknowns * rows, c->band) &&
             LAPACKE_dpbtrf_work(LAPACK_COL_MAJOR, 'L', (lapack_int)s->unknowns,
                                 (lapack_int)rows - 1, c->band, (lapack_int)rows) == 0;
}

void conditioner_apply(const Conditioner *c, double *vector) {
  lapack_int order = (lapack_int)c->segments->unknowns;
  lapack_int rows = (lapack_int)band_rows(c->segments->view);
  if (c->ready)
    LAPACKE_dpbtrs_work(LAPACK_COL_MAJOR, 'L', order, rows - 1, 1, c->band, rows, vector, order);
}
