/* The square-root Kalman filter and its smoother, in terms of deviations from states that the
 * caller chooses to linearise at.
 *
 * The deviation is shift + S ξ, with ξ standard normal. A prediction rotates [M' S, Q^½] back to a
 * square S, and an observation shrinks S by a rank-one change (Potter). Both only change the
 * coordinates ξ, so the smoother replays them backwards from a tape. Nothing is inverted and no
 * covariance is formed: singular B, Q or M' are no special case, and definiteness cannot be lost.
 */
#ifndef SWEEP_FILTER_H
#define SWEEP_FILTER_H

#include "base/reflect.h"
#include "posterior/bands.h"
#include "posterior/evaluator.h"

typedef enum {
  FILTER_FORWARD, /* no tape */
  FILTER_SMOOTHED,
  FILTER_SMOOTHED_WITH_STD,
} FilterUse;

typedef struct {
  Context *context;
  const View *view;
  Evaluator *evaluator; /* for batches of up to `stride` */
  size_t size, columns, stride;
  /* `root` is S, of size × stride. Just before it lies room for the rows of the next update, and
   * before `shift` for their residuals, so that one kernel treats both. */
  double *root, *shift;
  size_t row_room;
  double innovation_cost, log_determinant, determinant; /* sums since filter_begin() */
  double excess;                                        /* of that cost, as in a Cost */
  bool mixed, lost_digits; /* since then: S was rotated with the noise; and that cost accuracy */

  Rows wide; /* [M' S, Q^½] */
  double *moved, *noise_root, *work, *squeezed;
  const Covariance *noise_held;
  double *tape, *tape_end; /* NULL with FILTER_FORWARD */
  size_t tape_room;
  Innovation *innovations; /* where the next update's go, if the view wants them */
  size_t updates;          /* on the tape since the last prediction */
} Filter;

Filter *filter_new(Context *context, const View *view, FilterUse use);
double filter_bytes(const View *view, FilterUse use);
/* Columns of S: the state's size, or the prior's rank if that is less and the model perfect. */
size_t filter_columns(const View *view);
/* Arithmetic operations of one forward pass. */
double filter_operations(const View *view);

/* Whether a pass can write the view's `innovations`: many values at one node are first rotated. */
bool filter_has_innovations(const View *view);
/* Whether a filter can pass over the view, and over all the other windows of its cycle. */
bool sweep_affordable(const View *view);

/* Starts a pass with no shift and the prior's root, each column times its `scales` unless NULL. */
void filter_begin(Filter *filter, const double *scales);
/* Lets the next nodes overwrite the tape, which holds the view's `part.taped_nodes`. */
void filter_rewind_tape(Filter *filter);
/* Starts from an exact root instead; such a pass cannot be smoothed. */
Status filter_resume(Context *context, Filter *filter, const Spread *spread);
/* S ← the root of inflation² M' S Sᵀ M'ᵀ + noise_scale² Q, linearised at z. The shift is the
 * caller's to move. */
void filter_predict(Filter *filter, size_t node, const double *z, double inflation,
                    double noise_scale);

/* An update learns that residual + row · ξ is standard normal, for each of `count` rows. */
typedef struct {
  size_t count;
  double *rows, *residuals;
} Update;

/* Room for an update of up to a node's values, or of `size` rows. */
Update filter_room(Filter *filter, size_t count);
/* The room, with the rows of a node's misfits linearised at z. The residuals are left to fill. */
Update filter_observe(Filter *filter, size_t node, const double *z);
/* Multiplies each row and its residual by its weight. */
void filter_weigh(const Filter *filter, Update update, const double *weights);
/* At most twice a node: for its observations, and for its bounds. */
void filter_update(Filter *filter, Update update);
/* Ends a node, after its updates: the smoother will stop here. */
void filter_mark(Filter *filter);

/* Half the sum of the squared, standardised innovations so far. */
static inline double filter_squares(const Filter *filter) {
  return filter->innovation_cost - filter->excess;
}

void filter_std(const Filter *filter, double *std);
static inline Columns filter_root(const Filter *filter) {
  return (Columns){filter->root, filter->stride, filter->stride};
}
/* Of the updates so far, before misfit_log_scale() is taken off. */
double filter_log_likelihood(const Filter *filter);
void filter_warn_of_rounding(Context *context, const Filter *filter);
/* A copy of S. */
Spread filter_spread(Context *context, const Filter *filter);

#endif
