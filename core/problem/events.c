#include "problem/events.h"

#include <stdlib.h>

#include "base/report.h"

/* One time of one event. */
typedef struct {
  size_t node; /* of that time, in the timeline without events */
  size_t event, row;
} Occurrence;

static int in_order(const void *first, const void *second) {
  const Occurrence *a = first, *b = second;
  if (a->node != b->node)
    return a->node < b->node ? -1 : 1;
  if (a->event != b->event)
    return a->event < b->event ? -1 : 1;
  return (a->row > b->row) - (a->row < b->row);
}

/* The last node at or before a position in steps. */
static size_t node_at(const Timeline *timeline, double position) {
  size_t step = (size_t)position, low = timeline_node_of_step(timeline, step);
  if (position == (double)step)
    return low;
  for (size_t high = timeline_node_of_step(timeline, step + 1) - 1; low < high;) {
    size_t middle = high - (high - low) / 2;
    if (timeline->splits[middle - step - 1].fraction <= position - (double)step)
      low = middle;
    else
      high = middle - 1;
  }
  return low;
}

/* Returns the end of the list. */
static Occurrence *list_event(Context *context, const Problem *problem, const Timeline *timeline,
                              size_t index, Occurrence *next) {
  const TimedEvent *event = &problem->model->events[index];
  const Window *window = &problem->window;
  bool chained = problem->background.after_events;
  size_t early = 0, at_start = 0;
  for (size_t row = 0; row < event->count; row++) {
    double position = timeline_position(window, event->times[row]);
    early += position < 0;
    at_start += chained && position == 0;
    if (position >= 0 && position <= (double)(window->steps + window->forecast_steps) &&
        !(chained && position == 0))
      *next++ = (Occurrence){node_at(timeline, position), index, row};
  }
  if (early && !chained)
    context_warn(context, "/model/events/%zu: %zu time%s before the window's start %s left out",
                 event->number, early, early == 1 ? "" : "s", early == 1 ? "was" : "were");
  if (at_start && !problem->background.resumes)
    context_warn(context,
                 "/model/events/%zu: the time %s was left out, since the previous job's last state "
                 "comes after the events of that time",
                 event->number, report_time(context, window->start).text);
  return next;
}

static void insert_jumps(const Model *model, const Timeline *plain, const Occurrence *list,
                         size_t count, Split *splits) {
  size_t taken = 0;
  for (size_t k = 0; k <= count; k++) {
    for (; taken < plain->split_count && (k == count || plain->splits[taken].node < list[k].node);
         taken++) {
      *splits = plain->splits[taken];
      splits++->node += k;
    }
    if (k == count)
      break;
    Node at = timeline_node(plain, list[k].node);
    *splits++ = (Split){list[k].node + k, at.step, at.on_step ? 0 : plain->splits[taken].fraction,
                        model->events[list[k].event].set, list[k].row};
  }
}

static void move_records(const Problem *problem, const Timeline *plain, const Occurrence *list,
                         size_t count, Record *records) {
  const Record *end = plain->records + plain->record_count;
  size_t earlier = 0, offset = 0;
  for (const Record *first = plain->records, *last = first; first < end; first = last) {
    while (last->node == first->node)
      last++;
    while (earlier < count && list[earlier].node < first->node)
      earlier++;
    size_t through = earlier;
    while (through < count && list[through].node == first->node)
      through++;
    for (int after = 0; after < 2; after++)
      for (const Record *record = first; record < last; record++)
        if (after == (through == earlier || !problem->streams[record->stream].before_events)) {
          *records = *record;
          records->node += after ? through : earlier;
          records++->offset = offset;
          offset += record_width(record);
        }
  }
  *records = *end;
}

Status timeline_add_events(Context *context, const Problem *problem, Timeline *timeline) {
  const Model *model = problem->model;
  size_t most = 0;
  for (size_t i = 0; i < model->event_count; i++)
    most = size_add(most, model->events[i].count);
  if (!most)
    return context->status;
  Occurrence *list = NEW(context, Occurrence, most), *end = list;
  for (size_t i = 0; list && i < model->event_count; i++)
    end = list_event(context, problem, timeline, i, end);
  size_t count = list ? (size_t)(end - list) : 0;
  Split *splits = NEW(context, Split, timeline->split_count + count);
  Record *records = NEW(context, Record, timeline->record_count + 1);
  if (!list || context->status)
    return context->status;
  qsort(list, count, sizeof *list, in_order);
  insert_jumps(model, timeline, list, count, splits);
  move_records(problem, timeline, list, count, records);
  context_free(context, list);
  context_free(context, timeline->splits);
  context_free(context, timeline->records);
  timeline->splits = splits;
  timeline->records = records;
  timeline->split_count += count;
  timeline->node_count += count;
  return STATUS_OK;
}
