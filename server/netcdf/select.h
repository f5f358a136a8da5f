/* Picks one point or station of a NetCDF file, by its coordinate or its label. */
#ifndef NETCDF_SELECT_H
#define NETCDF_SELECT_H

#include "netcdf/dataset.h"

/* Gives the dataset a selection for each of the query's, in their order. */
Status select_entries(Dataset *dataset, const TableQuery *query);

#endif
