/* One call of the adaptive integrator in progress.
 *
 * A call is a sequence of moves: steps, and stops at which a switch changes its mode. Each move
 * follows from the Cursor alone, so the adjoint can repeat it from a copy of that. After a move the
 * Run holds what its tangent and adjoint need. */
#ifndef MODELS_ADAPTIVE_RUN_H
#define MODELS_ADAPTIVE_RUN_H

#include "base/lanes.h"
#include "models/adaptive/blocks.h"
#include "models/radau.h"

enum { EXPLICIT_STAGES = 6 /* that make the new state; a seventh is the slope there */ };

/* What a tolerance implies. */
typedef struct {
  double tolerance;
  double of_stiff_estimate; /* for Radau's error estimate, whose order is only 3 */
  double resolved;          /* a mode of rate λ is followed to the tolerance if h |λ| is this */
  double fewest_steps;      /* in a call in which some mode is not */
} Accuracy;

typedef struct {
  Function function;
  Dynamics dynamics;
  const Blocks *blocks; /* if the dynamics have routines */
  Accuracy accuracy;
  double origin;
  double stiff_cost; /* of a Radau step, in explicit steps */
  bool time_held;
  const Function *event; /* unless NULL, a call applies this in place of any step */
} Adaptive;

typedef enum { MOVE_EXPLICIT, MOVE_STIFF, MOVE_STOP, MOVE_NUDGE } MoveKind;

/* It lies in the workspace, and is followed there by the Run's rows from `x` to `fired_at`. */
typedef struct __attribute__((may_alias)) {
  double elapsed;
  double h;         /* the length to try next */
  double last_h;    /* of the step that `cubic` describes; 0 if there is none */
  double radius;    /* the Jacobian's spectral radius */
  double longest;   /* the longest step that perturbations allow */
  double span;      /* over which the levels are next sampled */
  double last_stop; /* as elapsed time */
  double largest;   /* of `peak` */
  size_t steps, radius_due;
  size_t streak, patience; /* steps for which the other method has looked cheaper, and must */
  size_t close_stops, nudges;
  int short_falls; /* steps in a row that were cut for a stop, and did not reach it */
  bool stiff, at_stop, scouting, scouted;
} Cursor;

/* A routine at a number of lanes, with registers of its own. */
typedef enum { ONE_SLOPE, STAGE_SLOPES, BY_STATE, STIFF_BY_ALL, EXPLICIT_BY_ALL, USE_COUNT } Use;

/* A batch of tangents is advanced in groups of `width`. */
typedef struct {
  double *dx, *dp;         /* of the extended state; dp may be NULL */
  const uint32_t *forcing; /* the entries by the parameters that dp moves */
  size_t forcing_count;
} Group;

typedef struct {
  const Adaptive *adaptive;
  const Dynamics *dynamics;
  Call call; /* for the dynamics' functions */
  double start, length;
  Accuracy accuracy;
  size_t n, row; /* a row has room for the extended state, and is padded with zeros */

  Cursor *cursor;
  size_t cursor_doubles;
  double *x, *slope;
  double *peak;     /* the largest size that each component has had in this call */
  double *least;    /* the size that it counts as having at least */
  double *expected; /* a size that it is yet to grow to, or 0 */
  double *noise;    /* what rounding adds to it in a step, where that has been needed */
  double *cubic; /* three rows: x + θ (c₀ + θ (c₁ + θ c₂)) is the state along the last step */
  double *modes, *levels, *fired_at;
  double *spare_cursor;

  /* The latest move, or attempt at one. */
  MoveKind kind;
  double from, h;                /* as elapsed time */
  double *stages, *stage_slopes; /* explicit: a row each, and the new state; Radau: stage vectors */
  double *next, *next_slope, *next_cubic, *error, *allowed;
  double *correction, *scratch; /* a stage vector, and three rows */
  size_t culprit;               /* the component with the largest error */
  double *samples;              /* five sets of levels */
  /* A stop: the switch, how much later it comes for a unit rise of its level, and what was before
   * it; and the events that fired, each with the state that it was given. */
  size_t trigger, fired_count;
  double delay, *state_before, *slope_before, *modes_before, *event_states;
  uint32_t *fired, *pending;

  double *registers[USE_COUNT];
  unsigned prepared; /* a bit for each Use */
  double *lanes, *jacobian, *factors;
  Radau radau; /* without routines */

  size_t width, group_count, batch; /* `batch` doubles hold a group's extended states */
  Group *groups;
  double *changes; /* EXPLICIT_STAGES + 1 batches, and one of levels */
} Run;

