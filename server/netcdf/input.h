/* Arrays and observations from a user's NetCDF file. Results are allocated from the context, and
 * NAN marks a missing value. */
#ifndef NETCDF_INPUT_H
#define NETCDF_INPUT_H

#include "table/table.h"

bool netcdf_detect(ByteSource source);

typedef enum {
  NETCDF_AS_STORED,
  NETCDF_STATE,   /* a list, or the rows of one 2-D field; dimensions of length 1 are dropped */
  NETCDF_MEMBERS, /* a row for each entry of a dimension named like "member", or of the first */
  NETCDF_TIMES,   /* likewise, for one named "time" */
} NetcdfForm;

enum { NETCDF_MOST_DIMENSIONS = 3 };

typedef struct {
  size_t dimensions, extent[NETCDF_MOST_DIMENSIONS];
  double *values;
} NetcdfArray;

/* Of the query's file, value_columns and select. Several variables are laid end to end in each row.
 * A fault's place is "/file", "/variable" or "/select". */
Status netcdf_read_array(Context *context, ByteSource source, const TableQuery *query,
                         NetcdfForm form, NetcdfArray *array);

/* As table_read(), with variables for columns. A variable may give several of the `width` values
 * of a row, and table->stds has `width` columns too. */
Status netcdf_read_table(Context *context, ByteSource source, const TableQuery *query, size_t width,
                         Table *table);

#endif
