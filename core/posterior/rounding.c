#include "posterior/rounding.h"

#include "base/vector.h"
#include "posterior/evaluator.h"

/* Enough for the errors of what is not observed, such as a velocity, to show. */
enum { TIMES_JUDGED = 4 };

void warn_of_sharp_update(Context *context) {
  context_warn(context,
               "rounding may have spoilt the result: a forecast's error is over 1e12 times an "
               "observation's. If the background is that vague, give it a smaller error");
}

void warn_if_prior_is_too_vague(Context *context, const View *view) {
  Mark mark = context_mark(context);
  size_t size = view->size, rank = view->prior.covariance->rank;
  Evaluator *e = evaluator_new(context, view, 2);
  /* A batch of the mean and the draw. */
  double *v = context_doubles(context, rank, 2), *z = context_doubles(context, size, 2);
  double *next = context_doubles(context, size, 2);
  double *r = context_doubles(context, view->timeline->most_per_node, 2);
  if (context->status)
    return;
  Random random = random_seeded(0, RANDOM_METHOD);
  for (size_t i = 0; i < rank; i++)
    random_normals(&random, 1, &v[2 * i + 1]);
  prior_root(e, 2, v, z);
  for (size_t i = 0; i < 2 * size; i++)
    z[i] += view->prior.mean[i / 2];
  bool sharp = false;
  for (size_t node = view->first_node, times = 0; !context_stopped(context); node++) {
    size_t count = observations_at(e, node).count;
    misfit(e, node, 2, z, r);
    for (size_t i = 0; i < count; i++)
      sharp = sharp || (isfinite(r[2 * i + 1]) && fabs(r[2 * i + 1] - r[2 * i]) > TOO_SHARP);
    if (node == view->last_node || (count && ++times == TIMES_JUDGED))
      break;
    advance(e, node, 2, z, next);
    vector_copy(2 * size, next, z);
  }
  context_release(context, mark);
  if (sharp)
    warn_of_sharp_update(context);
}

bool view_variances_underflow(const View *view) {
  bool found = covariance_underflows(view->prior.covariance);
  for (size_t i = 0; i < view->model_error.count; i++)
    found = found || covariance_underflows(view->model_error.covariances[i]);
  return found;
}

void warn_if_variances_underflow(Context *context, const View *view) {
  bool found = view_variances_underflow(view);
  RecordRange range = view_records(view);
  for (const Record *record = range.begin; record < range.end; record++) {
    double std = record_std(view, record, 0);
    found = found || (std > 0 && std * std < LEAST_SQUARES);
  }
  if (found)
    context_warn(context, "some errors are below 1e-145, so their squares underflow and digits of "
                          "the result may be lost. State the job in other units");
}
