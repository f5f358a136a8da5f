#include "methods/fitted.h"

#include "base/vector.h"
#include "posterior/unknowns.h"

void fitted_complete(const Fitted *fitted, Outcome *sum) {
  sum->iterations = fitted->iterations;
  sum->model_error_factor = fitted->model_error_factor;
  if (!fitted->ending.converged || !sum->stop_reason) {
    sum->converged = fitted->ending.converged;
    sum->stop_reason = fitted->ending.reason;
  }
  sum->cost.background += fitted->prior_cost;
  if (!fitted->theta)
    return;
  sum->search = fitted->search;
  sum->first_parameter = fitted->search ? (size_t)(fitted->theta - fitted->search->x) : 0;
  sum->log_likelihood = sum->score + fitted->log_volume;
  sum->has_log_likelihood = sum->has_score && isfinite(sum->log_likelihood);
}

Status fitted_deliver_whole(Fitted *fitted, const Output *output, Outcome *outcome) {
  Status status = fitted->deliver(fitted, 0, output, outcome);
  fitted_complete(fitted, outcome);
  return status;
}

double *covariance_of_rows(Context *context, size_t count, size_t columns, const double *rows) {
  double *covariance = context_doubles(context, count, count);
  for (size_t i = 0; covariance && i < count; i++)
    for (size_t j = 0; j <= i; j++)
      covariance[i * count + j] = covariance[j * count + i] =
          vector_dot(columns, rows + i * columns, rows + j * columns);
  return covariance;
}

void condition_random_effects(Context *context, const View *view, size_t columns,
                              Outcome *outcome) {
  const Spread *spread = &outcome->spread;
  size_t count = view->estimated_count, width = spread->columns;
  if (spread->kind != SPREAD_ROOT || !view_has_random_effects(view))
    return;
  double *rows = context_copy(context, spread->matrix + view->model->size * width,
                              size_mul(count, width), sizeof *rows);
  for (size_t j = 0; rows && j < count; j++)
    if (parameter_is_random_effect(view_parameter(view, j)))
      vector_zero(width - columns, rows + j * width + columns);
  outcome->parameter_covariance = covariance_of_rows(context, count, width, rows);
}
