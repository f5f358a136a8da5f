/* The JSON text of a job, as a tree. A strict scan comes first: it enforces the limits, refuses
 * what cJSON would let through, and lifts out each rectangular array of numbers, which in cJSON
 * would cost 80 bytes a number. Such an array stays text until a reader wants its values. */
#ifndef JOB_DOCUMENT_H
#define JOB_DOCUMENT_H

#include "job/job.h"
#include "util/buffer.h"

enum { MOST_DIMENSIONS = 3 };

typedef struct {
  size_t dimensions, extent[MOST_DIMENSIONS];
} Shape;

size_t shape_count(const Shape *shape);

/* A rectangular array of numbers and nulls, none of whose lists is empty. */
typedef struct {
  Shape shape;
  const char *text;
  double *values; /* in place of text, for one that came from a file */
} Packed;

typedef struct {
  cJSON *root;
  Buffer packed; /* of Packed */
  const char *end;
  char error[256];
} Document;

/* `text` is UTF-8, and must outlive the document. Anything but JOB_ACCEPTED sets `error`. */
JobVerdict document_parse(Document *document, Bytes text, const JobSettings *settings);
void document_free(Document *document);

/* What this value stands for, if it is a lifted array. Nothing is lifted from a plugin's `config`,
 * so this must not be asked of a value inside it. */
const Packed *document_packed(const Document *document, const cJSON *value);
/* Makes an object stand for this array. False if memory ran out. */
bool document_replace(Document *document, cJSON *object, Packed packed);
/* A null becomes NAN, and a number that overflows is infinite. */
void document_unpack(const Document *document, const Packed *packed, double *values);

#endif
