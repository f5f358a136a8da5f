/* Stating a feed's job, posting rows to it, and deleting it. A change is read and checked off the
 * loop, and then written in one transaction: all of it is kept, or none. */
#include <stdlib.h>
#include <string.h>

#include "feed/inside.h"
#include "queue/check.h"
#include "util/log.h"
#include "util/owner.h"
#include "util/timestamp.h"

/* A row further than this past the feed's end has a wrong time, and would take a worker for long.
 */
static const double MOST_STEPS_AHEAD = 1e7;
/* The rows of a job that needs more memory are not checked among the quick jobs. */
enum { QUICK_JOB_BYTES = 64 << 20 };

struct Change {
  Task task;
  Write write;
  Feed *feed;
  FeedAction action;
  Submission *submission;
  Change *next;

  bool exists;
  FeedRow row;
  JobInput input; /* the job and its own files */
  FeedJob job;
  Intake intake;
  int64_t first_step; /* whose state it changes */
  int64_t counts[ROW_REPEATED + 1];
  cJSON *description;
  Buffer warnings;
  BlobWriter *blobs; /* of a new job: its text, then its files */
};

static const JobSettings *settings_of(const Change *change) {
  return &queue_settings(change->feed->feeds->queue)->job;
}

/* Returns whether the change may go on. */
static bool accept_check(Change *change, JobCheck check) {
  Submission *submission = change->submission;
  if (check.verdict == JOB_ACCEPTED) {
    cJSON_Delete(check.report);
    return true;
  }
  submission->check = check;
  submission->admission =
      check.report && !atomic_load(&submission->cancel) ? REFUSED_JOB : REFUSED_UNAVAILABLE;
  return false;
}

static bool accept_read(Change *change, bool read) {
  return read || accept_check(change, (JobCheck){JOB_TOO_LARGE, NULL});
}

static bool refuse_row(Change *change, const Row *row, const char *cause) {
  Path pointer = {""};
  value_pointer(row->series->json, pointer.text, sizeof pointer.text);
  return accept_check(change,
                      job_refusal(JOB_INVALID, pointer.text, "%s: the row for %s %s",
                                  row_place(&change->intake, row).text,
                                  feed_time_text(&change->job, row->numbers[0]).text, cause));
}

/* Has the job's own reader judge some rows. */
static JobCheck judge_rows(Change *change, const Row *rows, size_t count) {
  Buffer slice = {0};
  slice_of_rows(&change->job, rows, count, &slice);
  JobSource source = change->input.source;
  JobFile *files = calloc(source.file_count + 1, sizeof *files);
  JobCheck check = {JOB_TOO_LARGE, NULL};
  if (files && !slice.failed) {
    for (size_t i = 0; i < source.file_count; i++)
      files[i] = source.files[i];
    files[source.file_count++] = (JobFile){SLICE_FILE, {slice.data, slice.size}};
    source.files = files;
    check = check_fully(change->feed->feeds->queue, &change->row.job, &source,
                        &change->submission->cancel);
  }
  free(files);
  buffer_free(&slice);
  return check;
}

/* The reader knows no lines, so the first row that it refuses is found by bisection. */
static void blame_row(Change *change, cJSON *faults) {
  const Row *rows = ROWS(&change->intake);
  size_t low = 0, high = ROW_COUNT(&change->intake);
  while (low < high) {
    size_t middle = low + (high - low) / 2;
    JobCheck check = judge_rows(change, rows, middle);
    cJSON_Delete(check.report);
    if (check.verdict == JOB_ACCEPTED)
      low = middle + 1;
    else
      high = middle;
  }
  if (!low || !faults || !faults->child)
    return;
  Buffer detail = {0};
  buffer_format(&detail, "%s: %s", row_place(&change->intake, &rows[low - 1]).text,
                json_text(faults->child, "detail"));
  if (!detail.failed)
    json_set(faults->child, "detail", cJSON_CreateString(detail.data));
  buffer_free(&detail);
}

