#include "methods/variational/iterate.h"

#include <math.h>

#include "base/vector.h"

double iterate_bytes(const View *view, bool with_defects) {
  return 8 * ((double)control_count(view) + (1 + with_defects) * (double)state_count(view) +
              (double)view_value_count(view));
}

Iterate iterate_new(Context *context, const View *view, bool with_defects) {
  return (Iterate){.controls = context_doubles(context, control_count(view), 1),
                   .states = context_doubles(context, state_count(view), 1),
                   .misfits = context_doubles(context, view_value_count(view), 1),
                   .defects = with_defects ? context_doubles(context, state_count(view), 1) : NULL};
}

void iterate_copy(const View *view, const Iterate *from, Iterate *to) {
  vector_copy(control_count(view), from->controls, to->controls);
  vector_copy(state_count(view), from->states, to->states);
  vector_copy(view_value_count(view), from->misfits, to->misfits);
  if (from->broken)
    vector_copy(state_count(view), from->defects, to->defects);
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
  const View *view = e->view;
  if (k == 0)
    vector_copy(view->size, view->prior.mean, z);
  else
    advance(e, view->first_node + k - 1, 1, iterate->states + (k - 1) * view->size, z);
}

/* The same with the controls' forcing. */
static void force(Evaluator *e, const Iterate *iterate, size_t k, double *z) {
  const View *view = e->view;
  const double *v = iterate->controls + control_offset(view, k);
  if (k == 0) {
    prior_root(e, 1, v, z);
    vector_add(view->size, 1, view->prior.mean, z);
  } else {
    predict(e, iterate, k, z);
    noise_add_root(e, view->first_node + k - 1, 1, v, z);
  }
}

static bool add_cost(Evaluator *e, Iterate *iterate, size_t k) {
  const View *view = e->view;
  const double *v = iterate->controls + control_offset(view, k);
  size_t node = view->first_node + k;
  if (k == 0)
    iterate->cost = (Cost){.background = prior_cost(view, v)};
  else
    iterate->cost.model_error += vector_dot(noise_rank(view), v, v) / 2;
  Observations seen = observations_at(e, node);
  if (seen.count) {
    misfit(e, node, 1, iterate->states + k * view->size, iterate->misfits + seen.offset);
    misfit_add_cost(e, node, iterate->misfits + seen.offset, &iterate->cost);
  }
  return isfinite(cost_total(&iterate->cost)) && !context_stopped(e->context);
}

bool iterate_run(Evaluator *e, Iterate *iterate, const double *base, double scale,
                 const double *step) {
  const View *view = e->view;
  iterate->broken = false;
  for (size_t k = 0; k < node_count(view); k++) {
    size_t from = control_offset(view, k);
    double *z = iterate->states + k * view->size;
    if (base)
      vector_combine(control_width(view, k), 1, base + from, scale, step + from,
                     iterate->controls + from);
    size_t next = control_offset(view, k + 1);
    bool more = base && k + 1 < node_count(view) && noise_rank(view) == view->size;
    e->upcoming =
        more ? (Upcoming){{base + next, step + next, iterate->controls + next}} : (Upcoming){0};
    force(e, iterate, k, z);
    if (!vector_finite(view->size, z))
      return false;
    if (view->lower && iterate->defects) {
      double *defect = iterate->defects + k * view->size;
      vector_copy(view->size, z, defect);
      view_clamp(view, 1, z);
      vector_add(view->size, -1, z, defect);
      iterate->broken = iterate->broken || vector_dot(view->size, defect, defect) > 0;
    }
    if (!add_cost(e, iterate, k))
      return false;
  }
  return true;
}

bool iterate_measure(Evaluator *e, Iterate *iterate) {
  const View *view = e->view;
  iterate->broken = true;
  for (size_t k = 0; k < node_count(view); k++) {
    double *z = iterate->states + k * view->size, *defect = iterate->defects + k * view->size;
    view_clamp(view, 1, z);
    force(e, iterate, k, defect);
    vector_add(view->size, -1, z, defect);
    if (!vector_finite(view->size, defect) || !add_cost(e, iterate, k))
      return false;
  }
  return true;
}

bool iterate_follow(Evaluator *e, Iterate *iterate, bool keep_states, double *spare) {
  const View *view = e->view;
  size_t size = view->size;
  iterate->broken = false;
  for (size_t k = 0; k < node_count(view); k++) {
    double *z = iterate->states + k * size, *v = iterate->controls + control_offset(view, k);
    predict(e, iterate, k, spare);
    vector_combine(size, 1, z, -1, spare, spare);
    if (k == 0)
      prior_whiten(e, spare, v);
    else
      noise_whiten(e, view->first_node + k - 1, spare, v);
    if (keep_states)
      continue;
    force(e, iterate, k, z);
    if (!vector_finite(size, z) || !add_cost(e, iterate, k))
      return false;
  }
  return !keep_states || iterate_measure(e, iterate);
}

Status explain_failed_guess(Context *context) {
  return context_fail(
      context, STATUS_FAILED,
      "/method/first_guess: a step of the model or an observation is not finite there");
}
