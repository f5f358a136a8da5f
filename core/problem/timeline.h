/* The nodes of a problem and the observations at each. Nothing is stored for a plain step, so the
 * memory follows the observations and not the length of the window. */
#ifndef PROBLEM_TIMELINE_H
#define PROBLEM_TIMELINE_H

#include "problem/problem.h"

/* One row of one stream. Records are sorted by node, and the values of all of them, missing ones
 * included, form the observation space, in which this row begins at `offset`. */
typedef struct {
  size_t node, offset;
  uint32_t stream, row;
} Record;

typedef struct {
  size_t node, step;
  double fraction; /* of the step */
} Split;

struct Timeline {
  Split *splits;
  size_t split_count;
  Record *records; /* with one more after the last, whose offset is the size of the space */
  size_t record_count;
  size_t node_count;     /* the forecast's included */
  size_t most_per_node;  /* the most values at one node */
  const size_t *outside; /* for each stream, the rows that fall outside the window */
};

typedef struct {
  size_t step; /* the step that it is on, or the one before it */
  bool on_step;
  double time;
  double length; /* to the next node */
} Node;

const Timeline *timeline_build(Context *context, const Problem *problem);

Node node_among_splits(const Problem *problem, size_t node);

static inline Node problem_node(const Problem *problem, size_t node) {
  if (problem->timeline->split_count)
    return node_among_splits(problem, node);
  return (Node){node, true, window_time(&problem->window, node), problem->window.dt};
}
size_t problem_node_of_step(const Problem *problem, size_t step);
/* Whether the result has a row for this node. */
bool problem_keeps(const Problem *problem, size_t node);
/* An upper bound, off by two at most, on the problem's nodes that are kept. */
size_t problem_kept_count(const Problem *problem);
/* The first record at or after a node. A `hint` near the answer makes it O(1). */
size_t timeline_find(const Timeline *timeline, size_t node, size_t hint);

typedef struct {
  const Record *begin, *end;
} RecordRange;

/* The records that count in this problem. */
RecordRange problem_records(const Problem *problem);

static inline size_t record_width(const Record *record) {
  return record[1].offset - record->offset;
}

static inline double *record_values(const Problem *problem, const Record *record) {
  return problem->streams[record->stream].values + record->row * record_width(record);
}

/* The standard deviation of value j of a record. */
static inline double record_std(const Problem *problem, const Record *record, size_t j) {
  const Stream *s = &problem->streams[record->stream];
  return s->factor * s->std[record->row * s->std_row_stride + j * s->std_column_stride];
}

/* The size of the problem's observation space, and how many of its values are not missing. */
size_t problem_value_count(const Problem *problem);
size_t problem_present_count(const Problem *problem);

#endif
