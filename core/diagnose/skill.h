/* How well a stream is predicted, gathered a value at a time: the Nash-Sutcliffe efficiency, the
 * continuous ranked probability score, and the correlation of each residual with the one before. */
#ifndef DIAGNOSE_SKILL_H
#define DIAGNOSE_SKILL_H

#include "base/context.h"

/* Zero is a stream with no values yet. Sums of residuals count from the first. */
typedef struct {
  double count, value_mean, value_squares, error_squares;
  double score_count, score_sum;
  double origin, sum, squares;
  double pairs, pair_sum, products;
} Skill;

typedef struct {
  double value, fitted;
  double departure, std; /* of the prediction that is scored, with all its errors; NAN if unknown */
  double residual;       /* standardised */
  double residual_before; /* in the same column; NAN if there is none */
} Scored;

void skill_add(Skill *skill, const Scored *scored);
/* With `warns`, also says if the residuals are too correlated for the error bars to hold. */
void skill_report(Context *context, const Skill *skill, size_t stream, bool warns);

#endif
