/* Lays a graph out as a tape. Sums split it into levels; each level has a stage of scalars and then
 * one loop for each domain. A loop computes every field value that it needs afresh, so nothing the
 * size of a field is ever kept. */
#include "expr/tape.h"

#include <stdlib.h>
#include <string.h>

/* How a node is computed on this tape. */
typedef struct {
  Operation operation;
  NodeId operands[3];
  uint32_t uses, accumulations; /* all its users, and those that add it to an array */
  uint32_t depth;
  uint8_t varies;
  bool absorbed; /* into the instruction of its one user */
  uint32_t result, last_use;
} Plan;

/* A scalar, or what a loop is run for: a sum or an effect on a field. */
typedef struct {
  uint32_t level, domain;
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
  Tape *tape;
} Builder;

static bool is_effect(Operation operation) {
  return operation == OP_STORE || operation == OP_ADD_TO || operation == OP_TAKE_FROM;
}

static bool is_fusable(Operation operation) {
  return operation == OP_ADD || operation == OP_SUBTRACT || operation == OP_MULTIPLY;
}

static Operation fused_operation(Operation first, Operation second, bool first_is_right) {
  int last = second == OP_SUBTRACT && first_is_right ? 3 : (int)second - OP_ADD;
  return (Operation)(OP_ADD_ADD + 4 * ((int)first - OP_ADD) + last);
}

/* Lets an instruction do the work of an operand that has the same lanes and no other user. An
 * accumulation multiplies anyway, so any number of them may share a product. */
static void fuse(Plan *plans, Plan *plan) {
  Operation outer = plan->operation;
  for (size_t k = 0; k < (is_fusable(outer) ? 2 : is_effect(outer)); k++) {
    Plan *inner = &plans[plan->operands[k]];
    bool only_added = inner->uses == inner->accumulations;
    if ((inner->uses != 1 && !only_added) || inner->varies != plan->varies)
      continue;
    NodeId third = inner->operands[2];
    if (outer == OP_STORE && inner->operation >= OP_COPY) {
      plan->operation = inner->operation;
    } else if (is_fusable(outer) && is_fusable(inner->operation)) {
      plan->operation = fused_operation(inner->operation, outer, k == 1);
      third = plan->operands[1 - k];
    } else if (!is_effect(outer) || inner->operation != OP_MULTIPLY) {
      continue;
    }
    plan->operands[0] = inner->operands[0];
    plan->operands[1] = inner->operands[1];
    plan->operands[2] = third;
    inner->absorbed = true;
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
    for (size_t k = 0; k < 3; k++) {
      Plan *operand = &builder->plans[plan->operands[k] = node->key.operands[k]];
      operand->uses++;
      operand->accumulations += k == 0 && is_effect(plan->operation) &&
                                plan->operation != OP_STORE && plan->varies == operand->varies;
      plan->varies |= operand->varies & BY_BATCH;
    }
  }
  EACH_WALKED (graph, id) {
    if (graph->nodes[id].key.operation != OP_STORE || graph->nodes[id].domain != DOMAIN_SCALAR)
      fuse(builder->plans, &builder->plans[id]);
  }
}

static int compare_tasks(const void *first, const void *second) {
  const Task *a = first, *b = second;
  const uint32_t keys[][2] = {{a->level, b->level},
                              {a->domain, b->domain},
                              {a->depth, b->depth},
                              {a->operation, b->operation},
                              {a->position, b->position}};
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
      for (size_t k = 0; k < 3; k++)
        plan->depth = (uint32_t)size_max(plan->depth, builder->plans[plan->operands[k]].depth);
      plan->depth += plan->operation != OP_CONSTANT;
      task.depth = effect ? UINT32_MAX : plan->depth;
      task.operation = plan->operation;
    }
    builder->tasks[builder->task_count++] = task;
  }
  qsort(builder->tasks, builder->task_count, sizeof(Task), compare_tasks);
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
  for (size_t k = 0; k < 3; k++)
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
  for (size_t k = 0; k < 3; k++) {
    Plan *operand = &builder->plans[plan->operands[k]];
    if (nodes[plan->operands[k]].domain != DOMAIN_SCALAR && operand->last_use == id) {
      builder->spare[builder->spare_count++] = operand->result;
      operand->last_use = NO_NODE;
    }
  }
}

static void note_uses(Builder *builder, NodeId id) {
  for (size_t k = 0; k < 3; k++)
    builder->plans[builder->plans[id].operands[k]].last_use = id;
}

/* Calls `visit` for each instruction of a loop, in order. */
static void visit_loop(Builder *builder, const Task *tasks, size_t count,
                       void (*visit)(Builder *, NodeId)) {
  Graph *graph = builder->graph;
  graph_begin_walk(graph);
  for (size_t i = 0; i < count; i++) {
    NodeId done = graph->last;
    for (size_t k = 0; k < 3; k++)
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
    tape->only_scalars = false;
  }
  stage->end = tape->instruction_count;
  tape->widest = size_max(tape->widest, stage->domain.count);
}

Status tape_build(Context *owner, Graph *graph, const NodeId *effects, size_t count,
                  unsigned batched, Tape *tape) {
  Context *scratch = graph->context;
  Mark mark = context_mark(scratch);
  *tape = (Tape){.only_scalars = true};
  Builder builder = {.graph = graph,
                     .tape = tape,
                     .plans = NEW(scratch, Plan, graph->count),
                     .tasks = NEW(scratch, Task, graph->count),
                     .stages = NEW(scratch, Stage, graph->count),
                     .spare = NEW(scratch, uint32_t, graph->count)};
  if (scratch->status)
    return scratch->status;
  graph_begin_walk(graph);
  for (size_t i = 0; i < count; i++)
    graph_walk(graph, effects[i], false);
  plan_nodes(&builder, batched);
  list_tasks(&builder);
  const Task *tasks = builder.tasks;
  for (size_t first = 0, end = 0; first < builder.task_count; first = end) {
    while (end < builder.task_count && tasks[end].level == tasks[first].level &&
           tasks[end].domain == tasks[first].domain)
      end++;
    emit_stage(&builder, tasks + first, end - first);
  }
  if (scratch->status)
    return scratch->status;
  Instruction *instructions = NEW(owner, Instruction, tape->instruction_count + 1); /* and OP_END */
  if (instructions && builder.instructions)
    memcpy(instructions, builder.instructions, tape->instruction_count * sizeof *instructions);
  tape->instructions = instructions;
  tape->references =
      context_copy(owner, builder.references, tape->reference_count, sizeof(Reference));
  tape->stages = context_copy(owner, builder.stages, tape->stage_count, sizeof(Stage));
  context_release(scratch, mark);
  return owner->status;
}
