/* Reports the estimated parameters that are fields, point by point and in their own units. */
#ifndef DIAGNOSE_FIELD_PARAMETERS_H
#define DIAGNOSE_FIELD_PARAMETERS_H

#include "posterior/outcome.h"

/* `last` and `spread` are of the augmented state at the last node. */
Status report_field_parameters(Context *context, const View *view, const double *last,
                               const Spread *spread);

#endif
