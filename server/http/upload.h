/* A request's body as a job and its files, or as files alone. */
#ifndef HTTP_UPLOAD_H
#define HTTP_UPLOAD_H

#include "http/routes.h"

enum { MOST_FILES = 256 };

/* The exchange's state. Its submission resumes the exchange when it is done. */
typedef struct {
  Submission submission;
  Exchange *exchange;
  const char *content_type, *fault;
  bool has_job, too_many_files;
  Step next;
  JobFile files[MOST_FILES];
} Upload;

/* NULL after an error response. */
Upload *upload_new(Exchange *exchange);
/* Goes on with `next`, unless the body cannot be read. Any content type but multipart means that
 * the body is the job, since `curl -d` calls it a form; or, given a `file`, the file of that name.
 */
void upload_receive(Exchange *exchange, const char *file, Step next);
/* Responds to a submission that was not admitted. */
void upload_refuse(Exchange *exchange);

#endif
