/* Second derivatives of any model and any observation operator, as central differences of their
 * exact adjoints along a direction. The step follows the size of each component of the state. */
#ifndef POSTERIOR_CURVATURE_H
#define POSTERIOR_CURVATURE_H

#include "posterior/evaluator.h"

typedef enum {
  CURVATURE_QUICK,   /* two adjoints, and about 10 digits */
  CURVATURE_PRECISE, /* four adjoints, and about 12 digits */
} CurvatureOrder;

/* It belongs to its evaluator's thread. */
typedef struct {
  Evaluator *evaluator;
  CurvatureOrder order;
  double *point, *adjoint, *sum;
} Curvature;

/* NULL on failure. */
Curvature *curvature_new(Context *context, Evaluator *evaluator, CurvatureOrder order);
double curvature_bytes(const View *view);

/* z_bar += weight × the derivative of advance_adjoint(z, next_bar) as z moves along dz: the Hessian
 * of next_bar · M(z), times dz. */
void advance_curvature(Curvature *c, size_t node, const double *z, const double *next_bar,
                       const double *dz, double weight, double *z_bar);
/* Likewise for misfit_adjoint(z, r_bar), with r_bar held fixed. */
void misfit_curvature(Curvature *c, size_t node, const double *z, const double *r_bar,
                      const double *dz, double weight, double *z_bar);

#endif
