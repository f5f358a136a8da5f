#include "methods/unbounded.h"

#include "base/report.h"
#include "posterior/unknowns.h"

Status require_within_bounds(Context *context, const View *view, size_t node, const double *z) {
  for (size_t i = 0; view->lower && i < view->size; i++)
    if (z[i] < view->lower[i] || z[i] > view->upper[i])
      return context_fail(context, STATUS_FAILED,
                          "%s passes its \"%s\" at time %s, and a method that keeps no trajectory "
                          "cannot hold it there; use the method 4dvar with \"memory\": \"full\"",
                          view_component_name(view, i), z[i] < view->lower[i] ? "min" : "max",
                          report_time(context, view_node(view, node).time).text);
  return context->status;
}
