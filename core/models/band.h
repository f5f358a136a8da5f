/* An order of the state in which the Jacobian of stencil equations is a narrow band. */
#ifndef MODELS_BAND_H
#define MODELS_BAND_H

#include "models/model.h"

/* Places run over the grid with the fields interleaved, and then over the scalars. The band leaves
 * out what sums, fixed points and scalars couple, and neighbouring rows of a wide plane. */
typedef struct {
  const size_t *component; /* at each place; NULL if the Jacobian is better kept dense */
  size_t field_places;
  size_t width; /* on each side of the diagonal */
} Band;

/* `reach` is how far the stencils go from row to row, and along a row or line. */
Status band_plan(Context *context, const Model *model, const size_t reach[2], Band *band);

#endif
