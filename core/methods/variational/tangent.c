#include "methods/variational/tangent.h"

#include <math.h>

#include "base/lanes.h"

enum { CACHED_NUMBERS = 1 << 16 };

static size_t spare_size(const View *view) {
  return size_max(size_max(view->prior.covariance->rank, noise_rank(view)),
                  view->timeline->most_per_node);
}

double tangent_bytes(const View *view) {
  return evaluator_bytes(view, 1) + 8 * (2.0 * view->size + (double)spare_size(view));
}

Tangent tangent_new(Context *context, const View *view) {
  return (Tangent){.evaluator = evaluator_new(context, view, 1),
                   .state = context_doubles(context, view->size, 1),
                   .next = context_doubles(context, view->size, 1),
                   .spare = context_doubles(context, spare_size(view), 1)};
}

static size_t row_count(const Tangent *tangent) {
  const View *view = tangent->evaluator->view;
  size_t rows = view_value_count(view);
  for (size_t k = 0; tangent->linear->pins && k < node_count(view); k++)
    for (size_t i = 0; i < view->size; i++)
      rows += tangent->linear->pins[k * view->size + i] != 0;
  return rows;
}

static void swap_states(Tangent *tangent) {
  double *held = tangent->state;
  tangent->state = tangent->next;
  tangent->next = held;
}

static void multiply(size_t count, const double *a, const double *b, double *product) {
  for (size_t i = 0; i < count; i++)
    product[i] = a[i] * b[i];
}

static void finish_node(Tangent *tangent, size_t k, const double *z, const TangentOutput *output) {
  const LinearProblem *linear = tangent->linear;
  Evaluator *e = tangent->evaluator;
  size_t node = e->view->first_node + k, size = e->view->size, at = k * size;
  if (output->defects)
    vector_add(size, 1, output->defects + at, tangent->state);
  if (output->states)
    vector_copy(size, tangent->state, output->states + at);
  if (!output->rows)
    return;
  Observations seen = observations_at(e, node);
  double *rows = output->rows + seen.offset;
  if (seen.count)
    misfit_tangent(e, node, z, 1, tangent->state, rows);
  if (linear->weights)
    multiply(seen.count, linear->weights + seen.offset, rows, rows);
  for (size_t i = 0; linear->pins && i < size; i++)
    if (linear->pins[at + i] != 0)
      output->rows[tangent->pin_row++] = linear->pins[at + i] * tangent->state[i];
}

void tangent_start(Tangent *tangent, const double *z, const double *u,
                   const TangentOutput *output) {
  for (size_t i = 0; i < tangent->evaluator->view->prior.covariance->rank; i++)
    tangent->spare[i] = u ? u[i] / sqrt(tangent->linear->prior_precision[i]) : 0;
  prior_root(tangent->evaluator, 1, tangent->spare, tangent->state);
  finish_node(tangent, 0, z, output);
}

void tangent_span(Tangent *tangent, Span span, const double *u, const TangentOutput *output) {
  Evaluator *e = tangent->evaluator;
  size_t size = e->view->size, rank = noise_rank(e->view);
  double scale = 1 / sqrt(tangent->linear->noise_precision);
  for (size_t place = 0; place < span.last - span.first && !context_stopped(e->context); place++) {
    size_t node = e->view->first_node + span.first + place;
    const double *z = span.states + place * size;
    bool more = u && rank == size && span.first + place + 1 < span.last;
    e->upcoming = (Upcoming){{more ? u + (place + 1) * size : NULL, more ? z + 2 * size : NULL}};
    advance_tangent(e, node, z, 1, tangent->state, tangent->next);
    swap_states(tangent);
    if (u && scale != 1)
      vector_combine(rank, scale, u + place * rank, 0, u + place * rank, tangent->spare);
    if (u)
      noise_add_root(e, node, 1, scale != 1 ? tangent->spare : u + place * rank, tangent->state);
    finish_node(tangent, span.first + place + 1, z + size, output);
  }
}

static Span whole_window(const Tangent *tangent) {
  return (Span){0, node_count(tangent->evaluator->view) - 1, tangent->linear->states,
                tangent->linear->noise_gradient};
}

void tangent_run(Tangent *tangent, const double *u, const double *defects, double *rows,
                 double *states) {
  TangentOutput output = {defects, rows, states};
  tangent->pin_row = view_value_count(tangent->evaluator->view);
  tangent_start(tangent, tangent->linear->states, u, &output);
  tangent_span(tangent, whole_window(tangent),
               u ? u + control_offset(tangent->evaluator->view, 1) : NULL, &output);
}

const double *tangent_weighted_rows(Tangent *tangent, size_t k, const double *rows) {
  Evaluator *e = tangent->evaluator;
  Observations seen = observations_at(e, e->view->first_node + k);
  if (!tangent->linear->weights)
    return rows + seen.offset;
  multiply(seen.count, tangent->linear->weights + seen.offset, rows + seen.offset, tangent->spare);
  return tangent->spare;
}

