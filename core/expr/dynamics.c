/* Compiles differential equations for the adaptive integrator: takes their switches out, and for
 * scalars writes out the Jacobian entry by entry. */
#include "expr/compiler.h"
#include "expr/tape.h"

enum {
  MOST_SPARSE_STATES = 400,              /* the plan of the factors takes their cube, at worst */
  MOST_SPARSE_VISITS = 4 * EXPR_LARGEST, /* nodes times columns of the Jacobian */
};

typedef struct {
  Compiler *compiler;
  Graph *graph;
  NodeId *levels; /* a store for each switching node, which may be a field of switches */
  NodeId *modes;  /* and the load that stands for it */
  size_t count, level_capacity, mode_capacity;
  Switch *switches;
  size_t switch_count, switch_capacity;
  const Variable *variable; /* whose equation is being read; NULL in a condition */
} Locker;

static const Node *node_at(const Graph *graph, NodeId id) {
  return &graph->nodes[id];
}

static NodeKey in_order(Operation operation, Space space, size_t offset, uint32_t domain) {
  return (NodeKey){.operation = operation,
                   .over = domain,
                   .reference = {.space = space, .offset = offset, .pattern = PATTERN_IN_ORDER}};
}

static NodeId store(Graph *graph, size_t offset, NodeId value) {
  NodeKey key = in_order(OP_STORE, SPACE_OUTPUT, offset, node_at(graph, value)->domain);
  key.operands[0] = value;
  return graph_node(graph, key);
}

/* The mode of the switch with this level. */
static NodeId lock(Locker *locker, SwitchKind kind, const Curve *curve, NodeId level) {
  Graph *graph = locker->graph;
  for (size_t k = 0; k < locker->count; k++) {
    const NodeKey *key = &node_at(graph, locker->levels[k])->key;
    const Switch *known = &locker->switches[key->reference.offset];
    if (key->operands[0] == level && known->kind == kind && known->curve == curve)
      return locker->modes[k];
  }
  Node node = *node_at(graph, level);
  size_t first = locker->switch_count, k = locker->count;
  for (size_t point = 0; point < graph->domains[node.domain].count; point++) {
    locker->switches = grown(graph->context, locker->switches, locker->switch_count,
                             &locker->switch_capacity, sizeof(Switch));
    if (!locker->switches)
      return ZERO;
    locker->switches[locker->switch_count++] = (Switch){
        kind, curve, locker->variable, node.depends & ON_STATE, node.depends & ON_PARAMETERS};
  }
  locker->levels =
      grown(graph->context, locker->levels, k, &locker->level_capacity, sizeof(NodeId));
  locker->modes = grown(graph->context, locker->modes, k, &locker->mode_capacity, sizeof(NodeId));
  if (graph->context->status)
    return ZERO;
  locker->count++;
  locker->levels[k] = store(graph, first, level);
  return locker->modes[k] =
             graph_node(graph, in_order(OP_LOAD, SPACE_MODES, FIRST_MODE + first, node.domain));
}

static NodeId lock_less(Locker *locker, NodeId a, NodeId b) {
  return lock(locker, SWITCH_SIGN, NULL, graph_binary(locker->graph, OP_SUBTRACT, b, a));
}

/* An input keeps one piece through a call, but a condition must see it jump. */
static NodeId lock_input(Locker *locker, NodeKey key) {
  Graph *graph = locker->graph;
  size_t number = key.reference.offset;
  const Curve *curve = &locker->compiler->model->curves[number];
  if (curve->held && locker->variable)
    return graph_node(graph, key);
  NodeId time = graph_time(graph), piece;
  if (locker->variable)
    piece = graph_node(graph, (NodeKey){.operation = OP_PIECE,
                                        .operands = {graph_load(graph, SPACE_MODES, INPUT_TIME)},
                                        .reference.offset = number});
  else
    piece = lock(locker, SWITCH_PIECE, curve, time);
  return graph_curve_piece(graph, number, curve->held, time, piece);
}

