/* The model's `events` and `tables`. */
#include <math.h>

#include "job/parts.h"

static bool read_event_times(Reader *reader, const Value *json, Job *job, Numbers *times) {
  const Value *time = member(json, "time");
  if (!member(json, "file")) {
    refuse_file_keys(reader, json);
    return read_times(reader, time, job, times);
  }
  if (!names_columns(time))
    return fault_type(reader, time, "a column's name, since there is a \"file\"");
  Table table = {0};
  if (!reader->host->read_columns(reader, json, NULL, 1, job, &table))
    return false;
  *times = (Numbers){.count = table.rows, .values = table.times};
  return true;
}

/* A row with none of its covariates is no event, as in a table that also holds measurements. */
static bool drop_empty_rows(Reader *reader, const Value *json, const Job *job, EventSpec *event) {
  size_t kept = 0;
  for (size_t row = 0; row < event->count; row++) {
    const Input *lacking = NULL;
    size_t gaps = 0;
    for (const Input *c = event->covariates; c < event->covariates + event->covariate_count; c++) {
      if (isnan(c->values[row])) {
        lacking = c;
        gaps++;
      }
      ((double *)c->values)[kept] = c->values[row];
    }
    if (lacking && gaps < event->covariate_count)
      return fault(reader, member(member(json, "covariates"), lacking->name),
                   "the event at time %s lacks this value",
                   time_text(&job->calendar, event->times[row]).text);
    if (!lacking && isnan(event->times[row]))
      return fault(reader, member(json, "time"), "row %zu has no time", row);
    ((double *)event->times)[kept] = event->times[row];
    kept += !lacking;
  }
  Path place = {""};
  value_pointer(json, place.text, sizeof place.text);
  /* A population's table usually holds both its doses and its measurements. */
  if (kept < event->count && !reader->groups)
    context_warn(reader->context, "%s: left out %zu of %zu rows, which have no covariates",
                 place.text, event->count - kept, event->count);
  event->count = kept;
  return true;
}

static bool read_event(Reader *reader, const Value *json, Job *job, EventSpec *event) {
  const Value *trigger;
  if (!check_keys(reader, json) || !one_of(reader, json, WORDS("time", "when"), &trigger) ||
      !member(json, "set") ||
      !read_named_expressions(reader, member(json, "set"), &event->set, &event->set_count))
    return false;
  if (!event->set_count)
    return fault(reader, member(json, "set"), "expected the new value of at least one state");
  if (!trigger)
    return fault(reader, json, "an event needs \"time\" or \"when\"");
  if (!refuse_keys(reader, json, WORDS("across"), "each row of the file is one event"))
    return false;
  if (member(json, "when")) {
    refuse_file_keys(reader, json);
    return refuse_keys(reader, json, WORDS("file", "covariates"), "it needs \"time\"") &&
           read_text(reader, trigger, &event->when);
  }
  Numbers times = {0};
  if (!job->window_unknown && !read_event_times(reader, json, job, &times))
    return false;
  event->times = times.values;
  event->count = times.count;
  return read_covariates(reader, json, 1, times.count, job, &event->covariates,
                         &event->covariate_count) &&
         drop_empty_rows(reader, json, job, event);
}

bool read_events(Reader *reader, const Value *json, Job *job) {
  size_t count = item_count(json);
  if (!json || (is_list(json) && !count))
    return true;
  if (packed_of(json) || count > MOST_NAMES)
    return fault(reader, json, "expected up to %d objects", MOST_NAMES);
  EventSpec *next = READER_NEW(reader, json, EventSpec, count);
  if (!next)
    return false;
  job->spec.events = next;
  job->spec.event_count = count;
  bool good = true;
  EACH_ITEM (item, json)
    good &= read_event(reader, item, job, next++);
  return good;
}

static bool read_table_column(Reader *reader, const Value *owner, const Value *json, Job *job,
                              Numbers *numbers) {
  if (!member(owner, "file"))
    return is_text(json) ? fault(reader, json, "a column name needs \"file\"")
                         : read_list(reader, json, NO_GAPS, numbers);
  if (!is_text(json))
    return fault_type(reader, json, "a column's name, since there is a \"file\"");
  Table table = {0};
  if (!reader->host->read_columns(reader, owner, json, 1, job, &table))
    return false;
  *numbers = (Numbers){.count = table.rows, .values = table.stds};
  return true;
}

static bool read_table(Reader *reader, const Value *json, Job *job, LookupTable *table) {
  const Value *x = member(json, "x"), *y = member(json, "y");
  if (!check_keys(reader, json) || !x || !y ||
      !refuse_keys(reader, json, WORDS("across"), "\"x\" and \"y\" are columns"))
    return false;
  if (!member(json, "file"))
    refuse_file_keys(reader, json);
  int interpolation = 0;
  Numbers xs = {0}, ys = {0};
  if (!read_choice(reader, member(json, "interpolation"), &interpolation) ||
      !read_table_column(reader, json, x, job, &xs) ||
      !read_table_column(reader, json, y, job, &ys))
    return false;
  *table = (LookupTable){keep_text(reader, json, json->key), xs.count, xs.values, ys.values,
                         interpolation == 1};
  return table->name && (xs.count == ys.count ||
                         fault(reader, y, "there are %zu values for %zu of x", ys.count, xs.count));
}

bool read_tables(Reader *reader, const Value *json, Job *job) {
  if (!check_names(reader, json, &job->spec.table_count))
    return false;
  LookupTable *next = READER_NEW(reader, json, LookupTable, job->spec.table_count);
  job->spec.tables = next;
  bool good = next != NULL;
  for (const Value *item = json && next ? json->child : NULL; item; item = item->next)
    good &= read_table(reader, item, job, next++);
  return good;
}
