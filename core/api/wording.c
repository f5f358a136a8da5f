/* The reader's faults as the library's messages. A few speak of JSON text, and are put in terms of
 * the calls. */
#include <stdio.h>
#include <string.h>

#include "api/statement.h"

void keep_fault(Reader *reader, const Value *value, const char *below, char *detail) {
  assim_problem *problem = reader->owner;
  const char *ignored = strstr(detail, "\" would be ignored: ");
  const char *blurred = strstr(detail, " cannot be told apart");
  char first[32], second[32];
  /* Only one fault is kept, and a wrong call says more than one that has not been made. */
  if (strstr(problem->tree.context.message, "state the error with"))
    context_recover(&problem->tree.context);
  if (reader->context->status == STATUS_TOO_LARGE)
    context_fail(&problem->tree.context, STATUS_TOO_LARGE, "%s", detail);
  else if (ignored)
    problem_reject(problem, value, below, report_path("this%s", ignored + 1).text);
  else if (blurred)
    problem_reject(problem, value, "/dt", report_path("such steps%s", blurred).text);
  else if (sscanf(detail, "give \"%31[^\"]\" or \"%31[^\"]\", not both", first, second) == 2 &&
           value == member(value->parent, second))
    problem_reject(problem, member(value->parent, first), "",
                   report_path("set either this or \"%s\"", second).text);
  else if (sscanf(detail, "expected %31[0-9] number%*[s,] found %31[0-9]", first, second) == 2 &&
           value == member(value->parent, "values"))
    problem_reject(
        problem, value->parent, member(value->parent, "matrix") ? "/matrix" : "",
        report_path("the stream observes %s at a time, but its rows have %s values", first, second)
            .text);
  else
    problem_reject(problem, value, below, detail);
}
