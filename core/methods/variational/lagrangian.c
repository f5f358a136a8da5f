#include "methods/variational/lagrangian.h"

#include <math.h>

#include "methods/variational/iterate.h"

/* The penalty grows unless an update cuts the violation to this part. */
#define ENOUGH_PROGRESS 0.1
#define PENALTY_GROWTH 30
/* The relative rounding error of a state that a run of the model has reached. */
#define STATE_ROUNDING 1e-13

static size_t constraint_count(const View *view) {
  size_t states = 0;
  for (size_t i = 0; i < view->model->size; i++)
    states += is_bounded(view, i);
  return size_add(size_mul(states, node_count(view)), view->estimated_count);
}

double lagrangian_bytes(const View *view) {
  return sizeof(Lagrangian) + (double)constraint_count(view) * sizeof(Constraint) +
         16 * (double)state_count(view);
}

Lagrangian *lagrangian_new(Context *context, const View *view, double penalty,
                           double most_penalty) {
  Lagrangian made = {.begin = NEW(context, Constraint, constraint_count(view)),
                     .penalty = penalty,
                     .most_penalty = most_penalty,
                     .violation = INFINITY,
                     .pins = context_doubles(context, state_count(view), 1),
                     .targets = context_doubles(context, state_count(view), 1)};
  made.end = made.begin;
  return context_copy(context, &made, 1, sizeof made);
}

/* A parameter is the same at every node, and is held at the first. */
void lagrangian_list(Lagrangian *l, const View *view, const double *origin) {
  Constraint *c = l->begin;
  for (size_t k = 0; k < node_count(view); k++)
    for (size_t i = 0; i < (k ? view->model->size : view->size); i++) {
      if (!is_bounded(view, i))
        continue;
      c->at = k * view->size + i;
      c->lower = view->lower[i] - (origin ? origin[c->at] : 0);
      c->upper = view->upper[i] - (origin ? origin[c->at] : 0);
      c++;
    }
  l->end = c;
}

void constraint_set_weight(Constraint *c, double weight) {
  c->shift *= weight > 0 ? (c->weight / weight) * (c->weight / weight) : 0;
  c->weight = weight;
}

void lagrangian_set_penalty(Lagrangian *l, double penalty) {
  for (Constraint *c = l->begin; c < l->end; c++)
    c->shift *= l->penalty / penalty;
  l->penalty = penalty;
}

double lagrangian_value(const Lagrangian *l, const double *x) {
  double square = 0;
  for (const Constraint *c = l->begin; c < l->end; c++)
    square += pow(c->weight * constraint_excess(c, x[c->at]), 2);
  return l->penalty * square / 2;
}

void lagrangian_linearize(Lagrangian *l, const double *x, bool by_multipliers) {
  double root = sqrt(l->penalty);
  for (const Constraint *c = l->begin; c < l->end; c++) {
    double excess = constraint_excess(c, x[c->at]);
    bool held = excess == 0 && by_multipliers && c->shift != 0;
    l->targets[c->at] = held ? (c->shift < 0 ? c->lower : c->upper) - c->shift - x[c->at] : -excess;
    l->pins[c->at] = held || excess != 0 ? root * c->weight : 0;
  }
}

double lagrangian_violation(const Lagrangian *l, const double *x) {
  double largest = 0;
  for (const Constraint *c = l->begin; c < l->end; c++) {
    double off = fabs(constraint_excess(c, x[c->at]) - c->shift) - STATE_ROUNDING * fabs(x[c->at]);
    largest = fmax(largest, c->weight * off);
  }
  return largest;
}

void lagrangian_update(Lagrangian *l, const double *x) {
  double violation = lagrangian_violation(l, x);
  for (Constraint *c = l->begin; c < l->end; c++)
    c->shift = c->weight > 0 ? constraint_excess(c, x[c->at]) : 0;
  if (violation > ENOUGH_PROGRESS * l->violation)
    lagrangian_set_penalty(l, fmin(PENALTY_GROWTH * l->penalty, l->most_penalty));
  l->violation = violation;
}
