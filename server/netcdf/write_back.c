#include "netcdf/write_back.h"

#include <math.h>
#include <string.h>

#include "netcdf/encoding.h"
#include "netcdf/grids.h"
#include "netcdf/select.h"

/* Finds the result's variables of members, and their states. */
static Status list_members(const Dataset *dataset, const char ***names, Variable **states,
                           bool **plain, size_t *count) {
  Context *context = dataset->context;
  int all = 0;
  dataset->nc->inq_nvars(dataset->file, &all);
  *names = NEW(context, const char *, (size_t)all);
  *states = NEW(context, Variable, (size_t)all);
  *plain = NEW(context, bool, (size_t)all);
  for (int id = 0; id < all && !context->status; id++) {
    char name[NC_MAX_NAME + 1] = "", state[NC_MAX_NAME + 1], mark[NC_MAX_NAME + 1];
    dataset_text(dataset, &(DatasetVariable){.id = id}, MEMBERS_ATTRIBUTE, state, sizeof state);
    dataset_text(dataset, &(DatasetVariable){.id = id}, PLAIN_ATTRIBUTE, mark, sizeof mark);
    DatasetVariable variable;
    if (!*state || dataset->nc->inq_varname(dataset->file, id, name) ||
        dataset_find(dataset, name, "", &variable) || !variable.rank)
      continue;
    Variable *own = &(*states)[*count];
    *own = variable_scalar(context_copy(context, state, sizeof state, 1));
    own->offset = *count ? own[-1].offset + own[-1].size : 0;
    own->size = variable.count / variable.extent[0];
    own->grid.dimensions = size_min(variable.rank - 1, MOST_AXES);
    for (size_t d = 0; d < own->grid.dimensions; d++)
      own->grid.axes[d].points = variable.extent[1 + d];
    (*plain)[*count] = *mark || variable.rank == 1;
    (*names)[(*count)++] = context_copy(context, name, sizeof name, 1);
  }
  if (!*count)
    context_reject(context, "", "%s has no members: its job needs \"output\": {\"members\": true}",
                   dataset->name);
  return context->status;
}

Status netcdf_read_members(Context *context, ByteSource result, const char *name,
                           Members *members) {
  Dataset dataset;
  const char **names = NULL;
  Variable *states = NULL;
  bool *plain = NULL;
  size_t count = 0;
  if (!dataset_open(context, result, name, &dataset))
    list_members(&dataset, &names, &states, &plain, &count);
  dataset_close(&dataset);
  TableQuery query = {.file = name, .value_column_count = 1};
  for (size_t i = 0; i < count && !context->status; i++) {
    query.value_columns = &names[i];
    if (!plain[i])
      netcdf_read_grid(context, result, &query, &states[i].grid);
  }
  NetcdfArray array = {0};
  query.value_columns = names;
  query.value_column_count = count;
  if (!context->status)
    netcdf_read_array(context, result, &query, NETCDF_MEMBERS, (NetcdfFields){0}, &array);
  *members = (Members){{states, count}, array.extent[0], array.extent[1], array.values};
  return context->status;
}

typedef struct {
  const Dataset *original;
  int copy;
} Target;

static double packed(const DatasetVariable *variable, const Encoding *encoding, double value) {
  double stored = (value - encoding->offset) / encoding->scale;
  if (variable->type != NC_FLOAT && variable->type != NC_DOUBLE)
    stored = round(stored);
  bool wraps = encoding->wrap > 0 && stored >= 0 && stored < encoding->wrap;
  return encoding->wrap > 0 && !wraps            ? NAN
         : wraps && stored >= encoding->wrap / 2 ? stored - encoding->wrap
                                                 : stored;
}

static bool fits_type(int type, double stored) {
  int bits = type == NC_BYTE || type == NC_UBYTE     ? 8
             : type == NC_SHORT || type == NC_USHORT ? 16
             : type == NC_INT || type == NC_UINT     ? 32
                                                     : 0;
  double least = type == NC_UBYTE || type == NC_USHORT || type == NC_UINT ? 0 : -ldexp(1, bits - 1);
  return !bits || (stored >= least && stored < least + ldexp(1, bits));
}

