/* `reject_beyond`: the test of a value against its forecast, and the account of what it drops. */
#ifndef POSTERIOR_GATE_H
#define POSTERIOR_GATE_H

#include "posterior/evaluator.h"

/* Applies the test at a node, given the departures d of the forecast and their standard deviations
 * `spread` from the forecast's error alone, before R is added. A rejected value becomes missing. */
void observations_gate(Evaluator *e, size_t node, const double *d, const double *spread);

/* How many of the view's values are rejected. */
size_t rejections_count(const View *view);
/* Whether some stream has had every value rejected for many rows on end. */
bool rejections_lock_out(Context *context, const View *view);
/* Takes back the rejections at the view's nodes from `part.first_new` on. */
void rejections_undo(const View *view);
/* Lists them in the result, with warnings. */
void rejections_report(Context *context, const View *view);

#endif
