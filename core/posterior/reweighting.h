/* Iteratively reweighted least squares for one analysis: the weights with which a linear update
 * lands on the minimum of ½|ξ|² + Σ ρ(misfit + row · ξ). They are found for a node's values
 * together, so that sensors which agree outvote one that does not, however wide the prior. */
#ifndef POSTERIOR_REWEIGHTING_H
#define POSTERIOR_REWEIGHTING_H

#include "posterior/evaluator.h"

typedef struct {
  Evaluator *evaluator;
  double tolerance;            /* on the relative change of a weight */
  double *weights, *residuals; /* of the update: Σ ½ (residual + weight row · ξ)² */
  double *change, *previous;
} Reweighting;

/* Writes each row · ξ at the minimum of ½|ξ|² and those squares. False if it cannot. */
typedef bool WeightedSolve(void *self, const double *weights, const double *residuals,
                           double *change);

Reweighting reweighting_new(Context *context, Evaluator *e, double tolerance);
double reweighting_bytes(const View *view);
/* Leaves the weights and residuals. Returns by how much the cost of the misfits that the update
 * will leave exceeds their squares. */
double reweight(Reweighting *r, size_t node, const double *misfits, WeightedSolve *solve,
                void *self);

#endif
