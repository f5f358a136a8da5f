/* The estimated parameters θ of a view: their places, transforms, priors and bounds. An entry of θ
 * is the parameter's logarithm where its prior is log-normal, or its scale is "log". */
#ifndef POSTERIOR_UNKNOWNS_H
#define POSTERIOR_UNKNOWNS_H

#include <math.h>

#include "optimize/trust_region.h"
#include "posterior/view.h"

static inline bool parameter_is_logarithmic(const Parameter *parameter) {
  return parameter->prior == PRIOR_LOG_NORMAL || parameter->log_scale;
}

/* A parameter's entry in θ, and back. */
static inline double parameter_to_state(const Parameter *parameter, double value) {
  return !parameter_is_logarithmic(parameter) ? value : value > 0 ? log(value) : -INFINITY;
}

static inline double parameter_from_state(const Parameter *parameter, double theta) {
  return parameter_is_logarithmic(parameter) ? exp(theta) : theta;
}

static inline Range parameter_range(const Parameter *parameter) {
  return (Range){parameter_to_state(parameter, parameter->min),
                 parameter_to_state(parameter, parameter->max),
                 parameter_is_logarithmic(parameter)};
}

/* The parameter behind entry i of θ. */
static inline const Parameter *view_parameter(const View *view, size_t i) {
  return &view->model->parameters[view->estimated[i]];
}

static inline bool parameter_is_random_effect(const Parameter *parameter) {
  return parameter->each && parameter->prior != PRIOR_NONE;
}

bool view_has_random_effects(const View *view);

/* The variable or parameter that holds component i of the augmented state. */
const char *view_component_name(const View *view, size_t i);

/* An estimated parameter among those that are marked, or NULL. So it is if `reads` is NULL. */
const Parameter *view_estimates_one_of(const View *view, const bool *reads);

/* A view in which the fields' points count with the model's state, so that θ is the scalars alone.
 * It serves to name and number them, and cannot be run. */
typedef struct {
  View view;
  Model model;
} ScalarsView;
const View *view_of_scalars(const View *view, ScalarsView *room);

/* The stated values. NULL on failure. */
ParameterValues *parameter_values_new(Context *context, const Model *model);

/* For view_new(): sets the size, θ, the prior and the bounds. */
Status unknowns_lay_out(Context *context, View *view);
/* Makes the prior's covariance from the background's and these errors of θ, which it keeps. */
Status view_set_parameter_errors(Context *context, View *view, const double *std);

#endif
