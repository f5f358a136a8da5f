/* The packed result: how a result is stored and moved. Its arrays are binary blocks, written as the
 * run finds them; a trailer holds the small values and the blocks' index. Every format that a user
 * sees is rendered from it, a piece at a time, so a result need never fit in memory. */
#ifndef RESULT_RESULT_H
#define RESULT_RESULT_H

#include <cjson/cJSON.h>

#include "base/report.h"
#include "util/bytes.h"

typedef struct ResultWriter ResultWriter;

/* What renderers need that the core does not know. */
typedef struct {
  const char *name; /* of the job, or NULL */
  bool dated;
  double epoch;        /* of model time 0, in seconds since 1970 UTC */
  double unit_seconds; /* the length of one unit of model time */
} ResultFrame;

ResultWriter *result_writer_new(ByteSink sink, const ResultFrame *frame);
/* For Context.report. */
const Report *result_writer_report(ResultWriter *writer);
/* Adds any JSON value. Returns NULL, or the reason for failing. */
const char *result_writer_json(ResultWriter *writer, const char *path, const char *json);
/* Writes the trailer. Returns NULL, or the reason for failing. On success *summary is the JSON text
 * of JobOutcome.summary. */
const char *result_writer_finish(ResultWriter *writer, char **summary);
void result_writer_free(ResultWriter *writer);

typedef enum {
  RESULT_JSON,
  RESULT_CSV,
  RESULT_NETCDF,
  RESULT_OBSERVATIONS_CSV,
  RESULT_SUMMARY_CSV,
  RESULT_DRAWS_CSV,
  RESULT_DRAWS_NETCDF
} ResultFormat;

static inline bool format_is_netcdf(ResultFormat format) {
  return format == RESULT_NETCDF || format == RESULT_DRAWS_NETCDF;
}

typedef struct Rendering Rendering;

/* NULL if the source is damaged or memory ran out. The source must outlive the rendering. */
Rendering *result_render(ByteSource source, ResultFormat format);
/* Writes up to `capacity` bytes, doing work in proportion. Returns how many, 0 at the end, and -1
 * on failure. For NetCDF the first call also writes the whole of a temporary file in $TMPDIR. */
ptrdiff_t rendering_next(Rendering *rendering, char *buffer, size_t capacity);
/* Does a little of that first work, for a caller that has others to serve. Returns whether there is
 * more of it. */
bool rendering_prepare(Rendering *rendering);
void rendering_free(Rendering *rendering);

/* Writes what a chained job needs of this result: itself a small packed result, with the frame and
 * the paths under handover, variables and parameters. Returns NULL, or the reason for failing. */
const char *result_handover(ByteSource source, ByteSink sink);

/* Reading one part. Paths are those of base/report.h. */
typedef struct Result Result;
Result *result_open(ByteSource source);
void result_close(Result *result);
/* The values that are not arrays, as a tree that the result owns. */
const cJSON *result_values(const Result *result);
const ResultFrame *result_frame(const Result *result);
/* False if there is no such array. A list has one column. */
bool result_shape(const Result *result, const char *path, size_t *rows, size_t *columns);
/* Reads `count` numbers of an array in row-major order, beginning at number `first`. */
bool result_read(Result *result, const char *path, size_t first, size_t count, double *values);

#endif
