#include "diagnose/parameters.h"

#include <float.h>
#include <math.h>

#include "base/quantile.h"
#include "base/report.h"
#include "base/vector.h"
#include "diagnose/field_parameters.h"
#include "diagnose/forecast.h"
#include "posterior/unknowns.h"

/* A parameter with a prior is not determined if this share of that error is left. */
#define UNDETERMINED_SHARE 0.99
/* A pair this correlated is determined only in combination. */
#define INSEPARABLE 0.9999
/* Prior standard deviations, which a true value passes once in two million. */
#define BEYOND_PRIOR 5

const double *parameter_covariance(Context *context, const View *view, const Outcome *outcome) {
  const Spread *spread = &outcome->spread;
  size_t count = view->estimated_count, columns = spread->columns;
  const double *known = view->field_points ? NULL : outcome->parameter_covariance;
  if (known || spread->kind == SPREAD_NONE)
    return known;
  double *rows = context_copy(context, spread->matrix + view->model->size * columns,
                              size_mul(count, columns), sizeof *rows);
  double *covariance = context_doubles(context, count, count);
  if (context->status)
    return NULL;
  for (size_t i = 0; spread->kind == SPREAD_MEMBERS && i < count; i++) {
    double *row = rows + i * columns, sum = 0;
    for (size_t j = 0; j < columns; j++)
      sum += row[j];
    for (size_t j = 0; j < columns; j++)
      row[j] = (row[j] - sum / (double)columns) / sqrt((double)columns - 1);
  }
  for (size_t i = 0; i < count; i++)
    for (size_t j = 0; j < count; j++)
      covariance[i * count + j] = vector_dot(columns, rows + i * columns, rows + j * columns);
  return covariance;
}

static double correlation_of(const double *covariance, size_t count, size_t i, size_t j) {
  double scale = sqrt(covariance[i * count + i]) * sqrt(covariance[j * count + j]);
  return i == j ? 1 : scale > 0 ? fmax(-1, fmin(1, covariance[i * count + j] / scale)) : 0;
}

static void report_correlations(Context *context, const View *view, const double *covariance) {
  size_t count = view->estimated_count;
  double *row = context_doubles(context, count, 1);
  for (size_t i = 0; row && i < count; i++) {
    for (size_t j = 0; j < count; j++)
      row[j] = correlation_of(covariance, count, i, j);
    report_text(context, report_path("parameter_correlation/names/%zu", i).text,
                view_parameter(view, i)->name);
    report_row(context, "parameter_correlation/matrix", row, count);
  }
}

/* Warns, and returns true, if the data leave parameter i open. */
static bool warn_if_undetermined(Context *context, const View *view, size_t i, double theta,
                                 const double *covariance) {
  size_t count = view->estimated_count;
  const char *name = view_parameter(view, i)->name;
  double std = sqrt(covariance[i * count + i]);
  double prior = view->prior.covariance->std[view->model->size + i];
  if (i >= count - view->prior.free_count) {
    const Parameter *parameter = view_parameter(view, i);
    double size = parameter->log_scale
                      ? 1
                      : fmax(parameter->value != 0 ? fabs(parameter->value) : prior, fabs(theta));
    if (std > UNDETERMINED_ERROR * size) {
      context_warn(context,
                   "the data do not determine the parameter %s: other values fit as well, and its "
                   "std is only a lower bound. Fix it or give it a prior",
                   name);
      return true;
    }
  } else if (prior > 0 && std > UNDETERMINED_SHARE * prior &&
             !view->problem->background.augmented) {
    context_warn(context, "the data do not determine the parameter %s: its error is its prior's",
                 name);
    return true;
  }
  for (size_t j = 0; j < count; j++)
    if (j != i && fabs(correlation_of(covariance, count, i, j)) > INSEPARABLE) {
      context_warn(context, "the data determine the parameter %s only in combination with %s", name,
                   view_parameter(view, j)->name);
      return true;
    }
  return false;
}

static void warn_if_beyond_prior(Context *context, const View *view, size_t i, double theta) {
  size_t place = view->model->size + i;
  double distance = fabs(theta - view->prior.mean[place]) / view->prior.covariance->std[place];
  if (i + view->prior.free_count < view->estimated_count && distance > BEYOND_PRIOR &&
      isfinite(distance))
    context_warn(context,
                 "the parameter %s ended %.3g prior standard deviations from its prior's mean: the "
                 "prior or the model is wrong, or a filter has run away",
                 view_parameter(view, i)->name, distance);
}

/* Where the variance underflows, the spread still has the digits. */
static double parameter_std(const View *view, const Outcome *outcome, size_t i,
                            const double *covariance) {
  double variance = covariance[i * view->estimated_count + i], std = sqrt(variance);
  Spread own = outcome->spread;
  if (squares_out_of_range(variance) && own.kind != SPREAD_NONE) {
    own.matrix += (view->model->size + i) * own.columns;
    spread_moments(&own, 1, NULL, &std);
  }
  return std;
}

