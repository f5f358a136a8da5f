/* How the numbers that a NetCDF variable stores become its values. */
#ifndef NETCDF_ENCODING_H
#define NETCDF_ENCODING_H

#include "netcdf/dataset.h"

enum { MOST_MARKS = 64 };

typedef struct {
  double marks[1 + MOST_MARKS]; /* the fill value, then missing_value */
  size_t mark_count;
  nc_type mark_type; /* of missing_value */
  double range[2];
  nc_type range_type;
  double wrap; /* added to a negative number of a type that is unsigned in effect */
  double scale, offset;
} Encoding;

/* An attribute that cannot be honoured fails the context. */
Encoding encoding_read(const Dataset *dataset, const DatasetVariable *variable);
/* In place, with NAN for what is missing or out of the valid range. */
void encoding_decode(const Dataset *dataset, const DatasetVariable *variable,
                     const Encoding *encoding, double *numbers);

#endif
