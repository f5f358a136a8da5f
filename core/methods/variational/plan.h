/* What a 4D-Var run will do, settled from its options and its size before anything is allocated. */
#ifndef VARIATIONAL_PLAN_H
#define VARIATIONAL_PLAN_H

#include "methods/method.h"
#include "optimize/gauss_newton.h"

/* In the order of each option's choices. */
typedef enum {
  SOLVER_AUTO,
  SOLVER_DIRECT,
  SOLVER_CG,
  SOLVER_RPCG,
  SOLVER_LBFGS,
  SOLVER_NEWTON,
  SOLVER_SVD
} Solver;
typedef enum { GLOBAL_LEVENBERG_MARQUARDT, GLOBAL_LINE_SEARCH, GLOBAL_NONE } Globalization;
typedef enum { GUESS_AUTO, GUESS_BACKGROUND, GUESS_FILTER, GUESS_GIVEN } FirstGuess;

typedef enum { MEMORY_AUTO, MEMORY_FULL, MEMORY_CHECKPOINT } Memory;

typedef enum { ERRORS_NONE, ERRORS_EXACT, ERRORS_SAMPLED } ErrorMethod;

typedef struct {
  Solver solver; /* one of direct, cg, rpcg and lbfgs */
  /* Newton's steps build on that solver's. The SVD's replace them, but for bounds and errors. */
  bool newton, svd;
  size_t rank; /* of the SVD; 0 for all of it */
  Globalization globalization;
  double fixed_damping; /* NAN if it adapts */
  FirstGuess first_guess;
  const double *given_guess; /* a row for each step of the job's window */
  size_t max_iterations;
  double tolerance;
  StartWish starts;

  bool over_memory_budget; /* so it does without what only saves time */

  bool checkpoints;  /* then none of what follows applies */
  bool sweeps;       /* holds a square-root filter and smoother */
  bool moves_states; /* iterates may have defects */
  bool trajectory_std;
  ErrorMethod errors;
} Plan;

extern const Option variational_options[];
enum {
  VARIATIONAL_SOLVER,
  VARIATIONAL_GLOBALIZATION,
  VARIATIONAL_REGULARIZATION,
  VARIATIONAL_FIRST_GUESS,
  VARIATIONAL_MEMORY,
  VARIATIONAL_MAX_ITERATIONS,
  VARIATIONAL_TOLERANCE,
  VARIATIONAL_RANK,
  VARIATIONAL_PARAMETERS,
  VARIATIONAL_STARTS,
  VARIATIONAL_SEED,
  VARIATIONAL_OPTIONS
};

/* One Gauss-Newton iteration is worth about twenty of L-BFGS. */
static inline size_t plan_iterations(const Plan *plan, size_t count) {
  return plan->solver == SOLVER_LBFGS ? 20 * count : count;
}

/* The search for a first guess, with no starts of its own kinds yet. */
StartPlan plan_starts(const Plan *plan, const View *view, const size_t *iterations);
/* Runs a Gauss-Newton search, of which the caller has filled in the callbacks. */
Ending plan_search(Context *context, const Plan *plan, const View *view, const SearchBudget *budget,
                   GaussNewton search, size_t *logged);

/* For a method built on 4D-Var: the defaults in full memory, but for the options of the same name
 * in its own table, whose choices must begin as they do here. */
void variational_options_from(const Option *table, size_t count, const OptionValue *given,
                              OptionValue values[VARIATIONAL_OPTIONS]);
Plan plan_for(const Task *task);
Status plan_check(Context *context, const Task *task);
void plan_report(Context *context, const Plan *plan, StartKind start, size_t inner_iterations);

#endif
