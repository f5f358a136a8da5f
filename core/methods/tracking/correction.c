#include "methods/tracking/correction.h"

#include <float.h>
#include <lapacke.h>
#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "optimize/quadratic.h"
#include "posterior/evaluator.h"

/* The result holds each matrix in full, and one dense solve cannot be interrupted. */
enum { MOST_NUMBERS = 25000000, MOST_DENSE_SIZE = 1000, LAPACK_BLOCK = 32 };

/* Under bounds each row of a dense S may take as many factorisations as it has entries. */
enum { MOST_BOUNDED_SIZE = 100 };
/* On entries scaled by their columns. The first makes a problem of low rank definite, and the
 * second only one with a column of zeros. */
static const double RIDGE = 1e-12, SLIGHT_RIDGE = 1e-30;

static bool is_banded(Structure structure) {
  return structure == STRUCTURE_DIAGONAL || structure == STRUCTURE_TRIDIAGONAL;
}

typedef struct {
  size_t first, count;
} Span;

static Span free_columns(Structure structure, size_t row, size_t size) {
  if (structure == STRUCTURE_FULL)
    return (Span){0, size};
  size_t reach = structure == STRUCTURE_TRIDIAGONAL;
  size_t first = is_banded(structure) ? row - size_min(row, reach) : 0;
  return (Span){first, size_min(row + reach + 1, size) - first};
}

static bool is_bounded(const Correction *c) {
  return c->min.given || c->max.given;
}

static bool is_one_number(const OptionValue *bound) {
  return bound->dimensions == 1 && bound->shape[0] == 1;
}

static double bound_at(const OptionValue *bound, size_t entry, double none) {
  return !bound->given ? none : bound->array[is_one_number(bound) ? 0 : entry];
}

static Status check_bounds(Context *context, size_t size, const Correction *c) {
  for (int upper = 0; upper < 2; upper++) {
    const OptionValue *bound = upper ? &c->max : &c->min;
    bool is_matrix = bound->dimensions == 2 && bound->shape[0] == size && bound->shape[1] == size;
    if (bound->given && !is_one_number(bound) && !is_matrix)
      return context_reject(context, upper ? "/method/correction/max" : "/method/correction/min",
                            "expected one number, or a matrix of %zu × %zu", size, size);
  }
  if (!is_banded(c->structure) && size > MOST_BOUNDED_SIZE)
    return context_reject(
        context, "/method/correction/structure",
        "with bounds, beyond %d states it must be \"diagonal\" or \"tridiagonal\"",
        MOST_BOUNDED_SIZE);
  for (size_t i = 0; i < size; i++) {
    Span columns = free_columns(c->structure, i, size);
    for (size_t j = columns.first; j < columns.first + columns.count; j++)
      if (bound_at(&c->min, i * size + j, -INFINITY) > bound_at(&c->max, i * size + j, INFINITY))
        return context_reject(context, "/method/correction/max",
                              "it is below \"min\" in row %zu, column %zu", i, j);
  }
  return STATUS_OK;
}

Status correction_check(Context *context, const View *view, const Correction *c) {
  size_t size = view->model->size;
  if (c->segments > view->window.steps)
    return context_reject(context, "/method/correction/segments",
                          "each segment needs a step, and the window has %zu", view->window.steps);
  if (size_mul(size_mul(size, size), c->segments) > MOST_NUMBERS)
    return context_reject(context, "/method/correction",
                          "%zu matrices of %zu × %zu are more than the limit of %d numbers",
                          c->segments, size, size, MOST_NUMBERS);
  if (!is_banded(c->structure) && size > MOST_DENSE_SIZE)
    return context_reject(context, "/method/correction/structure",
                          "beyond %d states it must be \"diagonal\" or \"tridiagonal\"",
                          MOST_DENSE_SIZE);
  return is_bounded(c) ? check_bounds(context, size, c) : STATUS_OK;
}

double correction_held_bytes(const View *view) {
  return 8 * (2 * (double)view->model->size * (double)view->window.steps + (double)view->size);
}

Status correction_allocate(Context *context, const View *view, Correction *c) {
  c->states = context_doubles(context, view->model->size, view->window.steps);
  c->forcings = context_doubles(context, view->model->size, view->window.steps);
  c->start = context_doubles(context, view->size, 1);
  return context->status;
}

/* Of the largest least-squares problem: its equations, its unknowns and its right-hand sides. */
typedef struct {
  size_t steps, unknowns, sides, work;
} Sizes;

static Sizes sizes_for(const View *view, const Correction *c) {
  size_t size = view->model->size;
  Sizes s = {.steps = (view->window.steps - 1) / c->segments + 1,
             .unknowns = is_banded(c->structure) ? size_min(3, size) : size,
             .sides = c->structure == STRUCTURE_FULL ? size : 1};
  s.work = (s.unknowns + 1) * (LAPACK_BLOCK + 4);
  return s;
}

