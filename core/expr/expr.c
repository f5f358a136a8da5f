#include "expr/expr.h"

#include <stdlib.h>

#include "expr/compiler.h"
#include "expr/tape.h"

/* The derivatives come in pairs: with the parameters fixed, and with them free. */
enum { TAPE_VALUE, TAPE_TANGENT, TAPE_ADJOINT = TAPE_TANGENT + 2, TAPE_COUNT = TAPE_ADJOINT + 2 };

typedef struct {
  Function function;
  Tape tapes[TAPE_COUNT];
  Tape repeating[TAPE_ADJOINT]; /* of a substep: the value and tangents, with carries */
} Compiled;

static size_t compiled_work(const Function *f, size_t count) {
  const Compiled *compiled = (const Compiled *)f;
  size_t most = 0;
  for (size_t i = 0; i < TAPE_COUNT; i++)
    most = size_max(most, tape_work(&compiled->tapes[i], i < TAPE_ADJOINT ? count : 1));
  for (size_t i = 0; f->kind->repeated_value && i < TAPE_ADJOINT; i++)
    most = size_max(most, tape_work(&compiled->repeating[i], count));
  return most;
}

static void run(const Function *f, size_t which, const Call *call, size_t times, size_t count,
                const double *x, const double *x_change, const double *p_change, const double *y) {
  const Compiled *compiled = (const Compiled *)f;
  const Tape *tape =
      (times > 1 ? compiled->repeating : compiled->tapes) + which + (p_change != NULL);
  Arrays arrays = {{[SPACE_STATE] = (double *)x,
                    [SPACE_PARAMETERS] = (double *)call->parameters,
                    [SPACE_STATE_CHANGE] = (double *)x_change,
                    [SPACE_PARAMETER_CHANGE] = (double *)p_change,
                    [SPACE_OUTPUT] = (double *)y,
                    [SPACE_MODES] = (double *)call->modes,
                    [SPACE_BASE] = (double *)call->base}};
  if (tape->only_scalars)
    tape_run_scalars(tape, call, count, times, &arrays);
  else
    tape_run(tape, call, count, &arrays);
}

static void compiled_value(const Function *f, const Call *call, size_t count, const double *x,
                           double *y) {
  run(f, TAPE_VALUE, call, 1, count, x, NULL, NULL, y);
}

static void compiled_tangent(const Function *f, const Call *call, const double *x, size_t count,
                             const double *dx, const double *dp, double *dy) {
  run(f, TAPE_TANGENT, call, 1, count, x, dx, dp, dy);
}

static void compiled_adjoint(const Function *f, const Call *call, const double *x,
                             const double *y_bar, double *x_bar, double *p_bar) {
  run(f, TAPE_ADJOINT, call, 1, 1, x, x_bar, p_bar, y_bar);
}

static const FunctionKind compiled_kind = {.work = compiled_work,
                                           .value = compiled_value,
                                           .tangent = compiled_tangent,
                                           .adjoint = compiled_adjoint};

const Tape *value_tape(const Function *f) {
  return f->kind == &compiled_kind ? &((const Compiled *)f)->tapes[TAPE_VALUE] : NULL;
}

const Tape *adjoint_tape(const Function *f) {
  return f->kind == &compiled_kind ? &((const Compiled *)f)->tapes[TAPE_ADJOINT + 1] : NULL;
}

static void repeated_value(const Function *f, const Call *call, size_t times, size_t count,
                           const double *x, double *y) {
  run(f, TAPE_VALUE, call, times, count, x, NULL, NULL, y);
}

static void repeated_tangent(const Function *f, const Call *call, size_t times, const double *x,
                             size_t count, const double *dx, const double *dp, double *dy) {
  run(f, TAPE_TANGENT, call, times, count, x, dx, dp, dy);
}

static const FunctionKind substep_kind = {.work = compiled_work,
                                          .value = compiled_value,
                                          .tangent = compiled_tangent,
                                          .adjoint = compiled_adjoint,
                                          .repeated_value = repeated_value,
                                          .repeated_tangent = repeated_tangent};

Compiler *expr_begin(Context *context, const Model *model) {
  Compiler *compiler = NEW(context, Compiler, 1);
  if (!compiler)
    return NULL;
  *compiler = (Compiler){.owner = context,
                         .model = model,
                         .inputs = model->inputs,
                         .scratch = {.byte_limit = context->byte_limit,
                                     .cancel = context->cancel,
                                     .deadline = context->deadline}};
  graph_init(&compiler->graph, &compiler->scratch);
  if (model->scope) {
    scope_enter(compiler, model->scope);
    return compiler;
  }
  symbols_collect(compiler);
  compiler->definitions = NEW(&compiler->scratch, Definition, model->definition_count);
  return compiler;
}

