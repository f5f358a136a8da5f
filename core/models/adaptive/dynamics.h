/* Differential equations as the adaptive integrator takes them.
 *
 * Each comparison, floor or choice of a curve's piece that can change with the state or the time is
 * a switch. The tendency does not evaluate it, but reads its mode from call->modes, and so is
 * smooth. The integrator watches each switch's level, and changes the mode where the level leaves
 * the mode's range. An "extended" state has the time after its last component. */
#ifndef MODELS_ADAPTIVE_DYNAMICS_H
#define MODELS_ADAPTIVE_DYNAMICS_H

#include "models/band.h"

/* call->modes holds a time that selects the piece of each linear input, and then the modes. */
enum { INPUT_TIME, FIRST_MODE };

typedef enum {
  SWITCH_SIGN,  /* the mode is 1 where the level is above 0, and else 0 */
  SWITCH_FLOOR, /* the mode is the level rounded down */
  SWITCH_PIECE, /* the mode is the curve's piece that holds the level */
} SwitchKind;

typedef struct {
  SwitchKind kind;
  const Curve *curve;
  const Variable *variable; /* the first whose equation has it; NULL if only a condition has */
  bool on_state, on_parameters;
} Switch;

/* At each time that its condition turns true, the state becomes `set` of the extended state. */
typedef struct {
  const Function *set;
  size_t number; /* in the job's list of events */
} ConditionEvent;

/* Scalar expressions of the extended state, in 1, 4 or 8 lanes: row i of x or y is at i × lanes.
 * call->work holds `registers` × lanes doubles, in which prepare() leaves all that depends on
 * parameters, modes and held inputs alone. run() then computes the first `used` lanes, and may
 * write anything to the others. */
typedef struct Routine Routine;
struct Routine {
  size_t registers;
  void (*prepare)(const Routine *routine, const Call *call, size_t lanes);
  void (*run)(const Routine *routine, const Call *call, size_t lanes, size_t used, const double *x,
              double *y);
};

/* Of a Jacobian. The column is a component of the state, or a parameter. */
typedef struct {
  uint32_t row, column;
} Entry;

typedef struct {
  const Model *model;
  const Function *tendency;
  /* Of the extended state: each switch's level, and then each condition. NULL if there is none. */
  const Function *levels;
  const Switch *switches;
  size_t switch_count;
  bool on_state;       /* some level depends on the state */
  bool affine_in_time; /* every level is a + b t */
  const ConditionEvent *events;
  size_t event_count;

  /* For a modest number of scalars, else NULL: the tendency; the entries of its Jacobian by the
   * state that are not always zero; and those, followed by the entries by the parameters. */
  const Routine *slopes, *by_state, *by_all;
  const Entry *entries;
  size_t state_entries, entry_count;
  Band band; /* without those */
} Dynamics;

#endif
