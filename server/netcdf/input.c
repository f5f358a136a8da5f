#include "netcdf/input.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "netcdf/grids.h"
#include "netcdf/select.h"
#include "netcdf/time_axis.h"
#include "table/gap_marks.h"

enum { NO_DIMENSION = -1 };

/* Variables that lie side by side in the rows of a matrix. */
typedef struct {
  DatasetVariable *variables;
  size_t count;
  int along; /* the dimension that numbers the rows; a variable without it is the same in each */
  size_t rows;
} Sheaf;

static Status find_all(const Dataset *dataset, const TableQuery *query, const char *const *names,
                       size_t count, const char *place, Sheaf *sheaf) {
  *sheaf = (Sheaf){NEW(dataset->context, DatasetVariable, count), count, NO_DIMENSION, 1};
  for (size_t i = 0; i < count && !dataset->context->status; i++) {
    dataset_find(dataset, names[i], place, &sheaf->variables[i]);
    sheaf->variables[i].missing = query->missing;
    sheaf->variables[i].missing_count = query->missing_count;
  }
  return dataset->context->status;
}

static Status open_values(Context *context, ByteSource source, const TableQuery *query,
                          const char *place, Dataset *dataset, Sheaf *values) {
  if (dataset_open(context, source, query->file, dataset) || select_entries(dataset, query) ||
      find_all(dataset, query, query->value_columns, query->value_column_count, place, values))
    return context->status;
  unsigned selected = 0;
  for (size_t i = 0; i < values->count; i++)
    selected |= values->variables[i].selected;
  for (size_t i = 0; i < query->select_count && values->count; i++)
    if (!(selected >> i & 1))
      return context_reject(context, "/select", "%s: \"%s\" does not vary along \"%.100s\"",
                            dataset->name, values->variables->name, query->select[i].column);
  return STATUS_OK;
}

static size_t width_of(const Sheaf *sheaf, const DatasetVariable *variable) {
  bool varies = dataset_axis(variable, sheaf->along) < variable->rank;
  return varies && sheaf->rows > 1 ? variable->count / sheaf->rows : variable->count;
}

static size_t total_width(const Sheaf *sheaf) {
  size_t width = 0;
  for (size_t i = 0; i < sheaf->count; i++)
    width = size_add(width, width_of(sheaf, &sheaf->variables[i]));
  return width;
}

/* Along the first variable's dimension that has one of these names, or else its first. */
static void choose_rows(const Dataset *dataset, const char *names, Sheaf *sheaf) {
  const DatasetVariable *first = sheaf->variables;
  for (size_t axis = 0; axis < first->rank; axis++) {
    char name[NC_MAX_NAME + 1] = "", word[sizeof name + 2];
    dataset->nc->inq_dim(dataset->file, first->dimensions[axis], name, NULL);
    snprintf(word, sizeof word, " %s ", name);
    if (axis == 0 || strcasestr(names, word)) {
      sheaf->along = first->dimensions[axis];
      sheaf->rows = first->extent[axis];
    }
  }
}

static Status require_rows(const Dataset *dataset, const Sheaf *sheaf) {
  for (size_t i = 0; i < sheaf->count && sheaf->rows > 1; i++) {
    const DatasetVariable *variable = &sheaf->variables[i];
    char name[NC_MAX_NAME + 1] = "";
    dataset->nc->inq_dim(dataset->file, sheaf->along, name, NULL);
    if (dataset_axis(variable, sheaf->along) == variable->rank)
      return context_reject(dataset->context, variable->place,
                            "%s: \"%s\" does not have the dimension \"%s\"", dataset->name,
                            variable->name, name);
  }
  return STATUS_OK;
}

/* The stored array is outer × rows × inner; a row takes outer × inner numbers. */
static void scatter(const Sheaf *sheaf, const DatasetVariable *variable, const double *stored,
                    double *matrix, size_t stride) {
  size_t axis = dataset_axis(variable, sheaf->along), width = width_of(sheaf, variable), inner = 1;
  for (size_t i = axis + 1; i < variable->rank; i++)
    inner *= variable->extent[i];
  for (size_t row = 0; row < sheaf->rows; row++) {
    if (axis == variable->rank)
      memcpy(matrix + row * stride, stored, width * sizeof *stored);
    for (size_t j = 0; axis < variable->rank && j < width; j += inner)
      memcpy(matrix + row * stride + j, stored + j * sheaf->rows + row * inner,
             inner * sizeof *stored);
  }
}

static double *gather(const Dataset *dataset, const Sheaf *sheaf) {
  if (sheaf->count == 1 &&
      (sheaf->rows == 1 ||
       (sheaf->variables->rank && dataset_axis(sheaf->variables, sheaf->along) == 0)))
    return dataset_read(dataset, sheaf->variables);
  size_t width = total_width(sheaf), column = 0;
  double *matrix = context_doubles(dataset->context, sheaf->rows, width);
  for (size_t i = 0; matrix && i < sheaf->count; i++) {
    double *stored = dataset_read(dataset, &sheaf->variables[i]);
    if (!stored)
      return NULL;
    scatter(sheaf, &sheaf->variables[i], stored, matrix + column, width);
    column += width_of(sheaf, &sheaf->variables[i]);
    context_free(dataset->context, stored);
  }
  return matrix;
}

