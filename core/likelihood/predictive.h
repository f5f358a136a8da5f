/* The distribution of a value yet to be observed: its family's, mixed over what the model may
 * predict. */
#ifndef LIKELIHOOD_PREDICTIVE_H
#define LIKELIHOOD_PREDICTIVE_H

#include <stddef.h>

#include "likelihood/family.h"

/* With a stride of 0, one number holds for every draw. */
typedef struct {
  const double *values;
  size_t stride;
} Draws;

typedef struct {
  const Family *family;
  bool logarithmic;
  /* Of the prediction. Unless there are many draws, it is taken as normal: in its logarithm if the
   * stream's errors are or it is a count's mean, and in its logit if it is a probability. */
  double mean, std;
  size_t count;
  Draws predictions, scales, shapes;
} Predictive;

/* NAN if there is none. */
double predictive_quantile(const Predictive *predictive, double level);

#endif