/* A node over operands that are locked already. Jumps are locked. So are kinks in the time and a
 * table's pieces, or a pulse could be stepped over; but in a field of states each point would need
 * a stop of its own. Other kinks are left to the error control. */
static NodeId lock_node(Locker *locker, NodeKey key) {
  Graph *graph = locker->graph;
  const Model *model = locker->compiler->model;
  NodeId a = key.operands[0], b = key.operands[1];
  unsigned depends = node_at(graph, a)->depends;
  if (key.operation != OP_PIECE)
    depends |= node_at(graph, b)->depends;
  bool scalar = node_at(graph, a)->domain == DOMAIN_SCALAR &&
                (key.operation == OP_PIECE || node_at(graph, b)->domain == DOMAIN_SCALAR);
  bool moves = depends & (ON_STATE | ON_TIME);
  bool in_time = depends & ON_TIME && (scalar || !(depends & ON_STATE));
  Operation operation = key.operation;
  if (operation == OP_INPUT)
    return lock_input(locker, key);
  if (moves && operation == OP_LESS)
    return lock_less(locker, a, b);
  if (moves && operation == OP_AT_MOST)
    return graph_binary(graph, OP_SUBTRACT, ONE, lock_less(locker, b, a));
  if (moves && operation == OP_FLOOR)
    return lock(locker, SWITCH_FLOOR, NULL, a);
  if (moves && operation == OP_MOD) {
    NodeId times = lock(locker, SWITCH_FLOOR, NULL, graph_binary(graph, OP_DIVIDE, a, b));
    return graph_binary(graph, OP_SUBTRACT, a, graph_binary(graph, OP_MULTIPLY, b, times));
  }
  if (operation == OP_PIECE && moves &&
      (in_time || scalar || key.reference.offset < model->input_count))
    return lock(locker, SWITCH_PIECE, &model->curves[key.reference.offset], a);
  if (in_time && operation == OP_ABS)
    return graph_apply(graph, OP_IF, lock_less(locker, a, ZERO), graph_unary(graph, OP_NEGATE, a),
                       a);
  if (in_time && (operation == OP_MIN || operation == OP_MAX))
    return graph_apply(graph, OP_IF, lock_less(locker, a, b), operation == OP_MIN ? a : b,
                       operation == OP_MIN ? b : a);
  return graph_rebuild(graph, key, key.operands);
}

static NodeKey key_over_images(const Graph *graph, NodeId id) {
  NodeKey key = node_at(graph, id)->key;
  for (size_t k = 0; k < 3; k++)
    key.operands[k] = node_at(graph, key.operands[k])->image;
  return key;
}

static void take_images(const Graph *graph, NodeId *roots, size_t count) {
  for (size_t i = 0; i < count; i++)
    roots[i] = node_at(graph, roots[i])->image;
}

/* The equations come first on the walk, each before its own store. */
static void lock_outputs(Locker *locker, NodeId *outputs, size_t count, const Variable *variables) {
  Graph *graph = locker->graph;
  locker->variable = variables;
  graph_walk_all(graph, outputs, count);
  EACH_WALKED (graph, id) {
    if (graph->context->status)
      return;
    NodeId image = lock_node(locker, key_over_images(graph, id));
    graph->nodes[id].image = image;
    if (variables && node_at(graph, id)->key.operation == OP_STORE)
      locker->variable++;
  }
  take_images(graph, outputs, count);
}

/* Makes the roots functions of the extended state. A division by what stays the same becomes a
 * product, if `reciprocals`. */
static void extend_state(Compiler *compiler, NodeId *roots, size_t count, bool reciprocals) {
  Graph *graph = &compiler->graph;
  NodeId time = graph_load(graph, SPACE_STATE, compiler->model->size);
  graph_walk_all(graph, roots, count);
  EACH_WALKED (graph, id) {
    NodeKey key = key_over_images(graph, id);
    NodeId a = key.operands[0], b = key.operands[1], image;
    if (key.operation == OP_TIME)
      image = time;
    else if (key.operation == OP_INPUT && a != ZERO)
      image = graph_curve(graph, key.reference.offset, false, a);
    else if (reciprocals && key.operation == OP_DIVIDE && node_at(graph, a)->depends & ON_STATE &&
             !(node_at(graph, b)->depends & ON_STATE))
      image = graph_binary(graph, OP_MULTIPLY, a, graph_binary(graph, OP_DIVIDE, ONE, b));
    else
      image = graph_rebuild(graph, key, key.operands);
    graph->nodes[id].image = image;
  }
  take_images(graph, roots, count);
}

