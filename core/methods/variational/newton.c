/* Controls here are those of tangent.h, u = √precision δv, in which the Gauss-Newton Hessian has no
 * eigenvalue below 1. */
#include "methods/variational/newton.h"

#include <math.h>

#include "base/vector.h"
#include "methods/variational/tangent.h"
#include "posterior/curvature.h"

enum { MOST_PRECONDITIONED = 30 };
/* A direction with less than this part of its Gauss-Newton curvature counts as indefinite. */
#define LEAST_CURVATURE 1e-3
/* The part of its squared gradient at which the correction is found well enough. */
#define REDUCTION 1e-8

struct Newton {
  Tangent tangent;
  Curvature *curvature;
  LinearSolver *exact;
  double *costates;
  Step direction, total; /* each with its states and its change */
  double *gradient, *product, *scaled, *zeros;
  double *adjoint, *earlier, *term, *rows;
};

double newton_bytes(const View *view) {
  return sizeof(Newton) + tangent_bytes(view) + curvature_bytes(view) +
         8 * 3 * ((double)state_count(view) + (double)view_value_count(view) + (double)view->size) +
         8 * (5 * (double)control_count(view) + (double)view->timeline->most_per_node);
}

Newton *newton_new(Context *context, const View *view, LinearSolver *exact) {
  Newton made = {.tangent = tangent_new(context, view),
                 .exact = exact,
                 .costates = context_doubles(context, state_count(view), 1),
                 .direction = step_new(context, view, true),
                 .total = step_new(context, view, true),
                 .gradient = context_doubles(context, control_count(view), 1),
                 .product = context_doubles(context, control_count(view), 1),
                 .scaled = context_doubles(context, exact ? control_count(view) : 0, 1),
                 .zeros = context_doubles(context, view_value_count(view), 1),
                 .adjoint = context_doubles(context, view->size, 1),
                 .earlier = context_doubles(context, view->size, 1),
                 .term = context_doubles(context, view->size, 1),
                 .rows = context_doubles(context, view->timeline->most_per_node, 1)};
  if (!context->status)
    made.curvature = curvature_new(context, made.tangent.evaluator, CURVATURE_QUICK);
  return context_copy(context, &made, 1, sizeof made);
}

static const View *view_of(const Newton *n) {
  return n->tangent.evaluator->view;
}

/* u *= √precision, the inverse of tangent_unscale(). */
static void scale(const Newton *n, double *u) {
  const LinearProblem *linear = n->tangent.linear;
  size_t prior = view_of(n)->prior.covariance->rank;
  for (size_t i = 0; i < prior; i++)
    u[i] *= sqrt(linear->prior_precision[i]);
  vector_scale(control_count(view_of(n)) - prior, sqrt(linear->noise_precision), u + prior);
}

/* A node's part of `values`, times their weights. */
static const double *weighed(Newton *n, Observations seen, const double *values) {
  const double *weights = n->tangent.linear->weights;
  for (size_t j = 0; weights && j < seen.count; j++)
    n->rows[j] = weights[seen.offset + j] * values[seen.offset + j];
  return weights ? n->rows : values + seen.offset;
}

static void find_costates(Newton *n) {
  const LinearProblem *linear = n->tangent.linear;
  Evaluator *e = n->tangent.evaluator;
  size_t size = e->view->size, nodes = node_count(e->view);
  for (size_t k = nodes; k-- > 0 && !context_stopped(e->context);) {
    size_t node = e->view->first_node + k;
    const double *z = linear->states + k * size;
    double *costate = n->costates + k * size;
    if (k + 1 < nodes)
      advance_adjoint(e, node, z, costate + size, costate);
    else
      vector_zero(size, costate);
    misfit_adjoint(e, node, z, weighed(n, observations_at(e, node), linear->residuals), costate);
  }
}

/* `term` = W δz at the k-th node. */
static void find_term(Newton *n, size_t k, const double *dz) {
  const LinearProblem *linear = n->tangent.linear;
  const View *view = view_of(n);
  size_t size = view->size, node = view->first_node + k;
  const double *z = linear->states + k * size;
  Observations seen = observations_at(n->tangent.evaluator, node);
  vector_zero(size, n->term);
  if (node < view->last_node)
    advance_curvature(n->curvature, node, z, n->costates + (k + 1) * size, dz, 1, n->term);
  misfit_curvature(n->curvature, node, z, weighed(n, seen, linear->residuals), dz, 1, n->term);
}

/* The second-order adjoint: `product` = u + Gᵀ change + the adjoint of W δz, for a step in u.
 * Returns δzᵀ W δz. */
