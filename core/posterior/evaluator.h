/* A problem as methods see it: the model, the errors and the observations at each node, in the
 * augmented state. An Evaluator holds the workspace for that, and belongs to one thread. Batches
 * are laid out as in base/function.h; outputs overlap no input and are overwritten unless a
 * comment says +=. */
#ifndef POSTERIOR_EVALUATOR_H
#define POSTERIOR_EVALUATOR_H

#include "base/random.h"
#include "posterior/correlation.h"
#include "posterior/cost.h"

typedef struct {
  const View *view;
  const Context *context;
  const Function *step; /* that leads on from the node of the last call: the model's, or a jump */
  double *work, *scratch;
  double *overshoot; /* four states, if the integrator can overshoot a bound */
  double *parameters, *parameter_changes;
  size_t filled_revision;
  bool pinned;
  double tolerance;           /* as in a Call */
  size_t filled_count;        /* the batch for which `parameters` holds the fixed values */
  size_t cursor, cursor_node; /* the record found last, and for which node */
  size_t origin;              /* where the problem's observation space begins in the timeline's */
  Decorrelator *decorrelator; /* NULL unless a stream has correlated errors */
  Upcoming upcoming;          /* for the next step of the model; a sweep may set it */
  double last_std, last_log_std; /* most streams have one error, and a logarithm is slow */
  Failure failure;               /* of the latest advance(), if the model knows its cause */
} Evaluator;

/* For batches of up to `count` vectors. NULL on failure. */
Evaluator *evaluator_new(Context *context, const View *view, size_t count);
double evaluator_bytes(const View *view, size_t count);
/* One with room only for the observations and the derived quantities. */
Evaluator *observer_new(Context *context, const View *view, size_t count);
double observer_bytes(const View *view, size_t count);
/* The call of a Function at a node, with the parameters of the batch z. */
Call evaluator_call(Evaluator *e, size_t node, size_t count, const double *z);

/* Turns changes dz into the batch dp of a Function's tangent, after evaluator_call() at z. NULL if
 * no parameter is estimated. */
const double *evaluator_parameter_changes(Evaluator *e, size_t count, const double *dz);
/* Finds the parameters and their changes once, for a run of one state and `count` tangents. Until
 * the next such call, every call must be of that run, and none an adjoint. */
void evaluator_pin(Evaluator *e, const double *z, size_t count, const double *dz);
/* z_bar += the adjoint of f, a function of the model's state and parameters. */
void evaluator_adjoint(Evaluator *e, const Function *f, const Call *call, const double *z,
                       const double *y_bar, double *z_bar);

/* From `node` to the next one, without model error. */
void advance(Evaluator *e, size_t node, size_t count, const double *z, double *next);
void advance_tangent(Evaluator *e, size_t node, const double *z, size_t count, const double *dz,
                     double *dnext);
/* Both at once, for one state and any number of tangents, in a view with no drift or overshoots. */
void advance_with_tangent(Evaluator *e, size_t node, const double *z, size_t count,
                          const double *dz, double *next, double *dnext);
void advance_adjoint(Evaluator *e, size_t node, const double *z, const double *next_bar,
                     double *z_bar);
/* Fails the context with a message that names the step, unless `next` is finite. */
Status advance_check(Context *context, const Evaluator *e, size_t node, size_t count,
                     const double *next);

/* The prior, B = L Lᵀ. */
void prior_root(Evaluator *e, size_t count, const double *v, double *dz);
void prior_root_transpose(Evaluator *e, size_t count, const double *z_bar, double *v);
void prior_multiply(Evaluator *e, const double *z_bar, double *dz);
void prior_whiten(Evaluator *e, const double *dz, double *v);
double prior_cost(const View *view, const double *v);

/* The model error on the way from `node` to the next, Q = L Lᵀ, with its share of a split step. It
 * acts on the model's state alone. A node's v has noise_rank() entries: the same number at every
 * node, of which some may have no effect, and none for a perfect model. */
size_t noise_rank(const View *view);
/* Q is the covariance returned (NULL if none) times the square of `scale`. */
const Covariance *noise_at(const View *view, size_t node, double *scale);
/* z += L v */
void noise_add_root(Evaluator *e, size_t node, size_t count, const double *v, double *z);
void noise_root_transpose(Evaluator *e, size_t node, const double *z_bar, double *v);
/* z += weight Q z_bar */
void noise_add_product(Evaluator *e, size_t node, double weight, const double *z_bar, double *z);
void noise_whiten(Evaluator *e, size_t node, const double *dz, double *v);

/* The observations at a node: `count` values, at `offset` in the problem's observation space. */
typedef struct {
  const Record *records;
  size_t record_count;
  size_t offset, count;
} Observations;

Observations observations_at(Evaluator *e, size_t node);

/* h(z) - y, in logarithms and wrapped as the stream asks; 0 for a missing value. */
void departure(Evaluator *e, size_t node, size_t count, const double *z, double *d);
/* Turns departures into misfits in place: multiplies by R^(-½). */
void departure_whiten(Evaluator *e, size_t node, size_t count, double *d);
/* The misfit r = R^(-½) (h(z) - y), whose errors are independent; or as linked_misfit.c has it. A
 * missing value has a misfit of 0 and derivatives of 0. */
void misfit(Evaluator *e, size_t node, size_t count, const double *z, double *r);
void misfit_tangent(Evaluator *e, size_t node, const double *z, size_t count, const double *dz,
                    double *dr);
/* Both at once, for one state. */
void misfit_with_tangent(Evaluator *e, size_t node, const double *z, size_t count, const double *dz,
                         double *r, double *dr);
/* z_bar += r'(z)ᵀ r_bar */
void misfit_adjoint(Evaluator *e, size_t node, const double *z, const double *r_bar, double *z_bar);
/* The cost of a node's misfits: ½|r|² for normal errors. */
double misfit_cost(Evaluator *e, size_t node, const double *r);
void misfit_add_cost(Evaluator *e, size_t node, const double *r, Cost *cost);

/* The curvature with which a search descends well, or the information, for errors. */
typedef enum { WEIGH_FOR_STEP, WEIGH_FOR_ERRORS } Weighing;

/* That cost about r as a square, ½|residuals + weights δr|², with the same slope. `residuals` may
 * be r. Returns by how much the cost at r exceeds the square. */
double misfit_weigh(Evaluator *e, size_t node, Weighing purpose, const double *r, double *weights,
                    double *residuals);
/* The log density of a node's values is minus their cost, less this, with its 2π term. */
double misfit_log_scale(Evaluator *e, size_t node);
/* Fails the context with a message that names the stream and the time, unless r is finite. */
Status misfit_check(Context *context, Evaluator *e, size_t node, size_t count, const double *r);

/* The tangent of departure(). */
void departure_tangent(Evaluator *e, size_t node, const double *z, size_t count, const double *dz,
                       double *dd);

/* Moves each vector of a batch to the nearest point within the problem's bounds. */
void view_clamp(const View *view, size_t count, double *z);

/* Fails the context with the place where a run from the prior's mean is not finite. */
Status explain_failed_run(Context *context, Evaluator *e);

#endif
