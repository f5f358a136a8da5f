#include "models/model.h"

#include <math.h>
#include <string.h>

#include "base/names.h"
#include "base/report.h"

Path member_place(const char *object, const char *name) {
  Path place = report_path("%s/", object);
  size_t length = strlen(place.text);
  for (; *name && length + 3 < sizeof place.text; name++) {
    bool escaped = *name == '~' || *name == '/';
    if (escaped)
      place.text[length++] = '~';
    place.text[length++] = (char)(!escaped ? *name : *name == '~' ? '0' : '1');
  }
  place.text[length] = '\0';
  return place;
}

static Curve curve_of_input(const Input *input) {
  return (Curve){.count = input->count,
                 .x = input->times,
                 .y = input->values,
                 .held = !input->linear,
                 .tolerance = input->linear ? 0 : input->tolerance};
}

double input_value(const Input *input, const Call *call) {
  if (input->by_row)
    return input->values[call->row];
  Curve curve = curve_of_input(input);
  double start = call->start + input->tolerance, time = input->linear ? call->time : start;
  if (input->linear) {
    /* A jump at the call's start has been made, and one at its end is still to come. */
    size_t k = (size_t)curve_piece(&curve, time + input->tolerance);
    bool at_jump =
        k > 1 && curve.x[k - 2] == curve.x[k - 1] && curve.x[k - 1] >= time - input->tolerance;
    if (at_jump)
      return curve.y[curve.x[k - 1] <= start ? k - 1 : k - 2];
  }
  return curve_value(&curve, time, curve_piece(&curve, time));
}

static const Curve *list_curves(Context *context, const ModelSpec *spec) {
  Curve *curves = NEW(context, Curve, size_add(spec->input_count, spec->table_count));
  for (size_t i = 0; curves && i < spec->input_count; i++)
    curves[i] = curve_of_input(&spec->inputs[i]);
  for (size_t i = 0; !context->status && i < spec->table_count; i++) {
    const LookupTable *table = &spec->tables[i];
    curve_of_table(context, member_place("/tables", table->name).text, table->count, table->x,
                   table->y, table->cubic, &curves[spec->input_count + i]);
  }
  return curves;
}

const ModelType *model_type_named(const char *name) {
  for (const ModelType *const *type = model_types; *type; type++)
    if (strcmp((*type)->name, name) == 0)
      return *type;
  return NULL;
}

static Status replace_default(Context *context, Model *model, const Parameter *given) {
  NearestName nearest = {.wanted = given->name};
  if (given->field)
    return context_reject(context, report_path("/parameters/%s/size", given->name).text,
                          "only the models ode and map take a field as a parameter");
  for (size_t i = 0; i < model->parameter_count; i++) {
    if (strcmp(model->parameters[i].name, given->name) == 0) {
      model->parameters[i] = *given;
      return STATUS_OK;
    }
    nearest_name_offer(&nearest, model->parameters[i].name);
  }
  if (given->in_errors) {
    model->parameters[model->parameter_count++] = *given;
    return STATUS_OK;
  }
  Path place = report_path("/parameters/%s", given->name);
  if (!nearest.best)
    return context_reject(context, place.text, "this model has no parameters");
  return context_reject(context, place.text, "unknown parameter \"%s\"; the nearest is \"%s\"",
                        given->name, nearest.best);
}

Model *model_new(Context *context, const ModelSpec *spec, const Variable *variables,
                 size_t variable_count, const Parameter *defaults, size_t default_count) {
  size_t parameter_count = defaults ? default_count : spec->parameter_count;
  Model *model = NEW(context, Model, 1);
  Variable *laid = context_copy(context, variables, variable_count, sizeof *laid);
  Parameter *parameters = NEW(context, Parameter, default_count + spec->parameter_count);
  for (size_t i = 0; parameters && i < parameter_count; i++)
    parameters[i] = defaults ? defaults[i] : spec->parameters[i];
  const Curve *curves = list_curves(context, spec);
  if (context->status)
    return NULL;
  *model = (Model){.variables = laid,
                   .variable_count = variable_count,
                   .parameters = parameters,
                   .parameter_count = parameter_count,
                   .inputs = spec->inputs,
                   .input_count = spec->input_count,
                   .tables = spec->tables,
                   .table_count = spec->table_count,
                   .curves = curves,
                   .definitions = spec->definitions,
                   .definition_count = spec->definition_count,
                   .dt = spec->window.dt};
  for (size_t i = 0; i < variable_count; i++) {
    laid[i].offset = model->size;
    model->size = size_add(model->size, laid[i].size);
  }
  for (size_t i = 0; defaults && i < default_count; i++) {
    parameters[i].min = -INFINITY;
    parameters[i].max = INFINITY;
  }
  for (size_t i = 0; defaults && i < spec->parameter_count; i++)
    if (replace_default(context, model, &spec->parameters[i]))
      return NULL;
  return model;
}

Path component_name(const Model *model, size_t component) {
  const Variable *variable = model->variables;
  while (component >= variable->offset + variable->size)
    variable++;
  const Grid *grid = &variable->grid;
  Path name = report_path("%s", variable->name);
  for (size_t d = 0; d < grid->dimensions; d++)
    name = report_path("%s%c%zu%s", name.text, d ? ',' : '[',
                       (component - variable->offset) / grid_stride(grid, d) % grid->axes[d].points,
                       d + 1 == grid->dimensions ? "]" : "");
  return name;
}

Variable variable_scalar(const char *name) {
  return (Variable){.name = name, .size = 1, .min = -INFINITY, .max = INFINITY};
}

Variable variable_line(const char *name, Axis axis) {
  Variable variable = variable_scalar(name);
  variable.size = axis.points;
  variable.grid.dimensions = 1;
  variable.grid.axes[0] = axis;
  return variable;
}

Site variable_site(const Variable *variable, size_t point) {
  Site site = {.variable = variable->grid.dimensions ? variable : NULL,
               .masked = grid_masks(&variable->grid, point)};
  grid_place(&variable->grid, point, site.at);
  return site;
}

void model_fill_masked(const Model *model, double value, double *state) {
  for (const Variable *v = model->variables; v < model->variables + model->variable_count; v++)
    for (size_t point = 0; v->grid.masked && point < v->size; point++)
      if (v->grid.masked[point])
        state[v->offset + point] = value;
}

bool model_has_mask(const Model *model) {
  bool found = false;
  for (size_t i = 0; i < model->variable_count; i++)
    found = found || model->variables[i].grid.masked;
  return found;
}
