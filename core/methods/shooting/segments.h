/* The augmented Lagrangian of multiple shooting, and its gradient.
 *
 * The window is cut into segments, each run by the recursion from its own checkpoint. The unknowns
 * are λ(0), and then the pair (z / σ, λ σ) at each later checkpoint, where σ is the size of the
 * state's error there. The mismatches are as many, in the same units: the pair at the end of each
 * segment less the next checkpoint, and last the end residual μ σ. */
#ifndef SHOOTING_SEGMENTS_H
#define SHOOTING_SEGMENTS_H

#include "methods/shooting/recursion.h"

typedef struct Worker Worker;

typedef struct {
  Context *context;
  const View *view;
  size_t count, unknowns;
  double *scales; /* σ, a row a segment */
  double *multipliers, penalty;
  /* Of the last evaluation. */
  double *mismatches, *costs;
  double cost, mismatch_norm;

  Worker *workers;
  size_t worker_count;
} Segments;

/* With σ = 1 and no workers, multipliers or mismatches yet. */
Segments *segments_new(Context *context, const View *view, size_t count);
double segments_bytes(const View *view, size_t count);
/* Adds those. Each worker holds one segment. There is one only, unless threads would pay. */
Status segments_add_workers(Segments *s, size_t threads);
double segments_worker_bytes(const View *view, size_t count, size_t threads);

/* The node at which a segment begins; for `count`, the last node. */
size_t segment_start(const Segments *s, size_t segment);
/* The most steps in a segment. */
size_t segment_length(const View *view, size_t count);
/* Where a segment's checkpoint begins among the unknowns; for `count`, their number. */
size_t segment_offset(const Segments *s, size_t segment);

/* Puts a checkpoint, given as its own part of the unknowns, into the recursion, and returns the
 * prior's cost if it is the first. segment_store() is the reverse. */
double segment_load(const Segments *s, size_t segment, const double *checkpoint, Recursion *r);
void segment_store(const Segments *s, size_t segment, const double *z, const double *costate,
                   double *checkpoint);
/* Runs a segment, and writes its end in the units of the mismatches. Returns the first node at
 * which it is not finite, or SIZE_MAX. */
size_t segment_shoot(const Segments *s, size_t segment, const double *checkpoint, Recursion *r,
                     double *end);

/* cost + multipliers · mismatches + ½ penalty |mismatches|², for `self` a Segments. */
double segments_lagrangian(void *self, const double *unknowns, double *gradient);

#endif
