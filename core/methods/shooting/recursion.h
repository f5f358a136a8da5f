/* The optimality conditions of weak-constraint 4D-Var, read as a recursion forwards in time:
 *
 *     z(0) = mean + B λ(0)
 *     μ(k) = λ(k) + the gradient of the observations' cost at z(k)
 *     λ(k+1) = M'(z(k))⁻ᵀ μ(k)
 *     z(k+1) = M(z(k)) + Q λ(k+1)
 *
 * The trajectory is stationary when μ is zero at the last node. Carrying the costate λ in place of
 * a second state needs no inverse of B or Q, and loses no digits to a difference of states. */
#ifndef SHOOTING_RECURSION_H
#define SHOOTING_RECURSION_H

#include "posterior/evaluator.h"

/* It belongs to one thread. A step changes the pointers `state` and `costate`. */
typedef struct {
  const View *view;
  Evaluator *evaluator;
  double *state, *costate; /* the costate is μ between observing and advancing */
  double *spare, *inverse_work;
  double *misfits, *weights; /* of the node observed last: w² r, and Huber's w */
} Recursion;

Recursion *recursion_new(Context *context, const View *view);
double recursion_bytes(const View *view);

/* Each returns its part of the cost. recursion_begin() finds λ(0) in `costate`. */
double recursion_begin(Recursion *r);
double recursion_observe(Recursion *r, size_t node);
double recursion_advance(Recursion *r, size_t node);

/* The cost of a node's observations at any z. Unless it is NULL, z_bar += the gradient. */
double observed_cost(Recursion *r, size_t node, const double *z, double *z_bar);
/* Inverses of advance_adjoint() and advance_tangent(). They overwrite their input. */
void invert_adjoint(Recursion *r, size_t node, const double *z, double *z_bar, double *next_bar);
void invert_tangent(Recursion *r, size_t node, const double *z, double *dnext, double *dz);

/* Of `count` segments as equal as may be, the node at which one begins; for `count`, the last. */
size_t segment_first_node(const View *view, size_t count, size_t segment);

/* Doubles that the draws of the next two need. */
size_t draw_count(const View *view);
/* A random error of the prior; and dz moved to the next node, with a random model error added. */
void draw_prior_error(Recursion *r, Random *random, double *draws, double *dz);
void carry_error(Recursion *r, size_t node, const double *z, Random *random, double *draws,
                 double *dz);

#endif
