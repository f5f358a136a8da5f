/* The states and parameters that a job declares. */
#include <math.h>
#include <string.h>

#include "job/parts.h"

enum { LONGEST_NAME = 64 };

static bool read_bounds(Reader *reader, const Value *json, double *min, double *max) {
  bool good = read_number(reader, member(json, "min"), min);
  good &= read_number(reader, member(json, "max"), max);
  if (good && *min >= *max)
    return fault(reader, member(json, "max"), "must be above \"min\"");
  return good;
}

/* One value for every axis, or a list with one an axis. */
static bool read_spacing(Reader *reader, const Value *json, Variable *variable) {
  Numbers spacing;
  if (!read_list(reader, json, NO_GAPS, &spacing))
    return false;
  if (spacing.count != 1 && spacing.count != variable->grid.dimensions)
    return fault(reader, json, "expected one spacing, or one for each axis");
  for (size_t d = 0; d < variable->grid.dimensions; d++) {
    variable->grid.axes[d].spacing = spacing.values[d % spacing.count];
    if (variable->grid.axes[d].spacing <= 0)
      return fault_entry(reader, json, &spacing, d % spacing.count, "must be above 0");
  }
  return true;
}

static bool read_boundary(Reader *reader, const Value *json, Variable *variable) {
  static const Boundary kinds[] = {BOUNDARY_PERIODIC, BOUNDARY_ZERO, BOUNDARY_EDGE};
  size_t count = item_count(json), d = 0;
  if (count != 1 && count != variable->grid.dimensions)
    return fault(reader, json, "expected one boundary, or one for each axis");
  EACH_ITEM (item, json) {
    int choice = 0;
    if (!read_choice(reader, item, &choice))
      return false;
    for (size_t later = d++; later < variable->grid.dimensions; later++)
      variable->grid.axes[later].boundary = kinds[choice];
  }
  return true;
}

/* Latitudes and longitudes settle for themselves whether they wrap. */
static bool read_stored_grid(Reader *reader, const Value *json, Variable *variable) {
  const Value *boundary = member(json, "boundary");
  Grid *grid = &variable->grid;
  if (!refuse_keys(reader, json, WORDS("size", "spacing"), "\"grid\" gives the points") ||
      !reader->host->read_grid(reader, member(json, "grid"), grid))
    return false;
  variable->size = grid_size(grid);
  Grid stored = *grid;
  if (boundary && !read_boundary(reader, boundary, variable))
    return false;
  for (size_t d = 0; d < grid->dimensions; d++) {
    const Axis *axis = &stored.axes[d];
    if (axis->boundary == BOUNDARY_PERIODIC)
      grid->axes[d].boundary = BOUNDARY_PERIODIC;
    else if (axis->kind != AXIS_PLAIN && grid->axes[d].boundary == BOUNDARY_PERIODIC)
      return fault(reader, boundary,
                   "\"%s\" cannot be periodic: it does not close a circle of the Earth",
                   axis->name);
  }
  return true;
}

bool is_field(const Value *json) {
  return member(json, "size") || member(json, "grid");
}

bool read_grid(Reader *reader, const Value *json, Variable *variable) {
  const Value *size = member(json, "size");
  if (member(json, "grid"))
    return read_stored_grid(reader, json, variable);
  if (!size)
    return refuse_keys(reader, json, WORDS("boundary", "spacing"),
                       "only a field has it: give \"size\"");
  Numbers points;
  if (!read_list(reader, size, NO_GAPS, &points))
    return false;
  if (points.count > MOST_AXES)
    return fault(reader, size, "expected a number of points, or one for each of up to 3 axes");
  variable->grid.dimensions = points.count;
  for (size_t d = 0; d < points.count; d++) {
    double count = points.values[d];
    if (count < 1 || count > LARGEST_COUNT || count != floor(count))
      return fault_entry(reader, size, &points, d, "expected a whole number from 1 to 1e12");
    variable->grid.axes[d] = (Axis){.points = (size_t)count, .spacing = 1};
    variable->size = size_mul(variable->size, (size_t)count);
  }
  const Value *spacing = member(json, "spacing"), *boundary = member(json, "boundary");
  bool good = !spacing || read_spacing(reader, spacing, variable);
  return (!boundary || read_boundary(reader, boundary, variable)) && good;
}

