#include "methods/variational/iterate.h"

#include <math.h>

#include "base/vector.h"

double iterate_bytes(const Problem *problem, bool with_defects) {
  return 8 * ((double)control_count(problem) + (1 + with_defects) * (double)state_count(problem) +
              (double)problem_value_count(problem));
}

Iterate iterate_new(Context *context, const Problem *problem, bool with_defects) {
  return (Iterate){.controls = context_doubles(context, control_count(problem), 1),
                   .states = context_doubles(context, state_count(problem), 1),
                   .misfits = context_doubles(context, problem_value_count(problem), 1),
                   .defects =
                       with_defects ? context_doubles(context, state_count(problem), 1) : NULL};
}

void iterate_copy(const Problem *problem, const Iterate *from, Iterate *to) {
  vector_copy(control_count(problem), from->controls, to->controls);
  vector_copy(state_count(problem), from->states, to->states);
  vector_copy(problem_value_count(problem), from->misfits, to->misfits);
  if (from->broken)
    vector_copy(state_count(problem), from->defects, to->defects);
  to->broken = from->broken;
  to->cost = from->cost;
}

void iterate_swap(Iterate *a, Iterate *b) {
  Iterate held = *a;
  *a = *b;
  *b = held;
}

/* The k-th node's state by the model alone, from the state before it. */
static void predict(Evaluator *e, const Iterate *iterate, size_t k, double *z) {
  const Problem *problem = e->problem;
  if (k == 0)
    vector_copy(problem->size, problem->prior.mean, z);
  else
    advance(e, problem->first_node + k - 1, 1, iterate->states + (k - 1) * problem->size, z);
}

/* The same with the controls' forcing. */
static void force(Evaluator *e, const Iterate *iterate, size_t k, double *z) {
  const Problem *problem = e->problem;
  const double *v = iterate->controls + control_offset(problem, k);
  if (k == 0) {
    prior_root(e, 1, v, z);
    vector_add(problem->size, 1, problem->prior.mean, z);
  } else {
    predict(e, iterate, k, z);
    noise_add_root(e, problem->first_node + k - 1, 1, v, z);
  }
}

static bool add_cost(Evaluator *e, Iterate *iterate, size_t k) {
  const Problem *problem = e->problem;
  const double *v = iterate->controls + control_offset(problem, k);
  size_t node = problem->first_node + k;
  if (k == 0)
    iterate->cost = (Cost){.background = prior_cost(problem, v)};
  else
    iterate->cost.model_error += vector_dot(noise_rank(problem), v, v) / 2;
  Observations seen = observations_at(e, node);
  if (seen.count) {
    misfit(e, node, 1, iterate->states + k * problem->size, iterate->misfits + seen.offset);
    iterate->cost.observations += misfit_cost(e, node, iterate->misfits + seen.offset, NULL);
  }
  return isfinite(cost_total(&iterate->cost)) && !context_stopped(e->context);
}

bool iterate_run(Evaluator *e, Iterate *iterate, const double *base, double scale,
                 const double *step) {
  const Problem *problem = e->problem;
  iterate->broken = false;
  for (size_t k = 0; k < node_count(problem); k++) {
    size_t from = control_offset(problem, k);
    double *z = iterate->states + k * problem->size;
    if (base)
      vector_combine(control_width(problem, k), 1, base + from, scale, step + from,
                     iterate->controls + from);
    size_t next = control_offset(problem, k + 1);
    bool more = base && k + 1 < node_count(problem) && noise_rank(problem) == problem->size;
    e->upcoming =
        more ? (Upcoming){{base + next, step + next, iterate->controls + next}} : (Upcoming){0};
    force(e, iterate, k, z);
    if (!vector_finite(problem->size, z))
      return false;
    if (problem->lower) {
      double *defect = iterate->defects + k * problem->size;
      vector_copy(problem->size, z, defect);
      problem_clamp(problem, 1, z);
      vector_add(problem->size, -1, z, defect);
      iterate->broken = iterate->broken || vector_dot(problem->size, defect, defect) > 0;
    }
    if (!add_cost(e, iterate, k))
      return false;
  }
  return true;
}

bool iterate_measure(Evaluator *e, Iterate *iterate) {
  const Problem *problem = e->problem;
  iterate->broken = true;
  for (size_t k = 0; k < node_count(problem); k++) {
    double *z = iterate->states + k * problem->size, *defect = iterate->defects + k * problem->size;
    problem_clamp(problem, 1, z);
    force(e, iterate, k, defect);
    vector_add(problem->size, -1, z, defect);
    if (!vector_finite(problem->size, defect) || !add_cost(e, iterate, k))
      return false;
  }
  return true;
}

bool iterate_follow(Evaluator *e, Iterate *iterate, bool keep_states, double *spare) {
  const Problem *problem = e->problem;
  size_t size = problem->size;
  iterate->broken = false;
  for (size_t k = 0; k < node_count(problem); k++) {
    double *z = iterate->states + k * size, *v = iterate->controls + control_offset(problem, k);
    predict(e, iterate, k, spare);
    vector_combine(size, 1, z, -1, spare, spare);
    if (k == 0)
      prior_whiten(e, spare, v);
    else
      noise_whiten(e, problem->first_node + k - 1, spare, v);
    if (keep_states)
      continue;
    force(e, iterate, k, z);
    if (!vector_finite(size, z) || !add_cost(e, iterate, k))
      return false;
  }
  return !keep_states || iterate_measure(e, iterate);
}

Status explain_failed_run(Context *context, Evaluator *e) {
  const Problem *problem = e->problem;
  double *z = context_copy(context, problem->prior.mean, problem->size, sizeof *z);
  double *next =
      context_doubles(context, size_max(problem->size, problem->timeline->most_per_node), 1);
  for (size_t node = problem->first_node; node <= problem->last_node && !context->status; node++) {
    if (node > problem->first_node) {
      advance(e, node - 1, 1, z, next);
      vector_copy(problem->size, next, z);
      advance_check(context, problem, node - 1, 1, z);
    }
    problem_clamp(problem, 1, z);
    misfit(e, node, 1, z, next);
    misfit_check(context, e, node, 1, next);
  }
  return context_fail(context, STATUS_FAILED,
                      "the cost of the first guess overflows by step %zu: its distance from the "
                      "observations is too many standard deviations",
                      problem_node(problem, problem->last_node).step);
}
