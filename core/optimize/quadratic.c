#include "optimize/quadratic.h"

#include <math.h>

#include "base/vector.h"

/* Rows that are taken in at once: enough to fill the vectors, and few enough for the cache. */
enum { WAITING_ROWS = 64 };
/* Moré's: a step may miss the radius by this part, which takes two or three solves. */
#define RADIUS_SLACK 0.1
enum { MOST_SOLVES = 12 };

static size_t stride_for(size_t size) {
  return padded(size_max(size_add(size, 1 + WAITING_ROWS), size_mul(2, size)));
}

double quadratic_bytes(size_t size) {
  return sizeof(Quadratic) + 8 * (double)stride_for(size) * (2.0 * (double)size + 12);
}

Quadratic *quadratic_new(Context *context, size_t size) {
  size_t stride = stride_for(size), rows = size_add(size, 1);
  double *all = context_doubles(context, size_add(size_mul(2, rows), REFLECTION_BLOCK + 5), stride);
  size_t *places = NEW(context, size_t, size);
  signed char *sides = NEW(context, signed char, size);
  if (context->status)
    return NULL;
  double *vectors = all + 2 * rows * stride;
  Quadratic made = {.context = context,
                    .size = size,
                    .factor = {all, rows, stride},
                    .reduced = {all + rows * stride, rows, stride},
                    .free_places = places,
                    .sides = sides,
                    .extra = vectors,
                    .precision = vectors + stride,
                    .target = vectors + 2 * stride,
                    .image = vectors + 3 * stride,
                    .work = vectors + 4 * stride};
  return context_copy(context, &made, 1, sizeof made);
}

void quadratic_clear(Quadratic *q) {
  vector_zero(q->factor.rows * q->factor.stride, q->factor.data);
  vector_zero(q->size, q->extra);
  q->waiting = 0;
}

void quadratic_finish(Quadratic *q) {
  if (q->waiting)
    rows_triangularize(q->context, q->factor, q->size + 1 + q->waiting, SIZE_MAX, NULL, q->work);
  q->waiting = 0;
}

double *quadratic_next_row(Quadratic *q) {
  if (q->size + 1 + q->waiting == q->factor.stride)
    quadratic_finish(q);
  return q->factor.data + q->size + 1 + q->waiting++;
}

void quadratic_add_row(Quadratic *q, const double *row, double residual) {
  double *room = quadratic_next_row(q);
  for (size_t j = 0; j < q->size; j++)
    room[j * q->factor.stride] = row[j];
  room[q->size * q->factor.stride] = residual;
}

void quadratic_drop_unknown(Quadratic *q, size_t j) {
  vector_zero(q->factor.stride, q->factor.data + j * q->factor.stride);
}

static const double *column(const Quadratic *q, size_t j) {
  return q->factor.data + j * q->factor.stride;
}

double quadratic_column_norm(const Quadratic *q, size_t j) {
  return vector_norm(j + 1, column(q, j));
}

/* x ← L⁻¹ x, where L Lᵀ is the curvature of the free unknowns; and x ← L⁻ᵀ x. */
static void solve_lower(const Quadratic *q, double *x) {
  for (size_t i = 0; i < q->free_count; i++) {
    const double *row = q->reduced.data + i * q->reduced.stride;
    for (size_t j = 0; j < i; j++)
      x[i] -= row[j] * x[j];
    x[i] /= row[i];
  }
}

static void solve_upper(const Quadratic *q, double *x) {
  for (size_t i = q->free_count; i-- > 0;) {
    const double *row = q->reduced.data + i * q->reduced.stride;
    x[i] /= row[i];
    for (size_t j = 0; j < i; j++)
      x[j] -= row[j] * x[i];
  }
}

