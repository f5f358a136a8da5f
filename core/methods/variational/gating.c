#include "methods/variational/gating.h"

#include <math.h>

#include "base/vector.h"
#include "methods/variational/plan.h"
#include "problem/evaluator.h"
#include "sweep/extended.h"

enum { SAMPLES = 32, MOST_FILTER_BYTES = 4000000 };

static size_t draws_of(const Problem *problem) {
  return size_max(size_max(problem->prior.covariance->rank, noise_rank(problem)),
                  problem->timeline->most_per_node);
}

double sampled_gating_bytes(const Problem *problem) {
  if (!problem_gates(problem))
    return 0;
  return evaluator_bytes(problem, SAMPLES) +
         8.0 * (SAMPLES + 1) * (2.0 * (double)problem->size + (double)draws_of(problem));
}

static void draw(Random *random, size_t count, double *values) {
  random_normals(random, count * SAMPLES, values);
  vector_scale(count * SAMPLES, 1 / sqrt(SAMPLES), values);
}

static void gate(Context *context, const Problem *problem) {
  size_t size = problem->size, values = problem->timeline->most_per_node;
  Evaluator *e = evaluator_new(context, problem, SAMPLES);
  double *z = context_copy(context, problem->prior.mean, size, sizeof *z);
  double *errors = context_doubles(context, size, SAMPLES);
  double *next = context_doubles(context, size, SAMPLES);
  double *draws = context_doubles(context, draws_of(problem), SAMPLES);
  double *departures = context_doubles(context, values, 2);
  if (context->status)
    return;
  Random random = random_seeded(0, RANDOM_METHOD);
  draw(&random, problem->prior.covariance->rank, draws);
  prior_root(e, SAMPLES, draws, errors);
  for (size_t node = problem->first_node; node <= problem->last_node; node++) {
    if (node > problem->first_node) {
      advance_tangent(e, node - 1, z, SAMPLES, errors, next);
      draw(&random, noise_rank(problem), draws);
      noise_add_root(e, node - 1, SAMPLES, draws, next);
      vector_copy(size * SAMPLES, next, errors);
      advance(e, node - 1, 1, z, next);
      vector_copy(size, next, z);
      if (advance_check(context, problem, node - 1, 1, z))
        return;
    }
    departure(e, node, 1, z, departures);
    departure_tangent(e, node, z, SAMPLES, errors, draws);
    matrix_row_norms(observations_at(e, node).count, SAMPLES, draws, departures + values);
    observations_gate(context, e, node, departures, departures + values);
  }
}

Status gate_by_sampling(Context *context, const Problem *problem) {
  Mark mark = context_mark(context);
  if (problem_gates(problem))
    gate(context, problem);
  context_release(context, mark);
  return context->status;
}

static bool gates_by_filter(const Problem *problem) {
  return problem_gates(problem) && sweep_affordable(problem) &&
         filter_bytes(problem, FILTER_FORWARD) <= MOST_FILTER_BYTES;
}

double little_gating_bytes(const Problem *problem) {
  return gates_by_filter(problem) ? filter_bytes(problem, FILTER_FORWARD) + extended_bytes(problem)
                                  : sampled_gating_bytes(problem);
}

Status gate_in_little_memory(Context *context, const Problem *problem) {
  if (!gates_by_filter(problem))
    return gate_by_sampling(context, problem);
  Mark mark = context_mark(context);
  Filter *filter = filter_new(context, problem, FILTER_FORWARD);
  Extended *extended = filter ? extended_new(context, filter) : NULL;
  if (extended)
    extended->gates = true;
  for (size_t node = problem->first_node; node <= problem->last_node && !context->status; node++)
    extended_step(context, extended, node);
  context_release(context, mark);
  return context->status;
}
