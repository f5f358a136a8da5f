#include "observe/interpolate.h"

#include <math.h>

#include "base/report.h"

/* A position this near the end of an axis, in spacings, is on it. */
#define SLACK 1e-9

/* In spacings from the first point. A zero boundary holds its zero one spacing beyond each end. */
static double lowest(const Axis *axis) {
  return axis->boundary == BOUNDARY_ZERO ? -1 : 0;
}

static double highest(const Axis *axis) {
  return (double)axis->points - 1 - lowest(axis);
}

/* The two points around a position. False if it is outside the axis. */
static bool bracket(const Axis *axis, double position, bool computed, size_t points[2],
                    double weights[2]) {
  double size = (double)axis->points, at = (position - axis->origin) / axis->spacing;
  bool periodic = axis->boundary == BOUNDARY_PERIODIC;
  if (!isfinite(at) || (!periodic && (at < lowest(axis) - SLACK || at > highest(axis) + SLACK)))
    return false;
  at = periodic ? fmod(at, size) : fmin(fmax(at, lowest(axis)), highest(axis));
  double below = floor(at);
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
  return true;
}

Status interpolation_stencils(Context *context, const OperatorSpec *spec, const Axis *axes,
                              bool computed, size_t *points, double *weights) {
  size_t dimensions = spec->position_dimensions;
  for (size_t p = 0; p < spec->position_count; p++) {
    size_t around[2][2];
    double shares[2][2];
    for (size_t d = 0; d < dimensions; d++) {
      const Axis *axis = &axes[d];
      double position = spec->positions[p * dimensions + d];
      if (!bracket(axis, position, computed, around[d], shares[d]))
        return context_reject(context, report_path("/positions/%zu", p).text,
                              "%.10g is outside the field, which runs from %.10g to %.10g",
                              position, axis->origin + lowest(axis) * axis->spacing,
                              axis->origin + highest(axis) * axis->spacing);
    }
    for (size_t corner = 0; corner < (size_t)1 << dimensions; corner++, points++, weights++) {
      *points = 0;
      *weights = 1;
      for (size_t d = 0; d < dimensions; d++) {
        *points = *points * axes[d].points + around[d][corner >> d & 1];
        *weights *= shares[d][corner >> d & 1];
      }
    }
  }
  return STATUS_OK;
}
