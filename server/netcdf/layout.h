/* How a result is laid out as NetCDF under the CF conventions. */
#ifndef NETCDF_LAYOUT_H
#define NETCDF_LAYOUT_H

#include "netcdf/library.h"
#include "result/reader.h"

/* Rows of one NetCDF variable, and where their numbers come from. */
typedef struct {
  int variable;
  size_t first_row, rows;
  size_t shape[MOST_AXES], size; /* of a row */

  const Node *array; /* the columns from `offset` on */
  size_t offset;
  double ticks;           /* if not 0: the numbers are times, to be counted in this many a unit */
  double origin, spacing; /* without an array, row k is all origin + k spacing */
  const char *text;       /* or else this, in a row of `size` characters */
} Hyperslab;

/* Defines the dimensions, variables and attributes of a new file. Appends a Hyperslab for all that
 * is to be written; those of one array are together. The caller holds the lock. */
bool layout_define(const Netcdf *nc, int file, Result *result, Buffer *slabs);

#endif
