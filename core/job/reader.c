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

const Value *required(Reader *reader, const Value *object, const char *key) {
  const Value *value = member(object, key);
  if (!value)
    fault_below(reader, object, report_path("/%s", key).text, "\"%s\" is required", key);
  return value;
}

static void check_key(Reader *reader, const Value *object, const Value *value,
                      const char *const *keys, const char *owner) {
  const char *const *key = keys;
  while (*key && strcmp(*key, value->key) != 0)
    key++;
  if (*key) {
    if (member(object, *key) != value)
      fault(reader, value, "the key \"%s\" is repeated", *key);
    return;
  }
  NearestName nearest = {.wanted = value->key};
  for (key = keys; *key; key++)
    nearest_name_offer(&nearest, *key);
  Path hint = nearest.best ? report_path("the nearest known key is \"%s\"", nearest.best)
                           : report_path("it has no options");
  fault(reader, value, "unknown key \"%.100s\"%s%s; %s", value->key, owner ? " for " : "",
        owner ? owner : "", hint.text);
}

bool check_object(Reader *reader, const Value *object, const char *const *keys, const char *owner) {
  if (!is_object(object))
    return fault_type(reader, object, "an object");
  for (const Value *value = object->child; value; value = value->next)
    if (reader->fault_count <= MOST_FAULTS)
      check_key(reader, object, value, keys, owner);
  return true;
}

const Option *rule_of(const Value *value) {
  while (!value->rule)
    value = value->parent;
  return value->rule;
}

KeyList bind_keys(const Value *object, unsigned model_keys) {
  const Option *table = rule_of(object)->keys;
  for (Value *value = is_object(object) ? object->child : NULL; value; value = value->next)
    value->rule = key_named(table, value->key);
  return keys_list(table, model_keys);
}

bool check_keys(Reader *reader, const Value *object) {
  KeyList keys = bind_keys(object, EVERY_MODEL);
  if (!check_object(reader, object, keys.names, NULL))
    return false;
  for (size_t i = 0; i < keys.count; i++)
    if (keys.rules[i]->required)
      required(reader, object, keys.names[i]);
  return true;
}

static int by_key(const void *a, const void *b) {
  return strcmp((*(const Value *const *)a)->key, (*(const Value *const *)b)->key);
}

bool check_names(Reader *reader, const Value *object, size_t *count) {
  *count = 0;
  if (!object)
    return true;
  if (!is_object(object))
    return fault_type(reader, object, "an object");
  size_t size = 0;
  for (const Value *value = object->child; value; value = value->next)
    size++;
  if (size > MOST_NAMES)
    return fault(reader, object, "%zu entries are past the limit of %d", size, MOST_NAMES);
  const Value **sorted = READER_NEW(reader, object, const Value *, size);
  if (!sorted)
    return false;
  for (const Value *value = object->child; value; value = value->next)
    sorted[(*count)++] = value;
  qsort(sorted, size, sizeof(const Value *), by_key);
  bool distinct = true;
  for (size_t i = 1; i < size; i++)
    if (by_key(&sorted[i - 1], &sorted[i]) == 0)
      distinct = fault(reader, sorted[i], "the key \"%.100s\" is repeated", sorted[i]->key);
  context_free(reader->context, sorted);
  return distinct;
}

bool one_of(Reader *reader, const Value *object, const char *const *keys, const Value **found) {
  bool single = true;
  *found = NULL;
  for (; *keys; keys++) {
    const Value *value = member(object, *keys);
    if (value && *found)
      single = fault(reader, value, "give \"%s\" or \"%s\", not both", (*found)->key, *keys);
    else if (value)
      *found = value;
  }
  return single;
}

bool refuse_keys(Reader *reader, const Value *object, const char *const *keys, const char *cause) {
  bool absent = true;
  for (; *keys; keys++)
    if (member(object, *keys))
      absent = fault(reader, member(object, *keys), "\"%s\" would be ignored: %s", *keys, cause);
  return absent;
}

void refuse_file_keys(Reader *reader, const Value *object) {
  KeyList keys = keys_list(FILE_KEYS, EVERY_MODEL);
  refuse_keys(reader, object, keys.names, "it needs \"file\"");
}

bool read_finite(Reader *reader, const Value *value, double *number) {
  if (!value)
    return true;
  if (!is_number(value))
    return fault_type(reader, value, "a number");
  if (!isfinite(value->number))
    return fault(reader, value, "the number is too large for double precision");
  *number = value->number;
  return true;
}

bool read_bounded(Reader *reader, const Value *value, const Option *rule, double *number) {
  double given = 0;
  if (!is_number(value) && !(rule->forms & OPTION_NUMBER))
    return fault_type(reader, value, "a whole number");
  if (!read_finite(reader, value, &given))
    return false;
  Path objection = option_objection(rule, given);
  if (*objection.text)
    return fault(reader, value, "%s, not %s", objection.text, figure(given).text);
  *number = given;
  return true;
}

bool read_number(Reader *reader, const Value *value, double *number) {
  return !value || read_bounded(reader, value, rule_of(value), number);
}

bool read_count(Reader *reader, const Value *value, size_t *count) {
  double number = 0;
  if (!read_number(reader, value, &number))
    return false;
  if (value)
    *count = (size_t)number;
  return true;
}

bool read_flag(Reader *reader, const Value *value, bool *flag) {
  if (value && !is_flag(value))
    return fault_type(reader, value, "true or false");
  if (value)
    *flag = is_true(value);
  return true;
}

const char *keep_text(Reader *reader, const Value *value, const char *text) {
  const char *copy = context_copy(reader->context, text, strlen(text) + 1, 1);
  return accept_status(reader, value) ? copy : NULL;
}

bool read_text(Reader *reader, const Value *value, const char **text) {
  if (!value)
    return true;
  if (!is_text(value))
    return fault_type(reader, value, "a string");
  *text = keep_text(reader, value, value->text);
  return *text != NULL;
}

bool read_texts(Reader *reader, const Value *list, const char *const **texts, size_t *count) {
  if (!list)
    return true;
  size_t size = item_count(list), at = 0;
  if (!size)
    return fault(reader, list, "the list is empty");
  const char **read = READER_NEW(reader, list, const char *, size);
  if (!read)
    return false;
  bool good = true;
  EACH_ITEM (item, list)
    good &= read_text(reader, item, &read[at++]);
  *texts = read;
  *count = size;
  return good;
}

bool read_word(Reader *reader, const Value *value, const char *const *choices, int *choice) {
  if (!value)
    return true;
  const char *given = text_of(value);
  for (int i = 0; given && choices[i]; i++)
    if (strcmp(given, choices[i]) == 0) {
      *choice = i;
      return true;
    }
  NearestName nearest = {.wanted = given ? given : ""};
  char wanted[sizeof reader->context->message] = "one of ";
  for (int i = 0; choices[i]; i++) {
    nearest_name_offer(&nearest, choices[i]);
    size_t at = strlen(wanted);
    snprintf(wanted + at, sizeof wanted - at, "%s\"%s\"", i ? ", " : "", choices[i]);
  }
  if (!given || !nearest.best)
    return fault_type(reader, value, wanted);
  return fault(reader, value, "\"%.100s\" is not %s; the nearest is \"%s\"", given, wanted,
               nearest.best);
}

bool read_choice(Reader *reader, const Value *value, int *choice) {
  return !value || read_word(reader, value, rule_of(value)->choices, choice);
}
