#include "problem/timeline.h"

#include <math.h>
#include <string.h>

#include "base/report.h"
#include "problem/events.h"
#include "problem/white_noise.h"
#include "problem/window.h"

/* Times this close, in steps, share one split. */
#define SAME_TIME 1e-9
/* The stream of a record that stands for an input's knot while the splits are found. */
#define KNOT ((1u << STREAM_BITS) - 1)

/* Until nodes are numbered, a record's `node` holds the bits of its position in steps, which sort
 * as integers because positions are not negative. */
typedef struct {
  Record *records;
  size_t count, between;
} Events;

static void add_event(Events *events, double position, uint32_t stream, size_t row) {
  Record *record = &events->records[events->count++];
  *record = (Record){.stream = stream, .row = (uint32_t)row};
  position = fabs(position);
  memcpy(&record->node, &position, sizeof position);
  events->between += position != floor(position);
}

/* Among steps of their own lengths, where only rounding puts a time on a step. */
static double position_among(const Window *window, double time) {
  const double *times = window->times, rounding = time_rounding(fmax(fabs(times[0]), fabs(time)));
  size_t low = 0, high = window->steps;
  while (low < high) {
    size_t middle = high - (high - low) / 2;
    if (times[middle] <= time)
      low = middle;
    else
      high = middle - 1;
  }
  double length = window_step_length(window, low), fraction = (time - times[low]) / length;
  return (double)low +
         (fabs(fraction - round(fraction)) * length <= rounding ? round(fraction) : fraction);
}

double timeline_position(const Window *window, double time) {
  if (window->times)
    return position_among(window, time);
  double position = (time - window->start) / window->dt, step = round(position);
  return fabs(position - step) * window->dt <= window_tolerance(window) ? step : position;
}

static bool was_used(const Window *window, const Stream *stream, size_t row) {
  return stream->skips_used && stream->times[row] <= stream->used_until + window_tolerance(window);
}

/* A silent stream has no noise level to estimate. */
static Status refuse_or_warn_of_silence(Context *context, const Problem *problem, size_t index,
                                        size_t outside) {
  Stream *stream = &problem->streams[index];
  const Window *window = &problem->window;
  stream->estimate = false;
  Path place = report_path("/observations/%zu", index);
  /* A feed's update covers a few steps, in which a stream may well have no row. */
  if ((stream->is_part || problem->background.resumes) && !outside)
    return STATUS_OK;
  if (stream->optional)
    context_warn(context, "%s: the optional stream %s%shas no rows in the window", place.text,
                 stream->name ? stream->name : "", stream->name ? " " : "");
  else if (outside)
    context_reject(context, place.text,
                   "all %zu rows with a value lie outside the window, from %s to %s", outside,
                   report_time(context, window->start).text,
                   report_time(context, window_time(window, window->steps)).text);
  else
    context_reject(context, place.text, "the stream has no value%s; \"optional\": true allows that",
                   stream->skips_used ? " that the previous job has not used" : "");
  return context->status;
}

static Status add_stream(Context *context, const Problem *problem, size_t index, Events *events) {
  const Stream *stream = &problem->streams[index];
  const Window *window = &problem->window;
  size_t before = events->count, outside = 0;
  for (size_t row = 0; row < stream->rows; row++) {
    double position = timeline_position(window, stream->times[row]);
    if (!stream_has_value(stream, row) || was_used(window, stream, row))
      continue;
    if (!(position >= 0 && position <= (double)window->steps)) {
      outside++;
      continue;
    }
    if (stream->snap)
      position = round(position);
    if (position != floor(position) && !problem->model->continuous)
      return context_reject(context, report_path("/observations/%zu/time", index).text,
                            "time %s (row %zu) lies between two steps, which this model cannot "
                            "split; \"snap\": true takes the nearest step",
                            report_time(context, stream->times[row]).text, row);
    add_event(events, position, (uint32_t)index, row);
  }
  if (events->count == before)
    return refuse_or_warn_of_silence(context, problem, index, outside);
  Path place = report_path("/observations/%zu", index);
  if (outside)
    context_warn(context, "%s: %zu row%s outside the window %s left out", place.text, outside,
                 outside == 1 ? "" : "s", outside == 1 ? "was" : "were");
  return STATUS_OK;
}

static bool splits_a_step(const Window *window, double position) {
  return position > 0 && position < (double)(window->steps + window->forecast_steps) &&
         position != floor(position);
}

/* The times of an input, or else of an event, which split steps. */
typedef struct {
  const double *times;
  size_t count;
  Path place;
} Knots;

