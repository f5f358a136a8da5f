/* An assimilation problem. Its owner fills in the stated part and calls problem_prepare(), which
 * handles estimated parameters and split steps once, for every model and method:
 *
 *  - Methods work on the augmented state z = (x, θ) of `size` numbers. θ holds the estimated
 *    parameters, as logarithms where the prior is log-normal, and is constant in time.
 *  - Time is a sequence of nodes: the window's steps, and the times that split them. */
#ifndef PROBLEM_PROBLEM_H
#define PROBLEM_PROBLEM_H

#include "covariance/covariance.h"
#include "observe/operator.h"

typedef struct {
  const char *name; /* may be NULL */
  Operator observed;
  size_t rows;
  const double *times; /* model time of each row, in any order, inside the window or not */
  double *values;      /* rows × outputs, NAN where missing; NULL for a twin to fill */
  /* The error of value j in row i is std[i * std_row_stride + j * std_column_stride]. */
  const double *std;
  size_t std_row_stride, std_column_stride;
  const double *correlation; /* outputs × outputs with a unit diagonal, or NULL */
  bool snap, logarithmic, estimate;
  double huber, reject_beyond, period; /* 0 for none */

  /* Kept by the core. */
  double factor;              /* on `std`: 1, unless estimated */
  const double *whole_factor; /* Cholesky factor of `correlation` */
  bool simulated;             /* a twin fills `values` */
  size_t rejected;            /* values dropped by `reject_beyond` */
} Stream;

typedef struct {
  /* Each covers the model's state, or the augmented state if `augmented` (a chained job). */
  const double *mean;           /* NULL for a twin to draw */
  const Covariance *covariance; /* NULL for no error, as in tracking */
  const double *members;        /* one a row, if an ensemble was given */
  size_t member_count;
  bool augmented;
} Background;

typedef struct {
  const Covariance *const *covariances; /* one, or one a step, of which the last repeats */
  size_t count;                         /* 0 for a perfect model */
  bool estimate;

  /* Kept by the core. */
  double factor;     /* 1, unless estimated */
  size_t rank;       /* the largest of the covariances' */
  bool at_step_ends; /* the last piece of a split step takes all of its error, as in tracking */
} ModelError;

typedef struct {
  bool present;
  uint64_t seed;
  const double *start; /* NULL to draw it from the background */
  size_t spin_up, burn_in;
  const Model *model; /* the truth's: the problem's own, or one with other parameter values */
} Twin;

typedef enum { STD_AUTO, STD_WANTED, STD_UNWANTED } StdWish;

typedef enum { CYCLE_AUTO, CYCLE_FIXED, CYCLE_CARRIED } CycleCovariance;

typedef struct {
  size_t steps, shift; /* no steps means no cycling */
  CycleCovariance covariance;
  double inflation; /* 0 if the job gives none */

  /* Kept by the core, in the problem of one window. */
  size_t windows; /* how many such problems are solved; 0 outside a cycle or 3D-Var */
  /* A filter pass counts as at least this much work, so that all the windows are solved alike. */
  double operations;
  size_t first_new; /* earlier nodes have been gated by an earlier window */
  /* Known additions to the steps that leave the nodes before `drift_end`, a row a node. */
  const double *drift;
  size_t drift_end;
} Cycle;

/* The prior of the augmented state at the first node: z = mean + L v, at a cost of ½|v|². The last
 * `free_count` entries of v belong to parameters with no prior: they cost nothing, and their
 * columns of L only give a scale. */
typedef struct {
  double *mean;
  const Covariance *covariance;
  size_t free_count;
} Prior;

typedef struct Timeline Timeline;

typedef struct {
  const Model *model;
  Window window;
  Background background;
  ModelError model_error;
  Stream *streams;
  size_t stream_count;
  Twin twin;
  Cycle cycle;
  size_t output_every;
  StdWish output_std;

  /* Derived. A shallow copy with another prior and range of nodes is the problem of a part of
   * the window. */
  size_t size;             /* of the augmented state */
  const size_t *estimated; /* θ's places in model->parameters: those with a prior first */
  size_t estimated_count;
  Prior prior;
  const double *lower, *upper; /* bounds on the augmented state; both NULL if it has none */
  /* Unless NULL, advance() takes back an integrator's overshoot of a bound, and records here that
   * it has. */
  bool *overshoots;
  const Timeline *timeline;
  size_t first_node, last_node;
  size_t first_observed; /* observations at earlier nodes are left out */
  bool linear;           /* the cost is quadratic, with no bounds */
} Problem;

/* Whether any stream has `reject_beyond`; whether any has `huber`; whether any noise level is to be
 * estimated. */
bool problem_gates(const Problem *problem);
bool problem_is_robust(const Problem *problem);
bool problem_estimates_noise(const Problem *problem);
/* Whether the cost at any one node is quadratic, with no bounds. */
bool problem_observes_linearly(const Problem *problem);

/* A parameter's entry in θ, and back. */
double parameter_to_state(const Parameter *parameter, double value);
double parameter_from_state(const Parameter *parameter, double theta);

/* Makes the prior's covariance from the background's and these errors of θ, which it keeps. */
Status problem_set_parameter_errors(Context *context, Problem *problem, const double *std);

/* Checks and derives in time and memory proportional to the input, and runs no model. Places of
 * faults are whole pointers, such as "/observations/0/time/3". */
Status problem_prepare(Context *context, Problem *problem);

#endif
