#include "equations/events.h"

#include "equations/equations.h"
#include "models/adaptive/adaptive.h"

static const Function *compile_set(Context *context, Model *model, const EventSpec *event,
                                   size_t number) {
  Compiler *compiler = expr_begin(context, model);
  if (!compiler)
    return NULL;
  if (!expr_add_covariates(compiler, report_path("/events/%zu/covariates", number).text,
                           event->covariates, event->covariate_count))
    equations_output(context, compiler, model, report_path("/events/%zu/set", number).text,
                     event->set, event->set_count, true);
  expr_note_reads(compiler, model->step_reads);
  if (event->when)
    expr_extend_state(compiler);
  return expr_finish(compiler);
}

static TimedEvent compile_timed(Context *context, Model *model, const EventSpec *event,
                                size_t number) {
  const Function *set = compile_set(context, model, event, number);
  model->kinked |= set && set->kinked;
  if (set && model->adaptive)
    set = adaptive_after_event(context, model->step, set);
  return (TimedEvent){set, event->count, event->times, number};
}

const Expression *events_on_conditions(Context *context, Compiler *compiler, Model *model,
                                       const ModelSpec *spec, Dynamics *dynamics) {
  Expression *conditions = NEW(context, Expression, spec->event_count);
  ConditionEvent *events = NEW(context, ConditionEvent, spec->event_count);
  dynamics->events = events;
  for (size_t i = 0; !context->status && i < spec->event_count; i++) {
    const EventSpec *event = &spec->events[i];
    Expression *condition = &conditions[dynamics->event_count];
    if (!event->when ||
        expr_parse(compiler, report_path("/events/%zu/when", i).text, event->when, NULL, condition))
      continue;
    expr_note_reads_of(compiler, condition, model->step_reads);
    events[dynamics->event_count++] = (ConditionEvent){compile_set(context, model, event, i), i};
  }
  return context->status ? NULL : conditions;
}

Status events_compile(Context *context, Model *model, const EventSpec *events, size_t count) {
  TimedEvent *timed = NEW(context, TimedEvent, count);
  model->events = timed;
  model->event_count = 0;
  for (size_t i = 0; !context->status && i < count; i++)
    if (!events[i].when)
      timed[model->event_count++] = compile_timed(context, model, &events[i], i);
    else if (!model->adaptive)
      context_reject(context, report_path("/events/%zu/when", i).text,
                     "an event on a condition needs an ode with \"integrator\": \"adaptive\"");
  return context->status;
}
