#include <math.h>

#include "base/report.h"
#include "problem/start.h"
#include "problem/timeline.h"

static Status refuse_value(Context *context, const Problem *problem, const Record *record, size_t j,
                           const char *cause) {
  const Stream *stream = &problem->streams[record->stream];
  size_t width = record_width(record);
  Path place = report_path("/observations/%d/values", record->stream);
  if (stream->family && stream->family->counts && !stream->from_file)
    place = width > 1 ? report_path("%s/%u/%zu", place.text, record->row, j)
                      : report_path("%s/%u", place.text, record->row);
  return context_reject(context, place.text, "the value %.10g at time %s (row %u) %s",
                        stream->values[record->row * width + j],
                        report_time(context, stream->times[record->row]).text, record->row, cause);
}

static const char *fault_of_count(double value, Censoring side) {
  return value < 0                                     ? "is negative, and so no count"
         : side == UNCENSORED && value != floor(value) ? "is not whole, and so no count"
         : side == CENSORED_BELOW && value == 0        ? "is a bound that no count lies below"
                                                       : NULL;
}

/* Only values inside the window matter, so this waits for the timeline. */
static Status check_values(Context *context, const Problem *problem, const Record *record) {
  const Stream *stream = &problem->streams[record->stream];
  bool counts = stream->family && stream->family->counts;
  if (!stream->values || !(counts || stream->logarithmic))
    return STATUS_OK;
  for (size_t j = 0, width = record_width(record); j < width; j++) {
    size_t place = record->row * width + j;
    double value = stream->values[place];
    const char *fault =
        isnan(value) ? NULL
        : counts     ? fault_of_count(value, stream->censoring ? stream->censoring[place] : 0)
        : value <= 0 ? "has no logarithm; mark it missing, or drop \"transform\""
                     : NULL;
    if (fault)
      return refuse_value(context, problem, record, j, fault);
  }
  return STATUS_OK;
}

/* Refuses a treatment of the errors that the stream's distribution leaves without a meaning. */
static void check_family(Context *context, const Stream *stream, size_t index) {
  bool counts = stream->family && stream->family->counts;
  bool plain = (!stream->family || stream->family == &family_normal) && !stream->censoring;
  const char *key = !plain && stream->huber != 0                           ? "huber"
                    : (counts || stream->censoring) && stream->period != 0 ? "period"
                    : (counts || stream->censoring) && stream->correlation ? "correlation"
                    : counts && stream->logarithmic                        ? "transform"
                    : counts && stream->estimate                           ? "estimate"
                                                                           : NULL;
  if (key)
    context_reject(context, report_path("/observations/%zu/%s", index, key).text,
                   "\"%s\" does not go with %s", key,
                   stream->censoring && !counts
                       ? "censored values"
                       : report_path("the distribution %s", stream->family->name).text);
}

static Status check_stream(Context *context, const Problem *problem, size_t index) {
  const Stream *stream = &problem->streams[index];
  if (!stream->values && (stream->rows || !stream->optional) && !problem->twin.present)
    context_reject(context, report_path("/observations/%zu", index).text,
                   "a stream needs \"values\", unless the job has a \"twin\"");
  if (stream->logarithmic && stream->period != 0)
    context_reject(context, report_path("/observations/%zu/period", index).text,
                   "a difference of logarithms has no period: drop \"period\" or \"transform\"");
  check_family(context, stream, index);
  const char *idle = stream->estimate             ? "estimate"
                     : stream->reject_beyond != 0 ? "reject_beyond"
                                                  : NULL;
  if (stream->passive && idle)
    context_reject(context, report_path("/observations/%zu/%s", index, idle).text,
                   "\"%s\" would be ignored: a passive stream takes no part in the fit", idle);
  return context->status;
}

Status problem_prepare(Context *context, Problem *problem) {
  problem->stated = problem->stated ? problem->stated : problem->model;
  problem->output_every = size_max(problem->output_every, 1);
  for (size_t i = 0; i < problem->stream_count; i++)
    if (check_stream(context, problem, i))
      return context->status;
  const Function *start = start_prepare(context, problem);
  const Timeline *timeline = problem->timeline = timeline_build(context, problem, start);
  for (size_t i = 0; !context->status && i < timeline->with_passive->record_count; i++)
    check_values(context, problem, &timeline->with_passive->records[i]);
  return context->status;
}
