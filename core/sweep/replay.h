/* The smoother's kernels: they undo a tape's reflections and updates on a batch of vectors. Each
 * vector is a column, so that no sum runs across vector lanes. The first LANES columns all hold the
 * mean, and the batch's `width` is a multiple of LANES; or the width and the stride are 1, for the
 * mean alone. */
#ifndef SWEEP_REPLAY_H
#define SWEEP_REPLAY_H

#include "base/reflect.h"

/* Undoes the `count` reflections of rows_triangularize() that end at `tape_end`, last first.
 * Returns where they begin. */
const double *replay_reflections(const Context *context, Rows batch, size_t width, size_t count,
                                 const double *tape_end);

/* Likewise for updates, each taped as f, γ and m: every column is multiplied by I - γ f fᵀ, and the
 * mean gains m f. A negative γ marks a sharp update: the row update_axis(f) is multiplied by -γ,
 * the mean gains m there, and then every column is reflected along f. */
const double *replay_updates(Rows batch, size_t width, size_t count, const double *tape_end);
size_t update_axis(size_t length, const double *f);

/* Makes row j zero, but for a 1 in column `first` + j if that is within the width. */
void replay_unit_rows(Rows batch, size_t width, size_t first);

#endif
