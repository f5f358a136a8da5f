/* Turns a forcing into a better model: the S of a given structure that best gives S x(k) = G u(k)
 * over each segment of the window, and how well M + S then runs on its own. */
#ifndef TRACKING_CORRECTION_H
#define TRACKING_CORRECTION_H

#include "base/option.h"
#include "posterior/view.h"

/* In the order of the option's choices. */
typedef enum {
  STRUCTURE_FULL,
  STRUCTURE_DIAGONAL,
  STRUCTURE_TRIDIAGONAL,
  STRUCTURE_LOWER_TRIANGULAR
} Structure;

typedef struct {
  Structure structure;
  size_t segments;
  OptionValue min, max; /* of the entries, where given: one number, or a matrix */
  /* x(k) and G u(k): a row for each component of the model's state, a column for each step. */
  double *states, *forcings;
  double *start; /* the augmented state at the first node */
} Correction;

Status correction_check(Context *context, const View *view, const Correction *correction);
/* Allocates the arrays, which are the caller's to fill. */
Status correction_allocate(Context *context, const View *view, Correction *correction);
double correction_held_bytes(const View *view);
/* What correction_report() takes besides. */
double correction_passing_bytes(const View *view, const Correction *correction);
Status correction_report(Context *context, const View *view, const Correction *correction);

#endif
