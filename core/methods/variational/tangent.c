#include "methods/variational/tangent.h"

#include <math.h>

#include "base/vector.h"

static size_t spare_size(const Problem *problem) {
  return size_max(size_max(problem->prior.covariance->rank, noise_rank(problem)),
                  problem->timeline->most_per_node);
}

double tangent_bytes(const Problem *problem) {
  return evaluator_bytes(problem, 1) + 8 * (2.0 * problem->size + (double)spare_size(problem));
}

Tangent tangent_new(Context *context, const Problem *problem) {
  return (Tangent){.evaluator = evaluator_new(context, problem, 1),
                   .state = context_doubles(context, problem->size, 1),
                   .next = context_doubles(context, problem->size, 1),
                   .spare = context_doubles(context, spare_size(problem), 1)};
}

size_t tangent_rows(const Problem *problem, bool pinned) {
  return size_add(problem_value_count(problem), pinned ? state_count(problem) : 0);
}

static void swap_states(Tangent *tangent) {
  double *held = tangent->state;
  tangent->state = tangent->next;
  tangent->next = held;
}

static void multiply(size_t count, const double *a, const double *b, double *product) {
  for (size_t i = 0; i < count; i++)
    product[i] = a[i] * b[i];
}

static void step_forward(Tangent *tangent, size_t k, const double *u) {
  const LinearProblem *linear = tangent->linear;
  Evaluator *e = tangent->evaluator;
  const Problem *problem = e->problem;
  if (k == 0) {
    for (size_t i = 0; i < problem->prior.covariance->rank; i++)
      tangent->spare[i] = u ? u[i] / sqrt(linear->prior_precision[i]) : 0;
    prior_root(e, 1, tangent->spare, tangent->state);
    return;
  }
  size_t node = problem->first_node + k - 1;
  advance_tangent(e, node, linear->states + (k - 1) * problem->size, 1, tangent->state,
                  tangent->next);
  swap_states(tangent);
  if (!u)
    return;
  const double *v = u + control_offset(problem, k);
  if (linear->noise_precision != 1) {
    vector_combine(noise_rank(problem), 1 / sqrt(linear->noise_precision), v, 0, v, tangent->spare);
    v = tangent->spare;
  }
  noise_add_root(e, node, 1, v, tangent->state);
}

void tangent_run(Tangent *tangent, const double *u, const double *defects, double *rows,
                 double *states) {
  const LinearProblem *linear = tangent->linear;
  Evaluator *e = tangent->evaluator;
  const Problem *problem = e->problem;
  size_t size = problem->size, values = problem_value_count(problem);
  for (size_t k = 0; k < node_count(problem) && !context_stopped(e->context); k++) {
    size_t node = problem->first_node + k, at = k * size;
    step_forward(tangent, k, u);
    if (defects)
      vector_add(size, 1, defects + at, tangent->state);
    if (states)
      vector_copy(size, tangent->state, states + at);
    if (!rows)
      continue;
    Observations seen = observations_at(e, node);
    if (seen.count)
      misfit_tangent(e, node, linear->states + at, 1, tangent->state, rows + seen.offset);
    if (linear->weights)
      multiply(seen.count, linear->weights + seen.offset, rows + seen.offset, rows + seen.offset);
    if (linear->pins)
      multiply(size, linear->pins + at, tangent->state, rows + values + at);
  }
}

static void add_rows_adjoint(Tangent *tangent, size_t k, const double *rows, size_t values) {
  const LinearProblem *linear = tangent->linear;
  Evaluator *e = tangent->evaluator;
  size_t node = e->problem->first_node + k, size = e->problem->size, at = k * size;
  Observations seen = observations_at(e, node);
  if (linear->weights)
    multiply(seen.count, linear->weights + seen.offset, rows + seen.offset, tangent->spare);
  if (seen.count)
    misfit_adjoint(e, node, linear->states + at,
                   linear->weights ? tangent->spare : rows + seen.offset, tangent->state);
  for (size_t i = 0; linear->pins && i < size; i++)
    tangent->state[i] += linear->pins[at + i] * rows[values + at + i];
}

