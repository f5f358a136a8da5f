#include "netcdf/dataset.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "base/names.h"
#include "netcdf/encoding.h"
#include "netcdf/input.h"

enum { PADDING = 1 << 16 };

static const char hdf5_magic[] = "\x89HDF\r\n\x1a\n";

bool netcdf_detect(ByteSource source) {
  char head[8];
  if (source.size < sizeof head || !source.read(source.self, 0, head, sizeof head))
    return false;
  return memcmp(head, hdf5_magic, sizeof head) == 0 ||
         (memcmp(head, "CDF", 3) == 0 && (head[3] == 1 || head[3] == 2 || head[3] == 5));
}

Status dataset_open(Context *context, ByteSource source, const char *name, Dataset *dataset) {
  *dataset = (Dataset){.context = context, .name = name};
  if (!netcdf_detect(source))
    return context_reject(context, "/file", "%s is not a NetCDF file", name);
  char *image = dataset->image = NEW(context, char, size_add(source.size, PADDING));
  if (!image || !source.read(source.self, 0, image, source.size))
    return context_reject(context, "/file", "%s could not be read", name);
  const Netcdf *nc = dataset->nc = netcdf_lock();
  if (!nc)
    return context_reject(context, "/file", "reading %s needs libnetcdf, which is not installed",
                          name);
  if (image[0] == hdf5_magic[0] && !hdf5_is_usable())
    return context_reject(
        context, "/file",
        "%s is a NetCDF-4 file, and the libnetcdf that is installed has no HDF5 that can check it",
        name);
  if (image[0] == hdf5_magic[0] && !hdf5_is_self_contained((Bytes){image, source.size}))
    return context_reject(context, "/file", "%s is damaged, or refers to data in other files",
                          name);
  int status = nc->open_mem("memory", NC_NOWRITE, source.size, image, &dataset->file);
  /* The library reads a classic header in blocks, which pass the end of a file with little data. */
  if (status == EPERM && image[0] != hdf5_magic[0]) {
    dataset->padding = image + source.size;
    status = nc->open_mem("memory", NC_NOWRITE, source.size + PADDING, image, &dataset->file);
  }
  dataset->open = status == NC_NOERR;
  if (!dataset->open)
    return context_reject(context, "/file", "%s is damaged or cut short (%s)", name,
                          nc->strerror(status));
  return STATUS_OK;
}

void dataset_close(Dataset *dataset) {
  if (dataset->open)
    dataset->nc->close(dataset->file);
  if (dataset->nc)
    netcdf_unlock();
  context_free(dataset->context, dataset->image);
}

static Status reject_unknown(const Dataset *dataset, const char *name, const char *place) {
  char best[NC_MAX_NAME + 1] = "", other[NC_MAX_NAME + 1];
  NearestName nearest = {.wanted = name};
  for (int id = 0; dataset->nc->inq_varname(dataset->file, id, other) == NC_NOERR; id++) {
    nearest_name_offer(&nearest, other);
    if (nearest.best == other)
      nearest.best = memcpy(best, other, sizeof best);
  }
  return context_reject(dataset->context, place,
                        "%s has no variable \"%.200s\"; the nearest is \"%s\"", dataset->name, name,
                        best);
}

/* Moves the file's dimension `stored` to the end of the variable's own, unless it is selected. */
static void add_dimension(const Dataset *dataset, DatasetVariable *variable, int stored) {
  int dimension = variable->dimensions[stored];
  for (size_t i = 0; i < dataset->selection_count; i++) {
    if (dataset->selections[i].dimension == dimension) {
      variable->start[stored] = dataset->selections[i].index;
      variable->span[stored] = 1;
      variable->selected |= 1U << i;
      return;
    }
  }
  dataset->nc->inq_dim(dataset->file, dimension, NULL, &variable->span[stored]);
  variable->stored_axis[variable->rank] = (size_t)stored;
  variable->dimensions[variable->rank] = dimension;
  variable->extent[variable->rank++] = variable->span[stored];
  variable->count = size_mul(variable->count, variable->span[stored]);
}

