/* assimd members: writes a result's members into copies of the files that its job read them from.
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/local.h"
#include "cli/settings.h"
#include "job/descriptor.h"
#include "job/document.h"
#include "netcdf/dataset.h"
#include "netcdf/write_back.h"

/* A job that names its members' files has little else. */
enum { MOST_JOB_BYTES = 1 << 30 };

typedef struct {
  Context context;
  const char *job, *result, *to;
  Members members;
  TableQuery query;
} Writing;

typedef struct {
  char text[PATH_MAX];
} FilePath;

static const char *base_name(const char *path) {
  const char *slash = strrchr(path, '/');
  return slash ? slash + 1 : path;
}

static Status fail_on(Context *context, const char *doing, const char *path) {
  char cause[128];
  return context_fail(context, STATUS_FAILED, "cannot %s %.400s: %s", doing, path,
                      strerror_r(errno, cause, sizeof cause));
}

static FilePath joined(Context *context, int length, const char *folder, const char *name,
                       const char *ending) {
  FilePath path;
  if (snprintf(path.text, sizeof path.text, "%.*s/%s%s", length, folder, name, ending) >= PATH_MAX)
    context_reject(context, "", "the path of %.200s is too long", name);
  return path;
}

static FilePath beside_job(Writing *w, const char *name) {
  int length = (int)(base_name(w->job) - w->job);
  if (*name == '/')
    return joined(&w->context, 0, "", name + 1, "");
  return joined(&w->context, length ? length - 1 : 1, length ? w->job : ".", name, "");
}

static int open_regular(Context *context, const char *path, struct stat *status) {
  int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  if (descriptor < 0 || fstat(descriptor, status) != 0)
    fail_on(context, "open", path);
  else if (!S_ISREG(status->st_mode))
    context_reject(context, "", "%.400s is not a regular file", path);
  return descriptor;
}

/* `draft` is left empty if no file was made. */
static void write_copy(Writing *w, int original, const struct stat *status, const Members *members,
                       const char *target, FilePath *draft) {
  Context *context = &w->context;
  *draft = joined(context, PATH_MAX, w->to, w->query.file, ".XXXXXX");
  int copy = context->status ? -1 : mkostemp(draft->text, O_CLOEXEC);
  if (copy < 0) {
    *draft->text = '\0';
    fail_on(context, "write in", w->to);
    return;
  }
  for (off_t at = 0; at < status->st_size && !context->status;)
    if (sendfile(copy, original, &at, (size_t)(status->st_size - at)) <= 0)
      fail_on(context, "write", target);
  if (!context->status)
    netcdf_write_members(context, descriptor_source(&original, (uint64_t)status->st_size),
                         &w->query, members, copy);
  bool closed = fchmod(copy, (status->st_mode & ACCESSPERMS) | S_IWUSR) == 0;
  closed = close(copy) == 0 && closed;
  if (!context->status && !closed)
    fail_on(context, "write", target);
}

static void write_draft(Writing *w, const char *name, const Members *members, FilePath *draft) {
  Context *context = &w->context;
  struct stat status = {0}, existing;
  w->query.file = base_name(name);
  FilePath source = beside_job(w, name),
           target = joined(context, PATH_MAX, w->to, w->query.file, "");
  int original = open_regular(context, source.text, &status);
  if (!context->status && stat(target.text, &existing) == 0 && existing.st_dev == status.st_dev &&
      existing.st_ino == status.st_ino)
    context_reject(context, "", "%.400s would be replaced: give --to another folder", source.text);
  if (!context->status)
    write_copy(w, original, &status, members, target.text, draft);
  if (original >= 0)
    close(original);
}

/* The copies take their names only once all are whole, so that a model never restarts from the
 * members of two analyses. */
static void write_files(Writing *w, const Value *files) {
  Context *context = &w->context;
  FilePath *drafts = NEW(context, FilePath, item_count(files));
  Members own = w->members;
  own.count = is_list(files) ? 1 : own.count;
  size_t count = 0, done = 0;
  EACH_ITEM (file, files) {
    if (!context->status)
      write_draft(w, file->text, &own, &drafts[count++]);
    own.values += own.count * own.size;
  }
  EACH_ITEM (file, files) {
    if (done == count)
      break;
    const char *draft = drafts[done++].text;
    FilePath target = joined(context, PATH_MAX, w->to, base_name(file->text), "");
    if (!context->status && rename(draft, target.text) != 0)
      fail_on(context, "write", target.text);
    if (context->status && *draft)
      unlink(draft);
  }
}

static bool all_texts(const Value *list) {
  bool texts = item_count(list) > 0;
  EACH_ITEM (item, list)
    texts = texts && is_text(item);
  return texts;
}

