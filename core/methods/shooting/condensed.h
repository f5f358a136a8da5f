/* Shooting for the costates alone: finds the λ at the start of each segment for which a sweep
 * (sweeps.h) is stationary. With one segment this is single shooting. With more it is multiple
 * shooting from which the states' mismatches are eliminated. */
#ifndef SHOOTING_CONDENSED_H
#define SHOOTING_CONDENSED_H

#include "methods/shooting/sweeps.h"

/* In the order of the option's choices. */
typedef enum { SHOOTING_LBFGS, SHOOTING_BROYDEN } ShootingSolver;

typedef struct {
  size_t segments, pairs, max_iterations;
  ShootingSolver solver;
  bool end_residual; /* the solver sees μ(N) as it is; only with one segment */
  Goal goal;
} ShootingSettings;

typedef struct Shooting Shooting;

/* NULL on failure. */
Shooting *shooting_new(Context *context, const View *view, const ShootingSettings *settings);
/* What that holds, and what shooting_solve() takes besides. */
double shooting_bytes(const View *view, const ShootingSettings *settings);
double shooting_solver_bytes(const View *view, const ShootingSettings *settings);

/* Writes how it ended. Returns SIZE_MAX, or if it found no trajectory, the node that none passed.
 */
size_t shooting_solve(Shooting *s, Outcome *outcome);
Status shooting_deliver(Shooting *s, const Task *task, const Output *output, Outcome *outcome);

#endif
