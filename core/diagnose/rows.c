#include "diagnose/rows.h"

#include <math.h>

#include "base/quantile.h"
#include "base/report.h"
#include "base/vector.h"
#include "diagnose/forecast.h"
#include "diagnose/grids.h"
#include "diagnose/members.h"

struct RowWriter {
  Context *context;
  const View *view;
  const char *phase;
  Path time, mean, std;
  Evaluator *evaluator; /* NULL with no derived quantities */
  double *derived_mean, *derived_std;
  double *quantiles; /* a row a level */
  bool *warned;      /* of each derived quantity, that it is not finite */
};

static size_t derived_size(const View *view) {
  return view->problem->derived.count ? view->problem->derived.function->outputs : 0;
}

static size_t quantile_room(const View *view) {
  return size_mul(view->problem->quantile_count,
                  size_max(view->problem->stated->size, derived_size(view)));
}

double row_writer_bytes(const View *view) {
  return sizeof(RowWriter) + (derived_size(view) ? observer_bytes(view, MEMBER_BATCH) : 0) +
         8 * (2 * (double)derived_size(view) + (double)quantile_room(view));
}

RowWriter *row_writer_new(Context *context, const View *view, const char *phase) {
  RowWriter made = {.context = context,
                    .view = view,
                    .phase = phase,
                    .time = report_path("%s/time", phase),
                    .mean = report_path("%s/mean", phase),
                    .std = report_path("%s/std", phase),
                    .evaluator =
                        derived_size(view) ? observer_new(context, view, MEMBER_BATCH) : NULL,
                    .derived_mean = context_doubles(context, derived_size(view), 1),
                    .derived_std = context_doubles(context, derived_size(view), 1),
                    .quantiles = context_doubles(context, quantile_room(view), 1),
                    .warned = NEW(context, bool, view->problem->derived.count)};
  return context_copy(context, &made, 1, sizeof made);
}

/* Returns whether there are any. */
static bool find_quantiles(RowWriter *w, size_t size, const double *mean, const double *std,
                           const Spread *members) {
  const Problem *problem = w->view->problem;
  size_t levels = problem->quantile_count;
  if (!levels || (!std && !members))
    return false;
  if (!members) {
    for (size_t k = 0; k < levels; k++)
      vector_combine(size, 1, mean, normal_quantile(problem->quantiles[k]), std,
                     w->quantiles + k * size);
    return true;
  }
  double *sample = context_doubles(w->context, members->columns, 1);
  for (size_t i = 0; sample && i < size && !context_stopped(w->context); i++) {
    vector_copy(members->columns, members->matrix + i * members->columns, sample);
    for (size_t k = 0; k < levels; k++)
      w->quantiles[k * size + i] = sample_quantile(members->columns, sample, problem->quantiles[k]);
  }
  context_free(w->context, sample);
  return true;
}

static void write_state_quantiles(RowWriter *w, const Estimate *estimate) {
  const View *view = w->view;
  size_t size = view->problem->stated->size;
  if (!find_quantiles(w, size, estimate->mean, estimate->std, estimate->members))
    return;
  for (size_t k = 0; k < view->problem->quantile_count; k++) {
    double *row = w->quantiles + k * size;
    for (size_t i = 0; view->lower && i < size; i++)
      row[i] = fmax(view->lower[i], fmin(view->upper[i], row[i]));
    report_row(w->context, report_path("%s/quantiles/%zu", w->phase, k).text, row, size);
  }
}

/* Returns whether all of it is finite. */
static bool write_quantity(RowWriter *w, const Variable *quantity, const char *key,
                           const double *all) {
  Path path = report_path("%s/derived/%s/%s", w->phase, quantity->name, key);
  if (quantity->grid.dimensions)
    report_field(w->context, ITEM_ROW, path.text, &quantity->grid, all + quantity->offset);
  else
    report_with_gaps(w->context, ITEM_LIST, path.text, all + quantity->offset, quantity->size);
  return vector_finite(quantity->size, all + quantity->offset);
}

