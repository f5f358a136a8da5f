#include "netcdf/grids.h"

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "netcdf/select.h"

enum { ATTRIBUTE_SIZE = 1024 };

typedef struct {
  char text[NC_MAX_NAME + 1];
} Name;

static Name dimension_name(const Dataset *dataset, int dimension) {
  Name name = {""};
  dataset->nc->inq_dim(dataset->file, dimension, name.text, NULL);
  return name;
}

/* False if there is no such array of numbers, which is no fault. */
static bool find_optional(const Dataset *dataset, const char *name, DatasetVariable *variable) {
  if (dataset->context->status)
    return false;
  if (dataset_find(dataset, name, "/variable", variable) == STATUS_OK)
    return true;
  context_recover(dataset->context);
  return false;
}

/* `name` must outlive the variable. */
static bool find_coordinate(const Dataset *dataset, int dimension, const char *name,
                            DatasetVariable *variable) {
  return find_optional(dataset, name, variable) && variable->rank == 1 &&
         variable->dimensions[0] == dimension;
}

static bool counts_members(const Dataset *dataset, int dimension) {
  static const char names[] = " member members ensemble ensemble_member ens realization number ";
  char word[NC_MAX_NAME + 3];
  snprintf(word, sizeof word, " %s ", dimension_name(dataset, dimension).text);
  return strcasestr(names, word);
}

static bool counts_time(const Dataset *dataset, int dimension) {
  Name name = dimension_name(dataset, dimension);
  char units[ATTRIBUTE_SIZE] = "";
  DatasetVariable coordinate;
  if (find_coordinate(dataset, dimension, name.text, &coordinate))
    dataset_text(dataset, &coordinate, "units", units, sizeof units);
  return strcasestr(name.text, "time") || strstr(units, " since ");
}

static const char *kept_text(Context *context, const char *text) {
  return *text ? context_copy(context, text, strlen(text) + 1, 1) : NULL;
}

static Status read_axis(const Dataset *dataset, int dimension, size_t points, Axis *axis) {
  Context *context = dataset->context;
  Name name = dimension_name(dataset, dimension);
  char units[ATTRIBUTE_SIZE] = "";
  DatasetVariable coordinate;
  bool stated = find_coordinate(dataset, dimension, name.text, &coordinate);
  double *values =
      stated ? dataset_read(dataset, &coordinate) : context_doubles(context, points, 1);
  if (stated)
    dataset_text(dataset, &coordinate, "units", units, sizeof units);
  for (size_t j = 0; values && !stated && j < points; j++)
    values[j] = (double)j;
  const char *own_name = kept_text(context, name.text), *own_units = kept_text(context, units);
  if (context->status)
    return context->status;
  return axis_from_coordinates(context, own_name, own_units, points, values, axis);
}

static Status read_mask(const Dataset *dataset, const DatasetVariable *variable, Grid *grid) {
  Context *context = dataset->context;
  bool *masked = NEW(context, bool, variable->count);
  double *values = masked ? dataset_read(dataset, variable) : NULL;
  if (!values)
    return context->status;
  size_t count = 0;
  for (size_t point = 0; point < variable->count; point++)
    count += masked[point] = isnan(values[point]);
  context_free(context, values);
  if (count)
    grid->masked = masked;
  else
    context_free(context, masked);
  if (count == variable->count)
    context_reject(context, "/variable", "%s: every point of \"%s\" is missing", dataset->name,
                   variable->name);
  return context->status;
}

/* A latitude or longitude over two of the variable's dimensions. Those that its `coordinates`
 * attribute lists come first, since a staggered grid's file has several. */
static bool find_curved(const Dataset *dataset, const DatasetVariable *variable, AxisKind kind,
                        Name *name, DatasetVariable *found) {
  char listed[ATTRIBUTE_SIZE + 2] = " ", units[ATTRIBUTE_SIZE], word[NC_MAX_NAME + 3];
  dataset_text(dataset, variable, "coordinates", listed + 1, ATTRIBUTE_SIZE);
  listed[strlen(listed)] = ' ';
  for (int pass = 0; pass < 2; pass++)
    for (int id = 0; dataset->nc->inq_varname(dataset->file, id, name->text) == NC_NOERR; id++) {
      snprintf(word, sizeof word, " %s ", name->text);
      dataset_text(dataset, &(DatasetVariable){.id = id}, "units", units, sizeof units);
      if ((pass || strstr(listed, word)) && axis_kind_of_units(units) == kind &&
          find_optional(dataset, name->text, found) && found->rank == 2 &&
          found->dimensions[0] != found->dimensions[1] &&
          dataset_axis(variable, found->dimensions[0]) < variable->rank &&
          dataset_axis(variable, found->dimensions[1]) < variable->rank)
        return true;
    }
  return false;
}

