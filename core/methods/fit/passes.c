#include "methods/fit/passes.h"

#include "sweep/tabulated.h"

typedef struct {
  Likelihood likelihood;
  Context *context;
  const Method *method, *filter;
  Task task;
  Tabulated *tabulated; /* NULL unless the filter is Kalman's, and the problem small and linear */
  OptionValue filter_options[MOST_OPTIONS];
} Passes;

/* With no errors and no word in the result. */
static Status run_quietly(const Passes *p, const Method *method, const OptionValue *options,
                          const Output *output, Outcome *outcome) {
  View view = *p->task.view;
  view.output_std = STD_UNWANTED;
  Task task = {&view, options, p->task.budget, p->task.threads};
  Mark mark = context_mark(p->context);
  Audience audience = context_mute(p->context);
  method->run(p->context, &task, output, outcome);
  context_unmute(p->context, audience);
  context_release(p->context, mark);
  return p->context->status;
}

static double evaluate(Likelihood *self, bool afresh) {
  const Passes *p = (Passes *)self;
  Outcome outcome = {0};
  (void)afresh;
  if (p->tabulated && tabulated_filter(p->tabulated, &outcome.log_likelihood))
    return -outcome.log_likelihood;
  if (p->context->status)
    return NAN;
  run_quietly(p, p->filter, p->filter_options, &output_discarded, &outcome);
  return !p->context->status && outcome.has_log_likelihood ? -outcome.log_likelihood : NAN;
}

static Status estimate(Likelihood *self, const Output *output, Outcome *outcome) {
  const Passes *p = (Passes *)self;
  if (!outcome && p->tabulated && tabulated_means(p->tabulated, p->method != p->filter, output))
    return p->context->status;
  return outcome ? p->method->run(p->context, &p->task, output, outcome)
                 : run_quietly(p, p->method, p->task.options, output, &(Outcome){0});
}

double passes_bytes(const Method *method, const Task *task) {
  const OptionValue *inflation = method_option(method, task, "inflation");
  bool exact = method_option(method, task, "parameters") && !(inflation && inflation->number != 1);
  double bytes = exact && !task->view->problem->entry.name ? tabulated_bytes(task->view) : 0;
  return 2 * bytes <= (double)task->budget ? bytes : 0;
}

Likelihood *likelihood_by_passes(Context *context, const Method *method, const Task *task,
                                 const Method *filter, bool has_innovations) {
  double noise = !view_has_general_errors(task->view) ? NOISE_OF_PASS
                 : view_has_kinks(task->view)         ? NOISE_OF_KINKS
                                                      : NOISE_OF_SEARCH;
  Passes made = {.likelihood = {evaluate, NULL, estimate, NULL, noise, has_innovations},
                 .context = context,
                 .method = method,
                 .filter = filter,
                 .task = *task};
  for (size_t i = 0; i < filter->option_count; i++) {
    const OptionValue *given = method_option(method, task, filter->options[i].name);
    made.filter_options[i] = given ? *given : option_default(&filter->options[i]);
  }
  if (passes_bytes(method, task) > 0)
    made.tabulated = tabulated_new(context, task->view);
  return context_copy(context, &made, 1, sizeof made);
}
