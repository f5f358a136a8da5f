/* Times as the CF conventions give them: "hours since 1900-01-01". */
#ifndef NETCDF_TIME_AXIS_H
#define NETCDF_TIME_AXIS_H

#include "netcdf/dataset.h"
#include "table/table.h"

/* In model time. NULL on a fault. */
double *time_axis_read(const Dataset *dataset, const DatasetVariable *variable,
                       const Calendar *calendar);

/* Warns if the dimension's coordinates are times other than those that the query gives its rows. */
void time_axis_warn_if_unused(const Dataset *dataset, int dimension, const TableQuery *query);

#endif
