/* Streams whose rows each have a place of their own (`at`), or whose operator was applied elsewhere
 * (`predicted`). Their operator depends on their rows, so it is built again after those are read.
 */
#ifndef JOB_PLACES_H
#define JOB_PLACES_H

#include "job/parts.h"

static inline bool operator_follows_rows(const Value *stream) {
  return member(stream, "at") || member(stream, "predicted");
}

/* Specifies an operator for one empty row, which settles how many values a row has. */
bool begin_row_operator(Reader *reader, StreamSource *source);
/* Whether `at` names columns of the stream's file. */
bool at_names_columns(const Value *stream);
/* The length of its first list, or 0 if it has none. */
size_t at_list_length(const Value *stream);
/* Completes the specification. */
bool read_row_operator(Reader *reader, StreamSource *source, const Stream *stream);
/* Warns of rows that the operator has left out, and refuses a stream of nothing else. */
bool check_left_out(Reader *reader, const Value *json, const Stream *stream);
/* For any other stream: makes its values at masked points missing, with a warning. */
void leave_out_masked(Reader *reader, const Value *json, Stream *stream);

#endif