static void write_quantities(RowWriter *w, size_t node, const double *std, size_t levels) {
  const Derived *derived = &w->view->problem->derived;
  for (size_t i = 0; i < derived->count; i++) {
    const Variable *quantity = &derived->quantities[i];
    bool finite = write_quantity(w, quantity, "mean", w->derived_mean);
    if (std)
      finite = write_quantity(w, quantity, "std", std) && finite;
    for (size_t k = 0; k < levels; k++)
      write_quantity(w, quantity, report_path("quantiles/%zu", k).text,
                     w->quantiles + k * derived_size(w->view));
    if (finite || w->warned[i])
      continue;
    w->warned[i] = true;
    context_warn(w->context,
                 "/output/derived/%s: it or its error is not finite at time %s; the %s has null "
                 "wherever that is so",
                 quantity->name, report_time(w->context, view_node(w->view, node).time).text,
                 w->phase);
  }
}

static void write_derived(RowWriter *w, size_t node, const Estimate *estimate) {
  size_t size = derived_size(w->view);
  const double *std = estimate->members ? w->derived_std : estimate->band.derived;
  Probe probe = {w->view->problem->derived.function, node, 0};
  Spread members = estimate->members
                       ? probe_members(w->context, w->evaluator, probe, estimate->members)
                       : (Spread){0};
  if (!estimate->members)
    probe_values(w->evaluator, probe, 1, estimate->mean, w->derived_mean);
  else if (!w->context->status)
    spread_moments(&members, size, w->derived_mean, w->derived_std);
  /* A value that does not exist may still have a derivative, as ln x has below zero. */
  for (size_t i = 0; std && i < size; i++)
    w->derived_std[i] = isfinite(w->derived_mean[i]) ? std[i] : NAN;
  std = std ? w->derived_std : NULL;
  bool has_quantiles = !w->context->status && find_quantiles(w, size, w->derived_mean, std,
                                                             estimate->members ? &members : NULL);
  write_quantities(w, node, estimate->std && w->view->output_std != STD_UNWANTED ? std : NULL,
                   has_quantiles ? w->view->problem->quantile_count : 0);
  context_free(w->context, members.matrix);
}

void row_writer_add(RowWriter *w, size_t node, const Estimate *estimate) {
  size_t size = w->view->problem->stated->size;
  double time = view_node(w->view, node).time;
  report_list(w->context, w->time.text, &time, 1);
  report_row(w->context, w->mean.text, estimate->mean, size);
  if (estimate->std && w->view->output_std != STD_UNWANTED)
    report_row(w->context, w->std.text, estimate->std, size);
  write_state_quantiles(w, estimate);
  if (w->evaluator)
    write_derived(w, node, estimate);
}

static void report_variables(Context *context, const char *list, const Variable *variables,
                             size_t count) {
  for (size_t i = 0; i < count; i++) {
    const Variable *variable = &variables[i];
    report_text(context, report_path("%s/%zu/name", list, i).text, variable->name);
    report_number(context, report_path("%s/%zu/offset", list, i).text, (double)variable->offset);
    report_number(context, report_path("%s/%zu/size", list, i).text, (double)variable->size);
    if (variable->units)
      report_text(context, report_path("%s/%zu/units", list, i).text, variable->units);
    for (size_t d = 0; d < variable->grid.dimensions; d++) {
      const Axis *axis = &variable->grid.axes[d];
      double points = (double)axis->points;
      report_list(context, report_path("%s/%zu/shape", list, i).text, &points, 1);
      report_list(context, report_path("%s/%zu/origin", list, i).text, &axis->origin, 1);
      report_list(context, report_path("%s/%zu/spacing", list, i).text, &axis->spacing, 1);
    }
    report_grid(context, report_path("%s/%zu", list, i).text, &variable->grid);
  }
}

void report_layout(Context *context, const View *view) {
  const Problem *problem = view->problem;
  report_variables(context, "variables", problem->stated->variables,
                   problem->stated->variable_count);
  size_t states = view->model->variable_count;
  report_variables(context, "parameter_fields", view->variables + states,
                   view->variable_count - states);
  report_variables(context, "derived", problem->derived.quantities, problem->derived.count);
  for (size_t k = 0; k < problem->quantile_count; k++)
    report_number(context, report_path("quantile_levels/%zu", k).text, problem->quantiles[k]);
}
