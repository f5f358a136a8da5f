/* A user's NetCDF file, opened from memory: given a name, the library would also follow URLs. */
#ifndef NETCDF_DATASET_H
#define NETCDF_DATASET_H

#include "base/context.h"
#include "netcdf/library.h"
#include "table/table.h"

enum { DATASET_MOST_DIMENSIONS = 8 };

/* One entry of a dimension, which the variables are then read without. */
typedef struct {
  int dimension;
  size_t index;
} Selection;

typedef struct {
  Context *context;
  const char *name;
  const Netcdf *nc;
  int file;
  bool open;
  char *image, *padding; /* the second only if the library was given more than the file */
  Selection selections[DATASET_MOST_DIMENSIONS];
  size_t selection_count;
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
  /* What is read of each dimension in the file, the selected ones too. */
  size_t start[DATASET_MOST_DIMENSIONS], span[DATASET_MOST_DIMENSIONS];
  size_t stored_axis[DATASET_MOST_DIMENSIONS]; /* of each of its own */
  unsigned selected;      /* a bit for each of the dataset's selections that applies */
  const Literal *missing; /* further values that mark a gap; the caller may set these */
  size_t missing_count;
} DatasetVariable;

Status dataset_find(const Dataset *dataset, const char *name, const char *place,
                    DatasetVariable *variable);
/* The variable's rank if it lacks the dimension. */
size_t dataset_axis(const DatasetVariable *variable, int dimension);
/* One entry along an axis, as a variable without that axis. */
DatasetVariable dataset_entry(const DatasetVariable *variable, size_t axis, size_t index);
/* Unpacked, with NAN for what is missing or out of the valid range. NULL on a fault. */
double *dataset_read(const Dataset *dataset, const DatasetVariable *variable);
/* Empty if there is no such attribute. */
void dataset_text(const Dataset *dataset, const DatasetVariable *variable, const char *attribute,
                  char *text, size_t capacity);

#endif
