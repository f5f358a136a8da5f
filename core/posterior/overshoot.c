#include "posterior/overshoot.h"

#include <math.h>

#include "base/vector.h"

/* The share of a step that is short enough to show the direction of the equations. */
#define INSTANT 1e-6

static bool is_outside(const View *view, size_t i, double value) {
  return value < view->lower[i] || value > view->upper[i];
}

static double nearest_inside(const View *view, size_t i, double value) {
  return fmax(view->lower[i], fmin(view->upper[i], value));
}

/* From `base` at `time`, with the states that `next` has outside put on their bounds: any of them
 * that the equations then drive out gets its slope back. */
static void probe(Evaluator *e, Call call, double time, const double *base, const double *next,
                  double *slopes) {
  const View *view = e->view;
  const Function *step = view->model->step;
  double *from = e->overshoot + 2 * view->size, *to = from + view->size;
  for (size_t i = 0; i < view->model->size; i++)
    from[i] = nearest_inside(view, i, is_outside(view, i, next[i]) ? next[i] : base[i]);
  call.start = call.time = time;
  call.length *= INSTANT;
  step->kind->value(step, &call, 1, from, to);
  for (size_t i = 0; i < view->model->size; i++)
    if (!isfinite(to[i]) || is_outside(view, i, to[i]))
      slopes[i] = 1;
}

static double *find_slopes(Evaluator *e, const Call *call, const double *z, const double *next) {
  const View *view = e->view;
  double *slopes = e->overshoot;
  bool any = false;
  for (size_t i = 0; i < view->model->size; i++) {
    slopes[i] = !is_outside(view, i, next[i]);
    any = any || slopes[i] == 0;
  }
  if (!any || !vector_finite(view->model->size, next))
    return NULL;
  probe(e, *call, call->start, z, next, slopes);
  /* Short of the end, where a held input would already have its next value. */
  probe(e, *call, call->start + 0.99 * call->length, next, next, slopes);
  return slopes;
}

void overshoot_take_back(Evaluator *e, const Call *call, const double *z, double *next) {
  const double *slopes = find_slopes(e, call, z, next);
  for (size_t i = 0; slopes && i < e->view->model->size; i++)
    if (slopes[i] == 0) {
      next[i] = nearest_inside(e->view, i, next[i]);
      *e->view->overshoots = true;
    }
}

/* This repeats the step, which a job that has never overshot is spared. */
double *overshoot_slopes(Evaluator *e, const Call *call, const double *z) {
  const View *view = e->view;
  if (!view->overshoots || !*view->overshoots || call->length == 0)
    return NULL;
  double *next = e->overshoot + view->size;
  view->model->step->kind->value(view->model->step, call, 1, z, next);
  return find_slopes(e, call, z, next);
}
