#include "methods/shooting/recursion.h"

#include "base/vector.h"
#include "models/inverse_adjoint.h"

/* Doubles for the inverses, or 0 if the evaluator's workspace is enough. */
static size_t own_work(const View *view) {
  const Function *step = view->model->step;
  size_t work = function_inverse_adjoint_work(step);
  return work > step->kind->work(step, 1) ? work : 0;
}

Recursion *recursion_new(Context *context, const View *view) {
  size_t values = view->timeline->most_per_node, work = own_work(view);
  Recursion made = {.view = view,
                    .evaluator = evaluator_new(context, view, 1),
                    .state = context_doubles(context, view->size, 1),
                    .costate = context_doubles(context, view->size, 1),
                    .spare = context_doubles(context, view->size, 1),
                    .inverse_work = work ? context_doubles(context, work, 1) : NULL,
                    .misfits = context_doubles(context, values, 1),
                    .weights = context_doubles(context, values, 1)};
  return context_copy(context, &made, 1, sizeof made);
}

double recursion_bytes(const View *view) {
  return sizeof(Recursion) + evaluator_bytes(view, 1) +
         8 * (3.0 * (double)view->size + 2.0 * (double)view->timeline->most_per_node +
              (double)own_work(view));
}

static void take_spare(Recursion *r, double **vector) {
  double *old = *vector;
  *vector = r->spare;
  r->spare = old;
}

double recursion_begin(Recursion *r) {
  size_t size = r->view->size;
  prior_multiply(r->evaluator, r->costate, r->spare);
  vector_combine(size, 1, r->view->prior.mean, 1, r->spare, r->state);
  return vector_dot(size, r->costate, r->spare) / 2;
}

double observed_cost(Recursion *r, size_t node, const double *z, double *z_bar) {
  size_t count = observations_at(r->evaluator, node).count;
  if (!count)
    return 0;
  misfit(r->evaluator, node, 1, z, r->misfits);
  double cost = misfit_cost(r->evaluator, node, r->misfits);
  misfit_weigh(r->evaluator, node, WEIGH_FOR_STEP, r->misfits, r->weights, r->misfits);
  for (size_t j = 0; j < count; j++)
    r->misfits[j] *= r->weights[j];
  if (z_bar)
    misfit_adjoint(r->evaluator, node, z, r->misfits, z_bar);
  return cost;
}

double recursion_observe(Recursion *r, size_t node) {
  return observed_cost(r, node, r->state, r->costate);
}

double recursion_advance(Recursion *r, size_t node) {
  size_t size = r->view->model->size;
  invert_adjoint(r, node, r->state, r->costate, r->spare);
  take_spare(r, &r->costate);
  advance(r->evaluator, node, 1, r->state, r->spare);
  take_spare(r, &r->state);
  if (!noise_rank(r->view))
    return 0;
  vector_zero(size, r->spare);
  noise_add_product(r->evaluator, node, 1, r->costate, r->spare);
  vector_add(size, 1, r->spare, r->state);
  return vector_dot(size, r->costate, r->spare) / 2;
}

static Call inverting_call(Recursion *r, size_t node, const double *z) {
  Call call = evaluator_call(r->evaluator, node, 1, z);
  if (r->inverse_work)
    call.work = r->inverse_work;
  return call;
}

/* The augmented Jacobian is [f_x f_θ; 0 I], so only f_x is inverted. */
void invert_adjoint(Recursion *r, size_t node, const double *z, double *z_bar, double *next_bar) {
  size_t states = r->view->model->size, count = r->view->estimated_count;
  Call call = inverting_call(r, node, z);
  function_inverse_adjoint(r->evaluator->step, &call, z, z_bar, next_bar);
  if (!count)
    return;
  vector_combine(count, -1, z_bar + states, 0, z_bar + states, next_bar + states);
  advance_adjoint(r->evaluator, node, z, next_bar, z_bar);
  vector_combine(count, -1, z_bar + states, 0, z_bar + states, next_bar + states);
}

void invert_tangent(Recursion *r, size_t node, const double *z, double *dnext, double *dz) {
  size_t states = r->view->model->size, count = r->view->estimated_count;
  if (count) {
    vector_zero(states, dz);
    vector_copy(count, dnext + states, dz + states);
    advance_tangent(r->evaluator, node, z, 1, dz, r->spare);
    vector_add(states, -1, r->spare, dnext);
  }
  Call call = inverting_call(r, node, z);
  function_inverse_tangent(r->evaluator->step, &call, z, dnext, dz);
}

size_t segment_first_node(const View *view, size_t count, size_t segment) {
  size_t steps = view->last_node - view->first_node;
  return view->first_node + segment * (steps / count) + size_min(segment, steps % count);
}

size_t draw_count(const View *view) {
  return size_max(view->prior.covariance->rank, noise_rank(view));
}

void draw_prior_error(Recursion *r, Random *random, double *draws, double *dz) {
  random_normals(random, r->view->prior.covariance->rank, draws);
  prior_root(r->evaluator, 1, draws, dz);
}

void carry_error(Recursion *r, size_t node, const double *z, Random *random, double *draws,
                 double *dz) {
  advance_tangent(r->evaluator, node, z, 1, dz, r->spare);
  vector_copy(r->view->size, r->spare, dz);
  random_normals(random, noise_rank(r->view), draws);
  noise_add_root(r->evaluator, node, 1, draws, dz);
}