static Knots knots_of(const Model *model, size_t index) {
  if (index < model->input_count) {
    const Input *input = &model->inputs[index];
    return (Knots){input->times, input->count, report_path("/model/inputs/%s/time", input->name)};
  }
  const TimedEvent *event = &model->events[index - model->input_count];
  return (Knots){event->times, event->count, report_path("/model/events/%zu/time", event->number)};
}

static size_t count_knots(const Problem *problem) {
  size_t count = 0;
  for (size_t i = 0; i < problem->model->input_count + problem->model->event_count; i++) {
    Knots knots = knots_of(problem->model, i);
    for (size_t k = 0; k < knots.count; k++)
      count += splits_a_step(&problem->window, timeline_position(&problem->window, knots.times[k]));
  }
  return count;
}

static Status add_knots(Context *context, const Problem *problem, Knots knots, Events *events) {
  for (size_t k = 0; k < knots.count; k++) {
    double position = timeline_position(&problem->window, knots.times[k]);
    if (!splits_a_step(&problem->window, position))
      continue;
    if (!problem->model->continuous)
      return context_reject(context, knots.place.text,
                            "time %s lies between two steps, which this model cannot split; "
                            "give it at a step",
                            report_time(context, knots.times[k]).text);
    add_event(events, position, KNOT, 0);
  }
  return STATUS_OK;
}

/* A stable radix sort, so that the time is linear whatever the order of the rows. */
static Status sort_events(Context *context, Events *events) {
  enum { BITS = 11, BUCKETS = 1 << BITS };
  Record *from = events->records;
  size_t varying = 0, count = events->count;
  bool sorted = true;
  for (size_t i = 1; i < count; i++) {
    varying |= from[i].node ^ from[0].node;
    sorted = sorted && from[i - 1].node <= from[i].node;
  }
  if (sorted)
    return STATUS_OK;
  Record *to = NEW(context, Record, count + 1);
  if (!to)
    return context->status;
  for (int shift = __builtin_ctzl(varying); shift < 64 && varying >> shift; shift += BITS) {
    size_t starts[BUCKETS + 1] = {0};
    for (size_t i = 0; i < count; i++)
      starts[(from[i].node >> shift) % BUCKETS + 1]++;
    for (size_t b = 0; b < BUCKETS; b++)
      starts[b + 1] += starts[b];
    for (size_t i = 0; i < count; i++)
      to[starts[(from[i].node >> shift) % BUCKETS]++] = from[i];
    Record *swap = from;
    from = to;
    to = swap;
  }
  events->records = from;
  context_free(context, to);
  return STATUS_OK;
}

static void number_nodes(const Problem *problem, const Events *events, Timeline *timeline) {
  size_t offset = 0, at_node = 0, kept = 0;
  double last_split = -1;
  for (size_t i = 0; i < events->count; i++) {
    Record record = events->records[i];
    double position;
    memcpy(&position, &record.node, sizeof position);
    size_t step = (size_t)position;
    if (position != (double)step && position - last_split > SAME_TIME) {
      timeline->split_count++;
      timeline->splits[timeline->split_count - 1] =
          (Split){step + timeline->split_count, step, position - (double)step};
      last_split = position;
    }
    if (record.stream == KNOT)
      continue;
    record.node = step + timeline->split_count;
    record.offset = offset;
    if (kept == 0 || events->records[kept - 1].node != record.node)
      at_node = offset;
    offset += problem->streams[record.stream].observed.function->outputs;
    timeline->most_per_node = size_max(timeline->most_per_node, offset - at_node);
    events->records[kept++] = record;
  }
  events->records[kept] = (Record){.node = SIZE_MAX, .offset = offset};
  timeline->records = events->records;
  timeline->record_count = kept;
  timeline->node_count =
      problem->window.steps + problem->window.forecast_steps + timeline->split_count + 1;
}

/* Methods get a timeline in which the passive streams only split steps. */
static const Timeline *without_passive(Context *context, const Problem *problem, Timeline *all) {
  all->with_passive = all;
  size_t count = 0;
  for (size_t i = 0; i < all->record_count; i++)
    count += !problem->streams[all->records[i].stream].passive;
  if (count == all->record_count)
    return all;
  Timeline *active = context_copy(context, all, 1, sizeof *all);
  Record *records = NEW(context, Record, count + 1);
  if (context->status)
    return NULL;
  active->records = records;
  active->record_count = count;
  active->most_per_node = 0;
  size_t offset = 0, at_node = 0;
  for (const Record *record = all->records; record < all->records + all->record_count; record++) {
    if (problem->streams[record->stream].passive)
      continue;
    if (records == active->records || records[-1].node != record->node)
      at_node = offset;
    *records = *record;
    records++->offset = offset;
    offset += record_width(record);
    active->most_per_node = size_max(active->most_per_node, offset - at_node);
  }
  *records = (Record){.node = SIZE_MAX, .offset = offset};
  return active;
}

