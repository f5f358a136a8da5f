/* assim_set_...(): follows a path through the tables of keys, and writes the value in the tree. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "api/statement.h"
#include "base/names.h"

enum { LONGEST_PATH = 1000, BY_NAME = OPTION_NAMED | OPTION_OR_NAMED };

static const Option LIMIT_KEYS[] = {{"memory_bytes", OPTION_INTEGER, .min = 1, .max = 1e15},
                                    {"threads", OPTION_INTEGER, .min = 1, .max = 1024},
                                    {0}};

static void reset(Tree *tree, Value *value, ValueKind kind) {
  if (value->packed)
    context_free(&tree->context, value->packed->values);
  *value = (Value){.kind = kind, .key = value->key, .parent = value->parent, .next = value->next};
}

Value *put_member(Tree *tree, Value *object, const char *key) {
  if (tree->context.status)
    return NULL;
  if (!is_object(object))
    reset(tree, object, VALUE_OBJECT);
  Value *found = member(object, key);
  return found ? found : tree_add(tree, object, tree_text(tree, key, strlen(key)));
}

/* A bare number or text becomes the first child, as a job would be written out in full. */
static void unfold(Tree *tree, Value *value, ValueKind kind, const char *key) {
  if (value->kind == kind && !value->packed)
    return;
  Value bare = *value;
  reset(tree, value, kind);
  Value *first = is_number(&bare) || is_text(&bare) ? tree_add(tree, value, key) : NULL;
  if (first)
    *first = (Value){bare.kind, key, bare.text, bare.number, .parent = value};
}

Value *put_item(Tree *tree, Value *list) {
  if (list)
    unfold(tree, list, VALUE_LIST, NULL);
  return tree_add(tree, list, NULL);
}

void put_text(Tree *tree, Value *value, const char *text) {
  if (tree->context.status)
    return;
  reset(tree, value, VALUE_TEXT);
  value->text = tree_text(tree, text, strlen(text));
}

void put_array(Tree *tree, Value *value, Shape shape, const double *values) {
  double *copy = context_copy(&tree->context, values, shape_count(&shape), sizeof *values);
  if (!copy)
    return;
  reset(tree, value, VALUE_LIST);
  tree_pack(tree, value, (Packed){.shape = shape, .values = copy});
}

/* Where a path has led so far. */
typedef struct {
  assim_problem *problem;
  const char *path;
  Value *value; /* NULL after an error */
  Option rule;  /* less the forms that the path has passed through */
} Slot;

static assim_status refuse(Slot *slot, const char *cause) {
  context_reject(&slot->problem->tree.context, report_path("/%s", slot->path).text, "%s", cause);
  slot->value = NULL;
  return problem_verdict(slot->problem);
}

/* Takes a segment off a JSON pointer, in which ~1 is a slash and ~0 a tilde. */
static const char *take_segment(const char *path, char *segment) {
  for (; *path && *path != '/'; path++) {
    bool escaped = *path == '~' && (path[1] == '0' || path[1] == '1');
    path += escaped;
    *segment++ = (char)(!escaped ? *path : *path == '0' ? '~' : '/');
  }
  *segment = '\0';
  return *path ? path + 1 : NULL;
}

/* "-" adds an item. A state answers to its name as well as to its number. */
static void enter_item(Slot *slot, const char *segment) {
  Value *list = slot->value, *item = is_list(list) ? list->child : NULL;
  while (item && !(item->key && strcmp(item->key, segment) == 0))
    item = item->next;
  if (!item && is_list(list) && *segment && !segment[strspn(segment, "0123456789")]) {
    item = list->child;
    for (unsigned long long i = strtoull(segment, NULL, 10); item && i > 0; i--)
      item = item->next;
  }
  slot->rule.forms &=
      ~(unsigned)(OPTION_OR_NAMED | (slot->rule.forms & OPTION_ARRAY ? 0 : OPTION_LIST));
  if (list->packed)
    refuse(slot, "this array was set whole, and has no items of its own");
  else if (strcmp(segment, "-") == 0)
    slot->value = put_item(&slot->problem->tree, list);
  else if (!(slot->value = item))
    refuse(slot, "unknown setting, or its part is not added yet");
}

