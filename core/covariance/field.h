/* The correlation matrix of one field, and the ways to hold it. Each is a Covariance whose `std`
 * may be NULL, since the diagonal is 1. */
#ifndef COVARIANCE_FIELD_H
#define COVARIANCE_FIELD_H

#include "covariance/covariance.h"

/* Picks the way by the field's size and axes and the type of correlation. */
const Covariance *field_correlation(Context *context, const Variable *field,
                                    const Correlation *correlation);

/* Whether correlation_between() is the whole story: the grid has no mask, and the formula is sure
 * to be positive definite on it. */
bool correlation_is_formula(const Correlation *correlation, const Grid *grid);
/* Between two places of a grid. */
double correlation_of_places(const Correlation *correlation, const Grid *grid, const double *a,
                             const double *b);
/* Between levels (lattice.h) this far apart. With no length for them they are independent. */
double correlation_of_levels(const Correlation *correlation, const Grid *grid, double apart);

/* On any grid, to within 0.02. */
const Covariance *field_convolved(Context *context, const Grid *grid,
                                  const Correlation *correlation);

/* y ≈ C⁻¹ x */
typedef void Preconditioner(const Covariance *c, const double *x, double *y, double *work);
/* A whiten() for any kind. Its work is whitening_work() more than that of a product with the root.
 * `precondition` may be NULL. */
void whiten_by_iteration(const Context *context, const Covariance *c, Preconditioner *precondition,
                         const double *x, double *v, double *work);
size_t whitening_work(const Covariance *c);

/* Writes component i's row of an ensemble's root, and returns its mean. */
double member_departures(size_t size, size_t count, const double *members, size_t i, double *row);

/* Every type is a mixture of Gaussians. A kernel is the whole mixture, or those that are narrower
 * or wider than `split`: each part is a valid covariance too. */
typedef struct {
  const Correlation *correlation;
  enum { KERNEL_WHOLE, KERNEL_NARROW, KERNEL_WIDE } part;
  double split;
} Kernel;

double kernel_at(const Kernel *kernel, double distance);
/* The distance past which it is below 1e-11. */
double kernel_reach(const Kernel *kernel);

/* In what follows a field has two axes, and a line is a field of one row. */

static inline bool axis_periodic(const Axis *axis) {
  return axis->boundary == BOUNDARY_PERIODIC;
}

/* The distance that `cells` spacings span: on a periodic axis, the chord. */
double axis_distance(const Axis *axis, double cells);

/* Exponential or SOAR along an axis that is not periodic, by a recursive filter. */
const Covariance *field_markov(Context *context, const Axis *axis, const Correlation *correlation);

/* The product of a correlation between rows and one along them. */
const Covariance *field_product(Context *context, const Covariance *down, const Covariance *across);

/* The points of the periodic grid that holds these axes and the kernel's reach. */
double spectral_points(const Axis axes[2], const Kernel *kernel);
/* By FFT on that grid. If it is larger than the field, whiten() extends x with zeros, which gives a
 * v far from the shortest: field_sum() mends that. */
const Covariance *field_spectral(Context *context, const Axis axes[2], const Kernel *kernel);
/* y = C⁻¹ x on the periodic grid, with x extended by zeros and C raised just enough to invert. */
void spectral_inverse(const Covariance *spectral, const double *x, double *y, double *work);

/* The nodes of the coarse grid that resolves Gaussians of this width or more. */
double smooth_nodes(const Axis axes[2], double width);
/* A kernel of such Gaussians, as a dense matrix on that grid, interpolated to the field. It has no
 * whiten(). */
const Covariance *field_smooth(Context *context, const Axis axes[2], const Kernel *kernel,
                               double width);

/* The sum of a spectral part and a smooth one, which may be NULL, whitened by iteration. */
const Covariance *field_sum(Context *context, const Covariance *spectral, const Covariance *smooth);

#endif
