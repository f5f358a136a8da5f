#include "diagnose/field_parameters.h"

#include "base/report.h"
#include "diagnose/forecast.h"
#include "posterior/unknowns.h"

static void report_points(Context *context, const Variable *field, const char *key,
                          double *numbers) {
  for (size_t i = 0; i < field->size; i++)
    numbers[i] = grid_masks(&field->grid, i) ? NAN : numbers[i];
  report_with_gaps(context, ITEM_LIST, report_path("parameters/%s/%s", field->name, key).text,
                   numbers, field->size);
}

static void report_field(Context *context, const View *view, const Variable *field,
                         const double *last, const Spread *spread) {
  const Parameter *parameter = view_parameter(view, field->offset - view->model->size);
  double *values = context_doubles(context, field->size, 1);
  double *std = context_doubles(context, field->size, 1);
  if (context->status)
    return;
  for (size_t i = 0; i < field->size; i++)
    values[i] =
        fmax(parameter->min,
             fmin(parameter->max, parameter_from_state(parameter, last[field->offset + i])));
  report_points(context, field, "value", values);
  if (spread->kind != SPREAD_NONE) {
    Spread own = *spread;
    own.matrix += field->offset * own.columns;
    spread_moments(&own, field->size, NULL, std);
    for (size_t i = 0; parameter_is_logarithmic(parameter) && i < field->size; i++)
      std[i] *= values[i];
    report_points(context, field, "std", std);
  }
}

Status report_field_parameters(Context *context, const View *view, const double *last,
                               const Spread *spread) {
  Mark mark = context_mark(context);
  for (size_t i = view->model->variable_count; i < view->variable_count; i++)
    report_field(context, view, &view->variables[i], last, spread);
  context_release(context, mark);
  return context->status;
}
