#include "netcdf/dataset.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "base/names.h"
#include "netcdf/input.h"

enum { MOST_MARKS = 64, PADDING = 1 << 16 };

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
  variable->rank = (size_t)rank;
  for (int i = 0; i < rank; i++) {
    nc->inq_dim(file, variable->dimensions[i], NULL, &variable->extent[i]);
    variable->count = size_mul(variable->count, variable->extent[i]);
  }
  if (variable->count == 0)
    return context_reject(dataset->context, place, "%s: \"%s\" is empty", dataset->name, name);
  return STATUS_OK;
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

/* How stored numbers become values. */
typedef struct {
  double marks[1 + MOST_MARKS];
  size_t mark_count;
  double range[2];
  bool range_unpacked;
  double wrap; /* added to a negative number of a type marked _Unsigned */
  double scale, offset;
} Encoding;

/* Returns how many numbers the attribute has. One that cannot be honoured is a fault. */
static size_t read_attribute(const Dataset *dataset, const DatasetVariable *variable,
                             const char *name, size_t most, double *values, nc_type *type) {
  size_t count;
  if (dataset->nc->inq_att(dataset->file, variable->id, name, type, &count) != NC_NOERR)
    return 0;
  if (count <= most && dataset->nc->get_att_double(dataset->file, variable->id, name, values) == 0)
    return count;
  context_reject(dataset->context, variable->place,
                 "%s: the attribute %s of \"%s\" is not a number", dataset->name, name,
                 variable->name);
  return 0;
}

/* What was never written has the library's own fill value. Bytes have none to spare. */
static double default_fill(nc_type type) {
  static const double fills[] = {[NC_BYTE] = NAN,
                                 [NC_UBYTE] = NAN,
                                 [NC_SHORT] = NC_FILL_SHORT,
                                 [NC_USHORT] = NC_FILL_USHORT,
                                 [NC_INT] = NC_FILL_INT,
                                 [NC_UINT] = NC_FILL_UINT,
                                 [NC_INT64] = (double)NC_FILL_INT64,
                                 [NC_UINT64] = (double)NC_FILL_UINT64,
                                 [NC_FLOAT] = NC_FILL_FLOAT,
                                 [NC_DOUBLE] = NC_FILL_DOUBLE};
  return fills[type];
}

static bool is_real(nc_type type) {
  return type == NC_FLOAT || type == NC_DOUBLE;
}

static double as_stored(const DatasetVariable *variable, const Encoding *encoding, double number) {
  if (variable->type == NC_FLOAT)
    return (float)number;
  return number < 0 ? number + encoding->wrap : number;
}

static Encoding read_encoding(const Dataset *dataset, const DatasetVariable *variable) {
  Encoding encoding = {
      .marks = {default_fill(variable->type)}, .range = {-INFINITY, INFINITY}, .scale = 1};
  char flag[16];
  dataset_text(dataset, variable, "_Unsigned", flag, sizeof flag);
  nc_type type = variable->type, range_type = type;
  if (strcasecmp(flag, "true") == 0)
    encoding.wrap = type == NC_BYTE    ? 0x1p8
                    : type == NC_SHORT ? 0x1p16
                    : type == NC_INT   ? 0x1p32
                                       : 0;
  read_attribute(dataset, variable, "_FillValue", 1, encoding.marks, &type);
  encoding.mark_count =
      1 + read_attribute(dataset, variable, "missing_value", MOST_MARKS, encoding.marks + 1, &type);
  read_attribute(dataset, variable, "scale_factor", 1, &encoding.scale, &type);
  read_attribute(dataset, variable, "add_offset", 1, &encoding.offset, &type);
  read_attribute(dataset, variable, "valid_min", 1, &encoding.range[0], &range_type);
  read_attribute(dataset, variable, "valid_max", 1, &encoding.range[1], &range_type);
  read_attribute(dataset, variable, "valid_range", 2, encoding.range, &range_type);
  /* CF gives the range in stored numbers, but many packed files give it in values. */
  encoding.range_unpacked = is_real(range_type) && !is_real(variable->type);
  for (size_t i = 0; i < encoding.mark_count; i++)
    encoding.marks[i] = as_stored(variable, &encoding, encoding.marks[i]);
  for (size_t i = 0; i < 2 && !encoding.range_unpacked; i++)
    encoding.range[i] = as_stored(variable, &encoding, encoding.range[i]);
  return encoding;
}

static double decode(const Encoding *encoding, double stored) {
  if (stored < 0)
    stored += encoding->wrap;
  for (size_t i = 0; i < encoding->mark_count; i++)
    if (stored == encoding->marks[i])
      return NAN;
  double value = stored * encoding->scale + encoding->offset;
  double ranged = encoding->range_unpacked ? value : stored;
  return ranged < encoding->range[0] || ranged > encoding->range[1] ? NAN : value;
}

/* Numbers that change with the padding lie past the end of the file. */
static int read_stored(const Dataset *dataset, const DatasetVariable *variable, double *values) {
  int status = dataset->nc->get_var_double(dataset->file, variable->id, values);
  if (status != NC_NOERR || !dataset->padding)
    return status;
  double *again = context_doubles(dataset->context, variable->count, 1);
  if (!again)
    return NC_ENOMEM;
  memset(dataset->padding, 1, PADDING);
  status = dataset->nc->get_var_double(dataset->file, variable->id, again);
  memset(dataset->padding, 0, PADDING);
  bool same = memcmp((void *)values, (void *)again, variable->count * sizeof *values) == 0;
  context_free(dataset->context, again);
  return same ? status : NC_ETRUNC;
}

double *dataset_read(const Dataset *dataset, const DatasetVariable *variable) {
  Context *context = dataset->context;
  Encoding encoding = read_encoding(dataset, variable);
  double *values = context_doubles(context, variable->count, 1);
  if (!values)
    return NULL;
  int status = read_stored(dataset, variable, values);
  if (status != NC_NOERR)
    context_reject(context, "/file", "%s is damaged or cut short: \"%s\" cannot be read (%s)",
                   dataset->name, variable->name,
                   dataset->nc->strerror(status == EPERM ? NC_ETRUNC : status));
  for (size_t i = 0; i < variable->count && !context->status; i++) {
    values[i] = decode(&encoding, values[i]);
    if (isinf(values[i]))
      context_reject(context, variable->place, "%s: entry %zu of \"%s\" is infinite", dataset->name,
                     i, variable->name);
  }
  return context->status ? NULL : values;
}
