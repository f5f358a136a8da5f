/* A result as NetCDF. The library writes a nameless temporary file, a block of rows a step, and
 * the file is then handed out in pieces. */
#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "netcdf/layout.h"
#include "result/renderer.h"
#include "util/file.h"

enum { BLOCK_NUMBERS = 1 << 18, PIECE_BYTES = 1 << 16 };

typedef struct {
  Result *result;
  int descriptor, file;
  bool open; /* the library has the file */
  Buffer slabs;
  size_t next, row; /* the first slab not finished, and its first row not written */
  Buffer block, part;
  off_t sent;
} Export;

/* Any NetCDF reader knows the 64-bit offset format, but its variables end at 4 GB. */
static int format_for(const Result *result) {
  return result->source.size < (UINT64_C(1) << 31) ? NC_64BIT_OFFSET : NC_64BIT_DATA;
}

static bool create(Export *export, const Netcdf *nc) {
  export->descriptor = temporary_file();
  if (export->descriptor < 0)
    return false;
  /* By this name the library cannot put another file in its place. */
  char path[PATH_MAX];
  snprintf(path, sizeof path, "/proc/self/fd/%d", export->descriptor);
  export->open = nc->create(path, format_for(export->result), &export->file) == NC_NOERR;
  int former;
  return export->open && nc->set_fill(export->file, NC_NOFILL, &former) == NC_NOERR &&
         layout_define(nc, export->file, export->result, &export->slabs) &&
         nc->enddef(export->file) == NC_NOERR;
}

static double *doubles_in(Buffer *buffer, size_t count) {
  return (double *)(void *)buffer_reserve(buffer, size_mul(count, sizeof(double)));
}

static bool write_text_rows(Export *export, const Netcdf *nc, const Hyperslab *slab, size_t rows) {
  char *part = buffer_reserve(&export->part, size_mul(rows, slab->size));
  for (size_t row = 0; part && row < rows; row++)
    memcpy(memset(part + row * slab->size, 0, slab->size), slab->text, strlen(slab->text));
  const size_t start[] = {slab->first_row + export->row, 0}, count[] = {rows, slab->size};
  return part && nc->put_vara_text(export->file, slab->variable, start, count, part) == NC_NOERR;
}

/* A list is cut into rows of the slab's size. */
static size_t row_width(const Hyperslab *slab) {
  return node_is(slab->array, NODE_TABLE) ? slab->array->columns : slab->size;
}

static bool write_rows(Export *export, const Netcdf *nc, const Hyperslab *slab, const double *block,
                       size_t rows) {
  if (slab->text)
    return write_text_rows(export, nc, slab, rows);
  double *part = doubles_in(&export->part, rows * slab->size), *next = part;
  if (!part)
    return false;
  for (size_t row = 0; row < rows; row++) {
    for (size_t j = 0; j < slab->size; j++) {
      double value = slab->array ? block[row * row_width(slab) + slab->offset + j]
                                 : slab->origin + (double)(export->row + row) * slab->spacing;
      *next++ = slab->ticks != 0 ? round(value * slab->ticks) : value;
    }
  }
  const size_t start[] = {slab->first_row + export->row, 0, 0, 0};
  const size_t count[] = {rows, slab->shape[0], slab->shape[1], slab->shape[2]};
  return nc->put_vara_double(export->file, slab->variable, start, count, part) == NC_NOERR;
}

/* Reads rows of an array once, for all the variables that take columns of it. */
static bool write_block(Export *export, const Netcdf *nc, const Hyperslab *all, size_t count) {
  const Hyperslab *first = &all[export->next];
  const Node *array = first->array;
  size_t width = row_width(first), end = export->next + 1;
  while (array && end < count && all[end].array == array)
    end++;
  size_t rows = size_min(size_max(BLOCK_NUMBERS / width, 1), first->rows - export->row);
  double *block = doubles_in(&export->block, rows * width);
  if (!block ||
      (array && !array_read(export->result, array, export->row * width, rows * width, block)))
    return false;
  for (size_t i = export->next; i < end; i++)
    if (!write_rows(export, nc, &all[i], block, rows))
      return false;
  export->row += rows;
  if (export->row == first->rows) {
    export->next = end;
    export->row = 0;
  }
  return true;
}

static bool continue_writing(Export *export) {
  const Netcdf *nc = netcdf_lock();
  size_t count = export->slabs.size / sizeof(Hyperslab);
  bool good;
  if (export->next < count) {
    good = write_block(export, nc, (const Hyperslab *)(void *)export->slabs.data, count);
  } else {
    good = nc->close(export->file) == NC_NOERR;
    export->open = false;
  }
  netcdf_unlock();
  return good;
}

static RenderState step(void *self, Buffer *out) {
  Export *export = self;
  if (export->open)
    return continue_writing(export) ? RENDER_MORE : RENDER_FAILED;
  char *room = buffer_reserve(out, PIECE_BYTES);
  ssize_t size = room ? pread(export->descriptor, room, PIECE_BYTES, export->sent) : -1;
  if (size <= 0)
    return size ? RENDER_FAILED : RENDER_DONE;
  out->size += (size_t)size;
  export->sent += size;
  return RENDER_MORE;
}

static void free_export(void *self) {
  Export *export = self;
  if (export->open) {
    netcdf_lock()->abort(export->file);
    netcdf_unlock();
  }
  if (export->descriptor >= 0)
    close(export->descriptor);
  buffer_free(&export->slabs);
  buffer_free(&export->block);
  buffer_free(&export->part);
  free(export);
}

static void *start(Result *result) {
  Export *export = calloc(1, sizeof *export);
  if (!export)
    return NULL;
  *export = (Export){.result = result, .descriptor = -1};
  const Netcdf *nc = netcdf_lock();
  bool created = nc && create(export, nc);
  if (nc)
    netcdf_unlock();
  if (created)
    return export;
  free_export(export);
  return NULL;
}

const Renderer netcdf_renderer = {.start = start, .step = step, .free = free_export};
