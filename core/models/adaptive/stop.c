/* A stop: one switch changes its mode, others follow from it, and events fire.
 *
 * The level g of that switch is on its edge, so a perturbation moves the stop by
 * dτ = −(g_x dx + g_p dp) / (g_x f⁻ + g_t). With x⁺ = S(x, t, p) from the events,
 * dx⁺ = S_x (dx + f⁻ dτ) + S_t dτ + S_p dp − f⁺ dτ. Switches that cross together by chance each
 * have a stop of their own. */
#include "models/adaptive/run.h"

/* Stops are without end if they are this share of the call apart, or this many resolutions. */
static const double CLOSE = 1e-9, CLOSE_RESOLUTIONS = 16;
/* So many close stops in a row are taken for chance, besides two for each switch. */
enum { CHANCE_STOPS = 20 };

/* Brings the modes into line with the levels, which may depend on other modes. A switch that is
 * pending is left for a stop of its own, unless an event may have moved its level. */
static void settle(Run *run) {
  const Dynamics *dynamics = run->dynamics;
  for (bool changed = true; changed;) {
    changed = false;
    tendency_levels(run, run->cursor->elapsed, run->x, run->levels);
    for (size_t k = 0; k < dynamics->switch_count; k++) {
      const Switch *which = &dynamics->switches[k];
      if ((run->pending[k] && !(run->fired_count && which->on_state)) ||
          !switch_has_crossed(run, k, run->levels))
        continue;
      run->modes[FIRST_MODE + k] = switch_mode(which, run->levels[k]);
      changed = true;
    }
  }
  run->prepared = 0;
}

void run_find_modes(Run *run) {
  for (size_t k = 0; k < run->dynamics->switch_count; k++)
    run->pending[k] = false;
  for (size_t e = 0; e < run->dynamics->event_count; e++)
    run->fired_at[e] = -INFINITY;
  run->cursor->last_stop = -INFINITY;
  settle(run);
}

static double close_gap(const Run *run) {
  return CLOSE * run->length + CLOSE_RESOLUTIONS * run_resolution(run, 0);
}

/* An event reads held inputs at its own time. */
static Call event_call(const Run *run) {
  Call call = run->call;
  call.start = call.time = run_clock(run, run->cursor->elapsed);
  call.length = 0;
  return call;
}

static const Function *fired_set(const Run *run, size_t k) {
  const Dynamics *dynamics = run->dynamics;
  return run->fired[k] < dynamics->event_count ? dynamics->events[run->fired[k]].set
                                               : run->adaptive->event;
}

static void apply(Run *run, size_t event) {
  size_t k = run->fired_count++;
  Call call = event_call(run);
  double *before = run->event_states + k * run->row;
  run->fired[k] = (uint32_t)event;
  vector_copy(run->n, run->x, before);
  before[run->n] = call.time;
  const Function *set = fired_set(run, k);
  set->kind->value(set, &call, 1, before, run->x);
}

/* Fires, in their order, the events whose conditions have turned true since `earlier` was copied
 * from the levels, and then those that these turn true. */
static bool fire(Run *run, double *earlier) {
  const Dynamics *dynamics = run->dynamics;
  const double *conditions = run->levels + dynamics->switch_count;
  double now = run->cursor->elapsed;
  for (size_t fired = SIZE_MAX; fired != run->fired_count;) {
    fired = run->fired_count;
    settle(run);
    for (size_t e = 0; e < dynamics->event_count; e++) {
      bool turned = conditions[e] != 0 && earlier[e] == 0;
      earlier[e] = conditions[e];
      if (isnan(conditions[e]))
        return run_fail(run, SIZE_MAX, "the condition of /model/events/%zu is not a number",
                        dynamics->events[e].number);
      if (turned && now - run->fired_at[e] <= close_gap(run))
        return run_fail(run, SIZE_MAX,
                        "/model/events/%zu fires without end; let its \"set\" take the state "
                        "clear of its condition, or bring the motion to rest",
                        dynamics->events[e].number);
      if (turned) {
        run->fired_at[e] = now;
        apply(run, e);
      }
    }
  }
  return true;
}

static double *copy_conditions(const Run *run) {
  const Dynamics *dynamics = run->dynamics;
  vector_copy(dynamics->event_count, run->levels + dynamics->switch_count, run->samples);
  return run->samples;
}

/* The call of the levels as they were before the stop. */
static Call call_before(const Run *run) {
  Call call = run->call;
  call.time = run->state_before[run->n];
  call.modes = run->modes_before;
  return call;
}

