/* The keys that say what to read from a file. */
#include "job/files.h"

bool names_columns(const Reader *reader, const cJSON *json) {
  return cJSON_IsString(first_item(reader, json));
}

bool runs_across(const cJSON *owner) {
  return member(owner, "file") && cJSON_IsTrue(member(owner, "across"));
}

static bool read_literal(Reader *reader, const cJSON *json, Literal *literal) {
  literal->text = cJSON_GetStringValue(json);
  if (!literal->text && !cJSON_IsNumber(json))
    return fault_type(reader, json, "a string or a number");
  return literal->text || read_number(reader, json, &literal->number);
}

static bool read_literals(Reader *reader, const cJSON *json, const Literal **literals,
                          size_t *count) {
  Numbers numbers = {0};
  bool numeric = document_packed(&reader->document, json);
  if (numeric && !read_list(reader, json, NO_GAPS, &numbers))
    return false;
  *count = numeric ? numbers.count : item_count(reader, json);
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
    EACH_ITEM (item, reader, json)
      good &= read_literal(reader, item, next++);
  return good;
}

static bool read_conditions(Reader *reader, const cJSON *json, bool lists,
                            const Condition **conditions, size_t *count) {
  if (!check_names(reader, json, count))
    return false;
  Condition *next = READER_NEW(reader, json, Condition, *count);
  *conditions = next;
  bool good = next != NULL;
  for (const cJSON *item = json && next ? json->child : NULL; item; item = item->next, next++) {
    next->column = item->string;
    if (!read_literals(reader, item, &next->values, &next->count))
      good = false;
    else if (next->count == 0 || (next->count > 1 && !lists))
      good = fault_type(reader, item, lists ? "a value or a list of values" : "one value");
  }
  return good;
}

bool read_select(Reader *reader, const cJSON *json, const Condition **select, size_t *count) {
  return read_conditions(reader, json, false, select, count);
}

static bool read_replace(Reader *reader, const cJSON *json, TableQuery *query) {
  if (!check_names(reader, json, &query->replace_count))
    return false;
  Literal *next = READER_NEW(reader, json, Literal, query->replace_count);
  query->replace = next;
  bool good = next != NULL;
  for (const cJSON *item = json && next ? json->child : NULL; item; item = item->next, next++) {
    next->text = item->string;
    good &= read_number(reader, item, &next->number);
  }
  return good;
}

static bool read_spelling(Reader *reader, const cJSON *owner, TableQuery *query) {
  const cJSON *comments = member(owner, "comments");
  int mark = -1, flags = -1;
  bool header = true, skipped = true;
  bool good = read_choice(reader, member(owner, "decimal"), WORDS(".", ","), &mark);
  good &= read_choice(reader, member(owner, "flags"), WORDS("keep", "drop"), &flags);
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
static Stride stride_of(const cJSON *owner, const Window *window) {
  const cJSON *first = member(owner, "first"), *every = member(owner, "every");
  if (member(owner, "time") || member(owner, "steps") || runs_across(owner))
    return (Stride){0};
  return (Stride){window->start + (cJSON_IsNumber(first) ? first->valuedouble : 0) * window->dt,
                  (cJSON_IsNumber(every) ? every->valuedouble : 1) * window->dt};
}

bool read_query(Reader *reader, const cJSON *owner, const cJSON *stds, const Job *job,
                TableQuery *query) {
  const cJSON *time = member(owner, "time");
  const Window *window = &job->problem.window;
  *query = (TableQuery){.calendar = job->calendar,
                        .stride = stride_of(owner, window),
                        .end = window_time(window, window->steps + window->forecast_steps)};
  bool good = read_spelling(reader, owner, query);
  if (query->across)
    good &= refuse_keys(reader, owner, WORDS("time", "values", "steps", "first", "every"),
                        "with \"across\" the header has the times, and a row the values");
  else if (names_columns(reader, time))
    good &= read_texts(reader, time, &query->time_columns, &query->time_column_count);
  else
    good &=
        refuse_keys(reader, owner, WORDS("time_format", "time_zone"), "\"time\" names no column");
  good &= read_texts(reader, member(owner, "values"), &query->value_columns,
                     &query->value_column_count);
  good &= read_texts(reader, stds, &query->std_columns, &query->std_column_count);
  good &= read_text(reader, member(owner, "time_format"), &query->time_format);
  good &= read_text(reader, member(owner, "time_zone"), &query->time_zone);
  good &= read_text(reader, member(owner, "sheet"), &query->sheet);
  good &= read_conditions(reader, member(owner, "where"), true, &query->where, &query->where_count);
  return read_select(reader, member(owner, "select"), &query->select, &query->select_count) && good;
}
