/* An operator that stands for predictions made elsewhere, one for each member of an ensemble. A
 * batch of that many vectors gets them, whatever it holds, and any other gets their mean. It has no
 * derivatives. */
#ifndef OBSERVE_PREDICTED_H
#define OBSERVE_PREDICTED_H

#include "observe/operator.h"

Status predicted_build(Context *context, const Model *model, const OperatorSpec *spec,
                       Operator *result);

#endif