double correction_passing_bytes(const View *view, const Correction *c) {
  Sizes s = sizes_for(view, c);
  double size = (double)view->model->size;
  return evaluator_bytes(view, 1) +
         (is_bounded(c) ? quadratic_bytes(s.unknowns) + 32 * (double)s.unknowns : 0) +
         8 * ((double)s.unknowns * ((double)s.steps + 2) + (double)s.work +
              (double)size_max(s.steps, s.unknowns) * (double)s.sides + size * size +
              4.0 * (double)view->size + (double)view->timeline->most_per_node);
}

typedef struct {
  Context *context;
  const View *view;
  const Correction *correction;
  size_t first, end; /* the steps of the segment in hand */
  double *matrix;
  double *design, *sides, *scales, *work;
  lapack_int *pivots;
  size_t work_size;
  bool underdetermined;
} Fit;

/* Fits some rows of S, whose free entries are the same columns. Returns the rank that was found. */
static size_t solve_rows(Fit *f, Span rows, Span columns, bool scaled) {
  size_t length = f->view->window.steps, steps = f->end - f->first;
  size_t lead = size_max(steps, columns.count), size = f->view->model->size;
  for (size_t j = 0; j < columns.count; j++) {
    const double *x = f->correction->states + (columns.first + j) * length + f->first;
    double norm = scaled ? vector_norm(steps, x) : 1;
    f->scales[j] = norm > 1e-300 ? 1 / norm : 1;
    f->pivots[j] = 0;
    vector_combine(steps, f->scales[j], x, 0, x, f->design + j * steps);
  }
  for (size_t i = 0; i < rows.count; i++)
    vector_copy(steps, f->correction->forcings + (rows.first + i) * length + f->first,
                f->sides + i * lead);
  lapack_int rank = 0;
  LAPACKE_dgelsy_work(LAPACK_COL_MAJOR, (int)steps, (int)columns.count, (int)rows.count, f->design,
                      (int)steps, f->sides, (int)lead, f->pivots, DBL_EPSILON * (double)lead, &rank,
                      f->work, (int)f->work_size);
  for (size_t i = 0; i < rows.count; i++)
    for (size_t j = 0; j < columns.count; j++)
      f->matrix[(rows.first + i) * size + columns.first + j] =
          f->scales[j] * f->sides[i * lead + j];
  return (size_t)rank;
}

/* Scaled columns show the rank whatever the units. Short of full rank, the smallest S is wanted,
 * and that is measured in the units given. */
static void fit_rows(Fit *f, Span rows, Span columns) {
  if (f->end - f->first >= columns.count && solve_rows(f, rows, columns, true) == columns.count)
    return;
  solve_rows(f, rows, columns, false);
  f->underdetermined = true;
}

/* Fits a row again if it breaks a bound, as a step from the point within them that is nearest to
 * zero. An entry that they pin takes no part. */
static void bound_row(Fit *f, size_t row) {
  const Correction *c = f->correction;
  size_t size = f->view->model->size, length = f->view->window.steps;
  Span columns = free_columns(c->structure, row, size);
  size_t n = columns.count, at = row * size + columns.first;
  double *entries = f->matrix + at;
  bool within = true;
  for (size_t j = 0; j < n; j++)
    within = within && entries[j] >= bound_at(&c->min, at + j, -INFINITY) &&
             entries[j] <= bound_at(&c->max, at + j, INFINITY);
  if (within)
    return;
  Mark mark = context_mark(f->context);
  Quadratic *q = quadratic_new(f->context, n);
  double *lower = context_doubles(f->context, 4, n);
  if (f->context->status)
    return;
  double *upper = lower + n, *unit = upper + n, *step = unit + n;
  const double *states = c->states + columns.first * length;
  for (size_t j = 0; j < n; j++) {
    double min = bound_at(&c->min, at + j, -INFINITY), max = bound_at(&c->max, at + j, INFINITY);
    double norm = vector_norm(f->end - f->first, states + j * length + f->first);
    entries[j] = fmax(min, fmin(max, 0));
    lower[j] = min - entries[j];
    upper[j] = max - entries[j];
    unit[j] = squares_out_of_range(norm * norm) ? 1 : 1 / norm;
  }
  quadratic_clear(q);
  for (size_t k = f->first; k < f->end; k++) {
    double residual = -c->forcings[row * length + k];
    for (size_t j = 0; j < n; j++) {
      residual += entries[j] * states[j * length + k];
      step[j] = lower[j] < upper[j] ? states[j * length + k] : 0;
    }
    quadratic_add_row(q, step, residual);
  }
  quadratic_finish(q);
  quadratic_step(q, &(StepRegion){lower, upper, unit, f->underdetermined ? RIDGE : SLIGHT_RIDGE},
                 INFINITY, step);
  for (size_t j = 0; j < n; j++)
    entries[j] = fmax(bound_at(&c->min, at + j, -INFINITY),
                      fmin(bound_at(&c->max, at + j, INFINITY), entries[j] + step[j]));
  context_release(f->context, mark);
}

