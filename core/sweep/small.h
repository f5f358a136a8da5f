/* Kernels for a state of at most LANES numbers, whose covariance is one vector a row: the filter in
 * covariance form, and Bryson and Frazier's smoother. They take no root and so wait for nothing,
 * but they subtract. The forward ones therefore return false unless every rounding error stays
 * below SMALL_AMPLIFICATION ε of a variance that it is added to, which also keeps P definite. */
#ifndef SWEEP_SMALL_H
#define SWEEP_SMALL_H

#include "base/lanes.h"

#define SMALL_AMPLIFICATION 1e5

/* Zero past the state's size. */
typedef struct {
  _Alignas(64) double row[LANES][LANES];
} Square;

typedef struct {
  Square p;
  double largest[LANES]; /* the variances before this node's updates, which set their rounding */
  double shift[LANES];   /* of the mean, by this node's updates */
  double innovation_cost, determinant, log_determinant;
} SmallFilter;

void small_transpose(const Square *m, Square *transposed);
/* P ← S Sᵀ, for a root whose rows are LANES apart. */
void small_from_root(SmallFilter *f, size_t size, const double *root);
/* P ← M P Mᵀ + diag(noise), with no test of its rounding, and made symmetric if it `mirrors`; and
 * with both. */
void small_propagate(SmallFilter *f, size_t size, const Square *transposed, const double *noise,
                     bool mirrors);
bool small_predict(SmallFilter *f, size_t size, const Square *transposed, const double *noise);
/* Learns that each residual + row · shift is standard normal. Rows are LANES apart. Writes
 * small_tape_size() numbers to the tape, which needs LANES more of room. */
bool small_update(SmallFilter *f, size_t size, size_t count, const double *rows,
                  const double *residuals, double *tape);

static inline size_t small_tape_size(size_t size, size_t count) {
  return count * (2 * size + 2) + size * size;
}

/* The gradient λ and the Hessian N of the later observations' cost, by the state's mean. */
typedef struct {
  Square n;
  double gradient[LANES];
  bool with_hessian;
} SmallSmoother;

/* From a node's tape: mean -= P λ, and then λ and N pass back through its updates. Unless NULL,
 * `smoothed` first receives P - P N P. */
void small_undo_update(SmallSmoother *s, size_t size, size_t count, const double *tape,
                       double *mean, Square *smoothed);
/* λ ← Mᵀ λ and N ← Mᵀ N M */
void small_undo_predict(SmallSmoother *s, size_t size, const Square *m);

#endif
