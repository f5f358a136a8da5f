/* The state of a 4D-Var run, and the stages that work on it, each in a file of its own. */
#ifndef VARIATIONAL_WORKSPACE_H
#define VARIATIONAL_WORKSPACE_H

#include "methods/variational/linear.h"
#include "methods/variational/newton.h"
#include "methods/variational/plan.h"
#include "methods/variational/svd.h"
#include "methods/variational/tangent.h"
#include "sweep/extended.h"

typedef struct Bounds Bounds;

typedef struct {
  Context *context;
  Plan plan;
  View view; /* a copy, whose last node moves while the window grows */
  Evaluator *evaluator;
  Iterate current, trial, spare;
  Iterate best; /* of the first guesses tried so far */

  LinearSolver *solver; /* also with lbfgs, if errors are found by solving */
  DirectSolver *direct; /* NULL unless the plan sweeps */
  Extended *extended;   /* on the direct solver's filter */
  bool sweep_is_final;  /* that filter's tape is of the undamped problem at the optimum */
  Newton *newton;       /* these two are NULL unless the plan has them */
  LinearSolver *svd;
  Bounds *bounds;
  bool overshoots;
  Step step;
  LinearProblem linear;
  double *residuals, *weights, *prior_gradient, *prior_precision;
  /* The unit in which defects and bounds are judged: each state's standard deviation. A row a node
   * from the direct solver, and otherwise one row for all. */
  double *scale;
  size_t scale_stride;
  double *vector; /* one state, for any stage to use */

  StartKind start; /* the first guess that led to the current iterate */
  size_t iterations, inner_iterations;
} Workspace;

/* NULL on failure. */
Workspace *workspace_new(Context *context, const View *view, const Plan *plan);
double workspace_bytes(const View *view, const Plan *plan);
/* Sets `linear` up at the current iterate. */
void workspace_linearize(Workspace *w, double damping, double free_precision);
void workspace_linearize_for_errors(Workspace *w, const LinearSolver *solver);
/* The unit of state i at the k-th node, never below what rounding leaves of the state. */
double workspace_scale(const Workspace *w, size_t k, size_t i);
/* The length of an iterate's defects in those units. */
double workspace_infeasibility(const Workspace *w, const Iterate *iterate);

/* Finds the current iterate's cost anew, after the view has changed. Returns whether it is finite.
 */
bool iterate_renew(Workspace *w);

/* Each improves the current iterate, which must have a finite cost. */
Ending minimize_incrementally(Workspace *w, const SearchBudget *budget);
Ending quasi_newton(Workspace *w, const SearchBudget *budget);
double quasi_newton_bytes(const View *view);
Ending minimize(Workspace *w, const SearchBudget *budget);
/* Goes on from where Gauss-Newton has stalled. */
Ending settle_on_kinks(Workspace *w, const SearchBudget *budget, Ending stall);
double kinks_bytes(const View *view, const Plan *plan);

/* Turns the current run into a first guess. False if no observation is precise enough to need it.
 */
bool from_relaxed_errors(Workspace *w);
/* Finds a first guess and minimises from it. Fails the context if no guess can be run. */
Ending search_for_minimum(Workspace *w);

Bounds *bounds_new(Context *context, const View *view, const Plan *plan);
double bounds_bytes(const View *view, const Plan *plan);
/* Turns `step`, the solution of `linear`, into the solution within the bounds. Returns whether
 * any bound was in play. */
bool bounds_enforce(Workspace *w);
/* Limits later steps wherever the model's step from this iterate's states leaves the bounds. */
void bounds_note_crossings(Workspace *w, const Iterate *iterate);
/* Lifts those limits from the states that are now off their bounds. */
void bounds_forget(Workspace *w);
/* Pins the current states that lie on a bound where they are. Returns whether there is any. */
bool bounds_hold(Workspace *w, LinearProblem *linear);

/* The log-likelihood at the current iterate. Leaves the direct solver's filter after a pass over
 * the undamped problem without its bounds. */
double sweep_for_likelihood(Workspace *w);

/* Finds the errors, and hands the current iterate to the output. */
Status workspace_deliver(Workspace *w, Ending ending, const Output *output, Outcome *outcome);
/* With the exact spread at the last node. Spoils the filter's tape and the trial iterate. */
void warn_of_integration_bias(Workspace *w, const Spread *spread);
double biases_bytes(const View *view, const Plan *plan);
double posterior_bytes(const View *view, const Plan *plan);

#endif
