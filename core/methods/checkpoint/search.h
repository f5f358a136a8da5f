/* Gauss-Newton on a checkpointed trajectory. Each step is solved by RPCG or a Kalman filter, whose
 * solution Gᵀ y + a v has the same compressed form as the controls v: a forcing, and costates at
 * the segments' ends. */
#ifndef CHECKPOINT_SEARCH_H
#define CHECKPOINT_SEARCH_H

#include "methods/checkpoint/kalman_solver.h"
#include "methods/variational/plan.h"

typedef struct {
  Context *context;
  Plan plan;
  View view; /* a copy, whose last node moves while the window grows */
  Checkpointed *trajectory;
  Tangent tangent;
  KalmanSolver *kalman; /* NULL unless the state is small */
  LinearProblem linear;
  double *prior_gradient, *prior_precision, *work;
  /* The last call of the adjoint, which the tangent repeats a segment at a time. */
  const double *rows;
  double gradient_weight;
  bool has_noise_gradient, stores_forcing;

  Cost cost; /* of the current controls */
  Blend unit, trial;
  double precision, accepted_precision; /* to which trials and the current controls are rebuilt */
  bool sweeps_diverged;
  size_t iterations, inner_iterations;
  bool too_long;           /* the segments, for the last step */
  bool over_memory_budget; /* they were once, and there was no room to halve them */
} CheckpointSearch;

CheckpointSearch *checkpoint_search_new(Context *context, const View *view, const Plan *plan);
double checkpoint_search_bytes(const View *view, const ForcingLayout *layout);
/* Runs the current controls; false if their cost is not finite. */
bool checkpoint_evaluate(CheckpointSearch *search);
Ending checkpoint_minimize(CheckpointSearch *search, const SearchBudget *budget);
/* Row j of the parameters' posterior covariance. Returns whether the solve converged. */
bool checkpoint_parameter_row(CheckpointSearch *search, size_t j, double *row);

#endif
