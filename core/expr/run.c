/* Runs a tape over blocks of points × batch that stay in the first-level cache, so an instruction
 * is decoded once for hundreds of lanes. A value is computed only along the directions in which it
 * varies, and is spread out when it meets one that varies in more. */
#include "base/vector.h"
#include "expr/access.h"
#include "expr/tape.h"

/* Registers a power of two apart would compete for the same sets of the cache. */
enum { BLOCK_LANES = 760 };

/* Kept in the workspace, among doubles. */
typedef struct __attribute__((may_alias)) {
  const double *at;
  size_t varies; /* 0 if it has one lane in this block */
} Register;

typedef struct {
  const Tape *tape;
  const Call *call;
  const Arrays *arrays;
  size_t count;
  Register *registers;
  double *scalars, *blocks, *spread;
  size_t scalar_size, block_size;
  Span span;
  unsigned wide; /* the directions in which this block has more than one lane */
} Machine;

static size_t block_points(const Tape *tape, size_t count) {
  size_t points = count >= BLOCK_LANES ? 1 : BLOCK_LANES / count;
  return size_min(points > CHUNK ? points / CHUNK * CHUNK : points, tape->widest);
}

static size_t register_doubles(const Tape *tape) {
  return padded((tape->scalars + tape->blocks) * sizeof(Register) / sizeof(double));
}

size_t tape_work(const Tape *tape, size_t count) {
  count = size_max(count, 1);
  if (tape->only_scalars)
    return padded(tape->scalars * scalar_lanes(count));
  /* An upper bound on any block of up to `count` vectors. */
  size_t block = padded(size_min(size_mul(tape->widest, count), size_max(BLOCK_LANES, count)));
  block = size_add(block, count > 1 ? CHUNK : 0);

  size_t blocks = tape->blocks + (count > 1 ? MOST_OPERANDS : 0);
  return size_add(register_doubles(tape),
                  size_add(size_mul(tape->scalars, padded(count)), size_mul(blocks, block)));
}

static inline double *storage(const Machine *machine, size_t number) {
  size_t scalars = machine->tape->scalars;
  return number < scalars ? machine->scalars + number * machine->scalar_size
                          : machine->blocks + (number - scalars) * machine->block_size;
}

static inline void publish(const Machine *machine, size_t number, const double *at,
                           unsigned varies) {
  if (!varies) {
    double value = *at, *copies = storage(machine, number);
    for (size_t k = 0; k < CHUNK; k++)
      copies[k] = value;
    at = copies;
  }
  machine->registers[number] = (Register){at, varies};
}

static bool all_equal(size_t count, const double *values) {
  for (size_t j = 1; j < count; j++)
    if (values[j] != values[0])
      return false;
  return true;
}

static Lanes spread(const Machine *machine, Register source, size_t k) {
  double *buffer = machine->spread + k * (machine->block_size + CHUNK);
  /* A fixed parameter is the same for every member. */
  if (source.varies == BY_BATCH && all_equal(machine->count, source.at)) {
    vector_fill(CHUNK, source.at[0], buffer);
    return (Lanes){buffer, 0};
  }
  kernel_spread(machine->span.count, machine->count, source.varies == BY_POINT, source.at, buffer);
  return (Lanes){buffer, SIZE_MAX};
}

static inline Lanes operand(const Machine *machine, const Instruction *instruction, size_t k) {
  Register source = machine->registers[instruction->operands[k]];
  if (source.varies && source.varies != (instruction->varies & machine->wide))
    return spread(machine, source, k);
  return (Lanes){source.at, source.varies ? SIZE_MAX : 0};
}

static void run_sum(const Machine *machine, const Instruction *instruction, size_t width) {
  double *totals = storage(machine, instruction->result);
  if (machine->span.first == 0)
    vector_zero(width, totals);
  kernel_sum(machine->span.count, width, operand(machine, instruction, 0), totals);
  publish(machine, instruction->result, totals, width > 1 ? BY_BATCH : 0);
}

static void run_accumulation(const Machine *machine, const Instruction *instruction) {
  Lanes a = operand(machine, instruction, 0), b = operand(machine, instruction, 1);
  double *array = machine->arrays->of[instruction->space];
  bool subtract = instruction->operation == OP_TAKE_FROM;
  if (instruction->varies & BY_POINT)
    access_accumulate(&machine->tape->references[instruction->reference], &machine->span, subtract,
                      a, b, array);
  else
    array[instruction->offset] += (subtract ? -*a.at : *a.at) * *b.at;
}

static void run_curve(const Machine *machine, const Instruction *instruction, size_t width) {
  Lanes a = operand(machine, instruction, 0), b = operand(machine, instruction, 1);
  double *result = storage(machine, instruction->result);
  for (size_t k = 0; k < machine->span.count * width; k++)
    result[k] =
        tape_curve(machine->tape, instruction, machine->call, a.at[k & a.mask], b.at[k & b.mask]);
  publish(machine, instruction->result, result, instruction->varies & machine->wide);
}

