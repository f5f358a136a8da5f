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
  Window window;
  Split *splits;
  size_t split_count;
  Record *records; /* with one more after the last, whose offset is the size of the space */
  size_t record_count;
  size_t node_count;    /* the forecast's included */
  size_t most_per_node; /* the most values at one node */
};

typedef struct {
  size_t step; /* the step that it is on, or the one before it */
  bool on_step;
  double time;
  double length; /* to the next node */
} Node;

const Timeline *timeline_build(Context *context, const Problem *problem);

Node node_among_splits(const Timeline *timeline, size_t node);

static inline Node timeline_node(const Timeline *timeline, size_t node) {
  if (timeline->split_count)
    return node_among_splits(timeline, node);
  return (Node){node, true, window_time(&timeline->window, node), timeline->window.dt};
}

size_t timeline_node_of_step(const Timeline *timeline, size_t step);

/* The first record at or after a node. A `hint` near the answer makes it O(1). */
size_t timeline_find(const Timeline *timeline, size_t node, size_t hint);

static inline size_t record_width(const Record *record) {
  return record[1].offset - record->offset;
}

#endif