static void remember(Run *run) {
  const Dynamics *dynamics = run->dynamics;
  size_t n = run->n;
  vector_copy(n, run->x, run->state_before);
  vector_copy(n, run->slope, run->slope_before);
  run->state_before[n] = run_clock(run, run->cursor->elapsed);
  run->slope_before[n] = !run->adaptive->time_held;
  vector_copy(FIRST_MODE + dynamics->switch_count, run->modes, run->modes_before);
  const Switch *which = &dynamics->switches[run->trigger];
  if (!which->on_state && !which->on_parameters)
    return;
  Call call = call_before(run);
  dynamics->levels->kind->tangent(dynamics->levels, &call, run->state_before, 1, run->slope_before,
                                  NULL, run->samples);
  double rate = run->samples[run->trigger];
  run->delay = isfinite(1 / rate) ? -1 / rate : 0;
}

static bool count_stop(Run *run) {
  Cursor *cursor = run->cursor;
  bool close = cursor->elapsed - cursor->last_stop <= close_gap(run);
  cursor->close_stops = close ? cursor->close_stops + 1 : 0;
  cursor->last_stop = cursor->elapsed;
  cursor->steps++;
  if (cursor->close_stops <= CHANCE_STOPS + 2 * run->dynamics->switch_count)
    return true;
  const Variable *variable = run->dynamics->switches[run->trigger].variable;
  if (!variable)
    return run_fail(run, SIZE_MAX, "the condition of an event changes side without end");
  return run_fail(run, variable->size == 1 ? variable->offset : SIZE_MAX,
                  "a comparison in the equation of \"%s\" changes side without end, as each side "
                  "drives the state to the other; smooth it, as with tanh, or give it a dead band "
                  "with two events",
                  variable->name);
}

static void begin(Run *run) {
  run->kind = MOVE_STOP;
  run->fired_count = 0;
  run->delay = 0;
}

bool run_stop(Run *run) {
  const Dynamics *dynamics = run->dynamics;
  begin(run);
  for (size_t k = dynamics->switch_count; k-- > 0;)
    if ((run->pending[k] = switch_has_crossed(run, k, run->levels)))
      run->trigger = k;
  run->pending[run->trigger] = false;
  remember(run);
  if (!fire(run, copy_conditions(run)) || !count_stop(run))
    return false;
  run->cursor->at_stop = run_has_crossed(run, run->levels);
  if (run->cursor->at_stop) { /* the modes are of neither side yet, so the slope may be anything */
    tendency_slope(run, run->cursor->elapsed, run->x, run->slope);
    if (!vector_finite(run->n, run->slope))
      vector_copy(run->n, run->slope_before, run->slope);
    return true;
  }
  run->cursor->radius_due = 0;
  return run_restart(run);
}

bool run_timed_event(Run *run) {
  begin(run);
  apply(run, run->dynamics->event_count);
  return fire(run, copy_conditions(run));
}

void stop_tangent(Run *run, const Group *group) {
  size_t n = run->n, width = run->width;
  double *dx = group->dx, *shift = dx + n * width; /* dτ, as the change of the time */
  double *mapped = run->changes + (EXPLICIT_STAGES + 1) * run->batch;
  if (run->delay != 0) {
    const Function *levels = run->dynamics->levels;
    Call call = call_before(run);
    levels->kind->tangent(levels, &call, run->state_before, width, dx, group->dp, mapped);
    for (size_t j = 0; j < width; j++)
      shift[j] = run->delay * mapped[run->trigger * width + j];
    for (size_t i = 0; i < n; i++)
      vector_add(width, run->slope_before[i], shift, dx + i * width);
  }
  Call call = event_call(run);
  for (size_t k = 0; k < run->fired_count; k++) {
    const Function *set = fired_set(run, k);
    set->kind->tangent(set, &call, run->event_states + k * run->row, width, dx, group->dp, mapped);
    vector_copy(n * width, mapped, dx);
  }
  for (size_t i = 0; run->delay != 0 && i < n; i++)
    vector_add(width, -run->slope[i], shift, dx + i * width);
  vector_zero(width, shift);
}

void stop_adjoint(Run *run, double *costate, double *p_bar) {
  size_t n = run->n;
  costate[n] = run->delay != 0 ? -vector_dot(n, run->slope, costate) : 0;
  Call call = event_call(run);
  for (size_t k = run->fired_count; k-- > 0;) {
    const Function *set = fired_set(run, k);
    vector_copy(n, costate, run->scratch);
    vector_zero(n, costate);
    set->kind->adjoint(set, &call, run->event_states + k * run->row, run->scratch, costate, p_bar);
  }
  if (run->delay == 0)
    return;
  const Function *levels = run->dynamics->levels;
  vector_zero(levels->outputs, run->samples);
  run->samples[run->trigger] =
      run->delay * (costate[n] + vector_dot(n, run->slope_before, costate));
  call = call_before(run);
  levels->kind->adjoint(levels, &call, run->state_before, run->samples, costate, p_bar);
}
