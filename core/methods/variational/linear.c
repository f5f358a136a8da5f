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

Step step_new(Context *context, const View *view, bool with_states) {
  return (Step){.controls = context_doubles(context, control_count(view), 1),
                .states = with_states ? context_doubles(context, state_count(view), 1) : NULL,
                .change = context_doubles(context, view_value_count(view), 1)};
}
