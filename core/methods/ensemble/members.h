/* What the ensemble methods share: drawing members, and running the model and the observation
 * operators on them. An ensemble is a batch (base/function.h), one member a column. */
#ifndef ENSEMBLE_MEMBERS_H
#define ENSEMBLE_MEMBERS_H

#include "posterior/evaluator.h"

void members_mean(size_t rows, size_t count, const double *x, double *mean);
/* anomalies = scale (x - its mean), in place if need be. `mean` may be NULL. */
void members_centre(size_t rows, size_t count, const double *x, double scale, double *anomalies,
                    double *mean);
/* x = mean + scale x */
void members_shift(size_t rows, size_t count, const double *mean, double scale, double *x);

/* Standard normal draws, less the mean of each row. */
void members_draw(const Context *context, Random *random, size_t rows, size_t count, double *v);
/* Random orthonormal rows that each sum to zero; `rows` is below `count`. */
void members_draw_orthonormal(const Context *context, Random *random, size_t rows, size_t count,
                              double *v);

/* The random numbers of an ensemble method's run. */
Random members_random(const View *view, uint64_t seed);
/* The first ensemble, of n members: the background's own, or drawn from the prior. `draws` has room
 * for the prior's rank of rows. */
Status members_draw_first(Context *context, Evaluator *e, Random *random, size_t n, double *draws,
                          double *z);

/* departure(), but a row with a period lies on one branch, around its circular mean, so that its
 * mean and its differences make sense. */
void members_departures(Evaluator *e, size_t node, size_t count, const double *z, double *d);

/* Advances an ensemble, on several cores if it is large. Its groups of members depend on its size
 * alone, so the result does not depend on the number of threads. */
typedef struct Stepper Stepper;

/* `e` takes batches of `count`, and serves a small ensemble. */
Stepper *stepper_new(Context *context, Evaluator *e, size_t count);
double stepper_bytes(const View *view, size_t count, size_t threads);
void stepper_advance(Stepper *stepper, size_t node, const double *z, double *next);

#endif
