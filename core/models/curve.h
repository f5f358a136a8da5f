/* A function of one variable that is given by points: an input in time, or a look-up table.
 * Piece k lies from x[k − 1] up to x[k]. On pieces 0 and `count` the end values hold. */
#ifndef MODELS_CURVE_H
#define MODELS_CURVE_H

#include "base/context.h"

typedef struct {
  size_t count;
  const double *x, *y;  /* x never falls; where it repeats, the curve jumps */
  const double *slopes; /* at each point, for a cubic; else NULL */
  bool held;            /* each value holds until the next point */
  bool closed;          /* the last point belongs to the piece before it, and has its slope */
  double tolerance;     /* if held: how far an x may be off through rounding */
} Curve;

/* A piece's number is a double, as are all values in an expression, and is NaN for a NaN. */
double curve_piece(const Curve *curve, double x);
/* By the formula of this piece, even where x lies outside it. */
double curve_value(const Curve *curve, double x, double piece);
double curve_slope(const Curve *curve, double x, double piece);

/* The curve of a look-up table, whose x may rise or fall. A fault is placed below `place`. */
Status curve_of_table(Context *context, const char *place, size_t count, const double *x,
                      const double *y, bool cubic, Curve *curve);

#endif
