/* Finds the file that a stream or an input names, and reads its columns. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/names.h"
#include "job/descriptor.h"
#include "job/files.h"
#include "job/groups.h"
#include "netcdf/input.h"
#include "table/text.h"
#include "table/unpack.h"

const char *base_name(const char *path) {
  for (const char *c = path; *c; c++)
    if (*c == '/' || *c == '\\')
      path = c + 1;
  return path;
}

/* Whether the upload has this base name once its %XX are decoded, as some clients encode them. */
static bool decodes_to(const char *upload, const char *name) {
  static const char hex[] = "0123456789abcdefABCDEF";
  char decoded[NAME_MAX + 1];
  size_t size = 0;
  for (; *upload && size < NAME_MAX; upload++) {
    decoded[size++] = *upload;
    if (*upload == '%' && strspn(upload + 1, hex) >= 2) {
      decoded[size - 1] = (char)strtol((char[]){upload[1], upload[2], '\0'}, NULL, 16);
      upload += 2;
    }
  }
  decoded[size] = '\0';
  return !*upload && strlen(decoded) == size && strcmp(base_name(decoded), name) == 0;
}

bool upload_is_named(const char *upload, const char *name) {
  return strcmp(upload, name) == 0 || decodes_to(upload, name);
}

static const JobFile *upload_named(const JobSource *source, const char *name) {
  for (size_t i = 0; i < source->file_count; i++)
    if (strcmp(source->files[i].name, name) == 0)
      return &source->files[i];
  for (size_t i = 0; i < source->file_count; i++)
    if (decodes_to(source->files[i].name, name))
      return &source->files[i];
  return NULL;
}

void warn_of_unread_uploads(Reader *reader) {
  const JobSource *source = reading(reader)->source;
  const char *const *paths = (const void *)reading(reader)->paths.data;
  bool *read = NEW(reader->context, bool, source->file_count);
  for (size_t i = 0; read && i < reading(reader)->paths.size / sizeof *paths; i++) {
    const JobFile *upload = upload_named(source, base_name(paths[i]));
    if (upload)
      read[upload - source->files] = true;
  }
  for (size_t i = 0; read && i < source->file_count; i++)
    if (!read[i] && strcmp(source->files[i].name, SLICE_FILE) != 0)
      context_warn(reader->context, "the file \"%s\" was uploaded, but the job never reads it",
                   literal_text((Literal){.text = source->files[i].name}).text);
  context_free(reader->context, read);
}

