/* The linear problem as a map G from controls to rows: one tangent run, and one adjoint run for its
 * transpose. The controls are u = √precision δv, and the rows are the weighted observations, then
 * the states whose pin is not 0. */
#ifndef VARIATIONAL_TANGENT_H
#define VARIATIONAL_TANGENT_H

#include "methods/variational/linear.h"

typedef struct {
  Evaluator *evaluator;
  const LinearProblem *linear; /* the caller's to set */
  double *state, *next, *spare;
  size_t pin_row; /* where a run has got to among the rows of the pins */
} Tangent;

Tangent tangent_new(Context *context, const View *view);
double tangent_bytes(const View *view);

/* The nodes from `first` to `last`, counted from the problem's first: their states, and the
 * gradient on the controls that lead from each to the next. */
typedef struct {
  size_t first, last;
  const double *states, *gradient;
} Span;

/* Arrays over the whole window, each of which may be NULL. */
typedef struct {
  const double *defects;
  double *rows, *states;
} TangentOutput;

/* The two runs in pieces, which pass tangent->state from one to the next. The adjoint begins from a
 * state of zero. A span's u may be its gradient, which spoils the products. */
void tangent_start(Tangent *tangent, const double *z, const double *u, const TangentOutput *output);
void tangent_span(Tangent *tangent, Span span, const double *u, const TangentOutput *output);
void adjoint_span(Tangent *tangent, Span span, const double *rows, double gradient_weight,
                  double *u, ControlProducts *products);
void adjoint_start(Tangent *tangent, const double *z, const double *rows, double gradient_weight,
                   double *u, ControlProducts *products);
/* The k-th node's rows times their weights, valid until the next call on the tangent. */
const double *tangent_weighted_rows(Tangent *tangent, size_t k, const double *rows);

/* rows = G u, plus the effect of the defects if `defects`. Any of u, rows and states may be NULL.
 */
void tangent_run(Tangent *tangent, const double *u, const double *defects, double *rows,
                 double *states);
/* u = Gᵀ rows + gradient_weight · gradient / √precision */
ControlProducts adjoint_run(Tangent *tangent, const double *rows, double gradient_weight,
                            double *u);
/* δv from u, in place. */
void tangent_unscale(const Tangent *tangent, double *u);

/* Both runs as the operator of optimize/least_squares.h. */
LeastSquares tangent_least_squares(Tangent *tangent, const double *residuals);

#endif
