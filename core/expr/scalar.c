/* Runs a tape that has only scalars. */
#include "base/vector.h"
#include "expr/tape.h"

void tape_run_scalars(const Tape *tape, const Call *call, size_t count, const Arrays *arrays) {
  double *registers = call->work;
  const Instruction *end = tape->instructions + (count ? tape->instruction_count : 0);
  for (const Instruction *next = tape->instructions; next < end; next++) {
    double a = registers[next->operands[0]], b = registers[next->operands[1]],
           c = registers[next->operands[2]];
    double *place = arrays->of[next->space];
    double *result = next->stores ? place + next->offset : registers + next->result;
    switch (next->operation) {
#define AS_CASE(NAME, value)                                                                       \
  case OP_##NAME:                                                                                  \
    *result = (value);                                                                             \
    break;
      ARITHMETIC_OPERATIONS(AS_CASE)
      LIBRARY_OPERATIONS(AS_CASE)
      AS_CASE(CONSTANT, next->constant)
      AS_CASE(TIME, call->time)
      AS_CASE(INPUT, input_value(&tape->inputs[next->offset], call))
      AS_CASE(LOAD, place[next->offset])
    case OP_ADD_TO:
      place[next->offset] += a * b;
      break;
    default:
      place[next->offset] -= a * b;
    }
  }
}
