#include "expr/row_set.h"

#include "base/vector.h"
#include "expr/kernels.h"
#include "expr/tape.h"

/* Each holds a block of rows, and more would not stay in the cache. */
enum { MOST_REGISTERS = 2048 };

struct RowSet {
  const Tape *value, *adjoint;
  const Instruction **reads; /* what each column of `known` holds; the first is the time */
  size_t read_count, rows, width;
  double *known, *storage;
  Lanes *registers;
};

static bool reads_row(const Instruction *instruction) {
  return instruction->operation == OP_INPUT ||
         (instruction->operation == OP_LOAD && instruction->space == SPACE_STATE);
}

static size_t register_count(const Function *f) {
  return size_max(value_tape(f)->scalars, adjoint_tape(f)->scalars);
}

bool row_set_applies(const Function *f) {
  const Tape *tape = value_tape(f);
  return tape && tape->only_scalars && adjoint_tape(f)->only_scalars && f->outputs == 1 &&
         register_count(f) <= MOST_REGISTERS;
}

static size_t column_count(const Function *f) {
  size_t count = 1;
  for (const Instruction *next = value_tape(f)->instructions; next->operation != OP_END; next++)
    count += reads_row(next);
  return count;
}

static size_t width_for(size_t rows) {
  return size_min(padded(size_max(rows, 1)), BLOCK_ROWS);
}

double row_set_bytes(const Function *f, size_t rows) {
  return sizeof(RowSet) + 8 * (double)column_count(f) * ((double)padded(rows) + 1) +
         (double)register_count(f) * (sizeof(Lanes) + 8 * (double)width_for(rows));
}

RowSet *row_set_new(Context *context, const Function *f, size_t rows) {
  RowSet made = {.value = value_tape(f),
                 .adjoint = adjoint_tape(f),
                 .reads = NEW(context, const Instruction *, column_count(f)),
                 .read_count = 1,
                 .rows = padded(rows),
                 .width = width_for(rows),
                 .known = context_doubles(context, column_count(f), padded(rows)),
                 .storage = context_doubles(context, register_count(f), width_for(rows)),
                 .registers = NEW(context, Lanes, register_count(f))};
  for (const Instruction *next = made.value->instructions; next->operation != OP_END; next++)
    if (made.reads && reads_row(next))
      made.reads[made.read_count++] = next;
  return context_copy(context, &made, 1, sizeof made);
}

void row_set_put(RowSet *s, size_t k, double time, size_t row, const double *x) {
  Call call = {.start = time, .row = row};
  s->known[k] = time;
  for (size_t c = 1; c < s->read_count; c++) {
    const Instruction *read = s->reads[c];
    s->known[c * s->rows + k] =
        read->operation == OP_INPUT ? tape_input(s->value, read, &call, time) : x[read->offset];
  }
}

/* The adjoint reads nothing that the value does not. */
static const double *column_of(const RowSet *s, const Instruction *read) {
  size_t c = 1;
  while (s->reads[c]->operation != read->operation || s->reads[c]->offset != read->offset)
    c++;
  return s->known + c * s->rows;
}

static Lanes same_in_all(double value, double *room) {
  for (size_t k = 0; k < CHUNK; k++)
    room[k] = value;
  return (Lanes){room, 0};
}

static double lane(Lanes lanes, size_t k) {
  return lanes.at[k & lanes.mask];
}

/* The result of an instruction that is no effect. */
static Lanes compute(const RowSet *s, const Tape *tape, const Instruction *next, RowBlock block,
                     const double *parameters) {
  double *room = s->storage + next->result * s->width;
  const double *times = s->known + block.first;
  if (reads_row(next))
    return (Lanes){column_of(s, next) + block.first, SIZE_MAX};
  switch (next->operation) {
  case OP_TIME:
    return (Lanes){times, SIZE_MAX};
  case OP_LENGTH:
    return same_in_all(0, room);
  case OP_CONSTANT:
    return same_in_all(next->constant, room);
  case OP_LOAD: /* of a parameter, or of the output's weight in the adjoint */
    return same_in_all(next->space == SPACE_PARAMETERS ? parameters[next->offset] : 1, room);
  default:
    break;
  }
  Lanes of[MOST_OPERANDS];
  size_t varies = 0;
  for (size_t k = 0; k < MOST_OPERANDS; k++) {
    of[k] = s->registers[next->operands[k]];
    varies |= of[k].mask;
  }
  if (next->operation >= OP_COPY) {
    kernel_apply(next->operation, varies ? block.count : 1, of, room);
    return varies ? (Lanes){room, SIZE_MAX} : same_in_all(*room, room);
  }
  for (size_t k = 0; k < block.count; k++)
    room[k] =
        next->operation == OP_ROW
            ? tape_row(tape, next, lane(of[0], k), lane(of[1], k), lane(of[2], k))
            : tape_curve(tape, next, &(Call){.start = times[k]}, lane(of[0], k), lane(of[1], k));
  return (Lanes){room, SIZE_MAX};
}

void row_set_values(RowSet *s, RowBlock block, const double *parameters, double *y) {
  for (const Instruction *next = s->value->instructions; next->operation != OP_END; next++)
    if (next->operation == OP_STORE)
      for (size_t k = 0; k < block.count; k++)
        y[k] = lane(s->registers[next->operands[0]], k);
    else
      s->registers[next->result] = compute(s, s->value, next, block, parameters);
}

void row_set_tangents(RowSet *s, RowBlock block, const double *parameters, size_t count,
                      const double *dp, double *dy) {
  vector_zero(count * BLOCK_ROWS, dy);
  for (const Instruction *next = s->adjoint->instructions; next->operation != OP_END; next++) {
    if (next->operation != OP_ADD_TO && next->operation != OP_TAKE_FROM) {
      s->registers[next->result] = compute(s, s->adjoint, next, block, parameters);
      continue;
    }
    for (size_t j = 0; next->space == SPACE_PARAMETER_CHANGE && j < count; j++) {
      double change = dp[next->offset * count + j], copies[CHUNK], *sum = dy + j * BLOCK_ROWS;
      if (change == 0) /* even an infinite slope then adds nothing */
        continue;
      Lanes of[MOST_OPERANDS] = {s->registers[next->operands[0]],
                                 s->registers[next->operands[1]],
                                 same_in_all(change, copies),
                                 {sum, SIZE_MAX}};
      kernel_apply(next->operation == OP_ADD_TO ? OP_MULTIPLY_MULTIPLY_ADD
                                                : OP_MULTIPLY_MULTIPLY_FROM,
                   block.count, of, sum);
    }
  }
}
