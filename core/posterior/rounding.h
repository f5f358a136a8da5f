/* Warnings of digits that are lost to the scale of a problem. */
#ifndef POSTERIOR_ROUNDING_H
#define POSTERIOR_ROUNDING_H

#include "posterior/view.h"

/* An update subtracts numbers of the size of the forecast's error. If that is this many times an
 * observation's error, only some four digits of the difference are left. */
#define TOO_SHARP 1e12
void warn_of_sharp_update(Context *context);

/* Whether some error is so small that its variance underflows. Methods that work with roots take
 * that in their stride, but whatever is found through a variance is lost. */
bool view_variances_underflow(const View *view);
void warn_if_variances_underflow(Context *context, const View *view);

#endif
