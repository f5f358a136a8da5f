/* The outer iteration of nonlinear least squares: linearise, solve, and take as much of the step as
 * the cost bears. The unknowns are the caller's, and may have to satisfy constraints.
 *
 * With constraints broken by a length c, the merit of an iterate is J + ρ c + ½ c², where ρ is
 * raised until the step descends. Levenberg-Marquardt damps each step by the amount that would have
 * given the length which the last search found, so a rejected trial costs no further solve. */
#ifndef OPTIMIZE_GAUSS_NEWTON_H
#define OPTIMIZE_GAUSS_NEWTON_H

#include "optimize/least_squares.h"

typedef enum { GLOBAL_LEVENBERG_MARQUARDT, GLOBAL_LINE_SEARCH, GLOBAL_NONE } Globalization;

typedef struct {
  double cost, infeasibility;
} Standing;

static inline double merit_of(Standing standing, double penalty) {
  return standing.cost + standing.infeasibility * (penalty + standing.infeasibility / 2);
}

/* Along a share α of a step, the linearised cost is J + α slope + ½ α² curvature. */
typedef struct {
  double slope, curvature;
  double length_square; /* in the norm that the damping multiplies */
  double left;          /* a bound on what an exact solve would gain besides */
  size_t inner_iterations;
} StepShape;

typedef struct {
  void *self;
  Standing (*current)(void *self);
  /* Solves the problem linearised at the current iterate, plus ½ damping |step|². The undamped
   * cost should have a curvature of at least 1 in that norm. */
  StepShape (*find_step)(void *self, double damping, const InnerLimits *limits);
  /* The merit of the current iterate plus a share of the step; infinite if it has none. */
  double (*try_step)(void *self, double share, double penalty);
  /* Makes the last trial the current iterate, or returns to the current one. */
  void (*end_search)(void *self, bool accepted);

  Globalization globalization;
  double fixed_damping; /* NAN if it adapts */
  double tolerance;
  double resolution; /* what rounding alone contributes to the cost */
  bool linear;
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

Ending gauss_newton_minimize(Context *context, const GaussNewton *problem);

#endif
