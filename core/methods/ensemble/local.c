#include "methods/ensemble/local.h"

#include <math.h>

#include "base/parallel.h"
#include "base/vector.h"
#include "methods/ensemble/lanes.h"
#include "methods/ensemble/members.h"
#include "methods/ensemble/point.h"

/* A grid's strips are dealt into tasks whatever the number of threads, and the tasks' sums are
 * added in order. A grid with too little work for a thread is one task. */
enum { MOST_TASKS = 32, WORK_PER_TASK = 20000 };
/* A strip takes its points from one segment of a row. It passes over masked points, but the wider
 * it is, the more observations it has that only some of its points see. */
enum { SEGMENT = 8 * LANES, WIDEST_STRIP = 2 * LANES };

typedef struct {
  Nearby nearby;
  Lanes *lanes; /* NULL for too many members */
  PointAnalysis *point;
  double *rows, *packed; /* LANES × members, and its transpose */
} Worker;

struct Local {
  const Context *context;
  const View *view;
  size_t members;
  Neighbours *neighbours;
  const Site **sites;
  bool *predicted; /* for each observation */
  Worker *workers;
  size_t *placeless, placeless_count; /* rows of the state */
  /* For each task and then for all: the sum of the points' weights, and the weighted increments
   * of the placeless rows in each layer. */
  double *sums;
  size_t sum_size;

  /* The grid at hand, and the fields on it. */
  const Variable *field;
  size_t *offsets, field_count;
  size_t row_length, segments_per_row, segments, tasks, present;
  LocalWork work;
  atomic_bool failed;
};

typedef struct {
  size_t count, points[LANES];
  Site sites[LANES];
  double seen[LANES]; /* the sum of the observations' weights at each point */
  double *sums;
} Strip;

static size_t placeless_count(const View *view) {
  size_t count = view->size;
  for (size_t i = 0; i < view->variable_count; i++)
    if (view->variables[i].grid.dimensions)
      count -= view->variables[i].size;
  return count;
}

static size_t sum_size(const View *view, const LocalShape *shape) {
  return padded(
      size_add(size_mul(size_mul(placeless_count(view), shape->layers), shape->members), 1));
}

static size_t task_count(size_t points, size_t members) {
  size_t work = size_mul(points, size_mul(members, members));
  return size_max(1, size_min(work / WORK_PER_TASK, MOST_TASKS));
}

double local_bytes(const View *view, const LocalShape *shape, size_t threads) {
  size_t values = view->timeline->most_per_node, n = shape->members;
  size_t tasks = task_count(view->size, n);
  double worker = 8.0 * (LANES + 1) * values + 16.0 * LANES * n +
                  (n <= MOST_LANE_MEMBERS ? lanes_bytes(n) : 0) +
                  point_analysis_bytes(values, n, shape->columns);
  return sizeof(Local) + neighbours_bytes(values) + 9.0 * values +
         8.0 * (tasks + 1) * sum_size(view, shape) +
         worker * (double)size_min(size_max(threads, 1), tasks);
}

static Worker worker_new(Context *context, size_t values, const LocalShape *shape) {
  size_t n = shape->members;
  return (Worker){.nearby = {.index = NEW(context, size_t, values),
                             .weights = context_doubles(context, values, LANES)},
                  .lanes = n <= MOST_LANE_MEMBERS ? lanes_new(context, n) : NULL,
                  .point = point_analysis_new(context, values, n, shape->columns),
                  .rows = context_doubles(context, LANES, n),
                  .packed = context_doubles(context, n, LANES)};
}

Local *local_new(Context *context, const View *view, const LocalShape *shape) {
  size_t values = view->timeline->most_per_node;
  size_t tasks = task_count(view->size, shape->members);
  size_t workers = size_min(parallel_width(context), tasks);
  Local made = {.context = context,
                .view = view,
                .members = shape->members,
                .neighbours = neighbours_new(context, values, shape->localization),
                .predicted = NEW(context, bool, values),
                .sites = NEW(context, const Site *, values),
                .workers = NEW(context, Worker, workers),
                .placeless = NEW(context, size_t, placeless_count(view)),
                .sums = context_doubles(context, tasks + 1, sum_size(view, shape)),
                .sum_size = sum_size(view, shape),
                .offsets = NEW(context, size_t, view->variable_count)};
  if (context->status)
    return NULL;
  for (size_t i = 0; i < workers; i++)
    made.workers[i] = worker_new(context, values, shape);
  for (size_t i = 0; i < view->variable_count; i++)
    if (!view->variables[i].grid.dimensions)
      made.placeless[made.placeless_count++] = view->variables[i].offset;
  for (size_t row = view->model->size + view->field_points; row < view->size; row++)
    made.placeless[made.placeless_count++] = row;
  return context_copy(context, &made, 1, sizeof made);
}

