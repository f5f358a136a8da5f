#include "table/patterns.h"

#include <math.h>
#include <string.h>

#include "table/cell.h"

/* If `by_value`, the text "-999" also stands for -999.0. */
static Pattern *patterns_of(Context *context, const Literal *literals, size_t count,
                            bool by_value) {
  Pattern *patterns = NEW(context, Pattern, count);
  for (size_t i = 0; i < count && !context_poll(context); i++) {
    const char *text = literals[i].text;
    patterns[i].number = literals[i].number;
    if (!text)
      continue;
    Bytes bytes = {text, strlen(text)};
    patterns[i].spellings = spellings_of(context, text);
    patterns[i].key = text_loose_key(bytes);
    if (!by_value || strchr(text, ',') || !cell_number(bytes, '.', &patterns[i].number))
      patterns[i].number = NAN;
  }
  return patterns;
}

Status patterns_prepare(Rows *rows) {
  const TableQuery *query = rows->query;
  Context *context = rows->context;
  rows->missing = patterns_of(context, query->missing, query->missing_count, true);
  rows->replace = patterns_of(context, query->replace, query->replace_count, true);
  rows->wanted = NEW(context, Pattern *, query->where_count);
  for (size_t i = 0; rows->wanted && i < query->where_count; i++)
    rows->wanted[i] = patterns_of(context, query->where[i].values, query->where[i].count, false);
  return context->status;
}

/* These return `count` if there is none. */
static size_t find_text(const Pattern *patterns, size_t count, Bytes cell) {
  size_t i = 0;
  while (i < count && !spellings_include(&patterns[i].spellings, cell))
    i++;
  return i;
}

static size_t find_number(const Pattern *patterns, size_t count, double number) {
  size_t i = 0;
  while (i < count && patterns[i].number != number)
    i++;
  return i;
}

bool rows_marks_missing(const Rows *rows, Bytes cell) {
  size_t count = rows->query->missing_count;
  return find_text(rows->missing, count, cell) < count || cell_is_missing(cell);
}

bool rows_number_missing(const Rows *rows, double number) {
  size_t count = rows->query->missing_count;
  return find_number(rows->missing, count, number) < count;
}

static bool replace_by(const TableQuery *query, size_t index, double *number) {
  if (index < query->replace_count)
    *number = query->replace[index].number;
  return index < query->replace_count;
}

bool rows_replace_text(const Rows *rows, Bytes cell, double *number) {
  const TableQuery *query = rows->query;
  return replace_by(query, find_text(rows->replace, query->replace_count, cell), number);
}

bool rows_replace_number(const Rows *rows, double *number) {
  const TableQuery *query = rows->query;
  return replace_by(query, find_number(rows->replace, query->replace_count, *number), number);
}

bool rows_lists(const Rows *rows, Bytes cell) {
  size_t count = rows->query->missing_count;
  return find_text(rows->missing, count, cell) < count ||
         rows_replace_text(rows, cell, &(double){0});
}

static bool matches(const Rows *rows, const Pattern *pattern, Bytes cell) {
  if (isnan(pattern->number))
    return spellings_include(&pattern->spellings, cell);
  double number;
  if (rows->query->decimal)
    return cell_number(cell, rows->query->decimal, &number) && number == pattern->number;
  bool comma_first = rows->header.separator == ';' && !memchr(cell.data, '.', cell.size);
  return ((!comma_first && cell_number(cell, '.', &number)) || cell_number(cell, ',', &number)) &&
         number == pattern->number;
}

static bool matches_any(const Rows *rows, Pattern *patterns, size_t count, Bytes cell) {
  bool found = false;
  for (size_t i = 0; i < count; i++)
    if (matches(rows, &patterns[i], cell))
      found = patterns[i].seen = true;
  return found;
}

static bool nearly_matches_any(const Pattern *patterns, size_t count, Bytes cell) {
  uint64_t key = text_loose_key(cell);
  for (size_t i = 0; i < count; i++)
    if (isnan(patterns[i].number) && patterns[i].key == key)
      return true;
  return false;
}

bool rows_meet_conditions(Rows *rows) {
  bool follows_kept = rows->kept_rows && rows->last_kept + 1 == rows->data_rows;
  size_t *doubt = NULL;
  for (size_t i = 0; i < rows->query->where_count; i++) {
    size_t count = rows->query->where[i].count;
    Bytes cell = rows_cell_or_empty(rows, &rows->conditions[i]);
    if (matches_any(rows, rows->wanted[i], count, cell))
      continue;
    if (follows_kept && (cell.size ? cell_is_ditto(cell) : rows->text.merged_rows))
      doubt = &rows->ditto_line;
    else if (nearly_matches_any(rows->wanted[i], count, cell))
      doubt = &rows->near_miss_line;
    else
      return false;
  }
  if (doubt && !*doubt)
    *doubt = rows->line;
  return !doubt;
}
