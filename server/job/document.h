/* The JSON text of a job, as a tree. The scan is strict and enforces the limits. Each rectangular
 * array of numbers is packed, and stays text until a reader wants its values. */
#ifndef JOB_DOCUMENT_H
#define JOB_DOCUMENT_H

#include "job/job.h"
#include "job/value.h"

typedef struct {
  Tree tree;
  char error[256];
} Document;

/* `text` is UTF-8, and must outlive the document. Anything but JOB_ACCEPTED sets `error`. */
JobVerdict document_parse(Document *document, Bytes text, const JobSettings *settings);
void document_free(Document *document);

/* As compact JSON. It must hold no packed array, as a plugin's `config` never does. */
void buffer_value(Buffer *buffer, const Value *value);

#endif
