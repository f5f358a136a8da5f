/* The standard deviations and shapes of a view's streams. One that depends on the view's unknowns
 * has records in its timeline, and so a place among the misfits. The others are numbers. */
#ifndef POSTERIOR_ARGUMENTS_H
#define POSTERIOR_ARGUMENTS_H

#include "posterior/evaluator.h"

/* Gives a view the timeline that its unknowns call for. */
Status arguments_lay_out(Context *context, View *view);
/* For view_new(): the same, after it has refused numbers that no distribution can have. */
Status arguments_open(Context *context, View *view);
/* Makes record_std() and record_shape() at a node those of the state z. */
void arguments_note(Evaluator *e, size_t node, const double *z);
/* Σ ln σ, over the values whose σ is an expression. */
double arguments_log_stds(const View *view);

#endif