static Status write_one(Target target, const DatasetVariable *variable, const FieldOrder *order,
                        const double *values) {
  const Dataset *dataset = target.original;
  Context *context = dataset->context;
  Mark mark = context_mark(context);
  Encoding encoding = encoding_read(dataset, variable);
  double *stored = context_doubles(context, variable->count, 1);
  if (!stored)
    return context->status;
  int status = dataset->nc->get_vara_double(target.copy, variable->id, variable->start,
                                            variable->span, stored);
  for (size_t point = 0; point < variable->count; point++)
    if (!isnan(values[point]))
      stored[stored_number(order, point)] = packed(variable, &encoding, values[point]);
  double *read_back = context_copy(context, stored, variable->count, sizeof *stored);
  if (read_back)
    encoding_decode(dataset, variable, &encoding, read_back);
  for (size_t point = 0; read_back && point < variable->count && !context->status; point++) {
    size_t number = stored_number(order, point);
    bool fits = fits_type(variable->type, stored[number]);
    if (!isnan(values[point]) && (!fits || isnan(read_back[number])))
      context_reject(context, "",
                     "%s: \"%s\" cannot hold %.9g, which %s; give the state \"min\" and \"max\"",
                     dataset->name, variable->name, values[point],
                     fits ? "would be read as missing" : "is beyond the range of its packing");
  }
  if (!status && !context->status)
    status = dataset->nc->put_vara_double(target.copy, variable->id, variable->start,
                                          variable->span, stored);
  if (status)
    context_fail(context, STATUS_FAILED, "%s: \"%s\" cannot be written (%s)", dataset->name,
                 variable->name, dataset->nc->strerror(status));
  context_release(context, mark);
  return context->status;
}

static Status refuse_size(const Dataset *dataset, const Members *members) {
  return context_reject(
      dataset->context, "", "%s does not hold %zu member%s of %zu numbers, as the result does",
      dataset->name, members->count, members->count == 1 ? "" : "s", members->size);
}

/* The result may be of a job that listed its variables in another order. */
static Status check_name(const Dataset *dataset, const DatasetVariable *variable,
                         NetcdfFields fields, const Variable *field) {
  if (netcdf_names_another(fields, field, variable->name))
    context_reject(
        dataset->context, "",
        "the members of \"%s\" would be written into \"%s\": the result is of another job",
        field->name, variable->name);
  return dataset->context->status;
}

/* The mirror of the reading in input.c. */
static Status write_variables(Target target, const TableQuery *query, const Members *members) {
  const Dataset *dataset = target.original;
  Context *context = dataset->context;
  size_t column = 0;
  int along = -1;
  for (size_t i = 0; i < query->value_column_count; i++) {
    const Variable *field = netcdf_field_at(members->fields, column);
    DatasetVariable variable;
    if (dataset_find(dataset, query->value_columns[i], "", &variable) ||
        check_name(dataset, &variable, members->fields, field))
      return context->status;
    size_t axis = member_axis(dataset, &variable, field);
    if (i == 0 && members->count > 1 && axis < variable.rank)
      along = variable.dimensions[axis];
    axis = dataset_axis(&variable, along);
    size_t width = variable.count / members->count;
    if ((axis < variable.rank ? variable.extent[axis] : 1) != members->count ||
        column + width > members->size)
      return refuse_size(dataset, members);
    for (size_t row = 0; row < members->count; row++) {
      DatasetVariable one = axis < variable.rank ? dataset_entry(&variable, axis, row) : variable;
      FieldOrder order;
      if (field_order(dataset, &one, field, &order) ||
          write_one(target, &one, &order, members->values + row * members->size + column))
        return context->status;
    }
    column += width;
  }
  return column == members->size ? STATUS_OK : refuse_size(dataset, members);
}

Status netcdf_write_members(Context *context, ByteSource original, const TableQuery *query,
                            const Members *members, int copy) {
  Dataset dataset;
  Target target = {&dataset};
  if (!dataset_open(context, original, query->file, &dataset) && !select_entries(&dataset, query)) {
    /* The library is never given a name of the user's, which it might take for a URL. */
    int status =
        dataset.nc->open(report_path("/proc/self/fd/%d", copy).text, NC_WRITE, &target.copy);
    if (!status) {
      write_variables(target, query, members);
      status = dataset.nc->close(target.copy);
    }
    if (status)
      context_fail(context, STATUS_FAILED, "the copy of %s cannot be written (%s)", query->file,
                   dataset.nc->strerror(status));
  }
  dataset_close(&dataset);
  return context->status;
}
