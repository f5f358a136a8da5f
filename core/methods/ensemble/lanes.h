/* The local analyses of a strip of points at once, one in each vector lane. They are those of
 * transform.h, with each observation's precision multiplied by its weight at the point. */
#ifndef ENSEMBLE_LANES_H
#define ENSEMBLE_LANES_H

#include "methods/ensemble/neighbours.h"
#include "methods/ensemble/transform.h"

enum { MOST_LANE_MEMBERS = 128 };

typedef struct Lanes Lanes;

Lanes *lanes_new(Context *context, size_t members);
double lanes_bytes(size_t members);
/* False if the observations are too precise for SᵀS to be formed. */
bool lanes_prepare(Lanes *lanes, const Evidence *evidence, const Nearby *nearby);
/* Turns anomalies into their increments. Both are members × LANES, aligned to 64 bytes. */
void lanes_increments(Lanes *lanes, const Evidence *evidence, const Nearby *nearby, double *x);

#endif