/* The options of the model or the method, if the slot is one of theirs or `twin/model`. */
static OptionTable options_at(const Slot *slot) {
  const assim_problem *problem = slot->problem;
  if (slot->value == problem->method)
    return (OptionTable){problem->method_type->options, problem->method_type->option_count};
  if (slot->value == problem->model || !slot->rule.keys)
    return (OptionTable){problem->model_type->options, problem->model_type->option_count};
  return (OptionTable){0};
}

/* Returns the rest of the path, or NULL at its end. */
static const char *enter_key(Slot *slot, const char *path, char *segment) {
  Tree *tree = &slot->problem->tree;
  NearestName nearest = {.wanted = path};
  OptionTable table = options_at(slot);
  for (size_t i = 0; i < table.count; i++) {
    const Option *option = &table.options[i];
    size_t length = strlen(option->name);
    nearest_name_offer(&nearest, option->name);
    if (strncmp(path, option->name, length) != 0 || (path[length] && path[length] != '/'))
      continue;
    for (const char *rest = option->name; rest;) {
      rest = take_segment(rest, segment);
      slot->value = put_member(tree, slot->value, segment);
    }
    slot->rule = *option;
    return path[length] ? path + length + 1 : NULL;
  }
  const char *rest = take_segment(path, segment);
  KeyList keys = keys_list(slot->rule.keys, slot->problem->model_type->keys);
  for (size_t i = 0; i < keys.count; i++) {
    nearest_name_offer(&nearest, keys.names[i]);
    if (strcmp(keys.names[i], segment) != 0)
      continue;
    unfold(tree, slot->value, VALUE_OBJECT, keys.names[0]);
    slot->value = put_member(tree, slot->value, segment);
    slot->rule = *keys.rules[i];
    if (slot->rule.hosted)
      refuse(slot, "only assimd reads files, plugins and other jobs");
    return rest;
  }
  refuse(slot, nearest.best ? report_path("unknown setting; the nearest is \"%.*s%s\"",
                                          (int)(path - slot->path), slot->path, nearest.best)
                                  .text
                            : "unknown setting");
  return NULL;
}

static Slot find_slot(assim_problem *problem, const char *path) {
  static const char LIMITS[] = "limits/";
  if (!problem_is_open(problem))
    return (Slot){0};
  path = !path ? "NULL" : path + (*path == '/');
  Slot slot = {problem, path, problem->tree.root, JOB_RULE};
  if (strlen(path) > LONGEST_PATH)
    refuse(&slot, "the path is too long");
  if (slot.value && strncmp(path, LIMITS, strlen(LIMITS)) == 0) {
    slot = (Slot){problem, path, &problem->limits, {.forms = OPTION_OBJECT, .keys = LIMIT_KEYS}};
    path += strlen(LIMITS);
  }
  for (char segment[LONGEST_PATH + 1]; path && slot.value;) {
    unsigned forms = slot.rule.forms;
    bool is_item = (*path == '-' && (!path[1] || path[1] == '/')) || is_list(slot.value);
    if (forms & OPTION_NAMED || (forms & OPTION_OR_NAMED && !is_item)) {
      path = take_segment(path, segment);
      slot.value = put_member(&problem->tree, slot.value, segment);
      slot.rule.forms &= ~(unsigned)BY_NAME;
    } else if (forms & (OPTION_LIST | OPTION_ARRAY)) {
      path = take_segment(path, segment);
      enter_item(&slot, segment);
    } else if (forms & OPTION_OBJECT) {
      path = enter_key(&slot, path, segment);
    } else {
      refuse(&slot, "unknown setting");
    }
  }
  if (slot.value == problem->method || slot.value == problem->method->child ||
      slot.value == problem->model->child)
    refuse(&slot, "assim_new() has set this");
  if (slot.value && slot.rule.forms & OPTION_NAMED)
    refuse(&slot, "a name must follow");
  return slot;
}

