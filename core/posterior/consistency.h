/* Whether a cost is what the stated errors would give: twice it should follow a χ². */
#ifndef POSTERIOR_CONSISTENCY_H
#define POSTERIOR_CONSISTENCY_H

#include "posterior/view.h"

/* 1 if it is too high for these degrees of freedom, -1 if too low, and else 0. */
int cost_misfits(double cost, double freedom);
bool cost_too_high(const View *view, double cost);

/* Errors that are estimated grow to cover any misfit, so the cost cannot tell a poor fit. The
 * misfits r of a run still can: they follow one another, or are as large as the values' own spread.
 */
bool misfits_show_poor_fit(Context *context, const View *view, const double *r);

/* What rounding in the predicted values alone contributes to the cost. */
double cost_resolution(const View *view);

#endif