static double *field_rows(const Local *local, size_t layer, size_t field) {
  return local->work.layers[layer] + local->offsets[field] * local->members;
}

static double *placeless_row(const Local *local, size_t layer, size_t i) {
  return local->work.layers[layer] + local->placeless[i] * local->members;
}

static double *placeless_sum(const Local *local, double *sums, size_t layer, size_t i) {
  return sums + 1 + (layer * local->placeless_count + i) * local->members;
}

/* The strip's points number the rows of x. */
static void update_in_lanes(const Local *local, Worker *w, const Strip *strip, double *x) {
  size_t n = local->members;
  for (size_t l = 0; l < strip->count; l++)
    members_centre(1, n, x + strip->points[l] * n, 1, w->rows + l * n, NULL);
  matrix_transpose(LANES, n, w->rows, w->packed);
  lanes_increments(w->lanes, local->work.evidence, &w->nearby, w->packed);
  for (size_t l = 0; l < strip->count; l++)
    for (size_t j = 0; strip->seen[l] > 0 && j < n; j++)
      x[strip->points[l] * n + j] += w->packed[j * LANES + l];
}

static void analyse_in_lanes(const Local *local, Worker *w, const Strip *strip, size_t layer) {
  size_t n = local->members;
  for (size_t field = 0; field < local->field_count; field++)
    update_in_lanes(local, w, strip, field_rows(local, layer, field));
  for (size_t i = 0; i < local->placeless_count; i++) {
    members_centre(1, n, placeless_row(local, layer, i), 1, w->rows, NULL);
    for (size_t j = 0; j < n * LANES; j++)
      w->packed[j] = w->rows[j / LANES];
    lanes_increments(w->lanes, local->work.evidence, &w->nearby, w->packed);
    matrix_multiply(n, LANES, 1, w->packed, strip->seen, 1,
                    placeless_sum(local, strip->sums, layer, i));
  }
}

/* NULL if the point sees nothing, or the analysis has failed. */
static Transform *prepare_point(Local *local, Worker *w, const Strip *strip, size_t lane) {
  if (strip->seen[lane] == 0)
    return NULL;
  Transform *transform = point_analysis_prepare(w->point, local->work.evidence, &w->nearby, lane);
  if (!transform)
    local->failed = true;
  return transform;
}

static void analyse_point(Local *local, Worker *w, const Strip *strip, size_t lane) {
  size_t n = local->members;
  Transform *transform = prepare_point(local, w, strip, lane);
  for (size_t layer = 0; transform && layer < local->work.layer_count; layer++) {
    for (size_t field = 0; field < local->field_count; field++)
      transform_apply(transform, 1, field_rows(local, layer, field) + strip->points[lane] * n);
    for (size_t i = 0; i < local->placeless_count; i++) {
      const double *x = placeless_row(local, layer, i);
      vector_copy(n, x, w->rows);
      transform_apply(transform, 1, w->rows);
      vector_add(n, -1, x, w->rows);
      vector_add(n, strip->seen[lane], w->rows, placeless_sum(local, strip->sums, layer, i));
    }
  }
}

/* Finds the strip's observations, and returns whether its points are analysed in lanes. */
static bool prepare_strip(const Local *local, Worker *w, Strip *strip) {
  Nearby *nearby = &w->nearby;
  neighbours_find(local->neighbours, strip->count, strip->sites, nearby);
  vector_zero(LANES, strip->seen);
  for (size_t o = 0; o < nearby->count; o++)
    for (size_t l = 0; l < LANES; l++)
      strip->seen[l] += nearby->weights[o * LANES + l];
  /* The lanes' work is cubic in the members, but a point's only in the fewer of the two. */
  return nearby->count && w->lanes && local->members <= 32 + 4 * nearby->count &&
         lanes_prepare(w->lanes, local->work.evidence, nearby);
}

static void sum_fits(const Local *local, const Nearby *nearby, const Strip *strip) {
  for (size_t l = 0; l < strip->count; l++) {
    Fit sum = {0};
    for (size_t o = 0; o < nearby->count; o++)
      fit_add(&sum, nearby->weights[o * LANES + l], &local->work.fits[nearby->index[o]]);
    for (size_t field = 0; field < local->field_count; field++)
      local->work.point_fits[local->offsets[field] + strip->points[l]] = sum;
  }
}

static void analyse_strip(Local *local, Worker *w, Strip *strip) {
  bool in_lanes = prepare_strip(local, w, strip);
  for (size_t l = 0; l < LANES; l++)
    strip->sums[0] += strip->seen[l];
  if (local->work.point_fits)
    sum_fits(local, &w->nearby, strip);
  for (size_t layer = 0; in_lanes && layer < local->work.layer_count; layer++)
    analyse_in_lanes(local, w, strip, layer);
  for (size_t l = 0; !in_lanes && l < strip->count; l++)
    analyse_point(local, w, strip, l);
  strip->count = 0;
}

