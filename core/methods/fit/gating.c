#include "methods/fit/gating.h"

#include "base/vector.h"
#include "methods/fit/gate_pass.h"
#include "posterior/arguments.h"
#include "posterior/gate.h"
#include "problem/experiments.h"

/* Rounds of gating and estimating noise levels, of which two usually agree. */
enum { MOST_ROUNDS = 5 };
/* A method that is meant to save memory may still spend this on a filter. */
#define SLIGHT_BYTES 4e6

bool gates_beforehand(const Method *method, const Task *task, bool marginal) {
  const View *view = task->view;
  return view_gates(view) && (method->traits & GATES_BEFOREHAND ||
                              (method->likelihood && (marginal || view_estimates_noise(view))));
}

static double filter_room(const Method *method, const Task *task) {
  return fmax(SLIGHT_BYTES, method->bytes(task));
}

double gating_bytes(const Method *method, const Task *task) {
  return gate_pass_bytes(task->view, filter_room(method, task));
}

typedef struct {
  Context *context;
  const Method *method;
  const Task *task;
  FitSearch *search;
  View fitted;      /* with the parameters and levels of the last fit, and streams of its own */
  Evaluator *judge; /* unless NULL, each value is gated by its distance from the fit */
  double *departures;
} Gating;

static Status search_quietly(const Gating *g, const View *view, const Output *output,
                             Outcome *outcome) {
  Task task = task_less(g->task, view, 0);
  Audience audience = context_mute(g->context);
  if (!g->context->status)
    g->search(g->context, g->method, &task, output, outcome);
  context_unmute(g->context, audience);
  return g->context->status;
}

static Status take(void *self, size_t node, const Estimate *estimate) {
  Gating *g = self;
  size_t states = g->fitted.model->size;
  vector_copy(g->fitted.estimated_count, estimate->mean + states, g->fitted.prior.mean + states);
  if (g->judge) {
    arguments_note(g->judge, node, estimate->mean);
    departure(g->judge, node, 1, estimate->mean, g->departures);
    observations_gate(g->judge, node, g->departures,
                      g->departures + g->fitted.timeline->most_per_node);
  }
  return STATUS_OK;
}

static Status fit(Gating *g, bool robustly) {
  Context *context = g->context;
  Mark mark = context_mark(context);
  View view = *g->task->view;
  view.streams = context_copy(context, view.streams, view.stream_count, sizeof *view.streams);
  view.gated = true;
  view.output_std = STD_UNWANTED;
  if (robustly && view.streams)
    view_make_robust(&view);
  Outcome outcome = {0};
  search_quietly(g, &view, &(Output){take, g}, &outcome);
  for (size_t i = 0; i < view.stream_count && view.streams && !context->status; i++)
    g->fitted.streams[i].factor = view.streams[i].factor;
  g->fitted.model_error.factor = outcome.model_error_factor;
  context_release(context, mark);
  return context->status;
}

/* Where no filter can follow the data, the fit itself is the judge. */
static Status gate_at_fit(Gating *g) {
  Context *context = g->context;
  rejections_undo(&g->fitted);
  if (gate_pass(context, &g->fitted, filter_room(g->method, g->task)) != STATUS_FAILED)
    return context->status;
  context_recover(context);
  rejections_undo(&g->fitted);
  g->judge = evaluator_new(context, &g->fitted, 1);
  g->departures = context_doubles(context, g->fitted.timeline->most_per_node, 2);
  return fit(g, true);
}

static Status gate_after_fit(Gating *g) {
  Context *context = g->context;
  View *view = &g->fitted;
  view->streams = context_copy(context, view->streams, view->stream_count, sizeof *view->streams);
  view->prior.mean = context_copy(context, view->prior.mean, view->size, sizeof(double));
  if (context->status || fit(g, true) || gate_at_fit(g))
    return context->status;
  /* A robust scale is no standard deviation, so the levels are estimated from the values left. */
  size_t before = SIZE_MAX;
  for (int round = 0; view_estimates_noise(view) && !g->judge && round < MOST_ROUNDS &&
                      rejections_count(view) != before;
       round++) {
    before = rejections_count(view);
    if (fit(g, false) || gate_at_fit(g))
      break;
  }
  return context->status;
}

