#include "posterior/conditional.h"

#include "base/vector.h"
#include "posterior/arguments.h"
#include "posterior/formulas.h"

static bool is_held(const Conditional *c, size_t component) {
  size_t states = c->whole->model->size;
  return c->prior && component >= states && !view_parameter(c->whole, component - states)->each;
}

/* The entries of a vector of the whole view that the conditional one has. NULL on failure. */
static double *without_held(Context *context, const Conditional *c, const double *whole) {
  double *kept = context_doubles(context, c->view.size, 1), *next = kept;
  for (size_t i = 0; kept && i < c->whole->size; i++)
    if (!is_held(c, i))
      *next++ = whole[i];
  return kept;
}

static void keep_own_parameters(Context *context, Conditional *c) {
  const View *whole = c->whole;
  View *view = &c->view;
  size_t states = whole->model->size, count = 0;
  size_t *estimated = NEW(context, size_t, view->estimated_count);
  const Covariance **blocks = NEW(context, const Covariance *, 2);
  c->own_std = context_doubles(context, view->estimated_count, 1);
  if (context->status)
    return;
  for (size_t j = 0; j < whole->estimated_count; j++) {
    if (is_held(c, states + j))
      continue;
    c->own_std[count] = whole->prior.covariance->std[states + j];
    estimated[count++] = whole->estimated[j];
    view->prior.free_count += view_parameter(whole, j)->prior == PRIOR_NONE;
  }
  view->estimated = estimated;
  view->profiled = view->prior.free_count;
  blocks[0] = view->prior.of_states;
  blocks[1] = covariance_adjustable(context, count, c->own_std);
  view->prior.covariance = covariance_blocks(context, blocks, 2);
}

static bool has_bounds(const View *view) {
  bool found = false;
  for (size_t i = 0; view->lower && view->upper && i < view->size; i++)
    found = found || isfinite(view->lower[i]) || isfinite(view->upper[i]);
  return found;
}

static Status hold_parameters(Context *context, Conditional *c) {
  const View *whole = c->whole;
  const Model *model = whole->model;
  View *view = &c->view;
  size_t count = c->prior->count;
  const Covariance *of_states =
      whole->prior.of_states ? whole->prior.of_states : c->prior->of_states;
  view->values = parameter_values_new(context, model);
  view->size -= count;
  view->estimated_count -= count;
  view->prior = (Prior){without_held(context, c, whole->prior.mean), of_states, 0, of_states};
  c->held = context_doubles(context, count, 1);
  c->shift = context_doubles(context, count, 1);
  c->work = context_doubles(
      context, size_max(parameter_map_work(model->map, 1), parameter_map_work(model->effects, 1)),
      1);
  if (view->estimated_count)
    keep_own_parameters(context, c);
  if (whole->lower) {
    view->lower = without_held(context, c, whole->lower);
    view->upper = without_held(context, c, whole->upper);
  }
  if (context->status || arguments_lay_out(context, view))
    return context->status;
  if (!has_bounds(view))
    view->lower = view->upper = NULL;
  view->linear = model_is_affine(model) && view_observes_linearly(view);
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

/* A spread that is not positive leaves no likelihood. */
static void update_own_prior(Conditional *c) {
  View *view = &c->view;
  const ParameterMap *effects = view->model->effects;
  size_t states = view->model->size;
  const double *priors =
      effects ? parameter_map_outputs(effects, 1, view->values->of, c->work) : NULL;
  for (size_t k = 0, j = 0; effects && k < effects->function->outputs; k += 2) {
    while (view->estimated[j] != effects->places[k])
      j++;
    view->prior.mean[states + j] = parameter_to_state(view_parameter(view, j), priors[k]);
    c->own_std[j] = priors[k + 1] > 0 ? priors[k + 1] : NAN;
  }
  /* The blocks' list of standard deviations is a copy, and this view's own. */
  double *std = (double *)view->prior.covariance->std;
  vector_copy(states, view->prior.of_states->std, std);
  vector_copy(view->estimated_count, c->own_std, std + states);
}

void conditional_hold(Conditional *c, const double *held) {
  const SharedPrior *prior = c->prior;
  const View *whole = c->whole;
  if (!prior)
    return;
  vector_copy(prior->count, held, c->held);
  for (size_t j = 0, k = 0; j < whole->estimated_count; j++)
    if (is_held(c, whole->model->size + j))
      c->view.values->of[whole->estimated[j]] =
          parameter_from_state(view_parameter(whole, j), held[k++]);
  parameter_map_apply(whole->model->map, 1, c->view.values->of, c->work);
  c->view.values->revision++;
  formulas_update(&c->view);
  if (c->view.estimated_count)
    update_own_prior(c);
  if (!prior->regression)
    return;
  shared_prior_whiten(prior, held, c->shift);
  vector_copy(c->view.size, whole->prior.mean, c->view.prior.mean);
  matrix_multiply(c->view.size, prior->count, 1, prior->regression, c->shift, 1,
                  c->view.prior.mean);
}

void conditional_expand(const Conditional *c, const double *z, double *whole) {
  const double *held = c->held;
  for (size_t i = 0; i < c->whole->size; i++)
    whole[i] = is_held(c, i) ? *held++ : *z++;
}

void conditional_expand_changes(const Conditional *c, size_t count, const double *dz, size_t stride,
                                double *whole) {
  for (size_t i = 0, k = 0; i < c->whole->size; i++)
    if (is_held(c, i))
      vector_zero(count, whole + i * stride);
    else
      vector_copy(count, dz + k++ * count, whole + i * stride);
}
