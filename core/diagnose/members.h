/* What follows from the members of an ensemble, each taken by itself. */
#ifndef DIAGNOSE_MEMBERS_H
#define DIAGNOSE_MEMBERS_H

#include "posterior/bands.h"

enum { MEMBER_BATCH = 4 };

/* The probe's values for each member, by an evaluator for batches of MEMBER_BATCH. The caller frees
 * the matrix. */
Spread probe_members(Context *context, Evaluator *e, Probe probe, const Spread *members);

#endif
