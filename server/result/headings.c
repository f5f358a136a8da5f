#include "result/headings.h"

#include <math.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "result/renderer.h"

/* Stands for every point of a field. No name keeps this control character. */
#define ANY_INDEX "[\1]"

/* A leading apostrophe keeps a spreadsheet from taking a name for a formula. */
static void write_unquoted(Buffer *out, const Heading *heading, const char *index) {
  const char *name = heading->name, *end = name + strlen(name);
  char first = name[strspn(name, " ")];
  buffer_text(out, first && strchr("=+-@\t\r\n", first) ? "'" : "");
  for (; name < end; name += size_max(utf8_length(name, end), 1)) {
    size_t length = strchr("\t\r\n", *name) ? 1 : plain_length(name, end);
    buffer_append(out, length ? name : "?", size_max(length, 1));
    if (*name == '"')
      buffer_text(out, "\"");
  }
  buffer_text(out, index);
  buffer_text(out, heading->suffix ? heading->suffix : "");
  if (heading->copy > 1)
    buffer_format(out, "_%u", heading->copy);
}

void heading_write(Buffer *out, const Heading *heading, const char *index) {
  const char *quote = strpbrk(heading->name, ",;\t\"\r\n") || strchr(index, ',') ? "\"" : "";
  buffer_text(out, quote);
  write_unquoted(out, heading, index);
  buffer_text(out, quote);
}

void write_text(Buffer *out, const char *text) {
  heading_write(out, &(Heading){.name = text}, "");
}

void write_cell(Buffer *out, double number) {
  buffer_append(out, ",", 1);
  if (!isnan(number))
    buffer_number(out, number);
}

void write_experiment(Buffer *out, const Result *result, const Node *part) {
  if (!part->parent)
    return;
  write_text(out, result_text(result, part, "name", part->name));
  buffer_text(out, ",");
}

void write_time(Buffer *out, const Result *result, double time, DatePrecision precision) {
  buffer_number(out, time);
  buffer_text(out, ",");
  if (!result->frame.dated)
    return;
  render_date(out, &result->frame, time, precision);
  buffer_text(out, ",");
}

typedef struct {
  void *tree; /* of texts, for tsearch() */
  bool failed;
} Taken;

static int compare_texts(const void *a, const void *b) {
  return strcmp(a, b);
}

/* Whether a scalar's heading, such as u[3], could be that of a point of a field. */
static bool names_a_point(Taken *taken, const char *text) {
  const char *open = strrchr(text, '['),
             *close = open ? open + 1 + strspn(open + 1, "0123456789,") : "";
  if (*close != ']')
    return false;
  Buffer field = {0};
  buffer_format(&field, "%.*s" ANY_INDEX "%s", (int)(open - text), text, close + 1);
  bool found = !field.failed && tfind(field.data, &taken->tree, compare_texts);
  taken->failed |= field.failed;
  buffer_free(&field);
  return found;
}

/* Returns whether the heading was still free. */
static bool take(Taken *taken, const Heading *heading) {
  Buffer written = {0};
  write_unquoted(&written, heading, heading->is_field ? ANY_INDEX : "");
  char *text = buffer_take(&written);
  bool is_free = text && !tfind(text, &taken->tree, compare_texts) && !names_a_point(taken, text);
  if (is_free && tsearch(text, &taken->tree, compare_texts))
    return true;
  taken->failed |= is_free || !text;
  free(text);
  return false;
}

bool headings_number(Heading *headings, size_t count) {
  enum { PRECEDENCES = 4 };
  Taken taken = {0};
  /* All take their own heading before any is numbered, so that a number displaces none. */
  for (int precedence = 0; precedence < PRECEDENCES; precedence++)
    for (Heading *heading = headings; heading < headings + count; heading++)
      if (heading->name &&
          2 * !heading->is_field + (heading->suffix && *heading->suffix) == precedence)
        heading->copy = take(&taken, heading);
  /* The numbers run on from one heading to the next, so that none is tried again and again. */
  unsigned copy = 1;
  for (Heading *heading = headings; heading < headings + count; heading++)
    for (bool done = !heading->name || heading->copy; !done && !taken.failed;
         done = take(&taken, heading))
      heading->copy = ++copy;
  tdestroy(taken.tree, free);
  return !taken.failed;
}
