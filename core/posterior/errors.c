/* The prior and the model error in the augmented state. */
#include <math.h>

#include "base/vector.h"
#include "posterior/evaluator.h"

void prior_root(Evaluator *e, size_t count, const double *v, double *dz) {
  const Covariance *b = e->view->prior.covariance;
  b->kind->root(b, count, v, dz, e->work);
}

void prior_root_transpose(Evaluator *e, size_t count, const double *z_bar, double *v) {
  const Covariance *b = e->view->prior.covariance;
  b->kind->root_transpose(b, count, z_bar, v, e->work);
}

void prior_multiply(Evaluator *e, const double *z_bar, double *dz) {
  const Covariance *b = e->view->prior.covariance;
  b->kind->multiply(b, z_bar, dz, e->work);
}

void prior_whiten(Evaluator *e, const double *dz, double *v) {
  const Covariance *b = e->view->prior.covariance;
  b->kind->whiten(b, dz, v, e->work);
}

double prior_cost(const View *view, const double *v) {
  return vector_dot(view->prior.covariance->rank - view->prior.free_count, v, v) / 2;
}

size_t noise_rank(const View *view) {
  return view->model_error.rank;
}

const Covariance *noise_at(const View *view, size_t node, double *scale) {
  const ModelErrorView *error = &view->model_error;
  *scale = error->factor;
  if (!error->rank)
    return NULL;
  if (!view->timeline->split_count)
    return error->covariances[size_min(node, error->count - 1)];
  Node at = view_node(view, node);
  *scale *= error->at_step_ends            ? !at.jumps && view_node(view, node + 1).step > at.step
            : view->timeline->noise_scales ? view->timeline->noise_scales[node]
                                           : sqrt(at.length / view->window.dt);
  return error->covariances[size_min(at.step, error->count - 1)];
}

/* The commonest kind is applied in one pass, with no scratch. */
static bool is_plain(const Covariance *q) {
  return q->diagonal && q->rank == q->size;
}

VECTORIZED static void add_scaled(size_t size, double scale, const double *std, const double *v,
                                  double *z) {
#pragma omp simd
  for (size_t i = 0; i < size; i++)
    z[i] += scale * std[i] * v[i];
}

VECTORIZED static void set_scaled(size_t size, double scale, const double *std, const double *v,
                                  double *z) {
#pragma omp simd
  for (size_t i = 0; i < size; i++)
    z[i] = scale * std[i] * v[i];
}

VECTORIZED static void add_twice_scaled(size_t size, double scale, const double *std,
                                        const double *v, double *z) {
#pragma omp simd
  for (size_t i = 0; i < size; i++)
    z[i] += scale * std[i] * std[i] * v[i];
}

void noise_add_root(Evaluator *e, size_t node, size_t count, const double *v, double *z) {
  double scale;
  const Covariance *q = noise_at(e->view, node, &scale);
  if (!q)
    return;
  if (!is_plain(q)) {
    q->kind->root(q, count, v, e->scratch, e->work);
    vector_add(q->size * count, scale, e->scratch, z);
  } else if (count == 1) {
    add_scaled(q->size, scale, q->std, v, z);
  } else {
    for (size_t i = 0; i < q->size; i++)
      vector_add(count, scale * q->std[i], v + i * count, z + i * count);
  }
}

void noise_root_transpose(Evaluator *e, size_t node, const double *z_bar, double *v) {
  double scale;
  const Covariance *q = noise_at(e->view, node, &scale);
  if (!q)
    return;
  if (is_plain(q)) {
    set_scaled(q->size, scale, q->std, z_bar, v);
  } else {
    q->kind->root_transpose(q, 1, z_bar, v, e->work);
    vector_scale(q->rank, scale, v);
  }
  vector_zero(noise_rank(e->view) - q->rank, v + q->rank);
}

void noise_add_product(Evaluator *e, size_t node, double weight, const double *z_bar, double *z) {
  double scale;
  const Covariance *q = noise_at(e->view, node, &scale);
  if (!q)
    return;
  if (is_plain(q)) {
    add_twice_scaled(q->size, weight * scale * scale, q->std, z_bar, z);
  } else {
    q->kind->multiply(q, z_bar, e->scratch, e->work);
    vector_add(q->size, weight * scale * scale, e->scratch, z);
  }
}

void noise_whiten(Evaluator *e, size_t node, const double *dz, double *v) {
  double scale;
  const Covariance *q = noise_at(e->view, node, &scale);
  if (!q)
    return;
  q->kind->whiten(q, dz, v, e->work);
  vector_scale(q->rank, scale > 0 ? 1 / scale : 0, v);
  vector_zero(noise_rank(e->view) - q->rank, v + q->rank);
}
