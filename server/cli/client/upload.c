#include "cli/client/upload.h"

#include <errno.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/host.h"
#include "expr/expr.h"
#include "job/document.h"
#include "table/table.h"

/* Why the file cannot be sent, or NULL. The daemon knows files by their base names alone. */
static const char *inspect(const Upload *upload, File *file, bool *known) {
  struct stat status;
  if (stat(file->path, &status) != 0 || access(file->path, R_OK) != 0)
    return strerror(errno);
  if (!S_ISREG(status.st_mode))
    return "it is not a regular file";
  file->device = status.st_dev;
  file->inode = status.st_ino;
  for (const char *c = file->name = file->path; *c; c++)
    if (*c == '/' || *c == '\\')
      file->name = c + 1;
  if (strpbrk(file->name, "\r\n"))
    return "its name has a line break";
  for (const File *other = upload->files; other < upload->files + upload->file_count; other++) {
    *known = strcmp(other->name, file->name) == 0;
    if (*known)
      return other->device == file->device && other->inode == file->inode
                 ? NULL
                 : "the job names another file with the same base name; rename one";
  }
  return upload->file_count < MOST_UPLOADS ? NULL : "a job takes at most 256 files";
}

bool upload_add_file(Upload *upload, const char *place, const char *name) {
  File file = {0};
  bool known = false, absolute = *name == '/';
  if (asprintf(&file.path, "%s%s%s", absolute ? "" : upload->folder, absolute ? "" : "/", name) < 0)
    file.path = NULL;
  const char *cause = file.path ? inspect(upload, &file, &known) : strerror(ENOMEM);
  if (cause)
    complain("%s: cannot upload %s: %s", place, name, cause);
  if (cause || known)
    free(file.path);
  else
    upload->files[upload->file_count++] = file;
  return !cause;
}

/* Below these, keys are the user's own words, and "file" means nothing. */
static bool holds_free_text(const char *place, const char *key) {
  if (strcmp(place, "/model") == 0)
    return !strcmp(key, "config") || !strcmp(key, "equations") || !strcmp(key, "define");
  return (!*place && !strcmp(key, "labels")) ||
         (!strcmp(key, "where") && strcmp(place, "/model/inputs") != 0);
}

static bool is_series(const Value *json, const Value *root) {
  const Value *streams = member(root, "observations");
  return json == streams ||
         (json->parent && (json->parent == member(member(root, "model"), "inputs") ||
                           (json->parent == streams && is_list(streams))));
}

static bool find_files(Upload *upload, const Value *root, const Value *json, const char *place) {
  bool good = true;
  size_t index = 0;
  for (const Value *item = json->child; item; item = item->next, index++) {
    const char *key = item->key;
    bool names_file = key && *place && strcmp(key, "file") == 0 && is_text(first_item(item));
    if (names_file && upload->of_feed && is_series(json, root))
      continue;
    if (names_file || (key && strcmp(place, "/sweep") == 0 &&
                       strcmp(key + size_max(strlen(key), 5) - 5, "/file") == 0)) {
      EACH_ITEM (name, item)
        good &=
            !is_text(name) || upload_add_file(upload, member_place(place, key).text, name->text);
      continue;
    }
    if (!item->child || (key && holds_free_text(place, key)))
      continue;
    Path below = key ? member_place(place, key) : report_path("%s/%zu", place, index);
    good &= find_files(upload, root, item, below.text);
  }
  return good;
}

/* Text that is not JSON is sent as it is, for the daemon to say what is wrong with it. */
static bool gather_files(Upload *upload) {
  Context scratch = {0};
  Document document = {0};
  Bytes text;
  bool good = text_to_utf8(&scratch, (Bytes){upload->text.data, upload->text.size}, &text) ||
              document_parse(&document, text, &(JobSettings){0}) != JOB_ACCEPTED ||
              find_files(upload, document.tree.root, document.tree.root, "");
  document_free(&document);
  context_close(&scratch);
  return good;
}

bool upload_attach(const void *self, curl_mime *form) {
  const Upload *upload = self;
  const Curl *curl = libcurl();
  curl_mimepart *part = upload->text.data ? curl->mime_addpart(form) : NULL;
  bool good = !upload->text.data || (part && !curl->mime_name(part, "job") &&
                                     !curl->mime_data(part, upload->text.data, upload->text.size));
  for (size_t i = 0; good && i < upload->file_count; i++) {
    part = curl->mime_addpart(form);
    good = part && !curl->mime_name(part, "file") &&
           !curl->mime_filedata(part, upload->files[i].path) &&
           !curl->mime_filename(part, upload->files[i].name);
  }
  return good;
}

bool upload_read_job(Upload *upload, const char *path) {
  char copy[PATH_MAX];
  snprintf(copy, sizeof copy, "%s", path);
  upload->folder = dirname(copy);
  bool good = read_job_file(path, host_survey(0).memory / 2, &upload->text) && gather_files(upload);
  upload->folder = NULL;
  return good;
}

void upload_free(Upload *upload) {
  buffer_free(&upload->text);
  for (size_t i = 0; i < upload->file_count; i++)
    free(upload->files[i].path);
}
