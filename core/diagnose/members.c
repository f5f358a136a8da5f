#include "diagnose/members.h"

#include "base/vector.h"

Spread probe_members(Context *context, Evaluator *e, Probe probe, const Spread *members) {
  size_t size = e->view->size, outputs = probe.function->outputs, n = members->columns;
  Spread probed = {SPREAD_MEMBERS, n, context_doubles(context, outputs, n)};
  Mark mark = context_mark(context);
  double *z = context_doubles(context, size, MEMBER_BATCH);
  double *values = context_doubles(context, outputs, MEMBER_BATCH);
  for (size_t first = 0; first < n && !context_poll(context); first += MEMBER_BATCH) {
    size_t count = size_min(MEMBER_BATCH, n - first);
    for (size_t i = 0; i < size; i++)
      vector_copy(count, members->matrix + i * n + first, z + i * count);
    probe_values(e, probe, count, z, values);
    for (size_t i = 0; i < outputs; i++)
      vector_copy(count, values + i * count, probed.matrix + i * n + first);
  }
  context_release(context, mark);
  return probed;
}
