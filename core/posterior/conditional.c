#include "posterior/conditional.h"

#include "base/vector.h"
#include "posterior/arguments.h"
#include "posterior/formulas.h"

static Status hold_parameters(Context *context, Conditional *c) {
  const View *whole = c->whole;
  View *view = &c->view;
  size_t states = whole->model->size, count = c->prior->count;
  view->values = parameter_values_new(context, whole->model);
  view->size = states;
  view->estimated_count = 0;
  view->prior = (Prior){.mean = context_copy(context, whole->prior.mean, states, sizeof(double)),
                        .covariance = c->prior->of_states};
  c->held = context_doubles(context, count, 1);
  c->shift = context_doubles(context, count, 1);
  if (arguments_lay_out(context, view))
    return context->status;
  if (!view_bounds_states(whole))
    view->lower = view->upper = NULL;
  view->linear = model_is_affine(view->model) && view_observes_linearly(view);
  if (!context->status)
    conditional_hold(c, c->prior->mean);
  return context->status;
}

Conditional *conditional_new(Context *context, const View *whole, const SharedPrior *prior) {
  Conditional *c = NEW(context, Conditional, 1);
  if (!c)
    return NULL;
  *c = (Conditional){.view = *whole, .whole = whole, .prior = prior};
  c->view.conditional = c->view.gated = true;
  return prior && hold_parameters(context, c) ? NULL : c;
}

void conditional_hold(Conditional *c, const double *held) {
  const SharedPrior *prior = c->prior;
  if (!prior)
    return;
  vector_copy(prior->count, held, c->held);
  for (size_t j = 0; j < prior->count; j++)
    c->view.values->of[c->whole->estimated[j]] =
        parameter_from_state(view_parameter(c->whole, j), held[j]);
  c->view.values->revision++;
  formulas_update(&c->view);
  if (!prior->regression)
    return;
  shared_prior_whiten(prior, held, c->shift);
  vector_copy(c->view.size, c->whole->prior.mean, c->view.prior.mean);
  matrix_multiply(c->view.size, prior->count, 1, prior->regression, c->shift, 1,
                  c->view.prior.mean);
}

void conditional_expand(const Conditional *c, const double *z, double *whole) {
  vector_copy(c->view.size, z, whole);
  vector_copy(c->whole->size - c->view.size, c->held, whole + c->view.size);
}

void conditional_expand_changes(const Conditional *c, size_t count, const double *dz, size_t stride,
                                double *whole) {
  for (size_t i = 0; i < c->whole->size; i++)
    if (i < c->view.size)
      vector_copy(count, dz + i * count, whole + i * stride);
    else
      vector_zero(count, whole + i * stride);
}
