/* Random rotations of an ensemble that keep its mean and covariance. They break up the outliers
 * that square-root filters build. A small ensemble gets a uniformly distributed rotation; a large
 * one is shuffled and rotated in groups, so that the cost stays linear in its size. */
#ifndef ENSEMBLE_ROTATION_H
#define ENSEMBLE_ROTATION_H

#include "base/context.h"
#include "base/random.h"

typedef struct Rotation Rotation;

Rotation *rotation_new(Context *context, size_t members);
double rotation_bytes(size_t members);
void rotation_draw(Rotation *rotation, Random *random);
void rotation_apply(Rotation *rotation, size_t rows, double *x);

#endif
