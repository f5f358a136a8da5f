#include "methods/unbounded.h"

#include "base/report.h"
#include "problem/timeline.h"

static const char *name_of(const Problem *problem, size_t i) {
  const Model *model = problem->model;
  if (i >= model->size)
    return model->parameters[problem->estimated[i - model->size]].name;
  const Variable *variable = model->variables;
  while (i >= variable->offset + variable->size)
    variable++;
  return variable->name;
}

Status require_within_bounds(Context *context, const Problem *problem, size_t node,
                             const double *z) {
  for (size_t i = 0; problem->lower && i < problem->size; i++)
    if (z[i] < problem->lower[i] || z[i] > problem->upper[i])
      return context_fail(context, STATUS_FAILED,
                          "%s passes its \"%s\" at time %s, and a method that keeps no trajectory "
                          "cannot hold it there; use the method 4dvar with \"memory\": \"full\"",
                          name_of(problem, i), z[i] < problem->lower[i] ? "min" : "max",
                          report_time(context, problem_node(problem, node).time).text);
  return context->status;
}
