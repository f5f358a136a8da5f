/* A user's NetCDF file, opened from memory: given a name, the library would also follow URLs. */
#ifndef NETCDF_DATASET_H
#define NETCDF_DATASET_H

#include "base/context.h"
#include "netcdf/library.h"

enum { DATASET_MOST_DIMENSIONS = 8 };

typedef struct {
  Context *context;
  const char *name;
  const Netcdf *nc;
  int file;
  bool open;
  char *image, *padding; /* the second only if the library was given more than the file */
} Dataset;

/* Holds the library's lock until dataset_close(), which is due whatever this returns. */
Status dataset_open(Context *context, ByteSource source, const char *name, Dataset *dataset);
void dataset_close(Dataset *dataset);

typedef struct {
  const char *name, *place; /* the job's key that names it */
  int id;
  nc_type type;
  size_t rank, count;
  int dimensions[DATASET_MOST_DIMENSIONS];
  size_t extent[DATASET_MOST_DIMENSIONS];
} DatasetVariable;

Status dataset_find(const Dataset *dataset, const char *name, const char *place,
                    DatasetVariable *variable);
/* Unpacked, with NAN for what is missing or out of the valid range. NULL on a fault. */
double *dataset_read(const Dataset *dataset, const DatasetVariable *variable);
/* Empty if there is no such attribute. */
void dataset_text(const Dataset *dataset, const DatasetVariable *variable, const char *attribute,
                  char *text, size_t capacity);

#endif
