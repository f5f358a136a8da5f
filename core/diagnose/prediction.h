/* The forecast of each stream: what the model predicts with its standard deviation, and the 95%
 * interval of a value that would be observed, whose error is like that of the stream's last row. */
#ifndef DIAGNOSE_PREDICTION_H
#define DIAGNOSE_PREDICTION_H

#include "posterior/bands.h"

typedef struct Predictor Predictor;

/* NULL on failure. */
Predictor *predictor_new(Context *context, const View *view);
double predictor_bytes(const View *view);
/* The error is that of the estimate's members, or else of `root`, if `bands` is not NULL. */
void predictor_add(Predictor *predictor, size_t node, const Estimate *estimate, Bands *bands,
                   Columns root);

#endif