void expr_extend_state(Compiler *compiler) {
  extend_state(compiler, compiler->outputs, compiler->output_count, false);
  compiler->extended = true;
}

typedef struct {
  Routine routine;
  Tape fixed, moving;
} TapeRoutine;

static void prepare_routine(const Routine *routine, const Call *call, size_t lanes) {
  Arrays arrays = {
      {[SPACE_PARAMETERS] = (double *)call->parameters, [SPACE_MODES] = (double *)call->modes}};
  tape_run_lanes(&((const TapeRoutine *)routine)->fixed, call, lanes, lanes, &arrays);
}

static void run_routine(const Routine *routine, const Call *call, size_t lanes, size_t used,
                        const double *x, double *y) {
  Arrays arrays = {{[SPACE_STATE] = (double *)x, [SPACE_OUTPUT] = y}};
  tape_run_lanes(&((const TapeRoutine *)routine)->moving, call, lanes, used, &arrays);
}

static const Routine *build_routine(Compiler *compiler, const NodeId *stores, size_t count) {
  TapeRoutine *made = NEW(compiler->owner, TapeRoutine, 1);
  if (!made || tape_build_in_two(compiler->owner, &compiler->graph, stores, count, &made->fixed,
                                 &made->moving))
    return NULL;
  made->fixed.inputs = made->moving.inputs = compiler->inputs;
  made->fixed.curves = made->moving.curves = compiler->model->curves;
  made->routine = (Routine){made->fixed.scalars, prepare_routine, run_routine};
  return &made->routine;
}

/* The Jacobian is wanted only where the slopes are finite, and so then is whatever reaches them
 * through sums and products alone. Those nodes need no guard against 0 × ∞, which would not fuse.
 */
static void mark_finite(Graph *graph) {
  for (NodeId id = graph->last; id != NO_NODE; id = node_at(graph, id)->previous) {
    Node *node = &graph->nodes[id];
    Operation operation = node->key.operation;
    if (operation != OP_STORE && node->image != ONE)
      continue;
    node->singular = false;
    bool both = operation >= OP_COPY && operation <= OP_MULTIPLY;
    for (size_t k = 0; k < (both ? 2 : operation == OP_STORE || operation == OP_DIVIDE); k++)
      graph->nodes[node->key.operands[k]].image = ONE;
  }
}

/* Lists the entries column by column, each with its store. False if they grow too many. */
static bool derive_entries(Compiler *compiler, const NodeId *slopes, Entry *entries, NodeId *stores,
                           Dynamics *dynamics) {
  Graph *graph = &compiler->graph;
  size_t n = compiler->model->size, count = 0;
  graph_walk_all(graph, slopes, n);
  mark_finite(graph);
  for (size_t column = 0; column < n + compiler->model->parameter_count; column++) {
    bool state = column < n;
    size_t offset = state ? column : column - n;
    derive_by(graph, state ? SPACE_STATE : SPACE_PARAMETERS, offset);
    for (size_t row = 0; row < n; row++) {
      NodeId slope = node_at(graph, node_at(graph, slopes[row])->key.operands[0])->image;
      if (slope == ZERO)
        continue;
      entries[count] = (Entry){(uint32_t)row, (uint32_t)offset};
      stores[count] = store(graph, count, slope);
      count++;
    }
    if (state)
      dynamics->state_entries = count;
    if (graph->count > EXPR_LARGEST / 2)
      return false;
  }
  dynamics->entry_count = count;
  return true;
}

