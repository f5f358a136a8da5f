/* Linear maps that an observation operator applies to the state, or to its expressions' values. */
#ifndef OBSERVE_LINEAR_H
#define OBSERVE_LINEAR_H

#include "base/function.h"

/* Output r is the sum over k < terms of weights[r terms + k] times source number
 * columns[r terms + k]. Without weights it is source columns[r]; without columns, the sources are
 * taken in order from `first`. */
typedef struct {
  size_t rows, terms;
  size_t first;
  const size_t *columns;
  const double *weights;
  bool by_row; /* there are columns and weights for each call->row, end to end */
} Selection;

/* Selects from the outputs of `source`, or from the state if that is NULL. Each keeps its arrays.
 */
const Function *linear_selection(Context *context, size_t state_size, const Function *source,
                                 Selection selection);
const Function *linear_matrix(Context *context, size_t state_size, size_t rows,
                              const double *matrix);

#endif
