#include "methods/lm_enks/trajectory.h"

#include <math.h>

#include "base/vector.h"

Trajectory trajectory_new(Context *context, const Problem *problem) {
  return (Trajectory){.controls = context_doubles(context, control_count(problem), 1),
                      .states = context_doubles(context, node_count(problem), problem->size)};
}

double trajectory_bytes(const Problem *problem) {
  return 8 * (control_count(problem) + (double)node_count(problem) * problem->size);
}

void trajectory_copy(const Problem *problem, const Trajectory *from, Trajectory *to) {
  vector_copy(control_count(problem), from->controls, to->controls);
  vector_copy(node_count(problem) * problem->size, from->states, to->states);
  to->cost = from->cost;
  to->penalty = from->penalty;
}

size_t trajectory_work(const Problem *problem) {
  size_t rank = size_max(problem->prior.covariance->rank, noise_rank(problem));
  return size_max(size_add(problem->size, rank), problem->timeline->most_per_node);
}

static void start(Evaluator *e, const double *target, double *v, double *z, double *work) {
  const Problem *problem = e->problem;
  size_t size = problem->size;
  prior_root(e, 1, v, z);
  vector_add(size, 1, problem->prior.mean, z);
  if (!target)
    return;
  vector_combine(size, 1, target, -1, z, work);
  prior_whiten(e, work, work + size);
  vector_add(problem->prior.covariance->rank, 1, work + size, v);
  prior_root(e, 1, work + size, work);
  vector_add(size, 1, work, z);
}

static void step(Evaluator *e, size_t node, const double *target, double *v, double *z,
                 double *work) {
  size_t size = e->problem->size;
  advance(e, node, 1, z - size, z);
  noise_add_root(e, node, 1, v, z);
  double scale;
  if (!target || !noise_at(e->problem, node, &scale))
    return;
  vector_combine(size, 1, target, -1, z, work);
  noise_whiten(e, node, work, work + size);
  vector_add(noise_rank(e->problem), 1, work + size, v);
  noise_add_root(e, node, 1, work + size, z);
}

void trajectory_run(Evaluator *e, const double *target, Trajectory *t, double *work) {
  const Problem *problem = e->problem;
  size_t size = problem->size, first = control_offset(problem, 0);
  double observed = 0;
  for (size_t i = 0; i < node_count(problem) && isfinite(observed); i++) {
    size_t node = problem->first_node + i;
    double *z = t->states + i * size;
    if (i == 0)
      start(e, target, t->controls, z, work);
    else
      step(e, node - 1, target ? target + i * size : NULL,
           t->controls + control_offset(problem, i - 1), z, work);
    if (!vector_finite(size, z) || context_stopped(e->context)) {
      observed = INFINITY;
      break;
    }
    misfit(e, node, 1, z, work);
    observed += misfit_cost(e, node, work, NULL);
  }
  const double *forcing = t->controls + first;
  t->cost = (Cost){prior_cost(problem, t->controls),
                   vector_dot(control_count(problem) - first, forcing, forcing) / 2, observed};
  if (!isfinite(cost_total(&t->cost)))
    t->cost = (Cost){.observations = INFINITY};
}

Status trajectory_explain(Context *context, Evaluator *e, const Trajectory *t, double *work) {
  const Problem *problem = e->problem;
  for (size_t i = 0; i < node_count(problem) && !context_poll(context); i++) {
    const double *z = t->states + i * problem->size;
    size_t node = problem->first_node + i;
    if (i && advance_check(context, problem, node - 1, 1, z))
      break;
    misfit(e, node, 1, z, work);
    misfit_check(context, e, node, 1, work);
  }
  return context_fail(context, STATUS_FAILED, "the cost of the first guess is not finite");
}
