/* Finds the file that a stream or an input names, and reads its columns. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/names.h"
#include "job/descriptor.h"
#include "job/parts.h"
#include "netcdf/input.h"

bool names_columns(const Reader *reader, const cJSON *json) {
  return cJSON_IsString(first_item(reader, json));
}

static const char *base_name(const char *path) {
  for (const char *c = path; *c; c++)
    if (*c == '/' || *c == '\\')
      path = c + 1;
  return path;
}

static bool read_literal(Reader *reader, const cJSON *json, Literal *literal) {
  literal->text = cJSON_GetStringValue(json);
  if (!literal->text && !cJSON_IsNumber(json))
    return fault_type(reader, json, "a string or a number");
  return literal->text || read_number(reader, json, &literal->number);
}

static bool read_where(Reader *reader, const cJSON *json, TableQuery *query) {
  if (!check_names(reader, json, &query->where_count))
    return false;
  Condition *next = READER_NEW(reader, json, Condition, query->where_count);
  query->where = next;
  bool good = next != NULL;
  for (const cJSON *item = json && next ? json->child : NULL; item; item = item->next, next++) {
    next->column = item->string;
    good &= read_literal(reader, item, &next->value);
  }
  return good;
}

static bool read_missing(Reader *reader, const cJSON *json, TableQuery *query) {
  Numbers numbers = {0};
  bool numeric = document_packed(&reader->document, json);
  if (numeric && !read_list(reader, json, NO_GAPS, &numbers))
    return false;
  query->missing_count = numeric ? numbers.count : item_count(reader, json);
  if (query->missing_count > MOST_NAMES)
    return fault(reader, json, "the list is past the limit of %d marks", MOST_NAMES);
  Literal *next = READER_NEW(reader, json, Literal, query->missing_count);
  query->missing = next;
  if (!next)
    return false;
  for (size_t i = 0; i < numbers.count; i++)
    next[i].number = numbers.values[i];
  bool good = true;
  if (!numeric)
    EACH_ITEM (item, reader, json)
      good &= read_literal(reader, item, next++);
  return good;
}

static bool read_query(Reader *reader, const cJSON *owner, const cJSON *stds, TableQuery *query) {
  const cJSON *time = member(owner, "time"), *decimal = member(owner, "decimal");
  int mark = 0;
  bool good = read_choice(reader, decimal, WORDS(".", ","), &mark);
  query->decimal = (char)(!decimal ? 0 : mark ? ',' : '.');
  if (names_columns(reader, time))
    good &= read_texts(reader, time, &query->time_columns, &query->time_column_count);
  else
    refuse_keys(reader, owner, WORDS("time_format"), "\"time\" names no column");
  good &= read_texts(reader, member(owner, "values"), &query->value_columns,
                     &query->value_column_count);
  good &= read_texts(reader, stds, &query->std_columns, &query->std_column_count);
  good &= read_text(reader, member(owner, "time_format"), &query->time_format);
  good &= read_where(reader, member(owner, "where"), query);
  return read_missing(reader, member(owner, "missing"), query) && good;
}

static bool find_upload(Reader *reader, const cJSON *json, const char *name, ByteSource *bytes) {
  const JobSource *source = reader->source;
  NearestName nearest = {.wanted = name};
  for (size_t i = 0; i < source->file_count; i++) {
    if (strcmp(source->files[i].name, name) == 0) {
      *bytes = bytes_source(&source->files[i].content);
      return true;
    }
    nearest_name_offer(&nearest, source->files[i].name);
  }
  if (nearest.best)
    return fault(reader, json, "no file \"%.200s\" came with the job; the nearest is \"%.200s\"",
                 name, nearest.best);
  return fault(reader, json, "no file \"%.200s\" came with the job: upload it in the same request",
               name);
}

static const char *without_dot(const char *path) {
  return strncmp(path, "./", 2) == 0 ? path + 2 : path;
}

/* Uploads are matched by base name, so two paths that share one would read the same file. */
static bool claim_base_name(Reader *reader, const cJSON *json) {
  const char *path = without_dot(json->valuestring), *name = base_name(path);
  const char *const *earlier = (const void *)reader->paths.data;
  for (size_t i = 0; i < reader->paths.size / sizeof path; i++)
    if (strcmp(base_name(earlier[i]), name) == 0)
      return strcmp(earlier[i], path) == 0 ||
             fault(reader, json, "uploads are matched by base name, which \"%.200s\" shares",
                   earlier[i]);
  buffer_append(&reader->paths, &path, sizeof path);
  return true;
}

