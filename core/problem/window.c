#include "problem/window.h"

#include <stdlib.h>

#include "base/report.h"

/* Step numbers stay exact in a double far beyond this, but no run would end. */
#define MOST_STEPS 1e12

bool stream_has_value(const Stream *stream, size_t row) {
  size_t width = stream->observed.function->outputs;
  if (stream->observed.left_out && stream->observed.left_out[row])
    return false;
  for (size_t j = 0; stream->values && j < width; j++)
    if (!isnan(stream->values[row * width + j]))
      return true;
  return !stream->values;
}

/* Of the rows with a value. Unless NULL, `times` receives their times. */
typedef struct {
  size_t count;
  double first, last;
} Span;

static Span span_of(const Problem *problem, double *times) {
  Span span = {0, INFINITY, -INFINITY};
  for (const Stream *s = problem->streams; s < problem->streams + problem->stream_count; s++)
    for (size_t row = 0; row < s->rows; row++) {
      if (!stream_has_value(s, row))
        continue;
      span.first = fmin(span.first, s->times[row]);
      span.last = fmax(span.last, s->times[row]);
      if (times)
        times[span.count] = s->times[row];
      span.count++;
    }
  return span;
}

static int compare_times(const void *a, const void *b) {
  double first = *(const double *)a, second = *(const double *)b;
  return (first > second) - (first < second);
}

static Status step_at_observations(Context *context, const Problem *problem, size_t count,
                                   Window *window) {
  double *times = context_doubles(context, size_add(count, 1), 1);
  if (!times)
    return context->status;
  span_of(problem, times + 1);
  qsort(times + 1, count, sizeof *times, compare_times);
  times[0] = window->start;
  window->steps = 0;
  for (size_t i = 1; i <= count; i++)
    if (times[i] - times[window->steps] > time_rounding(fmax(fabs(times[0]), fabs(times[i]))))
      times[++window->steps] = times[i];
  window->times = times;
  return STATUS_OK;
}

Status window_close(Context *context, const Problem *problem, OpenWindow open, Window *window) {
  Span span = span_of(problem, NULL);
  bool may_be_silent = problem->stream_count && !open.start;
  for (size_t i = 0; i < problem->stream_count; i++)
    may_be_silent = may_be_silent && problem->streams[i].optional;
  if (!span.count && !may_be_silent)
    return context_reject(context, "/window/steps",
                          "there is no observation to end the window: give \"steps\" or \"end\"");
  if (open.start)
    window->start = span.first;
  if (open.steps)
    return step_at_observations(context, problem, span.count, window);
  double steps = fmax(0, (span.last - window->start) / window->dt);
  if (steps > MOST_STEPS)
    return context_reject(context, "/window",
                          "the last observation, at %s, lies more than %.0f steps from the start",
                          report_time(context, span.last).text, MOST_STEPS);
  window->steps = (size_t)round(steps);
  window->steps += span.last - window_time(window, window->steps) > window_tolerance(window);
  return STATUS_OK;
}
