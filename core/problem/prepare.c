#include <math.h>

#include "base/report.h"
#include "problem/timeline.h"

/* Only values inside the window matter, so this waits for the timeline. */
static Status check_values(Context *context, const Problem *problem, const Record *record) {
  const Stream *stream = &problem->streams[record->stream];
  for (size_t j = 0, width = record_width(record); j < width; j++) {
    double value = stream->values ? stream->values[record->row * width + j] : 1;
    double std = stream->std[record->row * stream->std_row_stride + j * stream->std_column_stride];
    double time = stream->times[record->row];
    if (!isnan(value) && !(std > 0 && isfinite(std) && isfinite(1 / std)))
      return context_reject(context, report_path("/observations/%u/std", record->stream).text,
                            "the value at time %s needs an error above zero",
                            report_time(context, time).text);
    if (stream->logarithmic && value <= 0)
      return context_reject(context, report_path("/observations/%u/values", record->stream).text,
                            "the value %.10g at time %s has no logarithm; mark it missing, or "
                            "drop \"transform\"",
                            value, report_time(context, time).text);
  }
  return STATUS_OK;
}

static Status check_stream(Context *context, const Problem *problem, size_t index) {
  const Stream *stream = &problem->streams[index];
  if (!stream->values && !problem->twin.present)
    context_reject(context, report_path("/observations/%zu", index).text,
                   "a stream needs \"values\", unless the job has a \"twin\"");
  if (stream->logarithmic && stream->period != 0)
    context_reject(context, report_path("/observations/%zu/period", index).text,
                   "a difference of logarithms has no period: drop \"period\" or \"transform\"");
  return context->status;
}

Status problem_prepare(Context *context, Problem *problem) {
  problem->output_every = size_max(problem->output_every, 1);
  for (size_t i = 0; i < problem->stream_count; i++)
    if (check_stream(context, problem, i))
      return context->status;
  const Timeline *timeline = problem->timeline = timeline_build(context, problem);
  for (size_t i = 0; !context->status && i < timeline->record_count; i++)
    check_values(context, problem, &timeline->records[i]);
  return context->status;
}