static bool check_rows(Change *change) {
  const Intake *intake = &change->intake;
  size_t count = ROW_COUNT(intake);
  double limit = (double)change->row.end + MOST_STEPS_AHEAD + (double)count;
  for (const Row *row = ROWS(intake); row < ROWS(intake) + ROW_COUNT(intake); row++)
    if (!(row->position <= limit))
      return refuse_row(change, row,
                        "lies over 10,000,000 steps past the feed's last row or its start");
  JobCheck check = judge_rows(change, ROWS(intake), ROW_COUNT(intake));
  if (check.verdict == JOB_INVALID)
    blame_row(change, check.report);
  if (check.verdict != JOB_ACCEPTED || !check.report)
    return accept_check(change, check.verdict ? check : (JobCheck){JOB_TOO_LARGE, NULL});
  change->description = check.report;
  schedule_as_described(&change->row.job, check.report);
  return true;
}

static bool read_post(Change *change) {
  Store *store = change->feed->feeds->store;
  const JobSource *source = &change->submission->source;
  FeedJob *job = &change->job;
  bool good =
      accept_read(change, feed_load(store, change->row.serial, &change->input)) &&
      accept_check(change, feed_job_open(job, change->input.source.text, settings_of(change)));
  for (size_t i = 0; good && i < job->series_count; i++)
    job->series[i].query.end =
        window_time(&job->window, (size_t)(change->row.end + 1) + job->horizon);
  for (size_t i = 0; good && i < source->file_count; i++)
    if (!source->text.data || series_file(job, source->files[i].name))
      good = accept_check(change, intake_add_upload(&change->intake, job, &source->files[i]));
  if (!good || !accept_check(change, intake_read(&change->intake, job)) || !check_rows(change))
    return false;
  Db *db = store_read(store);
  db_run(db, "BEGIN", "");
  Path cause = {""};
  const Row *late =
      rows_compare(db, &change->row, job, &change->intake, &change->first_step, &cause);
  if (!accept_read(change, store_read_end(store, db)))
    return false;
  return !late || refuse_row(change, late, cause.text);
}

static bool load_batches(Change *change) {
  Store *store = change->feed->feeds->store;
  Intake *intake = &change->intake;
  Db *db = store_read(store);
  sqlite3_stmt *rows = db_query(
      db, "SELECT number, file, is_json, content FROM feed_batches WHERE feed = ? ORDER BY number",
      "i", change->row.serial);
  while (!intake->context.status && db_row(db, rows)) {
    Batch batch = {.file = db_text(rows, 1) ? series_file(&change->job, db_text(rows, 1)) : NULL,
                   .content = {sqlite3_column_blob(rows, 3), (size_t)sqlite3_column_bytes(rows, 3)},
                   .is_json = sqlite3_column_int(rows, 2),
                   .number = sqlite3_column_int64(rows, 0)};
    if (!batch.file) {
      context_warn(&intake->context, "the feed keeps rows of %.200s, which this job does not read",
                   db_text(rows, 1));
      continue;
    }
    batch.content.data = context_copy(&intake->context, batch.content.data, batch.content.size, 1);
    buffer_append(&intake->batches, &batch, sizeof batch);
  }
  if (!accept_read(change, store_read_end(store, db) && !intake->batches.failed))
    return false;
  return !intake->context.status ||
         accept_check(change,
                      job_refusal(JOB_TOO_LARGE, "", "the feed's rows are past the memory budget"));
}

static bool store_job(Change *change) {
  const JobSource *source = &change->input.source;
  change->blobs = calloc(1 + source->file_count, sizeof *change->blobs);
  for (size_t i = 0; change->blobs && i <= source->file_count; i++) {
    Bytes content = i ? source->files[i - 1].content : source->text;
    change->blobs[i].store = change->feed->feeds->store;
    ByteSink sink = blob_sink(&change->blobs[i]);
    if (sink.write(sink.self, content.data, content.size)) {
      change->submission->admission = REFUSED_STORE;
      change->submission->store_error = change->blobs[i].error;
      return false;
    }
  }
  return accept_read(change, change->blobs != NULL);
}

