/* Models written as equations, and plain calls of their Functions. */
#ifndef SUPPORT_WRITTEN_H
#define SUPPORT_WRITTEN_H

#include "models/model.h"

/* Each list ends at its first entry without a name. */
typedef struct {
  const char *type; /* "map" unless given */
  Variable states[6];
  Parameter parameters[6];
  Formula define[6], equations[6];
  Input inputs[3];
  LookupTable tables[3];
  EventSpec events[4]; /* ends at the first with no `set` */
  size_t substeps;     /* 1 unless given */
  bool implicit;
  double tolerance; /* if given, the integrator is adaptive */
} Written;

Variable written_line(const char *name, size_t points, Boundary boundary);
Variable written_plane(const char *name, size_t rows, size_t columns, Boundary down,
                       Boundary across);
/* With dt = 0.25. NULL after a fault. */
Model *written_model(Context *context, const Written *written);

/* Asserts that the model is refused at `place`, with a message that holds `words`. */
void written_refused(const Written *written, const char *place, const char *words);

/* A call at time 2 over `length`, for `count` vectors, whose workspace is full of NaN. */
Call written_call(Context *context, const Model *model, const Function *f, size_t count,
                  double length);
/* f(x), over dt and with the model's own parameters. */
double *written_value(Context *context, const Model *model, const Function *f, const double *x);

/* Asserts that a batch of `count` agrees with single calls, that the tangent agrees with central
 * differences to `tolerance`, and that the adjoint is its transpose, with and without parameters.
 */
void written_check(Context *context, const Model *model, const Function *f, const double *x,
                   size_t count, double tolerance);

#endif
