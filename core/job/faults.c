/* Faults, and the values that they lie at. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "job/reader.h"

enum { LONGEST_DETAIL = 800 };

static void record(Reader *reader, const Value *value, const char *below, const char *format,
                   va_list arguments) PRINTF_LIKE(4, 0);

static void record(Reader *reader, const Value *value, const char *below, const char *format,
                   va_list arguments) {
  if (reader->too_large || reader->fault_count++ > MOST_FAULTS)
    return;
  char detail[LONGEST_DETAIL];
  if (reader->fault_count > MOST_FAULTS) {
    snprintf(detail, sizeof detail, "there are more faults; the first %d are listed", MOST_FAULTS);
    reader->host->fault(reader, NULL, "", detail);
    return;
  }
  int named = reader->experiment ? snprintf(detail, sizeof detail,
                                            "in the experiment \"%.60s\": ", reader->experiment)
                                 : 0;
  vsnprintf(detail + named, sizeof detail - (size_t)named, format, arguments);
  reader->host->fault(reader, value, below, detail);
}

bool fault(Reader *reader, const Value *value, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  record(reader, value, "", format, arguments);
  va_end(arguments);
  return false;
}

bool fault_below(Reader *reader, const Value *value, const char *below, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  record(reader, value, below, format, arguments);
  va_end(arguments);
  return false;
}

bool fault_type(Reader *reader, const Value *value, const char *wanted) {
  if (is_text(value))
    return fault(reader, value, "expected %s, not the string \"%.60s\"", wanted, value->text);
  const char *found = is_number(value)   ? "a number"
                      : is_object(value) ? "an object"
                      : packed_of(value) ? "a list of numbers"
                      : is_list(value)   ? (value->child ? "a list" : "an empty list")
                      : is_true(value)   ? "true"
                      : is_flag(value)   ? "false"
                                         : "null";
  return fault(reader, value, "expected %s, not %s", wanted, found);
}

/* The core names places as if the job were written out in full, with a `time` for each row and no
 * bare value in place of a list. Moves `value` along `place` as far as the job's own text goes, and
 * returns what is left to append. */
static const char *follow(const Reader *reader, const Value **value, const char *place) {
  while (*value && *place == '/' && !packed_of(*value)) {
    char key[sizeof reader->context->place];
    size_t length = strcspn(place + 1, "/");
    snprintf(key, sizeof key, "%.*s", (int)length, place + 1);
    bool index = length && strspn(key, "0123456789") == length;
    const Value *next = member(*value, key);
    if (!next && strcmp(key, "time") == 0) {
      next = member(*value, "steps");
      if (!next)
        return "";
    }
    if (!next && index && is_list(*value)) {
      next = (*value)->child;
      for (unsigned long long i = strtoull(key, NULL, 10); next && i > 0; i--)
        next = next->next;
      if (is_text(next) && place[1 + length])
        return "";
    } else if (!next && index) {
      next = *value;
    }
    if (!next)
      return is_object(*value) ? place : "";
    *value = next;
    place += 1 + length;
  }
  return place;
}

bool accept_status(Reader *reader, const Value *value) {
  Context *context = reader->context;
  if (context->status == STATUS_OK)
    return true;
  const char *below = follow(reader, &value, context->place);
  fault_below(reader, value, below, "%s", context->message);
  if (context->status == STATUS_TOO_LARGE)
    reader->too_large = true;
  else
    context_recover(context);
  return false;
}

void *reader_alloc(Reader *reader, const Value *value, size_t count, size_t size) {
  void *memory = context_alloc(reader->context, count, size);
  if (!memory)
    accept_status(reader, value);
  return memory;
}