Site expr_site(Compiler *compiler, const Expression *expression) {
  Graph *graph = &compiler->graph;
  size_t reads = 0, offset = 0;
  graph_begin_walk(graph);
  graph_walk(graph, expression->node, false);
  EACH_WALKED (graph, id) {
    const NodeKey *key = &graph->nodes[id].key;
    if (key->operation == OP_LOAD && key->reference.space == SPACE_STATE) {
      reads += key->over == DOMAIN_SCALAR ? 1 : 2;
      offset = key->reference.offset;
    }
  }
  if (reads != 1)
    return (Site){0};
  const Variable *variable = compiler->model->variables;
  while (offset >= variable->offset + variable->size)
    variable++;
  return variable_site(variable, offset - variable->offset);
}

Status expr_output(Compiler *compiler, const char *place, const Expression *expression,
                   const size_t *points, size_t point_count) {
  return expr_output_by_row(compiler, place, expression, points, point_count, 1);
}

Status expr_output_by_row(Compiler *compiler, const char *place, const Expression *expression,
                          const size_t *points, size_t point_count, size_t lists) {
  Graph *graph = &compiler->graph;
  NodeId *outputs = grown(&compiler->scratch, compiler->outputs, compiler->output_count,
                          &compiler->output_capacity, sizeof *outputs);
  if (!outputs)
    return compiler->scratch.status;
  compiler->outputs = outputs;
  NodeKey store = {.operation = OP_STORE,
                   .reference = {.space = SPACE_OUTPUT,
                                 .offset = compiler->output_size,
                                 .pattern = PATTERN_IN_ORDER}};
  graph->place = place;
  store.operands[0] = bind_expression(
      compiler, place, expression, (Domain){.points = points, .count = point_count, .lists = lists},
      &store.over);
  outputs[compiler->output_count++] = graph_node(graph, store);
  graph->place = "";
  compiler->output_size = size_add(compiler->output_size, graph->domains[store.over].count);
  return compiler->scratch.status;
}

void walk_outputs(Compiler *compiler) {
  graph_walk_all(&compiler->graph, compiler->outputs, compiler->output_count);
}

static void note_walked(const Compiler *compiler, bool *reads) {
  const Graph *graph = &compiler->graph;
  EACH_WALKED (graph, id) {
    const NodeKey *key = &graph->nodes[id].key;
    if (key->operation != OP_LOAD || key->reference.space != SPACE_PARAMETERS)
      continue;
    size_t first = key->reference.offset;
    size_t count =
        key->over == DOMAIN_SCALAR ? 1 : parameter_size(&compiler->model->parameters[first]);
    for (size_t k = first; k < first + count; k++)
      reads[k] = true;
  }
}

void expr_note_reads(Compiler *compiler, bool *reads) {
  walk_outputs(compiler);
  note_walked(compiler, reads);
}

void expr_note_reads_of(Compiler *compiler, const Expression *expression, bool *reads) {
  graph_walk_all(&compiler->graph, &expression->node, 1);
  note_walked(compiler, reads);
}

bool expr_reads_state(Compiler *compiler) {
  for (size_t i = 0; i < compiler->output_count && !compiler->scratch.status; i++)
    if (compiler->graph.nodes[compiler->outputs[i]].depends & ON_STATE)
      return true;
  return false;
}

bool expr_reads_time(Compiler *compiler) {
  Graph *graph = &compiler->graph;
  if (compiler->scratch.status)
    return false;
  walk_outputs(compiler);
  EACH_WALKED (graph, id) {
    Operation operation = graph->nodes[id].key.operation;
    if (operation == OP_TIME || operation == OP_INPUT || operation == OP_ROW)
      return true;
  }
  return false;
}

static Status build_tape(Compiler *compiler, size_t which, bool repeating, Tape *tape) {
  Graph *graph = &compiler->graph;
  const NodeId *effects = compiler->outputs;
  size_t count = compiler->output_count;
  unsigned batched = 1 << SPACE_STATE | 1 << SPACE_PARAMETERS | 1 << SPACE_OUTPUT;
  unsigned active = which % 2 ? ON_STATE : ON_STATE | ON_PARAMETERS;
  if (which >= TAPE_ADJOINT) {
    NodeId *accumulations = derive_adjoint(graph, effects, &count, active);
    gather_accumulations(graph, accumulations, &count);
    effects = accumulations;
    batched = 0;
  } else if (which >= TAPE_TANGENT) {
    effects = derive_tangent(graph, effects, &count, active);
    batched = 1 << SPACE_STATE_CHANGE | 1 << SPACE_PARAMETER_CHANGE | 1 << SPACE_OUTPUT;
  }
  if (compiler->euler) {
    effects = unroll_euler_step(compiler, effects, count);
    batched |= 1 << SPACE_BASE;
  }
  if (repeating)
    effects = unroll_carries(compiler, effects, which >= TAPE_TANGENT, &count);
  Status status = tape_build(compiler->owner, graph, effects, count, batched, tape);
  tape->inputs = compiler->inputs;
  tape->curves = compiler->model->curves;
  return status;
}

