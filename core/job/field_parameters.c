/* Parameters that are fields: each point becomes a Parameter of its own. */
#include "job/parts.h"

double *read_field_values(Reader *reader, const Value *json, const Variable *field,
                          unsigned rules) {
  if (reader->host->load_field_array &&
      !reader->host->load_field_array(reader, (Value *)json, field))
    return NULL;
  if (!is_number(json) && !is_list(json)) {
    fault_type(reader, json, "a number, or a list with one a point");
    return NULL;
  }
  Variable alone = *field;
  alone.offset = 0;
  return read_vector(reader, json, (Layout){&alone, 1, field->size}, rules);
}

static bool read_field_prior(Reader *reader, const Value *json, const Value *spread,
                             ParameterField *field) {
  const Value *stated = member(json, "correlation");
  Variable *alone = READER_NEW(reader, json, Variable, 1);
  Correlation *correlation = READER_NEW(reader, json, Correlation, 1);
  double *std = read_field_values(reader, spread, &field->variable, VECTOR_SPREAD);
  if (!std || !alone || !correlation ||
      (stated && !read_correlation(reader, stated, (Layout){&field->variable, 1}, correlation)))
    return false;
  *alone = field->variable;
  alone->offset = 0;
  Model model = {.size = alone->size, .variables = alone, .variable_count = 1};
  field->prior = stated ? covariance_correlated(reader->context, &model, std, correlation)
                        : covariance_diagonal(reader->context, model.size, std);
  return accept_status(reader, stated ? stated : spread);
}

static bool read_values(Reader *reader, const Value *json, Parameter each, Parameter *points) {
  const Variable *variable = &each.field->variable;
  const double *values = json ? read_field_values(reader, json, variable, 0) : NULL;
  for (size_t i = 0; values && i < variable->size; i++) {
    bool masked = grid_masks(&variable->grid, i);
    each.value = !masked ? values[i] : fmax(each.min, fmin(each.max, 1));
    if (each.prior == PRIOR_LOG_NORMAL && each.value <= 0)
      return fault(reader, json,
                   "a parameter with \"log_std\" must be above 0, and point %zu is not", i);
    if (each.value < each.min || each.value > each.max)
      return fault(reader, json, "point %zu must lie between \"min\" and \"max\"", i);
    each.std = each.field->prior ? each.field->prior->std[i] : 0;
    points[i] = each;
  }
  return values;
}

bool read_field_parameter(Reader *reader, const Value *json, ParameterField *field,
                          Parameter *points) {
  Parameter each = {.name = field->variable.name,
                    .min = field->variable.min,
                    .max = field->variable.max,
                    .field = field};
  /* One at fault is taken as fixed, so that the equations can still be checked. */
  for (size_t i = 0; i < field->variable.size; i++)
    points[i] = each;
  const Value *spread, *estimate = member(json, "estimate");
  bool wanted = true;
  if (!one_of(reader, json, WORDS("std", "log_std"), &spread) ||
      !read_flag(reader, estimate, &wanted))
    return false;
  if (estimate && wanted != (spread != NULL))
    return fault(reader, estimate,
                 "a field is estimated if, and only if, it has \"std\" or \"log_std\"");
  if (!refuse_keys(reader, json, WORDS("each"), "experiments cannot estimate a field") ||
      !refuse_keys(reader, json, WORDS("scale"), "a field takes \"log_std\" instead"))
    return false;
  if (!spread && !refuse_keys(reader, json, WORDS("correlation", "min", "max"),
                              "without \"std\" or \"log_std\" the field is fixed"))
    return false;
  if (spread && !read_field_prior(reader, json, spread, field))
    return false;
  each.prior = !spread                         ? PRIOR_FIXED
               : spread == member(json, "std") ? PRIOR_NORMAL
                                               : PRIOR_LOG_NORMAL;
  return read_values(reader, member(json, "value"), each, points);
}