/* Factors the free unknowns' problem, with the others held at `step`. */
static void reduce(Quadratic *q, const double *step) {
  size_t n = q->size, stride = q->reduced.stride = padded(2 * n), count = 0;
  for (size_t j = 0; j < n; j++)
    if (!q->sides[j])
      q->free_places[count++] = j;
  q->free_count = count;
  q->reduced.rows = count + 1;
  vector_zero((count + 1) * stride, q->reduced.data);
  double *last = q->reduced.data + count * stride;
  vector_copy(n, column(q, n), last);
  for (size_t j = 0, k = 0; j < n; j++) {
    if (q->sides[j]) {
      vector_add(j + 1, step[j], column(q, j), last);
    } else {
      vector_copy(j + 1, column(q, j), q->reduced.data + k * stride);
      q->reduced.data[k * stride + n + k] = sqrt(q->precision[j]);
      k++;
    }
  }
  rows_triangularize(q->context, q->reduced, n + count, SIZE_MAX, NULL, q->work);
}

/* `target` = the minimum over the free unknowns, in their order. */
static void find_target(Quadratic *q, const double *step) {
  reduce(q, step);
  const double *last = q->reduced.data + q->free_count * q->reduced.stride;
  for (size_t k = 0; k < q->free_count; k++)
    q->target[k] = q->extra[q->free_places[k]];
  solve_lower(q, q->target);
  for (size_t k = 0; k < q->free_count; k++)
    q->target[k] = -q->target[k] - last[k];
  solve_upper(q, q->target);
}

/* Moves towards the target. Returns true if a bound stopped it, which then holds that unknown. */
static bool approach_target(Quadratic *q, const StepRegion *region, double *step) {
  double length = 1;
  size_t blocked = q->size;
  for (size_t k = 0; k < q->free_count; k++) {
    size_t j = q->free_places[k];
    double within = fmax(region->lower[j], fmin(region->upper[j], q->target[k]));
    if (within != q->target[k] && (within - step[j]) / (q->target[k] - step[j]) < length) {
      length = (within - step[j]) / (q->target[k] - step[j]);
      blocked = k;
    }
  }
  for (size_t k = 0; k < q->free_count; k++) {
    size_t j = q->free_places[k];
    if (k == blocked)
      q->sides[j] = q->target[k] > step[j] ? 1 : -1;
    step[j] = k != blocked      ? step[j] + length * (q->target[k] - step[j])
              : q->sides[j] > 0 ? region->upper[j]
                                : region->lower[j];
  }
  return blocked < q->size;
}

static void find_image(Quadratic *q, const double *step) {
  vector_zero(q->size, q->image);
  for (size_t j = 0; j < q->size; j++)
    for (size_t i = 0; i <= j; i++)
      q->image[i] += step[j] * column(q, j)[i];
}

/* Frees the unknown whose bound holds it back from the most gain. Returns false if none does. */
static bool release_bound(Quadratic *q, const double *step) {
  size_t best = q->size;
  double steepest = 0;
  find_image(q, step);
  vector_add(q->size, 1, column(q, q->size), q->image);
  for (size_t j = 0; j < q->size; j++) {
    if (!q->sides[j])
      continue;
    double slope =
        vector_dot(j + 1, column(q, j), q->image) + q->extra[j] + q->precision[j] * step[j];
    slope *= q->sides[j] / hypot(quadratic_column_norm(q, j), sqrt(q->precision[j]));
    if (slope > steepest) {
      steepest = slope;
      best = j;
    }
  }
  if (best < q->size)
    q->sides[best] = 0;
  return best < q->size;
}

/* The primal active-set method, from the bounds that held last. */
static void minimize_in_box(Quadratic *q, const StepRegion *region, double damping, double *step) {
  for (size_t j = 0; j < q->size; j++) {
    q->precision[j] = (region->least_precision + damping) / (region->unit[j] * region->unit[j]);
    step[j] = q->sides[j] > 0 ? region->upper[j] : q->sides[j] < 0 ? region->lower[j] : 0;
  }
  /* Only rounding could make it cycle, and every iterate descends. */
  for (size_t changes = 0; changes <= 4 * q->size && !context_stopped(q->context); changes++) {
    find_target(q, step);
    if (!approach_target(q, region, step) && (q->free_count == q->size || !release_bound(q, step)))
      return;
  }
}