static Status read_query(Writing *w, const Value *ensemble) {
  Context *context = &w->context;
  const Value *variables = member(ensemble, "variable"), *select = member(ensemble, "select");
  if (!all_texts(member(ensemble, "file")) || !all_texts(variables))
    return context_reject(context, "", "%s: the background's \"ensemble\" names no NetCDF files",
                          w->job);
  const char **names = NEW(context, const char *, item_count(variables));
  Condition *conditions = NEW(context, Condition, DATASET_MOST_DIMENSIONS);
  Literal *literals = NEW(context, Literal, DATASET_MOST_DIMENSIONS);
  if (context->status)
    return context->status;
  w->query = (TableQuery){.value_columns = names, .select = conditions};
  EACH_ITEM (item, variables)
    names[w->query.value_column_count++] = item->text;
  for (const Value *item = is_object(select) ? select->child : NULL;
       item && w->query.select_count < DATASET_MOST_DIMENSIONS; item = item->next) {
    if (!is_text(item) && !is_number(item))
      return context_reject(context, "", "%s: \"select\" takes a number or a string", w->job);
    *literals = (Literal){item->text, item->number};
    conditions[w->query.select_count++] = (Condition){item->key, literals++, 1};
  }
  return STATUS_OK;
}

static Status check_files(Writing *w, const Value *files) {
  if (is_list(files) && item_count(files) != w->members.count)
    return context_reject(&w->context, "", "the job has %zu files, but the result has %zu members",
                          item_count(files), w->members.count);
  EACH_ITEM (file, files)
    for (const Value *later = file == files ? NULL : file->next; later; later = later->next)
      if (strcmp(base_name(file->text), base_name(later->text)) == 0)
        return context_reject(&w->context, "", "two members' files are named %.200s",
                              base_name(file->text));
  if (mkdir(w->to, ACCESSPERMS) != 0 && errno != EEXIST)
    fail_on(&w->context, "make", w->to);
  return w->context.status;
}

static void write_members(Writing *w, const Value *ensemble) {
  Context *context = &w->context;
  const Value *files = member(ensemble, "file");
  struct stat status = {0};
  if (read_query(w, ensemble))
    return;
  int result = open_regular(context, w->result, &status);
  if (!context->status)
    netcdf_read_members(context, descriptor_source(&result, (uint64_t)status.st_size), w->result,
                        &w->members);
  if (result >= 0)
    close(result);
  if (!context->status && !check_files(w, files))
    write_files(w, files);
}

static ExitStatus run(int argc, char **argv) {
  Writing w = {0};
  const Setting settings[] = {
      {"job", "FILE", "The job, whose ensemble names the files.", SETTING_TEXT, (void *)&w.job, 0,
       0},
      {"result", "FILE", "Its result, as NetCDF.", SETTING_TEXT, (void *)&w.result, 0, 0},
      {"to", "DIR", "Where the copies go. It is made if need be.", SETTING_TEXT, (void *)&w.to, 0,
       0},
  };
  ExitStatus status;
  if (!settings_read(
          settings, COUNT_OF(settings),
          "Copies the files of a job's ensemble, with the analysed members in place of the\n"
          "forecasts. Everything else in them stays as it is.",
          argc, argv, &status))
    return status;
  if (!w.job || !w.result || !w.to) {
    complain("members needs --job FILE, --result FILE and --to DIR");
    return EXIT_BAD_INPUT;
  }
  signal(SIGXFSZ, SIG_IGN); /* it becomes an error from write() */
  Buffer file = {0};
  Document document = {0};
  Bytes text;
  JobSettings limits = {0};
  if (!read_job_file(w.job, MOST_JOB_BYTES, &file)) {
    buffer_free(&file);
    return EXIT_BAD_INPUT;
  }
  if (!text_to_utf8(&w.context, (Bytes){file.data, file.size}, &text) &&
      document_parse(&document, text, &limits) != JOB_ACCEPTED)
    context_reject(&w.context, "", "%s", document.error);
  if (!w.context.status)
    write_members(&w, member(member(document.tree.root, "background"), "ensemble"));
  if (w.context.status)
    complain("%s", w.context.message);
  status = !w.context.status                    ? EXIT_DONE
           : w.context.status == STATUS_INVALID ? EXIT_BAD_INPUT
                                                : EXIT_RUN_FAILED;
  document_free(&document);
  buffer_free(&file);
  context_close(&w.context);
  return status;
}

const Command members_command = {.name = "members",
                                 .summary =
                                     "write a result's members back into copies of their files",
                                 .run = run};
