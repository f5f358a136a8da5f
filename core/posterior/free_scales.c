#include "posterior/free_scales.h"

#include <math.h>

#include "base/vector.h"
#include "posterior/evaluator.h"
#include "posterior/unknowns.h"

/* The unit, in standard deviations that the parameter would have if all else were known. */
#define UNIT_IN_ERRORS 100
/* The unit of 1 serves for errors between these. */
#define LEAST_ERROR 1e-6
#define GREATEST_ERROR 1
/* Any other first guess serves for errors up to this multiple of it. */
#define GREATEST_RELATIVE_ERROR 1e3

typedef struct {
  Evaluator *evaluator;
  double *state, *other, *next, *misfits, *other_misfits;
} Probe;

/* How far the misfits of the background's run move when component i moves by `change`. With no
 * change, their derivative's length. */
static double response(const Probe *p, size_t i, double change) {
  Evaluator *e = p->evaluator;
  const View *view = e->view;
  size_t size = view->size;
  vector_copy(size, view->prior.mean, p->state);
  vector_combine(size, change != 0, p->state, 0, p->state, p->other);
  p->other[i] += change != 0 ? change : 1;
  double square = 0;
  for (size_t node = view->first_node; !context_stopped(e->context); node++) {
    size_t count = observations_at(e, node).count;
    if (change != 0) {
      misfit(e, node, 1, p->state, p->misfits);
      misfit(e, node, 1, p->other, p->other_misfits);
      vector_add(count, -1, p->other_misfits, p->misfits);
    } else {
      misfit_tangent(e, node, p->state, 1, p->other, p->misfits);
    }
    square += vector_dot(count, p->misfits, p->misfits);
    if (node == view->last_node)
      break;
    if (change != 0)
      advance(e, node, 1, p->other, p->next);
    else
      advance_tangent(e, node, p->state, 1, p->other, p->next);
    vector_copy(size, p->next, p->other);
    advance(e, node, 1, p->state, p->next);
    vector_copy(size, p->next, p->state);
  }
  return sqrt(square);
}

/* A derivative may be mere rounding, or blown up by chaos, so a real change must bear it out: one
 * of a standard deviation where that is large, and of a whole unit where it is small. */
static double unit_of(const Probe *p, size_t i) {
  double error = 1 / response(p, i, 0);
  bool guessed = p->evaluator->view->prior.mean[i] != 0;
  double unit = p->evaluator->view->prior.covariance->std[i];
  bool large = error > (guessed ? GREATEST_RELATIVE_ERROR * unit : GREATEST_ERROR);
  if (!(error > 0 && isfinite(error)) || !(large || (!guessed && error < LEAST_ERROR)))
    return unit;
  double errors = large ? 1 : 1 / LEAST_ERROR;
  if (!(fabs(response(p, i, errors * error) / errors - 1) < 0.5))
    return unit;
  return fmax(errors, UNIT_IN_ERRORS) * error;
}

static bool is_chosen(const View *view, size_t i, ScaleChoice choice) {
  return !view_parameter(view, i - view->model->size)->log_scale &&
         choice & (view->prior.mean[i] != 0 ? SCALE_GUESSED : SCALE_ZERO);
}

static void find_units(Context *context, const View *view, ScaleChoice choice, double *units) {
  size_t size = view->size, most = view->timeline->most_per_node;
  Mark mark = context_mark(context);
  Probe probe = {.evaluator = evaluator_new(context, view, 1),
                 .state = context_doubles(context, size, 1),
                 .other = context_doubles(context, size, 1),
                 .next = context_doubles(context, size, 1),
                 .misfits = context_doubles(context, most, 1),
                 .other_misfits = context_doubles(context, most, 1)};
  for (size_t i = size - view->prior.free_count; i < size && !context_poll(context); i++)
    if (is_chosen(view, i, choice))
      units[i - view->model->size] = unit_of(&probe, i);
  context_release(context, mark);
}

Status view_scale_free_parameters(Context *context, View *view, ScaleChoice choice) {
  bool any = false;
  for (size_t i = view->size - view->prior.free_count; i < view->size; i++)
    any = any || is_chosen(view, i, choice);
  if (!any || view->model->lacks_derivatives)
    return context->status;
  double *std = context_copy(context, view->prior.covariance->std + view->model->size,
                             view->estimated_count, sizeof *std);
  if (std)
    find_units(context, view, choice, std);
  return view_set_parameter_errors(context, view, std);
}
