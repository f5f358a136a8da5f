/* Quantiles of the standard normal distribution, and of a sample. */
#ifndef BASE_QUANTILE_H
#define BASE_QUANTILE_H

#include <stddef.h>

/* The ends of a 95% interval, as levels and in standard deviations. */
#define LOWER_LEVEL 0.025
#define UPPER_LEVEL 0.975
#define NORMAL_95 1.959963984540054

double normal_probability(double x);
/* For 0 < level < 1. */
double normal_quantile(double level);
/* Linear between the order statistics (Hyndman and Fan's type 7). It reorders the sample. NAN
 * unless every value is finite. */
double sample_quantile(size_t count, double *sample, double level);

#endif
