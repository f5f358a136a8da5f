/* The draws as ArviZ's InferenceData: a NetCDF-4 file with the groups `posterior` and
 * `sample_stats`. HDF5 cannot write a nameless file, so it is made in memory, a chain of one
 * variable a step. */
#include "result/draws.h"

#include <stdlib.h>
#include <string.h>

#include "netcdf/library.h"
#include "result/renderer.h"

enum { GROUPS = 2, PIECE_BYTES = 1 << 16 };

typedef struct {
  Result *result;
  Buffer list;
  int file, groups[GROUPS], dimensions[GROUPS][2], variable;
  bool open;
  size_t column, chain, sent;
  double *row;
  NC_memio image;
} Export;

static const DrawColumn *columns_of(const Export *e) {
  return (const DrawColumn *)(void *)e->list.data;
}

static bool define_group(Export *e, const Netcdf *nc, size_t g) {
  static const char *const groups[GROUPS] = {"posterior", "sample_stats"}, *const axes[] = {"chain",
                                                                                            "draw"};
  const size_t shape[] = {columns_of(e)->table->rows, columns_of(e)->table->columns}, first = 0;
  bool good = nc->def_grp(e->file, groups[g], &e->groups[g]) == NC_NOERR;
  for (size_t d = 0; good && d < 2; d++) {
    int coordinate;
    for (size_t i = 0; i < shape[d]; i++)
      e->row[i] = (double)i;
    good = nc->def_dim(e->groups[g], axes[d], shape[d], &e->dimensions[g][d]) == NC_NOERR &&
           nc->def_var(e->groups[g], axes[d], NC_INT, 1, &e->dimensions[g][d], &coordinate) ==
               NC_NOERR &&
           nc->put_vara_double(e->groups[g], coordinate, &first, &shape[d], e->row) == NC_NOERR;
  }
  return good;
}

static bool define_variable(Export *e, const Netcdf *nc, const DrawColumn *column) {
  int group = e->groups[column->is_statistic];
  const char *name = column->name.text;
  bool is_flag = column->is_statistic && strcmp(name, "diverging") == 0;
  bool taken = strcmp(name, "chain") == 0 || strcmp(name, "draw") == 0;
  return nc->def_var(group, report_path("%s%s", name, taken ? ".value" : "").text,
                     is_flag ? NC_BYTE : NC_DOUBLE, 2, e->dimensions[column->is_statistic],
                     &e->variable) == NC_NOERR &&
         (!is_flag ||
          nc->put_att_text(group, e->variable, "dtype", strlen("bool"), "bool") == NC_NOERR);
}

static bool continue_writing(Export *e, const Netcdf *nc) {
  if (e->column == e->list.size / sizeof(DrawColumn)) {
    e->open = false;
    return nc->close_memio(e->file, &e->image) == NC_NOERR;
  }
  const DrawColumn *column = &columns_of(e)[e->column];
  const size_t draws = column->table->columns, start[] = {e->chain, 0}, count[] = {1, draws};
  if (!e->chain && !define_variable(e, nc, column))
    return false;
  e->chain = (e->chain + 1) % column->table->rows;
  e->column += !e->chain;
  return array_read(e->result, column->table, start[0] * draws, draws, e->row) &&
         nc->put_vara_double(e->groups[column->is_statistic], e->variable, start, count, e->row) ==
             NC_NOERR;
}

static RenderState step(void *self, Buffer *out) {
  Export *e = self;
  if (e->open) {
    bool good = continue_writing(e, netcdf_lock());
    netcdf_unlock();
    return good ? RENDER_MORE : RENDER_FAILED;
  }
  size_t size = size_min(PIECE_BYTES, e->image.size - e->sent);
  buffer_append(out, (const char *)e->image.memory + e->sent, size);
  e->sent += size;
  return e->sent < e->image.size ? RENDER_MORE : RENDER_DONE;
}

static void free_export(void *self) {
  Export *e = self;
  if (e->open) {
    netcdf_lock()->close_memio(e->file, &e->image);
    netcdf_unlock();
  }
  free(e->image.memory);
  free(e->row);
  buffer_free(&e->list);
  free(e);
}

static void *start(Result *result) {
  Export *e = calloc(1, sizeof *e);
  if (!e)
    return NULL;
  e->result = result;
  draws_list(result, &e->list);
  const Node *table = e->list.size ? columns_of(e)->table : NULL;
  e->row = calloc(table ? size_max(table->rows, table->columns) : 1, sizeof(double));
  const Netcdf *nc = e->row && !e->list.failed ? netcdf_lock() : NULL;
  bool good = e->open = nc && nc->create_mem(report_path("draws-%p", (void *)e).text, NC_NETCDF4, 0,
                                             &e->file) == NC_NOERR;
  for (size_t g = 0; good && table && g < GROUPS; g++)
    good = define_group(e, nc, g);
  if (nc)
    netcdf_unlock();
  if (good)
    return e;
  free_export(e);
  return NULL;
}

const Renderer draws_netcdf_renderer = {.start = start, .step = step, .free = free_export};
