#include "diagnose/quadrature.h"

#include "base/report.h"
#include "posterior/unknowns.h"

/* If a change grows or decays by e from one Gauss point to the next, the variance is 1% off. */
#define MOST_GROWTH M_E
/* A piece is checked if it is this much longer than any before, along so many components. */
#define LONGER 1.2
enum { MOST_COMPONENTS = 16 };

void check_noise_quadrature(Context *context, Evaluator *e, size_t node, const double *z,
                            double *longest) {
  const View *view = e->view;
  Node at = view_node(view, node);
  if (node == view->last_node || !(at.length > LONGER * *longest))
    return;
  *longest = at.length;
  size_t states = view->model->size;
  double *change = context_doubles(context, 2, view->size);
  for (size_t i = 0; change && i < states && isfinite(*longest);
       i += states / MOST_COMPONENTS + 1) {
    change[i] = 1;
    advance_tangent(e, node, z, 1, change, change + view->size);
    change[i] = 0;
    double growth = change[view->size + i];
    if (!(view->model_error.covariances[0]->std[i] > 0) ||
        (growth > 1 / MOST_GROWTH && growth < MOST_GROWTH))
      continue;
    *longest = INFINITY;
    context_warn(context,
                 "/model_error/continuous: %s changes too fast near time %s for its noise to be "
                 "integrated over steps this long, so its error may be wrong; take a smaller dt",
                 view_component_name(view, i), report_time(context, at.time).text);
  }
  context_free(context, change);
}
