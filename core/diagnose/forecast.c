#include "diagnose/forecast.h"

#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "diagnose/prediction.h"
#include "diagnose/rows.h"
#include "sweep/filter.h"

void spread_moments(const Spread *spread, size_t size, double *mean, double *std) {
  size_t columns = spread->columns;
  if (spread->kind != SPREAD_MEMBERS) {
    matrix_row_norms(size, columns, spread->matrix, std);
    return;
  }
  for (size_t i = 0; i < size; i++) {
    const double *row = spread->matrix + i * columns;
    double sum = 0, squares = 0;
    for (size_t j = 0; j < columns; j++)
      sum += row[j];
    double centre = sum / (double)columns;
    for (size_t j = 0; j < columns; j++)
      squares += (row[j] - centre) * (row[j] - centre);
    std[i] = squares_out_of_range(squares)
                 ? vector_distance(columns, row, centre) / sqrt((double)(columns - 1))
                 : sqrt(squares / (double)(columns - 1));
    if (mean)
      mean[i] = centre;
  }
}

typedef struct {
  const View *view;
  Evaluator *evaluator;
  Filter *filter; /* carries an exact root */
  Spread spread;  /* carries samples or members */
  Random random;
  RowWriter *rows;
  Predictor *predictor;
  Bands *bands; /* NULL with no errors */
  double *mean, *std, *next, *noise;
} Forecast;

static SpreadKind kind_used(const View *view, SpreadKind kind) {
  return view->output_std == STD_UNWANTED && kind != SPREAD_MEMBERS ? SPREAD_NONE : kind;
}

static size_t batch_of(SpreadKind kind, size_t columns) {
  return kind == SPREAD_SAMPLES || kind == SPREAD_MEMBERS ? columns : 1;
}

double forecast_bytes(const View *view, SpreadKind kind, size_t columns) {
  if (!view->window.forecast_steps)
    return 0;
  kind = kind_used(view, kind);
  double count = (double)batch_of(kind, columns);
  return evaluator_bytes(view, batch_of(kind, columns)) + row_writer_bytes(view) +
         predictor_bytes(view) + (kind == SPREAD_NONE ? 0 : bands_bytes(view, BANDS_OF_ONE_NODE)) +
         8 * ((2 + 2 * count) * (double)view->size + count * (double)noise_rank(view)) +
         (kind == SPREAD_ROOT ? filter_bytes(view, FILTER_FORWARD) : 0);
}

/* As in a filter's own forecasts, so that a few members' noise does not move their mean. */
static void centre_rows(size_t rows, size_t columns, double *matrix) {
  for (double *row = matrix; row < matrix + rows * columns; row += columns) {
    double sum = 0;
    for (size_t j = 0; j < columns; j++)
      sum += row[j];
    for (size_t j = 0; j < columns; j++)
      row[j] -= sum / (double)columns;
  }
}

static void step_columns(Forecast *f, size_t node) {
  size_t columns = f->spread.columns, draws = noise_rank(f->view) * columns;
  for (size_t first = 0; first < draws; first += columns) {
    if (context_stopped(f->evaluator->context))
      return;
    random_normals(&f->random, columns, f->noise + first);
  }
  if (f->spread.kind == SPREAD_MEMBERS) {
    centre_rows(noise_rank(f->view), columns, f->noise);
    advance(f->evaluator, node, columns, f->spread.matrix, f->next);
  } else {
    advance_tangent(f->evaluator, node, f->mean, columns, f->spread.matrix, f->next);
    vector_scale(draws, 1 / sqrt((double)columns), f->noise);
  }
  size_t scaled = f->spread.noise_scales ? f->view->model->size * columns : 0;
  vector_zero(scaled, f->spread.matrix);
  noise_add_root(f->evaluator, node, columns, f->noise, scaled ? f->spread.matrix : f->next);
  for (size_t i = 0; i < scaled; i++)
    f->next[i] += f->spread.noise_scales[i] * f->spread.matrix[i];
  if (f->spread.kind == SPREAD_MEMBERS)
    view_clamp(f->view, columns, f->next);
  vector_copy(f->view->size * columns, f->next, f->spread.matrix);
  spread_moments(&f->spread, f->view->size, f->mean, f->std);
}

