/* The adaptive integrator as a Function: its workspace, and its runs forwards and backwards. */
#include "models/adaptive/adaptive.h"

#include "models/adaptive/run.h"

/* The adjoint halves the moves of a call, and keeps one cursor for each halving. */
enum { CHECKPOINTS = 20 };
_Static_assert(1 << (CHECKPOINTS - 1) > MOST_ADAPTIVE_STEPS, "too few checkpoints");

/* What a Radau step costs in explicit ones, with sparse blocks and with a band. */
static const double BLOCKS_COST = 3, BAND_COST = 100;

/* Hands out parts of the workspace, or only adds them up. */
typedef struct {
  double *base;
  size_t used;
  bool counting;
} Carver;

static inline double *carve(Carver *carver, size_t rows, size_t columns) {
  double *part = carver->base + (carver->counting ? 0 : carver->used);
  carver->used = size_add(carver->used, padded(size_mul(rows, columns)));
  return part;
}

#define CARVE(carver, type, count)                                                                 \
  ((type *)carve(carver, 1, size_mul(count, sizeof(type)) / sizeof(double) + 1))

static size_t level_count(const Dynamics *dynamics) {
  return dynamics->switch_count + dynamics->event_count;
}

static void carve_cursor(Run *run, Carver *carver) {
  run->cursor = CARVE(carver, Cursor, 1);
  double **rows[] = {&run->x, &run->slope, &run->peak, &run->least, &run->expected, &run->noise};
  for (size_t k = 0; k < COUNT_OF(rows); k++)
    *rows[k] = carve(carver, 1, run->row);
  run->cubic = carve(carver, 3, run->row);
  run->modes = carve(carver, 1, FIRST_MODE + run->dynamics->switch_count);
  run->levels = carve(carver, 1, level_count(run->dynamics));
  run->fired_at = carve(carver, 1, run->dynamics->event_count);
  run->cursor_doubles = carver->used;
}

/* The parts whose padding must be zero. */
static void carve_rows(Run *run, Carver *carver) {
  run->stages = carve(carver, EXPLICIT_STAGES, run->row);
  run->lanes = carve(carver, run->dynamics->slopes ? LANES : RADAU_STAGES, run->row);
  run->stage_slopes = carve(carver, EXPLICIT_STAGES + 1, run->row);
  run->error = carve(carver, 1, run->row);
  run->next = carve(carver, 1, run->row);
  run->next_slope = carve(carver, 1, run->row);
  run->next_cubic = carve(carver, 3, run->row);
  run->correction = carve(carver, STAGE_LANES, run->row);
}

static void carve_step(Run *run, Carver *carver) {
  const Dynamics *dynamics = run->dynamics;
  run->allowed = carve(carver, 1, run->row);
  run->scratch = carve(carver, 3, run->row);
  run->spare_cursor = carve(carver, 1, size_add(run->cursor_doubles, run->row));
  if (!dynamics->slopes) {
    run->radau = (Radau){.f = dynamics->tendency, .band = &dynamics->band};
    run->radau.stages = carve(carver, RADAU_STAGES, run->row);
    run->radau.work = carve(carver, 1, radau_work(dynamics->tendency, &dynamics->band));
    return;
  }
  run->registers[ONE_SLOPE] = carve(carver, 1, dynamics->slopes->registers);
  run->registers[STAGE_SLOPES] = carve(carver, STAGE_LANES, dynamics->slopes->registers);
  run->registers[BY_STATE] = carve(carver, STAGE_LANES, dynamics->by_state->registers);
  run->registers[STIFF_BY_ALL] = carve(carver, STAGE_LANES, dynamics->by_all->registers);
  run->registers[EXPLICIT_BY_ALL] = carve(carver, LANES, dynamics->by_all->registers);
  run->jacobian = carve(carver, LANES, dynamics->entry_count);
  run->factors = carve(carver, 1, blocks_doubles(run->adaptive->blocks));
}

static void carve_stop(Run *run, Carver *carver) {
  const Dynamics *dynamics = run->dynamics;
  run->samples = carve(carver, 5, level_count(dynamics));
  run->state_before = carve(carver, 1, run->row);
  run->slope_before = carve(carver, 1, run->row);
  run->modes_before = carve(carver, 1, FIRST_MODE + dynamics->switch_count);
  run->event_states = carve(carver, dynamics->event_count + 1, run->row);
  run->fired = CARVE(carver, uint32_t, dynamics->event_count + 1);
  run->pending = CARVE(carver, uint32_t, dynamics->switch_count);
}

