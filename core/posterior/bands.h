/* The standard deviations of what follows from the state at a node: the predictions of the values
 * observed there, passive ones too, and the derived quantities. For an error S Sᵀ of the augmented
 * state, that of f is the length of each row of f′ S. So a method hands over the columns of S, in
 * any order of nodes and in as many parts as it likes. */
#ifndef POSTERIOR_BANDS_H
#define POSTERIOR_BANDS_H

#include "posterior/evaluator.h"
#include "posterior/outcome.h"

/* A function of the state and the parameters, at a node. */
typedef struct {
  const Function *function;
  size_t node;
  size_t row; /* of its covariates */
} Probe;

void probe_values(Evaluator *e, Probe probe, size_t count, const double *z, double *values);

typedef struct Bands Bands;

typedef enum {
  BANDS_OF_ONE_NODE,  /* for a method that hands each estimate over at once */
  BANDS_OF_ONE_ROOT,  /* likewise, by a root with no more columns than rows */
  BANDS_OF_ALL_NODES, /* for a smoother */
} BandsExtent;

/* NULL, with no error, if the view wants no standard deviations; the calls below then do nothing.
 * It keeps a copy of the view. */
Bands *bands_new(Context *context, const View *view, BandsExtent extent);
double bands_bytes(const View *view, BandsExtent extent);

/* Whether anything is predicted at this node, or its row is kept and has derived quantities. */
bool bands_wanted(Bands *bands, size_t node);

/* A matrix with a row for each component of the augmented state. */
typedef struct {
  const double *matrix;
  size_t count, stride;
} Columns;

/* Starts a node's band from another, or from nothing. */
void bands_begin(Bands *bands, size_t node, ErrorBand from);
/* Adds the variance along these columns of a root, linearised at z. */
void bands_add(Bands *bands, size_t node, const double *z, Columns root);
void bands_scale(Bands *bands, size_t node, double factor);

/* These begin a node's band and return it. */
ErrorBand bands_of_root(Bands *bands, size_t node, const double *z, Columns root);
/* `covariance` has rows of `stride`, and suits only a state of up to BANDS_SMALL_STATE numbers. */
enum { BANDS_SMALL_STATE = 8 };
ErrorBand bands_of_covariance(Bands *bands, size_t node, const double *z, const double *covariance,
                              size_t stride);
/* Of the view's prior: exact up to a modest rank, and else sampled. */
ErrorBand bands_of_prior(Bands *bands, size_t node, const double *z);
/* With no derivatives, and without the derived quantities, which are found from the members. */
ErrorBand bands_of_members(Bands *bands, size_t node, const Spread *members);

ErrorBand bands_at(Bands *bands, size_t node);

/* The standard deviations of a stream's function where it has no record. */
void bands_of_probe(Bands *bands, Probe probe, const double *z, Columns root, double *std);

#endif