static void fit_segment(Fit *f, size_t segment) {
  size_t size = f->view->model->size, steps = f->view->window.steps;
  Structure structure = f->correction->structure;
  f->first = f->end;
  f->end = (segment + 1) * steps / f->correction->segments;
  if (structure == STRUCTURE_FULL)
    fit_rows(f, (Span){0, size}, (Span){0, size});
  for (size_t i = 0; structure != STRUCTURE_FULL && i < size && !context_poll(f->context); i++)
    fit_rows(f, (Span){i, 1}, free_columns(structure, i, size));
  for (size_t i = 0; is_bounded(f->correction) && i < size && !context_poll(f->context); i++)
    bound_row(f, i);
  double first = (double)f->first;
  report_list(f->context, "correction/first_steps", &first, 1);
  Path path = report_path("correction/matrices/%zu", segment);
  for (size_t i = 0; i < size; i++)
    report_row(f->context, path.text, f->matrix + i * size, size);
}

/* A run with no forcing. Its cost is not finite once the run is not. */
typedef struct {
  Evaluator *evaluator;
  double *state, *next, *added, *misfits;
  double cost;
} FreeRun;

static void observe(FreeRun *run, size_t node) {
  view_clamp(run->evaluator->view, 1, run->state);
  misfit(run->evaluator, node, 1, run->state, run->misfits);
  run->cost += misfit_cost(run->evaluator, node, run->misfits);
}

/* Like the forcing that it stands for, S x(k) is added at the end of a split step. */
static void run_steps(FreeRun *run, size_t first, size_t end, const double *matrix) {
  const View *view = run->evaluator->view;
  size_t size = view->model->size, node = view_node_of_step(view, first);
  for (size_t step = first; step < end && isfinite(run->cost); step++) {
    if (matrix)
      matrix_multiply(size, size, 1, matrix, run->state, 0, run->added);
    for (size_t last = view_node_of_step(view, step + 1); node < last; node++) {
      advance(run->evaluator, node, 1, run->state, run->next);
      vector_copy(view->size, run->next, run->state);
      if (matrix && node + 1 == last)
        vector_add(size, 1, run->added, run->state);
      if (!vector_finite(size, run->state) || context_stopped(run->evaluator->context))
        run->cost = INFINITY;
      observe(run, node + 1);
    }
  }
}

static void report_misfits(Context *context, double uncorrected, double corrected) {
  if (isfinite(uncorrected))
    report_number(context, "correction/misfit/uncorrected", uncorrected);
  else
    context_warn(context, "/method/correction: the uncorrected model's free run is not finite, so "
                          "it has no misfit");
  if (isfinite(corrected))
    report_number(context, "correction/misfit/corrected", corrected);
  else
    context_warn(context, "/method/correction: the corrected model's free run is not finite, so "
                          "it has no misfit");
  if (isfinite(corrected) && corrected > uncorrected * (1 + 1e-9))
    context_warn(context, "/method/correction: on its own, the corrected model fits the "
                          "observations worse than the uncorrected one");
}

Status correction_report(Context *context, const View *view, const Correction *c) {
  size_t size = view->model->size;
  Sizes s = sizes_for(view, c);
  Fit fit = {.context = context,
             .view = view,
             .correction = c,
             .matrix = context_doubles(context, size, size),
             .design = context_doubles(context, s.steps, s.unknowns),
             .sides = context_doubles(context, size_max(s.steps, s.unknowns), s.sides),
             .scales = context_doubles(context, s.unknowns, 1),
             .work = context_doubles(context, s.work, 1),
             .pivots = NEW(context, lapack_int, s.unknowns),
             .work_size = s.work};
  FreeRun corrected = {.evaluator = evaluator_new(context, view, 1),
                       .state = context_copy(context, c->start, view->size, sizeof(double)),
                       .next = context_doubles(context, view->size, 1),
                       .added = context_doubles(context, size, 1),
                       .misfits = context_doubles(context, view->timeline->most_per_node, 1)};
  double *second_state = context_copy(context, c->start, view->size, sizeof(double));
  if (context->status)
    return context->status;
  observe(&corrected, view->first_node);
  FreeRun uncorrected = corrected;
  uncorrected.state = second_state;
  run_steps(&uncorrected, 0, view->window.steps, NULL);
  for (size_t segment = 0; segment < c->segments && !context_poll(context); segment++) {
    fit_segment(&fit, segment);
    run_steps(&corrected, fit.first, fit.end, fit.matrix);
  }
  if (context_poll(context))
    return context->status;
  report_misfits(context, uncorrected.cost, corrected.cost);
  if (fit.underdetermined)
    context_warn(context,
                 "/method/correction: the states do not determine every entry; of the "
                 "matrices that fit equally well, this is %s",
                 is_bounded(c) ? "a small one" : "the smallest");
  return context->status;
}
