/* Reads posted files into rows, each series by its own keys, as a job would. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "feed/inside.h"
#include "netcdf/input.h"
#include "table/unpack.h"

enum { MOST_WARNINGS = 20 };
/* Each cell is searched for among the keys of its row, and written even if that lacks it. */
enum { MOST_JSON_COLUMNS = 1000, MOST_JSON_CELLS = 10000000 };

static const char *keep_warning(void *self, const Item *item) {
  Intake *intake = self;
  if (item->kind == ITEM_TEXT && cJSON_GetArraySize(intake->warnings) < MOST_WARNINGS) {
    const cJSON *earlier = intake->warnings ? intake->warnings->child : NULL;
    while (earlier && strcmp(earlier->valuestring, item->text) != 0)
      earlier = earlier->next;
    if (!earlier)
      cJSON_AddItemToArray(intake->warnings, cJSON_CreateString(item->text));
  }
  return NULL;
}

void intake_open(Intake *intake, size_t memory_bytes, const atomic_bool *cancel) {
  *intake = (Intake){
      .context = {.byte_limit = memory_bytes, .cancel = cancel, .report = &intake->warning_keeper},
      .warning_keeper = {.put = keep_warning, .self = intake},
      .warnings = cJSON_CreateArray()};
}

void intake_close(Intake *intake) {
  context_close(&intake->context);
  cJSON_Delete(intake->warnings);
  buffer_free(&intake->batches);
  buffer_free(&intake->rows);
}

static JobCheck refusal_of(const Context *context, const Value *owner) {
  Path pointer = {""};
  if (context->status == STATUS_STOPPED)
    return job_refusal(JOB_TOO_LARGE, "", "the rows could not be read in time (--check-timeout)");
  if (owner)
    value_pointer(owner, pointer.text, sizeof pointer.text);
  return job_refusal(context->status == STATUS_INVALID ? JOB_INVALID : JOB_TOO_LARGE,
                     report_path("%s%s", pointer.text, owner ? context->place : "").text, "%s",
                     context->message);
}

Path row_place(const Intake *intake, const Row *row) {
  const Batch *batch = &BATCHES(intake)[row->batch];
  return report_path("%s%.100s, line %zu", batch->is_new ? "" : "an earlier batch of ", batch->file,
                     row->line);
}

const char *series_file(const FeedJob *job, const char *upload) {
  for (size_t i = 0; i < job->series_count; i++)
    if (upload_is_named(upload, job->series[i].file))
      return job->series[i].file;
  return NULL;
}

static JobCheck add_batch(Intake *intake, const FeedJob *job, const char *name, Bytes content,
                          bool is_json) {
  const char *file = *name ? series_file(job, name) : job->series->file;
  for (size_t i = 0; !*name && i < job->series_count; i++)
    if (strcmp(job->series[i].file, file) != 0)
      return job_refusal(JOB_INVALID, "",
                         "the feed has several files: name this one, as in ?file=%.200s", file);
  if (!file)
    return job_refusal(
        JOB_INVALID, "",
        "no stream or input of the feed reads \"%.200s\"; the first reads \"%.200s\"", name,
        job->series->file);
  Batch batch = {.file = file, .content = content, .is_json = is_json, .is_new = true};
  buffer_append(&intake->batches, &batch, sizeof batch);
  return (JobCheck){intake->batches.failed ? JOB_TOO_LARGE : JOB_ACCEPTED, NULL};
}

static void write_quoted(Buffer *csv, const char *text) {
  buffer_text(csv, "\"");
  for (; *text; text++)
    buffer_append(csv, *text == '"' ? "\"\"" : text, *text == '"' ? 2 : 1);
  buffer_text(csv, "\"");
}

/* Returns what is wrong with the rows, or no text. */
static Path gather_keys(const cJSON *first, bool is_list, cJSON *keys) {
  size_t rows = 0;
  for (const cJSON *row = first; row; row = is_list ? row->next : NULL) {
    rows++;
    if (!cJSON_IsObject(row))
      return report_path("row %zu is not an object; a row is like {\"t\": 2, \"level\": 2.3}",
                         rows);
    for (const cJSON *cell = row->child; cell; cell = cell->next) {
      if (!cJSON_IsNumber(cell) && !cJSON_IsString(cell) && !cJSON_IsNull(cell))
        return report_path("row %zu, column \"%.60s\": a cell is a number, a string or null", rows,
                           cell->string);
      if (json_at(row, cell->string) != cell)
        return report_path("row %zu has the column \"%.60s\" twice", rows, cell->string);
      if (!json_at(keys, cell->string) && (cJSON_GetArraySize(keys) == MOST_JSON_COLUMNS ||
                                           !cJSON_AddNullToObject(keys, cell->string)))
        return (Path){"rows in JSON may have 1,000 columns; send more as a table"};
    }
  }
  return rows * (size_t)cJSON_GetArraySize(keys) > MOST_JSON_CELLS
             ? (Path){"rows in JSON may have 10,000,000 cells; send more as a table"}
             : (Path){""};
}

