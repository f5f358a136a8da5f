/* How the Levenberg-Marquardt driver (gauss_newton.h) restrains its steps. A rule sets the limits
 * of the next step, and learns from what became of it. */
#ifndef OPTIMIZE_DAMPING_H
#define OPTIMIZE_DAMPING_H

#include "optimize/least_squares.h"

/* The ratios of gain to prediction that mark a poor and a good step (Nocedal and Wright). */
#define POOR_RATIO 0.25
#define GOOD_RATIO 0.75

/* A step minimises the linearised cost plus ½ damping |step|², and is no longer than `radius`
 * unless that is 0. */
typedef struct {
  double damping, radius;
  InnerLimits inner;
} StepLimits;

/* At a step length α, the linearised cost is J + α slope + ½ α² curvature. */
typedef struct {
  double slope, curvature;
  double length_square; /* in the norm that the damping multiplies */
  double left;          /* a bound on what an exact solve would gain besides */
  size_t inner_iterations;
  double gradient_norm; /* for the probabilistic rule alone */
} StepShape;

typedef struct {
  double length; /* the part of the step that was taken; 0 for none */
  double gain;   /* of that part, or of the last trial that failed */
  double ratio;  /* of that gain to the one predicted */
} StepOutcome;

typedef struct DampingRule DampingRule;

/* A rule with state of its own has this as its first member. */
struct DampingRule {
  double damping, radius; /* for the next step */
  bool adapts;            /* the driver may drop the damping, to judge convergence without it */
  int trials;             /* lengths to try along one step */
  int most_failures;      /* steps on end that may be rejected */
  double least_ratio;     /* for a trial to be taken; -INFINITY takes any that is finite */
  /* Optional. Returns false to give up. */
  bool (*update)(DampingRule *rule, const StepShape *step, const StepOutcome *outcome);
};

/* A line search along each step, after which the damping becomes what would have given the length
 * that was found. A rejected trial so costs no further solve. */
DampingRule damping_adaptive(void);
/* A line search at a damping that stays. */
DampingRule damping_fixed(double damping);
/* Whole Gauss-Newton steps, whatever they gain. */
DampingRule damping_none(void);
/* For problems whose solve is cheap beside a trial: the radius follows the ratio (Moré, 1978). */
DampingRule damping_trust_region(double radius);

#endif