static bool read_state(Reader *reader, const Value *json, Variable *variable) {
  *variable = variable_scalar(NULL);
  const Value *name = json;
  bool good = true;
  if (is_object(json)) {
    check_keys(reader, json);
    name = member(json, "name");
    good &= read_grid(reader, json, variable);
    good &= read_bounds(reader, json, &variable->min, &variable->max);
    good &= read_text(reader, member(json, "units"), &variable->units);
  } else if (!is_text(json)) {
    return fault_type(reader, json, "a name or an object");
  }
  if (!name || !read_text(reader, name, &variable->name))
    return false;
  if (!*variable->name || strlen(variable->name) > LONGEST_NAME)
    return fault(reader, name, "a name has 1 to %d bytes", LONGEST_NAME);
  return good;
}

bool read_states(Reader *reader, const Value *json, ModelSpec *spec) {
  if (!json)
    return true;
  size_t count = item_count(json), offset = 0;
  if (!count || count > MOST_NAMES)
    return fault(reader, json, "expected 1 to %d states; a field holds many points", MOST_NAMES);
  spec->variables = READER_NEW(reader, json, Variable, count);
  if (!spec->variables)
    return false;
  bool good = true;
  EACH_ITEM (item, json) {
    Variable *variable = &spec->variables[spec->variable_count];
    if (!read_state(reader, item, variable)) {
      good = false;
      continue;
    }
    for (const Variable *earlier = spec->variables; earlier < variable; earlier++)
      if (strcmp(earlier->name, variable->name) == 0)
        good = fault(reader, item, "the name \"%s\" is repeated", variable->name);
    variable->offset = offset;
    offset = size_add(offset, variable->size);
    spec->variable_count++;
  }
  return good;
}

/* An expression leaves a number that passes every check, until an experiment evaluates it. */
static bool read_prior_number(Reader *reader, const Value *json, double *number,
                              const char **text) {
  const Value *owner = json ? json->parent : NULL;
  if (!is_text(json))
    return read_number(reader, json, number);
  if (!is_true(member(owner, "each")) || !(member(owner, "std") || member(owner, "log_std")))
    return fault(
        reader, json,
        "expected a number: only a random effect, which has \"each\" and a prior, takes an "
        "expression");
  *number = 1;
  return read_text(reader, json, text);
}

static bool read_prior(Reader *reader, const Value *json, Parameter *parameter) {
  const Value *spread, *estimate = member(json, "estimate");
  bool wanted = true;
  if (!read_flag(reader, member(json, "each"), &parameter->each))
    return false;
  if (!one_of(reader, json, WORDS("std", "log_std"), &spread) ||
      !read_flag(reader, estimate, &wanted) ||
      !read_prior_number(reader, spread, &parameter->std, &parameter->std_text))
    return false;
  if (!wanted)
    return refuse_keys(reader, json, WORDS("std", "log_std", "min", "max", "scale", "each"),
                       "\"estimate\" is false");
  if (parameter->each && !member(reader->root, "experiments"))
    return fault(reader, member(json, "each"), "it needs \"experiments\"");
  if (!spread && !estimate && !parameter->each)
    return fault(reader, json,
                 "give \"std\", \"log_std\" or \"estimate\": true, or a plain number to fix it");
  parameter->prior = !spread                         ? PRIOR_NONE
                     : spread == member(json, "std") ? PRIOR_NORMAL
                                                     : PRIOR_LOG_NORMAL;
  return true;
}

static bool read_scale(Reader *reader, const Value *json, Parameter *parameter) {
  int scale = 0;
  if (parameter->prior != PRIOR_NONE)
    return parameter->prior == PRIOR_FIXED ||
           refuse_keys(reader, json, WORDS("scale"),
                       "a prior sets the scale: log_std is logarithmic");
  if (!read_choice(reader, member(json, "scale"), &scale))
    return false;
  parameter->log_scale = scale == 1;
  return !parameter->log_scale || parameter->value > 0 ||
         fault(reader, member(json, "value"),
               "a parameter with \"scale\": \"log\" must be above 0");
}

