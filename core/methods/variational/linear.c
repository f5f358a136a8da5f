#include "methods/variational/linear.h"

#include <math.h>

#include "base/vector.h"

void prior_terms(const Problem *problem, const double *v, const double *z, double damping,
                 double free_precision, double *pull, double *precision) {
  size_t rank = problem->prior.covariance->rank;
  vector_copy(rank, v, pull);
  vector_fill(rank, 1 + damping, precision);
  for (size_t back = 1; back <= problem->prior.free_count; back++) {
    size_t place = problem->size - back;
    double size = fmax(1, fabs(z[place]) / problem->prior.covariance->std[place]);
    pull[rank - back] = 0;
    precision[rank - back] = (free_precision + damping) / (size * size);
  }
}