/* An upload that a stream or an input names is a first batch. Any other belongs to the job. */
static bool read_put(Change *change) {
  const JobSource *source = &change->submission->source;
  FeedJob *job = &change->job;
  change->input.source.text = source->text;
  bool good = accept_check(change, feed_job_open(job, source->text, settings_of(change))) &&
              (!change->exists || load_batches(change));
  for (size_t i = 0; good && i < source->file_count; i++) {
    const JobFile *file = &source->files[i];
    good = series_file(job, file->name)
               ? accept_check(change, intake_add_upload(&change->intake, job, file))
               : accept_read(change, input_read(&change->input, BLOB_FILE, file->name,
                                                bytes_source(&file->content)));
  }
  change->row.job = (QueuedJob){0};
  if (good && *job->cannot_resume.text)
    context_warn(
        &change->intake.context,
        "%s: a stored state does not sum up the past of this, so each update starts afresh, "
        "and takes longer as the rows grow",
        job->cannot_resume.text);
  for (size_t i = 0; good && i < job->series_count; i++)
    job->series[i].query.end = INFINITY;
  return good && accept_check(change, intake_read(&change->intake, job)) && check_rows(change) &&
         store_job(change);
}

static bool is_same(Bytes a, Bytes b) {
  return a.size == b.size && memcmp(a.data, b.data, a.size) == 0;
}

/* Whether the feed has this very job and its files already, so that only rows can be new. */
static bool is_restated(const Change *change) {
  const JobSource *source = &change->submission->source;
  JobInput stored = {0};
  FeedJob job = {0};
  JobCheck check = {JOB_INVALID, NULL};
  if (feed_load(change->feed->feeds->store, change->row.serial, &stored) &&
      is_same(stored.source.text, source->text))
    check = feed_job_open(&job, source->text, settings_of(change));
  size_t others = 0, same = 0;
  for (const JobFile *file = source->files;
       !check.verdict && file < source->files + source->file_count; file++) {
    others += !series_file(&job, file->name);
    for (size_t i = 0; i < stored.source.file_count; i++)
      same += strcmp(stored.files[i].name, file->name) == 0 &&
              is_same(stored.files[i].content, file->content);
  }
  bool restated = !check.verdict && same == others && same == stored.source.file_count;
  cJSON_Delete(check.report);
  feed_job_close(&job);
  input_free(&stored);
  return restated;
}

static void read_change(Task *task) {
  Change *change = OWNER_OF(task, Change, task);
  Intake *intake = &change->intake;
  intake->context.deadline =
      clock_seconds() + (double)queue_settings(change->feed->feeds->queue)->check_timeout;
  if (change->action == FEED_PUT && change->exists && is_restated(change))
    change->action = FEED_POST;
  if (!(change->action == FEED_PUT ? read_put : read_post)(change))
    return;
  for (const Row *row = ROWS(intake); row < ROWS(intake) + ROW_COUNT(intake); row++)
    change->counts[row->kind]++;
  buffer_json(&change->warnings, intake->warnings);
  accept_read(change, intake->warnings && !change->warnings.failed);
}

/* Leaves only the batches of a feed that is there. */
static void write_job(Change *change, Db *db) {
  const JobSource *source = &change->input.source;
  const QueuedJob *job = &change->row.job;
  int64_t serial = change->row.serial =
      db_run(db,
             "INSERT INTO feeds (name, created_at) VALUES (?, ?) ON CONFLICT DO UPDATE SET"
             " generation = generation + 1 RETURNING serial",
             "ti", change->feed->name, timestamp_now());
  db_run(db,
         "UPDATE feeds SET method = ?, model = ?, horizon = ?, resumes = ?, priority = ?,"
         " timeout_seconds = ?, isolated = ?, plugin = ?, warnings = ?, row_count = 0, base = -1,"
         " result_version = 0, latest_is_whole = 0,"
         " fits = 1, alarms = NULL, update_warnings = NULL, innovation_ratio = NULL,"
         " estimate = NULL, error = NULL WHERE serial = ?",
         "ttiiiditti", json_text(change->description, "method"),
         json_text(change->description, "model"), (int64_t)change->job.horizon,
         (int64_t) !*change->job.cannot_resume.text, job->priority, job->timeout_seconds,
         (int64_t)job->isolated, job->plugin, change->warnings.data, serial);
  db_run(db, "DELETE FROM feed_rows WHERE feed = ?", "i", serial);
  db_run(db, "DELETE FROM feed_states WHERE feed = ?", "i", serial);
  db_run(db, "DELETE FROM feed_forecasts WHERE feed = ?", "i", serial);
  db_run(db, "DELETE FROM feed_scores WHERE feed = ?", "i", serial);
  db_run(db, "UPDATE blobs SET role = '" BLOB_RETIRED "' WHERE job = ?", "i", -serial);
  for (size_t i = 0; i <= source->file_count; i++)
    blob_attach(db, &change->blobs[i], -serial, i ? BLOB_FILE : BLOB_REQUEST,
                i ? source->files[i - 1].name : NULL);
}

