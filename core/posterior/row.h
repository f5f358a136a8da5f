/* One row of a stream at a node, for misfit.c, misfit_cost.c and linked_misfit.c. */
#ifndef POSTERIOR_ROW_H
#define POSTERIOR_ROW_H

#include "posterior/evaluator.h"

typedef struct {
  const Record *record;
  const StreamView *errors;
  const Stream *stream;
  const Function *f;
  const double *values;
  size_t width;
  /* The places of its misfits among the node's, and those of ln σ and ln shape, or 0 for none. */
  size_t at, std_at, shape_at;
  size_t records; /* with those of its arguments */
} Row;

static inline Row row_of(const View *view, const Observations *seen, size_t index) {
  const Record *record = &seen->records[index];
  const Stream *stream = view->streams[record->stream].stated;
  Row row = {.record = record,
             .errors = &view->streams[record->stream],
             .stream = stream,
             .f = stream->observed.function,
             .values = record_values(view, record),
             .width = record_width(record),
             .at = record->offset - seen->records->offset};
  for (row.records = 1; record[row.records].kind != RECORD_VALUES; row.records++)
    *(record[row.records].kind == RECORD_STD ? &row.std_at : &row.shape_at) =
        row.at + row.records * row.width;
  return row;
}

#define EACH_ROW(row, view, seen)                                                                  \
  for (Row(row) = {.record = (seen).records};                                                      \
       (row).record < (seen).records + (seen).record_count &&                                      \
       ((row) = row_of(view, &(seen), (size_t)((row).record - (seen).records)), true);             \
       (row).record += (row).records)

/* Whether its misfits are more than departures over known errors. */
static inline bool row_is_linked(const Row *row) {
  return row->records > 1 || row->errors->family->counts;
}

/* Whether value j's misfit moves with σ in tangents. Otherwise that dependence is left to the entry
 * for ln σ, since the two have no information in common. */
static inline bool row_couples(const View *view, const Row *row, size_t j) {
  return row->errors->root || record_censoring(view, row->record, j);
}

static inline void row_decorrelate(Evaluator *e, const Row *row, bool transposed, size_t count,
                                   double *d) {
  if (row->errors->root)
    decorrelate(e->decorrelator, row->errors, row->values, transposed, count, d);
}

/* h - y, in logarithms and wrapped as the stream asks. */
static inline double row_departure(const Row *row, size_t j, double h) {
  double d = row->stream->logarithmic ? log(h / row->values[j]) : h - row->values[j];
  return row->stream->period != 0 ? remainder(d, row->stream->period) : d;
}

/* linked_misfit.c: misfit() and its derivatives for a linked row, within the node's arrays. */
enum { LINKED_SCRATCH = 8 /* rows of the evaluator's scratch */ };
void linked_misfit(Evaluator *e, const Row *row, const Call *call, size_t count, const double *z,
                   double *r);
void linked_tangent(Evaluator *e, const Row *row, const Call *call, const double *z, size_t count,
                    const double *dz, const double *dp, double *dr);
void linked_adjoint(Evaluator *e, const Row *row, const Call *call, const double *z,
                    const double *r_bar, double *z_bar);

#endif
