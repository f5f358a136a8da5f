#include "models/band.h"

enum {
  DENSE_UP_TO = 24, /* components */
  WIDEST = 24,      /* beyond this, more iterations cost less than the factors */
};

/* The grid that holds every field. A line is one row. */
typedef struct {
  size_t points[2], fields;
  bool periodic[2];
} Hull;

static Axis axis_of(const Variable *field, size_t d) {
  if (field->grid.dimensions == 3 && d == 0) /* the rows of all its layers */
    return (Axis){.points = field->grid.axes[0].points * field->grid.axes[1].points};
  return d + field->grid.dimensions < 2 ? (Axis){.points = 1}
                                        : field->grid.axes[d + field->grid.dimensions - 2];
}

static Hull hull_of(const Model *model) {
  Hull hull = {0};
  for (size_t v = 0; v < model->variable_count; v++) {
    const Variable *variable = &model->variables[v];
    hull.fields += variable->grid.dimensions > 0;
    for (size_t d = 0; variable->grid.dimensions && d < 2; d++) {
      hull.points[d] = size_max(hull.points[d], axis_of(variable, d).points);
      hull.periodic[d] |= axis_of(variable, d).boundary == BOUNDARY_PERIODIC;
    }
  }
  return hull;
}

/* A ring in the order 0, n−1, 1, n−2, ... has its neighbours two apart, and no far corner. */
static size_t nth_point(const Hull *hull, size_t d, size_t n) {
  return !hull->periodic[d] ? n : n % 2 ? hull->points[d] - 1 - n / 2 : n / 2;
}

static size_t order_fields(const Model *model, const Hull *hull, size_t *component) {
  size_t place = 0;
  for (size_t r = 0; r < hull->points[0]; r++) {
    size_t row = nth_point(hull, 0, r);
    for (size_t c = 0; c < hull->points[1]; c++) {
      size_t column = nth_point(hull, 1, c);
      for (size_t v = 0; v < model->variable_count; v++) {
        const Variable *field = &model->variables[v];
        if (!field->grid.dimensions || row >= axis_of(field, 0).points)
          continue;
        size_t columns = axis_of(field, 1).points;
        if (column < columns)
          component[place++] = field->offset + row * columns + column;
      }
    }
  }
  return place;
}

Status band_plan(Context *context, const Model *model, const size_t reach[2], Band *band) {
  Hull hull = hull_of(model);
  size_t scalars = model->variable_count - hull.fields, apart[2];
  for (size_t d = 0; d < 2; d++)
    apart[d] = size_min(reach[d] << hull.periodic[d], size_max(hull.points[d], 1) - 1);
  size_t line = size_mul(hull.fields, apart[1] + 1) - (hull.fields > 0);
  size_t plane = size_add(line, size_mul(hull.fields, size_mul(apart[0], hull.points[1])));
  size_t width = plane <= WIDEST ? plane : size_min(line, size_max(WIDEST, 3 * hull.fields));
  *band = (Band){.width = size_max(width, scalars - (scalars > 0))};
  if (model->size <= DENSE_UP_TO || model->size / 3 <= band->width) {
    band->width = model->size - 1;
    return STATUS_OK;
  }
  size_t *component = NEW(context, size_t, model->size);
  if (!component)
    return context->status;
  size_t place = band->field_places = order_fields(model, &hull, component);
  for (size_t v = 0; v < model->variable_count; v++)
    if (!model->variables[v].grid.dimensions)
      component[place++] = model->variables[v].offset;
  band->component = component;
  return STATUS_OK;
}
