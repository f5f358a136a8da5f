/* The two-layer quasi-geostrophic channel of Fandry and Leslie (1984), in units of 1000 km and
 * 10 m/s. The state ψ is the stream function less that of each layer's mean wind, so it is zero on
 * the walls, one spacing beyond the first and last rows. Each layer conserves
 *   q = (E ψ) + G y + R,   (E ψ)₁ = ∇²ψ₁ − F₁ (ψ₁ − ψ₂),   (E ψ)₂ = ∇²ψ₂ − F₂ (ψ₂ − ψ₁),
 * where G holds β and the slope of the interface, and R is a hill under the lower layer. */
#ifndef MODELS_QG_QG_H
#define MODELS_QG_QG_H

#include "base/fourier.h"
#include "base/function.h"

enum { QG_DEPTH1, QG_DEPTH2, QG_WIND1, QG_WIND2, QG_BETA, QG_OROGRAPHY, QG_PARAMETERS };

/* Fields are two layers of rows × columns, periodic along the rows. */
typedef struct {
  size_t rows, columns;
  double spacing;
  fftw_plan forward, backward;
  double *along; /* −Δ² ∂²/∂x² of each wave, for its real part and again for its imaginary part */
} Channel;

Status channel_init(Context *context, size_t rows, size_t columns, double spacing,
                    Channel *channel);

/* q = E ψ, for the F of each layer; the transpose of E if `transposed`. */
void channel_vorticity(const Channel *channel, const double f[2], bool transposed,
                       const double *psi, double *q);

size_t channel_inversion_work(const Channel *channel);
/* Undoes channel_vorticity(). `psi` may be q. */
void channel_invert(const Channel *channel, const double f[2], bool transposed, const double *q,
                    double *psi, double *work);

/* One semi-Lagrangian step. It keeps the pointer `hill`: one layer, with a height of 1. */
const Function *qg_substep(Context *context, const Channel *channel, const double *hill);

#endif
