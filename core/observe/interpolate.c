#include "observe/interpolate.h"

#include <float.h>
#include <math.h>

#include "grid/curvilinear.h"

/* A position this near the end of an axis, in spacings, is on it. */
#define SLACK 1e-9

/* In spacings from the first point. A zero boundary holds its zero one spacing beyond each end. */
static double lowest(const Axis *axis) {
  return axis->boundary == BOUNDARY_ZERO && !axis->coordinates ? -1 : 0;
}

static double highest(const Axis *axis) {
  return (double)axis->points - 1 - lowest(axis);
}

/* The coordinate's position in points along an axis that lists its coordinates; NAN outside. Files
 * often hold them in single precision, and a coordinate within that of an end is on it. */
static double position_among(const Axis *axis, double coordinate) {
  const double *c = axis->coordinates;
  size_t low = 0, high = axis->points - 1;
  double sign = axis->spacing < 0 ? -1 : 1, period = axis_period(axis);
  double slack = FLT_EPSILON * fmax(fabs(c[0]), fabs(c[high]));
  double along = sign * (coordinate - c[0]), length = sign * (c[high] - c[0]);
  if (period != 0)
    along -= period * floor((along + slack) / period);
  if (along > length && axis->boundary == BOUNDARY_PERIODIC)
    return (double)high + (along - length) / (period - length);
  if (!(along >= -slack && along <= length + slack))
    return NAN;
  while (high - low > 1) {
    size_t middle = low + (high - low) / 2;
    *(sign * (c[middle] - c[0]) <= along ? &low : &high) = middle;
  }
  double share = high > low ? (along - sign * (c[low] - c[0])) / fabs(c[high] - c[low]) : 0;
  return (double)low + fmin(fmax(share, 0), 1);
}

static double position_along(const Axis *axis, double coordinate) {
  if (axis->coordinates)
    return position_among(axis, coordinate);
  double at = (coordinate - axis->origin) / axis->spacing;
  if (axis->boundary == BOUNDARY_PERIODIC)
    return fmod(at, (double)axis->points);
  bool inside = at >= lowest(axis) - SLACK && at <= highest(axis) + SLACK;
  return inside ? fmin(fmax(at, lowest(axis)), highest(axis)) : NAN;
}

/* The two points around a position. */
static void bracket(const Axis *axis, double at, bool computed, size_t points[2],
                    double weights[2]) {
  double size = (double)axis->points, below = floor(at);
  bool periodic = axis->boundary == BOUNDARY_PERIODIC;
  if (computed && axis->boundary == BOUNDARY_ZERO) {
    at = size > 1 ? at : 0;
    below = fmax(fmin(below, size - 2), 0);
  }
  for (size_t k = 0; k < 2; k++) {
    double point = periodic ? fmod(below + (double)k + size, size) : below + (double)k;
    bool inside = point >= 0 && point < size;
    points[k] = (size_t)fmin(fmax(point, 0), size - 1);
    weights[k] = !inside ? 0 : k ? at - below : 1 - (at - below);
  }
}

/* A dropped corner reads another, so that no expression is evaluated at a masked point. */
static bool drop_masked(const Grid *grid, size_t corners, size_t *points, double *weights) {
  double all = 0, kept = 0;
  size_t open = 0;
  for (size_t k = 0; k < corners; k++) {
    all += weights[k];
    if (!grid->masked[points[k]]) {
      kept += weights[k];
      open = points[k];
    }
  }
  for (size_t k = 0; k < corners; k++) {
    bool masked = grid->masked[points[k]];
    weights[k] = masked || !(kept > SLACK) ? 0 : weights[k] * (all / kept);
    points[k] = masked ? open : points[k];
  }
  return kept > SLACK;
}

static bool find_stencil(const Grid *grid, const double *positions, bool computed, size_t *points,
                         double *weights) {
  size_t around[MOST_AXES][2], corners = (size_t)1 << grid->dimensions;
  double shares[MOST_AXES][2];
  bool inside = true;
  for (size_t d = 0; d < grid->dimensions; d++) {
    inside = inside && !isnan(positions[d]);
    bracket(&grid->axes[d], inside ? positions[d] : 0, computed, around[d], shares[d]);
  }
  for (size_t corner = 0; corner < corners; corner++) {
    points[corner] = 0;
    weights[corner] = inside;
    for (size_t d = 0; d < grid->dimensions; d++) {
      points[corner] = points[corner] * grid->axes[d].points + around[d][corner >> d & 1];
      weights[corner] *= shares[d][corner >> d & 1];
    }
  }
  return inside && (!grid->masked || drop_masked(grid, corners, points, weights));
}

Status interpolation_stencils(Context *context, const Grid *grid, bool computed, size_t count,
                              const Coordinates *places, Stencils stencils) {
  Coordinates *positions = context_copy(context, places, count, sizeof *places);
  if (!positions || (grid->curvilinear && curvilinear_locate(context, grid, count, positions)))
    return context->status;
  size_t corners = (size_t)1 << grid->dimensions;
  for (size_t p = 0; p < count; p++) {
    for (size_t d = 0; d < grid->dimensions; d++)
      if (!grid->curvilinear || grid->axes[d].kind == AXIS_PLAIN)
        positions[p].at[d] = position_along(&grid->axes[d], places[p].at[d]);
    if (!find_stencil(grid, positions[p].at, computed, stencils.points + p * corners,
                      stencils.weights + p * corners))
      stencils.unreached[p] = true;
  }
  context_free(context, positions);
  return STATUS_OK;
}

static double end_of(const Axis *axis, double at) {
  return axis->coordinates ? axis->stated[(size_t)at] : axis->origin + at * axis->spacing;
}

Status interpolation_refuse(Context *context, const char *pointer, const Grid *grid,
                            const Coordinates *place) {
  for (size_t d = 0; d < grid->dimensions && !grid->curvilinear; d++) {
    const Axis *axis = &grid->axes[d];
    if (isnan(position_along(axis, place->at[d])))
      return context_reject(context, pointer,
                            "%.10g is outside the field, which runs from %.10g to %.10g",
                            place->at[d], end_of(axis, lowest(axis)), end_of(axis, highest(axis)));
  }
  return context_reject(context, pointer, "this is outside the field, or among masked points");
}
