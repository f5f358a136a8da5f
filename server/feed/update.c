/* Runs a feed's job on the workers: an update of its estimate, or its result over all the rows. */
#include <stdio.h>
#include <stdlib.h>

#include "feed/inside.h"
#include "queue/check.h"
#include "queue/transient.h"
#include "util/log.h"
#include "util/owner.h"
#include "util/timestamp.h"

/* A run of over LONG_RUN steps stops with 1 / REST_SHARE of them left. So a large batch leaves
 * states behind that thin out with age, as if its rows had come one by one. */
enum { LONG_RUN = 64, REST_SHARE = 4 };

struct Update {
  Transient run;
  Task task;
  Write write;
  Feed *feed;
  bool is_result, is_cancelled, may_drop;
  bool is_outdated; /* its state was dropped while it was being read */

  FeedRow row; /* as it stood when the rows were read */
  JobInput input;
  FeedJob job;
  State from;
  int64_t to;
  UpdateReport report;
  Buffer forecast;
  BlobWriter state;
  bool keeps_state, keeps_result;
};

static Store *store_of(const Update *update) {
  return update->feed->feeds->store;
}

static void fail(Update *update, const char *cause) {
  snprintf(update->run.error, sizeof update->run.error, "%s", cause);
}

static void choose_steps(Update *update, Db *db) {
  const FeedRow *row = &update->row;
  int64_t lookback = (int64_t)update->job.lookback;
  bool resumes = row->resumes && !update->is_result;
  int64_t latest = resumes && row->end - lookback > row->base ? row->end - lookback : row->base;
  update->from = state_find(db, store_of(update), row->serial, latest);
  int64_t steps = row->end - update->from.step;
  bool is_long = resumes && steps > LONG_RUN && steps / REST_SHARE >= lookback;
  update->to = is_long ? row->end - steps / REST_SHARE : row->end;
}

static bool is_final(const Update *update) {
  return update->to == update->row.end;
}

static void read_rows(Update *update, Db *db) {
  const FeedRow *row = &update->row;
  choose_steps(update, db);
  UpdateReport *report = &update->report;
  if (!update_report_open(report, &update->job)) {
    fail(update, "out of memory");
    return;
  }
  state_misfits(db, row->serial, update->from.step, report->misfits, report->test_count);
  SliceHead head = {.first_step = update->from.step < 0 ? 0 : (uint64_t)update->from.step,
                    .last_step = (uint64_t)update->to,
                    .flags = (is_final(update) ? 0 : SLICE_BRIEF) |
                             (update->is_result && row->base >= 0 ? SLICE_TRIMMED : 0)};
  Buffer slice = {0};
  const Series *empty =
      slice_of_store(db, row->serial, &update->job, update->from.step, head, &slice);
  if (empty)
    fail(update, report_path("the input \"%.60s\" has no value yet: post rows of %.60s",
                             empty->json->key, empty->file)
                     .text);
  else if (slice.failed || !input_read(&update->input, BLOB_FILE, SLICE_FILE,
                                       bytes_source(&(Bytes){slice.data, slice.size})))
    fail(update, "out of memory");
  buffer_free(&slice);
  if (is_final(update) && !update->is_result)
    forecast_begin(db, row->serial, &update->job, update->to, &update->forecast);
}

/* The job is read after the snapshot begins. Should it have been replaced since, nothing that comes
 * of this run is kept. */
static void prepare(Transient *run) {
  Update *update = OWNER_OF(run, Update, run);
  Store *store = store_of(update);
  Db *db = store_read(store);
  db_run(db, "BEGIN", "");
  int64_t serial = update->row.serial;
  if (!feed_read_row(db, update->feed->name, &update->row) || update->row.serial != serial ||
      update->row.end < 0) {
    update->is_outdated = !db->error;
    fail(update, "the feed has no rows");
  } else if (!feed_load(store, serial, &update->input)) {
    fail(update, "the feed's job could not be read");
  } else {
    JobCheck check = feed_job_open(&update->job, update->input.source.text,
                                   &queue_settings(update->feed->feeds->queue)->job);
    if (check.verdict == JOB_ACCEPTED)
      read_rows(update, db);
    else
      fail(update, outcome_of_faults(check.report).error);
    cJSON_Delete(check.report);
  }
  if (!store_read_end(store, db)) {
    fail(update, "the feed's rows could not be read");
  } else if (!*run->error && update->from.step >= 0 &&
             !input_read(&update->input, BLOB_HANDOVER, NULL, blob_source(&update->from.blob))) {
    db = store_read(store);
    update->is_outdated =
        state_find(db, store, serial, update->from.step).blob.id != update->from.blob.id;
    update->is_outdated &= store_read_end(store, db);
    fail(update, "the feed's state could not be read");
  }
  run->source = update->input.source;
}

