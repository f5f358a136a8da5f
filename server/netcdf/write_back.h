/* Puts the members of a NetCDF result back into copies of the files that they came from. */
#ifndef NETCDF_WRITE_BACK_H
#define NETCDF_WRITE_BACK_H

#include "netcdf/input.h"

/* Marks a result's variable as the members of the state that it names. */
#define MEMBERS_ATTRIBUTE "members_of"
/* Marks them as lying on a plain field, whose dimensions are matched by position. */
#define PLAIN_ATTRIBUTE "plain_field"

typedef struct {
  NetcdfFields fields;
  size_t count, size;
  const double *values; /* a row a member, with NAN at masked points */
} Members;

Status netcdf_read_members(Context *context, ByteSource result, const char *name, Members *members);

/* `copy` is a descriptor of a copy of `original`. Overwrites the query's variables in it with
 * `members`, in the layout and the packing that they have there. Masked points are left alone. */
Status netcdf_write_members(Context *context, ByteSource original, const TableQuery *query,
                            const Members *members, int copy);

#endif
