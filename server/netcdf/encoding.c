#include "netcdf/encoding.h"

#include <float.h>
#include <math.h>
#include <strings.h>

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

static bool is_packed(const Encoding *encoding) {
  return encoding->scale != 1 || encoding->offset != 0;
}

/* CF gives a range or a mark in stored numbers, but many packed files give it in values, which
 * shows in its type. */
static bool is_unpacked(const DatasetVariable *variable, const Encoding *encoding, nc_type type) {
  return is_real(type) && !is_real(variable->type) && is_packed(encoding);
}

/* The NetCDF User Guide has a byte with a valid range of 0 to 255 be unsigned. The range may itself
 * have wrapped, to 0 and -1. */
static double wrap_of(const Dataset *dataset, const DatasetVariable *variable,
                      const Encoding *encoding) {
  nc_type type = variable->type;
  double wrap = type == NC_BYTE ? 0x1p8 : type == NC_SHORT ? 0x1p16 : type == NC_INT ? 0x1p32 : 0;
  char flag[16];
  dataset_text(dataset, variable, "_Unsigned", flag, sizeof flag);
  if (*flag)
    return strcasecmp(flag, "true") == 0 ? wrap : 0;
  double low = encoding->range[0], high = encoding->range[1];
  bool beyond = high >= wrap / 2 && high < wrap && (low >= 0 || (isinf(low) && type == NC_BYTE));
  bool implied = beyond || (low >= 0 && high < 0);
  return implied && !is_unpacked(variable, encoding, encoding->range_type) ? wrap : 0;
}

static double as_stored(const DatasetVariable *variable, const Encoding *encoding, double number) {
  if (variable->type == NC_FLOAT)
    return (float)number;
  return number < 0 ? number + encoding->wrap : number;
}

Encoding encoding_read(const Dataset *dataset, const DatasetVariable *variable) {
  nc_type type;
  Encoding encoding = {.marks = {default_fill(variable->type)},
                       .mark_type = variable->type,
                       .range = {-INFINITY, INFINITY},
                       .range_type = variable->type,
                       .scale = 1};
  read_attribute(dataset, variable, "_FillValue", 1, encoding.marks, &type);
  encoding.mark_count = 1 + read_attribute(dataset, variable, "missing_value", MOST_MARKS,
                                           encoding.marks + 1, &encoding.mark_type);
  read_attribute(dataset, variable, "scale_factor", 1, &encoding.scale, &type);
  read_attribute(dataset, variable, "add_offset", 1, &encoding.offset, &type);
  read_attribute(dataset, variable, "valid_min", 1, &encoding.range[0], &encoding.range_type);
  read_attribute(dataset, variable, "valid_max", 1, &encoding.range[1], &encoding.range_type);
  read_attribute(dataset, variable, "valid_range", 2, encoding.range, &encoding.range_type);
  encoding.wrap = wrap_of(dataset, variable, &encoding);
  for (size_t i = 0; i < encoding.mark_count; i++)
    encoding.marks[i] = as_stored(variable, &encoding, encoding.marks[i]);
  for (size_t i = 0; i < 2 && !is_unpacked(variable, &encoding, encoding.range_type); i++)
    encoding.range[i] = as_stored(variable, &encoding, encoding.range[i]);
  return encoding;
}

/* How far unpacking may miss the value that was meant: scales and offsets are often in single
 * precision. It never reaches the next stored number. */
static double rounding_of(const DatasetVariable *variable, const Encoding *encoding,
                          double stored) {
  if (!is_packed(encoding))
    return 0;
  double rounding = 2 * FLT_EPSILON * (fabs(stored * encoding->scale) + fabs(encoding->offset));
  return is_real(variable->type) ? rounding : fmin(rounding, fabs(encoding->scale) / 2);
}

static bool is_marked(const DatasetVariable *variable, const Encoding *encoding, double stored,
                      double value) {
  double rounding = rounding_of(variable, encoding, stored);
  bool unpacked = is_unpacked(variable, encoding, encoding->mark_type);
  bool single = encoding->mark_type == NC_FLOAT && variable->type == NC_DOUBLE;
  for (size_t i = 0; i < encoding->mark_count; i++) {
    double mark = encoding->marks[i];
    if (stored == mark || (i && single && (float)stored == mark) ||
        (i && unpacked && fabs(value - mark) <= rounding))
      return true;
  }
  for (size_t i = 0; i < variable->missing_count; i++) {
    double mark = variable->missing[i].number;
    if (fabs(value - mark) <= rounding || value == (float)mark)
      return true;
  }
  return false;
}

static bool is_valid(const DatasetVariable *variable, const Encoding *encoding, double stored,
                     double value) {
  const double *range = encoding->range;
  if (is_unpacked(variable, encoding, encoding->range_type)) {
    double rounding = rounding_of(variable, encoding, stored);
    return value >= range[0] - rounding && value <= range[1] + rounding;
  }
  if (encoding->range_type == NC_FLOAT && variable->type == NC_DOUBLE)
    stored = (float)stored;
  return !(stored < range[0] || stored > range[1]);
}

void encoding_decode(const Dataset *dataset, const DatasetVariable *variable,
                     const Encoding *encoding, double *numbers) {
  enum { POLL_EVERY = 1024 };
  Context *context = dataset->context;
  const Literal *stored_mark = NULL;
  for (size_t i = 0;
       i < variable->count && !(i % POLL_EVERY ? context->status : context_poll(context)); i++) {
    double stored = numbers[i] < 0 ? numbers[i] + encoding->wrap : numbers[i];
    double value = stored * encoding->scale + encoding->offset;
    bool kept = !is_marked(variable, encoding, stored, value) &&
                is_valid(variable, encoding, stored, value);
    numbers[i] = kept ? value : NAN;
    if (kept && isinf(value))
      context_reject(context, variable->place, "%s: entry %zu of \"%s\" is infinite", dataset->name,
                     i, variable->name);
    for (size_t j = 0; kept && j < variable->missing_count; j++)
      stored_mark = stored == variable->missing[j].number ? &variable->missing[j] : stored_mark;
  }
  if (stored_mark)
    context_warn(context,
                 "%s: \"%s\" stores %.9g, which was kept, since missing is compared after "
                 "unpacking; list %.9g there if it marks a gap",
                 dataset->name, variable->name, stored_mark->number,
                 stored_mark->number * encoding->scale + encoding->offset);
}
