/* The life of an assim_problem, and the parts that are added to it. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "api/statement.h"
#include "base/names.h"
#include "base/vector.h"

enum { LONGEST_NAME = 64 };

const char *assim_version(void) {
  return ASSIM_VERSION;
}

bool problem_is_open(assim_problem *problem) {
  if (problem && problem->started)
    context_reject(&problem->context, "", "a problem is solved once, and cannot change after that");
  return problem && !problem->context.status;
}

assim_status problem_verdict(assim_problem *problem) {
  static const assim_status statuses[] = {[STATUS_INVALID] = ASSIM_INVALID,
                                          [STATUS_TOO_LARGE] = ASSIM_NO_MEMORY,
                                          [STATUS_FAILED] = ASSIM_FAILED,
                                          [STATUS_STOPPED] = ASSIM_CANCELLED};
  if (!problem)
    return ASSIM_NO_MEMORY;
  const Context *context = &problem->context;
  if (context->status) {
    bool placed = *context->place;
    snprintf(problem->message, sizeof problem->message, "%s%s%s", context->place + placed,
             placed ? ": " : "", context->message);
    return statuses[context->status];
  }
  if (!problem->solved || problem->converged)
    return ASSIM_OK;
  snprintf(problem->message, sizeof problem->message, "the method did not converge (%s)",
           assim_get_text(problem, "stop_reason"));
  return ASSIM_NOT_CONVERGED;
}

const char *assim_message(const assim_problem *problem) {
  return problem ? problem->message : "there is no problem: memory ran out";
}

static void choose(assim_problem *problem, const char *model, const char *method) {
  NearestName type = {.wanted = model ? model : "NULL"},
              name = {.wanted = method ? method : "NULL"};
  for (const ModelType *const *known = model_types; *known; known++)
    nearest_name_offer(&type, (*known)->name);
  for (const Method *const *known = methods; *known; known++)
    nearest_name_offer(&name, (*known)->name);
  problem->model_type = model_type_named(type.wanted);
  problem->method = method_named(name.wanted);
  if (!problem->model_type)
    context_reject(&problem->context, "/model", "unknown type \"%.100s\"; the nearest is \"%s\"",
                   type.wanted, type.best);
  else if (problem->model_type->keys & MODEL_PLUGIN)
    context_reject(&problem->context, "/model", "only assimd loads plugins");
  if (!problem->method)
    context_reject(&problem->context, "/method", "unknown method \"%.100s\"; the nearest is \"%s\"",
                   name.wanted, name.best);
}

assim_problem *assim_new(const char *model, const char *method) {
  static const char *const paths[PART_STATE] = {"model",       "method", "window", "background",
                                                "model_error", "cycle",  "output", "limits"};
  assim_problem *problem = calloc(1, sizeof *problem);
  if (!problem)
    return NULL;
  problem->report = (Report){result_keep, problem};
  problem->context.report = &problem->report;
  choose(problem, model, method);
  for (PartKind kind = 0; kind < PART_STATE && !problem->context.status; kind++)
    part_add(problem, kind, report_path("%s", paths[kind]));
  problem_verdict(problem);
  return problem;
}

void assim_free(assim_problem *problem) {
  if (!problem)
    return;
  result_discard(problem);
  context_close(&problem->context);
  free(problem);
}

static const char *copy_text(Context *context, const char *text) {
  return text ? context_copy(context, text, strlen(text) + 1, 1) : NULL;
}

/* `keys` are those that the model's type must have for such a part. */
static Part *add_named(assim_problem *problem, PartKind kind, const char *group, unsigned keys,
                       const char *name) {
  if (!problem_is_open(problem))
    return NULL;
  Context *context = &problem->context;
  Path place = report_path("/model/%s", group);
  if ((problem->model_type->keys & keys) != keys)
    context_reject(context, place.text, "the model %s takes no %s", problem->model_type->name,
                   group);
  if (!name || !*name || strlen(name) > LONGEST_NAME || strchr(name, '/')) {
    context_reject(context, place.text, "a name has 1 to %d bytes, and no slash", LONGEST_NAME);
    return NULL;
  }
  for (const Part *earlier = problem->parts[kind].first; earlier && !context->status;
       earlier = earlier->next)
    if (strcmp(earlier->name, name) == 0)
      context_reject(context, place.text, "the name \"%s\" is repeated", name);
  Part *part = part_add(problem, kind, report_path("model/%s/%s", group, name));
  if (part)
    part->name = copy_text(context, name);
  return context->status ? NULL : part;
}

static void refuse(assim_problem *problem, const Part *part, const char *cause) {
  context_reject(&problem->context, report_path("/%s", part->path.text).text, "%s", cause);
}

assim_status assim_add_state(assim_problem *problem, const char *name, const char *equation) {
  Part *part = add_named(problem, PART_STATE, "states", MODEL_STATES, name);
  if (part) {
    if (!equation != !(problem->model_type->keys & MODEL_EQUATIONS))
      refuse(problem, part, equation ? "this model takes no equation" : "it needs an equation");
    part->expression = copy_text(&problem->context, equation);
  }
  return problem_verdict(problem);
}

assim_status assim_add_parameter(assim_problem *problem, const char *name, double value) {
  Part *part = add_named(problem, PART_PARAMETER, "parameters", 0, name);
  if (part) {
    if (!isfinite(value))
      refuse(problem, part, "the value must be finite");
    part->values = context_copy(&problem->context, &value, 1, sizeof value);
  }
  return problem_verdict(problem);
}

static bool copy_series(assim_problem *problem, Part *part, size_t rows, size_t columns,
                        const double *times, const double *values) {
  Context *context = &problem->context;
  if (!rows || !columns || !times || !values)
    refuse(problem, part, "the times or the values are NULL or empty");
  part->rows = rows;
  part->columns = columns;
  part->values = context_copy(context, values, size_mul(rows, columns), sizeof *values);
  part->times = context_copy(context, times, rows, sizeof *times);
  if (!context->status && !vector_finite(rows, part->times))
    refuse(problem, part, "every time must be finite");
  return !context->status;
}

assim_status assim_add_input(assim_problem *problem, const char *name, size_t count,
                             const double *times, const double *values) {
  Part *part = add_named(problem, PART_INPUT, "inputs", MODEL_EQUATIONS, name);
  if (part && copy_series(problem, part, count, 1, times, values)) {
    if (!vector_finite(count, values))
      refuse(problem, part, "every value must be finite");
    for (size_t i = 1; i < count && !problem->context.status; i++)
      if (times[i] <= times[i - 1])
        refuse(problem, part, report_path("times must increase, but number %zu does not", i).text);
  }
  return problem_verdict(problem);
}

assim_status assim_add_observations(assim_problem *problem, const char *of, size_t rows,
                                    size_t columns, const double *times, const double *values) {
  if (!problem_is_open(problem))
    return problem_verdict(problem);
  Part *part = part_add(problem, PART_STREAM,
                        report_path("observations/%zu", problem->parts[PART_STREAM].count));
  if (part && copy_series(problem, part, rows, columns, times, values)) {
    part->expression = copy_text(&problem->context, of);
    for (size_t i = 0; i < rows * columns && !problem->context.status; i++)
      if (isinf(values[i]))
        refuse(problem, part, report_path("value %zu is infinite; NaN marks a gap", i).text);
  }
  return problem_verdict(problem);
}
