/* The grid of a NetCDF variable, and how other variables lie on it. */
#ifndef NETCDF_GRIDS_H
#define NETCDF_GRIDS_H

#include "models/model.h"
#include "netcdf/dataset.h"

/* Of the query's file, its one value column and its select. The axes are the variable's dimensions
 * but for time and member, and the mask is its missing values in the first entry of those. */
Status netcdf_read_grid(Context *context, ByteSource source, const TableQuery *query, Grid *grid);

/* The axis along which a variable's members lie: one with such a name, or else the first that is
 * not one of `field`, which may be NULL. Its rank if there is none. */
size_t member_axis(const Dataset *dataset, const DatasetVariable *variable, const Variable *field);

/* Point (i, j, k) of a field is number first + i strides[0] + ... of those that are stored. */
typedef struct {
  size_t points[MOST_AXES];
  ptrdiff_t first, strides[MOST_AXES];
} FieldOrder;

/* For a variable that holds one state's worth, from the start of `field` on; NULL for a scalar or
 * a part of a field. A grid from a file is matched by the names of its dimensions, in any order and
 * either direction. A plain field must be stored in its own shape, or flat. */
Status field_order(const Dataset *dataset, const DatasetVariable *variable, const Variable *field,
                   FieldOrder *order);

static inline size_t stored_number(const FieldOrder *order, size_t point) {
  ptrdiff_t number = order->first;
  for (size_t d = MOST_AXES; d-- > 0 && point; point /= order->points[d])
    number += (ptrdiff_t)(point % order->points[d]) * order->strides[d];
  return (size_t)number;
}

#endif
