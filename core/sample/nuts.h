/* The No-U-Turn sampler of Hoffman and Gelman, with Betancourt's multinomial choice along each
 * trajectory. The mass matrix is the identity, so the caller scales the coordinates. A chain
 * allocates nothing once it is made, and belongs to one thread. */
#ifndef SAMPLE_NUTS_H
#define SAMPLE_NUTS_H

#include "base/context.h"
#include "base/random.h"

typedef struct {
  size_t size;
  /* Minus the log density. INFINITY outside its support, and NAN where it cannot be found. */
  double (*cost)(void *self, const double *y, double *gradient);
  void *self;
} Target;

typedef struct {
  double *y, *gradient;
  double cost;
} Position;

typedef struct {
  double acceptance; /* the mean over the trajectory */
  double energy;
  size_t steps;
  bool diverged, saturated; /* the second if it was cut off before it turned */
} Transition;

typedef struct Trees Trees;

typedef struct {
  const Context *context;
  Target target;
  Random random;
  Position at;
  double step;
  Trees *trees;
} Chain;

/* NULL on failure. */
Chain *chain_new(Context *context, Target target, Random random);
double chain_bytes(size_t size);
/* After `at.y` or the target has changed. Returns whether the cost is finite. */
bool chain_settle(Chain *chain);
Transition chain_move(Chain *chain);

/* Nesterov's dual averaging, which finds the step that gives a wanted acceptance. */
typedef struct {
  double wanted, centre, shortfall, mean_log_step, count;
} StepTuner;

StepTuner tuner_new(double wanted, double step);
/* Returns the step to try next. The one to keep is exp(mean_log_step). */
double tuner_learn(StepTuner *tuner, double acceptance);

#endif
