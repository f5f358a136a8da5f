/* assim_set_...(): finds the option that a path names, and holds the value to its table. */
#include <string.h>

#include "api/statement.h"
#include "base/names.h"
#include "base/vector.h"

typedef struct {
  Part *part; /* NULL after an error */
  size_t index;
  const Option *option;
} Slot;

/* The part with the longest path that leads to this one. */
static Part *owner_of(assim_problem *problem, const char *path) {
  Part *owner = NULL;
  for (PartKind kind = 0; kind < PART_KINDS; kind++)
    for (Part *part = problem->parts[kind].first; part; part = part->next) {
      size_t length = strlen(part->path.text);
      if (strncmp(path, part->path.text, length) == 0 && path[length] == '/')
        owner = part;
    }
  return owner;
}

static Slot find_slot(assim_problem *problem, const char *path) {
  if (!problem_is_open(problem))
    return (Slot){0};
  Part *part = path ? owner_of(problem, path) : NULL;
  Path place = report_path("/%s", path ? path : "NULL");
  if (!part) {
    context_reject(&problem->context, place.text,
                   "unknown setting; a path begins with model/, method/, window/, background/, "
                   "model_error/, cycle/, output/, limits/, or observations/N/ once that is added");
    return (Slot){0};
  }
  NearestName nearest = {.wanted = path + strlen(part->path.text) + 1};
  for (size_t i = 0; i < part->option_count; i++) {
    if (strcmp(part->options[i].name, nearest.wanted) == 0)
      return (Slot){part, i, &part->options[i]};
    nearest_name_offer(&nearest, part->options[i].name);
  }
  if (!nearest.best || strchr(nearest.wanted, '/'))
    context_reject(&problem->context, place.text, "unknown setting, or its part is not added yet");
  else
    context_reject(&problem->context, place.text, "unknown setting; the nearest is \"%s/%s\"",
                   part->path.text, nearest.best);
  return (Slot){0};
}

static assim_status store(assim_problem *problem, Slot slot, OptionValue value) {
  if (!(slot.option->forms & value.form))
    part_reject(&problem->context, slot.part, slot.index, "expected %s",
                option_forms_text(slot.option).text);
  value.given = true;
  if (value.form != OPTION_CHOICE)
    value.choice = -1;
  if (value.form == OPTION_CHOICE || value.form == OPTION_ARRAY)
    value.number = slot.option->fallback;
  context_free(&problem->context, (void *)slot.part->settings[slot.index].array);
  slot.part->settings[slot.index] = value;
  return problem_verdict(problem);
}

static assim_status store_array(assim_problem *problem, Slot slot, OptionValue value,
                                const double *values) {
  if (!slot.part)
    return problem_verdict(problem);
  Context *context = &problem->context;
  size_t count = size_mul(value.shape[0], value.dimensions == 2 ? value.shape[1] : 1);
  if (!values || !count)
    part_reject(context, slot.part, slot.index, "the array is NULL or empty");
  value.form = OPTION_ARRAY;
  value.array = context_copy(context, values, count, sizeof *values);
  if (value.array && !vector_finite(count, value.array))
    part_reject(context, slot.part, slot.index, "every number must be finite");
  return store(problem, slot, value);
}

assim_status assim_set_number(assim_problem *problem, const char *path, double value) {
  Slot slot = find_slot(problem, path);
  if (!slot.part)
    return problem_verdict(problem);
  unsigned forms = slot.option->forms;
  OptionValue setting = {.form = OPTION_FLAG, .number = value};
  if (forms & (OPTION_NUMBER | OPTION_INTEGER)) {
    setting.form = forms & OPTION_NUMBER ? OPTION_NUMBER : OPTION_INTEGER;
    Path objection = option_objection(slot.option, value);
    if (*objection.text)
      part_reject(&problem->context, slot.part, slot.index, "%s, not %.16g", objection.text, value);
  } else if (forms & OPTION_ARRAY) {
    return store_array(problem, slot, (OptionValue){.dimensions = 1, .shape = {1}}, &value);
  } else if (forms & OPTION_FLAG && value != 0 && value != 1) {
    part_reject(&problem->context, slot.part, slot.index, "a flag is 0 or 1, not %.16g", value);
  }
  return store(problem, slot, setting);
}

assim_status assim_set_text(assim_problem *problem, const char *path, const char *value) {
  Slot slot = find_slot(problem, path);
  if (!slot.part)
    return problem_verdict(problem);
  for (int i = 0; value && slot.option->forms & OPTION_CHOICE && slot.option->choices[i]; i++)
    if (strcmp(slot.option->choices[i], value) == 0)
      return store(problem, slot, (OptionValue){.form = OPTION_CHOICE, .choice = i});
  part_reject(&problem->context, slot.part, slot.index, "expected %s, not \"%.100s\"",
              option_forms_text(slot.option).text, value ? value : "NULL");
  return problem_verdict(problem);
}

assim_status assim_set_vector(assim_problem *problem, const char *path, size_t count,
                              const double *values) {
  return store_array(problem, find_slot(problem, path),
                     (OptionValue){.dimensions = 1, .shape = {count}}, values);
}

assim_status assim_set_matrix(assim_problem *problem, const char *path, size_t rows, size_t columns,
                              const double *values) {
  return store_array(problem, find_slot(problem, path),
                     (OptionValue){.dimensions = 2, .shape = {rows, columns}}, values);
}
