/* Checks that every Covariance must pass. */
#ifndef SUPPORT_COVARIANCES_H
#define SUPPORT_COVARIANCES_H

#include "covariance/covariance.h"

typedef double CovarianceEntry(const void *truth, size_t i, size_t j);

/* Compares columns of C and of L Lᵀ with `entry`, to within `tolerance` as correlations: all of
 * them if there are few, else a sample with both ends. Checks batches and the transpose too. */
void check_covariance(const Covariance *c, CovarianceEntry *entry, const void *truth,
                      double tolerance);

/* For x = L v with v shortest, whiten() must give x back, in units of std, and v too if definite.
 */
void check_whiten(const Covariance *c, double tolerance);

#endif
