/* `reject_beyond` for 4D-Var. A filter gives each innovation's spread where one is affordable.
 * Otherwise the innovations are those of the background's run, and their spread is sampled. */
#include <math.h>

#include "base/vector.h"
#include "methods/variational/workspace.h"

enum { SAMPLES = 32 };

static size_t draws_of(const Problem *problem) {
  return size_max(size_max(problem->prior.covariance->rank, noise_rank(problem)),
                  problem->timeline->most_per_node);
}

double gating_bytes(const Problem *problem, const Plan *plan) {
  if (plan->sweeps || !problem_gates(problem))
    return 0;
  return evaluator_bytes(problem, SAMPLES) +
         8.0 * SAMPLES * (2.0 * (double)problem->size + (double)draws_of(problem));
}

static void draw(Random *random, size_t count, double *values) {
  random_normals(random, count * SAMPLES, values);
  vector_scale(count * SAMPLES, 1 / sqrt(SAMPLES), values);
}

static Status gate_by_sampling(Workspace *w) {
  Context *context = w->context;
  const Problem *problem = &w->problem;
  size_t size = problem->size;
  Evaluator *e = evaluator_new(context, problem, SAMPLES);
  double *errors = context_doubles(context, size, SAMPLES);
  double *next = context_doubles(context, size, SAMPLES);
  double *draws = context_doubles(context, draws_of(problem), SAMPLES);
  if (context->status)
    return context->status;
  if (!iterate_run(e, &w->current, NULL, 0, NULL))
    return iterate_explain_failure(context, e, &w->current);
  Random random = random_seeded(0, RANDOM_METHOD);
  draw(&random, problem->prior.covariance->rank, draws);
  prior_root(e, SAMPLES, draws, errors);
  for (size_t k = 0; k < node_count(problem) && !context_poll(context); k++) {
    size_t node = problem->first_node + k;
    const double *z = w->current.states + k * size;
    if (k > 0) {
      advance_tangent(e, node - 1, z - size, SAMPLES, errors, next);
      draw(&random, noise_rank(problem), draws);
      noise_add_root(e, node - 1, SAMPLES, draws, next);
      vector_copy(size * SAMPLES, next, errors);
    }
    departure(e, node, 1, z, w->current.misfits);
    departure_tangent(e, node, z, SAMPLES, errors, draws);
    matrix_row_norms(observations_at(e, node).count, SAMPLES, draws, w->trial.misfits);
    observations_gate(context, e, node, w->current.misfits, w->trial.misfits);
  }
  return context->status;
}

Status gate_observations(Workspace *w) {
  Context *context = w->context;
  if (!problem_gates(&w->problem))
    return STATUS_OK;
  if (!w->extended) {
    Mark mark = context_mark(context);
    gate_by_sampling(w);
    context_release(context, mark);
    return context->status;
  }
  w->extended->gates = true;
  for (size_t node = w->problem.first_node; node <= w->problem.last_node && !context->status;
       node++)
    extended_step(context, w->extended, node);
  w->extended->gates = false;
  return context->status;
}