/* A correction is kept as long as any batch before it. Else a new job, which reads the batches that
 * retention has left, could find the wrong row again. */
static void write_batches(Change *change, Db *db, int64_t version) {
  Intake *intake = &change->intake;
  int64_t reach = rows_reach(db, change->row.serial, &change->job);
  for (Batch *batch = BATCHES(intake); batch < BATCHES(intake) + BATCH_COUNT(intake); batch++) {
    reach = batch->last_step > reach ? batch->last_step : reach;
    if (batch->corrects)
      batch->last_step = reach;
    if (!batch->is_new) {
      db_run(db, "UPDATE feed_batches SET last_step = ? WHERE number = ?", "ii", batch->last_step,
             batch->number);
      continue;
    }
    db_run(db, "INSERT INTO feed_batches VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", "iiiitiB",
           change->row.serial, version, change->first_step, batch->last_step, batch->file,
           (int64_t)batch->is_json, batch->content);
    batch->number = sqlite3_last_insert_rowid(db->handle);
  }
}

static bool has_new_batch(const Intake *intake) {
  return BATCH_COUNT(intake) && BATCHES(intake)[BATCH_COUNT(intake) - 1].is_new;
}

static void apply_change(Write *write, Db *db) {
  Change *change = OWNER_OF(write, Change, write);
  if (change->action == FEED_DELETE) {
    blobs_discard_job(db, -change->row.serial);
    db_run(db, "DELETE FROM feeds WHERE serial = ?", "i", change->row.serial);
    return;
  }
  db_need(db, RESERVE_WHOLE);
  if (change->action == FEED_PUT)
    write_job(change, db);
  int64_t serial = change->row.serial, version = change->row.version + 1;
  write_batches(change, db, version);
  int64_t end = rows_store(db, serial, &change->job, &change->intake);
  scores_add(db, serial, &change->job, &change->intake);
  /* The state that stands for dropped rows stays, whatever comes. */
  int64_t base = db_run(db, "SELECT base FROM feeds WHERE serial = ?", "i", serial);
  states_drop(db, serial, change->first_step > base ? change->first_step : base + 1, INT64_MAX);
  db_run(db,
         "UPDATE feeds SET version = ?2, last_step = max(?3, base), row_count = row_count + ?4,"
         " memory_bytes = ?5, received_at = iif(?6, ?7, received_at),"
         " behind_since = coalesce(behind_since, ?7) WHERE serial = ?1",
         "iiiiiii", serial, version, end, change->counts[ROW_NEW],
         (int64_t)change->row.job.memory_bytes, (int64_t)has_new_batch(&change->intake),
         timestamp_now());
  db_run(db,
         "UPDATE feeds SET attempted = version, applied = version, behind_since = NULL,"
         " estimate = NULL, error = NULL WHERE serial = ? AND last_step < 0",
         "i", serial);
}

