/* The observations' forcing of the adjoint, f = H'ᵀ w, as it was when w was found. Taking H' anew
 * at each rebuild would make the sweeps diverge. With affine operators w itself is kept; otherwise
 * f is, at the components of the state that the operators read. */
#ifndef CHECKPOINT_FORCING_H
#define CHECKPOINT_FORCING_H

#include "posterior/evaluator.h"

typedef struct {
  size_t size; /* numbers in one forcing for the whole window */
  bool by_weights;
  bool *touched;
  size_t *pattern, width;
  bool outgrown; /* a forcing touched a component outside the pattern */
  double *spare;
} ForcingLayout;

/* Finds the pattern by trying the operators at a few random states. */
ForcingLayout forcing_layout(Context *context, Evaluator *e);
double forcing_layout_bytes(const ForcingLayout *layout, const View *view);

/* costate += scale f at a node. */
void forcing_add(const ForcingLayout *layout, Evaluator *e, size_t node, const double *z,
                 double scale, const double *forcing, double *costate);
/* Stores the forcing of a node's weights w at the state z. */
void forcing_store(ForcingLayout *layout, Evaluator *e, size_t node, const double *z,
                   const double *w, double *forcing);
/* Takes in the components touched since, and moves `*forcing` to the wider layout. */
Status forcing_widen(Context *context, ForcingLayout *layout, const View *view, double **forcing);

#endif
