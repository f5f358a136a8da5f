/* For a state of a few components, CG takes hundreds of passes over a long window where a Kalman
 * filter and its adjoint take two. They solve (I + G Gᵀ) x = e, with G as in
 * optimize/least_squares.h, and keep only a gain for each observed value. */
#ifndef CHECKPOINT_KALMAN_SOLVER_H
#define CHECKPOINT_KALMAN_SOLVER_H

#include "methods/checkpoint/trajectory.h"

typedef struct KalmanSolver KalmanSolver;

bool kalman_solver_suits(const View *view);
double kalman_solver_bytes(const View *view);
KalmanSolver *kalman_solver_new(Context *context, Checkpointed *trajectory);

/* The numbers of `work` for a problem that it suits. */
size_t kalman_solver_work(const View *view);
/* Leaves the solution as rpcg_iterate() does, and sets all of `result` but the eigenvalue. False if
 * rounding keeps it from the limits. */
bool kalman_solver_iterate(KalmanSolver *solver, const LinearProblem *linear,
                           const LeastSquares *squares, const InnerLimits *limits, double *u,
                           double *work, InnerResult *result);

#endif
