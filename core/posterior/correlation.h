/* Correlated errors within a row of a stream. They are made independent by a root of their
 * correlation C = L Lᵀ, in which a missing value stands alone. Normal errors cost the same with any
 * root, and take Cholesky's. Other families do not, and take the symmetric root, which treats every
 * column alike whatever their order. */
#ifndef POSTERIOR_CORRELATION_H
#define POSTERIOR_CORRELATION_H

#include "posterior/view.h"

/* The root for a row with no value missing. NULL, with no error, if C is singular. */
const double *correlation_whole_root(Context *context, const StreamView *stream);

/* Keeps the root of the last row that had missing values. It belongs to one thread. */
typedef struct Decorrelator Decorrelator;

Decorrelator *decorrelator_new(Context *context, const View *view);
double decorrelator_bytes(const View *view);

/* d ← L⁻¹ d or L⁻ᵀ d for a batch, in a row with these values. */
void decorrelate(Decorrelator *decorrelator, const StreamView *stream, const double *values,
                 bool transposed, size_t count, double *d);
/* ln det L */
double decorrelator_log_determinant(Decorrelator *decorrelator, const StreamView *stream,
                                    const double *values);
/* errors = L draws, for a whole row. */
void correlate(const StreamView *stream, const double *draws, double *errors);

#endif