static void build_routines(Compiler *compiler, const NodeId *outputs, Dynamics *dynamics) {
  Graph *graph = &compiler->graph;
  size_t n = compiler->model->size, columns = n + compiler->model->parameter_count;
  if (graph->domain_count > FIRST_DOMAIN || n > MOST_SPARSE_STATES ||
      size_mul(columns, graph->count) > MOST_SPARSE_VISITS)
    return;
  NodeId *slopes = context_copy(graph->context, outputs, n, sizeof *slopes);
  NodeId *stores = NEW(graph->context, NodeId, n * columns);
  Entry *entries = NEW(graph->context, Entry, n * columns);
  if (graph->context->status)
    return;
  extend_state(compiler, slopes, n, true);
  if (!derive_entries(compiler, slopes, entries, stores, dynamics)) {
    dynamics->state_entries = 0;
    return;
  }
  dynamics->entries =
      context_copy(compiler->owner, entries, dynamics->entry_count, sizeof *entries);
  dynamics->slopes = build_routine(compiler, slopes, n);
  dynamics->by_state = build_routine(compiler, stores, dynamics->state_entries);
  dynamics->by_all = build_routine(compiler, stores, dynamics->entry_count);
}

static void build_levels(Locker *locker, const NodeId *conditions, Dynamics *dynamics) {
  Compiler *compiler = locker->compiler;
  Graph *graph = locker->graph;
  size_t count = locker->count + dynamics->event_count;
  NodeId *stores = NEW(graph->context, NodeId, count);
  if (!stores || !count)
    return;
  for (size_t k = 0; k < count; k++)
    stores[k] = k < locker->count ? locker->levels[k]
                                  : store(graph, locker->switch_count + k - locker->count,
                                          conditions[k - locker->count]);
  extend_state(compiler, stores, count, false);
  for (size_t k = 0; k < locker->switch_count; k++)
    dynamics->on_state |= locker->switches[k].on_state;
  dynamics->affine_in_time = !dynamics->on_state;
  for (size_t k = 0; k < locker->count; k++)
    dynamics->affine_in_time &= !node_at(graph, stores[k])->nonlinear;
  dynamics->switch_count = locker->switch_count;
  dynamics->switches =
      context_copy(compiler->owner, locker->switches, locker->switch_count, sizeof(Switch));
  compiler->outputs = stores;
  compiler->output_count = count;
  compiler->output_size = locker->switch_count + dynamics->event_count;
  compiler->extended = true;
  dynamics->levels = build_function(compiler);
}

/* Whether a locked condition can change only where a switch does, and has one. */
static bool is_comparison(Graph *graph, NodeId condition) {
  graph_walk_all(graph, &condition, 1);
  bool switches = false;
  EACH_WALKED (graph, id)
    switches |= node_at(graph, id)->key.reference.space == SPACE_MODES;
  return switches && !(node_at(graph, condition)->depends & (ON_STATE | ON_TIME));
}

Status expr_finish_dynamics(Compiler *compiler, const Expression *conditions, Dynamics *dynamics) {
  Graph *graph = &compiler->graph;
  Context *scratch = &compiler->scratch;
  Locker locker = {.compiler = compiler, .graph = graph};
  NodeId *locked = NEW(scratch, NodeId, dynamics->event_count);
  if (!locked)
    return expr_abandon(compiler);
  for (size_t e = 0; e < dynamics->event_count; e++)
    locked[e] = conditions[e].node;
  lock_outputs(&locker, compiler->outputs, compiler->output_count, compiler->model->variables);
  lock_outputs(&locker, locked, dynamics->event_count, NULL);
  for (size_t e = 0; !scratch->status && e < dynamics->event_count; e++)
    if (conditions[e].grid.dimensions || !is_comparison(graph, locked[e]))
      context_reject(scratch, report_path("/events/%zu/when", dynamics->events[e].number).text,
                     "a condition compares, by <, <=, > or >=, scalars that change with the "
                     "state or the time, as in \"h < 0\"");
  if (!scratch->status)
    dynamics->tendency = build_function(compiler);
  NodeId *slopes = compiler->outputs;
  if (dynamics->tendency) {
    build_levels(&locker, locked, dynamics);
    build_routines(compiler, slopes, dynamics);
  }
  return expr_abandon(compiler);
}
