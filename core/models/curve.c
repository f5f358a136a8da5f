#include "models/curve.h"

#include <math.h>

#include "base/report.h"

double curve_piece(const Curve *curve, double x) {
  if (isnan(x))
    return x;
  size_t low = 0, high = curve->count;
  /* Evenly spaced points need no search. */
  double share = (x - curve->x[0]) / (curve->x[high - 1] - curve->x[0]);
  if (share > 0 && share < 1) {
    size_t nearest = (size_t)(share * (double)(high - 1) + 0.5);
    size_t guess = nearest + (curve->x[nearest] <= x);
    if (guess < high && curve->x[guess - 1] <= x && x < curve->x[guess])
      return (double)guess;
  }
  while (low < high) {
    size_t middle = low + (high - low) / 2;
    if (curve->x[middle] <= x)
      low = middle + 1;
    else
      high = middle;
  }
  return (double)(low - (curve->closed && x == curve->x[curve->count - 1]));
}

/* y + s (linear + s (square + s cube)), where s is the share of the piece's width. */
typedef struct {
  double s, width, y, linear, square, cube;
} Cubic;

static Cubic cubic_at(const Curve *curve, double x, double piece) {
  if (isnan(piece))
    return (Cubic){.width = NAN, .y = NAN};
  size_t k = (size_t)piece, left = k ? k - 1 : 0;
  if (curve->held || k == 0 || k == curve->count)
    return (Cubic){.width = 1, .y = curve->y[left]};
  double width = curve->x[k] - curve->x[left], rise = curve->y[k] - curve->y[left];
  Cubic cubic = {(x - curve->x[left]) / width, width, curve->y[left], rise};
  if (curve->slopes) {
    double first = width * curve->slopes[left], last = width * curve->slopes[k];
    cubic.linear = first;
    cubic.square = 3 * rise - 2 * first - last;
    cubic.cube = first + last - 2 * rise;
  }
  return cubic;
}

double curve_value(const Curve *curve, double x, double piece) {
  Cubic c = cubic_at(curve, x, piece);
  return c.y + c.s * (c.linear + c.s * (c.square + c.s * c.cube));
}

double curve_slope(const Curve *curve, double x, double piece) {
  Cubic c = cubic_at(curve, x, piece);
  return (c.linear + c.s * (2 * c.square + 3 * c.s * c.cube)) / c.width;
}

typedef struct {
  double width, slope;
} Chord;

static Chord chord(const Curve *curve, size_t k) {
  double width = curve->x[k + 1] - curve->x[k];
  return (Chord){width, (curve->y[k + 1] - curve->y[k]) / width};
}

static bool same_sign(double a, double b) {
  return (a > 0 && b > 0) || (a < 0 && b < 0);
}

/* Fritsch and Butland's weighted harmonic mean, or 0 at an extreme. */
static double inner_slope(Chord before, Chord after) {
  if (!same_sign(before.slope, after.slope))
    return 0;
  double first = before.width + 2 * after.width, second = 2 * before.width + after.width;
  return (first + second) / (first / before.slope + second / after.slope);
}

/* That of the parabola through three points, limited so that the piece stays monotone. */
static double end_slope(Chord outer, Chord inner) {
  double slope =
      outer.slope + outer.width * (outer.slope - inner.slope) / (outer.width + inner.width);
  if (!same_sign(slope, outer.slope))
    return 0;
  return fabs(slope) > 3 * fabs(outer.slope) ? 3 * outer.slope : slope;
}

static const double *monotone_slopes(Context *context, const Curve *curve) {
  size_t last = curve->count - 1;
  double *slopes = context_doubles(context, curve->count, 1);
  if (!slopes)
    return NULL;
  slopes[0] = end_slope(chord(curve, 0), chord(curve, 1));
  for (size_t k = 1; k < last; k++)
    slopes[k] = inner_slope(chord(curve, k - 1), chord(curve, k));
  slopes[last] = end_slope(chord(curve, last - 1), chord(curve, last - 2));
  return slopes;
}

static const double *reversed(Context *context, size_t count, const double *values) {
  double *copy = context_doubles(context, count, 1);
  for (size_t k = 0; copy && k < count; k++)
    copy[k] = values[count - 1 - k];
  return copy;
}

Status curve_of_table(Context *context, const char *place, size_t count, const double *x,
                      const double *y, bool cubic, Curve *curve) {
  if (count < 2)
    return context_reject(context, place, "a table needs at least two points");
  bool falls = x[1] < x[0];
  for (size_t k = 0; k < count; k++) {
    if (!isfinite(x[k]) || !isfinite(y[k]))
      return context_reject(context, report_path("%s/%c", place, isfinite(x[k]) ? 'y' : 'x').text,
                            "row %zu has no finite value", k);
    if (k && (falls ? x[k] >= x[k - 1] : x[k] <= x[k - 1]))
      return context_reject(context, report_path("%s/x", place).text,
                            "x must rise all the way or fall all the way, but row %zu has %.15g "
                            "after %.15g",
                            k, x[k], x[k - 1]);
  }
  *curve = (Curve){.count = count,
                   .x = falls ? reversed(context, count, x) : x,
                   .y = falls ? reversed(context, count, y) : y,
                   .closed = true};
  if (cubic && count > 2 && !context->status)
    curve->slopes = monotone_slopes(context, curve);
  return context->status;
}