/* What a Run needs besides its own parts. */
typedef struct {
  size_t zeroed;
  double *parameters, *dx, *dp, *costate, *checkpoints;
  uint32_t *forcing;
  size_t total; /* before the work of the dynamics' functions */
} Layout;

static Layout lay_out(Run *run, const Adaptive *adaptive, Carver carver, size_t count) {
  const Dynamics *dynamics = &adaptive->dynamics;
  size_t n = adaptive->function.inputs, parameters = dynamics->model->parameter_count;
  run->adaptive = adaptive;
  run->dynamics = dynamics;
  run->n = n;
  run->row = padded(size_add(n, 1));
  run->width = dynamics->slopes ? LANES : size_max(count, 1);
  run->group_count = (count + run->width - 1) / run->width;
  run->batch = padded(size_mul(size_add(n, 1), run->width));
  carve_cursor(run, &carver);
  carve_rows(run, &carver);
  Layout layout = {.zeroed = carver.used};
  carve_step(run, &carver);
  if (dynamics->levels)
    carve_stop(run, &carver);
  layout.parameters = carve(&carver, 1, parameters);
  Carver backwards = carver;
  layout.costate = carve(&backwards, 1, run->row);
  layout.checkpoints = carve(&backwards, CHECKPOINTS, run->cursor_doubles);
  run->groups = CARVE(&carver, Group, run->group_count);
  layout.dx = carve(&carver, run->group_count, run->batch);
  layout.dp = carve(&carver, run->group_count, size_mul(parameters, run->width));
  layout.forcing = CARVE(&carver, uint32_t, size_mul(run->group_count, dynamics->entry_count));
  run->changes = carve(&carver, EXPLICIT_STAGES + 1, run->batch);
  if (dynamics->levels)
    carve(&carver, size_max(n, level_count(dynamics)), run->width);
  layout.total = size_max(carver.used, backwards.used);
  return layout;
}

static size_t most_work(size_t most, const Function *f, size_t count) {
  return f ? size_max(most, f->kind->work(f, count)) : most;
}

static size_t work(const Function *f, size_t count) {
  const Adaptive *adaptive = (const Adaptive *)f;
  const Dynamics *dynamics = &adaptive->dynamics;
  Run run;
  size_t own = lay_out(&run, adaptive, (Carver){&(double){0}, .counting = true}, count).total;
  size_t width = dynamics->slopes ? run.width : size_max(run.width, radau_batch(&dynamics->band));
  size_t most = most_work(0, dynamics->tendency, width);
  most = most_work(most_work(most, dynamics->levels, width), adaptive->event, width);
  for (size_t e = 0; e < dynamics->event_count; e++)
    most = most_work(most, dynamics->events[e].set, width);
  return size_add(own, most);
}

static Layout open_run(Run *run, const Function *f, const Call *call, size_t count) {
  const Adaptive *adaptive = (const Adaptive *)f;
  Layout layout = lay_out(run, adaptive, (Carver){call->work}, count);
  run->call = *call;
  run->call.work += layout.total;
  run->call.modes = run->modes;
  run->start = call->start;
  run->length = adaptive->event ? 0 : call->length;
  run->accuracy = call->tolerance > adaptive->accuracy.tolerance ? accuracy_of(call->tolerance)
                                                                 : adaptive->accuracy;
  return layout;
}

/* From the state whose components are `stride` apart. */
static bool start_run(Run *run, const Layout *layout, const double *x, size_t stride) {
  vector_zero(layout->zeroed, (double *)run->cursor);
  for (size_t i = 0; i < run->n; i++)
    run->x[i] = x[i * stride];
  run->prepared = 0;
  run->culprit = 0;
  run->h = 0;
  run->modes[INPUT_TIME] = run_clock(run, run->length / 2);
  if (run->dynamics->levels)
    run_find_modes(run);
  run->cursor->at_stop = run->adaptive->event != NULL;
  return !(run->length > 0) || run_restart(run);
}

