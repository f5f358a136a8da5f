#include "methods/sequential/small_smoother.h"

#include <lapacke.h>
#include <math.h>

#include "posterior/rounding.h"
#include "sweep/small.h"

enum { PREFETCHED_NODES = 8 };
_Static_assert((int)LANES <= (int)BANDS_SMALL_STATE, "the bands must take its covariances");

typedef struct {
  Square identity, jacobian, transposed;
  SmallFilter forward;
  SmallSmoother backward;
  Kalman *kalman;
  const View *view;
  Evaluator *evaluator;
  Smoothed *out;
  double *tape;
  size_t kept;
  bool has_only_jacobian; /* the one in hand serves every step */
} Pass;

static bool suits(const Kalman *k) {
  const View *view = &k->view;
  bool plain = view->size <= LANES && noise_rank(view) == view->size && !view->lower &&
               !view_reweights(view) && !k->extended->gates && k->extended->inflation == 1 &&
               !view_variances_underflow(view);
  for (size_t i = 0; plain && i < view->model_error.count; i++)
    plain = view->model_error.covariances[i]->diagonal;
  size_t nodes = view->last_node - view->first_node + 1;
  return plain && size_add(size_mul(nodes, small_tape_size(view->size, 0) + view->size),
                           size_mul(view_value_count(view), 2 * view->size + 2)) +
                          LANES <=
                      k->filter->tape_room;
}

static double *row_at(const Pass *pass, double *rows, size_t node) {
  return rows + (node - pass->view->first_node) * pass->view->size;
}

/* Finds the Jacobian and the variances of the step that leaves a node. */
static void linearize(Pass *pass, size_t node, double *noise) {
  const View *view = pass->view;
  if (!pass->has_only_jacobian) {
    advance_tangent(pass->evaluator, node, row_at(pass, pass->out->means, node), LANES,
                    &pass->identity.row[0][0], &pass->jacobian.row[0][0]);
    small_transpose(&pass->jacobian, &pass->transposed);
    pass->has_only_jacobian = view->model->step->time_invariant && !view->estimated_count &&
                              !view->timeline->split_count && !view->window.times;
  }
  double scale;
  const double *std = noise_at(pass->view, node, &scale)->std;
  for (size_t i = 0; i < pass->view->size; i++)
    noise[i] = (scale * std[i]) * (scale * std[i]);
}

static void begin(Pass *pass) {
  Filter *filter = pass->kalman->filter;
  filter_begin(filter, NULL);
  for (size_t i = 0; i < filter->size; i++)
    pass->identity.row[i][i] = 1;
  small_from_root(&pass->forward, filter->size, filter->root);
  pass->forward.determinant = 1;
  vector_copy(filter->size, pass->view->prior.mean, pass->out->forecasts);
}

/* A kept node also tapes the variances that bound its rounding. */
static bool observe(Pass *pass, size_t node) {
  Evaluator *e = pass->evaluator;
  size_t size = pass->view->size;
  const double *forecast = row_at(pass, pass->out->forecasts, node);
  double *mean = row_at(pass, pass->out->means, node), total = 0;
  Update update = filter_room(pass->kalman->filter, observations_at(e, node).count);
  misfit_tangent(e, node, forecast, LANES, &pass->identity.row[0][0], update.rows);
  misfit(e, node, 1, forecast, update.residuals);
  bool safe =
      small_update(&pass->forward, size, update.count, update.rows, update.residuals, pass->tape);
  pass->tape += small_tape_size(size, update.count);
  for (size_t i = 0; i < size; i++)
    total += mean[i] = forecast[i] + pass->forward.shift[i];
  if (pass->out->std && view_keeps(pass->view, node)) {
    vector_copy(size, pass->forward.largest, pass->tape);
    pass->tape += size;
    pass->kept++;
  }
  return safe && isfinite(total + pass->forward.innovation_cost);
}

static bool run_forward(Pass *pass) {
  Kalman *k = pass->kalman;
  const View *view = pass->view;
  double noise[LANES] = {0};
  begin(pass);
  kalman_begin_pass(k);
  for (size_t node = view->first_node; observe(pass, node); node++) {
    k->filter->innovation_cost = pass->forward.innovation_cost;
    kalman_end_node(k, node);
    if (node == view->last_node)
      return true;
    advance(pass->evaluator, node, 1, row_at(pass, pass->out->means, node),
            row_at(pass, pass->out->forecasts, node + 1));
    linearize(pass, node, noise);
    if (!small_predict(&pass->forward, view->size, &pass->transposed, noise) ||
        context_stopped(k->context))
      break;
  }
  return false;
}

static bool smooth_node(Pass *pass, size_t node) {
  size_t size = pass->view->size, count = observations_at(pass->evaluator, node).count;
  bool kept = pass->out->std && view_keeps(pass->view, node), safe = true;
  double *std = kept ? pass->out->std + --pass->kept * size : NULL;
  const double *largest = pass->tape -= kept ? size : 0;
  size_t length = small_tape_size(size, count);
  pass->tape -= length;
  if (pass->tape - pass->kalman->filter->tape > (ptrdiff_t)(PREFETCHED_NODES * length))
    vector_prefetch(length, pass->tape - PREFETCHED_NODES * length);
  double *mean = row_at(pass, pass->out->means, node);
  bool banded = bands_wanted(pass->out->bands, node);
  Square smoothed;
  small_undo_update(&pass->backward, size, count, pass->tape, mean,
                    kept || banded ? &smoothed : NULL);
  for (size_t i = 0; kept && i < size; i++) {
    safe &= largest[i] <= SMALL_AMPLIFICATION * smoothed.row[i][i];
    std[i] = sqrt(smoothed.row[i][i]);
  }
  if (banded)
    bands_of_covariance(pass->out->bands, node, mean, &smoothed.row[0][0], LANES);
  return safe;
}

static bool run_backward(Pass *pass) {
  const View *view = pass->view;
  const double *gradient = pass->backward.gradient;
  double noise[LANES] = {0}, twice_cost = 0;
  pass->backward.with_hessian = pass->out->std;
  for (size_t node = view->last_node;
       smooth_node(pass, node) && !context_stopped(pass->kalman->context); node--) {
    if (node == view->first_node) {
      double *controls = pass->kalman->filter->work;
      prior_root_transpose(pass->evaluator, 1, gradient, controls);
      pass->out->cost =
          (Cost){.background = prior_cost(view, controls), .model_error = twice_cost / 2};
      return isfinite(cost_total(&pass->out->cost));
    }
    linearize(pass, node - 1, noise);
    for (size_t i = 0; i < view->size; i++)
      twice_cost += noise[i] * gradient[i] * gradient[i];
    small_undo_predict(&pass->backward, view->size, &pass->jacobian);
  }
  return false;
}

static bool hand_back(Pass *pass) {
  Filter *filter = pass->kalman->filter;
  Square *p = &pass->forward.p;
  filter->determinant = pass->forward.determinant;
  filter->log_determinant = pass->forward.log_determinant;
  if (LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'U', (int)filter->size, &p->row[0][0], LANES))
    return false;
  vector_zero(filter->size * LANES, filter->root);
  for (size_t i = 0; i < filter->size; i++)
    vector_copy(i + 1, p->row[i], filter->root + i * LANES);
  return true;
}

bool small_smooth(Kalman *kalman, Smoothed *smoothed) {
  Pass pass = {.kalman = kalman,
               .view = &kalman->view,
               .evaluator = kalman->filter->evaluator,
               .out = smoothed,
               .tape = kalman->filter->tape};
  return suits(kalman) && run_forward(&pass) && hand_back(&pass) && run_backward(&pass);
}
