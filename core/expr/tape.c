/* Lays a graph out as a tape. Sums split it into levels; each level has a stage of scalars and then
 * one loop for each domain. A loop computes every field value that it needs afresh, so nothing the
 * size of a field is ever kept. */
#include "expr/tape.h"

#include <stdlib.h>
#include <string.h>

/* How a node is computed on this tape. */
typedef struct {
  Operation operation;
  NodeId operands[MOST_OPERANDS];
  uint32_t uses, accumulations; /* all its users, and those that add it to an array */
  uint32_t depth;
  uint8_t varies;
  bool moves;    /* from one pass to the next */
  bool early;    /* a load that is done before the passes */
  bool absorbed; /* into the instruction of its one user */
  bool carried;  /* it has taken the register of a load */
  uint32_t result, last_use, position;
} Plan;

/* The parts of a stage of scalars. Only a tape with carries has the middle two. */
typedef enum { BEFORE_PASSES, IN_PASS, END_OF_PASS, AFTER_PASSES } Phase;

/* A scalar, or what a loop is run for: a sum or an effect on a field. */
typedef struct {
  uint32_t level, domain, phase;
  uint32_t depth, operation; /* of a scalar: like operations that are ready together go together */
  uint32_t position;
  NodeId node;
} Task;

typedef struct {
  Graph *graph;
  Plan *plans;
  Task *tasks;
  size_t task_count;
  Instruction *instructions;
  Reference *references;
  Stage *stages;
  size_t instruction_capacity, reference_capacity;
  uint32_t *spare; /* block registers that are free */
  size_t spare_count, blocks_used;
  bool carries, in_two;
  Tape *tape;
} Builder;

static bool is_effect(Operation operation) {
  return operation == OP_STORE || operation == OP_ADD_TO || operation == OP_TAKE_FROM ||
         operation == OP_CARRY || operation == OP_REPEAT;
}

static Phase phase_of(const Plan *plan) {
  if (is_effect(plan->operation))
    return plan->operation == OP_CARRY || plan->operation == OP_REPEAT ? END_OF_PASS : AFTER_PASSES;
  return plan->moves && !plan->early ? IN_PASS : BEFORE_PASSES;
}

static bool is_fusable(Operation operation) {
  return operation == OP_ADD || operation == OP_SUBTRACT || operation == OP_MULTIPLY;
}

static Operation fused_operation(Operation first, Operation second, bool first_is_right) {
  int last = second == OP_SUBTRACT && first_is_right ? 3 : (int)second - OP_ADD;
  return (Operation)(OP_ADD_ADD + 4 * ((int)first - OP_ADD) + last);
}

/* Whether an operand costs no more when it is computed along with its user. */
static bool is_alike(const Builder *builder, const Plan *operand, const Plan *user) {
  return builder->tape->only_scalars ? operand->moves == user->moves
                                     : operand->varies == user->varies;
}

static bool is_own(const Builder *builder, const Plan *operand, const Plan *user,
                   Operation operation) {
  return operand->operation == operation && operand->uses == 1 && is_alike(builder, operand, user);
}

/* Lets a sum or difference do the work of two products, or of one term that is fused already. */
static bool fuse_terms(const Builder *builder, Plan *plan) {
  static const Operation terms[] = {OP_ADD_MULTIPLY, OP_SUBTRACT_MULTIPLY, OP_MULTIPLY_MULTIPLY};
  if (plan->operation != OP_ADD && plan->operation != OP_SUBTRACT)
    return false;
  bool minus = plan->operation == OP_SUBTRACT;
  Plan *sides[] = {&builder->plans[plan->operands[0]], &builder->plans[plan->operands[1]]};
  if (is_own(builder, sides[0], plan, OP_MULTIPLY) &&
      is_own(builder, sides[1], plan, OP_MULTIPLY)) {
    plan->operation = minus ? OP_SUBTRACT_PRODUCTS : OP_ADD_PRODUCTS;
    for (size_t k = 0; k < MOST_OPERANDS; k++)
      plan->operands[k] = sides[k / 2]->operands[k % 2];
    sides[0]->absorbed = sides[1]->absorbed = true;
    return true;
  }
  for (size_t k = 0; k < 2; k++)
    for (size_t t = 0; t < COUNT_OF(terms); t++)
      if (is_own(builder, sides[k], plan, terms[t])) {
        plan->operation = (Operation)(OP_ADD_MULTIPLY_ADD + 3 * t + (minus ? 1 + k : 0));
        plan->operands[3] = plan->operands[1 - k];
        memcpy(plan->operands, sides[k]->operands, 3 * sizeof(NodeId));
        sides[k]->absorbed = true;
        return true;
      }
  return false;
}