/* A list, unless the variable's own shape suits the form. */
static NetcdfArray shape_of(const Sheaf *sheaf, NetcdfForm form) {
  const DatasetVariable *only = sheaf->variables;
  NetcdfArray list = {1, {total_width(sheaf)}, NULL}, own = {0};
  size_t most = form == NETCDF_STATE ? 2 : NETCDF_MOST_DIMENSIONS;
  for (size_t axis = 0; axis < only->rank; axis++) {
    if (form == NETCDF_STATE && only->extent[axis] == 1)
      continue;
    if (own.dimensions == most)
      return list;
    own.extent[own.dimensions++] = only->extent[axis];
  }
  return sheaf->count == 1 && own.dimensions ? own : list;
}

const Variable *netcdf_field_at(NetcdfFields fields, size_t column) {
  for (size_t i = 0; i < fields.count; i++)
    if (fields.variables[i].offset - fields.variables->offset == column)
      return fields.variables[i].grid.dimensions ? &fields.variables[i] : NULL;
  return NULL;
}

bool netcdf_names_another(NetcdfFields fields, const Variable *field, const char *name) {
  for (size_t i = 0; field && field->grid.axes[0].name && i < fields.count; i++)
    if (&fields.variables[i] != field && strcmp(fields.variables[i].name, name) == 0)
      return true;
  return false;
}

static Status check_name(const Dataset *dataset, const DatasetVariable *variable,
                         NetcdfFields fields, const Variable *field) {
  if (netcdf_names_another(fields, field, variable->name))
    return context_reject(dataset->context, variable->place,
                          "\"%s\" would be read into the state \"%s\": list the variables in the "
                          "order of the states",
                          variable->name, field->name);
  return STATUS_OK;
}

static void zero_masked(NetcdfFields fields, size_t width, double *row) {
  for (const Variable *v = fields.variables; v < fields.variables + fields.count; v++) {
    size_t first = v->offset - fields.variables->offset;
    for (size_t point = 0; v->grid.masked && point < v->size && first + point < width; point++)
      if (v->grid.masked[point])
        row[first + point] = 0;
  }
}

/* A row is read at a time, so that a large ensemble is never held twice. */
static double *gather_states(const Dataset *dataset, const Sheaf *sheaf, NetcdfFields fields) {
  Context *context = dataset->context;
  size_t width = total_width(sheaf), column = 0;
  double *matrix = context_doubles(context, sheaf->rows, width);
  for (const DatasetVariable *v = sheaf->variables; v < sheaf->variables + sheaf->count; v++) {
    const Variable *field = netcdf_field_at(fields, column);
    size_t axis = dataset_axis(v, sheaf->along);
    FieldOrder order;
    for (size_t row = 0; row < sheaf->rows && !context_poll(context); row++) {
      DatasetVariable one = axis < v->rank ? dataset_entry(v, axis, row) : *v;
      if (row == 0 &&
          (check_name(dataset, v, fields, field) || field_order(dataset, &one, field, &order)))
        break;
      double *stored = dataset_read(dataset, &one);
      for (size_t point = 0; stored && point < one.count; point++)
        matrix[row * width + column + point] = stored[stored_number(&order, point)];
      context_free(context, stored);
    }
    column += width_of(sheaf, v);
  }
  for (size_t row = 0; row < sheaf->rows && !context->status; row++)
    zero_masked(fields, width, matrix + row * width);
  return matrix;
}

static void choose_members(const Dataset *dataset, NetcdfFields fields, Sheaf *sheaf) {
  const DatasetVariable *first = sheaf->variables;
  size_t axis = member_axis(dataset, first, netcdf_field_at(fields, 0));
  if (axis < first->rank) {
    sheaf->along = first->dimensions[axis];
    sheaf->rows = first->extent[axis];
  }
}

static void read_array(const Dataset *dataset, Sheaf *sheaf, NetcdfForm form, NetcdfFields fields,
                       NetcdfArray *array) {
  if (form == NETCDF_MEMBERS)
    choose_members(dataset, fields, sheaf);
  else if (form == NETCDF_TIMES)
    choose_rows(dataset, " time ", sheaf);
  if (form != NETCDF_STATE && form != NETCDF_AS_STORED)
    *array = (NetcdfArray){2, {sheaf->rows, total_width(sheaf)}, NULL};
  else
    *array = fields.count ? (NetcdfArray){1, {total_width(sheaf)}, NULL} : shape_of(sheaf, form);
  if (require_rows(dataset, sheaf) == STATUS_OK)
    array->values = fields.count ? gather_states(dataset, sheaf, fields) : gather(dataset, sheaf);
}

