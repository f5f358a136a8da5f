/* The correlation matrix of one field, and the ways to hold it. Each has a unit diagonal, and
 * leaves `std` NULL. */
#ifndef COVARIANCE_FIELD_H
#define COVARIANCE_FIELD_H

#include "covariance/covariance.h"

/* At `distance` in the field's own units. */
double correlation_at(const Correlation *correlation, double distance);

/* Picks the way by the field's size and axes and the type of correlation. */
const Covariance *field_correlation(Context *context, const Variable *field,
                                    const Correlation *correlation);

#endif