static void run_row(const Machine *machine, const Instruction *instruction, size_t width) {
  const Register *registers = machine->registers;
  const double *a = registers[instruction->operands[0]].at;
  double b = *registers[instruction->operands[1]].at, c = *registers[instruction->operands[2]].at;
  double *result = storage(machine, instruction->result), buffers[2][BLOCK_LANES];
  for (size_t j = 0; j < width; j++) {
    if (!(instruction->varies & BY_POINT)) {
      result[j] = tape_row(machine->tape, instruction, a[j], b, c);
      continue;
    }
    Reference reference = machine->tape->references[instruction->reference];
    Blend blend = input_blend(&machine->tape->inputs[reference.offset], a[j], c != 0);
    reference.offset = 0;
    const double *first = access_read(&reference, &machine->span, blend.rows[0], 1, buffers[0]);
    const double *second = blend.weights[1] == 0 ? first
                                                 : access_read(&reference, &machine->span,
                                                               blend.rows[1], 1, buffers[1]);
    for (size_t k = 0; k < machine->span.count; k++)
      result[k * width + j] = blend.weights[0] * first[k] + blend.weights[1] * second[k];
  }
  publish(machine, instruction->result, result, instruction->varies & machine->wide);
}

/* Where the values of an instruction without operands are; `buffer` has room for them. */
static inline const double *fetch(const Machine *machine, const Instruction *instruction,
                                  size_t width, double *buffer) {
  const Tape *tape = machine->tape;
  const double *array = machine->arrays->of[instruction->space];
  switch (instruction->operation) {
  case OP_CONSTANT:
    return &instruction->constant;
  case OP_TIME:
    return &machine->call->time;
  case OP_LENGTH:
    return &machine->call->length;
  case OP_INPUT:
    *buffer = tape_input(tape, instruction, machine->call,
                         *machine->registers[instruction->operands[0]].at);
    return buffer;
  case OP_INDEX:
    access_index(&tape->references[instruction->reference], &machine->span, buffer);
    return buffer;
  default:
    if (!(instruction->varies & BY_POINT))
      return array + instruction->offset * width;
    return access_read(&tape->references[instruction->reference], &machine->span, array, width,
                       buffer);
  }
}

static inline void run_instruction(const Machine *machine, const Instruction *instruction) {
  Operation operation = instruction->operation;
  unsigned varies = instruction->varies & machine->wide;
  size_t width = varies & BY_BATCH ? machine->count : 1;
  if (operation >= OP_COPY || operation == OP_STORE) {
    Lanes operands[MOST_OPERANDS] = {
        operand(machine, instruction, 0), operand(machine, instruction, 1),
        operand(machine, instruction, 2), operand(machine, instruction, 3)};
    double *result = instruction->stores ? machine->arrays->of[SPACE_OUTPUT] +
                                               (instruction->offset + machine->span.first) * width
                                         : storage(machine, instruction->result);
    kernel_apply(operation == OP_STORE ? OP_COPY : operation, machine->span.count * width, operands,
                 result);
    if (!instruction->stores)
      publish(machine, instruction->result, result, varies);
  } else if (operation == OP_ROW) {
    run_row(machine, instruction, width);
  } else if (operation == OP_SUM) {
    run_sum(machine, instruction, width);
  } else if (operation >= OP_PIECE && operation <= OP_CURVE_SLOPE) {
    run_curve(machine, instruction, width);
  } else if (operation == OP_ADD_TO || operation == OP_TAKE_FROM) {
    run_accumulation(machine, instruction);
  } else {
    double *buffer = storage(machine, instruction->result);
    publish(machine, instruction->result, fetch(machine, instruction, width, buffer), varies);
  }
}

void tape_run(const Tape *tape, const Call *call, size_t count, const Arrays *arrays) {
  if (!count)
    return;
  size_t points = block_points(tape, count), unpolled = 0;
  Machine machine = {.tape = tape,
                     .call = call,
                     .arrays = arrays,
                     .count = count,
                     .registers = (Register *)call->work,
                     .scalars = call->work + register_doubles(tape),
                     .scalar_size = padded(count),
                     .block_size = padded(points * count)};
  machine.blocks = machine.scalars + tape->scalars * machine.scalar_size;
  machine.spread = machine.blocks + tape->blocks * machine.block_size;
  for (const Stage *stage = tape->stages; stage < tape->stages + tape->stage_count; stage++) {
    Domain domain = stage->domain;
    if (domain.lists > 1)
      domain.points += call->row * domain.count;
    for (size_t first = 0; first < stage->domain.count; first += points) {
      machine.span = (Span){&domain, first, size_min(points, stage->domain.count - first)};
      machine.wide = (machine.span.count > 1 ? BY_POINT : 0) | (count > 1 ? BY_BATCH : 0);
      for (size_t i = stage->first; i < stage->end; i++)
        run_instruction(&machine, &tape->instructions[i]);
      unpolled += stage->end - stage->first;
      if (unpolled > WORK_BETWEEN_POLLS) {
        if (call->context && context_stopped(call->context))
          return;
        unpolled = 0;
      }
    }
  }
}