static Status read_curvilinear(const Dataset *dataset, const DatasetVariable *variable,
                               Grid *grid) {
  Context *context = dataset->context;
  Name names[2];
  DatasetVariable found[2];
  if (!find_curved(dataset, variable, AXIS_LATITUDE, &names[0], &found[0]) ||
      !find_curved(dataset, variable, AXIS_LONGITUDE, &names[1], &found[1]))
    return context->status;
  size_t a = dataset_axis(variable, found->dimensions[0]),
         b = dataset_axis(variable, found->dimensions[1]);
  if (memcmp(found[0].dimensions, found[1].dimensions, 2 * sizeof(int)) != 0)
    return context_reject(context, "/variable", "%s: \"%s\" and \"%s\" have different dimensions",
                          dataset->name, names[0].text, names[1].text);
  Curvilinear *curvilinear = NEW(context, Curvilinear, 1);
  for (size_t i = 0; i < 2 && !context->status; i++) {
    double *stored = dataset_read(dataset, &found[i]);
    double *turned = a > b ? context_doubles(context, found->count, 1) : NULL;
    for (size_t k = 0; turned && k < found->count; k++)
      turned[k % found->extent[1] * found->extent[0] + k / found->extent[1]] = stored[k];
    curvilinear->names[i] = kept_text(context, names[i].text);
    curvilinear->values[i] = a > b ? turned : stored;
  }
  if (context->status)
    return context->status;
  return grid_set_curvilinear(context, grid, size_min(a, b), size_max(a, b), curvilinear);
}

/* A radius of 500, meant in km, would reach round the globe in degrees. */
static void warn_if_unitless(const Dataset *dataset, const Grid *grid) {
  for (const Axis *axis = grid->axes; axis < grid->axes + grid->dimensions; axis++)
    if (axis->kind != AXIS_LATITUDE && !grid->curvilinear && axis->name &&
        (strcasecmp(axis->name, "lat") == 0 || strcasecmp(axis->name, "latitude") == 0))
      context_warn(dataset->context,
                   "%s: \"%s\" is taken as a plain axis, so distances are not in km; a latitude "
                   "needs the units degrees_north, and a longitude degrees_east",
                   dataset->name, axis->name);
}

static Status read_grid(Dataset *dataset, const char *name, Grid *grid) {
  Context *context = dataset->context;
  DatasetVariable variable;
  if (dataset_find(dataset, name, "/variable", &variable))
    return context->status;
  for (size_t axis = variable.rank; axis-- > 0;) {
    int dimension = variable.dimensions[axis];
    if (!counts_members(dataset, dimension) && !counts_time(dataset, dimension))
      continue;
    variable = dataset_entry(&variable, axis, 0);
    if (dataset->selection_count < DATASET_MOST_DIMENSIONS) /* for coordinates that have it too */
      dataset->selections[dataset->selection_count++] = (Selection){dimension, 0};
  }
  for (size_t axis = variable.rank; axis-- > 0 && variable.rank > MOST_AXES;)
    if (variable.extent[axis] == 1)
      variable = dataset_entry(&variable, axis, 0);
  if (variable.rank == 0 || variable.rank > MOST_AXES)
    return context_reject(
        context, "/variable",
        "%s: \"%s\" has %zu dimensions beside time and member, and a grid has 1 to 3",
        dataset->name, name, variable.rank);
  *grid = (Grid){.dimensions = variable.rank};
  for (size_t d = 0; d < variable.rank; d++)
    if (read_axis(dataset, variable.dimensions[d], variable.extent[d], &grid->axes[d]))
      return context->status;
  if (read_mask(dataset, &variable, grid) || grid_is_geographic(grid))
    return context->status;
  if (!read_curvilinear(dataset, &variable, grid))
    warn_if_unitless(dataset, grid);
  return context->status;
}

Status netcdf_read_grid(Context *context, ByteSource source, const TableQuery *query, Grid *grid) {
  Dataset dataset;
  if (!dataset_open(context, source, query->file, &dataset) && !select_entries(&dataset, query))
    read_grid(&dataset, query->value_columns[0], grid);
  dataset_close(&dataset);
  return context->status;
}

static bool has_names(const Variable *field) {
  return field && field->grid.dimensions && field->grid.axes[0].name;
}

static size_t grid_axis_named(const Grid *grid, const char *name) {
  size_t d = 0;
  while (d < grid->dimensions && strcmp(grid->axes[d].name, name) != 0)
    d++;
  return d;
}

size_t member_axis(const Dataset *dataset, const DatasetVariable *variable, const Variable *field) {
  for (size_t axis = variable->rank; axis-- > 0;)
    if (counts_members(dataset, variable->dimensions[axis]))
      return axis;
  size_t axis = 0;
  while (has_names(field) && axis < variable->rank &&
         (variable->extent[axis] == 1 || counts_time(dataset, variable->dimensions[axis]) ||
          grid_axis_named(&field->grid, dimension_name(dataset, variable->dimensions[axis]).text) <
              field->grid.dimensions))
    axis++;
  return axis;
}

