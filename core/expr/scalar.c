/* Runs a tape that has only scalars. A register is one number, or one vector that holds a few
 * columns of the batch, so an instruction is a single machine operation with no loop. */
#include "base/vector.h"
#include "expr/tape.h"

#define UNUSED __attribute__((unused))
#define RESULT (registers + next->result * lanes)
#define OPERAND(k) (registers + next->operands[k] * lanes)
#define LANE_VALUES                                                                                \
  UNUSED double a = OPERAND(0)[j], b = OPERAND(1)[j], c = OPERAND(2)[j], d = OPERAND(3)[j]

/* Columns `first` to `first` + `used` of a batch of `count`. Library functions are called for the
 * first `wanted` of those. */
typedef struct {
  size_t count, first, used, wanted;
} Columns;

INLINED void fill(size_t lanes, double value, double *result) {
#pragma omp simd
  for (size_t j = 0; j < lanes; j++)
    result[j] = value;
}

/* Unused lanes hold zero, or whatever follows from that. */
INLINED void load(size_t lanes, size_t used, const double *from, double *result) {
#pragma omp simd
  for (size_t j = 0; j < lanes; j++)
    result[j] = j < used ? from[j] : 0;
}

INLINED void store(size_t lanes, size_t used, const double *from, double *to) {
#pragma omp simd
  for (size_t j = 0; j < lanes; j++)
    if (j < used)
      to[j] = from[j];
}

/* The function is called only for the lanes that differ. */
#define IN_LIBRARY(value)                                                                          \
  for (size_t j = 0; j < (lanes > 1 && next->varies ? columns.wanted : 1); j++) {                  \
    LANE_VALUES;                                                                                   \
    double computed = (value);                                                                     \
    fill(j ? 1 : lanes, computed, RESULT + j);                                                     \
  }

#define IN_LANES(value)                                                                            \
  _Pragma("omp simd") for (size_t j = 0; j < lanes; j++) {                                         \
    LANE_VALUES;                                                                                   \
    RESULT[j] = (value);                                                                           \
  }

/* Like operations stand together on the tape, and a run of them is dispatched once. */
#define RUN(NAME, statement)                                                                       \
  case OP_##NAME:                                                                                  \
    do {                                                                                           \
      statement;                                                                                   \
    } while ((++next)->operation == OP_##NAME);                                                    \
    continue;
#define ARITHMETIC_RUN(NAME, value) RUN(NAME, IN_LANES(value))
#define LIBRARY_RUN(NAME, value) RUN(NAME, IN_LIBRARY(value))

INLINED double *batch_row(const Arrays *arrays, const Instruction *instruction, Columns columns) {
  return arrays->of[instruction->space] + instruction->offset * columns.count + columns.first;
}

/* Counts work done, and now and then asks whether to give up. */
INLINED bool stopped(const Tape *tape, const Call *call, size_t passes, size_t *unpolled) {
  *unpolled += passes * tape->instruction_count;
  if (*unpolled < WORK_BETWEEN_POLLS)
    return false;
  if (call->context && context_stopped(call->context))
    return true;
  *unpolled = 0;
  return false;
}

INLINED void run_columns(const Tape *tape, const Call *call, size_t passes, const Arrays *arrays,
                         size_t lanes, Columns columns) {
  double *registers = call->work;
  size_t pass = 0, unpolled = 0;
  for (const Instruction *next = tape->instructions;;) {
    switch (next->operation) {
      // clang-format off
      ARITHMETIC_OPERATIONS(ARITHMETIC_RUN)
      TERM_OPERATIONS(ARITHMETIC_RUN)
      LIBRARY_OPERATIONS(LIBRARY_RUN)
      LIBRARY_RUN(ROW, tape_row(tape, next, a, b, c))
      LIBRARY_RUN(PIECE, tape_curve(tape, next, call, a, b))
      LIBRARY_RUN(CURVE, tape_curve(tape, next, call, a, b))
      LIBRARY_RUN(CURVE_SLOPE, tape_curve(tape, next, call, a, b))
      RUN(CONSTANT, fill(lanes, next->constant, RESULT))
      RUN(TIME, fill(lanes, call->time + (double)pass * call->length, RESULT))
      RUN(LENGTH, fill(lanes, call->length, RESULT))
      RUN(INPUT, fill(lanes, tape_input(tape, next, call, *OPERAND(0)), RESULT))
      RUN(LOAD, lanes > 1 && next->varies
                    ? load(lanes, columns.used, batch_row(arrays, next, columns), RESULT)
                    : fill(lanes, arrays->of[next->space][next->offset], RESULT))
      RUN(CARRY, store(lanes, lanes, OPERAND(0), OPERAND(1)))
      RUN(STORE, store(lanes, columns.used, OPERAND(0), batch_row(arrays, next, columns)))
      RUN(ADD_TO, *batch_row(arrays, next, columns) += *OPERAND(0) * *OPERAND(1))
      RUN(TAKE_FROM, *batch_row(arrays, next, columns) -= *OPERAND(0) * *OPERAND(1))
      // clang-format on
    case OP_REPEAT:
      if (++pass == passes || stopped(tape, call, 1, &unpolled))
        next++;
      else
        next = tape->instructions + tape->pass_first;
      continue;
    default:
      return;
    }
  }
}

VECTORIZED void tape_run_scalars(const Tape *tape, const Call *call, size_t count, size_t passes,
                                 const Arrays *arrays) {
  size_t lanes = scalar_lanes(count), unpolled = 0;
  if (count == 1)
    run_columns(tape, call, passes, arrays, 1, (Columns){1, 0, 1, 1});
  else if (lanes == 4)
    run_columns(tape, call, passes, arrays, 4, (Columns){count, 0, count, count});
  else if (lanes == 8)
    run_columns(tape, call, passes, arrays, 8, (Columns){count, 0, count, count});
  else
    for (size_t first = 0; first < count && !stopped(tape, call, passes, &unpolled);
         first += MOST_SCALAR_LANES) {
      size_t used = size_min(MOST_SCALAR_LANES, count - first);
      run_columns(tape, call, passes, arrays, MOST_SCALAR_LANES,
                  (Columns){count, first, used, used});
    }
}

VECTORIZED void tape_run_lanes(const Tape *tape, const Call *call, size_t lanes, size_t used,
                               const Arrays *arrays) {
  if (lanes == 1)
    run_columns(tape, call, 1, arrays, 1, (Columns){1, 0, 1, 1});
  else if (lanes == 4)
    run_columns(tape, call, 1, arrays, 4, (Columns){4, 0, 4, used});
  else
    run_columns(tape, call, 1, arrays, 8, (Columns){8, 0, 8, used});
}
