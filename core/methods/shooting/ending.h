/* What both shooting methods do around their iterations: refusals, messages, and the delivery of a
 * trajectory with the uncertainty of its end. */
#ifndef SHOOTING_ENDING_H
#define SHOOTING_ENDING_H

#include "methods/method.h"
#include "methods/shooting/recursion.h"
#include "sweep/filter.h"

#define USE_CHECKPOINTS "use the method 4dvar with \"memory\": \"checkpoint\""

enum {
  SHOOTING_TRAITS = TAKES_BOUNDS | TAKES_HUBER | TAKES_GATING | GATES_BEFOREHAND | TAKES_CYCLE
};

/* A matrix on a state this small costs no more than the method's own vectors. */
enum { TINY_STATE = 16 };

Status shooting_check(Context *context, const Task *task);

/* How small the residual of the optimality conditions must be, in whitened units. */
typedef struct {
  double wanted;
  double enough; /* for a run that can get no further */
} Goal;

/* A tolerance that the job gives replaces both. */
Goal shooting_goal(const View *view, const OptionValue *tolerance, double enough);
/* A residual relative to the root of twice the cost: its square is the cost's relative excess. */
double relative_residual(double residual, double cost);

/* The cost of the model's run from the prior's mean up to node `last`, or INFINITY. With a
 * context, a run that is not finite fails it with the reason. */
double free_run_cost(Context *context, Recursion *r, size_t last);
/* Fails the context: the recursion was lost on its way to `node`. */
Status fail_blown_up(Context *context, const View *view, size_t node, const char *advice);

/* Hands out states in order. Where that is wanted and affordable, a Kalman filter linearised at
 * them follows along for the errors of the parameters and the forecast. */
typedef struct {
  Context *context;
  const Output *output;
  Outcome *outcome;
  Filter *filter;
} Delivery;

Delivery delivery_new(Context *context, const Task *task, const Output *output, Outcome *outcome);
double delivery_bytes(const Task *task);
/* After observed_cost() at this node. */
Status deliver(Delivery *delivery, const Recursion *r, size_t node, const double *z);

#endif
