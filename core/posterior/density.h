/* The whole posterior as a density of one vector x that no bound on a parameter restricts, with its
 * exact gradient from one adjoint run. x holds the shared parameters, then the logarithms of the
 * noise factors, and then for each experiment its own parameters and the whitened errors of its
 * initial state and its steps.
 *
 * A bounded parameter is a logistic or an exponential function of its entry, and a random effect is
 * its mean plus its entry times its spread. Where parameters set the size of B or Q, they scale the
 * errors and leave x's prior alone. A state beyond its bounds has no density. */
#ifndef POSTERIOR_DENSITY_H
#define POSTERIOR_DENSITY_H

#include "posterior/view.h"

/* It belongs to one thread, and changes nothing in the view. */
typedef struct Density Density;

/* NULL on failure. The view's formulas must not change while it is in use. */
Density *density_new(Context *context, const View *view);
double density_bytes(const View *view);
size_t density_size(const View *view);

/* Minus the log density, less a constant. INFINITY beyond a bound, and NAN where a run fails. */
double density_cost(Density *density, const double *x, double *gradient);

/* The place in x of the factor on the model error, or on an experiment's stream; else SIZE_MAX. */
size_t density_model_factor(const Density *density);
size_t density_stream_factor(const Density *density, size_t experiment, size_t stream);
/* A curvature that the posterior is sure to have along each entry, or that bounds a first step. */
void density_least_curvatures(const Density *density, double *curvatures);

/* An experiment's first augmented state, and the factors on its model error for each component.
 * These two calls may run side by side for different experiments. */
void density_begin(Density *density, size_t experiment, const double *x, double *z, double *scales);
void density_step(Density *density, size_t experiment, size_t node, const double *x,
                  const double *scales, const double *z, double *next);
/* Sets the entries that lead to these states, a row a node, as nearly as any do. The factors must
 * be set already. A parameter on its bound moves a little inside. */
void density_follow(Density *density, size_t experiment, const double *states, double *x);

#endif
