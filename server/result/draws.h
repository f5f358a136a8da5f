/* The draws of a sampler, as its renderers list them. */
#ifndef RESULT_DRAWS_H
#define RESULT_DRAWS_H

#include "result/reader.h"

typedef struct {
  const Node *table; /* a row a chain */
  Path name;         /* "k", "noise.model_error", or "k[2]" for the third experiment's own */
  bool is_statistic; /* of the sampler */
} DrawColumn;

/* Appends a DrawColumn for each. They all have one shape. */
void draws_list(const Result *result, Buffer *columns);

#endif