/* The distribution of an entry of θ. */
typedef struct {
  double centre, std;
  const double *sample;
  size_t count;
} Marginal;

/* From the members, if there are any; else linearised in the parameter's scale. */
static double parameter_quantile(Context *context, const Parameter *parameter, Marginal marginal,
                                 double level) {
  double *sample = context_copy(context, marginal.sample, marginal.count, sizeof *sample);
  double theta = sample && marginal.count ? sample_quantile(marginal.count, sample, level)
                                          : marginal.centre + normal_quantile(level) * marginal.std;
  context_free(context, sample);
  return fmax(parameter->min, fmin(parameter->max, parameter_from_state(parameter, theta)));
}

void report_interval(Context *context, const Parameter *parameter, Range interval) {
  report_with_gaps(context, ITEM_NUMBER,
                   report_path("parameters/%s/interval/0", parameter->name).text, &interval.lower,
                   1);
  report_with_gaps(context, ITEM_NUMBER,
                   report_path("parameters/%s/interval/1", parameter->name).text, &interval.upper,
                   1);
}

static void report_quantiles(Context *context, const View *view, size_t i, Marginal marginal,
                             const Outcome *outcome) {
  const Parameter *parameter = view_parameter(view, i);
  const Spread *spread = &outcome->spread;
  Marginal sampled = marginal;
  if (spread->kind == SPREAD_MEMBERS) {
    sampled.sample = spread->matrix + (view->model->size + i) * spread->columns;
    sampled.count = spread->columns;
  }
  if (spread->draws)
    marginal = sampled;
  report_interval(context, parameter,
                  (Range){.lower = parameter_quantile(context, parameter, marginal, LOWER_LEVEL),
                          .upper = parameter_quantile(context, parameter, marginal, UPPER_LEVEL)});
  for (size_t k = 0; k < view->problem->quantile_count; k++) {
    double value = parameter_quantile(context, parameter, sampled, view->problem->quantiles[k]);
    report_with_gaps(context, ITEM_NUMBER,
                     report_path("parameters/%s/quantiles/%zu", parameter->name, k).text, &value,
                     1);
  }
}

/* Replaces a parameter's value and std by those of its draws, in its own units. */
static void report_drawn_moments(Context *context, const Parameter *parameter, size_t place,
                                 const Spread *draws) {
  size_t n = draws->columns;
  Spread own = {SPREAD_MEMBERS, n,
                context_copy(context, draws->matrix + place * n, n, sizeof(double))};
  if (!own.matrix)
    return;
  for (size_t k = 0; k < n; k++)
    own.matrix[k] = parameter_from_state(parameter, own.matrix[k]);
  double mean, std;
  spread_moments(&own, 1, &mean, &std);
  report_with_gaps(context, ITEM_NUMBER, report_path("parameters/%s/value", parameter->name).text,
                   &mean, 1);
  report_with_gaps(context, ITEM_NUMBER, report_path("parameters/%s/std", parameter->name).text,
                   &std, 1);
  context_free(context, own.matrix);
}

Status report_parameters(Context *context, const View *view, const double *last,
                         const Outcome *outcome) {
  ScalarsView scalars;
  report_field_parameters(context, view, last, &outcome->spread);
  view = view_of_scalars(view, &scalars);
  size_t count = view->estimated_count, undetermined = 0;
  bool is_experiment = view->problem->entry.name;
  if (!count)
    return context->status;
  Mark mark = context_mark(context);
  const double *covariance = parameter_covariance(context, view, outcome);
  for (size_t i = 0; i < count; i++) {
    const Parameter *parameter = view_parameter(view, i);
    size_t place = view->model->size + i;
    if (is_experiment && !parameter->each)
      continue;
    double theta = last[place], value = parameter_from_state(parameter, theta);
    report_number(context, report_path("parameters/%s/value", parameter->name).text,
                  fmax(parameter->min, fmin(parameter->max, value)));
    if (!parameter->value_text && !parameter->std_text)
      warn_if_beyond_prior(context, view, i, theta);
    if (!covariance)
      continue;
    double std = parameter_std(view, outcome, i, covariance), near = fmax(1e-6 * std, DBL_MIN);
    report_number(context, report_path("parameters/%s/std", parameter->name).text,
                  parameter_is_logarithmic(parameter) ? std * value : std);
    if (outcome->spread.draws)
      report_drawn_moments(context, parameter, place, &outcome->spread);
    report_quantiles(context, view, i, (Marginal){.centre = theta, .std = std}, outcome);
    if (!parameter_is_random_effect(parameter) &&
        warn_if_undetermined(context, view, i, theta, covariance))
      report_text(context, report_path("diagnostics/undetermined/%zu", undetermined++).text,
                  parameter->name);
    else if (view->lower &&
             (theta <= view->lower[place] + near || theta >= view->upper[place] - near))
      context_warn(context, "the parameter %s lies on its bound; its std ignores the bound",
                   parameter->name);
  }
  if (covariance && !is_experiment)
    report_correlations(context, view, covariance);
  context_release(context, mark);
  return context->status;
}