const Timeline *timeline_build(Context *context, const Problem *problem, const Function *start) {
  size_t capacity = count_knots(problem) + 1;
  for (size_t i = 0; i < problem->stream_count; i++)
    capacity = size_add(capacity, problem->streams[i].rows);
  if (capacity >= UINT32_MAX)
    context_fail(context, STATUS_TOO_LARGE, "a job may have at most %u rows", UINT32_MAX - 2);
  Timeline *timeline = NEW(context, Timeline, 1);
  Events events = {.records = NEW(context, Record, capacity)};
  if (context->status)
    return NULL;
  for (size_t i = 0; i < problem->stream_count; i++)
    if (add_stream(context, problem, i, &events))
      return NULL;
  for (size_t i = 0; i < problem->model->input_count + problem->model->event_count; i++)
    if (add_knots(context, problem, knots_of(problem->model, i), &events))
      return NULL;
  sort_events(context, &events);
  timeline->splits = NEW(context, Split, events.between + 1);
  if (context->status)
    return NULL;
  timeline->window = problem->window;
  if (start)
    timeline->splits[timeline->split_count++] = (Split){.jump = start};
  number_nodes(problem, &events, timeline);
  if (timeline_add_events(context, problem, timeline) ||
      (problem->model_error.continuous && timeline_add_white_noise(context, timeline)))
    return NULL;
  return without_passive(context, problem, timeline);
}

const Timeline *timeline_with_arguments(Context *context, const Timeline *plain,
                                        const unsigned *kinds) {
  const Record *end = plain->records + plain->record_count;
  size_t count = plain->record_count, offset = 0, at_node = 0;
  for (const Record *record = plain->records; record < end; record++)
    count += (size_t)__builtin_popcount(kinds[record->stream]);
  Timeline made = *plain;
  Record *next = made.records = NEW(context, Record, count + 1);
  made.record_count = count;
  for (const Record *record = plain->records; next && record < end; record++) {
    at_node = record == plain->records || record[-1].node != record->node ? offset : at_node;
    for (unsigned kind = RECORD_VALUES; kind <= RECORD_SHAPE; kind++)
      if (kind == RECORD_VALUES || kinds[record->stream] >> kind & 1) {
        *next++ = (Record){record->node, offset, record->stream, kind, record->row};
        offset += record_width(record);
      }
    made.most_per_node = size_max(made.most_per_node, offset - at_node);
  }
  if (next)
    *next = (Record){.node = SIZE_MAX, .offset = offset};
  return context_copy(context, &made, 1, sizeof made);
}

/* How many splits come at or before a node, or before a step. */
static size_t splits_before(const Timeline *timeline, size_t node, size_t step) {
  size_t low = 0, high = timeline->split_count;
  while (low < high) {
    size_t middle = low + (high - low) / 2;
    const Split *split = &timeline->splits[middle];
    if (split->node <= node &&
        (split->step < step || (split->step == step && split->fraction == 0)))
      low = middle + 1;
    else
      high = middle;
  }
  return low;
}

Node node_among_splits(const Timeline *timeline, size_t node) {
  const Split *splits = timeline->splits;
  size_t passed = splits_before(timeline, node, SIZE_MAX);
  const Split *own = passed && splits[passed - 1].node == node ? &splits[passed - 1] : NULL;
  size_t step = own ? own->step : node - passed;
  bool split_next = passed < timeline->split_count && splits[passed].node == node + 1 &&
                    splits[passed].step == step;
  double from = own ? own->fraction : 0, dt = window_step_length(&timeline->window, step);
  double to = own && own->jump ? from : split_next ? splits[passed].fraction : 1;
  return (Node){.step = step,
                .on_step = !own,
                .time = window_time(&timeline->window, step) + from * dt,
                .length = (to - from) * dt,
                .jumps = own && own->jump ? own : NULL};
}

size_t timeline_node_of_step(const Timeline *timeline, size_t step) {
  return step + splits_before(timeline, SIZE_MAX, step);
}

size_t timeline_find(const Timeline *timeline, size_t node, size_t hint) {
  const Record *records = timeline->records;
  size_t low = 0, high = timeline->record_count;
  if (hint <= high) {
    for (int tries = 0; tries < 4; tries++) {
      if (records[hint].node < node)
        hint++;
      else if (hint > 0 && records[hint - 1].node >= node)
        hint--;
      else
        return hint;
    }
  }
  while (low < high) {
    size_t middle = low + (high - low) / 2;
    if (records[middle].node < node)
      low = middle + 1;
    else
      high = middle;
  }
  return low;
}
