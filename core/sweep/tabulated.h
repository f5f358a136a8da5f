/* Many passes over one small linear problem, as a search for its errors makes. The matrices of
 * every node are tabulated once, and again only when a parameter changes that they depend on. A
 * pass then calls no model, and uses the kernels of sweep/small.h. */
#ifndef SWEEP_TABULATED_H
#define SWEEP_TABULATED_H

#include "posterior/outcome.h"

typedef struct Tabulated Tabulated;

/* 0 for a view that it does not suit. */
double tabulated_bytes(const View *view);
/* NULL for such a view, or on failure. */
Tabulated *tabulated_new(Context *context, const View *view);

/* These return false where rounding could matter, and the square-root filter must be used. */

/* Also writes the view's `innovations`. */
bool tabulated_filter(Tabulated *t, double *log_likelihood);
/* Hands out the filter's means, or the smoother's. */
bool tabulated_means(Tabulated *t, bool smoothed, const Output *output);

#endif
