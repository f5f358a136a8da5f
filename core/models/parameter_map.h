/* Numbers that are expressions of a model's parameters, each belonging to one of them. Batches are
 * laid out as in base/function.h, and `work` holds parameter_map_work() doubles. A NULL map does
 * nothing. */
#ifndef MODELS_PARAMETER_MAP_H
#define MODELS_PARAMETER_MAP_H

#include "base/function.h"

typedef struct {
  const Function *function; /* of no state */
  const size_t *places;     /* the parameter of each output */
} ParameterMap;

size_t parameter_map_work(const ParameterMap *map, size_t count);
/* Returns the outputs, which lie in `work`. */
const double *parameter_map_outputs(const ParameterMap *map, size_t count, const double *p,
                                    double *work);

/* For a map that reads none of its own places: puts the outputs there; and their changes; and adds
 * the adjoint of those places to the others'. */
void parameter_map_apply(const ParameterMap *map, size_t count, double *p, double *work);
void parameter_map_tangent(const ParameterMap *map, const double *p, size_t count, double *dp,
                           double *work);
void parameter_map_adjoint(const ParameterMap *map, const double *p, double *p_bar, double *work);

#endif
