/* The nodes of a problem and the observations at each. Nothing is stored for a plain step, so the
 * memory follows the observations and not the length of the window. */
#ifndef PROBLEM_TIMELINE_H
#define PROBLEM_TIMELINE_H

#include "problem/problem.h"

typedef enum { RECORD_VALUES, RECORD_STD, RECORD_SHAPE } RecordKind;
enum { STREAM_BITS = 30 };

/* One row of one stream. Records are sorted by node, and the values of all of them, missing ones
 * included, form the observation space, in which this row begins at `offset`. An argument of the
 * row's distribution that depends on the unknowns follows it as a record of its own, whose values
 * all count as missing. */
typedef struct {
  size_t node, offset;
  uint32_t stream : STREAM_BITS, kind : 2;
  uint32_t row;
} Record;

/* A node that is not a step's. One with a `jump` leads by that, in no time, to the next node; and
 * at a fraction of 0 it comes before the step's own node. */
typedef struct {
  size_t node, step;
  double fraction; /* of the step */
  const Function *jump;
  size_t row; /* of the jump's call */
} Split;

struct Timeline {
  Window window;
  Split *splits;
  size_t split_count;
  Record *records; /* with one more after the last, whose offset is the size of the space */
  size_t record_count;
  size_t node_count;    /* the forecast's included */
  size_t most_per_node; /* the most values at one node */
  /* For white noise, the factor on Q's root on the way from each node to the next; else NULL. */
  const double *noise_scales;
  /* The same nodes, with the records of passive streams too: this timeline, if there are none. */
  const Timeline *with_passive;
};

typedef struct {
  size_t step; /* the step that it is on, or the one before it */
  bool on_step;
  double time;
  double length;      /* to the next node */
  const Split *jumps; /* NULL if the model's step leads there */
} Node;

/* `start` is a jump that leads into the window, or NULL. */
const Timeline *timeline_build(Context *context, const Problem *problem, const Function *start);

/* The same nodes, with a record after each row of stream i for each kind k with the bit 1 << k in
 * kinds[i]. NULL on failure. */
const Timeline *timeline_with_arguments(Context *context, const Timeline *plain,
                                        const unsigned *kinds);

/* In steps from the start; a whole number for a time that is on a step. */
double timeline_position(const Window *window, double time);

Node node_among_splits(const Timeline *timeline, size_t node);

static inline Node timeline_node(const Timeline *timeline, size_t node) {
  if (timeline->split_count)
    return node_among_splits(timeline, node);
  return (Node){node, true, window_time(&timeline->window, node),
                window_step_length(&timeline->window, node), NULL};
}

size_t timeline_node_of_step(const Timeline *timeline, size_t step);

/* The first record at or after a node. A `hint` near the answer makes it O(1). */
size_t timeline_find(const Timeline *timeline, size_t node, size_t hint);

static inline size_t record_width(const Record *record) {
  return record[1].offset - record->offset;
}

#endif