static void run_task(void *shared, size_t task, size_t worker) {
  Local *local = shared;
  Strip strip = {.sums = local->sums + (task + 1) * local->sum_size};
  vector_zero(local->sum_size, strip.sums);
  size_t last = (task + 1) * local->segments / local->tasks;
  for (size_t i = task * local->segments / local->tasks; i < last; i++) {
    size_t column = i % local->segments_per_row * SEGMENT;
    size_t first = i / local->segments_per_row * local->row_length + column;
    size_t end = first + size_min(SEGMENT, local->row_length - column);
    for (size_t point = first; point < end && !context_stopped(local->context); point++) {
      if (!grid_masks(&local->field->grid, point)) {
        strip.sites[strip.count] = variable_site(local->field, point);
        strip.points[strip.count++] = point;
      }
      if (strip.count == LANES ||
          (strip.count && (point + 1 == end || point + 1 - strip.points[0] == WIDEST_STRIP)))
        analyse_strip(local, &local->workers[worker], &strip);
    }
  }
}

static void analyse_predictions(Local *local, Worker *w, Strip *strip) {
  bool in_lanes = prepare_strip(local, w, strip);
  if (in_lanes)
    update_in_lanes(local, w, strip, local->work.predictions);
  for (size_t l = 0; !in_lanes && l < strip->count; l++) {
    Transform *transform = prepare_point(local, w, strip, l);
    if (transform)
      transform_apply(transform, 1, local->work.predictions + strip->points[l] * local->members);
  }
  strip->count = 0;
}

/* Each prediction is analysed at its own place, as a point of its field would be. */
static void run_prediction_task(void *shared, size_t task, size_t worker) {
  Local *local = shared;
  Strip strip = {0};
  size_t end = (task + 1) * local->present / local->tasks;
  for (size_t k = task * local->present / local->tasks; k < end && !context_stopped(local->context);
       k++) {
    size_t o = neighbours_in_order(local->neighbours, k);
    for (size_t field = 0; local->predicted[o] && field < local->field_count; field++)
      if (local->sites[o]->variable->offset == local->offsets[field]) {
        strip.sites[strip.count] = *local->sites[o];
        strip.points[strip.count++] = o;
      }
    if (strip.count == LANES || (strip.count && k + 1 == end))
      analyse_predictions(local, &local->workers[worker], &strip);
  }
}

/* Fields on one grid share their analyses, which run at the turn of the first of them. */
static void analyse_grid(Local *local, const Variable *field) {
  const View *view = local->view;
  const Grid *grid = &field->grid;
  local->field = field;
  local->field_count = 0;
  for (const Variable *v = view->variables; v < view->variables + view->variable_count; v++) {
    if (!grid_same(&v->grid, grid))
      continue;
    if (v < field)
      return;
    local->offsets[local->field_count++] = v->offset;
  }
  local->present =
      neighbours_sort(local->neighbours, grid, local->work.evidence->count, local->sites);
  local->row_length = grid->axes[grid->dimensions - 1].points;
  local->segments_per_row = (local->row_length + SEGMENT - 1) / SEGMENT;
  local->segments = field->size / local->row_length * local->segments_per_row;
  local->tasks = size_min(task_count(field->size, local->members), local->segments);
  parallel_for(local->context, local->tasks, run_task, local);
  for (size_t task = 1; task <= local->tasks; task++)
    vector_add(local->sum_size, 1, local->sums + task * local->sum_size, local->sums);
  if (local->work.predictions)
    parallel_for(local->context, local->tasks, run_prediction_task, local);
}

static void list_sites(Local *local, const Observations *seen) {
  static const Site nowhere = {0};
  size_t o = 0;
  for (const Record *record = seen->records; record < seen->records + seen->record_count;
       record++) {
    const Operator *observed = &local->view->streams[record->stream].stated->observed;
    const Site *sites = observed->sites ? operator_sites(observed, record->row) : NULL;
    const double *values = record_values(local->view, record);
    for (size_t j = 0; j < record_width(record); j++, o++) {
      local->sites[o] = isnan(values[j]) ? NULL : sites ? &sites[j] : &nowhere;
      local->predicted[o] = observed->predicted_members;
    }
  }
}

bool local_analyse(Local *local, const Observations *seen, const LocalWork *work) {
  const View *view = local->view;
  local->work = *work;
  list_sites(local, seen);
  vector_zero(local->sum_size, local->sums);
  for (size_t i = 0; i < view->variable_count; i++)
    if (view->variables[i].grid.dimensions)
      analyse_grid(local, &view->variables[i]);
  for (size_t layer = 0; local->sums[0] > 0 && layer < work->layer_count; layer++)
    for (size_t i = 0; i < local->placeless_count; i++)
      vector_add(local->members, 1 / local->sums[0], placeless_sum(local, local->sums, layer, i),
                 placeless_row(local, layer, i));
  return !local->failed;
}
