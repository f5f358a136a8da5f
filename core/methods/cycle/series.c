#include "methods/cycle/series.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "base/report.h"
#include "methods/fit/fit.h"
#include "posterior/view.h"
#include "sweep/filter.h"

enum { MOST_KINDS_OF_WARNING = 6, LONGEST_WARNING = 400, MOST_LOG_LINES = 1000 };

typedef struct {
  char text[LONGEST_WARNING];
  size_t count;
  double first_time;
} Warning;

struct Series {
  Context *context;
  const Report *outer;
  const char *noun;
  size_t count, done, iterations;
  double time; /* at the end of the part in hand */
  double cost, log_likelihood, inner_iterations;
  Warning unconverged; /* its text is unused */
  const char *first_reason;
  Warning warnings[MOST_KINDS_OF_WARNING];
};

double series_bytes(void) {
  return sizeof(Series);
}

Series *series_new(Context *context, const char *noun, size_t count) {
  Series made = {.context = context, .outer = context->report, .noun = noun, .count = count};
  return context_copy(context, &made, 1, sizeof made);
}

static bool begins(const char *text, const char *start) {
  return strncmp(text, start, strlen(start)) == 0;
}

static void count_warning(Warning *warning, double time) {
  if (warning->count++ == 0)
    warning->first_time = time;
}

/* Warnings that differ only from their first figure on are of one kind. */
static void hold_warning(Series *s, const char *text) {
  size_t stem = size_min(strcspn(text + 1, "0123456789") + 1, LONGEST_WARNING - 1);
  for (Warning *w = s->warnings; w < s->warnings + MOST_KINDS_OF_WARNING; w++) {
    if (w->count && strncmp(w->text, text, stem) != 0)
      continue;
    if (!w->count)
      snprintf(w->text, sizeof w->text, "%s", text);
    count_warning(w, s->time);
    return;
  }
}

static const char *gather(void *self, const Item *item) {
  Series *s = self;
  if (begins(item->path, "warnings/"))
    hold_warning(s, item->text);
  else if (strcmp(item->path, "diagnostics/inner_iterations") == 0)
    s->inner_iterations += item->number;
  else if (s->done + 1 == s->count || !begins(item->path, "diagnostics/") ||
           begins(item->path, "diagnostics/streams/"))
    return s->outer->put(s->outer->self, item);
  return NULL;
}

static void add_to_totals(Series *s, const View *part, const Outcome *outcome) {
  double cost = outcome->has_cost ? cost_squares(&outcome->cost) : NAN;
  s->cost += cost;
  s->log_likelihood += outcome->has_log_likelihood ? outcome->log_likelihood : NAN;
  s->iterations += outcome->iterations;
  if (!outcome->converged) {
    s->first_reason = s->unconverged.count ? s->first_reason : outcome->stop_reason;
    count_warning(&s->unconverged, s->time);
  }
  if (++s->done % ((s->count - 1) / MOST_LOG_LINES + 1) != 0 && s->done != s->count)
    return;
  Progress progress = {.iteration = s->done,
                       .cost = cost,
                       .gradient_norm = NAN,
                       .extra = {{"step", (double)view_node(part, part->last_node).step},
                                 {"inner_iterations", (double)outcome->iterations}}};
  context_progress(s->context, &progress);
}

Status series_run(Series *s, const Method *method, const Task *task, const Output *output,
                  Outcome *outcome) {
  Context *context = s->context;
  const View *part = task->view;
  Report gathering = {gather, s};
  void (*monitor)(void *, const Progress *) = context->monitor;
  size_t warnings = context->warnings;
  s->time = view_node(part, part->last_node).time;
  *outcome = (Outcome){0};
  context->report = s->outer ? &gathering : NULL;
  context->monitor = NULL;
  fit_run(context, method, task, output, outcome);
  context->report = s->outer;
  context->monitor = monitor;
  context->warnings = warnings;
  if (!context_poll(context))
    add_to_totals(s, part, outcome);
  return context->status;
}

static void warn_of(const Series *s, const Warning *warning, const char *text) {
  if (warning->count)
    context_warn(s->context, "in %zu of %zu %s, first at time %s: %s", warning->count, s->count,
                 s->noun, report_time(s->context, warning->first_time).text, text);
}

void series_finish(Series *s, const char *name, Outcome *outcome) {
  Context *context = s->context;
  report_number(context, report_path("diagnostics/%s/count", name).text, (double)s->count);
  report_number(context, report_path("diagnostics/%s/unconverged", name).text,
                (double)s->unconverged.count);
  report_number(context, report_path("diagnostics/%s/iterations", name).text,
                (double)s->iterations);
  if (s->inner_iterations > 0)
    report_number(context, "diagnostics/inner_iterations", s->inner_iterations);
  for (size_t i = 0; i < MOST_KINDS_OF_WARNING; i++)
    warn_of(s, &s->warnings[i], s->warnings[i].text);
  warn_of(s, &s->unconverged, "the minimisation did not converge");
  outcome->converged = !s->unconverged.count;
  outcome->stop_reason = outcome->converged ? "complete" : s->first_reason;
  outcome->iterations = s->count;
  outcome->has_cost = false;
  outcome->innovation_cost = isfinite(s->cost) ? s->cost : 0;
  outcome->log_likelihood = s->log_likelihood;
  outcome->has_log_likelihood = isfinite(s->log_likelihood);
}

StdWish series_std(const View *largest) {
  if (largest->output_std != STD_AUTO)
    return largest->output_std;
  return sweep_affordable(largest) ? STD_WANTED : STD_UNWANTED;
}

View series_busiest(const View *view, size_t steps) {
  RecordRange range = view_records(view);
  View part = *view, busiest = *view;
  size_t most = 0;
  for (const Record *record = range.begin, *end = record; record < range.end; record++) {
    if (record > range.begin && record[-1].node == record->node)
      continue;
    size_t step = size_min(view_node(view, record->node).step, view->window.steps - steps);
    size_t last = steps ? view_node_of_step(view, step + steps) : record->node;
    while (end->node <= last)
      end++;
    if (end->offset - record->offset <= most)
      continue;
    most = end->offset - record->offset;
    part.first_node = steps ? view_first_node_from(view, step) : record->node;
    part.last_node = last;
    busiest = part;
  }
  return busiest;
}