static void conclude(Transient *run) {
  Update *update = OWNER_OF(run, Update, run);
  ByteSource packed = blob_written(&run->result);
  Result *result = result_open(packed);
  const char *cause = result ? NULL : "the result could not be read";
  bool is_reported = false;
  if (result) {
    is_reported = report_update(result, &update->job, &update->report);
    if (is_final(update))
      forecast_complete(&update->job, result, &update->forecast);
    if (update->row.resumes)
      cause = result_handover(packed, blob_sink(&update->state));
  }
  result_close(result);
  if (cause || !is_reported) {
    run->status = RUN_FAILED;
    fail(update, cause ? cause : "out of memory");
  }
}

static double innovation_ratio(const UpdateReport *report) {
  return report->misfits[POOLED_TEST].squares / report->misfits[POOLED_TEST].count;
}

static void add_event(Update *update, Db *db, const char *kind, const cJSON *stream) {
  Buffer json = {0};
  buffer_format(&json, "{\"version\":%lld,\"at\":\"%s\",", (long long)update->row.version,
                timestamp_text(timestamp_now()).text);
  if (update->run.status == RUN_FAILED) {
    buffer_text(&json, "\"error\":");
    buffer_json_string(&json, update->run.error);
  } else {
    buffer_text(&json, "\"innovation_ratio\":");
    buffer_number(&json, innovation_ratio(&update->report));
    if (stream) {
      buffer_text(&json, ",\"stream\":");
      buffer_json(&json, stream);
    }
    buffer_text(&json, ",\"estimate\":");
    buffer_text(&json, update->report.estimate.data);
  }
  buffer_text(&json, "}");
  feed_add_event(db, update->row.serial, kind, &json);
  buffer_free(&json);
}

static void replace_blob(Update *update, Db *db, const char *role) {
  db_run(db, "UPDATE blobs SET role = '" BLOB_RETIRED "' WHERE job = ? AND role = ?", "it",
         -update->row.serial, role);
  blob_attach(db, &update->run.result, -update->row.serial, role, NULL);
  update->keeps_result = true;
}

/* One for each stream whose alarm is new, or else one for the feed if it has ceased to fit. */
static void add_misfit_events(Update *update, Db *db, bool did_fit) {
  const UpdateReport *report = &update->report;
  bool is_told = !did_fit;
  for (size_t i = FIRST_STREAM_TEST; i < report->test_count; i++)
    if (report->alarms[i] && !report->raised[i]) {
      add_event(update, db, "misfit", cJSON_GetArrayItem(report->names, (int)i));
      is_told = true;
    }
  if (!is_told)
    add_event(update, db, "misfit", cJSON_GetArrayItem(report->names, POOLED_TEST));
}

static void write_estimate(Update *update, Db *db, const FeedRow *now) {
  const UpdateReport *report = &update->report;
  size_t alarm_bytes = report->test_count * sizeof(bool);
  feed_read_blob(db, db_query(db, "SELECT alarms FROM feeds WHERE serial = ?", "i", now->serial),
                 report->raised, alarm_bytes);
  bool fits = misfits_judge(report->misfits, report->test_count, report->raised, report->alarms);
  replace_blob(update, db, BLOB_LATEST);
  db_run(db,
         "UPDATE feeds SET attempted = max(attempted, ?2), applied = max(applied, ?2), updates = "
         "updates + 1,"
         " updated_at = ?3, behind_since = iif(version > ?2, received_at, NULL), error = NULL,"
         " estimate = ?4, innovation_ratio = ?5, fits = ?6, latest_is_whole = ?7,"
         " alarms = ?8, update_warnings = ?9 WHERE serial = ?1",
         "iiitdiiBt", now->serial, update->row.version, timestamp_now(), report->estimate.data,
         innovation_ratio(report), (int64_t)fits, (int64_t)(update->from.step < 0),
         (Bytes){(const void *)report->alarms, alarm_bytes}, report->warnings.data);
  forecast_store(db, now->serial, &update->job, update->to, &update->forecast);
  add_event(update, db, "update", NULL);
  if (!fits)
    add_misfit_events(update, db, now->fits);
  else if (!now->fits)
    add_event(update, db, "fit", NULL);
}

/* Whether no batch that came during the run changes the state that it ended in. */
static bool state_holds(const Update *update, Db *db, const FeedRow *now) {
  return now->resumes && update->to > now->base &&
         !db_run(db,
                 "SELECT 1 FROM feed_batches WHERE feed = ? AND version > ? AND first_step <= ? "
                 "LIMIT 1",
                 "iii", now->serial, update->row.version, update->to);
}

static void apply_update(Write *write, Db *db) {
  Update *update = OWNER_OF(write, Update, write);
  FeedRow now;
  update->keeps_state = update->keeps_result = false;
  if (!feed_read_row(db, update->feed->name, &now) || now.serial != update->row.serial ||
      now.generation != update->row.generation || now.end < 0)
    return;
  db_need(db, RESERVE_HALF);
  if (update->may_drop)
    blobs_drop_retired(db, store_of(update), -now.serial);
  if (update->is_result) {
    replace_blob(update, db, BLOB_RESULT);
    db_run(db, "UPDATE feeds SET result_version = ? WHERE serial = ?", "ii", update->row.version,
           now.serial);
  } else if (update->run.status == RUN_FAILED) {
    db_run(db, "UPDATE feeds SET attempted = max(attempted, ?), error = ? WHERE serial = ?", "iti",
           update->row.version, update->run.error, now.serial);
    add_event(update, db, "failed", NULL);
  } else {
    update->keeps_state = state_holds(update, db, &now);
    if (update->keeps_state)
      state_add(db, &now, update->to, &update->state, update->report.misfits,
                update->report.test_count);
    if (is_final(update))
      write_estimate(update, db, &now);
  }
}

