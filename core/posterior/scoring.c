#include "posterior/scoring.h"

#include "base/eigen.h"
#include "base/vector.h"

/* The curvature is found anew this many standard deviations from where it was. */
#define HESSIAN_REACH 0.1
/* The shortest step for a second difference, in standard deviations: rounding grows with the size
 * of the likelihood, and the error of so short a step is still slight. */
#define LEAST_SECOND_STEP 1e-2

static size_t work_size(size_t size) {
  return size_mul(2 * size + 7, size);
}

double scoring_bytes(size_t size, double values) {
  return sizeof(Scoring) + 8 * ((double)size + 1) * (2 * values + 3.0 * (double)size + 20);
}

Scoring *scoring_new(Context *context, Objective *objective) {
  size_t n = objective->size, length = 0;
  bool scores = true;
  for (const Term *term = objective->terms; term < objective->terms + objective->term_count;
       term++) {
    length += 2 * view_value_count(&term->conditional->view);
    scores = scores && term->likelihood->has_innovations;
  }
  length = scores ? length : 0;
  double *v = context_doubles(context, 7, n);
  if (!v)
    return NULL;
  Scoring made = {.objective = objective,
                  .length = length,
                  .innovations = context_doubles(context, length, 1),
                  .slopes = context_doubles(context, length, n),
                  .curvatures = v,
                  .steps = v + n,
                  .point = v + 2 * n,
                  .gradient = v + 3 * n,
                  .ahead = v + 4 * n,
                  .behind = v + 5 * n,
                  .hessian_point = v + 6 * n,
                  .hessian = context_doubles(context, n, n),
                  .work = context_doubles(context, size_add(work_size(n), n), 1),
                  .integers = NEW(context, int, 5 * n + 3)};
  return context_copy(context, &made, 1, sizeof made);
}

void scoring_reset(Scoring *d) {
  d->uses_information = d->length > 0;
  d->has_hessian = false;
  vector_zero(d->objective->size, d->curvatures);
}

/* Of the last evaluation: e, and s in the units of the value. */
static void gather_innovations(const Scoring *d, double *all) {
  const Objective *o = d->objective;
  for (const Term *term = o->terms; term < o->terms + o->term_count; term++) {
    const View *view = &term->conditional->view;
    const Innovation *next = view->innovations;
    RecordRange range = view_records(view);
    for (const Record *record = range.begin; record < range.end; record++)
      for (size_t j = 0; j < record_width(record); j++, next++) {
        bool missing = isnan(record_values(view, record)[j]);
        double inflation = sqrt(next->variance);
        *all++ = missing ? 0 : next->residual / inflation;
        *all++ = missing ? 1 : inflation * record_std(view, record, j);
      }
  }
}

void scoring_accept(Scoring *d) {
  if (d->uses_information)
    gather_innovations(d, d->innovations);
}

/* An unknown's standard deviation if the others were known, but at most its unit. Before that is
 * known, n values are taken to bear on it. */
static double scale_of(const Scoring *d, size_t j) {
  const Objective *o = d->objective;
  double unit = o->search->unit[j];
  return d->curvatures[j] > 0 ? fmin(unit, 1 / sqrt(d->curvatures[j]))
                              : unit / sqrt(1 + o->values_present);
}

static double within_bounds(const Scoring *d, size_t j, double step) {
  const Range *range = &d->objective->ranges[j];
  double at = d->objective->search->x[j], above = range->upper - at, below = at - range->lower;
  step = step <= above ? step : above >= fmin(step, below) ? above : -fmin(step, below);
  return (at + step) - at;
}

/* A difference is best over the square root of the noise, and a second one over the fourth root. */
double scoring_step(const Scoring *d, size_t j) {
  return within_bounds(d, j, 2 * sqrt(objective_noise(d->objective)) * scale_of(d, j));
}

static double value_at(Scoring *d, size_t i, double along_i, size_t j, double along_j) {
  double first = d->point[i], second = d->point[j];
  d->point[i] += along_i;
  d->point[j] += along_j;
  double value = objective_value(d->objective, d->point);
  d->point[j] = second;
  d->point[i] = first;
  return value;
}

/* A step that changes no innovation beyond rounding was in the wrong unit, as when a first guess is
 * 1e-16. Returns the factor by which to lengthen it. */
static double step_shortfall(const Scoring *d, size_t j, const double *moved) {
  static const double VISIBLE = 1e-10, JUMP = 1e6;
  double largest = 0;
  for (size_t k = 0; k < d->length; k += 2)
    largest = fmax(largest, fabs(moved[k] - d->innovations[k]) +
                                fabs(moved[k + 1] / d->innovations[k + 1] - 1));
  return largest < VISIBLE && !d->objective->ranges[j].logarithmic && d->curvatures[j] == 0 ? JUMP
                                                                                            : 1;
}

static void find_slope(Scoring *d, size_t j, double centre) {
  enum { MOST_LENGTHENINGS = 5 };
  double step = scoring_step(d, j), value = NAN, *slopes = d->slopes + j * d->length;
  for (int round = 0; step != 0; round++) {
    value = value_at(d, j, step, j, 0);
    if (!isfinite(value) && round == 0 && d->point[j] - step >= d->objective->ranges[j].lower)
      value = value_at(d, j, step = -step, j, 0);
    if (!d->uses_information || !isfinite(value))
      break;
    gather_innovations(d, slopes);
    double longer = within_bounds(d, j, fabs(step) * step_shortfall(d, j, slopes));
    if (round == MOST_LENGTHENINGS || !(fabs(longer) > 2 * fabs(step)))
      break;
    step = longer;
  }
  d->steps[j] = step;
  d->gradient[j] = isfinite(value) ? (value - centre) / step : 0;
  /* In the misfit's own units, ∂ν / s and ∂ ln s. */
  for (size_t k = 0; d->uses_information && k < d->length; k += 2) {
    double ratio = slopes[k + 1] / d->innovations[k + 1];
    slopes[k] = isfinite(value) ? (slopes[k] * ratio - d->innovations[k]) / step : 0;
    slopes[k + 1] = isfinite(value) ? M_SQRT2 * (ratio - 1) / step : 0;
  }
}

