/* The keys that say what to read from a file. */
#include "job/files.h"

static bool read_literal(Reader *reader, const Value *json, Literal *literal) {
  literal->text = text_of(json);
  if (!literal->text && !is_number(json))
    return fault_type(reader, json, "a string or a number");
  return literal->text || read_number(reader, json, &literal->number);
}

static bool read_literals(Reader *reader, const Value *json, const Literal **literals,
                          size_t *count) {
  Numbers numbers = {0};
  bool numeric = packed_of(json);
  if (numeric && !read_list(reader, json, NO_GAPS, &numbers))
    return false;
  *count = numeric ? numbers.count : item_count(json);
  if (*count > MOST_NAMES)
    return fault(reader, json, "the list is past the limit of %d entries", MOST_NAMES);
  Literal *next = READER_NEW(reader, json, Literal, *count);
  *literals = next;
  if (!next)
    return false;
  for (size_t i = 0; i < numbers.count; i++)
    next[i].number = numbers.values[i];
  bool good = true;
  if (!numeric)
    EACH_ITEM (item, json)
      good &= read_literal(reader, item, next++);
  return good;
}

static bool read_conditions(Reader *reader, const Value *json, bool lists,
                            const Condition **conditions, size_t *count) {
  if (!check_names(reader, json, count))
    return false;
  Condition *next = READER_NEW(reader, json, Condition, *count);
  *conditions = next;
  bool good = next != NULL;
  for (const Value *item = json && next ? json->child : NULL; item; item = item->next, next++) {
    next->column = item->key;
    if (!read_literals(reader, item, &next->values, &next->count))
      good = false;
    else if (next->count == 0 || (next->count > 1 && !lists))
      good = fault_type(reader, item, lists ? "a value or a list of values" : "one value");
  }
  return good;
}

bool read_select(Reader *reader, const Value *json, const Condition **select, size_t *count) {
  return read_conditions(reader, json, false, select, count);
}

static bool read_replace(Reader *reader, const Value *json, TableQuery *query) {
  if (!check_names(reader, json, &query->replace_count))
    return false;
  Literal *next = READER_NEW(reader, json, Literal, query->replace_count);
  query->replace = next;
  bool good = next != NULL;
  for (const Value *item = json && next ? json->child : NULL; item; item = item->next, next++) {
    next->text = item->key;
    good &= read_number(reader, item, &next->number);
  }
  return good;
}

static bool read_spelling(Reader *reader, const Value *owner, TableQuery *query) {
  const Value *comments = member(owner, "comments");
  int mark = -1, flags = -1;
  bool header = true, skipped = true;
  bool good = read_choice(reader, member(owner, "decimal"), &mark);
  good &= read_choice(reader, member(owner, "flags"), &flags);
  good &= read_flag(reader, member(owner, "header"), &header);
  good &= read_flag(reader, comments, &skipped);
  good &= read_flag(reader, member(owner, "across"), &query->across);
  query->decimal = (char)(mark < 0 ? 0 : mark ? ',' : '.');
  query->flags = flags < 0 ? FLAGS_REFUSED : flags ? FLAGS_DROP : FLAGS_KEEP;
  query->comments = !comments ? COMMENTS_UNSTATED : skipped ? COMMENTS_SKIPPED : COMMENTS_ARE_DATA;
  query->no_header = !header;
  if (query->across && !header)
    good = fault(reader, member(owner, "header"), "\"across\" needs a header, for the times");
  good &= read_replace(reader, member(owner, "replace"), query);
  return read_literals(reader, member(owner, "missing"), &query->missing, &query->missing_count) &&
         good;
}

/* Faults in `first` and `every` are left to the stream's reader. */
static Stride stride_of(const Value *owner, const Job *job) {
  const Window *window = &job->problem.window;
  const Value *first = member(owner, "first"), *every = member(owner, "every");
  if (member(owner, "time") || member(owner, "steps") || runs_across(owner) ||
      rows_are_simultaneous(owner, job))
    return (Stride){0};
  return (Stride){window->start + (is_number(first) ? first->number : 0) * window->dt,
                  (is_number(every) ? every->number : 1) * window->dt};
}

static bool read_place_columns(Reader *reader, const Value *at, TableQuery *query) {
  const char **names = READER_NEW(reader, at, const char *, MOST_AXES);
  query->place_columns = names;
  for (const Value *item = names ? at->child : NULL; item; item = item->next)
    if (is_text(item) && query->place_column_count < MOST_AXES)
      names[query->place_column_count++] = item->text;
  return names != NULL;
}

bool read_query(Reader *reader, const Value *owner, const Value *stds, const Job *job,
                TableQuery *query) {
  const Value *time = member(owner, "time");
  const Window *window = &job->problem.window;
  *query = (TableQuery){.calendar = job->calendar,
                        .may_be_empty = is_true(member(owner, "optional")),
                        .stride = stride_of(owner, job),
                        .end = window_time(window, window->steps + window->forecast_steps)};
  query->censors = key_named(rule_of(owner)->keys, "distribution");
  bool good = read_spelling(reader, owner, query);
  if (query->across)
    good &= refuse_keys(reader, owner, WORDS("time", "values", "steps", "first", "every"),
                        "with \"across\" the header has the times, and a row the values");
  else if (names_columns(time))
    good &= read_texts(reader, time, &query->time_columns, &query->time_column_count);
  else
    good &=
        refuse_keys(reader, owner, WORDS("time_format", "time_zone"), "\"time\" names no column");
  good &= read_texts(reader, member(owner, "values"), &query->value_columns,
                     &query->value_column_count);
  good &= !member(owner, "at") || read_place_columns(reader, member(owner, "at"), query);
  good &= read_texts(reader, stds, &query->std_columns, &query->std_column_count);
  good &= read_text(reader, member(owner, "time_format"), &query->time_format);
  good &= read_text(reader, member(owner, "time_zone"), &query->time_zone);
  good &= read_text(reader, member(owner, "sheet"), &query->sheet);
  good &= read_conditions(reader, member(owner, "where"), true, &query->where, &query->where_count);
  return read_select(reader, member(owner, "select"), &query->select, &query->select_count) && good;
}
