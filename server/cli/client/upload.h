/* A job and the files that it names, or files alone, as a multipart body. */
#ifndef CLI_CLIENT_UPLOAD_H
#define CLI_CLIENT_UPLOAD_H

#include <sys/stat.h>

#include "cli/client/client.h"

enum { MOST_UPLOADS = 256 };

typedef struct {
  char *path;
  const char *name; /* within `path` */
  dev_t device;
  ino_t inode;
} File;

/* Zero is an empty one. */
typedef struct {
  bool of_feed; /* so the files of its streams and inputs are left out */
  Buffer text;
  const char *folder; /* of the job, while it is read */
  File files[MOST_UPLOADS];
  size_t file_count;
} Upload;

/* These two explain their failure on standard error, the second as of `place`. */
bool upload_read_job(Upload *upload, const char *path);
bool upload_add_file(Upload *upload, const char *place, const char *name);
/* For Request.attach. */
bool upload_attach(const void *upload, curl_mime *form);
void upload_free(Upload *upload);

#endif
