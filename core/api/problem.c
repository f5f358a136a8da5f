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
    context_reject(&problem->tree.context, "",
                   "a problem is solved once, and cannot change after that");
  return problem && !problem->tree.context.status;
}

assim_status problem_verdict(assim_problem *problem) {
  static const assim_status statuses[] = {[STATUS_INVALID] = ASSIM_INVALID,
                                          [STATUS_TOO_LARGE] = ASSIM_NO_MEMORY,
                                          [STATUS_FAILED] = ASSIM_FAILED,
                                          [STATUS_STOPPED] = ASSIM_CANCELLED};
  if (!problem)
    return ASSIM_NO_MEMORY;
  const Context *context = &problem->tree.context;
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

void problem_reject(assim_problem *problem, const Value *value, const char *below,
                    const char *cause) {
  Path place = {""};
  value_pointer(value, place.text, sizeof place.text);
  context_reject(&problem->tree.context, report_path("%s%s", place.text, below).text, "%s", cause);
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
  problem->method_type = method_named(name.wanted);
  if (!problem->model_type)
    context_reject(&problem->tree.context, "/model",
                   "unknown type \"%.100s\"; the nearest is \"%s\"", type.wanted, type.best);
  else if (problem->model_type->keys & MODEL_PLUGIN)
    context_reject(&problem->tree.context, "/model", "only assimd loads plugins");
  if (!problem->method_type)
    context_reject(&problem->tree.context, "/method",
                   "unknown method \"%.100s\"; the nearest is \"%s\"", name.wanted, name.best);
}

assim_problem *assim_new(const char *model, const char *method) {
  assim_problem *problem = calloc(1, sizeof *problem);
  if (!problem)
    return NULL;
  problem->report = (Report){result_keep, problem};
  choose(problem, model, method);
  Tree *tree = &problem->tree;
  Value *root = tree_add(tree, NULL, NULL);
  problem->model = put_member(tree, root, "model");
  problem->method = put_member(tree, root, "method");
  put_text(tree, put_member(tree, problem->model, "type"), model);
  put_text(tree, put_member(tree, problem->method, "name"), method);
  problem_verdict(problem);
  return problem;
}

void assim_free(assim_problem *problem) {
  if (!problem)
    return;
  result_discard(problem);
  context_close(&problem->tree.context);
  free(problem);
}

/* A new entry of `model/GROUP`. The states are a list, but their keys give faults their names. */
static Value *add_named(assim_problem *problem, const char *group, const char *name) {
  if (!problem_is_open(problem))
    return NULL;
  Tree *tree = &problem->tree;
  const Option *rule = key_named(key_named(JOB_RULE.keys, "model")->keys, group);
  Value *all = put_member(tree, problem->model, group);
  if (rule->model_keys & ~problem->model_type->keys)
    problem_reject(problem, all, "",
                   report_path("the model %s takes no %s", problem->model_type->name, group).text);
  if (!name || !*name || strlen(name) > LONGEST_NAME || strchr(name, '/')) {
    problem_reject(problem, all, "",
                   report_path("a name has 1 to %d bytes, and no slash", LONGEST_NAME).text);
    return NULL;
  }
  for (const Value *earlier = all ? all->child : NULL; earlier; earlier = earlier->next)
    if (earlier->key && strcmp(earlier->key, name) == 0)
      problem_reject(problem, all, "", report_path("the name \"%s\" is repeated", name).text);
  Value *entry = rule->forms & OPTION_LIST ? put_item(tree, all) : put_member(tree, all, name);
  if (entry)
    entry->key = tree_text(tree, name, strlen(name));
  return tree->context.status ? NULL : entry;
}

assim_status assim_add_state(assim_problem *problem, const char *name, const char *equation) {
  Value *state = add_named(problem, "states", name);
  if (!state)
    return problem_verdict(problem);
  Tree *tree = &problem->tree;
  if (!equation != !(problem->model_type->keys & MODEL_EQUATIONS))
    problem_reject(problem, state, "",
                   equation ? "this model takes no equation" : "it needs an equation");
  put_text(tree, state, name);
  if (equation)
    put_text(tree, put_member(tree, put_member(tree, problem->model, "equations"), name), equation);
  return problem_verdict(problem);
}

assim_status assim_add_parameter(assim_problem *problem, const char *name, double value) {
  Value *parameter = add_named(problem, "parameters", name);
  if (parameter) {
    if (!isfinite(value))
      problem_reject(problem, parameter, "", "the value must be finite");
    parameter->kind = VALUE_NUMBER;
    parameter->number = value;
  }
  return problem_verdict(problem);
}

static bool put_series(assim_problem *problem, Value *owner, size_t rows, size_t columns,
                       const double *times, const double *values) {
  Tree *tree = &problem->tree;
  if (!rows || !columns || !times || !values)
    problem_reject(problem, owner, "", "the times or the values are NULL or empty");
  put_array(tree, put_member(tree, owner, "values"), (Shape){2, {rows, columns}}, values);
  put_array(tree, put_member(tree, owner, "time"), (Shape){1, {rows}}, times);
  if (!tree->context.status && !vector_finite(rows, times))
    problem_reject(problem, owner, "", "every time must be finite");
  return !tree->context.status;
}

assim_status assim_add_input(assim_problem *problem, const char *name, size_t count,
                             const double *times, const double *values) {
  Value *input = add_named(problem, "inputs", name);
  if (input && put_series(problem, input, count, 1, times, values)) {
    if (!vector_finite(count, values))
      problem_reject(problem, input, "", "every value must be finite");
    for (size_t i = 1; i < count && !problem->tree.context.status; i++)
      if (times[i] <= times[i - 1])
        problem_reject(problem, input, "",
                       report_path("times must increase, but number %zu does not", i).text);
  }
  return problem_verdict(problem);
}

assim_status assim_add_observations(assim_problem *problem, const char *of, size_t rows,
                                    size_t columns, const double *times, const double *values) {
  if (!problem_is_open(problem))
    return problem_verdict(problem);
  Tree *tree = &problem->tree;
  Value *stream = put_item(tree, put_member(tree, tree->root, "observations"));
  if (stream && put_series(problem, stream, rows, columns, times, values)) {
    if (of)
      put_text(tree, put_member(tree, stream, "of"), of);
    for (size_t i = 0; i < rows * columns && !tree->context.status; i++)
      if (isinf(values[i]))
        problem_reject(problem, stream, "",
                       report_path("value %zu is infinite; NaN marks a gap", i).text);
  }
  return problem_verdict(problem);
}
