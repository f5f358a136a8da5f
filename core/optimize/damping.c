#include "optimize/damping.h"

#include <math.h>

/* Armijo's constant. */
#define SUFFICIENT_RATIO 1e-4
/* Shortening a step to this length is the line search's business, and no reason to turn it. */
#define USUAL_LENGTH 0.25
/* A line search that found nothing counts as having found this length. */
#define LEAST_LENGTH 1e-3
/* Damping below this part of the step's own curvature changes the step too little to keep. */
#define NEGLIGIBLE_DAMPING 1e-2
/* Each trial at least halves the length, and each failure at least halves a radius. */
enum { LINE_TRIALS = 25, FAILED_LINE_SEARCHES = 3, FAILED_RADII = 60 };

static bool follow_line_search(DampingRule *rule, const StepShape *step, const StepOutcome *taken) {
  double curvature = step->length_square > 0 ? step->curvature / step->length_square : 1;
  if (taken->length < USUAL_LENGTH)
    rule->damping +=
        (curvature + rule->damping) * (USUAL_LENGTH / fmax(taken->length, LEAST_LENGTH) - 1);
  else if (taken->length == 1 && taken->ratio > POOR_RATIO)
    rule->damping /= taken->ratio > GOOD_RATIO ? 10 : 2;
  if (!(rule->damping > NEGLIGIBLE_DAMPING * fmin(1, curvature)))
    rule->damping = 0;
  return true;
}

DampingRule damping_fixed(double damping) {
  return (DampingRule){.damping = damping, .trials = LINE_TRIALS, .least_ratio = SUFFICIENT_RATIO};
}

DampingRule damping_adaptive(void) {
  DampingRule rule = damping_fixed(0);
  rule.adapts = true;
  rule.most_failures = FAILED_LINE_SEARCHES;
  rule.update = follow_line_search;
  return rule;
}

DampingRule damping_none(void) {
  return (DampingRule){.trials = 1, .least_ratio = -INFINITY};
}

/* After a poor step the radius is where a parabola through the trial has its minimum, but from a
 * tenth to a half of the step. */
static bool follow_ratio(DampingRule *rule, const StepShape *step, const StepOutcome *taken) {
  double length = sqrt(step->length_square);
  if (!(taken->ratio > POOR_RATIO)) {
    double parabola = step->slope / (2 * (step->slope + taken->gain));
    rule->radius = length * (parabola > 0.1 ? fmin(parabola, 0.5) : 0.1);
  } else if (taken->ratio > GOOD_RATIO) {
    rule->radius = fmax(rule->radius, 2 * length);
  }
  return rule->radius > 0;
}

DampingRule damping_trust_region(double radius) {
  return (DampingRule){.radius = radius,
                       .adapts = true,
                       .trials = 1,
                       .most_failures = FAILED_RADII,
                       .least_ratio = SUFFICIENT_RATIO,
                       .update = follow_ratio};
}
