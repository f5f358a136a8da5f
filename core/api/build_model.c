/* From the stated states, parameters and inputs to a Model. */
#include <math.h>
#include <string.h>

#include "api/statement.h"

static void read_bounds(Context *context, const Part *part, double *min, double *max) {
  *min = part->settings[BOUND_MIN].number;
  *max = part->settings[BOUND_MAX].number;
  if (*min >= *max)
    part_reject(context, part, BOUND_MAX, "must be above \"min\"");
}

static Variable read_state(Context *context, const Part *part) {
  static const Boundary boundaries[] = {BOUNDARY_PERIODIC, BOUNDARY_ZERO, BOUNDARY_EDGE};
  static const Option extent = {.forms = OPTION_INTEGER, .min = 1, .max = 1e12};
  const OptionValue *size = &part->settings[STATE_SIZE], *edge = &part->settings[STATE_BOUNDARY];
  Variable variable = variable_scalar(part->name);
  read_bounds(context, part, &variable.min, &variable.max);
  if (!size->given) {
    part_forbid(context, part, STATE_SPACING, "only a field has it; set \"size\"");
    part_forbid(context, part, STATE_BOUNDARY, "only a field has it; set \"size\"");
  }
  for (size_t d = 0; d < setting_count(size); d++) {
    if (d == 2 || *option_objection(&extent, size->array[d]).text) {
      part_reject(context, part, STATE_SIZE, "expected one or two whole numbers from 1 to 1e12");
      break;
    }
    variable.grid.axes[variable.grid.dimensions++] =
        (Axis){.points = (size_t)size->array[d],
               .spacing = part->settings[STATE_SPACING].number,
               .boundary = edge->given ? boundaries[edge->choice] : BOUNDARY_NONE};
    variable.size = size_mul(variable.size, variable.grid.axes[d].points);
  }
  return variable;
}

static Parameter read_parameter(Context *context, const Part *part) {
  const OptionValue *normal = &part->settings[PARAMETER_STD];
  const OptionValue *logarithmic = &part->settings[PARAMETER_LOG_STD];
  const OptionValue *estimate = &part->settings[PARAMETER_ESTIMATE];
  Parameter parameter = {.name = part->name, .value = *part->values};
  read_bounds(context, part, &parameter.min, &parameter.max);
  if (estimate->given ? estimate->number == 0 : !normal->given && !logarithmic->given) {
    for (size_t option = 0; option < PARAMETER_ESTIMATE; option++)
      part_forbid(context, part, option, "the parameter is fixed");
    return parameter;
  }
  parameter.prior = normal->given        ? PRIOR_NORMAL
                    : logarithmic->given ? PRIOR_LOG_NORMAL
                                         : PRIOR_NONE;
  parameter.std = normal->given ? normal->number : logarithmic->number;
  if (normal->given)
    part_forbid(context, part, PARAMETER_LOG_STD, "\"std\" is set too");
  if (logarithmic->given && parameter.value <= 0)
    part_reject(context, part, PARAMETER_LOG_STD, "the parameter's value must be above 0");
  if (parameter.value < parameter.min || parameter.value > parameter.max)
    part_reject(context, part, parameter.value < parameter.min ? BOUND_MIN : BOUND_MAX,
                "the parameter's value lies beyond it");
  return parameter;
}

static Input read_input(Context *context, const Part *part, const Window *window) {
  Input input = {.name = part->name,
                 .count = part->rows,
                 .times = part->times,
                 .values = part->values,
                 .linear = part->settings[INPUT_INTERPOLATION].choice == 1,
                 .tolerance = window_tolerance(window)};
  size_t steps = window->steps + window->forecast_steps;
  double last_read = window_time(window, input.linear || !steps ? steps : steps - 1);
  if (input.times[0] > window->start + input.tolerance ||
      input.times[input.count - 1] < last_read - input.tolerance)
    context_warn(context,
                 "the input \"%s\" does not cover the window and the forecast; its nearest value "
                 "is used",
                 input.name);
  return input;
}

const Model *build_model(assim_problem *statement, const Window *window) {
  Context *context = &statement->context;
  const Part *model = statement->parts[PART_MODEL].first;
  ModelSpec *spec = NEW(context, ModelSpec, 1);
  Variable *variables = NEW(context, Variable, statement->parts[PART_STATE].count);
  Formula *equations = NEW(context, Formula, statement->parts[PART_STATE].count);
  Parameter *parameters = NEW(context, Parameter, statement->parts[PART_PARAMETER].count);
  Input *inputs = NEW(context, Input, statement->parts[PART_INPUT].count);
  if (context->status)
    return NULL;
  *spec = (ModelSpec){.window = *window,
                      .variables = variables,
                      .equations = equations,
                      .parameters = parameters,
                      .inputs = inputs};
  memcpy(spec->options, model->settings, sizeof spec->options);
  size_t size = 0;
  for (const Part *part = statement->parts[PART_STATE].first; part; part = part->next) {
    Variable *variable = &variables[spec->variable_count++];
    *variable = read_state(context, part);
    variable->offset = size;
    size = size_add(size, variable->size);
    if (part->expression)
      equations[spec->equation_count++] = (Formula){part->name, part->expression};
  }
  for (const Part *part = statement->parts[PART_PARAMETER].first; part; part = part->next)
    parameters[spec->parameter_count++] = read_parameter(context, part);
  for (const Part *part = statement->parts[PART_INPUT].first; part; part = part->next)
    inputs[spec->input_count++] = read_input(context, part, window);
  /* A state that cannot be held is refused before anything is compiled for it. */
  context_free(context, context_doubles(context, size, 1));
  if (context->status)
    return NULL;
  const Model *created = statement->model_type->create(context, spec);
  return part_locate(context, model, "") ? NULL : created;
}
