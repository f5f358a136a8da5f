/* The Levenberg-Marquardt driver of every nonlinear least-squares search: linearise, solve, and
 * take as much of the step as the cost bears. The unknowns and the linear solver are the caller's,
 * and the damping follows a rule of optimize/damping.h.
 *
 * The unknowns may have to satisfy constraints. With those broken by a length c, the merit function
 * is J + ρ c + ½ c², where the penalty ρ is raised until the step descends. */
#ifndef OPTIMIZE_GAUSS_NEWTON_H
#define OPTIMIZE_GAUSS_NEWTON_H

#include "optimize/damping.h"

/* Constraints broken by this length, in standard deviations, count as met. */
#define FEASIBLE 1e-6
/* The relative rounding error of a cost, which is a long sum. */
#define COST_ROUNDING 1e-13

/* The cost is `cost` + `offset`. Tolerances are parts of the first, which is never negative. */
typedef struct {
  double cost, infeasibility, offset;
} Merit;

static inline double merit_value(Merit merit, double penalty) {
  return merit.cost + merit.offset + merit.infeasibility * (penalty + merit.infeasibility / 2);
}

typedef struct {
  void *self;
  Merit (*current)(void *self);
  /* Solves the problem linearised at the current iterate. If the rule damps, the undamped cost
   * should have a curvature of at least 1 in the norm of the damping. */
  StepShape (*find_step)(void *self, const StepLimits *limits);
  /* The merit function at the current iterate plus a length of the step; infinite if it has none.
   */
  double (*try_step)(void *self, double length, double penalty);
  /* Makes the last trial the current iterate, or returns to the current one. */
  void (*end_search)(void *self, bool accepted);
  /* Optional, for steps from a random model, whose predictions prove nothing. It is asked after
   * each iteration, and replaces the driver's own tests of convergence. */
  bool (*converged)(void *self);

  double tolerance;
  double resolution; /* what rounding alone contributes to the cost */
  double least_gain; /* one too small to seek, whatever the cost */
  bool linear;
  bool resumes; /* a trust region keeps the radius of its last search */
  size_t max_iterations;
  size_t *logged; /* counts the iterations given to the monitor; NULL to give none */
} GaussNewton;

typedef struct {
  bool converged;
  const char *reason;
  double distance; /* after a stall, to the linearised problem's minimum in standard deviations */
} Ending;

/* A minimum on a kink has a slope on every side. It is accepted if the gain `left` by that slope
 * puts the minimum well within the estimate's own error. */
Ending end_at_kink(double cost, double left);
/* The gain below which a cost counts as minimised. */
double negligible_gain(double cost, double tolerance);
Ending gauss_newton_minimize(Context *context, const GaussNewton *problem, DampingRule *rule);

#endif
