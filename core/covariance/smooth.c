/* A correlation that is smooth over the whole field has a low rank. It is factored on a coarse grid
 * (Chebyshev nodes, or even ones round a periodic axis), from which interpolation converges faster
 * than any power: L = (P₀ ⊗ P₁) G. */
#include <math.h>

#include "base/vector.h"
#include "covariance/cholesky.h"
#include "covariance/field.h"

typedef struct {
  size_t points, nodes;
  double *at;      /* each node, in cells from the first point */
  double *weights; /* points × nodes */
} Interpolation;

typedef struct {
  Covariance covariance;
  Interpolation down, across;
  Cholesky coarse;
} Smooth;

/* Fitted to the decay of a Gaussian's coefficients, for an error of 1e-11. It is odd. */
static double axis_nodes(const Axis *axis, double width) {
  double radius = (double)axis->points * axis->spacing / (axis_periodic(axis) ? M_PI : 2);
  return fmin(2 * ceil(3.2 * radius / width) + 11, (double)axis->points);
}

double smooth_nodes(const Axis axes[2], double width) {
  return axis_nodes(&axes[0], width) * axis_nodes(&axes[1], width);
}

/* The barycentric formula, for polynomials or for sums of sines. */
static void weigh_nodes(const Axis *axis, const Interpolation *p, double cell, double *weights) {
  double sum = 0;
  for (size_t k = 0; k < p->nodes; k++) {
    double apart = cell - p->at[k];
    if (fabs(apart) < 1e-100) {
      vector_zero(p->nodes, weights);
      weights[k] = 1;
      return;
    }
    bool end = k == 0 || k + 1 == p->nodes;
    if (axis_periodic(axis))
      apart = sin(M_PI * apart / (double)p->points);
    else if (end)
      apart *= 2;
    weights[k] = (k % 2 ? -1 : 1) / apart;
    sum += weights[k];
  }
  vector_scale(p->nodes, 1 / sum, weights);
}

static Interpolation interpolation(Context *context, const Axis *axis, double width) {
  size_t points = axis->points, nodes = (size_t)axis_nodes(axis, width);
  Interpolation p = {points, nodes, context_doubles(context, nodes, 1),
                     context_doubles(context, points, nodes)};
  for (size_t k = 0; k < nodes && !context->status; k++)
    p.at[k] = axis_periodic(axis) || nodes == points
                  ? (double)(k * points) / (double)nodes
                  : (double)(points - 1) * (1 - cos(M_PI * (double)k / (double)(nodes - 1))) / 2;
  for (size_t i = 0; i < points && !context_poll(context); i++)
    weigh_nodes(axis, &p, (double)i, p.weights + i * nodes);
  return p;
}

static size_t on_nodes(const Smooth *s, size_t count) {
  return padded(size_mul(s->coarse.size, count));
}

static size_t work(const Covariance *c, size_t count) {
  const Smooth *s = (const Smooth *)c;
  size_t halfway = padded(size_mul(s->down.points * s->across.nodes, count));
  return size_add(size_add(on_nodes(s, count), halfway), padded(c->rank));
}

static void root(const Covariance *c, size_t count, const double *v, double *x, double *work) {
  const Smooth *s = (const Smooth *)c;
  size_t width = s->across.nodes * count;
  double *halfway = work + on_nodes(s, count);
  matrix_multiply(s->coarse.size, c->rank, count, s->coarse.root, v, 0, work);
  matrix_multiply(s->down.points, s->down.nodes, width, s->down.weights, work, 0, halfway);
  for (size_t i = 0; i < s->down.points; i++)
    matrix_multiply(s->across.points, s->across.nodes, count, s->across.weights,
                    halfway + i * width, 0, x + i * s->across.points * count);
}

static void root_transpose(const Covariance *c, size_t count, const double *x, double *v,
                           double *work) {
  const Smooth *s = (const Smooth *)c;
  size_t width = s->across.nodes * count;
  double *halfway = work + on_nodes(s, count);
  for (size_t i = 0; i < s->down.points; i++)
    matrix_multiply_transposed(s->across.nodes, s->across.points, count, s->across.weights,
                               x + i * s->across.points * count, 0, halfway + i * width);
  matrix_multiply_transposed(s->down.nodes, s->down.points, width, s->down.weights, halfway, 0,
                             work);
  matrix_multiply_transposed(c->rank, s->coarse.size, count, s->coarse.root, work, 0, v);
}

static void multiply(const Covariance *c, const double *x, double *y, double *work) {
  root_transpose(c, 1, x, work, work + padded(c->rank));
  root(c, 1, work, y, work + padded(c->rank));
}

static const CovarianceKind smooth_kind = {work, root, root_transpose, multiply, NULL};

const Covariance *field_smooth(Context *context, const Axis axes[2], const Kernel *kernel,
                               double width) {
  Smooth *s = NEW(context, Smooth, 1);
  if (!s)
    return NULL;
  s->down = interpolation(context, &axes[0], width);
  s->across = interpolation(context, &axes[1], width);
  size_t columns = s->across.nodes, n = s->down.nodes * columns;
  double *matrix = context_doubles(context, n, n);
  for (size_t i = 0; i < n && !context_poll(context); i++)
    for (size_t j = 0; j <= i; j++) {
      double down = axis_distance(&axes[0], s->down.at[i / columns] - s->down.at[j / columns]);
      double across =
          axis_distance(&axes[1], s->across.at[i % columns] - s->across.at[j % columns]);
      matrix[i * n + j] = matrix[j * n + i] = kernel_at(kernel, hypot(down, across));
    }
  if (context->status || cholesky_factor(context, n, matrix, 1e-13, &s->coarse))
    return NULL;
  context_free(context, matrix);
  s->covariance = (Covariance){
      .kind = &smooth_kind, .size = axes[0].points * axes[1].points, .rank = s->coarse.rank};
  return &s->covariance;
}