static bool find_upload(Reader *reader, const Value *json, const char *name, ByteSource *bytes) {
  const JobSource *source = reading(reader)->source;
  const JobFile *upload = upload_named(source, name);
  if (upload) {
    *bytes = bytes_source(&upload->content);
    return true;
  }
  NearestName nearest = {.wanted = name};
  for (size_t i = 0; i < source->file_count; i++)
    nearest_name_offer(&nearest, source->files[i].name);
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
static bool claim_base_name(Reader *reader, const Value *json) {
  const char *path = without_dot(json->text), *name = base_name(path);
  const char *const *earlier = (const void *)reading(reader)->paths.data;
  for (size_t i = 0; i < reading(reader)->paths.size / sizeof path; i++)
    if (strcmp(base_name(earlier[i]), name) == 0)
      return strcmp(earlier[i], path) == 0 ||
             fault(reader, json, "uploads are matched by base name, which \"%.200s\" shares",
                   earlier[i]);
  buffer_append(&reading(reader)->paths, &path, sizeof path);
  return true;
}

static bool open_beside_job(Reader *reader, const Value *json, int *descriptor, ByteSource *bytes) {
  const char *name = json->text;
  Buffer path = {0};
  if (*name != '/')
    buffer_format(&path, "%s/", reading(reader)->source->folder);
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

static bool find_file(Reader *reader, const Value *json, int *descriptor, ByteSource *bytes) {
  if (reading(reader)->source->folder)
    return open_beside_job(reader, json, descriptor, bytes);
  return claim_base_name(reader, json) && find_upload(reader, json, base_name(json->text), bytes);
}

bool open_file(Reader *reader, const Value *path, Job *job, OpenFile *file) {
  *file = (OpenFile){.name = base_name(path->text), .descriptor = -1};
  describe_file(job, file->name);
  if (!find_file(reader, path, &file->descriptor, &file->bytes))
    return false;
  if (gzip_detect(file->bytes)) {
    if (gzip_unpack(reader->context, file->bytes, &file->unpacked)) {
      name_the_file(reader->context, file->name);
      reader->context->place[0] = '\0';
      return accept_status(reader, path);
    }
    file->bytes = bytes_source(&file->unpacked);
  }
  /* A damaged file can crash or hang libnetcdf, so it is read only where a plugin may be. */
  bool readable = reading(reader)->settings->load_plugins || !netcdf_detect(file->bytes);
  reading(reader)->needs_isolation |= !readable;
  return readable;
}

void close_file(Reader *reader, OpenFile *file) {
  if (file->descriptor >= 0)
    close(file->descriptor);
  context_free(reader->context, (void *)file->unpacked.data);
}

static bool check_column_count(Reader *reader, const Value *columns, size_t width) {
  size_t count = item_count(columns);
  return count == width ||
         fault(reader, columns, "the stream observes %zu value%s at a time, but this names %zu",
               width, width == 1 ? "" : "s", count);
}

static bool has_column_counts(Reader *reader, const Value *owner, const Value *stds, size_t width) {
  const Value *values = member(owner, runs_across(owner) ? "across" : "values");
  return (!values || check_column_count(reader, values, width)) &&
         (item_count(stds) < 2 || check_column_count(reader, stds, width));
}

static bool suits_table(Reader *reader, const Value *owner, const Value *stds, size_t width) {
  return refuse_keys(reader, owner, WORDS("select"),
                     "it applies to NetCDF files; \"where\" picks the rows of a table") &&
         (!runs_across(owner) ||
          refuse_keys(reader, owner, WORDS("at"), "it does not go with \"across\"")) &&
         has_column_counts(reader, owner, stds, width);
}

static bool suits_netcdf(Reader *reader, const Value *owner) {
  bool good = true;
  KeyList keys = keys_list(FILE_KEYS, EVERY_MODEL);
  for (const char *const *key = keys.names; *key; key++) {
    const Value *json = member(owner, *key);
    bool applies = strcmp(*key, "select") == 0 || strcmp(*key, "missing") == 0;
    if (json && !applies && !(is_object(json) && !json->child))
      good = fault(reader, json, "this applies to text, and the file is a NetCDF file%s",
                   strcmp(*key, "where") == 0 ? "; \"select\" picks a point or a station" : "");
  }
  return good;
}

/* The columns of `at` are read as further values, and then taken off. */
static Status read_text_table(Context *context, ByteSource bytes, TableQuery query, Table *table) {
  size_t values = query.value_column_count, places = query.place_column_count;
  if (!places)
    return table_read(context, bytes, &query, table);
  const char **names = NEW(context, const char *, values + places);
  for (size_t c = 0; names && c < values + places; c++)
    names[c] = c < values ? query.value_columns[c] : query.place_columns[c - values];
  query.value_columns = names;
  query.value_column_count += places;
  if (!names || table_read(context, bytes, &query, table)) {
    for (size_t c = 0; c < places && strcmp(context->place, "/values") == 0; c++)
      if (strstr(context->message, report_path("no column \"%s\"", query.place_columns[c]).text))
        snprintf(context->place, sizeof context->place, "/at");
    return context->status;
  }
  table->places = context_doubles(context, table->rows, places);
  for (size_t row = 0; table->places && row < table->rows; row++) {
    const double *all = table->values + row * (values + places);
    memcpy(table->places + row * places, all + values, places * sizeof *all);
    memmove(table->values + row * values, all, values * sizeof *all);
    if (table->censoring)
      memmove(table->censoring + row * values, table->censoring + row * (values + places), values);
  }
  return context->status;
}

/* A table without the column that experiments are `by` serves them all. */
static Status read_table(Reader *reader, ByteSource bytes, TableQuery query, Table *table) {
  Context *context = reader->context;
  query.label_column = reader->groups && !query.across ? reader->groups->column : NULL;
  if (read_text_table(context, bytes, query, table) != STATUS_INVALID ||
      strcmp(context->place, "/by") != 0)
    return context->status;
  context_recover(context);
  query.label_column = NULL;
  return read_text_table(context, bytes, query, table);
}

/* With `lacks`, a file that has no columns `stds` sets that and is no fault. */
static bool read_columns(Reader *reader, const Value *owner, const Value *stds, size_t width,
                         const Variable *field, Job *job, Table *table, bool *lacks) {
  const Value *path = member(owner, "file");
  if (!is_text(path))
    return fault_type(reader, path, "the name of a file");
  TableQuery query;
  OpenFile file = {.descriptor = -1};
  const Slice *slice = slice_has(reading(reader)->slice, owner) ? reading(reader)->slice : NULL;
  bool good = read_query(reader, owner, stds, job, &query);
  good = (slice || open_file(reader, path, job, &file)) && good;
  query.file = file.name;
  query.field = field;
  bool netcdf = good && !slice && netcdf_detect(file.bytes);
  bool points = member(owner, "at") || member(owner, "predicted");
  good = good && (netcdf ? suits_netcdf(reader, owner) : suits_table(reader, owner, stds, width));
  good = good && (!netcdf || !points || has_column_counts(reader, owner, stds, width));
  if (good) {
    Context *context = reader->context;
    Status status = slice     ? slice_read(context, slice, owner, &query, table)
                    : !netcdf ? read_table(reader, file.bytes, query, table)
                    : points  ? netcdf_read_points(context, file.bytes, &query, table)
                              : netcdf_read_table(context, file.bytes, &query, width, table);
    table->value_columns = !netcdf && !query.across                   ? query.value_column_count
                           : query.value_column_count || query.across ? width
                                                                      : 0;
    table->place_columns = query.place_column_count;
    bool of_stds = status == STATUS_INVALID && stds && strcmp(context->place, "/std") == 0;
    if (of_stds && lacks) {
      context_recover(context);
      *lacks = true;
    } else if (of_stds) {
      context->place[0] = '\0';
    }
    good = accept_status(reader, of_stds ? stds : owner);
  }
  close_file(reader, &file);
  return good;
}

bool read_file_columns(Reader *reader, const Value *owner, const Value *stds, size_t width,
                       Job *job, Table *table) {
  return read_columns(reader, owner, stds, width, NULL, job, table, NULL);
}

bool read_field_rows(Reader *reader, const Value *owner, const Variable *field, Job *job,
                     Table *table) {
  return read_columns(reader, owner, NULL, field->size, field, job, table, NULL);
}

bool file_lacks_columns(Reader *reader, const Value *owner, const Value *names, size_t width,
                        Job *job, bool *lacks) {
  Table table = {0};
  Audience audience = context_mute(reader->context);
  bool good = read_columns(reader, owner, names, width, NULL, job, &table, lacks);
  context_unmute(reader->context, audience);
  table_free(reader->context, &table);
  return good;
}
