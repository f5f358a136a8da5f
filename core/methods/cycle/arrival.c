#include "methods/cycle/arrival.h"

#include <math.h>

#include "base/vector.h"

/* A parameter with no prior gets one this many times its size, about its analysis. */
#define WIDE 1e4

static size_t spare_room(const View *window) {
  return size_max(window->size, window->prior.covariance->rank);
}

double arrival_bytes(const View *window) {
  return sizeof(Arrival) + filter_bytes(window, FILTER_FORWARD) +
         8 * (2.0 * (double)window->size + (double)spare_room(window) +
              2.0 * (double)window->timeline->most_per_node);
}

Arrival *arrival_new(Context *context, const View *window) {
  size_t values = window->timeline->most_per_node;
  Arrival made = {.filter = filter_new(context, window, FILTER_FORWARD),
                  .state = context_doubles(context, window->size, 1),
                  .std = context_doubles(context, window->size, 1),
                  .spare = context_doubles(context, spare_room(window), 1),
                  .misfits = context_doubles(context, values, 1),
                  .weights = context_doubles(context, values, 1)};
  return context_copy(context, &made, 1, sizeof made);
}

static void begin(Arrival *a, const double *z) {
  const Prior *prior = &a->filter->view->prior;
  size_t size = a->filter->size, rank = prior->covariance->rank;
  vector_fill(rank, 1, a->spare);
  for (size_t back = 1; back <= prior->free_count; back++) {
    double unit = prior->covariance->std[size - back];
    double std = WIDE * fmax(unit, fabs(z[size - back]));
    a->spare[rank - back] = std / unit;
    a->log_scale -= log(std * sqrt(2 * M_PI)); /* no prior counts as a density of 1 */
  }
  filter_begin(a->filter, a->spare);
  vector_combine(size - prior->free_count, 1, prior->mean, -1, z, a->filter->shift);
}

static void predict(Arrival *a, size_t from, const double *z) {
  Filter *filter = a->filter;
  filter_predict(filter, from, a->state, 1, 1);
  advance_tangent(filter->evaluator, from, a->state, 1, filter->shift, a->spare);
  advance(filter->evaluator, from, 1, a->state, filter->shift);
  vector_add(filter->size, -1, z, filter->shift);
  vector_add(filter->size, 1, a->spare, filter->shift);
}

static void observe(Arrival *a, size_t node, const double *z) {
  Filter *filter = a->filter;
  Evaluator *e = filter->evaluator;
  Update update = filter_observe(filter, node, z);
  misfit(e, node, 1, z, a->misfits);
  misfit_tangent(e, node, z, 1, filter->shift, update.residuals);
  if (view_reweights(filter->view)) {
    Cost cost = {0};
    misfit_add_cost(e, node, a->misfits, &cost);
    filter->excess += cost.excess;
    filter->innovation_cost +=
        misfit_weigh(e, node, WEIGH_FOR_ERRORS, a->misfits, a->weights, a->misfits);
    filter_weigh(filter, update, a->weights);
  }
  vector_add(update.count, 1, a->misfits, update.residuals);
  filter_update(filter, update);
  a->log_scale += misfit_log_scale(e, node);
}

/* The mean logarithm of the change in the states' errors since the last call. */
static double error_change(Arrival *a) {
  double sum = 0, count = 0;
  filter_std(a->filter, a->spare);
  for (size_t i = 0; i < a->filter->view->model->size; i++) {
    if (a->std[i] > 0 && a->spare[i] > 0) {
      sum += log(a->spare[i] / a->std[i]);
      count++;
    }
  }
  vector_copy(a->filter->size, a->spare, a->std);
  return count > 0 ? sum / count : 0;
}

void arrival_take(Arrival *a, size_t node, const double *z) {
  if (node == a->filter->view->first_node)
    begin(a, z);
  else
    predict(a, node - 1, z);
  a->growth += error_change(a);
  if (observations_at(a->filter->evaluator, node).count) {
    observe(a, node, z);
    a->shrinkage -= error_change(a);
  }
  vector_copy(a->filter->size, z, a->state);
}

void arrival_root(Arrival *a, double inflation, bool spares_parameters, double *root) {
  Filter *filter = a->filter;
  size_t columns = filter->columns, stride = filter->stride;
  for (size_t i = 0; i < filter->size; i++)
    vector_copy(columns, filter->root + i * stride, root + i * columns);
  /* Gram-Schmidt on the parameters' rows gives the directions of ξ that are spared. */
  for (size_t j = filter->view->model->size; spares_parameters && j < filter->size; j++) {
    const double *direction = filter->root + j * stride;
    double square = vector_dot(columns, direction, direction);
    if (!(square > 1e-20 * a->std[j] * a->std[j]))
      continue;
    for (size_t i = 0; i < filter->size; i++) {
      double *row = root + i * columns, *rest = filter->root + i * stride;
      vector_add(columns, (1 / inflation - 1) * vector_dot(columns, row, direction) / square,
                 direction, row);
      if (i > j)
        vector_add(columns, -vector_dot(columns, rest, direction) / square, direction, rest);
    }
  }
  vector_scale(filter->size * columns, inflation, root);
}

double arrival_log_likelihood(const Arrival *a) {
  return filter_log_likelihood(a->filter) - a->log_scale;
}
