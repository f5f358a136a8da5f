/* Faults and their JSON pointers. A value's pointer is found by search, and only for a fault. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "job/reader.h"

enum { LONGEST_DETAIL = 800, LONGEST_KEY = 1000 };

/* Text that was cut to length may hold part of a character. */
static void mend_characters(char *text) {
  char *end = text + strlen(text);
  for (; text < end; text += size_max(1, utf8_length(text, end)))
    if (!utf8_length(text, end))
      *text = '?';
}

static void append_key(Buffer *pointer, const char *key) {
  buffer_text(pointer, "/");
  for (size_t i = 0; key[i] && i < LONGEST_KEY; i++) {
    if (key[i] == '~' || key[i] == '/')
      buffer_text(pointer, key[i] == '~' ? "~0" : "~1");
    else
      buffer_append(pointer, &key[i], 1);
  }
}

static bool contains(const cJSON *tree, const cJSON *value) {
  if (tree == value)
    return true;
  for (const cJSON *child = tree->child; child; child = child->next)
    if (contains(child, value))
      return true;
  return false;
}

static void append_pointer(Buffer *pointer, const cJSON *tree, const cJSON *value) {
  while (tree && value && tree != value) {
    size_t index = 0;
    for (tree = tree->child; tree && !contains(tree, value); tree = tree->next)
      index++;
    if (tree && tree->string)
      append_key(pointer, tree->string);
    else if (tree)
      buffer_format(pointer, "/%zu", index);
  }
}

static void list_fault(Reader *reader, const cJSON *value, const char *below, char *detail) {
  Buffer pointer = {0};
  append_pointer(&pointer, reader->document.root, value);
  buffer_text(&pointer, below);
  cJSON *entry = pointer.failed ? NULL : cJSON_CreateObject();
  if (entry) {
    mend_characters(pointer.data);
    mend_characters(detail);
  }
  if (!cJSON_AddStringToObject(entry, "pointer", entry ? pointer.data : "") ||
      !cJSON_AddStringToObject(entry, "detail", detail) ||
      !cJSON_AddItemToArray(reader->faults, entry))
    cJSON_Delete(entry);
  buffer_free(&pointer);
}

static void record(Reader *reader, const cJSON *value, const char *below, const char *format,
                   va_list arguments) PRINTF_LIKE(4, 0);

static void record(Reader *reader, const cJSON *value, const char *below, const char *format,
                   va_list arguments) {
  if (reader->too_large || reader->fault_count++ > MOST_FAULTS)
    return;
  char detail[LONGEST_DETAIL];
  if (reader->fault_count > MOST_FAULTS) {
    snprintf(detail, sizeof detail, "there are more faults; the first %d are listed", MOST_FAULTS);
    list_fault(reader, NULL, "", detail);
    return;
  }
  vsnprintf(detail, sizeof detail, format, arguments);
  list_fault(reader, value, below, detail);
}

bool fault(Reader *reader, const cJSON *value, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  record(reader, value, "", format, arguments);
  va_end(arguments);
  return false;
}

bool fault_below(Reader *reader, const cJSON *value, const char *below, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  record(reader, value, below, format, arguments);
  va_end(arguments);
  return false;
}

bool fault_type(Reader *reader, const cJSON *value, const char *wanted) {
  if (cJSON_IsString(value))
    return fault(reader, value, "expected %s, not the string \"%.60s\"", wanted,
                 value->valuestring);
  const char *found = cJSON_IsNumber(value)                       ? "a number"
                      : cJSON_IsObject(value)                     ? "an object"
                      : document_packed(&reader->document, value) ? "a list of numbers"
                      : cJSON_IsArray(value) ? (value->child ? "a list" : "an empty list")
                      : cJSON_IsTrue(value)  ? "true"
                      : cJSON_IsFalse(value) ? "false"
                                             : "null";
  return fault(reader, value, "expected %s, not %s", wanted, found);
}

/* The core names places as if the job were written out in full, with a `time` for each row and no
 * bare value in place of a list. Moves `value` along `place` as far as the job's own text goes, and
 * returns what is left to append. */
static const char *follow(const Reader *reader, const cJSON **value, const char *place) {
  while (*value && *place == '/' && !document_packed(&reader->document, *value)) {
    char key[sizeof reader->context->place];
    size_t length = strcspn(place + 1, "/");
    snprintf(key, sizeof key, "%.*s", (int)length, place + 1);
    bool index = length && strspn(key, "0123456789") == length;
    const cJSON *next = member(*value, key);
    if (!next && strcmp(key, "time") == 0) {
      next = member(*value, "steps");
      if (!next)
        return "";
    }
    if (!next && index && cJSON_IsArray(*value)) {
      next = (*value)->child;
      for (unsigned long long i = strtoull(key, NULL, 10); next && i > 0; i--)
        next = next->next;
      if (cJSON_IsString(next) && place[1 + length])
        return "";
    } else if (!next && index) {
      next = *value;
    }
    if (!next)
      return cJSON_IsObject(*value) ? place : "";
    *value = next;
    place += 1 + length;
  }
  return place;
}

bool accept_status(Reader *reader, const cJSON *value) {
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

void *reader_alloc(Reader *reader, const cJSON *value, size_t count, size_t size) {
  void *memory = context_alloc(reader->context, count, size);
  if (!memory)
    accept_status(reader, value);
  return memory;
}
