#include "netcdf/library.h"

#include <pthread.h>

#if __has_include(<hdf5/serial/hdf5.h>)
#include <hdf5/serial/hdf5.h>
#include <hdf5/serial/hdf5_hl.h>
#else
#include <hdf5.h>
#include <hdf5_hl.h>
#endif

#include "base/context.h"
#include "util/dynamic.h"

/* clang-format off */
#define HDF5_FUNCTIONS(X) \
  X(H5Eset_auto2) X(H5LTopen_file_image) X(H5Fclose) X(H5Dopen2) X(H5Dclose) \
  X(H5Dget_create_plist) X(H5Pget_layout) X(H5Pget_external_count) X(H5Pclose)
/* clang-format on */

static struct {
#define HDF5_MEMBER(name) __typeof__(name) *(name);
  HDF5_FUNCTIONS(HDF5_MEMBER)
  __typeof__(H5Lvisit) *visit_links;
} hdf5;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static Netcdf netcdf;
static bool loaded, has_hdf5;

#define FIND_HDF5(name) has_hdf5 &= dynamic_find(library, #name, &hdf5.name);
#define FIND_NETCDF(name) loaded &= dynamic_find(library, "nc_" #name, &netcdf.name);

static void load(void) {
  static const char *const names[] = {"libnetcdf.so.19", "libnetcdf.so.22", "libnetcdf.so"};
  void *library = dynamic_open(names, COUNT_OF(names));
  if (!library)
    return;
  loaded = has_hdf5 = true;
  NETCDF_FUNCTIONS(FIND_NETCDF)
  HDF5_FUNCTIONS(FIND_HDF5)
  /* From 1.12 on it has a version in its name. Every version describes a link by its type first,
   * which is all that is read. */
  has_hdf5 &= dynamic_find(library, "H5Lvisit2", &hdf5.visit_links) ||
              dynamic_find(library, "H5Lvisit", &hdf5.visit_links);
}

const Netcdf *netcdf_lock(void) {
  pthread_mutex_lock(&lock);
  if (!loaded)
    load();
  if (!loaded) {
    pthread_mutex_unlock(&lock);
    return NULL;
  }
  if (has_hdf5) /* it prints its errors unless each thread asks it not to */
    hdf5.H5Eset_auto2(H5E_DEFAULT, NULL, NULL);
  return &netcdf;
}

void netcdf_unlock(void) {
  pthread_mutex_unlock(&lock);
}

bool netcdf_is_installed(void) {
  bool installed = netcdf_lock() != NULL;
  if (installed)
    netcdf_unlock();
  return installed;
}

/* Returns other than 0 to stop the visit. */
static herr_t leads_outside(hid_t group, const char *name, const H5L_info_t *link, void *unused) {
  (void)unused;
  if (link->type != H5L_TYPE_HARD)
    return link->type != H5L_TYPE_SOFT;
  hid_t dataset = hdf5.H5Dopen2(group, name, H5P_DEFAULT);
  if (dataset < 0) /* a group or a type */
    return 0;
  hid_t properties = hdf5.H5Dget_create_plist(dataset);
  bool outside = properties < 0 || hdf5.H5Pget_layout(properties) == H5D_VIRTUAL ||
                 hdf5.H5Pget_external_count(properties) != 0;
  hdf5.H5Pclose(properties);
  hdf5.H5Dclose(dataset);
  return outside;
}

bool hdf5_is_usable(void) {
  return has_hdf5;
}

bool hdf5_is_self_contained(Bytes image) {
  hid_t file = hdf5.H5LTopen_file_image((void *)image.data, image.size, 0);
  if (file < 0)
    return false;
  bool contained = hdf5.visit_links(file, H5_INDEX_NAME, H5_ITER_NATIVE, leads_outside, NULL) == 0;
  hdf5.H5Fclose(file);
  return contained;
}
