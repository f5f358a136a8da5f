#include "equations/events.h"

#include "equations/equations.h"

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
  return expr_finish(compiler);
}

Status events_compile(Context *context, Model *model, const EventSpec *events, size_t count) {
  TimedEvent *timed = NEW(context, TimedEvent, count);
  model->events = timed;
  model->event_count = 0;
  for (size_t i = 0; !context->status && i < count; i++)
    if (events[i].when)
      context_reject(context, report_path("/events/%zu/when", i).text,
                     "an event on a condition needs an ode with \"integrator\": \"adaptive\"");
    else
      timed[model->event_count++] = (TimedEvent){compile_set(context, model, &events[i], i),
                                                 events[i].count, events[i].times};
  return context->status;
}