static bool has_ended(const Run *run) {
  return !run->cursor->at_stop && !(run->cursor->elapsed < run->length);
}

static bool move(Run *run) {
  if (!run->cursor->at_stop)
    return run_step(run);
  run->cursor->at_stop = false;
  return run->adaptive->event ? run_timed_event(run) : run_stop(run);
}

static void value(const Function *f, const Call *call, size_t count, const double *x, double *y) {
  Run run;
  Layout layout = open_run(&run, f, call, 0);
  if (count > 1)
    run.call.parameters = layout.parameters;
  for (size_t j = 0; j < count; j++) {
    for (size_t k = 0; count > 1 && k < run.dynamics->model->parameter_count; k++)
      layout.parameters[k] = call->parameters[k * count + j];
    bool good = start_run(&run, &layout, x + j, count);
    while (good && !has_ended(&run))
      good = move(&run);
    for (size_t i = 0; i < run.n; i++)
      y[i * count + j] = good ? run.x[i] : NAN;
  }
}

/* Copies `used` columns of rows of `count` into rows of `width`. Returns whether any is not 0. */
INLINED bool take_columns(size_t rows, size_t count, size_t used, const double *from, size_t width,
                          double *to) {
  bool any = false;
  for (size_t i = 0; i < rows; i++)
    for (size_t j = 0; j < width; j++)
      any |= (to[i * width + j] = j < used ? from[i * count + j] : 0) != 0;
  return any;
}

static void list_forcing(const Run *run, Group *group, uint32_t *forcing) {
  const Dynamics *dynamics = run->dynamics;
  group->forcing = forcing;
  bool moves = false;
  for (size_t e = dynamics->state_entries, column = SIZE_MAX; e < dynamics->entry_count; e++) {
    if (dynamics->entries[e].column != column) {
      column = dynamics->entries[e].column;
      moves = false;
      for (size_t j = 0; j < LANES; j++)
        moves |= group->dp[column * LANES + j] != 0;
    }
    if (moves)
      forcing[group->forcing_count++] = (uint32_t)e;
  }
}

VECTORIZED static void split_batch(Run *run, const Layout *layout, size_t count, const double *dx,
                                   const double *dp) {
  size_t width = run->width, parameters = run->dynamics->model->parameter_count;
  vector_zero(run->group_count * run->batch, layout->dx);
  vector_zero((EXPLICIT_STAGES + 1) * run->batch, run->changes);
  for (size_t g = 0; g < run->group_count; g++) {
    size_t first = g * width, used = size_min(width, count - first);
    Group *group = &run->groups[g];
    *group = (Group){.dx = layout->dx + g * run->batch};
    take_columns(run->n, count, used, dx + first, width, group->dx);
    double *own = layout->dp + g * parameters * width;
    if (dp && take_columns(parameters, count, used, dp + first, width, own)) {
      group->dp = own;
      list_forcing(run, group, layout->forcing + g * run->dynamics->entry_count);
    }
  }
}

static bool move_tangents(Run *run) {
  bool stepped = run->kind == MOVE_EXPLICIT || run->kind == MOVE_STIFF;
  if (stepped && !tendency_linearise(run))
    return false;
  for (const Group *group = run->groups; group < run->groups + run->group_count; group++)
    if (run->kind == MOVE_EXPLICIT)
      explicit_tangent(run, group);
    else if (run->kind == MOVE_STOP)
      stop_tangent(run, group);
    else if (run->kind == MOVE_STIFF && !stiff_tangent(run, group))
      return false;
  return true;
}

/* y may be NULL. */
static void value_and_tangent(const Function *f, const Call *call, const double *x, size_t count,
                              const double *dx, const double *dp, double *y, double *dy) {
  Run run;
  Layout layout = open_run(&run, f, call, count);
  split_batch(&run, &layout, count, dx, dp);
  bool good = start_run(&run, &layout, x, 1);
  while (good && !has_ended(&run))
    good = move(&run) && move_tangents(&run);
  for (size_t i = 0; y && i < run.n; i++)
    y[i] = good ? run.x[i] : NAN;
  for (size_t g = 0, width = run.width; g < run.group_count; g++)
    for (size_t i = 0, used = size_min(width, count - g * width); i < run.n; i++)
      for (size_t j = 0; j < used; j++)
        dy[i * count + g * width + j] = good ? run.groups[g].dx[i * width + j] : NAN;
}

