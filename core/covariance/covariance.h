/* A covariance as an operator, through a square root: C = L Lᵀ, with L of size × rank. The rank
 * may be below the size (a singular C) or above it (a field embedded in a larger periodic one).
 * Batches are laid out as in base/function.h. A Covariance is immutable; `work` holds
 * covariance_work() doubles, aligned to 64 bytes. Outputs are overwritten and overlap no input. */
#ifndef COVARIANCE_COVARIANCE_H
#define COVARIANCE_COVARIANCE_H

#include "models/model.h"

typedef struct Covariance Covariance;

typedef struct {
  size_t (*work)(const Covariance *c, size_t count);
  /* x = L v */
  void (*root)(const Covariance *c, size_t count, const double *v, double *x, double *work);
  /* v = Lᵀ x */
  void (*root_transpose)(const Covariance *c, size_t count, const double *x, double *v,
                         double *work);
  /* y = C x, for one vector. */
  void (*multiply)(const Covariance *c, const double *x, double *y, double *work);
  /* A v with L v = x where x is in the range of L, the shortest if `definite`. Otherwise L v is
   * near x, and v stays bounded in the directions that C all but excludes. One vector. */
  void (*whiten)(const Covariance *c, const double *x, double *v, double *work);
} CovarianceKind;

/* The first member of each kind's own struct. */
struct Covariance {
  const CovarianceKind *kind;
  size_t size, rank;
  const double *std; /* the square roots of the diagonal */
  bool diagonal;
  bool definite; /* C is invertible, and whiten() gives |v|² = xᵀ C⁻¹ x to working accuracy */
};

static inline size_t covariance_work(const Covariance *c, size_t count) {
  return c->kind->work(c, count);
}

/* Whether some standard deviation is so small that its square loses digits. */
bool covariance_underflows(const Covariance *c);

/* Constructors return NULL on failure. They keep the pointers `std`, `root`, `members` and
 * `blocks`. */

/* Its rank is the number of positive entries. */
const Covariance *covariance_diagonal(Context *context, size_t size, const double *std);
/* Its owner may change the entries later, and keeps them positive. */
const Covariance *covariance_adjustable(Context *context, size_t size, const double *std);
/* Refuses a matrix that is not symmetric and positive semidefinite, whatever its units. */
const Covariance *covariance_dense(Context *context, size_t size, const double *matrix);
const Covariance *covariance_from_root(Context *context, size_t size, size_t rank,
                                       const double *root);
/* L as a matrix of size × rank. */
double *covariance_dense_root(Context *context, const Covariance *c);
/* One with the dimensions and workspace of covariance_from_root() but no numbers, for estimates. */
Covariance covariance_shape(size_t size, size_t rank);
/* The sample covariance of `count` members, one a row. Writes their mean unless that is NULL. */
const Covariance *covariance_from_members(Context *context, size_t size, size_t count,
                                          const double *members, double *mean);
/* Independent blocks, laid end to end in both x and v. */
const Covariance *covariance_blocks(Context *context, const Covariance *const *blocks,
                                    size_t count);
/* With the correlations of `base`, and these standard deviations, which the caller may change as
 * long as the same ones are zero. */
const Covariance *covariance_rescaled(Context *context, const Covariance *base, const double *std);
/* Of (x + J θ, θ), where `base` is that of (x, θ) and θ has `trailing` entries. Keeps J, `slopes`.
 */
const Covariance *covariance_sheared(Context *context, const Covariance *base, size_t trailing,
                                     const double *slopes);

typedef enum { CORRELATION_GAUSSIAN, CORRELATION_EXPONENTIAL, CORRELATION_SOAR } CorrelationType;

typedef struct Correlation {
  CorrelationType type;
  double length;
  double layers; /* between the same points of different fields on one grid; 0 for none */
  /* Each 0 if it is not given: a length for each axis, or for the vertical of a geographic grid. */
  double axis_lengths[MOST_AXES], vertical;
  const struct Correlation *by_variable; /* optional: what replaces this for each of the model's */
} Correlation;

static inline double correlation_length(const Correlation *correlation, size_t axis) {
  return correlation->axis_lengths[axis] > 0 ? correlation->axis_lengths[axis]
                                             : correlation->length;
}

/* Correlates the points of each field of the model, in O(size) memory when the field is large. */
const Covariance *covariance_correlated(Context *context, const Model *model, const double *std,
                                        const Correlation *correlation);
/* 0 between sites with no variable, or of different variables apart from `layers`. */
double correlation_between(const Correlation *correlation, const Site *a, const Site *b);

/* What localises an ensemble's covariance: a Gaussian correlation that stands for Gaspari and
 * Cohn's of these radii, shared by the fields on one grid. A radius of 0 damps nothing. */
const Covariance *covariance_taper(Context *context, const Model *model, double radius,
                                   double vertical);

typedef struct {
  const double *members; /* one a row */
  size_t member_count;
  const Covariance *taper;
  const Covariance *fixed; /* may be NULL */
  double ensemble_weight;  /* on the variances; `fixed` has the rest */
} HybridParts;

const Covariance *covariance_hybrid(Context *context, const HybridParts *parts);

#endif
