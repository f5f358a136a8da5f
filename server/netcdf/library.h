/* libnetcdf, loaded when it is first needed: it brings dozens of other libraries, which would slow
 * every start. It is not safe in several threads even on separate files, so one lock guards it. */
#ifndef NETCDF_LIBRARY_H
#define NETCDF_LIBRARY_H

#include <netcdf.h>
#include <netcdf_mem.h>

#include "util/bytes.h"

/* clang-format off */
#define NETCDF_FUNCTIONS(X) \
  X(strerror) X(create) X(open) X(open_mem) X(close) X(abort) X(set_fill) X(enddef) X(def_dim) X(def_var) \
  X(put_att_text) X(put_att_double) X(put_vara_double) X(inq_nvars) X(inq_varid) X(inq_varname) \
  X(inq_vartype) X(inq_varndims) X(inq_vardimid) X(inq_dim) X(inq_dimid) X(inq_att) \
  X(get_att_text) X(get_att_string) X(free_string) X(get_att_double) X(get_vara_double) \
  X(def_grp) X(create_mem) X(close_memio) X(get_var_text) X(put_vara_text) X(get_var_string)
/* clang-format on */

/* nc_NAME() is the member NAME. */
typedef struct {
#define NETCDF_MEMBER(name) __typeof__(nc_##name) *(name);
  NETCDF_FUNCTIONS(NETCDF_MEMBER)
} Netcdf;

/* NULL, with no lock taken, if the library is not installed. */
const Netcdf *netcdf_lock(void);
void netcdf_unlock(void);
bool netcdf_is_installed(void);

/* Whether the library's HDF5 has what hdf5_is_self_contained() needs. The caller holds the lock. */
bool hdf5_is_usable(void);
/* A NetCDF-4 file is an HDF5 file, whose links and data may name other files on this machine.
 * True if it can be opened and has none of those. The caller holds the lock. */
bool hdf5_is_self_contained(Bytes image);

#endif