static bool coordinates_agree(const Axis *axis, const double *values, bool reversed) {
  double slack = 4 * FLT_EPSILON *
                 fmax(fmax(fabs(axis->stated[0]), fabs(axis->stated[axis->points - 1])),
                      axis->kind == AXIS_LONGITUDE ? 360 : 0);
  for (size_t j = 0; j < axis->points; j++) {
    double apart = values[reversed ? axis->points - 1 - j : j] - axis->stated[j];
    if (!(fabs(axis->kind == AXIS_LONGITUDE ? remainder(apart, 360) : apart) <= slack))
      return false;
  }
  return true;
}

/* Whether the file has the axis's coordinates backwards. Any others are a fault. */
static bool runs_backwards(const Dataset *dataset, const DatasetVariable *variable, int dimension,
                           const Axis *axis) {
  DatasetVariable coordinate;
  bool numbered = !axis->units && axis->origin == 0 && axis->spacing == 1;
  if (!find_coordinate(dataset, dimension, axis->name, &coordinate))
    return false;
  double *values = dataset_read(dataset, &coordinate);
  bool forwards = !values || coordinates_agree(axis, values, false);
  bool backwards = !forwards && coordinates_agree(axis, values, true);
  if (!forwards && !backwards && !numbered)
    context_reject(dataset->context, variable->place,
                   "%s: the coordinates \"%s\" of \"%s\" are not those of the grid", dataset->name,
                   axis->name, variable->name);
  context_free(dataset->context, values);
  return backwards;
}

static Path stored_shape(const Dataset *dataset, const DatasetVariable *variable) {
  Path shape = {""};
  for (size_t axis = 0; axis < variable->rank; axis++)
    shape = report_path("%s%s%zu (%.30s)", shape.text, axis ? " by " : "", variable->extent[axis],
                        dimension_name(dataset, variable->dimensions[axis]).text);
  return shape;
}

static Status refuse_shape(const Dataset *dataset, const DatasetVariable *variable,
                           const Variable *field) {
  Path shape = {""};
  for (size_t d = 0; d < field->grid.dimensions; d++)
    shape = report_path("%s%s%zu (%.30s)", shape.text, d ? " by " : "", field->grid.axes[d].points,
                        has_names(field) ? field->grid.axes[d].name
                                         : grid_coordinate_name(&field->grid, d));
  return context_reject(
      dataset->context, variable->place,
      "%s: \"%s\" has the shape %s, but the field \"%s\" has %s; %s", dataset->name, variable->name,
      stored_shape(dataset, variable).text, field->name, shape.text,
      has_names(field) ? "\"select\" picks one entry of a further dimension"
                       : "with \"grid\" on the state, dimensions are matched by name");
}

static Status order_by_name(const Dataset *dataset, const DatasetVariable *variable,
                            const Variable *field, FieldOrder *order) {
  const Grid *grid = &field->grid;
  *order = (FieldOrder){.points = {1, 1, 1}};
  size_t stride = 1;
  for (size_t axis = variable->rank; axis-- > 0; stride *= variable->extent[axis]) {
    int dimension = variable->dimensions[axis];
    size_t d = grid_axis_named(grid, dimension_name(dataset, dimension).text);
    if (d == grid->dimensions && variable->extent[axis] == 1)
      continue;
    if (d == grid->dimensions || grid->axes[d].points != variable->extent[axis] ||
        order->strides[d])
      return refuse_shape(dataset, variable, field);
    bool backwards = runs_backwards(dataset, variable, dimension, &grid->axes[d]);
    order->points[d] = variable->extent[axis];
    order->strides[d] = backwards ? -(ptrdiff_t)stride : (ptrdiff_t)stride;
    order->first += backwards ? (ptrdiff_t)(stride * (order->points[d] - 1)) : 0;
  }
  return variable->count == field->size ? dataset->context->status
                                        : refuse_shape(dataset, variable, field);
}

/* Whether the variable is flat, or its last dimensions are the field's, lengths of 1 aside. */
static bool has_plain_shape(const DatasetVariable *variable, const Grid *grid) {
  size_t stored[DATASET_MOST_DIMENSIONS], rank = 0, own[MOST_AXES], dimensions = 0;
  for (size_t axis = 0; axis < variable->rank; axis++)
    if (variable->extent[axis] > 1)
      stored[rank++] = variable->extent[axis];
  for (size_t d = 0; d < grid->dimensions; d++)
    if (grid->axes[d].points > 1)
      own[dimensions++] = grid->axes[d].points;
  size_t shared = size_min(rank, dimensions);
  return shared < 2 || stored[rank - 1] == grid_size(grid) ||
         memcmp(stored + rank - shared, own + dimensions - shared, shared * sizeof *own) == 0;
}

Status field_order(const Dataset *dataset, const DatasetVariable *variable, const Variable *field,
                   FieldOrder *order) {
  *order = (FieldOrder){.points = {1, 1, variable->count}, .strides = {0, 0, 1}};
  bool flat =
      variable->rank == 1 && field && field->grid.dimensions > 1 && variable->count >= field->size;
  if (!field || flat)
    return STATUS_OK;
  if (has_names(field))
    return order_by_name(dataset, variable, field, order);
  return has_plain_shape(variable, &field->grid) ? STATUS_OK
                                                 : refuse_shape(dataset, variable, field);
}
