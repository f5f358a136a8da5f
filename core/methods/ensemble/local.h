/* The localised analysis: each point of a field is analysed with the observations near it.
 *
 * Scalars and parameters have no place. One analysis with every observation would collapse them,
 * for the same reason that fields need localising. They take part in every local analysis instead,
 * and get the mean of its increments, weighted by how much each point sees. With an unlimited
 * radius all of this is the global analysis. */
#ifndef ENSEMBLE_LOCAL_H
#define ENSEMBLE_LOCAL_H

#include "methods/ensemble/health.h"
#include "methods/ensemble/neighbours.h"
#include "methods/ensemble/transform.h"
#include "posterior/evaluator.h"

typedef struct {
  size_t members, columns; /* as in Evidence */
  size_t layers;           /* the most ensembles analysed together, as in a smoother */
  Localization localization;
} LocalShape;

typedef struct {
  const Evidence *evidence;
  double *const *layers; /* ensembles of the state, analysed in place */
  size_t layer_count;
  /* Optional: a row for each observation. Those of `predicted` streams are analysed in place. */
  double *predictions;
  /* Optional: each observation's fit, and for each point of a field their weighted sum there. */
  const Fit *fits;
  Fit *point_fits;
} LocalWork;

typedef struct Local Local;

Local *local_new(Context *context, const View *view, const LocalShape *shape);
double local_bytes(const View *view, const LocalShape *shape, size_t threads);
/* False if some point's evidence cannot be factored. */
bool local_analyse(Local *local, const Observations *seen, const LocalWork *work);

#endif
