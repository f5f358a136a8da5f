/* Three-stage Radau IIA: order 5, L-stable, and with the exact derivatives of the discrete step. */
#ifndef MODELS_IMPLICIT_H
#define MODELS_IMPLICIT_H

#include "models/band.h"

const Function *integrator_implicit(Context *context, const Function *tendency,
                                    size_t parameter_count, const Band *band, size_t substeps);

#endif