static StepShape shape_of(Quadratic *q, const StepRegion *region, const double *step) {
  find_image(q, step);
  StepShape shape = {.slope = vector_dot(q->size, column(q, q->size), q->image) +
                              vector_dot(q->size, q->extra, step),
                     .curvature = vector_dot(q->size, q->image, q->image)};
  for (size_t j = 0; j < q->size; j++)
    shape.length_square += (step[j] / region->unit[j]) * (step[j] / region->unit[j]);
  return shape;
}

/* Newton's step for 1 / length = 1 / radius (Hebden); not finite if bounds hold every unknown. */
static double damping_change(Quadratic *q, const StepRegion *region, const double *step,
                             double length, double radius) {
  for (size_t k = 0; k < q->free_count; k++) {
    size_t j = q->free_places[k];
    q->target[k] = step[j] / region->unit[j] / (region->unit[j] * length);
  }
  solve_lower(q, q->target);
  return (length - radius) / radius / vector_dot(q->free_count, q->target, q->target);
}

/* A damping at which the step is surely within the radius: the scaled gradient's length over it. */
static double ample_damping(const Quadratic *q, const StepRegion *region, double radius) {
  double length = 0;
  for (size_t j = 0; j < q->size; j++)
    length = hypot(length, region->unit[j] *
                               (vector_dot(j + 1, column(q, j), column(q, q->size)) + q->extra[j]));
  return length / radius;
}

StepShape quadratic_step(Quadratic *q, const StepRegion *region, double radius, double *step) {
  for (size_t j = 0; j < q->size; j++)
    q->sides[j] = (signed char)(region->lower[j] == 0 ? -1 : region->upper[j] == 0);
  minimize_in_box(q, region, 0, step);
  StepShape shape = shape_of(q, region, step);
  double whole_gain = -shape.slope - shape.curvature / 2, damping = 0, low = 0, high = 0;
  for (int solves = 0; solves < MOST_SOLVES; solves++) {
    double length = sqrt(shape.length_square);
    if (!(length > (1 + RADIUS_SLACK) * radius) &&
        (damping == 0 || !(length < (1 - RADIUS_SLACK) * radius)))
      break;
    high = solves ? high : ample_damping(q, region, radius);
    *(length > radius ? &low : &high) = damping;
    damping += damping_change(q, region, step, length, radius);
    if (!(damping > low && damping < high))
      damping = fmax(1e-3 * high, sqrt(low * high));
    damping = solves + 1 < MOST_SOLVES ? damping : high;
    minimize_in_box(q, region, damping, step);
    shape = shape_of(q, region, step);
  }
  shape.left = whole_gain - shape.curvature / 2;
  return shape;
}

void quadratic_respond(Quadratic *q, const double *gradient, double *change) {
  for (size_t k = 0; k < q->free_count; k++)
    q->target[k] = -gradient[q->free_places[k]];
  solve_lower(q, q->target);
  solve_upper(q, q->target);
  vector_zero(q->size, change);
  for (size_t k = 0; k < q->free_count; k++)
    change[q->free_places[k]] = q->target[k];
}

/* With the unknowns in reverse order H = L Lᵀ, and L⁻ᵀ turned back is lower triangular. */
double quadratic_inverse_root(Quadratic *q, const double *unit, double precision, double *root) {
  size_t n = q->free_count = q->size, stride = q->reduced.stride = padded(2 * n);
  q->reduced.rows = n;
  vector_zero(n * stride, q->reduced.data);
  for (size_t j = 0; j < n; j++) {
    double *row = q->reduced.data + (n - 1 - j) * stride;
    vector_copy(j + 1, column(q, j), row);
    row[n + j] = sqrt(precision) / unit[j];
  }
  rows_triangularize(q->context, q->reduced, 2 * n, SIZE_MAX, NULL, q->work);
  double half_log_determinant = 0;
  for (size_t j = 0; j < n; j++) {
    vector_zero(n, q->target);
    q->target[n - 1 - j] = 1;
    solve_upper(q, q->target);
    for (size_t i = 0; i < n; i++)
      root[i * n + j] = q->target[n - 1 - i];
    half_log_determinant -= log(fabs(root[j * n + j]));
  }
  return half_log_determinant;
}
