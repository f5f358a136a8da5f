#include "methods/forward/regression.h"

#include <math.h>

#include "expr/row_set.h"
#include "posterior/row.h"

typedef struct {
  RowSet *set;
  const Record **records;
  size_t count, given; /* its records, and those that the set has been given */
} StreamRows;

struct Regression {
  StreamRows *streams;
  double *predictions; /* of a block, and then their tangents */
};

static const Function *function_of(const View *view, size_t stream) {
  return view->streams[stream].stated->observed.function;
}

static bool applies(const View *view) {
  for (size_t i = 0; i < view->stream_count; i++) {
    const StreamView *stream = &view->streams[i];
    if (stream->root || stream->family->counts || !row_set_applies(function_of(view, i)))
      return false;
  }
  RecordRange range = view_records(view);
  for (const Record *record = range.begin; record < range.end; record++)
    if (record->kind != RECORD_VALUES)
      return false;
  return true;
}

double regression_bytes(const View *view, size_t count) {
  if (!applies(view))
    return 0;
  double bytes = sizeof(Regression) + 8.0 * BLOCK_ROWS * ((double)count + 1) +
                 sizeof(Record *) * (double)view_value_count(view);
  for (size_t i = 0; i < view->stream_count; i++)
    bytes += sizeof(StreamRows) +
             row_set_bytes(function_of(view, i),
                           size_min(view->streams[i].stated->rows, view_value_count(view)));
  return bytes;
}

Regression *regression_new(Context *context, const View *view, size_t count) {
  if (!applies(view))
    return NULL;
  Regression made = {NEW(context, StreamRows, view->stream_count),
                     context_doubles(context, count + 1, BLOCK_ROWS)};
  if (!made.streams)
    return NULL;
  RecordRange range = view_records(view);
  for (const Record *record = range.begin; record < range.end; record++)
    made.streams[record->stream].count++;
  for (size_t i = 0; i < view->stream_count && !context->status; i++) {
    StreamRows *rows = &made.streams[i];
    *rows = (StreamRows){.set = row_set_new(context, function_of(view, i), rows->count),
                         .records = NEW(context, const Record *, rows->count)};
  }
  for (const Record *record = range.begin; !context->status && record < range.end; record++) {
    StreamRows *rows = &made.streams[record->stream];
    rows->records[rows->count++] = record;
  }
  return context_copy(context, &made, 1, sizeof made);
}

/* Returns how many rows lie in the view, whose end a growing window moves. */
static size_t set_rows(StreamRows *rows, const View *view, const double *trajectory) {
  for (; rows->given < rows->count && rows->records[rows->given]->node <= view->last_node;
       rows->given++) {
    const Record *record = rows->records[rows->given];
    size_t steps = record->node - view->first_node;
    row_set_put(rows->set, rows->given, view_node(view, record->node).time, record->row,
                steps ? trajectory + (steps - 1) * view->model->size : view->prior.mean);
  }
  size_t within = rows->given;
  while (within && rows->records[within - 1]->node > view->last_node)
    within--;
  return within;
}

bool regression_misfits(Regression *r, const Evaluator *pinned, const double *trajectory,
                        size_t count, double *values, double *slopes) {
  const View *view = pinned->view;
  double *h = r->predictions, *dh = h + BLOCK_ROWS;
  for (size_t i = 0; i < view->stream_count; i++) {
    StreamRows *rows = &r->streams[i];
    size_t within = set_rows(rows, view, trajectory);
    for (size_t first = 0; first < within; first += BLOCK_ROWS) {
      if (context_stopped(pinned->context))
        return false;
      RowBlock block = {first, size_min(BLOCK_ROWS, within - first)};
      row_set_values(rows->set, block, pinned->parameters, h);
      if (count)
        row_set_tangents(rows->set, block, pinned->parameters, count, pinned->parameter_changes,
                         dh);
      for (size_t k = 0; k < block.count; k++) {
        const Record *record = rows->records[first + k];
        Row row = {.stream = view->streams[i].stated, .values = record_values(view, record)};
        size_t at = record->offset - pinned->origin;
        bool missing = isnan(*row.values);
        double weight = 1 / record_std(view, record, 0);
        double slope = row.stream->logarithmic ? weight / h[k] : weight;
        values[at] = missing ? 0 : row_departure(&row, 0, h[k]) * weight;
        for (size_t j = 0; j < count; j++)
          slopes[at * count + j] = missing ? 0 : slope * dh[j * BLOCK_ROWS + k];
      }
    }
  }
  return true;
}
