#include "posterior/shared_prior.h"

#include <math.h>

#include "base/lanes.h"
#include "base/reflect.h"

/* A lower triangular root of the same covariance as the rows of `root`, of which the last `leading`
 * come first. */
static Rows triangular_root(Context *context, const double *root, size_t rows, size_t columns,
                            size_t leading) {
  size_t stride = padded(size_max(columns, rows));
  Rows t = {context_doubles(context, rows, stride), rows, stride};
  double *work = context_doubles(context, stride + LANES, REFLECTION_BLOCK);
  for (size_t i = 0; work && i < rows; i++)
    vector_copy(columns, root + i * columns, t.data + (i + leading) % rows * stride);
  if (work)
    rows_triangularize(context, t, columns, SIZE_MAX, NULL, work);
  context_free(context, work);
  return t;
}

static void invert_leading(Context *context, Rows root, SharedPrior *prior) {
  size_t n = prior->count;
  for (size_t i = 0; i < n; i++) {
    const double *row = root.data + i * root.stride;
    double *inverse = prior->whitening + i * n;
    inverse[i] = 1;
    for (size_t k = 0; k < i; k++)
      vector_add(k + 1, -row[k], prior->whitening + k * n, inverse);
    vector_scale(i + 1, 1 / row[i], inverse);
    prior->log_normaliser += LOG_ROOT_TWO_PI + log(fabs(row[i]));
  }
  if (!vector_finite(n * n, prior->whitening))
    context_reject(context, "/background/from_job",
                   "that job left the parameters with a singular covariance, which is no prior for "
                   "a marginal estimate; set \"parameters\": \"joint\"");
}

static void split_joint_prior(Context *context, const View *view, SharedPrior *prior) {
  const Covariance *joint = view->prior.covariance;
  size_t n = prior->count, states = view->model->size;
  size_t rank = size_max(size_min(joint->rank, view->size), n) - n;
  double *root = context_doubles(context, states, rank);
  prior->regression = context_doubles(context, states, n);
  Mark mark = context_mark(context);
  const double *dense = covariance_dense_root(context, joint);
  Rows t = dense ? triangular_root(context, dense, view->size, joint->rank, n) : (Rows){0};
  for (size_t i = 0; i < states && t.data && !context->status; i++) {
    vector_copy(n, t.data + (n + i) * t.stride, prior->regression + i * n);
    vector_copy(rank, t.data + (n + i) * t.stride + n, root + i * rank);
  }
  if (t.data && !context->status)
    invert_leading(context, t, prior);
  context_release(context, mark);
  if (!context->status)
    prior->of_states = covariance_from_root(context, states, rank, root);
}

SharedPrior *shared_prior_new(Context *context, const View *view) {
  size_t n = view->estimated_count, states = view->model->size;
  SharedPrior made = {.count = n,
                      .mean = view->prior.mean + states,
                      .whitening = context_doubles(context, n, n),
                      .of_states = view->prior.of_states};
  if (!made.of_states && !context->status)
    split_joint_prior(context, view, &made);
  for (size_t j = 0; view->prior.of_states && made.whitening && j < n - view->prior.free_count;
       j++) {
    double std = view->prior.covariance->std[states + j];
    made.whitening[j * n + j] = 1 / std;
    made.log_normaliser += LOG_ROOT_TWO_PI + log(std);
  }
  return context_copy(context, &made, 1, sizeof made);
}

double shared_prior_whiten(const SharedPrior *prior, const double *theta, double *whitened) {
  for (size_t i = 0, n = prior->count; i < n; i++) {
    whitened[i] = 0;
    for (size_t j = 0; j <= i; j++)
      whitened[i] += prior->whitening[i * n + j] * (theta[j] - prior->mean[j]);
  }
  return vector_dot(prior->count, whitened, whitened) / 2;
}

double log_density_at_mode(Context *context, const View *view, const Spread *spread, size_t count) {
  Rows root = triangular_root(context, spread->matrix + (view->size - count) * spread->columns,
                              count, spread->columns, 0);
  double total = 0;
  for (size_t j = 0; j < count && !context->status; j++)
    total -= LOG_ROOT_TWO_PI + log(fabs(root.data[j * root.stride + j]));
  context_free(context, root.data);
  return total;
}

void score_at_mode(Context *context, const View *view, const double *theta, Outcome *outcome) {
  const Spread *spread = &outcome->spread;
  size_t n = view->estimated_count;
  if (!n || !outcome->has_log_likelihood || spread->kind != SPREAD_ROOT || view->part.windows ||
      context->status)
    return;
  Mark mark = context_mark(context);
  const SharedPrior *prior = shared_prior_new(context, view);
  double *whitened = context_doubles(context, n, 1);
  double density = log_density_at_mode(context, view, spread, n);
  if (!context->status) {
    outcome->score = outcome->log_likelihood + shared_prior_whiten(prior, theta, whitened) +
                     prior->log_normaliser + density;
    outcome->has_score = isfinite(outcome->score);
  } else if (context->status != STATUS_STOPPED) {
    context_recover(context);
  }
  context_release(context, mark);
}