/* Lets an instruction do the work of an operand that has the same lanes and no other user. An
 * accumulation multiplies anyway, so any number of them may share a product. */
static void fuse(const Builder *builder, Plan *plan) {
  Operation outer = plan->operation;
  for (size_t k = 0; k < (is_fusable(outer) ? 2 : is_effect(outer)); k++) {
    Plan *inner = &builder->plans[plan->operands[k]];
    bool only_added = inner->uses == inner->accumulations;
    /* Among scalars, adding again is quicker than waiting for the sum to be stored. */
    bool again = builder->tape->only_scalars && outer == OP_MULTIPLY && inner->uses > 1 &&
                 (inner->operation == OP_ADD || inner->operation == OP_SUBTRACT);
    if ((inner->uses != 1 && !only_added && !again) || !is_alike(builder, inner, plan))
      continue;
    NodeId third = inner->operands[2];
    if (outer == OP_STORE && inner->operation >= OP_COPY) {
      plan->operation = inner->operation;
      plan->operands[3] = inner->operands[3];
    } else if (is_fusable(outer) && is_fusable(inner->operation)) {
      plan->operation = fused_operation(inner->operation, outer, k == 1);
      third = plan->operands[1 - k];
    } else if (!is_effect(outer) || inner->operation != OP_MULTIPLY) {
      continue;
    }
    plan->operands[0] = inner->operands[0];
    plan->operands[1] = inner->operands[1];
    plan->operands[2] = third;
    inner->absorbed = !again;
    if (again) {
      inner->uses--;
      builder->plans[inner->operands[0]].uses++;
      builder->plans[inner->operands[1]].uses++;
    }
    return;
  }
}

static void plan_nodes(Builder *builder, unsigned batched) {
  const Graph *graph = builder->graph;
  EACH_WALKED (graph, id) {
    const Node *node = &graph->nodes[id];
    Plan *plan = &builder->plans[id];
    plan->operation = node->key.operation;
    plan->varies = node->domain == DOMAIN_SCALAR ? 0 : BY_POINT;
    if ((plan->operation == OP_LOAD || plan->operation == OP_STORE) &&
        (batched >> node->key.reference.space & 1))
      plan->varies |= BY_BATCH;
    Space space = node->key.reference.space;
    plan->moves =
        (builder->carries || builder->in_two) &&
        (plan->operation == OP_TIME ||
         (plan->operation == OP_LOAD && (space == SPACE_STATE || space == SPACE_STATE_CHANGE)));
    plan->early = builder->carries && plan->operation == OP_LOAD;
    builder->tape->only_scalars &= node->domain == DOMAIN_SCALAR && plan->operation != OP_SUM;
    for (size_t k = 0; k < 3; k++) {
      Plan *operand = &builder->plans[plan->operands[k] = node->key.operands[k]];
      operand->uses++;
      operand->accumulations += k == 0 &&
                                (plan->operation == OP_ADD_TO || plan->operation == OP_TAKE_FROM) &&
                                plan->varies == operand->varies;
      plan->moves |= operand->moves;
      plan->varies |= operand->varies & BY_BATCH;
    }
  }
  EACH_WALKED (graph, id) {
    Plan *plan = &builder->plans[id];
    if (phase_of(plan) == END_OF_PASS ||
        (plan->operation == OP_STORE && graph->nodes[id].domain == DOMAIN_SCALAR))
      continue;
    if (!fuse_terms(builder, plan))
      fuse(builder, plan);
  }
}

static int compare_tasks(const void *first, const void *second) {
  const Task *a = first, *b = second;
  const uint32_t keys[][2] = {{a->level, b->level},         {a->domain, b->domain},
                              {a->phase, b->phase},         {a->depth, b->depth},
                              {a->operation, b->operation}, {a->position, b->position}};
  for (size_t k = 0; k < COUNT_OF(keys); k++)
    if (keys[k][0] != keys[k][1])
      return keys[k][0] < keys[k][1] ? -1 : 1;
  return 0;
}

