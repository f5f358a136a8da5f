#include "methods/lm_enks/differences.h"

#include <math.h>

#include "base/vector.h"

/* The best relative step of a forward difference. */
#define ROOT_EPSILON 1.5e-8

static size_t most_rows(const View *view) {
  return size_max(view->size, view->timeline->most_per_node);
}

double differences_bytes(const View *view, size_t count, size_t threads) {
  return evaluator_bytes(view, count + 1) + stepper_bytes(view, count + 1, threads) +
         8 * ((count + 1.0) * view->size + (count + 3.0) * most_rows(view));
}

Differences differences_new(Context *context, const View *view, size_t count) {
  Evaluator *e = evaluator_new(context, view, count + 1);
  return (Differences){.evaluator = e,
                       .stepper = e ? stepper_new(context, e, count + 1) : NULL,
                       .count = count,
                       .points = context_doubles(context, view->size, count + 1),
                       .values = context_doubles(context, most_rows(view), count + 1),
                       .weights = context_doubles(context, most_rows(view), 1),
                       .base = context_doubles(context, most_rows(view), 1)};
}

/* Rounding hurts the component that moves least for its size, and curvature the one that moves
 * most. */
static double choose_tau(const View *view, const double *x, size_t count, const double *dx) {
  if (view->linear)
    return 1;
  double least = 1, most = 0;
  for (size_t i = 0; i < view->size; i++) {
    double spread = vector_norm(count, dx + i * count) / sqrt((double)count);
    if (!(spread > 0))
      continue;
    least = fmin(least, spread / (spread + fabs(x[i])));
    most = fmax(most, spread / (spread + fabs(x[i])));
  }
  return fmax(LEAST_TAU, fmin(MOST_TAU, ROOT_EPSILON / sqrt(least * most)));
}

/* x itself comes last in the batch. Returns the τ used. */
static double place_points(Differences *d, const double *x, double tau, size_t count,
                           const double *dx) {
  const View *view = d->evaluator->view;
  if (tau == 0)
    tau = choose_tau(view, x, count, dx);
  for (size_t i = 0; i < view->size; i++) {
    double *row = d->points + i * (count + 1);
    for (size_t j = 0; j < count; j++)
      row[j] = x[i] + tau * dx[i * count + j];
    row[count] = x[i];
  }
  return tau;
}

static void take_quotients(Differences *d, size_t rows, double tau, size_t count, double *change) {
  for (size_t i = 0; i < rows; i++) {
    const double *row = d->values + i * (count + 1);
    double base = d->base[i] = row[count];
    for (size_t j = 0; j < count; j++)
      change[i * count + j] = (row[j] - base) * (1 / tau);
  }
}

void differences_advance(Differences *d, size_t node, const double *x, double tau, const double *dx,
                         double *next) {
  tau = place_points(d, x, tau, d->count, dx);
  stepper_advance(d->stepper, node, d->points, d->values);
  take_quotients(d, d->evaluator->view->size, tau, d->count, next);
}

size_t differences_misfit(Differences *d, size_t node, const double *x, double tau, size_t count,
                          const double *dx, double *dr) {
  size_t rows = observations_at(d->evaluator, node).count;
  if (!rows)
    return 0;
  tau = place_points(d, x, tau, count, dx);
  members_departures(d->evaluator, node, count + 1, d->points, d->values);
  departure_whiten(d->evaluator, node, count + 1, d->values);
  take_quotients(d, rows, tau, count, dr);
  misfit(d->evaluator, node, 1, x, d->base);
  misfit_weigh(d->evaluator, node, WEIGH_FOR_STEP, d->base, d->weights, d->base);
  for (size_t i = 0; i < rows; i++)
    vector_scale(count, d->weights[i], dr + i * count);
  return rows;
}
