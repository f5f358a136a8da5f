#include "models/parameter_map.h"

#include "base/vector.h"

static size_t outputs_size(const ParameterMap *map, size_t count) {
  return padded(size_mul(map->function->outputs, count));
}

size_t parameter_map_work(const ParameterMap *map, size_t count) {
  return map ? size_add(outputs_size(map, count), map->function->kind->work(map->function, count))
             : 0;
}

static Call call_at(const ParameterMap *map, size_t count, const double *p, double *work) {
  return (Call){.parameters = p, .work = work + outputs_size(map, count)};
}

static void scatter(const ParameterMap *map, size_t count, const double *outputs, double *p) {
  for (size_t i = 0; i < map->function->outputs; i++)
    vector_copy(count, outputs + i * count, p + map->places[i] * count);
}

const double *parameter_map_outputs(const ParameterMap *map, size_t count, const double *p,
                                    double *work) {
  Call call = call_at(map, count, p, work);
  map->function->kind->value(map->function, &call, count, p, work);
  return work;
}

void parameter_map_apply(const ParameterMap *map, size_t count, double *p, double *work) {
  if (map)
    scatter(map, count, parameter_map_outputs(map, count, p, work), p);
}

void parameter_map_tangent(const ParameterMap *map, const double *p, size_t count, double *dp,
                           double *work) {
  if (!map)
    return;
  Call call = call_at(map, count, p, work);
  map->function->kind->tangent(map->function, &call, p, count, dp, dp, work);
  scatter(map, count, work, dp);
}

void parameter_map_adjoint(const ParameterMap *map, const double *p, double *p_bar, double *work) {
  if (!map)
    return;
  Call call = call_at(map, 1, p, work);
  for (size_t i = 0; i < map->function->outputs; i++)
    work[i] = p_bar[map->places[i]];
  map->function->kind->adjoint(map->function, &call, p, work, p_bar, p_bar);
}