/* u = scale (gradient + share pull), in one pass with both of its products. */
VECTORIZED static void finish_controls(size_t count, double scale, const double *gradient,
                                       double share, const double *pull, double *u,
                                       ControlProducts *products) {
  enum { LANES = 16 };
  double squares[LANES] = {0}, alongs[LANES] = {0}, square = 0, along = 0;
  size_t i = 0;
  for (; i + LANES <= count; i += LANES)
#pragma omp simd
    for (size_t j = 0; j < LANES; j++) {
      double value = u[i + j] = scale * (gradient[i + j] + share * pull[i + j]);
      squares[j] += value * value;
      alongs[j] += value * pull[i + j];
    }
#pragma omp simd reduction(+ : square, along)
  for (size_t j = 0; j < LANES; j++) {
    square += squares[j];
    along += alongs[j];
  }
  for (; i < count; i++) {
    u[i] = scale * (gradient[i] + share * pull[i]);
    square += u[i] * u[i];
    along += u[i] * pull[i];
  }
  products->square += square;
  products->along_pull += scale * along;
}

ControlProducts adjoint_run(Tangent *tangent, const double *rows, double pull_share, double *u) {
  const LinearProblem *linear = tangent->linear;
  Evaluator *e = tangent->evaluator;
  const Problem *problem = e->problem;
  size_t size = problem->size, rank = noise_rank(problem), values = problem_value_count(problem);
  double scale = 1 / sqrt(linear->noise_precision);
  ControlProducts products = {0};
  vector_zero(size, tangent->state);
  for (size_t k = node_count(problem) - 1; k > 0 && !context_stopped(e->context); k--) {
    size_t node = problem->first_node + k - 1;
    add_rows_adjoint(tangent, k, rows, values);
    noise_root_transpose(e, node, tangent->state, tangent->spare);
    finish_controls(rank, scale, tangent->spare, pull_share, linear->noise_pull + (k - 1) * rank,
                    u + control_offset(problem, k), &products);
    advance_adjoint(e, node, linear->states + (k - 1) * size, tangent->state, tangent->next);
    swap_states(tangent);
  }
  add_rows_adjoint(tangent, 0, rows, values);
  prior_root_transpose(e, 1, tangent->state, u);
  for (size_t i = 0; i < problem->prior.covariance->rank; i++) {
    scale = 1 / sqrt(linear->prior_precision[i]);
    u[i] = scale * (u[i] + pull_share * linear->prior_pull[i]);
    products.square += u[i] * u[i];
    products.along_pull += u[i] * scale * linear->prior_pull[i];
  }
  return products;
}

void tangent_unscale(const Tangent *tangent, double *u) {
  const LinearProblem *linear = tangent->linear;
  const Problem *problem = tangent->evaluator->problem;
  size_t prior = problem->prior.covariance->rank;
  for (size_t i = 0; i < prior; i++)
    u[i] /= sqrt(linear->prior_precision[i]);
  if (linear->noise_precision != 1)
    vector_scale(control_count(problem) - prior, 1 / sqrt(linear->noise_precision), u + prior);
}

static void forward(void *self, const double *u, double *rows) {
  tangent_run(self, u, NULL, rows, NULL);
}

static ControlProducts backward(void *self, const double *rows, double pull_share, double *u) {
  return adjoint_run(self, rows, pull_share, u);
}

LeastSquares tangent_least_squares(Tangent *tangent, const double *residuals) {
  const Problem *problem = tangent->evaluator->problem;
  return (LeastSquares){.controls = control_count(problem),
                        .rows = tangent_rows(problem, tangent->linear->pins),
                        .residuals = residuals,
                        .forward = forward,
                        .backward = backward,
                        .self = tangent};
}
