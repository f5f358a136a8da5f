#include "diagnose/integration.h"

#include <math.h>

#include "base/report.h"
#include "base/vector.h"

/* In units of the observations' standard deviations. */
#define TOLERATED_RMS 0.1
#define TOLERATED_PEAK 0.5

struct IntegrationCheck {
  double *error, *shifted, *fine, *work, *change;
  double squares, count, peak, peak_time;
  bool overflowed;
};

static size_t work_size(const View *view) {
  const Function *refined = view->model->refined;
  return refined->kind->work(refined, 1);
}

double integration_check_bytes(const View *view) {
  if (!view->model->refined)
    return 0;
  return sizeof(IntegrationCheck) +
         8 * (3.0 * view->size + work_size(view) + view->timeline->most_per_node);
}

IntegrationCheck *integration_check_new(Context *context, const View *view) {
  IntegrationCheck made = {.error = context_doubles(context, view->size, 1),
                           .shifted = context_doubles(context, view->size, 1),
                           .fine = context_doubles(context, view->size, 1),
                           .work = context_doubles(context, work_size(view), 1),
                           .change = context_doubles(context, view->timeline->most_per_node, 1)};
  return context_copy(context, &made, 1, sizeof made);
}

static void measure(IntegrationCheck *check, Evaluator *e, size_t node, size_t count,
                    const double *z, const double *departures) {
  vector_combine(e->view->size, 1, z, 1, check->error, check->shifted);
  departure(e, node, 1, check->shifted, check->change);
  vector_add(count, -1, departures, check->change);
  departure_whiten(e, node, 1, check->change);
  for (size_t j = 0; j < count; j++) {
    double size = fabs(check->change[j]);
    if (!(size < 1e150)) {
      check->overflowed = true;
      continue;
    }
    check->squares += size * size;
    check->count += size > 0;
    if (size > check->peak) {
      check->peak = size;
      check->peak_time = view_node(e->view, node).time;
    }
  }
  vector_zero(e->view->size, check->error);
}

void integration_check_add(IntegrationCheck *check, Evaluator *e, size_t node, const double *z,
                           const double *departures) {
  const View *view = e->view;
  size_t count = observations_at(e, node).count;
  if (count)
    measure(check, e, node, count, z, departures);
  if (node == view->last_node)
    return;
  const Function *refined = view->model->refined;
  vector_combine(view->size, 1, z, 1, check->error, check->shifted);
  view_clamp(view, 1, check->shifted);
  Call call = evaluator_call(e, node, 1, check->shifted);
  if (view_node(view, node).jumps)
    refined = e->step;
  else
    call.work = check->work;
  refined->kind->value(refined, &call, 1, check->shifted, check->fine);
  advance(e, node, 1, z, check->shifted);
  vector_combine(view->model->size, 1, check->fine, -1, check->shifted, check->error);
}

void integration_check_report(Context *context, const IntegrationCheck *check) {
  double rms = check->count > 0 ? sqrt(check->squares / check->count) : 0;
  report_number(context, "diagnostics/integration_error/rms", rms);
  report_number(context, "diagnostics/integration_error/largest", check->peak);
  if (check->overflowed)
    context_warn(context, "the integration error could not be checked everywhere: with a halved "
                          "step the model is not finite. Raise \"substeps\"");
  else if (rms > TOLERATED_RMS || check->peak > TOLERATED_PEAK)
    context_warn(context,
                 "the integration error is not small beside the observation errors: halving the "
                 "step moves a predicted value by up to %.2g standard deviations (at time %s). "
                 "Raise \"substeps\"",
                 check->peak, report_time(context, check->peak_time).text);
}

void warn_of_parameter_bias(Context *context, const char *name, double most) {
  if (name)
    context_warn(context,
                 "the integration error biases the parameters: halving the step moves %s by %.2g "
                 "standard deviations. Raise \"substeps\"",
                 name, most);
}
