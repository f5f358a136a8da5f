#include "base/quantile.h"

#include <math.h>

#include "base/vector.h"

double normal_probability(double x) {
  return erfc(-x * M_SQRT1_2) / 2;
}

/* Newton's method on the logarithm of the tail, which is concave, from beyond the root. */
double normal_quantile(double level) {
  enum { MOST_ITERATIONS = 50 };
  if (level == LOWER_LEVEL || level == UPPER_LEVEL)
    return level < 0.5 ? -NORMAL_95 : NORMAL_95;
  double tail = fmin(level, 1 - level), x = -sqrt(-2 * log(2 * tail));
  for (int i = 0; i < MOST_ITERATIONS; i++) {
    double p = normal_probability(x), step = log(tail / p) * p * sqrt(2 * M_PI) * exp(x * x / 2);
    if (!isfinite(step))
      break;
    x += step;
    if (fabs(step) < 1e-9)
      break;
  }
  return level < 0.5 ? x : fabs(x);
}

/* Hoare's selection: no value before place k is larger than it, and none after it is smaller. */
static void select_place(size_t count, double *sample, ptrdiff_t k) {
  for (ptrdiff_t low = 0, high = (ptrdiff_t)count - 1; low < high;) {
    double pivot = sample[k];
    ptrdiff_t i = low, j = high;
    while (i <= j) {
      while (sample[i] < pivot)
        i++;
      while (pivot < sample[j])
        j--;
      if (i > j)
        break;
      double held = sample[i];
      sample[i++] = sample[j];
      sample[j--] = held;
    }
    low = j < k ? i : low;
    high = k < i ? j : high;
  }
}

double sample_quantile(size_t count, double *sample, double level) {
  if (!count || !vector_finite(count, sample))
    return NAN;
  double place = level * (double)(count - 1);
  size_t k = (size_t)place;
  select_place(count, sample, (ptrdiff_t)k);
  double next = sample[count - 1];
  for (size_t i = k + 1; i < count; i++)
    next = sample[i] < next ? sample[i] : next;
  return sample[k] + (place - (double)k) * (next - sample[k]);
}