Status netcdf_read_array(Context *context, ByteSource source, const TableQuery *query,
                         NetcdfForm form, NetcdfFields fields, NetcdfArray *array) {
  if (query->value_column_count == 0)
    return context_reject(context, "/variable", "expected the name of a variable");
  Dataset dataset;
  Sheaf sheaf = {0};
  if (open_values(context, source, query, "/variable", &dataset, &sheaf) == STATUS_OK)
    read_array(&dataset, &sheaf, form, fields, array);
  dataset_close(&dataset);
  return context->status;
}

Status netcdf_check_query(Context *context, const TableQuery *query) {
  for (size_t i = 0; i < query->missing_count; i++)
    if (query->missing[i].text)
      return context_reject(context, "/missing", "this applies to text, and %s is a NetCDF file",
                            query->file);
  if (query->time_column_count > 1)
    return context_reject(context, "/time", "in a NetCDF file one variable gives the times");
  return STATUS_OK;
}

static Status read_times(const Dataset *dataset, const TableQuery *query, Sheaf *values,
                         Table *table) {
  DatasetVariable time;
  if (dataset_find(dataset, query->time_columns[0], "/time", &time))
    return dataset->context->status;
  if (time.rank > 1)
    return context_reject(dataset->context, "/time", "%s: \"%s\" has more than one dimension",
                          dataset->name, time.name);
  values->along = time.rank ? time.dimensions[0] : NO_DIMENSION;
  values->rows = time.count;
  table->times = time_axis_read(dataset, &time, &query->calendar);
  return dataset->context->status;
}

static void warn_of_gap_marks(const Dataset *dataset, const Sheaf *sheaf, const double *matrix) {
  size_t stride = total_width(sheaf);
  for (const DatasetVariable *variable = sheaf->variables;
       variable < sheaf->variables + sheaf->count; variable++) {
    Extremes extremes = {0};
    size_t width = width_of(sheaf, variable);
    for (size_t row = 0; row < sheaf->rows; row++)
      for (size_t j = 0; j < width; j++)
        extremes_note(&extremes, matrix[row * stride + j], row + 1);
    const Sighting *mark = extremes_gap_mark(&extremes);
    if (mark)
      context_warn(
          dataset->context,
          "%s: %.9g in \"%s\" was read as a value; if it marks a gap, list it under missing",
          dataset->name, mark->value, variable->name);
    matrix += width;
  }
}

/* If `may_repeat`, one number a row stands for all `width`. */
static double *read_matrix(const Dataset *dataset, const Sheaf *sheaf, size_t width,
                           bool may_repeat) {
  size_t found = total_width(sheaf);
  if (found != width && !(may_repeat && found == 1)) {
    context_reject(dataset->context, sheaf->variables->place,
                   "%s gives %zu value%s at a time, where %zu %s needed%s", dataset->name, found,
                   found == 1 ? "" : "s", width, width == 1 ? "is" : "are",
                   found > width ? "; select picks a point or a station" : "");
    return NULL;
  }
  double *matrix = gather(dataset, sheaf);
  if (matrix)
    warn_of_gap_marks(dataset, sheaf, matrix);
  if (!matrix || found == width)
    return matrix;
  double *repeated = context_doubles(dataset->context, sheaf->rows, width);
  for (size_t i = 0; repeated && i < sheaf->rows * width; i++)
    repeated[i] = matrix[i / width];
  context_free(dataset->context, matrix);
  return repeated;
}

static void read_table(const Dataset *dataset, const TableQuery *query, Sheaf *values, size_t width,
                       Table *table) {
  Sheaf stds = {0};
  if (find_all(dataset, query, query->std_columns, query->std_column_count, "/std", &stds) ||
      (query->time_column_count && read_times(dataset, query, values, table)))
    return;
  if (!query->time_column_count && values->count && total_width(values) != width)
    choose_rows(dataset, " time ", values);
  if (require_rows(dataset, values))
    return;
  if (query->stride.every > 0 && values->rows > 1)
    time_axis_warn_if_unused(dataset, values->along, query);
  table->rows = stds.rows = values->rows;
  stds.along = values->along;
  if (query->field && values->count == 1 && total_width(values) == width)
    table->values = gather_states(dataset, values, (NetcdfFields){query->field, 1});
  else if (values->count)
    table->values = read_matrix(dataset, values, width, false);
  if (stds.count && !dataset->context->status)
    table->stds = read_matrix(dataset, &stds, width, true);
}

Status netcdf_read_table(Context *context, ByteSource source, const TableQuery *query, size_t width,
                         Table *table) {
  *table = (Table){.std_columns = width};
  if (netcdf_check_query(context, query))
    return context->status;
  Dataset dataset;
  Sheaf values = {0};
  if (open_values(context, source, query, "/values", &dataset, &values) == STATUS_OK)
    read_table(&dataset, query, &values, width, table);
  dataset_close(&dataset);
  return context->status;
}
