/* An observation far more precise than the others is a constraint, and a step can only creep along
 * its curved valley. As in a penalty method, this first guess fits with such errors widened, and
 * narrows them by stages. A value's precision is its sensitivity to the prior over its error. */
#include <math.h>

#include "base/vector.h"
#include "methods/variational/workspace.h"

/* Each stage lets a value be this many times more precise than the stage before. */
#define NARROWING 30.0
enum { STAGE_ITERATIONS = 30 };
#define STAGE_TOLERANCE 1e-6

typedef struct {
  double sensitivity, least_std, greatest_std;
} StreamScale;

/* Along the current run, for one draw from the prior. */
static void measure_streams(Workspace *w, StreamScale *scales) {
  const View *view = &w->view;
  Evaluator *e = w->evaluator;
  Random random = random_seeded(0, RANDOM_METHOD);
  double *change = w->trial.states;
  random_normals(&random, control_count(view), w->trial.controls);
  prior_root(e, 1, w->trial.controls, change);
  for (size_t k = 0; k < node_count(view); k++) {
    size_t node = view->first_node + k;
    const double *z = w->current.states + k * view->size, *d = w->trial.misfits;
    if (k) {
      advance_tangent(e, node - 1, z - view->size, 1, change, w->vector);
      noise_add_root(e, node - 1, 1, w->trial.controls + control_offset(view, k), w->vector);
      vector_copy(view->size, w->vector, change);
    }
    departure_tangent(e, node, z, 1, change, w->trial.misfits);
    Observations seen = observations_at(e, node);
    for (const Record *record = seen.records; record < seen.records + seen.record_count; record++)
      for (size_t j = 0; j < record_width(record); j++, d++) {
        StreamScale *scale = &scales[record->stream];
        double std = isnan(record_values(view, record)[j]) ? NAN : record_std(view, record, j);
        *scale = (StreamScale){fmax(scale->sensitivity, fabs(*d)),
                               fmin(scale->least_std > 0 ? scale->least_std : NAN, std),
                               fmax(scale->greatest_std, std)};
      }
  }
}

/* Returns whether that widens any error. */
static bool limit_precision(const View *view, const StreamScale *scales, double most) {
  bool widens = false;
  for (size_t i = 0; i < view->stream_count; i++) {
    view->streams[i].least_std = isfinite(most) ? scales[i].sensitivity / most : 0;
    widens = widens || view->streams[i].least_std > scales[i].least_std;
  }
  return widens;
}

bool from_relaxed_errors(Workspace *w) {
  const View *view = &w->view;
  StreamScale *scales = NEW(w->context, StreamScale, view->stream_count);
  if (!scales)
    return false;
  measure_streams(w, scales);
  double most = INFINITY;
  for (size_t i = 0; i < view->stream_count; i++)
    if (scales[i].sensitivity > 0 && isfinite(scales[i].sensitivity))
      most = fmin(most, scales[i].sensitivity / scales[i].greatest_std);
  bool constrained = limit_precision(view, scales, most * NARROWING * NARROWING);
  while (constrained && limit_precision(view, scales, most) && iterate_renew(w)) {
    minimize(w, &(SearchBudget){plan_iterations(&w->plan, STAGE_ITERATIONS), STAGE_TOLERANCE,
                                .runs_only = !view->lower, .skips_kinks = true});
    most *= NARROWING;
  }
  limit_precision(view, scales, INFINITY);
  context_free(w->context, scales);
  return constrained && iterate_renew(w);
}
