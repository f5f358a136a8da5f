#include "posterior/unknowns.h"

#include "base/vector.h"
#include "posterior/formulas.h"

const char *view_component_name(const View *view, size_t i) {
  if (i >= view->model->size)
    return view_parameter(view, i - view->model->size)->name;
  const Variable *variable = view->model->variables;
  while (i >= variable->offset + variable->size)
    variable++;
  return variable->name;
}

const Parameter *view_estimates_one_of(const View *view, const bool *reads) {
  const Model *model = view->model;
  for (size_t i = 0; reads && i < view->estimated_count; i++)
    if (reads[view->estimated[i]])
      return view_parameter(view, i);
  for (size_t i = 0; reads && view->estimated_count && i < model->parameter_count; i++)
    if (reads[i] && model->parameters[i].mapped)
      return &model->parameters[i];
  return NULL;
}

bool view_has_random_effects(const View *view) {
  bool found = false;
  for (size_t j = 0; j < view->estimated_count; j++)
    found = found || parameter_is_random_effect(view_parameter(view, j));
  return found;
}

ParameterValues *parameter_values_new(Context *context, const Model *model) {
  ParameterValues *values =
      context_alloc(context, 1, sizeof *values + model->parameter_count * sizeof(double));
  for (size_t i = 0; values && i < model->parameter_count; i++)
    values->of[i] = model->parameters[i].value;
  return values;
}

static Status list_estimated(Context *context, View *view) {
  const Model *model = view->model;
  size_t *estimated = NEW(context, size_t, model->parameter_count), count = 0;
  if (!estimated)
    return context->status;
  for (int free = 0; free < 2; free++)
    for (size_t i = 0; i < model->parameter_count; i++) {
      ParameterPrior prior = model->parameters[i].prior;
      if (model->parameters[i].each && view->problem->experiments)
        continue;
      if (prior != PRIOR_FIXED && (prior == PRIOR_NONE) == free)
        estimated[count++] = i;
    }
  view->estimated = estimated;
  view->estimated_count = count;
  view->size = size_add(model->size, count);
  return STATUS_OK;
}

static Status list_fields(Context *context, View *view) {
  const Model *model = view->model;
  size_t fields = 0;
  for (view->field_points = 0; view->field_points < view->estimated_count &&
                               view_parameter(view, view->field_points)->field;
       fields++)
    view->field_points += parameter_size(view_parameter(view, view->field_points));
  view->variable_count = model->variable_count + fields;
  Variable *variables = NEW(context, Variable, view->variable_count);
  for (size_t i = 0, offset = 0; variables && i < view->variable_count;
       offset += variables[i++].size) {
    variables[i] = i < model->variable_count
                       ? model->variables[i]
                       : view_parameter(view, offset - model->size)->field->variable;
    variables[i].offset = offset;
  }
  view->variables = variables;
  return context->status;
}

const View *view_of_scalars(const View *view, ScalarsView *room) {
  room->view = *view;
  room->model = *view->model;
  room->view.model = &room->model;
  room->model.size += view->field_points;
  room->view.estimated += view->field_points;
  room->view.estimated_count -= view->field_points;
  room->view.field_points = 0;
  return &room->view;
}

static const Covariance *background_errors(Context *context, const View *view, size_t size) {
  if (view->problem->background.covariance)
    return formulas_background(view);
  const double *none = context_doubles(context, size, 1);
  return none ? covariance_diagonal(context, size, none) : NULL;
}

Status view_set_parameter_errors(Context *context, View *view, const double *std) {
  const Covariance **blocks = NEW(context, const Covariance *, view->variable_count + 2);
  if (!blocks)
    return context->status;
  blocks[0] = view->prior.of_states = background_errors(context, view, view->model->size);
  size_t count = 1, points = view->field_points;
  for (size_t j = 0; j < points; j += parameter_size(view_parameter(view, j)))
    blocks[count++] = view_parameter(view, j)->field->prior;
  blocks[count++] = covariance_diagonal(context, view->estimated_count - points, std + points);
  if (!context->status)
    view->prior.covariance = covariance_blocks(context, blocks, count);
  return context->status;
}

static Status build_prior(Context *context, View *view) {
  const Background *background = &view->problem->background;
  size_t states = view->model->size, count = view->estimated_count;
  size_t given = background->augmented ? view->size : states;
  Prior *prior = &view->prior;
  *prior = (Prior){.mean = context_doubles(context, view->size, 1)};
  if (context->status)
    return context->status;
  if (background->mean || view->problem->twin.start)
    vector_copy(background->mean ? given : states,
                background->mean ? background->mean : view->problem->twin.start, prior->mean);
  if (given == view->size) {
    prior->covariance = background_errors(context, view, given);
    prior->of_states = count ? NULL : prior->covariance;
    return context->status;
  }

  double *std = context_doubles(context, count, 1);
  if (context->status)
    return context->status;
  for (size_t i = 0; i < count; i++) {
    const Parameter *parameter = &view->model->parameters[view->estimated[i]];
    bool free = parameter->prior == PRIOR_NONE;
    prior->mean[states + i] = parameter_to_state(parameter, parameter->value);
    prior->free_count += free;
    std[i] = !free                                            ? parameter->std
             : parameter->value != 0 && !parameter->log_scale ? fabs(parameter->value)
                                                              : 1;
  }
  return view_set_parameter_errors(context, view, std);
}

static Status build_bounds(Context *context, View *view) {
  const Model *model = view->model;
  bool bounded = false;
  for (size_t i = 0; i < model->variable_count; i++)
    bounded = bounded || isfinite(model->variables[i].min) || isfinite(model->variables[i].max);
  for (size_t i = 0; i < view->estimated_count; i++) {
    const Parameter *parameter = &model->parameters[view->estimated[i]];
    bounded = bounded || isfinite(parameter_to_state(parameter, parameter->min)) ||
              isfinite(parameter->max);
  }
  if (!bounded)
    return STATUS_OK;
  double *lower = context_doubles(context, view->size, 1);
  double *upper = context_doubles(context, view->size, 1);
  if (context->status)
    return context->status;
  view->lower = lower;
  view->upper = upper;
  for (size_t i = 0; i < view->estimated_count; i++) {
    const Parameter *parameter = &model->parameters[view->estimated[i]];
    lower[model->size + i] = parameter_to_state(parameter, parameter->min);
    upper[model->size + i] = parameter_to_state(parameter, parameter->max);
  }
  for (size_t i = 0; i < model->variable_count; i++) {
    const Variable *variable = &model->variables[i];
    vector_fill(variable->size, variable->min, lower + variable->offset);
    vector_fill(variable->size, variable->max, upper + variable->offset);
    for (size_t j = variable->offset; j < variable->offset + variable->size; j++) {
      if (grid_masks(&variable->grid, j - variable->offset)) {
        lower[j] = -INFINITY;
        upper[j] = INFINITY;
      }
      double mean = view->prior.mean[j];
      if (view->problem->background.mean && view->prior.covariance->std[j] == 0 &&
          (mean < lower[j] || mean > upper[j]))
        return context_reject(context, "/background/mean",
                              "%s is known to be exactly %.10g, which is outside its bounds",
                              variable->name, mean);
    }
  }
  return STATUS_OK;
}

Status unknowns_lay_out(Context *context, View *view) {
  if (!list_estimated(context, view) && !list_fields(context, view) && !build_prior(context, view))
    build_bounds(context, view);
  return context->status;
}