static void add_rows_adjoint(Tangent *tangent, size_t k, const double *z, const double *rows) {
  Evaluator *e = tangent->evaluator;
  size_t node = e->view->first_node + k, size = e->view->size;
  if (observations_at(e, node).count)
    misfit_adjoint(e, node, z, tangent_weighted_rows(tangent, k, rows), tangent->state);
  const double *pins = tangent->linear->pins;
  for (size_t i = size; pins && i-- > 0;)
    if (pins[k * size + i] != 0)
      tangent->state[i] += pins[k * size + i] * rows[--tangent->pin_row];
}

/* u = scale (adjoint + weight gradient), in one pass with both of its products. */
VECTORIZED static void finish_controls(size_t count, double scale, const double *adjoint,
                                       double weight, const double *gradient, double *u,
                                       ControlProducts *products) {
  double squares[LANES] = {0}, alongs[LANES] = {0};
  size_t i = 0;
  for (; i + LANES <= count; i += LANES)
    EACH_LANE(double given = gradient[i + p], value = scale * (adjoint[i + p] + weight * given);
              u[i + p] = value; squares[p] += value * value; alongs[p] += value * given)
  double square = lanes_sum(squares), along = lanes_sum(alongs);
  for (; i < count; i++) {
    u[i] = scale * (adjoint[i] + weight * gradient[i]);
    square += u[i] * u[i];
    along += u[i] * gradient[i];
  }
  products->square += square;
  products->along_gradient += scale * along;
}

/* The processor does not foresee a sweep backwards. */
static void expect_rows(Evaluator *e, const double *z, const double *gradient, const double *u) {
  bool whole = noise_rank(e->view) == e->view->size;
  e->upcoming = (Upcoming){{z, whole ? gradient : NULL, whole ? u : NULL}};
  for (size_t i = 0; i < UPCOMING_ROWS && !e->view->model->step->kind->fetches_upcoming; i++)
    if (e->upcoming.rows[i])
      vector_prefetch(e->view->size, e->upcoming.rows[i]);
}

void adjoint_span(Tangent *tangent, Span span, const double *rows, double gradient_weight,
                  double *u, ControlProducts *products) {
  Evaluator *e = tangent->evaluator;
  size_t size = e->view->size, rank = noise_rank(e->view);
  double scale = 1 / sqrt(tangent->linear->noise_precision);
  for (size_t place = span.last - span.first; place-- > 0 && !context_stopped(e->context);) {
    size_t node = e->view->first_node + span.first + place;
    const double *z = span.states + place * size;
    e->upcoming = (Upcoming){0};
    if (place > 1 && (span.last - span.first) * size > CACHED_NUMBERS)
      expect_rows(e, z - size, span.gradient + (place - 2) * rank, u + (place - 2) * rank);
    add_rows_adjoint(tangent, span.first + place + 1, z + size, rows);
    if (rank) {
      noise_root_transpose(e, node, tangent->state, tangent->spare);
      finish_controls(rank, scale, tangent->spare, gradient_weight, span.gradient + place * rank,
                      u + place * rank, products);
    }
    advance_adjoint(e, node, z, tangent->state, tangent->next);
    swap_states(tangent);
  }
}

void adjoint_start(Tangent *tangent, const double *z, const double *rows, double gradient_weight,
                   double *u, ControlProducts *products) {
  const LinearProblem *linear = tangent->linear;
  add_rows_adjoint(tangent, 0, z, rows);
  prior_root_transpose(tangent->evaluator, 1, tangent->state, u);
  for (size_t i = 0; i < tangent->evaluator->view->prior.covariance->rank; i++) {
    double scale = 1 / sqrt(linear->prior_precision[i]);
    u[i] = scale * (u[i] + gradient_weight * linear->prior_gradient[i]);
    products->square += u[i] * u[i];
    products->along_gradient += u[i] * scale * linear->prior_gradient[i];
  }
}

ControlProducts adjoint_run(Tangent *tangent, const double *rows, double gradient_weight,
                            double *u) {
  const View *view = tangent->evaluator->view;
  ControlProducts products = {0};
  vector_zero(view->size, tangent->state);
  tangent->pin_row = row_count(tangent);
  adjoint_span(tangent, whole_window(tangent), rows, gradient_weight, u + control_offset(view, 1),
               &products);
  adjoint_start(tangent, tangent->linear->states, rows, gradient_weight, u, &products);
  return products;
}

void tangent_unscale(const Tangent *tangent, double *u) {
  const LinearProblem *linear = tangent->linear;
  const View *view = tangent->evaluator->view;
  size_t prior = view->prior.covariance->rank;
  for (size_t i = 0; i < prior; i++)
    u[i] /= sqrt(linear->prior_precision[i]);
  if (linear->noise_precision != 1)
    vector_scale(control_count(view) - prior, 1 / sqrt(linear->noise_precision), u + prior);
}

static void forward(void *self, const double *u, double *rows) {
  tangent_run(self, u, NULL, rows, NULL);
}

static ControlProducts backward(void *self, const double *rows, double gradient_weight, double *u) {
  return adjoint_run(self, rows, gradient_weight, u);
}

LeastSquares tangent_least_squares(Tangent *tangent, const double *residuals) {
  const View *view = tangent->evaluator->view;
  return (LeastSquares){.controls = control_count(view),
                        .rows = row_count(tangent),
                        .residuals = residuals,
                        .forward = forward,
                        .backward = backward,
                        .self = tangent};
}