static double multiply(Newton *n, const Step *step) {
  const LinearProblem *linear = n->tangent.linear;
  Evaluator *e = n->tangent.evaluator;
  const View *view = e->view;
  size_t size = view->size;
  double second_order = 0;
  vector_zero(size, n->adjoint);
  for (size_t k = node_count(view); k-- > 0 && !context_stopped(e->context);) {
    size_t node = view->first_node + k;
    const double *z = linear->states + k * size, *dz = step->states + k * size;
    find_term(n, k, dz);
    second_order += vector_dot(size, dz, n->term);
    vector_add(size, 1, n->term, n->adjoint);
    misfit_adjoint(e, node, z, weighed(n, observations_at(e, node), step->change), n->adjoint);
    if (k == 0)
      break;
    noise_root_transpose(e, node - 1, n->adjoint, n->product + control_offset(view, k));
    advance_adjoint(e, node - 1, z - size, n->adjoint, n->earlier);
    vector_copy(size, n->earlier, n->adjoint);
  }
  prior_root_transpose(e, 1, n->adjoint, n->product);
  tangent_unscale(&n->tangent, n->product);
  vector_add(control_count(view), 1, step->controls, n->product);
  return second_order;
}

/* `product` = minus the gradient, times the inverse of the Gauss-Newton Hessian if that is at hand.
 * Spoils the direction's states and change. */
static void precondition(Newton *n) {
  const View *view = view_of(n);
  size_t controls = control_count(view);
  if (!n->exact) {
    vector_combine(controls, -1, n->gradient, 0, n->gradient, n->product);
    return;
  }
  LinearProblem linear = *n->tangent.linear;
  double *scaled = n->scaled;
  vector_copy(controls, n->gradient, scaled);
  scale(n, scaled);
  linear.defects = NULL;
  linear.residuals = n->zeros;
  linear.prior_gradient = scaled;
  linear.noise_gradient = scaled + view->prior.covariance->rank;
  Step solution = {
      .controls = n->product, .states = n->direction.states, .change = n->direction.change};
  n->exact->solve(n->exact, &linear, &solution);
  scale(n, n->product);
}

static double first_order_curvature(const View *view, const Step *step) {
  return vector_dot(control_count(view), step->controls, step->controls) +
         vector_dot(view_value_count(view), step->change, step->change);
}

/* Moves `total` to the minimum of the second-order model, and returns false if it has none. */
static bool correct(Newton *n, Step *step) {
  const View *view = view_of(n);
  size_t controls = control_count(view);
  size_t most = n->exact ? MOST_PRECONDITIONED : n->tangent.linear->limits.most_iterations;
  Step *d = &n->direction;
  double previous = INFINITY, enough = 0;
  vector_fill(controls, 0, d->controls);
  for (size_t done = 0; done < most && !context_stopped(n->tangent.evaluator->context); done++) {
    precondition(n);
    double square = -vector_dot(controls, n->gradient, n->product);
    enough = done ? enough : fmax(REDUCTION * square, 1e-3 * n->tangent.linear->limits.enough);
    if (!(square > enough))
      return isfinite(square);
    vector_combine(controls, 1, n->product, square / previous, d->controls, d->controls);
    previous = square;
    tangent_run(&n->tangent, d->controls, NULL, d->change, d->states);
    double first_order = first_order_curvature(view, d), curvature = first_order + multiply(n, d);
    step->inner_iterations++;
    if (!(curvature > LEAST_CURVATURE * first_order))
      return false;
    double length = square / curvature;
    vector_add(controls, length, n->product, n->gradient);
    vector_add(controls, length, d->controls, n->total.controls);
    vector_add(state_count(view), length, d->states, n->total.states);
    vector_add(view_value_count(view), length, d->change, n->total.change);
  }
  return true;
}

double newton_improve(Newton *n, const LinearProblem *linear, Step *step) {
  const View *view = view_of(n);
  size_t controls = control_count(view), values = view_value_count(view);
  Step *total = &n->total;
  n->tangent.linear = linear;
  find_costates(n);
  vector_copy(controls, step->controls, total->controls);
  scale(n, total->controls);
  vector_copy(values, step->change, total->change);
  if (step->states)
    vector_copy(state_count(view), step->states, total->states);
  else
    tangent_run(&n->tangent, total->controls, NULL, NULL, total->states);
  double promise = first_order_curvature(view, total) / 2 + step->left;
  adjoint_run(&n->tangent, linear->residuals, 1, n->gradient);
  multiply(n, total);
  vector_add(controls, 1, n->product, n->gradient);
  if (!correct(n, step))
    return 0;
  double first_order = first_order_curvature(view, total), second_order = multiply(n, total);
  if (!(first_order + second_order > LEAST_CURVATURE * first_order))
    return 0;
  vector_copy(controls, total->controls, step->controls);
  tangent_unscale(&n->tangent, step->controls);
  vector_copy(values, total->change, step->change);
  if (step->states)
    vector_copy(state_count(view), total->states, step->states);
  /* Convergence is judged by the larger promise, so it never rests on the second derivatives. */
  step->left = fmax(0, promise - (first_order + second_order) / 2);
  return second_order;
}
