#include "diagnose/twin.h"

#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "posterior/arguments.h"
#include "posterior/formulas.h"
#include "posterior/unknowns.h"

/* x += a draw of the background's error, in the model's state. */
static Status add_background_error(Context *context, const View *view, Random *random, double *x) {
  const Covariance *b = view->prior.covariance;
  Mark mark = context_mark(context);
  double *v = context_doubles(context, b->rank, 1), *error = context_doubles(context, b->size, 1);
  double *work = context_doubles(context, covariance_work(b, 1), 1);
  if (!context->status) {
    random_normals(random, b->rank, v);
    b->kind->root(b, 1, v, error, work);
    vector_add(view->model->size, 1, error, x);
  }
  context_release(context, mark);
  return context->status;
}

static Status step_truth(Context *context, Truth *truth, size_t node) {
  const Problem *problem = truth->view.problem;
  if (node == 0 && problem->twin.start && problem->background.start.function &&
      view_node(&truth->view, 0).jumps)
    return context->status;
  advance(truth->evaluator, node, 1, truth->state, truth->next);
  random_normals(&truth->random, noise_rank(&truth->view), truth->noise);
  noise_add_root(truth->evaluator, node, 1, truth->noise, truth->next);
  double *swap = truth->state;
  truth->state = truth->next;
  truth->next = swap;
  if (context_poll(context) == STATUS_OK && truth->evaluator->failure.text[0])
    return context_fail(context, STATUS_FAILED, "the twin's truth failed %s",
                        truth->evaluator->failure.text);
  if (!context->status && !vector_finite(truth->view.size, truth->state))
    return context_fail(context, STATUS_FAILED, "the twin's truth is not finite after step %zu",
                        view_node(&truth->view, node).step + 1);
  view_clamp(&truth->view, 1, truth->state);
  return context->status;
}

Status truth_advance(Context *context, Truth *truth) {
  return step_truth(context, truth, truth->node++);
}

static View view_of_truth(const View *view) {
  View own = *view;
  own.model = view->problem->twin.model ? view->problem->twin.model : view->model;
  own.size = own.model->size;
  own.estimated_count = 0;
  own.model_error.factor = 1;
  return own;
}

/* Repeats the window's first step, so that inputs stay at their first values. No event fires. */
static Status spin_up(Context *context, Truth *truth, size_t steps) {
  size_t pieces = view_node_of_step(&truth->view, 1);
  for (size_t k = 0; k < steps; k++)
    for (size_t node = 0; node < pieces; node++)
      if (!view_node(&truth->view, node).jumps && step_truth(context, truth, node))
        return context->status;
  return STATUS_OK;
}

Truth *truth_new(Context *context, const View *view) {
  const Twin *twin = &view->problem->twin;
  size_t size = view->model->size;
  Truth *truth = NEW(context, Truth, 1);
  if (!truth)
    return NULL;
  *truth = (Truth){.view = view_of_truth(view),
                   .random = random_seeded(twin->seed, RANDOM_TRUTH),
                   .state = context_copy(context, twin->start ? twin->start : view->prior.mean,
                                         size, sizeof(double))};
  truth->view.values = parameter_values_new(context, truth->view.model);
  truth->view.streams =
      context_copy(context, view->streams, view->stream_count, sizeof *view->streams);
  if (context->status || formulas_open(context, &truth->view))
    return NULL;
  if (view->problem->background.std.function)
    truth->view.prior.covariance = formulas_background(&truth->view);
  if (!twin->start)
    add_background_error(context, &truth->view, &truth->random, truth->state);
  truth->next = context_doubles(context, size, 1);
  truth->noise = context_doubles(context, noise_rank(view), 1);
  truth->evaluator = evaluator_new(context, &truth->view, 1);
  if (context->status)
    return NULL;
  view_clamp(&truth->view, 1, truth->state);
  return spin_up(context, truth, twin->spin_up) ? NULL : truth;
}

double truth_bytes(const View *view) {
  View own = view_of_truth(view);
  return sizeof(Truth) + evaluator_bytes(&own, 1) + 8 * (2.0 * own.size + noise_rank(view));
}

static Status simulate_row(Context *context, Truth *truth, const Record *record, Random *random,
                           double *draws) {
  const View *view = &truth->view;
  const StreamView *errors = &view->streams[record->stream];
  const Stream *stream = errors->stated;
  const Function *f = stream->observed.function;
  size_t first = record->row * f->outputs;
  double *values = errors->simulated + first;
  arguments_note(truth->evaluator, truth->node, truth->state);
  Call call = evaluator_call(truth->evaluator, truth->node, 1, truth->state);
  call.length = 0;
  call.row = record->row;
  f->kind->value(f, &call, 1, truth->state, values);
  random_normals(random, f->outputs, draws);
  for (size_t j = 0; stream_is_general(errors) && j < f->outputs; j++)
    draws[j] =
        family_quantile(errors->family, erfc(-draws[j] / M_SQRT2) / 2,
                        errors->family->counts ? values[j] : 0, 1, record_shape(view, record, j));
  correlate(errors, draws, draws + f->outputs);
  for (size_t j = 0; j < f->outputs; j++) {
    double error = draws[f->outputs + j] * record_std(view, record, j);
    values[j] = errors->family->counts ? draws[j]
                : stream->logarithmic  ? values[j] * exp(error)
                                       : values[j] + error;
    if (stream->observed.sites && stream->observed.sites[j].masked)
      values[j] = NAN;
    else if (!isfinite(values[j]) || (stream->logarithmic && values[j] <= 0))
      return context_fail(context, STATUS_FAILED,
                          "/observations/%d: the twin's truth gives no usable value at time %s",
                          record->stream, report_time(context, call.time).text);
  }
  if (errors->usable)
    vector_copy(f->outputs, values, errors->usable + first);
  return STATUS_OK;
}

Status twin_simulate(Context *context, const View *view) {
  Mark mark = context_mark(context);
  Truth *truth = truth_new(context, view);
  if (truth && !view->problem->background.mean) {
    Random random = random_seeded(view->problem->twin.seed, RANDOM_TWIN_BACKGROUND);
    vector_copy(view->model->size, truth->state, view->prior.mean);
    add_background_error(context, view, &random, view->prior.mean);
    view_clamp(view, 1, view->prior.mean);
  }
  View scored = view_with_passive(view);
  double *errors = context_doubles(context, scored.timeline->most_per_node, 2);
  Random random = random_seeded(view->problem->twin.seed, RANDOM_TWIN_OBSERVATIONS);
  Random passive = random_seeded(view->problem->twin.seed, RANDOM_TWIN_PASSIVE);
  RecordRange range = view_records(&scored);
  for (const Record *record = range.begin; truth && record < range.end; record++) {
    while (truth->node < record->node && !context->status)
      truth_advance(context, truth);
    if (context->status)
      break;
    if (view->streams[record->stream].simulated)
      simulate_row(context, truth, record,
                   view->streams[record->stream].stated->passive ? &passive : &random, errors);
  }
  context_release(context, mark);
  return context->status;
}
