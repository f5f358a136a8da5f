#include "methods/variational/linear.h"

#include <math.h>

#include "base/vector.h"

void prior_terms(const View *view, const double *v, const double *z, double damping,
                 double free_precision, double *gradient, double *precision) {
  size_t rank = view->prior.covariance->rank;
  vector_copy(rank, v, gradient);
  vector_fill(rank, 1 + damping, precision);
  for (size_t back = 1; back <= view->prior.free_count; back++) {
    size_t place = view->size - back;
    double size = fmax(1, fabs(z[place]) / view->prior.covariance->std[place]);
    gradient[rank - back] = 0;
    precision[rank - back] = (free_precision + damping) / (size * size);
  }
}
