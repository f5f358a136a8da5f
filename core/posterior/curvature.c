#include "posterior/curvature.h"

#include <math.h>

#include "base/vector.h"

/* f'(0) ≈ Σ weights[i] (f((i + 1) h) - f(-(i + 1) h)) / h, with the relative step that balances
 * truncation against rounding. */
static const struct {
  size_t count;
  double step, weights[2];
} STENCILS[] = {
    [CURVATURE_QUICK] = {1, 4e-6, {1.0 / 2}},
    [CURVATURE_PRECISE] = {2, 2e-4, {2.0 / 3, -1.0 / 12}},
};

/* A component near zero is moved as if it had this share of its prior's error. */
static const double LEAST_SHARE = 1e-3;

typedef void Adjoint(Evaluator *e, size_t node, const double *z, const double *y_bar,
                     double *z_bar);

Curvature *curvature_new(Context *context, Evaluator *evaluator, CurvatureOrder order) {
  size_t size = evaluator->view->size;
  Curvature made = {.evaluator = evaluator,
                    .order = order,
                    .point = context_doubles(context, size, 1),
                    .adjoint = context_doubles(context, size, 1),
                    .sum = context_doubles(context, size, 1)};
  return context_copy(context, &made, 1, sizeof made);
}

double curvature_bytes(const View *view) {
  return sizeof(Curvature) + 8 * 3.0 * (double)view->size;
}

VECTORIZED static double mean_magnitude(size_t size, const double *x) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (size_t i = 0; i < size; i++)
    sum += fabs(x[i]);
  return sum / (double)size;
}

/* The largest |dz| relative to a component's size, which is at least `least`. A diffuse prior says
 * nothing of sizes, so its error counts up to `most`. */
VECTORIZED static double largest_share(size_t size, const double *z, const double *dz,
                                       const double *std, double least, double most) {
  double largest = 0;
#pragma omp simd reduction(max : largest)
  for (size_t i = 0; i < size; i++) {
    double error = std[i] > 0 && std[i] < most ? std[i] : most;
    double share = fabs(dz[i]) / (fabs(z[i]) + least + LEAST_SHARE * error);
    largest = share > largest ? share : largest;
  }
  return largest;
}

static double relative_length(const View *view, const double *z, const double *dz) {
  const Model *model = view->model;
  const double *std = view->prior.covariance->std;
  double most = mean_magnitude(model->size, z), length = 0;
  most = most > 0 ? most : 1;
  for (size_t i = 0; i < model->variable_count; i++) {
    size_t at = model->variables[i].offset, size = model->variables[i].size;
    double least = size > 1 ? 0.1 * mean_magnitude(size, z + at) : 0;
    length = fmax(length, largest_share(size, z + at, dz + at, std + at, least, most));
  }
  for (size_t i = 0; i < view->estimated_count; i++) {
    size_t at = model->size + i;
    bool logarithm = model->parameters[view->estimated[i]].prior == PRIOR_LOG_NORMAL;
    length =
        fmax(length, logarithm ? fabs(dz[at]) : largest_share(1, z + at, dz + at, std + at, 0, 1));
  }
  return length;
}

static void add_derivative(Curvature *c, Adjoint *adjoint, size_t node, const double *z,
                           const double *y_bar, const double *dz, double weight, double *z_bar) {
  size_t size = c->evaluator->view->size;
  double h = STENCILS[c->order].step / relative_length(c->evaluator->view, z, dz);
  if (isinf(h))
    return;
  /* A step that leaves the function's domain is tried again, shorter. */
  for (int attempt = 0;; attempt++) {
    vector_zero(size, c->sum);
    for (size_t i = 0; i < 2 * STENCILS[c->order].count; i++) {
      size_t pair = i / 2;
      double sign = i % 2 ? -1 : 1;
      vector_combine(size, 1, z, sign * h * (double)(pair + 1), dz, c->point);
      vector_zero(size, c->adjoint);
      adjoint(c->evaluator, node, c->point, y_bar, c->adjoint);
      vector_add(size, sign * STENCILS[c->order].weights[pair], c->adjoint, c->sum);
    }
    if (attempt == 2 || vector_finite(size, c->sum))
      break;
    h /= 1000;
  }
  vector_add(size, weight / h, c->sum, z_bar);
}

void advance_curvature(Curvature *c, size_t node, const double *z, const double *next_bar,
                       const double *dz, double weight, double *z_bar) {
  const View *view = c->evaluator->view;
  if (view->estimated_count || !model_is_affine(view->model))
    add_derivative(c, advance_adjoint, node, z, next_bar, dz, weight, z_bar);
}

void misfit_curvature(Curvature *c, size_t node, const double *z, const double *r_bar,
                      const double *dz, double weight, double *z_bar) {
  const View *view = c->evaluator->view;
  Observations seen = observations_at(c->evaluator, node);
  bool curved = false;
  for (size_t i = 0; i < seen.record_count; i++) {
    const Stream *stream = view->streams[seen.records[i].stream].stated;
    curved = curved || view->estimated_count || stream->logarithmic ||
             !stream->observed.function->affine;
  }
  if (curved)
    add_derivative(c, misfit_adjoint, node, z, r_bar, dz, weight, z_bar);
}
