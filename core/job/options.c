/* Reads the options of a model or a method from its table. */
#include <string.h>

#include "base/report.h"
#include "job/reader.h"

static Path outer_key(const Option *option) {
  return report_path("%.*s", (int)strcspn(option->name, "/"), option->name);
}

/* NULL unless the option lives in a nested object. */
static const char *inner_key(const Option *option) {
  const char *slash = strchr(option->name, '/');
  return slash ? slash + 1 : NULL;
}

static bool read_array_option(Reader *reader, const Value *json, OptionValue *value) {
  Numbers numbers;
  if (!read_array(reader, json, &numbers))
    return false;
  if (!numbers.shape.dimensions)
    numbers.shape = (Shape){1, {1}};
  value->form = OPTION_ARRAY;
  value->array = numbers.values;
  value->dimensions = numbers.shape.dimensions;
  memcpy(value->shape, numbers.shape.extent, sizeof value->shape);
  return true;
}

static bool read_option(Reader *reader, const Value *json, const Option *option,
                        OptionValue *value) {
  *value = (OptionValue){.given = true, .number = option->fallback, .choice = -1};
  if (is_text(json) && option->forms & OPTION_CHOICE) {
    value->form = OPTION_CHOICE;
    return read_word(reader, json, option->choices, &value->choice);
  }
  if (is_flag(json) && option->forms & OPTION_FLAG) {
    value->form = OPTION_FLAG;
    value->number = is_true(json);
    return true;
  }
  if (is_number(json) && option->forms & (OPTION_INTEGER | OPTION_NUMBER)) {
    value->form = option->forms & OPTION_NUMBER ? OPTION_NUMBER : OPTION_INTEGER;
    return read_bounded(reader, json, option, &value->number);
  }
  if ((is_list(json) || is_number(json)) && option->forms & OPTION_ARRAY)
    return read_array_option(reader, json, value);
  return fault_type(reader, json, option_forms_text(option).text);
}

/* Checks the keys of the nested object that option `first` lives in, unless an earlier option does
 * too. An empty object asks for its first option's default. */
static void check_nested(Reader *reader, const Value *nested, const OptionTable *table,
                         size_t first, OptionValue *values) {
  const char *keys[MOST_OPTIONS + 1] = {NULL};
  for (size_t i = 0, count = 0; i < table->count; i++) {
    const Option *option = &table->options[i];
    if (!inner_key(option) || strcmp(outer_key(option).text, nested->key) != 0)
      continue;
    if (i < first)
      return;
    keys[count++] = inner_key(option);
  }
  const Option *option = &table->options[first];
  if (!check_object(reader, nested, keys, NULL) || nested->child)
    return;
  if (option->forms & OPTION_CHOICE)
    values[first].given = true;
  else if (!option->required)
    required(reader, nested, inner_key(option));
}

static bool check_option_keys(Reader *reader, const Value *object, const OptionTable *table) {
  Path outer[MOST_OPTIONS];
  const char *keys[MOST_OPTIONS + MOST_KEYS + 1] = {NULL};
  size_t count = 0;
  for (; count < table->count; count++) {
    outer[count] = outer_key(&table->options[count]);
    keys[count] = outer[count].text;
  }
  for (const char *const *key = table->other_keys; key && *key; key++)
    keys[count++] = *key;
  return check_object(reader, object, keys, table->owner);
}

bool read_option_changes(Reader *reader, const Value *object, const OptionTable *table,
                         OptionValue *values) {
  if (!check_option_keys(reader, object, table))
    return false;
  bool good = true;
  for (size_t i = 0; i < table->count; i++) {
    const Option *option = &table->options[i];
    const Value *json = member(object, outer_key(option).text);
    if (json && inner_key(option)) {
      check_nested(reader, json, table, i, values);
      json = member(json, inner_key(option));
    }
    if (json)
      good &= read_option(reader, json, option, &values[i]);
  }
  return good;
}

bool read_options(Reader *reader, const Value *object, const OptionTable *table,
                  OptionValue *values) {
  for (size_t i = 0; i < table->count; i++)
    values[i] = option_default(&table->options[i]);
  bool written_out = is_object(object);
  bool good = !written_out || read_option_changes(reader, object, table, values);
  for (size_t i = 0; i < table->count; i++) {
    const char *name = table->options[i].name;
    if (table->options[i].required && !values[i].given)
      good = fault_below(reader, object, written_out ? report_path("/%s", name).text : "",
                         "%s needs \"%s\"", table->owner, name);
  }
  return good;
}
