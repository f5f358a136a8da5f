/* Writes a job to start from, for a table that has been previewed.
 *
 * It assumes nothing that would narrow an estimate: every parameter, the start and the size of the
 * errors are estimated with no prior, and the guesses only begin the search. */
#ifndef STARTER_STARTER_H
#define STARTER_STARTER_H

#include "starter/preview.h"
#include "util/buffer.h"

/* Appends the job as indented JSON, which fits the first of `values` and names the file by `path`.
 * Completes the choice of a template. */
Status starter_write(Context *context, Preview *preview, const char *path, Buffer *job);

#endif
