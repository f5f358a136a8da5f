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
  bool tries_every_start; /* tries every first guess, even if the first one fits */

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
  VARIATIONAL_OPTIONS
};

/* How hard one minimisation tries. */
typedef struct {
  size_t iterations;
  double tolerance;
  bool logged;
  bool runs_only;   /* every iterate is a run of the model, as in classical least squares */
  bool skips_kinks; /* one of many searches, which does not follow kinks */
} SearchBudget;

/* Whether the search for noise levels may fit the trajectory anew at each. */
bool plan_refits_noise(const Plan *plan, const View *view);

/* Runs a Gauss-Newton search, of which the caller has filled in the callbacks. */
Ending plan_search(Context *context, const Plan *plan, const View *view, const SearchBudget *budget,
                   GaussNewton search, size_t *logged);

/* For a method built on 4D-Var: the defaults in full memory, but for the options of the same name
 * in its own table, whose choices must begin as they do here. */
void variational_options_from(const Option *table, size_t count, const OptionValue *given,
                              OptionValue values[VARIATIONAL_OPTIONS]);
/* Whether a filter can pass over the problem, and over all the other windows of its cycle. */
bool sweep_affordable(const View *view);

Plan plan_for(const Task *task);
Status plan_check(Context *context, const Task *task);
void plan_report(Context *context, const Plan *plan, const char *start, size_t inner_iterations);

#endif
