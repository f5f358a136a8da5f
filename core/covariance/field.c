#include "covariance/field.h"

#include <math.h>

double correlation_at(const Correlation *correlation, double distance) {
  double r = fmin(distance / correlation->length, 1e3);
  switch (correlation->type) {
  case CORRELATION_GAUSSIAN:
    return exp(-r * r / 2);
  case CORRELATION_EXPONENTIAL:
    return exp(-r);
  default:
    return (1 + r) * exp(-r);
  }
}

const Covariance *field_correlation(Context *context, const Variable *field,
                                    const Correlation *correlation) {
  size_t n = field->size;
  double *matrix = context_doubles(context, n, n);
  for (size_t i = 0; i < n && !context_poll(context); i++) {
    Site a = variable_site(field, i);
    for (size_t j = 0; j < i; j++) {
      Site b = variable_site(field, j);
      matrix[i * n + j] = matrix[j * n + i] = correlation_between(correlation, &a, &b);
    }
    matrix[i * n + i] = 1;
  }
  const Covariance *c = covariance_dense(context, n, matrix);
  context_free(context, matrix);
  return c;
}
