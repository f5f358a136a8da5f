/* Special functions, for the families of errors. Tails are given as logarithms, which do not
 * underflow however far a first guess lies from the data. */
#ifndef BASE_SPECIAL_H
#define BASE_SPECIAL_H

#include <stdbool.h>

#define LOG_ROOT_TWO_PI 0.91893853320467274178

/* ln Γ(x) less Stirling's (x - ½) ln x - x + ln √(2π). Differences of ln Γ are formed from it
 * without cancellation (Loader). */
double stirling_error(double x);
/* ln P(Z > x) for a standard normal Z. */
double log_normal_tail(double x);
/* Of the regularised incomplete gamma function: ln P(a, x), or if `upper`, ln Q(a, x). */
double log_gamma_ratio(double a, double x, bool upper);
/* ln I(a, b) of the regularised incomplete beta function at x, with y = 1 - x. */
double log_beta_ratio(double a, double b, double x, double y);

#endif
