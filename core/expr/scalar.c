/* Runs a tape that has only scalars. A register is one number, or one vector that holds a few
 * columns of the batch, so an instruction is a single machine operation with no loop. */
#include "base/vector.h"
#include "expr/tape.h"

#define UNUSED __attribute__((unused))
#define OPERAND(k) (registers + next->operands[k] * lanes)
#define LANE_VALUES UNUSED double a = OPERAND(0)[j], b = OPERAND(1)[j], c = OPERAND(2)[j]

/* Columns `first` to `first` + `used` of a batch of `count`. */
typedef struct {
  size_t count, first, used;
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

INLINED void run_columns(const Tape *tape, const Call *call, const Arrays *arrays, size_t lanes,
                         Columns columns) {
  double *registers = call->work;
  for (const Instruction *next = tape->instructions;; next++) {
    double *result = registers + next->result * lanes;
    switch ((Operation)next->operation) {
#define AS_ARITHMETIC_CASE(NAME, value)                                                            \
  case OP_##NAME:                                                                                  \
    _Pragma("omp simd") for (size_t j = 0; j < lanes; j++) {                                       \
      LANE_VALUES;                                                                                 \
      result[j] = (value);                                                                         \
    }                                                                                              \
    continue;
#define AS_LIBRARY_CASE(NAME, value)                                                               \
  case OP_##NAME:                                                                                  \
    for (size_t j = 0; j < (lanes > 1 && next->varies ? columns.used : 1); j++) {                  \
      LANE_VALUES;                                                                                 \
      if (j == 0)                                                                                  \
        fill(lanes, value, result);                                                                \
      else                                                                                         \
        result[j] = (value);                                                                       \
    }                                                                                              \
    continue;
      ARITHMETIC_OPERATIONS(AS_ARITHMETIC_CASE)
      LIBRARY_OPERATIONS(AS_LIBRARY_CASE)
    case OP_CONSTANT:
      fill(lanes, next->constant, result);
      continue;
    case OP_TIME:
      fill(lanes, call->time, result);
      continue;
    case OP_LENGTH:
      fill(lanes, call->length, result);
      continue;
    case OP_INPUT:
      fill(lanes, tape_input(tape, next, call, *OPERAND(0)), result);
      continue;
    case OP_LOAD:
      if (lanes > 1 && next->varies)
        load(lanes, columns.used,
             arrays->of[next->space] + next->offset * columns.count + columns.first, result);
      else
        fill(lanes, arrays->of[next->space][next->offset], result);
      continue;
    case OP_STORE:
      store(lanes, columns.used, OPERAND(0),
            arrays->of[SPACE_OUTPUT] + next->offset * columns.count + columns.first);
      continue;
    case OP_ADD_TO:
      arrays->of[next->space][next->offset] += *OPERAND(0) * *OPERAND(1);
      continue;
    case OP_TAKE_FROM:
      arrays->of[next->space][next->offset] -= *OPERAND(0) * *OPERAND(1);
      continue;
    case OP_END:
    case OP_INDEX:
    case OP_SUM:
      return;
    }
    __builtin_unreachable();
  }
}

VECTORIZED void tape_run_scalars(const Tape *tape, const Call *call, size_t count,
                                 const Arrays *arrays) {
  if (count == 1)
    run_columns(tape, call, arrays, 1, (Columns){1, 0, 1});
  else if (count <= SCALAR_LANES / 2)
    run_columns(tape, call, arrays, SCALAR_LANES / 2, (Columns){count, 0, count});
  else
    for (size_t first = 0; first < count; first += SCALAR_LANES)
      run_columns(tape, call, arrays, SCALAR_LANES,
                  (Columns){count, first, size_min(SCALAR_LANES, count - first)});
}