static void step(Forecast *f, size_t node) {
  size_t size = f->view->size;
  if (f->filter) {
    filter_predict(f->filter, node, f->mean, 1, 1);
    filter_std(f->filter, f->std);
  } else if (f->spread.kind != SPREAD_NONE) {
    step_columns(f, node);
  }
  if (f->spread.kind != SPREAD_MEMBERS) {
    advance(f->evaluator, node, 1, f->mean, f->next);
    vector_copy(size, f->next, f->mean);
    view_clamp(f->view, 1, f->mean);
  }
}

static void write_row(Context *context, Forecast *f, size_t node) {
  Estimate estimate = {.mean = f->mean, .std = f->spread.kind == SPREAD_NONE ? NULL : f->std};
  Columns root = f->filter ? filter_root(f->filter)
                           : (Columns){f->spread.matrix, f->spread.columns, f->spread.columns};
  if (f->spread.kind == SPREAD_MEMBERS)
    estimate.members = &f->spread;
  else
    estimate.band = bands_of_root(f->bands, node, f->mean, root);
  row_writer_add(f->rows, node, &estimate);
  if (!f->predictor)
    f->predictor = predictor_new(context, f->view);
  if (f->predictor)
    predictor_add(f->predictor, node, &estimate, f->bands, root);
}

static void run(Context *context, Forecast *f) {
  const View *view = f->view;
  for (size_t node = view->last_node; node + 1 < view->timeline->node_count; node++) {
    step(f, node);
    Node at = view_node(view, node + 1);
    if (context_poll(context))
      return;
    if (!vector_finite(view->size, f->mean) || !vector_finite(view->size, f->std)) {
      context_warn(context, "the forecast stops before time %s, where it is no longer finite",
                   report_time(context, at.time).text);
      return;
    }
    if (at.on_step)
      write_row(context, f, node + 1);
  }
}

static void warn_of_repeats(Context *context, const View *view) {
  size_t needed = view->window.steps + view->window.forecast_steps;
  size_t given = view->model->steps_given, errors = view->model_error.count;
  if (given && given < needed)
    context_warn(context, "/model: the forecast repeats the last entry given for a step");
  if (errors > 1 && errors < needed)
    context_warn(context, "/model_error: the forecast repeats the last covariance");
}

Status report_forecast(Context *context, const View *view, const double *last,
                       const Spread *spread) {
  if (!view->window.forecast_steps)
    return context->status;
  warn_of_repeats(context, view);
  Mark mark = context_mark(context);
  SpreadKind kind = kind_used(view, spread->kind);
  size_t size = view->size, count = batch_of(kind, spread->columns);
  Forecast f = {.view = view,
                .evaluator = evaluator_new(context, view, count),
                .filter = kind == SPREAD_ROOT ? filter_new(context, view, FILTER_FORWARD) : NULL,
                .spread = {kind, count, context_doubles(context, size, count),
                           .noise_scales = spread->noise_scales},
                .random = random_seeded(0, RANDOM_FORECAST),
                .rows = row_writer_new(context, view, "forecast"),
                .bands = kind == SPREAD_NONE ? NULL : bands_new(context, view, BANDS_OF_ONE_NODE),
                .mean = context_copy(context, last, size, sizeof(double)),
                .std = context_doubles(context, size, 1),
                .next = context_doubles(context, size, count),
                .noise = context_doubles(context, noise_rank(view), count)};
  if (f.filter)
    filter_resume(context, f.filter, spread);
  if (!context->status) {
    if (kind == SPREAD_SAMPLES || kind == SPREAD_MEMBERS)
      vector_copy(size * count, spread->matrix, f.spread.matrix);
    run(context, &f);
  }
  context_release(context, mark);
  return context->status;
}
