/* A tape: the graph's operations in the order in which they run, on numbered registers. */
#ifndef EXPR_TAPE_H
#define EXPR_TAPE_H

#include "expr/graph.h"

enum { BY_POINT = 1, BY_BATCH = 2 };
enum { MOST_OPERANDS = 4 };

typedef struct {
  uint8_t operation;
  uint8_t varies; /* its lanes: BY_POINT, BY_BATCH */
  uint8_t space;
  bool stores; /* in a loop: the result goes to the output at `offset`, and to no register */
  uint32_t result, operands[MOST_OPERANDS];
  union {
    size_t reference; /* of a field, in the tape's list */
    size_t offset;
    double constant;
  };
} Instruction;

/* Instructions that run together over each block of a domain, or once for scalars. */
typedef struct {
  Domain domain;
  size_t first, end;
} Stage;

typedef struct {
  const Instruction *instructions;
  const Reference *references;
  const Stage *stages;
  size_t instruction_count, reference_count, stage_count;
  size_t scalars, blocks; /* registers of each kind; the scalars come first */
  size_t widest;          /* the most points of any stage */
  bool only_scalars;
  size_t pass_first; /* the instruction to which OP_REPEAT returns */
  const Input *inputs;
  const Curve *curves;
} Tape;

/* The arrays of one call, by Space. A tape writes only where its effects say. */
typedef struct {
  double *of[SPACE_COUNT];
} Arrays;

/* The tape that performs `effects`, in memory from `owner`. `batched` has bit s set if array s
 * holds a batch. */
Status tape_build(Context *owner, Graph *graph, const NodeId *effects, size_t count,
                  unsigned batched, Tape *tape);

/* For scalars: two tapes on the same registers. `fixed` computes all that does not depend on the
 * state, and need not be run again before each run of `moving`. */
Status tape_build_in_two(Context *owner, Graph *graph, const NodeId *stores, size_t count,
                         Tape *fixed, Tape *moving);

/* expr.c: the tapes of an expression's Function, with its parameters free; NULL for another kind.
 */
const Tape *value_tape(const Function *f);
const Tape *adjoint_tape(const Function *f);

size_t tape_work(const Tape *tape, size_t count);
/* For a tape that has fields. */
void tape_run(const Tape *tape, const Call *call, size_t count, const Arrays *arrays);

enum { MOST_SCALAR_LANES = 32, WORK_BETWEEN_POLLS = 1 << 14 /* instructions */ };
/* How many columns of the batch a register holds, on a tape that has only scalars. */
static inline size_t scalar_lanes(size_t count) {
  return count <= 1 ? 1 : count <= 4 ? 4 : count <= 8 ? 8 : MOST_SCALAR_LANES;
}
/* A tape with OP_REPEAT makes `passes` passes, each call->length later than the one before. */
void tape_run_scalars(const Tape *tape, const Call *call, size_t count, size_t passes,
                      const Arrays *arrays);

/* A batch of 1, 4 or 8, in registers of as many `lanes`. Columns after the first `used` are read,
 * and are written with anything. */
void tape_run_lanes(const Tape *tape, const Call *call, size_t lanes, size_t used,
                    const Arrays *arrays);

static inline double tape_input(const Tape *tape, const Instruction *instruction, const Call *call,
                                double time) {
  return input_value(&tape->inputs[instruction->offset],
                     &(Call){.start = call->start, .time = time, .row = call->row});
}

/* OP_ROW is a weighted sum of two rows. */
typedef struct {
  const double *rows[2];
  double weights[2];
} Blend;

static inline Blend input_blend(const Input *input, double row, bool slope) {
  double last = (double)(input->count - 1), first = floor(fmin(fmax(row, 0), last));
  double part = row - first;
  const double *from = input->rows + (size_t)first * input->field->size;
  return (Blend){{from, first < last ? from + input->field->size : from},
                 {slope ? -1 : 1 - part, slope ? 1 : part}};
}

static inline double tape_row(const Tape *tape, const Instruction *instruction, double a, double b,
                              double c) {
  Blend blend = input_blend(&tape->inputs[instruction->offset], a, c != 0);
  return blend.weights[0] * blend.rows[0][(size_t)b] + blend.weights[1] * blend.rows[1][(size_t)b];
}

/* OP_PIECE, OP_CURVE or OP_CURVE_SLOPE. A held input is read from the right at the start of a step
 * and from the left later, so that a jump that falls on either end of the step is exact. */
static inline double tape_curve(const Tape *tape, const Instruction *instruction, const Call *call,
                                double a, double b) {
  const Curve *curve = &tape->curves[instruction->offset];
  if (instruction->operation == OP_PIECE)
    return curve_piece(curve, b > call->start ? a - curve->tolerance : a + curve->tolerance);
  return instruction->operation == OP_CURVE ? curve_value(curve, a, b) : curve_slope(curve, a, b);
}

#endif
