#include "methods/shooting/growth.h"

#include <math.h>

#include "base/vector.h"
#include "methods/shooting/recursion.h"

enum { MOST_STEPS = 400, LEAST_STEPS = 8, MOST_NUMBERS = 200000 };

/* A power iteration on the linearised recursion, for the perturbation (dz, dλ). The units of its
 * length matter only until it has found its direction. */
static double measure(Recursion *r, double *dz, const double *units) {
  const View *view = r->view;
  size_t size = view->size;
  size_t steps = size_min(view->last_node - view->first_node,
                          size_min(MOST_STEPS, size_max(LEAST_STEPS, MOST_NUMBERS / size)));
  double sum = 0, counted = 0;
  for (size_t k = 0; k < steps && !context_stopped(r->evaluator->context); k++) {
    size_t node = view->first_node + k;
    misfit_tangent(r->evaluator, node, r->state, 1, dz, r->misfits);
    misfit_adjoint(r->evaluator, node, r->state, r->misfits, r->costate);
    invert_adjoint(r, node, r->state, r->costate, r->spare);
    vector_copy(size, r->spare, r->costate);
    advance_tangent(r->evaluator, node, r->state, 1, dz, r->spare);
    vector_copy(size, r->spare, dz);
    noise_add_product(r->evaluator, node, 1, r->costate, dz);
    advance(r->evaluator, node, 1, r->state, r->spare);
    vector_copy(size, r->spare, r->state);
    double squares = 0;
    for (size_t i = 0; i < size; i++)
      squares += pow(dz[i] / units[i], 2) + pow(r->costate[i] * units[i], 2);
    if (!(squares > 0 && isfinite(squares)))
      break;
    vector_scale(size, 1 / sqrt(squares), dz);
    vector_scale(size, 1 / sqrt(squares), r->costate);
    if (k >= steps / 4) { /* the start only finds the direction */
      sum += log(squares) / 2;
      counted++;
    }
  }
  return sum > 0 ? sum / counted : 0;
}

double recursion_growth(Context *context, const View *view) {
  Mark mark = context_mark(context);
  size_t size = view->size;
  Recursion *r = recursion_new(context, view);
  double *dz = context_doubles(context, size, 1), growth = 0;
  double *units = context_copy(context, view->prior.covariance->std, size, sizeof *units);
  if (!context->status) {
    Random random = random_seeded(0, RANDOM_METHOD);
    for (size_t i = 0; i < size; i++) {
      units[i] = units[i] > 0 ? units[i] : 1;
      dz[i] = random_normal(&random) * units[i];
      r->costate[i] = random_normal(&random) / units[i];
    }
    vector_copy(size, view->prior.mean, r->state);
    if (!view->problem->background.mean && view->problem->twin.start)
      vector_copy(view->model->size, view->problem->twin.start, r->state);
    growth = measure(r, dz, units);
  }
  context_release(context, mark);
  return growth;
}