Status gate_beforehand(Context *context, const Method *method, const Task *task,
                       FitSearch *search) {
  const View *view = task->view;
  Mark mark = context_mark(context);
  Gating g = {
      .context = context, .method = method, .task = task, .search = search, .fitted = *view};
  if (method->traits & TAKES_NO_DERIVATIVES) {
    /* An ensemble gates by its own spread, at the stated levels. */
    g.fitted.conditional = true;
    search_quietly(&g, &g.fitted, &output_discarded, &(Outcome){0});
  } else if (view->prior.free_count || view_estimates_noise(view) ||
             gate_pass(context, view, filter_room(method, task)) == STATUS_FAILED ||
             (view->estimated_count && rejections_lock_out(context, view))) {
    if (context->status == STATUS_FAILED)
      context_recover(context);
    rejections_undo(view);
    gate_after_fit(&g);
  }
  context_release(context, mark);
  return context->status;
}

typedef struct {
  const Method *method;
  const Task *task;
  View *views; /* of the fit, with streams of their own */
  Fitted *fitted;
} Judging;

static void gate_experiment(void *self, size_t index, Context *context) {
  const Judging *j = self;
  const View *stated = &j->task->view->experiments[index];
  Mark mark = context_mark(context);
  Task task = task_less(j->task, stated, 0);
  Gating g = {.context = context, .method = j->method, .task = &task, .fitted = *stated};
  View *view = &g.fitted;
  view->streams = context_copy(context, view->streams, view->stream_count, sizeof *view->streams);
  view->prior.mean = context_copy(context, view->prior.mean, view->size, sizeof(double));
  view->model_error.factor = j->fitted->model_error_factor;
  if (!context->status &&
      !j->fitted->deliver(j->fitted, index, &(Output){take, &g}, &(Outcome){0})) {
    for (size_t i = 0; i < view->stream_count; i++)
      view->streams[i].factor = j->views[index].streams[i].factor;
    rejections_undo(view);
    gate_pass(context, view, filter_room(j->method, &task));
  }
  experiment_blame(context, stated->problem);
  context_release(context, mark);
}

static size_t count_rejections(const View *view) {
  size_t count = 0;
  for (size_t i = 0; i < view->experiment_count; i++)
    count += rejections_count(&view->experiments[i]);
  return count;
}

Status gate_experiments(Context *context, Branches *branches, const Method *method,
                        const Task *task, SharedSearch *search) {
  int rounds = view_any(task->view, view_estimates_noise) ? 1 + MOST_ROUNDS : 1;
  size_t before = SIZE_MAX;
  for (int round = 0; round < rounds && !context->status && count_rejections(task->view) != before;
       round++) {
    before = round ? count_rejections(task->view) : SIZE_MAX;
    Mark mark = context_mark(context);
    View whole = *task->view;
    View *views = context_copy(context, whole.experiments, whole.experiment_count, sizeof *views);
    for (View *v = whole.experiments = views; views && v < views + whole.experiment_count; v++) {
      v->streams = context_copy(context, v->streams, v->stream_count, sizeof *v->streams);
      v->output_std = STD_UNWANTED;
      if (round == 0 && v->streams)
        view_make_robust(v);
    }
    Task robust = task_less(task, &whole, 0);
    Audience audience = context_mute(context);
    Judging judging = {method, task, views,
                       context->status ? NULL : search(context, branches, method, &robust)};
    context_unmute(context, audience);
    if (judging.fitted)
      branches_run(branches, 0, branches->count, gate_experiment, &judging);
    context_release(context, mark);
    branches_empty(branches);
  }
  return context->status;
}