/* Unlike fmax and fmin, each is one instruction. */
INLINED double larger(double a, double b) {
  return a > b ? a : b;
}
INLINED double smaller(double a, double b) {
  return a < b ? a : b;
}

/* A fixed number between ½ and 1 in size, of either sign, that looks random. */
static inline double scattered(size_t i, size_t pattern) {
  uint64_t hash = (3 * i + pattern + 1) * 0x9E3779B97F4A7C15u;
  hash = (hash ^ hash >> 32) * 0x9E3779B97F4A7C15u;
  double half = (double)(int64_t)hash * 0x1p-64;
  return half + copysign(0.5, half);
}

/* tendency.c: the equations and their derivatives, by routines or else by Functions. */

/* The model time at an elapsed time. It runs a few roundings ahead, so that two calls agree on
 * which of them holds a switch that falls on the node between them. */
static inline double run_clock(const Run *run, double elapsed) {
  double time = run->adaptive->time_held ? run->start : run->start + elapsed;
  return time + 8 * DBL_EPSILON * (fabs(time) + fabs(run->adaptive->origin));
}

/* Each of these two writes the time into x. */
void tendency_slope(Run *run, double elapsed, double *x, double *slope);
void tendency_levels(Run *run, double elapsed, double *x, double *levels);
/* At the latest attempt's Radau stages. */
void tendency_stage_slopes(Run *run, double *slopes);
bool tendency_factor(Run *run);
bool tendency_solve(Run *run, bool transposed, double *b);
/* Prepares the calls below for the latest step. */
bool tendency_linearise(Run *run);
/* to = f_x dx + f_p dp at a stage of that step; dx is NULL for zero. */
void tendency_tangent(Run *run, size_t stage, const Group *group, const double *dx, double *to);
void tendency_adjoint(Run *run, size_t stage, const double *y_bar, double *x_bar, double *p_bar);
/* M⁻¹ of a batch for each stage. */
bool tendency_solve_batch(Run *run, double *b);
/* Sets the cursor's `radius` and `longest`. */
void tendency_find_rates(Run *run);

/* explicit.c and stiff.c. An attempt from x over run->h sets `next` and `error`, and if that is
 * small enough `next_slope` and `next_cubic`. It returns run_error(), or infinity if it fails. */
extern const double explicit_nodes[EXPLICIT_STAGES];
double explicit_attempt(Run *run);
void explicit_tangent(Run *run, const Group *group);
void explicit_adjoint(Run *run, double *costate, double *p_bar);
double stiff_attempt(Run *run);
/* Replaces e with (I − h γ J)⁻¹ e, by the factors of the latest attempt. */
bool stiff_filter(Run *run, double *e);
bool stiff_tangent(Run *run, const Group *group);
bool stiff_adjoint(Run *run, double *costate, double *p_bar);

/* control.c */
Accuracy accuracy_of(double tolerance);
/* Sets `allowed` for a step from x to `next`. */
void run_allow(Run *run, double tolerance);
/* The largest ratio of `error` to `allowed`, or infinity. Sets `culprit`. */
double run_error(Run *run);
/* Starts the steps afresh from x: at the start of a call, and after a stop. */
bool run_restart(Run *run);
bool run_step(Run *run);
/* Writes call->failure, and returns false. `component` is SIZE_MAX if none is to blame. */
bool run_fail(const Run *run, size_t component, const char *format, ...) PRINTF_LIKE(3, 4);

/* crossing.c */
double switch_mode(const Switch *which, double level);
/* Whether the mode of switch k, or of any, disagrees with these levels. */
bool switch_has_crossed(const Run *run, size_t k, const double *levels);
bool run_has_crossed(const Run *run, const double *levels);
/* How closely a stop is located in a step of length h. */
double run_resolution(const Run *run, double h);
/* The length after which a switch first changes its mode within run->h, along `next_cubic`; or
 * infinity. */
double run_first_crossing(Run *run);

/* stop.c */
/* Sets every mode and level from x, and fires nothing. */
void run_find_modes(Run *run);
bool run_stop(Run *run);
/* A stop at which the Adaptive's `event` is applied. */
bool run_timed_event(Run *run);
void stop_tangent(Run *run, const Group *group);
void stop_adjoint(Run *run, double *costate, double *p_bar);

#endif
