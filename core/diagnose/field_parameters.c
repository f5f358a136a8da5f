#include "diagnose/field_parameters.h"

#include "base/quantile.h"
#include "base/report.h"
#include "diagnose/forecast.h"
#include "posterior/unknowns.h"

typedef struct {
  Context *context;
  const Variable *variable;
  const Parameter *parameter;
  const double *theta, *std; /* in the parameter's scale */
  double *numbers;
} Field;

static void report_points(const Field *f, const char *key) {
  for (size_t i = 0; i < f->variable->size; i++)
    f->numbers[i] = grid_masks(&f->variable->grid, i) ? NAN : f->numbers[i];
  report_with_gaps(f->context, ITEM_LIST,
                   report_path("parameters/%s/%s", f->variable->name, key).text, f->numbers,
                   f->variable->size);
}

/* Each point's value this many standard deviations up, linearised in the parameter's scale. */
static void report_shifted(const Field *f, const char *key, double deviations) {
  for (size_t i = 0; i < f->variable->size; i++) {
    double theta = f->theta[i] + (deviations != 0 ? deviations * f->std[i] : 0);
    f->numbers[i] =
        fmax(f->parameter->min, fmin(f->parameter->max, parameter_from_state(f->parameter, theta)));
  }
  report_points(f, key);
}

static void report_field(Context *context, const View *view, const Variable *variable,
                         const double *last, Spread spread) {
  double *std = context_doubles(context, variable->size, 1);
  Field f = {.context = context,
             .variable = variable,
             .parameter = view_parameter(view, variable->offset - view->model->size),
             .theta = last + variable->offset,
             .std = std,
             .numbers = context_doubles(context, variable->size, 1)};
  if (context->status)
    return;
  report_shifted(&f, "value", 0);
  if (spread.kind == SPREAD_NONE)
    return;
  spread.matrix += variable->offset * spread.columns;
  spread_moments(&spread, variable->size, NULL, std);
  for (size_t i = 0; i < variable->size; i++)
    f.numbers[i] = std[i] * (parameter_is_logarithmic(f.parameter) ? f.numbers[i] : 1);
  report_points(&f, "std");
  report_shifted(&f, "interval/0", normal_quantile(LOWER_LEVEL));
  report_shifted(&f, "interval/1", normal_quantile(UPPER_LEVEL));
  for (size_t k = 0; k < view->problem->quantile_count; k++)
    report_shifted(&f, report_path("quantiles/%zu", k).text,
                   normal_quantile(view->problem->quantiles[k]));
}

Status report_field_parameters(Context *context, const View *view, const double *last,
                               const Spread *spread) {
  Mark mark = context_mark(context);
  for (size_t i = view->model->variable_count; i < view->variable_count; i++)
    report_field(context, view, &view->variables[i], last, *spread);
  context_release(context, mark);
  return context->status;
}