static void add_information(const Scoring *d, Quadratic *model) {
  const Objective *o = d->objective;
  for (size_t k = 0; k < d->length; k++) {
    double *row = quadratic_next_row(model);
    for (size_t j = 0; j < o->size; j++)
      row[j * model->factor.stride] = d->slopes[j * d->length + k];
  }
  for (size_t i = 0; i < o->parameters; i++) {
    double *row = quadratic_next_row(model);
    for (size_t j = 0; j <= i; j++)
      row[j * model->factor.stride] = o->prior->whitening[i * o->parameters + j];
  }
}

/* Turns second differences into the rows of a root. A curvature that is negative or lost in the
 * noise counts by its size, so that a step descends and an error is large. */
static bool factor_hessian(Scoring *d) {
  size_t n = d->objective->size;
  double *values = d->work + work_size(n);
  if (!vector_finite(n * n, d->hessian) ||
      !eigen_symmetric(d->objective->context, n, d->hessian, values, d->work, work_size(n),
                       d->integers))
    return false;
  for (size_t i = 0; i < n; i++)
    for (size_t j = 0; j < n; j++)
      d->hessian[i * n + j] *= d->steps[j] > 0 ? sqrt(fabs(values[i])) / d->steps[j] : 0;
  return true;
}

/* By central differences, about a point moved inside the bounds where it must be. Also gives the
 * gradient at ψ. */
static bool find_hessian(Scoring *d, const double *psi, double centre) {
  const Objective *o = d->objective;
  size_t n = o->size;
  double *h = d->steps, length = fmax(LEAST_SECOND_STEP, 2 * pow(objective_noise(o), 0.25));
  bool moved = false;
  for (size_t j = 0; j < n; j++) {
    const Range *range = &o->ranges[j];
    h[j] = fmin(length * scale_of(d, j), (range->upper - range->lower) / 2);
    d->point[j] = fmax(range->lower + h[j], fmin(range->upper - h[j], psi[j]));
    moved = moved || d->point[j] != psi[j];
  }
  centre = moved ? value_at(d, 0, 0, 0, 0) : centre;
  for (size_t i = 0; i < n; i++) {
    d->ahead[i] = value_at(d, i, h[i], i, 0) - centre;
    d->behind[i] = value_at(d, i, -h[i], i, 0) - centre;
    d->hessian[i * n + i] = d->ahead[i] + d->behind[i];
    for (size_t j = 0; j < i; j++)
      d->hessian[i * n + j] = d->hessian[j * n + i] =
          (value_at(d, i, h[i], j, h[j]) - centre + (value_at(d, i, -h[i], j, -h[j]) - centre) -
           d->hessian[i * n + i] - d->hessian[j * n + j]) /
          2;
  }
  for (size_t i = 0; i < n; i++) {
    double change = (d->ahead[i] - d->behind[i]) / 2;
    for (size_t j = 0; j < n; j++)
      change += h[j] > 0 ? d->hessian[i * n + j] * (psi[j] - d->point[j]) / h[j] : 0;
    d->gradient[i] = h[i] > 0 ? change / h[i] : 0;
  }
  vector_copy(n, psi, d->hessian_point);
  vector_copy(n, psi, d->point);
  return d->has_hessian = factor_hessian(d);
}

static bool hessian_holds(const Scoring *d, const double *psi) {
  size_t n = d->objective->size;
  double square = 0;
  for (size_t i = 0; d->has_hessian && i < n; i++) {
    double distance = 0;
    for (size_t j = 0; j < n; j++)
      distance += d->hessian[i * n + j] * (psi[j] - d->hessian_point[j]);
    square += distance * distance;
    /* Along a level direction no distance shows, and the curvature changes all the same. */
    square += pow((psi[i] - d->hessian_point[i]) / d->objective->search->unit[i], 2);
  }
  return d->has_hessian && square <= HESSIAN_REACH * HESSIAN_REACH;
}

void scoring_linearize(Scoring *d, const double *psi, Quadratic *model) {
  const Objective *o = d->objective;
  size_t n = o->size;
  double centre = merit_value(o->search->merit, 0);
  vector_copy(n, psi, d->point);
  bool central = !d->uses_information && !hessian_holds(d, psi);
  if (central && !find_hessian(d, psi, centre)) {
    /* As beside values that cannot be run. The information needs no such room. */
    d->uses_information = d->length > 0 && isfinite(value_at(d, 0, 0, 0, 0));
    scoring_accept(d);
    central = false;
  }
  for (size_t j = 0; !central && j < n; j++)
    find_slope(d, j, centre);
  if (d->uses_information)
    add_information(d, model);
  for (size_t i = 0; !d->uses_information && d->has_hessian && i < n; i++)
    quadratic_add_row(model, d->hessian + i * n, 0);
  quadratic_finish(model);
  for (size_t j = 0; j < n; j++) {
    d->curvatures[j] = pow(quadratic_column_norm(model, j), 2);
    /* A forward difference is the slope half a step on. */
    model->extra[j] = d->gradient[j] - (central ? 0 : d->curvatures[j] * d->steps[j] / 2);
  }
}