static void free_update(Update *update, bool committed) {
  *(update->is_result ? &update->feed->result : &update->feed->update) = NULL;
  update->feed->feeds->busy--;
  blob_close(&update->run.result, committed && update->keeps_result);
  blob_close(&update->state, committed && update->keeps_state);
  update_report_close(&update->report);
  buffer_free(&update->forecast);
  feed_job_close(&update->job);
  input_free(&update->input);
  free(update);
}

static void end_update(Update *update, bool committed) {
  Feed *feed = update->feed;
  free_update(update, committed);
  feed_advance(feed, false);
  feed_settle(feed);
}

static void update_written(Write *write) {
  end_update(OWNER_OF(write, Update, write), !write->error);
}

static void run_ended(Transient *run) {
  Update *update = OWNER_OF(run, Update, run);
  Feed *feed = update->feed;
  bool is_void = run->status == RUN_CANCELLED || update->is_cancelled || update->is_outdated;
  if (!is_void && run->status == RUN_FAILED) {
    log_line(LOG_JOBS, "error", run->error, "feed name=%s status=failed", feed->name);
    if (update->is_result) {
      feed->failed_version = update->row.version;
      snprintf(feed->failure, sizeof feed->failure, "%s", run->error);
    }
  }
  if (is_void || (update->is_result && run->status == RUN_FAILED)) {
    end_update(update, false);
    return;
  }
  update->may_drop = !feed->holders;
  update->write = (Write){.apply = apply_update, .done = update_written, .retry = true};
  store_write(store_of(update), &update->write);
}

/* A run over all the rows needs memory in proportion, so it is measured before it is queued. */
static void measure(Task *task) {
  Update *update = OWNER_OF(task, Update, task);
  Transient *run = &update->run;
  prepare(run);
  if (*run->error)
    return;
  static const atomic_bool never;
  JobCheck check = check_fully(update->feed->feeds->queue, &run->job, &run->source, &never);
  if (check.verdict == JOB_ACCEPTED && check.report)
    schedule_as_described(&run->job, check.report);
  else
    fail(update, outcome_of_faults(check.report).error);
  cJSON_Delete(check.report);
}

static void measured(Task *task) {
  Update *update = OWNER_OF(task, Update, task);
  Transient *run = &update->run;
  run->status = *run->error ? RUN_FAILED : RUN_CANCELLED;
  if (*run->error || update->is_cancelled || !queue_run(update->feed->feeds->queue, run))
    run_ended(run);
}

static void start_run(Feed *feed, const FeedRow *row, bool is_result, bool isolated) {
  Queue *queue = feed->feeds->queue;
  Update *update = queue_is_stopping(queue) ? NULL : calloc(1, sizeof *update);
  if (!update)
    return;
  *update =
      (Update){.run = {.job = row->job, .conclude = is_result ? NULL : conclude, .done = run_ended},
               .task = {.work = measure, .done = measured},
               .feed = feed,
               .is_result = is_result,
               .row = *row,
               .state.store = feed->feeds->store};
  *(is_result ? &feed->result : &feed->update) = update;
  feed->feeds->busy++;
  update->run.job.isolated |= isolated;
  snprintf(update->run.job.id.text, JOB_ID_SIZE, "%c%llu", is_result ? 'r' : 'u',
           (unsigned long long)++feed->feeds->runs);
  if (is_result || !row->resumes) {
    pool_add(queue_pool(queue, SLOW_CHECKS), &update->task);
    return;
  }
  update->run.prepare = prepare;
  if (!queue_run(queue, &update->run))
    free_update(update, false);
}

void feed_advance(Feed *feed, bool isolated) {
  FeedRow row;
  if (!feed->update && feed_find(feed->feeds->store, feed->name, &row, NULL) == RECORD_FOUND &&
      row.version > row.attempted)
    start_run(feed, &row, false, isolated);
}

void feed_cancel_runs(Feed *feed) {
  Update *const runs[] = {feed->update, feed->result};
  feed->failed_version = 0;
  for (size_t i = 0; i < COUNT_OF(runs); i++)
    if (runs[i]) {
      runs[i]->is_cancelled = true;
      queue_cancel(feed->feeds->queue, runs[i]->run.job.id.text);
    }
}

const char *feed_make_result(Feed *feed, const FeedRow *row, int64_t version) {
  if (feed->failed_version >= version)
    return feed->failure;
  if (!feed->result)
    start_run(feed, row, true, false);
  return NULL;
}