static void tangent(const Function *f, const Call *call, const double *x, size_t count,
                    const double *dx, const double *dp, double *dy) {
  value_and_tangent(f, call, x, count, dx, dp, NULL, dy);
}

static bool move_costate(Run *run, double *costate, double *p_bar) {
  if (run->kind == MOVE_EXPLICIT)
    explicit_adjoint(run, costate, p_bar);
  else if (run->kind == MOVE_STOP)
    stop_adjoint(run, costate, p_bar);
  return run->kind != MOVE_STIFF || stiff_adjoint(run, costate, p_bar);
}

/* Takes the costate back through the `moves` that follow the cursor saved at `checkpoint`. */
static bool reverse(Run *run, size_t moves, double *checkpoint, double *costate, double *p_bar) {
  for (; moves; moves /= 2) {
    vector_copy(run->cursor_doubles, checkpoint, (double *)run->cursor);
    if (run->dynamics->switch_count)
      run->prepared = 0;
    if (moves == 1)
      return move(run) && move_costate(run, costate, p_bar);
    for (size_t k = 0; k < moves / 2; k++)
      if (!move(run))
        return false;
    double *middle = checkpoint + run->cursor_doubles;
    vector_copy(run->cursor_doubles, (double *)run->cursor, middle);
    if (!reverse(run, moves - moves / 2, middle, costate, p_bar))
      return false;
  }
  return true;
}

static void adjoint(const Function *f, const Call *call, const double *x, const double *y_bar,
                    double *x_bar, double *p_bar) {
  Run run;
  Layout layout = open_run(&run, f, call, 0);
  bool good = start_run(&run, &layout, x, 1);
  vector_copy(run.cursor_doubles, (double *)run.cursor, layout.checkpoints);
  size_t moves = 0;
  for (; good && !has_ended(&run); moves++)
    good = move(&run);
  vector_copy(run.n, y_bar, layout.costate);
  if (!good || (moves && !(move_costate(&run, layout.costate, p_bar) &&
                           reverse(&run, moves - 1, layout.checkpoints, layout.costate, p_bar))))
    vector_fill(run.n, NAN, layout.costate);
  vector_add(run.n, 1, layout.costate, x_bar);
}

const Function *integrator_adaptive(Context *context, const Dynamics *dynamics, double origin,
                                    double tolerance) {
  static const FunctionKind kind = {.work = work,
                                    .value = value,
                                    .tangent = tangent,
                                    .adjoint = adjoint,
                                    .value_and_tangent = value_and_tangent};
  size_t n = dynamics->model->size;
  Adaptive adaptive = {.function = {.kind = &kind,
                                    .inputs = n,
                                    .outputs = n,
                                    .affine = dynamics->tendency->affine && !dynamics->on_state,
                                    .kinked = dynamics->tendency->kinked},
                       .dynamics = *dynamics,
                       .blocks = dynamics->slopes ? blocks_plan(context, n, dynamics->entries,
                                                                dynamics->state_entries)
                                                  : NULL,
                       .accuracy = accuracy_of(tolerance),
                       .origin = origin,
                       .stiff_cost = dynamics->slopes ? BLOCKS_COST : BAND_COST};
  for (size_t e = 0; e < dynamics->event_count; e++)
    adaptive.function.affine &= dynamics->events[e].set->affine;
  for (size_t k = 0; k < dynamics->switch_count; k++)
    adaptive.function.kinked |=
        dynamics->switches[k].on_state || dynamics->switches[k].on_parameters;
  return context_copy(context, &adaptive, 1, sizeof adaptive);
}

const Function *adaptive_with_time_held(Context *context, const Function *step) {
  Adaptive held = *(const Adaptive *)step;
  held.time_held = true;
  return context_copy(context, &held, 1, sizeof held);
}

const Function *adaptive_after_event(Context *context, const Function *step, const Function *set) {
  Adaptive after = *(const Adaptive *)step;
  if (!after.dynamics.event_count || !after.dynamics.on_state)
    return set;
  after.event = set;
  return context_copy(context, &after, 1, sizeof after);
}
