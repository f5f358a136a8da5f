#include "methods/lm_enks/trajectory.h"

#include <math.h>

#include "base/vector.h"

Trajectory trajectory_new(Context *context, const View *view) {
  return (Trajectory){.controls = context_doubles(context, control_count(view), 1),
                      .states = context_doubles(context, node_count(view), view->size)};
}

double trajectory_bytes(const View *view) {
  return 8 * (control_count(view) + (double)node_count(view) * view->size);
}

void trajectory_copy(const View *view, const Trajectory *from, Trajectory *to) {
  vector_copy(control_count(view), from->controls, to->controls);
  vector_copy(node_count(view) * view->size, from->states, to->states);
  to->cost = from->cost;
  to->penalty = from->penalty;
}

size_t trajectory_work(const View *view) {
  size_t rank = size_max(view->prior.covariance->rank, noise_rank(view));
  return size_max(size_add(view->size, rank), view->timeline->most_per_node);
}

static void start(Evaluator *e, const double *target, double *v, double *z, double *work) {
  const View *view = e->view;
  size_t size = view->size;
  prior_root(e, 1, v, z);
  vector_add(size, 1, view->prior.mean, z);
  if (!target)
    return;
  vector_combine(size, 1, target, -1, z, work);
  prior_whiten(e, work, work + size);
  vector_add(view->prior.covariance->rank, 1, work + size, v);
  prior_root(e, 1, work + size, work);
  vector_add(size, 1, work, z);
}

static void step(Evaluator *e, size_t node, const double *target, double *v, double *z,
                 double *work) {
  size_t size = e->view->size;
  advance(e, node, 1, z - size, z);
  noise_add_root(e, node, 1, v, z);
  double scale;
  if (!target || !noise_at(e->view, node, &scale))
    return;
  vector_combine(size, 1, target, -1, z, work);
  noise_whiten(e, node, work, work + size);
  vector_add(noise_rank(e->view), 1, work + size, v);
  noise_add_root(e, node, 1, work + size, z);
}

void trajectory_run(Evaluator *e, const double *target, Trajectory *t, double *work) {
  const View *view = e->view;
  size_t size = view->size, first = control_offset(view, 0);
  double observed = 0;
  for (size_t i = 0; i < node_count(view) && isfinite(observed); i++) {
    size_t node = view->first_node + i;
    double *z = t->states + i * size;
    if (i == 0)
      start(e, target, t->controls, z, work);
    else
      step(e, node - 1, target ? target + i * size : NULL,
           t->controls + control_offset(view, i - 1), z, work);
    if (!vector_finite(size, z) || context_stopped(e->context)) {
      observed = INFINITY;
      break;
    }
    misfit(e, node, 1, z, work);
    observed += misfit_cost(e, node, work);
  }
  const double *forcing = t->controls + first;
  t->cost = (Cost){prior_cost(view, t->controls),
                   vector_dot(control_count(view) - first, forcing, forcing) / 2, observed};
  if (!isfinite(cost_total(&t->cost)))
    t->cost = (Cost){.observations = INFINITY};
}

Status trajectory_explain(Context *context, Evaluator *e, const Trajectory *t, double *work) {
  const View *view = e->view;
  for (size_t i = 0; i < node_count(view) && !context_poll(context); i++) {
    const double *z = t->states + i * view->size;
    size_t node = view->first_node + i;
    if (i && advance_check(context, view, node - 1, 1, z))
      break;
    misfit(e, node, 1, z, work);
    misfit_check(context, e, node, 1, work);
  }
  return context_fail(context, STATUS_FAILED, "the cost of the first guess is not finite");
}
