/* Values that each have their own place. The other variables may lack any of the values'
 * dimensions, and are repeated along them: a profile has one latitude and many depths. */
#include <string.h>

#include "netcdf/input.h"
#include "netcdf/select.h"
#include "netcdf/time_axis.h"

typedef struct {
  const Dataset *dataset;
  const TableQuery *query;
  DatasetVariable values; /* the first of them */
} Points;

/* For each of the values' dimensions, its stride in `other`, or 0. */
static Status find_strides(const Points *p, const DatasetVariable *other, size_t *strides) {
  memset(strides, 0, DATASET_MOST_DIMENSIONS * sizeof *strides);
  for (size_t own = other->rank, stride = 1; own-- > 0; stride *= other->extent[own]) {
    size_t axis = dataset_axis(&p->values, other->dimensions[own]);
    if (axis < p->values.rank)
      strides[axis] += stride;
    else if (other->extent[own] > 1)
      return context_reject(p->dataset->context, other->place,
                            "%s: \"%s\" has a dimension that \"%s\" lacks", p->dataset->name,
                            other->name, p->values.name);
  }
  return STATUS_OK;
}

/* A row for each value, and a column for each name. */
static double *read_columns(const Points *p, const char *const *names, size_t count,
                            const char *place) {
  Context *context = p->dataset->context;
  double *table = count ? context_doubles(context, p->values.count, count) : NULL;
  for (size_t c = 0; c < count && !context->status; c++) {
    DatasetVariable other;
    size_t strides[DATASET_MOST_DIMENSIONS];
    if (dataset_find(p->dataset, names[c], place, &other) || find_strides(p, &other, strides))
      break;
    other.missing = p->query->missing;
    other.missing_count = p->query->missing_count;
    double *stored = names == p->query->time_columns
                         ? time_axis_read(p->dataset, &other, &p->query->calendar)
                         : dataset_read(p->dataset, &other);
    for (size_t row = 0; stored && row < p->values.count; row++) {
      size_t number = 0;
      for (size_t axis = p->values.rank, rest = row; axis-- > 0; rest /= p->values.extent[axis])
        number += rest % p->values.extent[axis] * strides[axis];
      table[row * count + c] = stored[number];
    }
    context_free(context, stored);
  }
  return table;
}

Status netcdf_read_points(Context *context, ByteSource source, const TableQuery *query,
                          Table *table) {
  Dataset dataset;
  Points p = {&dataset, query};
  const char *first = query->value_column_count   ? query->value_columns[0]
                      : query->place_column_count ? query->place_columns[0]
                                                  : query->time_columns[0];
  if (netcdf_check_query(context, query))
    return context->status;
  if (!dataset_open(context, source, query->file, &dataset) && !select_entries(&dataset, query) &&
      !dataset_find(&dataset, first, "/values", &p.values)) {
    *table = (Table){.rows = p.values.count, .std_columns = query->std_column_count};
    table->values = read_columns(&p, query->value_columns, query->value_column_count, "/values");
    table->stds = read_columns(&p, query->std_columns, query->std_column_count, "/std");
    table->places = read_columns(&p, query->place_columns, query->place_column_count, "/at");
    table->times = read_columns(&p, query->time_columns, query->time_column_count, "/time");
  }
  dataset_close(&dataset);
  return context->status;
}