static cJSON *receipt_of(Change *change) {
  static const char *const kinds[] = {"new", "corrected", "repeated"};
  cJSON *receipt = cJSON_CreateObject();
  bool made = cJSON_AddNumberToObject(receipt, "version", (double)(change->row.version + 1));
  for (size_t i = 0; i < COUNT_OF(kinds); i++)
    made = made && cJSON_AddNumberToObject(receipt, kinds[i], (double)change->counts[i]);
  if (made && json_set(receipt, "warnings", cJSON_Duplicate(change->intake.warnings, true)))
    return receipt;
  cJSON_Delete(receipt);
  return NULL;
}

static void begin_change(Change *change);

static void end_change(Change *change, bool stored) {
  Feed *feed = change->feed;
  Submission *submission = change->submission;
  for (size_t i = 0; change->blobs && i <= change->input.source.file_count; i++)
    blob_close(&change->blobs[i], stored);
  free(change->blobs);
  buffer_free(&change->warnings);
  cJSON_Delete(change->description);
  intake_close(&change->intake);
  feed_job_close(&change->job);
  input_free(&change->input);
  feed->changes = change->next;
  feed->feeds->busy--;
  free(change);
  if (feed->changes)
    begin_change(feed->changes);
  if (stored)
    feed_advance(feed, false);
  submission->done(submission);
  feed_settle(feed);
}

static void change_written(Write *write) {
  Change *change = OWNER_OF(write, Change, write);
  Submission *submission = change->submission;
  if (write->error) {
    submission->admission = REFUSED_STORE;
    submission->store_error = write->error;
  } else if (change->action != FEED_POST) {
    log_line(LOG_JOBS, NULL, NULL, "feed name=%s %s=true", change->feed->name,
             change->action == FEED_PUT ? "stated" : "deleted");
    feed_cancel_runs(change->feed);
  }
  if (!write->error && change->action == FEED_DELETE)
    store_collect(change->feed->feeds->store);
  else if (!write->error && !(submission->check.report = receipt_of(change)))
    submission->admission = REFUSED_UNAVAILABLE;
  end_change(change, !write->error);
}

static void change_read(Task *task) {
  Change *change = OWNER_OF(task, Change, task);
  if (change->submission->admission != ADMITTED) {
    end_change(change, false);
    return;
  }
  change->write = (Write){.apply = apply_change, .done = change_written};
  store_write(change->feed->feeds->store, &change->write);
}

static void read_nothing(Task *task) {
  (void)task;
}

static void begin_change(Change *change) {
  Feeds *feeds = change->feed->feeds;
  Submission *submission = change->submission;
  Lookup lookup = feed_find(feeds->store, change->feed->name, &change->row, NULL);
  change->exists = lookup == RECORD_FOUND;
  submission->admission = lookup == RECORD_UNREADABLE || queue_is_stopping(feeds->queue)
                              ? REFUSED_UNAVAILABLE
                          : change->exists || change->action == FEED_PUT ? ADMITTED
                                                                         : REFUSED_MISSING;
  bool reads = submission->admission == ADMITTED && change->action != FEED_DELETE;
  bool is_slow = change->action == FEED_PUT || change->row.job.memory_bytes > QUICK_JOB_BYTES ||
                 source_bytes(&submission->source) > QUICK_INPUT_BYTES;
  PoolKind pool = !reads                     ? SHORT_IO
                  : change->row.job.isolated ? PLUGIN_CHECKS
                  : is_slow                  ? SLOW_CHECKS
                                             : QUICK_CHECKS;
  change->task = (Task){.work = reads ? read_change : read_nothing, .done = change_read};
  pool_add(queue_pool(feeds->queue, pool), &change->task);
}

bool feeds_submit(Feeds *feeds, FeedAction action, const char *name, Submission *submission) {
  Change *change = calloc(1, sizeof *change);
  Feed *feed = change ? feed_get(feeds, name) : NULL;
  if (!feed) {
    free(change);
    return false;
  }
  change->feed = feed;
  change->action = action;
  change->submission = submission;
  intake_open(&change->intake, settings_of(change)->memory_bytes, &submission->cancel);
  Change **last = &feed->changes;
  while (*last)
    last = &(*last)->next;
  *last = change;
  feeds->busy++;
  if (feed->changes == change)
    begin_change(change);
  return true;
}
