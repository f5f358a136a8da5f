/* Errors that are expressions of the parameters alone. A view holds them as numbers, which stay
 * the same through one search for a trajectory, and change when other parameters are held. */
#ifndef POSTERIOR_FORMULAS_H
#define POSTERIOR_FORMULAS_H

#include "posterior/view.h"

/* For view_new(): gives the view its own covariances and tables, at the parameters' values. Refuses
 * a standard deviation of the background or the model error that is not positive. */
Status formulas_open(Context *context, View *view);
/* After the view's parameters have changed. A number that is not positive becomes NAN. */
void formulas_update(const View *view);
/* The covariance of the background. */
const Covariance *formulas_background(const View *view);
/* Where a stream's `std` or `shape` is written, if it is not stated as numbers. */
double *formulas_table(const View *view, size_t stream, RecordKind kind);

#endif