/* Each experiment gives it its value. */
static bool check_column(Reader *reader, const Value *json) {
  const Value *column = member(json, "column");
  if (!is_object(member(reader->root, "experiments")))
    return fault(reader, column, "it needs \"experiments\" with \"by\"");
  return (is_text(column) || fault_type(reader, column, "the name of a column")) &&
         check_object(reader, json, WORDS("column"), "a parameter from a column");
}

static bool read_estimated(Reader *reader, const Value *json, Parameter *parameter) {
  check_keys(reader, json);
  if (member(json, "column"))
    return check_column(reader, json);
  refuse_keys(reader, json, WORDS("boundary", "spacing", "correlation"),
              "only a field has it: give \"size\"");
  const Value *value = required(reader, json, "value");
  bool good = value && read_prior_number(reader, value, &parameter->value, &parameter->value_text);
  good &= read_prior(reader, json, parameter);
  good = good && read_scale(reader, json, parameter);
  good &= read_bounds(reader, json, &parameter->min, &parameter->max);
  if (good && parameter->prior == PRIOR_LOG_NORMAL && parameter->value <= 0)
    return fault(reader, value, "a parameter with \"log_std\" must be above 0");
  if (good && !parameter->value_text &&
      (parameter->value < parameter->min || parameter->value > parameter->max))
    return fault(reader, value, "the value must lie between \"min\" and \"max\"");
  return good;
}

/* Parameters' names become keys of the result and words of expressions. */
static bool is_identifier(const char *name) {
  for (const char *c = name; *c; c++) {
    bool letter = *c & 0x80 || *c == '_' || ((*c | 0x20) >= 'a' && (*c | 0x20) <= 'z');
    if (!letter && (c == name || *c < '0' || *c > '9'))
      return false;
  }
  return *name && strlen(name) <= LONGEST_NAME;
}

static bool check_name(Reader *reader, const Value *json) {
  return is_identifier(json->key) ||
         fault(reader, json, "a name is up to %d letters, digits and _, and starts with no digit",
               LONGEST_NAME);
}

static bool read_parameter(Reader *reader, const Value *json, Parameter *parameter) {
  *parameter =
      (Parameter){.name = keep_text(reader, json, json->key), .min = -INFINITY, .max = INFINITY};
  if (!parameter->name)
    return false;
  if (!check_name(reader, json))
    return false;
  /* One at fault is taken as fixed, so that the equations can still be checked. */
  if (is_number(json))
    read_number(reader, json, &parameter->value);
  else if (!is_object(json))
    fault_type(reader, json, "a number or an object");
  else if (!read_estimated(reader, json, parameter))
    *parameter = (Parameter){
        .name = parameter->name, .value = parameter->value, .min = -INFINITY, .max = INFINITY};
  return true;
}

static bool declare_field(Reader *reader, const Value *json, size_t offset, Variable *variable) {
  *variable = variable_scalar(keep_text(reader, json, json->key));
  variable->offset = offset;
  check_keys(reader, json);
  refuse_keys(reader, json, WORDS("each", "column"), "a field is the same in every experiment");
  return required(reader, json, "value") && variable->name && check_name(reader, json) &&
         read_grid(reader, json, variable) &&
         read_bounds(reader, json, &variable->min, &variable->max);
}

bool read_parameters(Reader *reader, const Value *json, ModelSpec *spec) {
  size_t names, field_count = 0, points = 0;
  ParameterField *fields =
      check_names(reader, json, &names) ? READER_NEW(reader, json, ParameterField, names) : NULL;
  const Value *first = json && fields ? json->child : NULL;
  for (const Value *item = first; item; item = item->next) {
    if (!is_field(item))
      continue;
    if (!declare_field(reader, item, points, &fields[field_count].variable))
      return false;
    points = size_add(points, fields[field_count++].variable.size);
  }
  spec->parameter_count = size_add(points, names - field_count);
  spec->parameters = fields ? READER_NEW(reader, json, Parameter, spec->parameter_count) : NULL;
  if (!spec->parameters)
    return false;
  Parameter *scalar = spec->parameters + points;
  bool good = true;
  for (const Value *item = first; item; item = item->next) {
    if (is_field(item)) {
      read_field_parameter(reader, item, fields, spec->parameters + fields->variable.offset);
      fields++;
    } else {
      good &= read_parameter(reader, item, scalar++);
    }
  }
  return good;
}