/* Also gives each scalar a register of its own. */
static void list_tasks(Builder *builder) {
  const Graph *graph = builder->graph;
  EACH_WALKED (graph, id) {
    const Node *node = &graph->nodes[id];
    bool effect = is_effect(node->key.operation), sum = node->key.operation == OP_SUM;
    Plan *plan = &builder->plans[id];
    if (plan->absorbed || (node->domain != DOMAIN_SCALAR && !effect))
      continue;
    if (!effect)
      plan->result = (uint32_t)builder->tape->scalars++;
    Task task = {.level = node->level - sum,
                 .domain = sum ? node->key.over : node->domain,
                 .position = (uint32_t)builder->task_count,
                 .node = id};
    if (task.domain == DOMAIN_SCALAR) {
      task.phase = phase_of(plan);
      for (size_t k = 0; k < MOST_OPERANDS; k++) {
        const Plan *operand = &builder->plans[plan->operands[k]];
        if (phase_of(operand) == task.phase)
          plan->depth = (uint32_t)size_max(plan->depth, operand->depth);
      }
      plan->depth += plan->operation != OP_CONSTANT;
      task.depth = plan->depth;
      task.operation = plan->operation;
      builder->tape->pass_first += task.phase < IN_PASS;
    }
    builder->tasks[builder->task_count++] = task;
  }
  qsort(builder->tasks, builder->task_count, sizeof(Task), compare_tasks);
}

/* A carried value goes straight to its load's register if nothing reads that later in the pass. */
static void drop_needless_carries(Builder *builder) {
  size_t kept = 0;
  for (size_t i = 0; i < builder->task_count; i++) {
    Task task = builder->tasks[i];
    Plan *plan = &builder->plans[task.node];
    plan->position = (uint32_t)i;
    for (size_t k = 0; task.phase == IN_PASS && k < MOST_OPERANDS; k++)
      builder->plans[plan->operands[k]].last_use = (uint32_t)i;
    Plan *value = &builder->plans[plan->operands[0]], *load = &builder->plans[plan->operands[1]];
    if (plan->operation == OP_CARRY && phase_of(value) == IN_PASS &&
        load->last_use == value->position && !value->carried) {
      value->result = load->result;
      value->carried = true;
    } else {
      builder->tasks[kept++] = task;
    }
  }
  builder->task_count = kept;
}

static uint32_t keep_reference(Builder *builder, const Reference *reference) {
  Reference *references =
      grown(builder->graph->context, builder->references, builder->tape->reference_count,
            &builder->reference_capacity, sizeof *references);
  if (!references)
    return 0;
  builder->references = references;
  references[builder->tape->reference_count] = *reference;
  return (uint32_t)builder->tape->reference_count++;
}

static void emit(Builder *builder, NodeId id) {
  const NodeKey *key = &builder->graph->nodes[id].key;
  const Plan *plan = &builder->plans[id];
  Instruction instruction = {.operation = (uint8_t)plan->operation,
                             .varies = plan->varies,
                             .space = (uint8_t)key->reference.space,
                             .stores = key->operation == OP_STORE,
                             .result = plan->result,
                             .offset = key->reference.offset};
  if (key->operation == OP_CONSTANT)
    instruction.constant = key->constant;
  if (key->operation == OP_SUM)
    instruction.varies |= BY_POINT;
  else if (key->over != DOMAIN_SCALAR && !instruction.stores)
    instruction.reference = keep_reference(builder, &key->reference);
  for (size_t k = 0; k < MOST_OPERANDS; k++)
    instruction.operands[k] = builder->plans[plan->operands[k]].result;
  Instruction *instructions =
      grown(builder->graph->context, builder->instructions, builder->tape->instruction_count,
            &builder->instruction_capacity, sizeof instruction);
  if (!instructions)
    return;
  builder->instructions = instructions;
  instructions[builder->tape->instruction_count++] = instruction;
}

/* A result never shares a register with its operands, which may have fewer lanes. */
static void emit_in_loop(Builder *builder, NodeId id) {
  const Node *nodes = builder->graph->nodes;
  Plan *plan = &builder->plans[id];
  if (nodes[id].domain != DOMAIN_SCALAR && !is_effect(nodes[id].key.operation))
    plan->result = builder->spare_count
                       ? builder->spare[--builder->spare_count]
                       : (uint32_t)(builder->tape->scalars + builder->blocks_used++);
  emit(builder, id);
  for (size_t k = 0; k < MOST_OPERANDS; k++) {
    Plan *operand = &builder->plans[plan->operands[k]];
    if (nodes[plan->operands[k]].domain != DOMAIN_SCALAR && operand->last_use == id) {
      builder->spare[builder->spare_count++] = operand->result;
      operand->last_use = NO_NODE;
    }
  }
}

