/* A `correlation`, and the localised and hybrid forms of the background's error. */
#include <math.h>
#include <string.h>

#include "job/parts.h"

/* One for every axis, or a list with one an axis of each field in `layout`. */
static bool read_lengths(Reader *reader, const Value *json, Layout layout,
                         Correlation *correlation) {
  Numbers lengths;
  if (!is_list(json))
    return read_number(reader, json, &correlation->length);
  if (!read_list(reader, json, NO_GAPS, &lengths))
    return false;
  for (const Variable *v = layout.variables; v < layout.variables + layout.count; v++)
    if (v->grid.dimensions && v->grid.dimensions != lengths.count)
      return fault(reader, json, "expected one length, or one for each of the %zu axes of \"%s\"",
                   v->grid.dimensions, v->name);
  for (size_t d = 0; d < lengths.count; d++) {
    if (d == MOST_AXES || lengths.values[d] <= 0)
      return fault_entry(reader, json, &lengths, d, "expected up to 3 lengths above 0");
    correlation->length = correlation->axis_lengths[d] = lengths.values[d];
  }
  return true;
}

static bool read_lengths_by_name(Reader *reader, const Value *json, Layout layout,
                                 Correlation *correlation) {
  size_t count;
  Correlation *each = READER_NEW(reader, json, Correlation, layout.count);
  bool good = each && check_names(reader, json, &count);
  for (const Value *item = json->child; good && item; item = item->next)
    good = check_variable_name(reader, item, layout);
  correlation->length = 1;
  for (size_t i = 0; good && i < layout.count; i++) {
    const Variable *variable = &layout.variables[i];
    const Value *item = member(json, variable->name);
    each[i] = *correlation;
    if (item && !variable->grid.dimensions)
      return fault(reader, item, "this would be ignored: \"%s\" is no field", variable->name);
    if (!item && variable->grid.dimensions)
      return fault(reader, json, "there is no entry for \"%.100s\"", variable->name);
    good = !item || read_lengths(reader, item, (Layout){variable, 1}, &each[i]);
  }
  correlation->by_variable = each;
  return good;
}

static bool has_levels(Layout layout) {
  bool found = false;
  for (size_t i = 0; i < layout.count; i++)
    found = found || grid_vertical_axis(&layout.variables[i].grid) != NO_AXIS;
  return found;
}

static bool read_vertical(Reader *reader, const Value *owner, Layout layout, double *vertical) {
  return has_levels(layout) ? read_number(reader, member(owner, "vertical"), vertical)
                            : refuse_keys(reader, owner, WORDS("vertical"),
                                          "no grid has an axis beside latitude and longitude");
}

bool read_correlation(Reader *reader, const Value *json, Layout layout, Correlation *correlation) {
  if (!check_keys(reader, json))
    return false;
  const Value *type = member(json, "type"), *length = member(json, "length");
  const Value *layers = member(json, "layers");
  int choice = 0;
  size_t fields = 0;
  for (size_t i = 0; i < layout.count; i++)
    fields += layout.variables[i].grid.dimensions > 0;
  *correlation = (Correlation){0};
  bool good = type && length;
  good &= read_choice(reader, type, &choice);
  correlation->type = (CorrelationType)choice;
  good &= read_finite(reader, layers, &correlation->layers);
  good &= read_vertical(reader, json, layout, &correlation->vertical);
  good &= is_object(length) ? read_lengths_by_name(reader, length, layout, correlation)
                            : read_lengths(reader, length, layout, correlation);
  if (fabs(correlation->layers) > 1)
    return fault(reader, layers, "a correlation lies between -1 and 1");
  if (!fields)
    return fault(reader, json,
                 "\"correlation\" would be ignored: it applies to the points of a field");
  return (fields > 1 || refuse_keys(reader, json, WORDS("layers"), "it needs two fields")) && good;
}

bool is_hybrid(const Value *background) {
  return member(background, "localization") || member(background, "ensemble_weight");
}

static bool read_taper(Reader *reader, const Value *json, const Model *model, HybridParts *parts) {
  double radius = 0, vertical = 0;
  bool has_field = false;
  for (size_t i = 0; i < model->variable_count; i++)
    has_field = has_field || model->variables[i].grid.dimensions;
  if (json && !has_field)
    return fault(reader, json, "localization would be ignored: the model has no field");
  if (json && !(check_keys(reader, json) && member(json, "radius") &&
                read_number(reader, member(json, "radius"), &radius) &&
                read_vertical(reader, json, model_layout(model), &vertical)))
    return false;
  parts->taper = covariance_taper(reader->context, model, radius, vertical);
  if (strcmp(reader->context->place, "/length") == 0)
    strcpy(reader->context->place, "/radius");
  return accept_status(reader, json ? json : reader->root);
}

bool read_hybrid(Reader *reader, const Value *json, Job *job) {
  Background *background = &job->problem.background;
  const Value *ensemble = member(json, "ensemble"), *weight = member(json, "ensemble_weight");
  const Value *fixed, *localization = member(json, "localization");
  HybridParts parts = {.ensemble_weight = 1};
  if (!one_of(reader, json, WORDS("std", "variance", "covariance"), &fixed))
    return false;
  if (!ensemble)
    return refuse_keys(reader, json, WORDS("localization", "ensemble_weight"),
                       "it needs \"ensemble\"");
  if (job->method && job->method->traits & TAKES_ADAPTIVE_INFLATION)
    return refuse_keys(
        reader, json, WORDS("localization", "ensemble_weight"),
        "an ensemble filter takes its members as they are, and its own \"localization\"");
  if (!fixed != !weight)
    return fault(reader, fixed ? fixed : weight,
                 "a hybrid needs both \"ensemble_weight\" and a static error, such as \"std\"");
  if ((!error_is_spread(fixed) &&
       !refuse_keys(reader, json, WORDS("correlation"), "it goes with \"std\" or \"variance\"")) ||
      !read_number(reader, weight, &parts.ensemble_weight) ||
      !read_ensemble(reader, ensemble, job->model, background) ||
      (fixed &&
       !(parts.fixed = read_static_error(reader, json, fixed, job->model, &background->std))) ||
      !read_taper(reader, localization, job->model, &parts))
    return false;
  if (background->std.function)
    return fault(reader, fixed, "a hybrid's static error takes numbers, not expressions");
  parts.members = background->members;
  parts.member_count = background->member_count;
  background->covariance = covariance_hybrid(reader->context, &parts);
  background->members = NULL;
  background->member_count = 0;
  return accept_status(reader, json);
}
