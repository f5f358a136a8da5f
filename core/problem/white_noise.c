#include "problem/white_noise.h"

enum { POINTS = 3 };
/* Gauss-Legendre on [0, 1], which is exact for a constant acceleration's errors. */
static const double PLACES[POINTS] = {0.11270166537925831, 0.5, 0.88729833462074169};
static const double WEIGHTS[POINTS] = {5.0 / 18, 8.0 / 18, 5.0 / 18};

Status timeline_add_white_noise(Context *context, Timeline *timeline) {
  const Timeline old = *timeline;
  size_t most = size_mul(POINTS, old.node_count), count = 0, node = 0;
  Split *splits = NEW(context, Split, size_add(old.split_count, most));
  double *scales = context_doubles(context, size_add(old.node_count, most), 1);
  if (context->status)
    return context->status;
  const Split *own = old.splits;
  Record *record = old.records, *unnumbered = old.records;
  for (size_t before = 0; before < old.node_count; before++, node++) {
    Node at = timeline_node(&old, before);
    while (record->node == before)
      record++;
    for (; unnumbered < record; unnumbered++)
      unnumbered->node = node;
    double from = at.on_step ? 0 : own->fraction;
    if (!at.on_step) {
      splits[count] = *own++;
      splits[count++].node = node;
    }
    double share = at.length / window_step_length(&old.window, at.step);
    for (int k = 0; k < POINTS && at.length > 0 && before + 1 < old.node_count; k++) {
      scales[node++] = sqrt(WEIGHTS[k] * at.length);
      splits[count++] =
          (Split){.node = node, .step = at.step, .fraction = from + PLACES[k] * share};
    }
  }
  context_free(context, old.splits);
  timeline->splits = splits;
  timeline->split_count = count;
  timeline->node_count = node;
  timeline->noise_scales = scales;
  return STATUS_OK;
}
