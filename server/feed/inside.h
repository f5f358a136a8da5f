/* The inside of the feeds, shared by their files. */
#ifndef FEED_INSIDE_H
#define FEED_INSIDE_H

#include "feed/feeds.h"
#include "feed/misfit.h"
#include "job/feed.h"
#include "queue/input.h"
#include "result/result.h"

#define BLOB_STATE "state"

typedef struct Change Change;
typedef struct Update Update;

/* A feed while something is happening to it. */
struct Feed {
  Feeds *feeds;
  char name[FEED_NAME_SIZE];
  Change *changes;         /* one is made at a time, in order */
  Update *update, *result; /* under way */
  size_t holders;
  int64_t failed_version; /* of the result; 0 for none */
  char failure[1024];
  LIST_ENTRY(Feed) link;
};

enum { FEED_BUCKETS = 1024 };

struct Feeds {
  Store *store;
  Queue *queue;
  size_t busy;   /* changes, runs and trims */
  uint64_t runs; /* counts up, for their ids */
  LIST_HEAD(, Feed) buckets[FEED_BUCKETS];
  uv_timer_t retention;
  Write trim;
  bool is_trimming, has_trimmed;
};

/* feeds.c */
Feed *feed_get(Feeds *feeds, const char *name);
/* Tells its watchers of a change, and frees it if nothing else is happening to it. */
void feed_settle(Feed *feed);

/* update.c. Starts an update if the feed is behind and has none under way. */
void feed_advance(Feed *feed, bool isolated);
void feed_cancel_runs(Feed *feed);

/* record.c */
bool feed_read_row(Db *db, const char *name, FeedRow *row);
/* Copies the first value that a query gives, if it has just this size. */
void feed_read_blob(Db *db, sqlite3_stmt *query, void *copy, size_t size);
void feed_add_event(Db *db, int64_t serial, const char *kind, const Buffer *json);
/* The job's text and its own files. */
bool feed_load(Store *store, int64_t serial, JobInput *input);

/* batch.c: a posted file, read into rows. */

typedef struct {
  const char *file; /* as the job names it */
  Bytes content;
  bool is_json;      /* it is the CSV made of JSON, and has none of the file's own spelling */
  bool is_new;       /* or else it comes from the store */
  int64_t number;    /* in the store */
  bool corrects;     /* a row of an earlier one */
  int64_t last_step; /* retention keeps it until past this */
} Batch;

typedef enum { ROW_NEW, ROW_CORRECTED, ROW_REPEATED } RowKind;

typedef struct {
  const Series *series;
  double position; /* in steps from the start */
  double *numbers; /* the time, then the series' columns */
  size_t batch, line;
  RowKind kind;
} Row;

typedef struct {
  Context context; /* owns what the rows and batches point to */
  Report warning_keeper;
  cJSON *warnings;
  Buffer batches, rows; /* of Batch and of Row */
} Intake;

#define BATCHES(intake) ((Batch *)(void *)(intake)->batches.data)
#define BATCH_COUNT(intake) ((intake)->batches.size / sizeof(Batch))
#define ROWS(intake) ((Row *)(void *)(intake)->rows.data)
#define ROW_COUNT(intake) ((intake)->rows.size / sizeof(Row))

void intake_open(Intake *intake, size_t memory_bytes, const atomic_bool *cancel);
void intake_close(Intake *intake);
/* The file and line of a row, for a message. */
Path row_place(const Intake *intake, const Row *row);
/* The file of a series that an upload stands for, or NULL. */
const char *series_file(const FeedJob *job, const char *upload);
/* Adds the batches that an upload holds. An acceptance has no report. */
JobCheck intake_add_upload(Intake *intake, const FeedJob *job, const JobFile *upload);
/* Reads every batch, and leaves the last row for each series, time and place, in that order. A
 * stored batch that a series cannot read is passed over with a warning, unless it reads none. */
JobCheck intake_read(Intake *intake, const FeedJob *job);

/* rows.c: the stored rows. */

/* The first step whose state counts a stream's row; -1 before the start. */
int64_t row_step(const Row *row);
/* Sets each row's kind, and *first_step to the earliest whose state they change. Returns a row that
 * comes too late, with the cause, or NULL. */
const Row *rows_compare(Db *db, const FeedRow *feed, const FeedJob *job, Intake *intake,
                        int64_t *first_step, Path *cause);
/* The step of the furthest row of any series, with a value or not; at least 0. */
int64_t rows_reach(Db *db, int64_t serial, const FeedJob *job);
/* Returns the feed's last step. */
int64_t rows_store(Db *db, int64_t serial, const FeedJob *job, const Intake *intake);
/* Copies the numbers of the last row with a value, up to a position. Returns its own, or NAN. */
double rows_last(Db *db, int64_t serial, const FeedJob *job, const Series *series, double position,
                 double *numbers);
/* Appends the slice of the steps after `from`, which is -1 for the start. Returns NULL, or an input
 * that has no value. */
const Series *slice_of_store(Db *db, int64_t serial, const FeedJob *job, int64_t from,
                             SliceHead head, Buffer *slice);
/* Appends a slice to check these rows by. */
void slice_of_rows(const FeedJob *job, const Row *rows, size_t count, Buffer *slice);

/* states.c: the handovers that updates start from. */

typedef struct {
  int64_t step; /* -1 for the job's own prior */
  BlobReader blob;
} State;

/* The newest up to a step. */
State state_find(Db *db, Store *store, int64_t serial, int64_t step);
/* Copies the sums of so many tests, if there is a state at that step. */
void state_misfits(Db *db, int64_t serial, int64_t step, Misfit *misfits, size_t count);
void state_add(Db *db, const FeedRow *feed, int64_t step, const BlobWriter *blob,
               const Misfit *misfits, size_t count);
void states_drop(Db *db, int64_t serial, int64_t first_step, int64_t last_step);
/* Drops what retention allows of one feed's past. Returns whether there was any. */
bool states_trim(Db *db, const StoreSettings *settings);

/* report.c: what an update's result says. */

typedef struct {
  Buffer estimate, warnings; /* JSON */
  size_t test_count;
  Misfit *misfits;       /* for each test: as the update starts, and then as it ends */
  bool *raised, *alarms; /* for each test: before the update, and after */
  cJSON *names;          /* for each test, the stream that its alarm names, or null */
} UpdateReport;

/* False if memory ran out. */
bool update_report_open(UpdateReport *report, const FeedJob *job);
void update_report_close(UpdateReport *report);
bool report_update(Result *result, const FeedJob *job, UpdateReport *report);

/* scores.c: forecasts, kept until their rows come. */

/* Appends the last value of each stream that is scored, for persistence. */
void forecast_begin(Db *db, int64_t serial, const FeedJob *job, int64_t step, Buffer *forecast);
/* Appends the result's forecasts of them. */
void forecast_complete(const FeedJob *job, Result *result, Buffer *forecast);
void forecast_store(Db *db, int64_t serial, const FeedJob *job, int64_t step,
                    const Buffer *forecast);
void scores_add(Db *db, int64_t serial, const FeedJob *job, const Intake *intake);

#endif