static void write_csv(const cJSON *first, bool is_list, const cJSON *keys, Buffer *csv) {
  buffer_text(csv, "");
  for (const cJSON *key = keys->child; key; key = key->next) {
    write_quoted(csv, key->string);
    buffer_text(csv, key->next ? "," : "\n");
  }
  for (const cJSON *row = first; row; row = is_list ? row->next : NULL)
    for (const cJSON *key = keys->child; key; key = key->next) {
      const cJSON *cell = json_at(row, key->string);
      if (cJSON_IsString(cell))
        write_quoted(csv, cell->valuestring);
      else if (cJSON_IsNumber(cell))
        buffer_number(csv, cell->valuedouble);
      buffer_text(csv, key->next ? "," : "\n");
    }
}

/* One row, or a list of them. */
static JobCheck add_json_rows(Intake *intake, const FeedJob *job, const char *name,
                              const cJSON *rows) {
  bool is_list = cJSON_IsArray(rows);
  const cJSON *first = is_list ? rows->child : rows;
  cJSON *keys = cJSON_CreateObject();
  Buffer csv = {.failed = !keys};
  Path cause = keys ? gather_keys(first, is_list, keys) : (Path){""};
  if (keys && !*cause.text)
    write_csv(first, is_list, keys, &csv);
  Bytes kept = {
      csv.failed || *cause.text ? NULL : context_copy(&intake->context, csv.data, csv.size + 1, 1),
      csv.size};
  cJSON_Delete(keys);
  buffer_free(&csv);
  if (*cause.text)
    return job_refusal(JOB_INVALID, "", "%.100s%s%s", name, *name ? ": " : "", cause.text);
  if (!kept.data)
    return job_refusal(JOB_TOO_LARGE, "", "the rows are too large to read");
  return kept.size ? add_batch(intake, job, name, kept, true) : (JobCheck){0};
}

static JobCheck add_json(Intake *intake, const FeedJob *job, const JobFile *upload) {
  JobCheck parsed = json_editable(upload->content, &(JobSettings){0});
  if (parsed.verdict != JOB_ACCEPTED)
    return parsed;
  const cJSON *json = parsed.report;
  bool by_file = !*upload->name && cJSON_IsObject(json) && json->child &&
                 (cJSON_IsArray(json->child) || cJSON_IsObject(json->child));
  JobCheck check = by_file ? (JobCheck){0} : add_json_rows(intake, job, upload->name, json);
  for (const cJSON *file = by_file ? json->child : NULL; file && !check.verdict; file = file->next)
    check = add_json_rows(intake, job, file->string, file);
  cJSON_Delete(parsed.report);
  return check;
}

/* A table may begin with a bracket, as in "[Data]", but not with one and then a brace. */
static bool looks_like_json(Bytes text) {
  size_t at = 0, brackets = 0;
  for (; at < text.size && (isspace((unsigned char)text.data[at]) || text.data[at] == '['); at++)
    brackets += text.data[at] == '[';
  return at < text.size && (text.data[at] == '{' || (brackets && text.data[at] == ']'));
}

JobCheck intake_add_upload(Intake *intake, const FeedJob *job, const JobFile *upload) {
  Bytes content = upload->content;
  if (gzip_detect(bytes_source(&upload->content)) &&
      gzip_unpack(&intake->context, bytes_source(&upload->content), &content))
    return refusal_of(&intake->context, NULL);
  if (netcdf_detect(bytes_source(&content)))
    return job_refusal(JOB_INVALID, "", "a feed takes its rows as tables or JSON, not as NetCDF");
  return looks_like_json(content) ? add_json(intake, job, &(JobFile){upload->name, content})
                                  : add_batch(intake, job, upload->name, content, false);
}

static double position_of(const Window *window, double time) {
  double position = (time - window->start) / window->dt, step = round(position);
  Window so_far = {
      .start = window->start, .dt = window->dt, .steps = (size_t)fmin(fabs(step), 1e15)};
  return (fabs(position - step) * window->dt <= window_tolerance(&so_far) ? step : position) + 0.0;
}