Status dataset_find(const Dataset *dataset, const char *name, const char *place,
                    DatasetVariable *variable) {
  const Netcdf *nc = dataset->nc;
  int file = dataset->file, rank = 0;
  *variable = (DatasetVariable){.name = name, .place = place, .count = 1};
  if (nc->inq_varid(file, name, &variable->id) != NC_NOERR)
    return reject_unknown(dataset, name, place);
  bool numeric = nc->inq_vartype(file, variable->id, &variable->type) == NC_NOERR &&
                 variable->type != NC_CHAR && variable->type < NC_STRING;
  if (!numeric || nc->inq_varndims(file, variable->id, &rank) || rank > DATASET_MOST_DIMENSIONS ||
      nc->inq_vardimid(file, variable->id, variable->dimensions))
    return context_reject(dataset->context, place,
                          "%s: \"%s\" is not an array of numbers with at most %d dimensions",
                          dataset->name, name, DATASET_MOST_DIMENSIONS);
  for (int i = 0; i < rank; i++)
    add_dimension(dataset, variable, i);
  if (variable->count == 0)
    return context_reject(dataset->context, place, "%s: \"%s\" is empty", dataset->name, name);
  return STATUS_OK;
}

size_t dataset_axis(const DatasetVariable *variable, int dimension) {
  size_t axis = 0;
  while (axis < variable->rank && variable->dimensions[axis] != dimension)
    axis++;
  return axis;
}

DatasetVariable dataset_entry(const DatasetVariable *variable, size_t axis, size_t index) {
  DatasetVariable entry = *variable;
  entry.start[entry.stored_axis[axis]] = index;
  entry.span[entry.stored_axis[axis]] = 1;
  entry.rank--;
  entry.count = 1;
  for (size_t own = 0; own < entry.rank; own++) {
    size_t from = own + (own >= axis);
    entry.dimensions[own] = variable->dimensions[from];
    entry.extent[own] = variable->extent[from];
    entry.stored_axis[own] = variable->stored_axis[from];
    entry.count = size_mul(entry.count, entry.extent[own]);
  }
  return entry;
}

void dataset_text(const Dataset *dataset, const DatasetVariable *variable, const char *attribute,
                  char *text, size_t capacity) {
  const Netcdf *nc = dataset->nc;
  nc_type type;
  size_t size;
  char *string;
  memset(text, 0, capacity);
  if (nc->inq_att(dataset->file, variable->id, attribute, &type, &size) != NC_NOERR)
    return;
  if (type == NC_CHAR && size < capacity) {
    nc->get_att_text(dataset->file, variable->id, attribute, text);
  } else if (type == NC_STRING && size == 1 &&
             nc->get_att_string(dataset->file, variable->id, attribute, &string) == NC_NOERR) {
    snprintf(text, capacity, "%s", string ? string : "");
    nc->free_string(1, &string);
  } else {
    snprintf(text, capacity, "(unreadable)");
  }
}

/* Numbers that change with the padding lie past the end of the file. */
static int read_stored(const Dataset *dataset, const DatasetVariable *variable, double *values) {
  int status = dataset->nc->get_vara_double(dataset->file, variable->id, variable->start,
                                            variable->span, values);
  if (status != NC_NOERR || !dataset->padding)
    return status;
  double *again = context_doubles(dataset->context, variable->count, 1);
  if (!again)
    return NC_ENOMEM;
  memset(dataset->padding, 1, PADDING);
  status = dataset->nc->get_vara_double(dataset->file, variable->id, variable->start,
                                        variable->span, again);
  memset(dataset->padding, 0, PADDING);
  bool same = memcmp((void *)values, (void *)again, variable->count * sizeof *values) == 0;
  context_free(dataset->context, again);
  return same ? status : NC_ETRUNC;
}

double *dataset_read(const Dataset *dataset, const DatasetVariable *variable) {
  Context *context = dataset->context;
  Encoding encoding = encoding_read(dataset, variable);
  double *values = context_doubles(context, variable->count, 1);
  if (!values)
    return NULL;
  int status = read_stored(dataset, variable, values);
  if (status != NC_NOERR)
    context_reject(context, "/file", "%s is damaged or cut short: \"%s\" cannot be read (%s)",
                   dataset->name, variable->name,
                   dataset->nc->strerror(status == EPERM ? NC_ETRUNC : status));
  encoding_decode(dataset, variable, &encoding, values);
  return context->status ? NULL : values;
}
