/* Sparse LU factors of Radau's stage matrix M = I − h (A ⊗ I) diag(f'(Y_s)), in blocks of 3 × 3:
 * one for each entry of the Jacobian, and for the fill. The order of elimination is chosen once, by
 * Markowitz's rule, and pivots are the diagonal blocks, which a shorter step takes towards I.
 *
 * A stage vector has STAGE_LANES numbers for each component: one a stage, and a zero. */
#ifndef MODELS_ADAPTIVE_BLOCKS_H
#define MODELS_ADAPTIVE_BLOCKS_H

#include "models/adaptive/dynamics.h"

enum { STAGE_LANES = 4 };

typedef struct Blocks Blocks;

/* NULL if there is no memory. */
const Blocks *blocks_plan(Context *context, size_t size, const Entry *entries, size_t count);
size_t blocks_doubles(const Blocks *blocks);

/* `jacobian` has STAGE_LANES numbers for each entry. A singular M gives factors that are not
 * finite. */
void blocks_factor(const Blocks *blocks, double h, const double *jacobian, double *factors);
/* Each replaces a stage vector b with M⁻¹ b, or with M⁻ᵀ b. */
void blocks_solve(const Blocks *blocks, const double *factors, double *b);
void blocks_solve_transposed(const Blocks *blocks, const double *factors, double *b);
/* The same for LANES vectors, laid out by stage, component and lane, with stages `stride` apart. */
void blocks_solve_batch(const Blocks *blocks, const double *factors, size_t stride, double *b);

#endif