static Status read_batch(Intake *intake, const FeedJob *job, const Series *series, size_t number) {
  Context *context = &intake->context;
  Batch *batch = &BATCHES(intake)[number];
  TableQuery query = series->query;
  if (batch->is_json) {
    query.no_header = query.across = false;
    query.sheet = NULL;
    query.decimal = '.';
    query.comments = COMMENTS_ARE_DATA;
  }
  Table table;
  size_t values = series->value_count, others = series->column_count - values;
  if (batch->is_json && series->query.across)
    return context_reject(context, "/across", "rows that run across cannot come as JSON");
  if (context_poll(context) || table_read(context, bytes_source(&batch->content), &query, &table))
    return context->status;
  double *numbers = context_doubles(context, table.rows, series->width);
  for (size_t i = 0; numbers && i < table.rows; i++, numbers += series->width) {
    numbers[0] = table.times[i];
    memcpy(numbers + 1, table.values + i * values, values * sizeof *numbers);
    if (others)
      memcpy(numbers + 1 + values, table.stds + i * others, others * sizeof *numbers);
    for (size_t j = 0; table.censoring && j < values; j++)
      numbers[1 + values + others + j] = table.censoring[i * values + j];
    Row row = {series, position_of(&job->window, numbers[0]), numbers, number, table.lines[i]};
    buffer_append(&intake->rows, &row, sizeof row);
    batch->last_step = (int64_t)fmax((double)batch->last_step, fmin(ceil(row.position), 1e18));
  }
  table_free(context, &table);
  if (intake->rows.failed || (context->byte_limit && intake->rows.size > context->byte_limit))
    context_fail(context, STATUS_TOO_LARGE, "the rows are past the memory budget");
  return context->status;
}

static Status read_series(Intake *intake, const FeedJob *job, const Series *series) {
  Context *context = &intake->context, failure = {0};
  size_t read = 0, passed = 0;
  for (size_t i = 0; i < BATCH_COUNT(intake); i++) {
    const Batch *batch = &BATCHES(intake)[i];
    if (strcmp(batch->file, series->file) != 0)
      continue;
    if (read_batch(intake, job, series, i) == STATUS_OK) {
      read++;
    } else if (context->status != STATUS_INVALID || batch->is_new) {
      return context->status;
    } else {
      failure = *context;
      passed++;
      context_recover(context);
    }
  }
  if (passed && !read)
    return context_reject(context, failure.place, "the feed's rows cannot be read: %s",
                          failure.message);
  if (passed)
    context_warn(context, "%zu of the %zu batches of %s are left out of a series: %s", passed,
                 passed + read, series->file, failure.message);
  return context->status;
}

static int by_key(const Row *a, const Row *b) {
  if (a->series != b->series)
    return a->series < b->series ? -1 : 1;
  if (a->position != b->position)
    return a->position < b->position ? -1 : 1;
  size_t place = 1 + a->series->value_count;
  return memcmp(a->numbers + place, b->numbers + place, a->series->place_count * sizeof(double));
}

static int by_key_and_arrival(const void *first, const void *second) {
  const Row *a = first, *b = second;
  int order = by_key(a, b);
  if (order || a->batch != b->batch)
    return order ? order : a->batch < b->batch ? -1 : 1;
  return (a->numbers > b->numbers) - (a->numbers < b->numbers);
}

/* Of sorted rows. A job would count two rows of one time, so a post that has them is told. */
static void keep_last_rows(Intake *intake, const FeedJob *job) {
  Row *rows = ROWS(intake);
  size_t count = ROW_COUNT(intake), kept = 0;
  bool warned = false;
  for (size_t i = 0; i < count; i++) {
    const Row *row = &rows[i], *next = row + 1;
    if (i + 1 == count || by_key(row, next)) {
      rows[kept++] = *row;
    } else if (memcmp(row->numbers + 1, next->numbers + 1,
                      (row->series->width - 1) * sizeof(double)) != 0) {
      BATCHES(intake)[next->batch].corrects |= next->batch != row->batch;
      if (!warned && BATCHES(intake)[row->batch].is_new) {
        warned = true;
        context_warn(
            &intake->context, "%s replaces line %zu, since a feed keeps only the last row for %s",
            row_place(intake, next).text, row->line, feed_time_text(job, row->numbers[0]).text);
      }
    }
  }
  intake->rows.size = kept * sizeof *rows;
}

JobCheck intake_read(Intake *intake, const FeedJob *job) {
  for (const Series *series = job->series; series < job->series + job->series_count; series++)
    if (read_series(intake, job, series))
      return refusal_of(&intake->context, series->json);
  Row *rows = ROWS(intake);
  if (ROW_COUNT(intake))
    qsort(rows, ROW_COUNT(intake), sizeof *rows, by_key_and_arrival);
  else if (BATCH_COUNT(intake))
    context_warn(&intake->context, "no stream or input found a row to use");
  keep_last_rows(intake, job);
  size_t kept = ROW_COUNT(intake);
  const Row *early = rows;
  while (early < rows + kept && (early->position >= 0 || early->series->is_input))
    early++;
  if (early < rows + kept)
    context_warn(&intake->context,
                 "%s, line %zu lies before the window's start; such rows are kept, but not used",
                 early->series->file, early->line);
  return (JobCheck){0};
}
