/* Small views of a result of any size, as JSON appended to a buffer. */
#ifndef RESULT_VIEW_H
#define RESULT_VIEW_H

#include "result/result.h"
#include "util/buffer.h"

/* The result with {"shape": [rows]} or {"shape": [rows, columns]} for each array of more than
 * `longest` numbers. A dated one also has "calendar": {"epoch", "unit_seconds"}, as in its frame.
 * False if the result is damaged or memory ran out. */
bool result_outline(Result *result, size_t longest, Buffer *out);

/* The indexes from `first` to before `end`, which is cut to the array's. If they are more than
 * `most`, that many are kept, evenly spread and with both ends; 0 keeps all. */
typedef struct {
  size_t first, end, most;
} SliceRange;

enum { SLICE_MOST_NUMBERS = 1000000 };

typedef enum {
  SLICE_OK,
  SLICE_NO_ARRAY,
  SLICE_TOO_LARGE, /* more than SLICE_MOST_NUMBERS would be kept */
  SLICE_FAILED,    /* the result is damaged, or memory ran out */
} SliceStatus;

/* {"shape": [...], "rows": [...], "columns": [...], "values": [[...]]}: the whole array's shape,
 * the indexes kept, and their values. A list has no "columns" and its values are not nested; a
 * dated list of times adds "date". The work is in proportion to the numbers kept. */
SliceStatus result_slice(Result *result, const char *path, SliceRange rows, SliceRange columns,
                         Buffer *out);

/* The same for a list of a stream's observations, of which only those whose "index" is among
 * `places` are thinned and kept. "matches" counts them. The work is in proportion to `rows`. */
SliceStatus result_slice_places(Result *result, const char *path, SliceRange rows,
                                SliceRange places, Buffer *out);

/* A 2-D field in one row of a table of states or of a derived quantity; or a 3-D one at the index
 * `level` of its axis `axis`. */
typedef struct {
  const char *name;
  size_t row;
  bool has_level;
  size_t axis, level;
} SliceField;

/* The same, with the field's grid as the table. */
SliceStatus result_slice_field(Result *result, const char *path, SliceField field, SliceRange rows,
                               SliceRange columns, Buffer *out);

#endif