static bool open_beside_job(Reader *reader, const cJSON *json, int *descriptor, ByteSource *bytes) {
  const char *name = json->valuestring;
  Buffer path = {0};
  if (*name != '/')
    buffer_format(&path, "%s/", reader->source->folder);
  buffer_text(&path, name);
  /* Without O_NONBLOCK, opening a pipe would wait for a writer. */
  *descriptor = path.failed ? -1 : open(path.data, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  struct stat status;
  char cause[128];
  bool good = false;
  if (*descriptor < 0 || fstat(*descriptor, &status) != 0)
    fault(reader, json, "cannot open %.400s: %s", path.failed ? name : path.data,
          strerror_r(errno, cause, sizeof cause));
  else if (!S_ISREG(status.st_mode))
    fault(reader, json, "%.400s is not a regular file", path.data);
  else
    good = true;
  if (good)
    *bytes = descriptor_source(descriptor, (uint64_t)status.st_size);
  buffer_free(&path);
  return good;
}

static bool find_file(Reader *reader, const cJSON *json, int *descriptor, ByteSource *bytes) {
  if (reader->source->folder)
    return open_beside_job(reader, json, descriptor, bytes);
  return claim_base_name(reader, json) &&
         find_upload(reader, json, base_name(json->valuestring), bytes);
}

bool open_file(Reader *reader, const cJSON *file, Job *job, const char **name, int *descriptor,
               ByteSource *bytes) {
  *name = base_name(file->valuestring);
  describe_file(job, *name);
  /* A damaged file can crash or hang libnetcdf, so it is read only where a plugin may be. */
  return find_file(reader, file, descriptor, bytes) &&
         (reader->settings->load_plugins || !netcdf_detect(*bytes));
}

static bool check_column_count(Reader *reader, const cJSON *columns, size_t width) {
  size_t count = item_count(reader, columns);
  return count == width ||
         fault(reader, columns, "the stream observes %zu value%s at a time, but this names %zu",
               width, width == 1 ? "" : "s", count);
}

bool read_file_columns(Reader *reader, const cJSON *owner, const cJSON *stds, size_t width,
                       Job *job, Table *table) {
  const cJSON *file = member(owner, "file");
  if (!cJSON_IsString(file))
    return fault_type(reader, file, "the name of a file");
  TableQuery query = {.calendar = job->calendar};
  int descriptor = -1;
  ByteSource bytes = {0};
  bool good = read_query(reader, owner, stds, &query);
  good = open_file(reader, file, job, &query.file, &descriptor, &bytes) && good;
  bool netcdf = good && netcdf_detect(bytes);
  const cJSON *values = member(owner, "values");
  if (good && !netcdf)
    good = (!values || check_column_count(reader, values, width)) &&
           (query.std_column_count < 2 || check_column_count(reader, stds, width));
  if (good) {
    Context *context = reader->context;
    Status status = netcdf ? netcdf_read_table(context, bytes, &query, width, table)
                           : table_read(context, bytes, &query, table);
    if (status && stds && strcmp(context->place, "/std") == 0)
      snprintf(context->place, sizeof context->place, "/%s", stds->string);
    good = accept_status(reader, owner);
  }
  if (descriptor >= 0)
    close(descriptor);
  return good;
}
