#include "job/reader.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/names.h"
#include "base/report.h"
#include "util/number.h"

Figure figure(double number) {
  Figure shown;
  if (isfinite(number))
    number_format(number, shown.text);
  else
    snprintf(shown.text, sizeof shown.text, "%g", number);
  return shown;
}

const cJSON *member(const cJSON *object, const char *key) {
  return cJSON_IsObject(object) ? cJSON_GetObjectItemCaseSensitive(object, key) : NULL;
}

const cJSON *required(Reader *reader, const cJSON *object, const char *key) {
  const cJSON *value = member(object, key);
  if (!value)
    fault_below(reader, object, report_path("/%s", key).text, "\"%s\" is required", key);
  return value;
}

static void check_key(Reader *reader, const cJSON *object, const cJSON *value,
                      const char *const *keys, const char *owner) {
  const char *const *key = keys;
  while (*key && strcmp(*key, value->string) != 0)
    key++;
  if (*key) {
    if (member(object, *key) != value)
      fault(reader, value, "the key \"%s\" is repeated", *key);
    return;
  }
  NearestName nearest = {.wanted = value->string};
  for (key = keys; *key; key++)
    nearest_name_offer(&nearest, *key);
  Path hint = nearest.best ? report_path("the nearest known key is \"%s\"", nearest.best)
                           : report_path("it has no options");
  fault(reader, value, "unknown key \"%.100s\"%s%s; %s", value->string, owner ? " for " : "",
        owner ? owner : "", hint.text);
}

bool check_object(Reader *reader, const cJSON *object, const char *const *keys, const char *owner) {
  if (!cJSON_IsObject(object))
    return fault_type(reader, object, "an object");
  for (const cJSON *value = object->child; value; value = value->next)
    if (reader->fault_count <= MOST_FAULTS)
      check_key(reader, object, value, keys, owner);
  return true;
}

static int by_key(const void *a, const void *b) {
  return strcmp((*(const cJSON *const *)a)->string, (*(const cJSON *const *)b)->string);
}

bool check_names(Reader *reader, const cJSON *object, size_t *count) {
  *count = 0;
  if (!object)
    return true;
  if (!cJSON_IsObject(object))
    return fault_type(reader, object, "an object");
  size_t size = (size_t)cJSON_GetArraySize(object);
  if (size > MOST_NAMES)
    return fault(reader, object, "%zu entries are past the limit of %d", size, MOST_NAMES);
  const cJSON **sorted = READER_NEW(reader, object, const cJSON *, size);
  if (!sorted)
    return false;
  for (const cJSON *value = object->child; value; value = value->next)
    sorted[(*count)++] = value;
  qsort(sorted, size, sizeof(const cJSON *), by_key);
  bool distinct = true;
  for (size_t i = 1; i < size; i++)
    if (by_key(&sorted[i - 1], &sorted[i]) == 0)
      distinct = fault(reader, sorted[i], "the key \"%.100s\" is repeated", sorted[i]->string);
  context_free(reader->context, sorted);
  return distinct;
}

bool one_of(Reader *reader, const cJSON *object, const char *const *keys, const cJSON **found) {
  bool single = true;
  *found = NULL;
  for (; *keys; keys++) {
    const cJSON *value = member(object, *keys);
    if (value && *found)
      single = fault(reader, value, "give \"%s\" or \"%s\", not both", (*found)->string, *keys);
    else if (value)
      *found = value;
  }
  return single;
}

bool refuse_keys(Reader *reader, const cJSON *object, const char *const *keys, const char *cause) {
  bool absent = true;
  for (; *keys; keys++)
    if (member(object, *keys))
      absent = fault(reader, member(object, *keys), "\"%s\" would be ignored: %s", *keys, cause);
  return absent;
}

const cJSON *first_item(const Reader *reader, const cJSON *list) {
  return cJSON_IsArray(list) && !document_packed(&reader->document, list) ? list->child : list;
}

size_t item_count(const Reader *reader, const cJSON *list) {
  size_t count = 0;
  EACH_ITEM (item, reader, list)
    count++;
  return count;
}

bool read_number(Reader *reader, const cJSON *value, double *number) {
  if (!value)
    return true;
  if (!cJSON_IsNumber(value))
    return fault_type(reader, value, "a number");
  if (!isfinite(value->valuedouble))
    return fault(reader, value, "the number is too large for double precision");
  *number = value->valuedouble;
  return true;
}

bool read_positive(Reader *reader, const cJSON *value, double *number) {
  if (cJSON_IsNumber(value) && value->valuedouble <= 0)
    return fault(reader, value, "must be above 0, not %s", figure(value->valuedouble).text);
  return read_number(reader, value, number);
}

bool read_integer(Reader *reader, const cJSON *value, double min, double max, double *number) {
  if (!value)
    return true;
  if (!cJSON_IsNumber(value))
    return fault_type(reader, value, "a whole number");
  double given = value->valuedouble;
  if (given != floor(given))
    return fault(reader, value, "expected a whole number, not %s", figure(given).text);
  if (given < min || given > max)
    return fault(reader, value, "must be at %s %.0f, not %s", given < min ? "least" : "most",
                 given < min ? min : max, figure(given).text);
  return read_number(reader, value, number);
}

bool read_count(Reader *reader, const cJSON *value, size_t min, size_t *count) {
  double number = 0;
  if (!read_integer(reader, value, (double)min, LARGEST_COUNT, &number))
    return false;
  if (value)
    *count = (size_t)number;
  return true;
}

bool read_flag(Reader *reader, const cJSON *value, bool *flag) {
  if (value && !cJSON_IsBool(value))
    return fault_type(reader, value, "true or false");
  if (value)
    *flag = cJSON_IsTrue(value);
  return true;
}

const char *keep_text(Reader *reader, const cJSON *value, const char *text) {
  const char *copy = context_copy(reader->context, text, strlen(text) + 1, 1);
  return accept_status(reader, value) ? copy : NULL;
}

bool read_text(Reader *reader, const cJSON *value, const char **text) {
  if (!value)
    return true;
  if (!cJSON_IsString(value))
    return fault_type(reader, value, "a string");
  *text = keep_text(reader, value, value->valuestring);
  return *text != NULL;
}

bool read_texts(Reader *reader, const cJSON *list, const char *const **texts, size_t *count) {
  if (!list)
    return true;
  size_t size = item_count(reader, list), at = 0;
  if (!size)
    return fault(reader, list, "the list is empty");
  const char **read = READER_NEW(reader, list, const char *, size);
  if (!read)
    return false;
  bool good = true;
  EACH_ITEM (item, reader, list)
    good &= read_text(reader, item, &read[at++]);
  *texts = read;
  *count = size;
  return good;
}

bool read_choice(Reader *reader, const cJSON *value, const char *const *choices, int *choice) {
  if (!value)
    return true;
  const char *given = cJSON_GetStringValue(value);
  for (int i = 0; given && choices[i]; i++)
    if (strcmp(given, choices[i]) == 0) {
      *choice = i;
      return true;
    }
  NearestName nearest = {.wanted = given ? given : ""};
  Buffer known = {0};
  buffer_text(&known, "one of ");
  for (int i = 0; choices[i]; i++) {
    nearest_name_offer(&nearest, choices[i]);
    buffer_format(&known, "%s\"%s\"", i ? ", " : "", choices[i]);
  }
  const char *wanted = known.failed ? "a known name" : known.data;
  if (given && nearest.best)
    fault(reader, value, "\"%.100s\" is not %s; the nearest is \"%s\"", given, wanted,
          nearest.best);
  else
    fault_type(reader, value, wanted);
  buffer_free(&known);
  return false;
}
