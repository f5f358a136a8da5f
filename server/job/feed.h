/* A feed's job, and the slices in which it is run.
 *
 * The job's text is never changed. A slice is a further file beside it, which says what steps to
 * run and holds the rows for them. With a handover, the run starts from that state. */
#ifndef JOB_FEED_H
#define JOB_FEED_H

#include "job/document.h"
#include "job/editable.h"
#include "models/model.h"
#include "table/table.h"

/* A stream, or an input that names a file. A row of it is its time; its columns, which are the
 * values, the place and any others that it names; and for a stream, each value's censoring. */
typedef struct {
  const Value *json;
  const char *file; /* the base name */
  const char **columns;
  size_t column_count, value_count, place_count;
  size_t width; /* of a row */
  bool is_input, linear, delayed, snap;
  bool varies_by_row; /* so a forecast of one row says nothing of the next */
  double period;      /* 0 for none */
  TableQuery query;
} Series;

typedef struct {
  Context context;
  Document document;
  Calendar calendar;
  Window window;  /* with no steps */
  Series *series; /* the streams in order, then the inputs */
  size_t series_count, stream_count;
  size_t horizon;
  size_t lookback; /* steps that an update covers at least */
  Path
      cannot_resume; /* the pointer of what makes each update start afresh; empty if nothing does */
} FeedJob;

/* Checks only what is special to a feed. An acceptance has no report. feed_job_close() is due in
 * any case, and the job must stay where it is until then. */
JobCheck feed_job_open(FeedJob *feed, Bytes text, const JobSettings *settings);
void feed_job_close(FeedJob *feed);

/* A model time as the job would write it. */
Path feed_time_text(const FeedJob *feed, double time);

/* No upload can have this name. A slice must be the last of a source's files. */
#define SLICE_FILE "\nslice"

typedef enum {
  SLICE_CHECK = 1,   /* it is only read */
  SLICE_BRIEF = 2,   /* only its last state is wanted */
  SLICE_TRIMMED = 4, /* it stands for the whole feed, whose earlier rows are gone */
} SliceFlags;

/* The file begins with this. Then each series has a uint64_t count and that many rows. */
typedef struct {
  uint64_t first_step, last_step, flags;
} SliceHead;

/* Whether an upload of this name is the file that a job knows by this base name. */
bool upload_is_named(const char *upload, const char *name);

#endif