static bool has_kink(Compiler *compiler) {
  static const Operation kinks[] = {OP_ABS,   OP_MIN,     OP_MAX,   OP_LESS, OP_AT_MOST,
                                    OP_EQUAL, OP_UNEQUAL, OP_FLOOR, OP_MOD,  OP_PIECE};
  Graph *graph = &compiler->graph;
  walk_outputs(compiler);
  EACH_WALKED (graph, id)
    for (size_t k = 0; k < COUNT_OF(kinks) && graph->nodes[id].depends & ~ON_TIME; k++)
      if (graph->nodes[id].key.operation == kinks[k])
        return true;
  return false;
}

void expr_note_slopes(Compiler *compiler, bool *reads) {
  if (!has_kink(compiler)) {
    expr_note_reads(compiler, reads);
    return;
  }
  Graph *graph = &compiler->graph;
  size_t count = compiler->output_count;
  NodeId *effects = derive_adjoint(graph, compiler->outputs, &count, ON_PARAMETERS);
  for (size_t i = 0; i < count; i++) {
    const Reference *target = &graph->nodes[effects[i]].key.reference;
    if (target->space != SPACE_PARAMETER_CHANGE)
      continue;
    bool whole = graph->nodes[effects[i]].key.over != DOMAIN_SCALAR;
    size_t size = whole ? parameter_size(&compiler->model->parameters[target->offset]) : 1;
    for (size_t k = 0; k < size; k++)
      reads[target->offset + k] = true;
  }
}

const Function *build_function(Compiler *compiler) {
  Compiled *compiled = NEW(compiler->owner, Compiled, 1);
  if (!compiled)
    return NULL;
  compiled->function = (Function){.kind = compiler->unrolled ? &substep_kind : &compiled_kind,
                                  .inputs = compiler->model->size + compiler->extended,
                                  .outputs = compiler->output_size,
                                  .affine = true,
                                  .kinked = has_kink(compiler)};
  for (size_t i = 0; i < compiler->output_count; i++)
    compiled->function.affine &= !compiler->graph.nodes[compiler->outputs[i]].nonlinear;
  compiled->function.time_invariant = compiled->function.affine && !expr_reads_time(compiler);
  for (size_t i = 0; i < TAPE_COUNT; i++)
    if (build_tape(compiler, i, false, &compiled->tapes[i]))
      return NULL;
  for (size_t i = 0; compiler->unrolled && i < TAPE_ADJOINT; i++)
    if (build_tape(compiler, i, true, &compiled->repeating[i]))
      return NULL;
  return &compiled->function;
}

Status expr_abandon(Compiler *compiler) {
  Context *owner = compiler->owner, *scratch = &compiler->scratch;
  if (scratch->status == STATUS_INVALID)
    context_reject(owner, scratch->place, "%s", scratch->message);
  else if (scratch->status)
    context_fail(owner, scratch->status, "%s", scratch->message);
  context_close(scratch);
  context_free(owner, compiler);
  return owner->status;
}

const Function *expr_finish(Compiler *compiler) {
  const Function *function = compiler->scratch.status ? NULL : build_function(compiler);
  return expr_abandon(compiler) ? NULL : function;
}

static bool stays_inside(const Context *context, const Tape *tape) {
  for (const Stage *stage = tape->stages; stage < tape->stages + tape->stage_count; stage++)
    for (size_t i = stage->first; stage->domain.points && i < stage->end; i++) {
      const Instruction *read = &tape->instructions[i];
      int64_t coordinate;
      if ((read->operation == OP_LOAD || read->operation == OP_ROW) &&
          (context_stopped(context) ||
           reads_outside(&tape->references[read->reference], &stage->domain, &coordinate)))
        return false;
    }
  return true;
}

const Function *expr_at_points(Context *context, const Function *f, const size_t *from,
                               const size_t *to) {
  Compiled *moved = context_copy(context, f, 1, sizeof *moved);
  for (size_t i = 0; moved && i < TAPE_COUNT; i++) {
    Tape *tape = &moved->tapes[i];
    Stage *stages = context_copy(context, tape->stages, tape->stage_count, sizeof *stages);
    for (size_t s = 0; stages && s < tape->stage_count; s++)
      if (stages[s].domain.points)
        stages[s].domain.points = to + (stages[s].domain.points - from);
    tape->stages = stages;
  }
  return moved && !context->status && stays_inside(context, &moved->tapes[TAPE_VALUE])
             ? &moved->function
             : NULL;
}

void expr_reach(const Function *f, size_t reach[2]) {
  const Tape *tape = &((const Compiled *)f)->tapes[TAPE_VALUE];
  reach[0] = reach[1] = 0;
  for (size_t i = 0; i < tape->reference_count; i++)
    for (int32_t d = 0; d < 2; d++)
      if (tape->references[i].at[d].along == d)
        reach[d] = size_max(reach[d], (size_t)llabs(tape->references[i].at[d].shift));
}
