/* Arrays and observations from a user's NetCDF file. Results are allocated from the context, and
 * NAN marks a missing value. */
#ifndef NETCDF_INPUT_H
#define NETCDF_INPUT_H

#include "models/model.h"
#include "table/table.h"

bool netcdf_detect(ByteSource source);

typedef enum {
  NETCDF_AS_STORED,
  NETCDF_STATE,   /* a list, or the rows of one 2-D field; dimensions of length 1 are dropped */
  NETCDF_MEMBERS, /* a row for each entry of a dimension named like "member", or of the first */
  NETCDF_MEMBER,  /* one such row */
  NETCDF_TIMES,   /* a row for each entry of one named "time", or of the first */
} NetcdfForm;

enum { NETCDF_MOST_DIMENSIONS = 3 };

typedef struct {
  size_t dimensions, extent[NETCDF_MOST_DIMENSIONS];
  double *values;
} NetcdfArray;

/* The variables that a state's or a member's row holds, if they are known. Its numbers are then put
 * in their order (netcdf/grids.h), with 0 at their masked points. */
typedef struct {
  const Variable *variables;
  size_t count;
} NetcdfFields;

/* The field that begins at this column of a row, or NULL. */
const Variable *netcdf_field_at(NetcdfFields fields, size_t column);
/* Whether `name` is that of another state than the gridded `field`. Variables are joined in the
 * order given, so two that are named like each other's states would swap them. */
bool netcdf_names_another(NetcdfFields fields, const Variable *field, const char *name);

/* Of the query's file, value_columns and select. Several variables are laid end to end in each row.
 * A fault's place is "/file", "/variable" or "/select". */
Status netcdf_read_array(Context *context, ByteSource source, const TableQuery *query,
                         NetcdfForm form, NetcdfFields fields, NetcdfArray *array);

/* As table_read(), with variables for columns. A variable may give several of the `width` values
 * of a row, and table->stds has `width` columns too. */
Status netcdf_read_table(Context *context, ByteSource source, const TableQuery *query, size_t width,
                         Table *table);

/* The same for a stream with `at`: each entry of the values' variable is a row. */
Status netcdf_read_points(Context *context, ByteSource source, const TableQuery *query,
                          Table *table);
/* Refuses what only a text table can take. */
Status netcdf_check_query(Context *context, const TableQuery *query);

#endif