static assim_status refuse_form(Slot *slot) {
  return refuse(slot, report_path("expected %s", option_forms_text(&slot->rule).text).text);
}

static assim_status store_number(Slot *slot, ValueKind kind, double number) {
  reset(&slot->problem->tree, slot->value, isnan(number) ? VALUE_NULL : kind);
  slot->value->number = number;
  return ASSIM_OK;
}

static assim_status store_array(Slot *slot, Shape shape, const double *values) {
  unsigned forms = slot->rule.forms;
  size_t count = shape_count(&shape);
  if (!values || !count)
    return refuse(slot, "the array is NULL or empty");
  if (!(forms & OPTION_ARRAY) && !(forms & OPTION_LIST && forms & (OPTION_NUMBER | OPTION_INTEGER)))
    return refuse_form(slot);
  /* What is a list in a job may be given as a matrix, and one number stands for a whole vector. */
  bool of_state = forms & OPTION_OR_NAMED && !(forms & OPTION_GAPS);
  put_array(&slot->problem->tree, slot->value,
            of_state || !(forms & OPTION_ARRAY) ? (Shape){1, {count}} : shape, values);
  if (slot->problem->tree.context.status)
    return problem_verdict(slot->problem);
  for (size_t i = 0; i < count; i++) {
    if (isinf(values[i]) || (isnan(values[i]) && !(forms & OPTION_GAPS)))
      return refuse(slot, "every number must be finite");
    if (of_state && slot->rule.min == 0 && (values[i] < 0 || isinf(values[i] * values[i])))
      return refuse(slot, report_path("number %zu is negative or too large", i).text);
  }
  bool bare = !shape.dimensions || (count == 1 && forms & OPTION_OR_NAMED);
  return bare ? store_number(slot, VALUE_NUMBER, *values) : ASSIM_OK;
}

assim_status assim_set_number(assim_problem *problem, const char *path, double value) {
  Slot slot = find_slot(problem, path);
  if (!slot.value)
    return problem_verdict(problem);
  unsigned forms = slot.rule.forms;
  if (forms & (OPTION_NUMBER | OPTION_INTEGER)) {
    Path objection = option_objection(&slot.rule, value);
    return *objection.text ? refuse(&slot, report_path("%s, not %.16g", objection.text, value).text)
                           : store_number(&slot, VALUE_NUMBER, value);
  }
  if (forms & OPTION_ARRAY)
    return store_array(&slot, (Shape){0}, &value);
  if (!(forms & OPTION_FLAG))
    return refuse_form(&slot);
  return value == 0 || value == 1
             ? store_number(&slot, VALUE_FLAG, value)
             : refuse(&slot, report_path("a flag is 0 or 1, not %.16g", value).text);
}

assim_status assim_set_text(assim_problem *problem, const char *path, const char *value) {
  Slot slot = find_slot(problem, path);
  if (!slot.value)
    return problem_verdict(problem);
  bool taken = value && slot.rule.forms & OPTION_TEXT;
  for (int i = 0; value && slot.rule.forms & OPTION_CHOICE && slot.rule.choices[i]; i++)
    taken = taken || strcmp(slot.rule.choices[i], value) == 0;
  if (!taken)
    return refuse(&slot, report_path("expected %s, not \"%.100s\"",
                                     option_forms_text(&slot.rule).text, value ? value : "NULL")
                             .text);
  put_text(&problem->tree, slot.value, value);
  return problem_verdict(problem);
}

assim_status assim_set_vector(assim_problem *problem, const char *path, size_t count,
                              const double *values) {
  Slot slot = find_slot(problem, path);
  return slot.value ? store_array(&slot, (Shape){1, {count}}, values) : problem_verdict(problem);
}

assim_status assim_set_matrix(assim_problem *problem, const char *path, size_t rows, size_t columns,
                              const double *values) {
  Slot slot = find_slot(problem, path);
  return slot.value ? store_array(&slot, (Shape){2, {rows, columns}}, values)
                    : problem_verdict(problem);
}
