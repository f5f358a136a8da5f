/* Whether chains have mixed: the rank-normalised split R-hat and the bulk effective sample size of
 * Vehtari, Gelman, Simpson, Carpenter and Bürkner. */
#ifndef SAMPLE_MIXING_H
#define SAMPLE_MIXING_H

#include "base/context.h"

typedef struct Mixing Mixing;

/* For chains of at least four draws. NULL on failure. */
Mixing *mixing_new(Context *context, size_t chains, size_t draws);
double mixing_bytes(size_t chains, size_t draws);

/* `values` has a row a chain. R-hat is not finite if no chain has moved. */
double mixing_rhat(Mixing *mixing, const double *values);
double mixing_ess(Mixing *mixing, const double *values);

#endif
