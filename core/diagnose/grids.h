/* What a result says of grids that came from files: their coordinates, and their masks. */
#ifndef DIAGNOSE_GRIDS_H
#define DIAGNOSE_GRIDS_H

#include "base/report.h"
#include "models/model.h"

/* Adds to an entry such as "variables/0". A plain grid adds nothing. */
void report_grid(Context *context, const char *entry, const Grid *grid);

/* A row or a list of a field's values, with gaps at its masked points. */
void report_field(Context *context, ItemKind kind, const char *path, const Grid *grid,
                  const double *values);

/* A report that passes everything on to the context's, but with NAN at the masked points of each
 * row of the state. The context's own if nothing is masked. */
const Report *report_through_masks(Context *context, const Model *model);

#endif