static void note_uses(Builder *builder, NodeId id) {
  for (size_t k = 0; k < MOST_OPERANDS; k++)
    builder->plans[builder->plans[id].operands[k]].last_use = id;
}

/* Calls `visit` for each instruction of a loop, in order. */
static void visit_loop(Builder *builder, const Task *tasks, size_t count,
                       void (*visit)(Builder *, NodeId)) {
  Graph *graph = builder->graph;
  graph_begin_walk(graph);
  for (size_t i = 0; i < count; i++) {
    NodeId done = graph->last;
    for (size_t k = 0; k < MOST_OPERANDS; k++)
      graph_walk(graph, builder->plans[tasks[i].node].operands[k], true);
    if (graph->context->status)
      return;
    for (NodeId id = done == NO_NODE ? graph->first : graph->nodes[done].next; id != NO_NODE;
         id = graph->nodes[id].next)
      if (!builder->plans[id].absorbed)
        visit(builder, id);
    visit(builder, tasks[i].node);
  }
}

static void emit_stage(Builder *builder, const Task *tasks, size_t count) {
  Tape *tape = builder->tape;
  Stage *stage = &builder->stages[tape->stage_count++];
  stage->domain = builder->graph->domains[tasks->domain];
  stage->first = tape->instruction_count;
  if (tasks->domain == DOMAIN_SCALAR) {
    for (size_t i = 0; i < count; i++)
      emit(builder, tasks[i].node);
  } else {
    builder->spare_count = builder->blocks_used = 0;
    visit_loop(builder, tasks, count, note_uses);
    visit_loop(builder, tasks, count, emit_in_loop);
    tape->blocks = size_max(tape->blocks, builder->blocks_used);
  }
  stage->end = tape->instruction_count;
  tape->widest = size_max(tape->widest, stage->domain.count);
}

static Status build(Context *owner, Graph *graph, const NodeId *effects, size_t count,
                    unsigned batched, bool in_two, Tape *tape) {
  Context *scratch = graph->context;
  Mark mark = context_mark(scratch);
  *tape = (Tape){.only_scalars = true};
  Builder builder = {.graph = graph,
                     .tape = tape,
                     .in_two = in_two,
                     .plans = NEW(scratch, Plan, graph->count),
                     .tasks = NEW(scratch, Task, graph->count),
                     .stages = NEW(scratch, Stage, graph->count),
                     .spare = NEW(scratch, uint32_t, graph->count)};
  if (scratch->status)
    return scratch->status;
  graph_begin_walk(graph);
  for (size_t i = 0; i < count; i++) {
    graph_walk(graph, effects[i], false);
    builder.carries |= graph->nodes[effects[i]].key.operation == OP_REPEAT;
  }
  plan_nodes(&builder, batched);
  list_tasks(&builder);
  if (builder.carries)
    drop_needless_carries(&builder);
  const Task *tasks = builder.tasks;
  for (size_t first = 0, end = 0; first < builder.task_count; first = end) {
    while (end < builder.task_count && tasks[end].level == tasks[first].level &&
           tasks[end].domain == tasks[first].domain)
      end++;
    emit_stage(&builder, tasks + first, end - first);
  }
  if (scratch->status)
    return scratch->status;
  Instruction *instructions =
      NEW(owner, Instruction, tape->instruction_count + 1 + in_two); /* with OP_END */
  if (instructions && builder.instructions)
    memcpy(instructions, builder.instructions, tape->instruction_count * sizeof *instructions);
  tape->instructions = instructions;
  tape->references =
      context_copy(owner, builder.references, tape->reference_count, sizeof(Reference));
  tape->stages = context_copy(owner, builder.stages, tape->stage_count, sizeof(Stage));
  context_release(scratch, mark);
  return owner->status;
}

Status tape_build(Context *owner, Graph *graph, const NodeId *effects, size_t count,
                  unsigned batched, Tape *tape) {
  return build(owner, graph, effects, count, batched, false, tape);
}

Status tape_build_in_two(Context *owner, Graph *graph, const NodeId *stores, size_t count,
                         Tape *fixed, Tape *moving) {
  Status status =
      build(owner, graph, stores, count, 1 << SPACE_STATE | 1 << SPACE_OUTPUT, true, fixed);
  if (status)
    return status;
  Instruction *rest = (Instruction *)fixed->instructions + fixed->pass_first;
  memmove(rest + 1, rest, (fixed->instruction_count - fixed->pass_first) * sizeof *rest);
  *rest = (Instruction){.operation = OP_END};
  *moving = *fixed;
  moving->instructions = rest + 1;
  return STATUS_OK;
}
