/* Growing text. A failed allocation is remembered, so that a writer checks once, at the end. */
#ifndef UTIL_BUFFER_H
#define UTIL_BUFFER_H

#include <cjson/cJSON.h>

#include "base/context.h"
#include "util/characters.h"

/* Zero is an empty buffer. `data` ends with a NUL that `size` does not count. */
typedef struct {
  char *data;
  size_t size, capacity;
  bool failed;
} Buffer;

/* Makes room for `size` more bytes and returns it, or NULL. The caller adds what it uses to size.
 */
char *buffer_reserve(Buffer *buffer, size_t size);
void buffer_append(Buffer *buffer, const void *data, size_t size);
void buffer_text(Buffer *buffer, const char *text);
void buffer_format(Buffer *buffer, const char *format, ...) PRINTF_LIKE(2, 3);
/* Exactly, in the shortest form; null if it is not finite. */
void buffer_number(Buffer *buffer, double value);
/* Quoted, with all but plain characters escaped; a byte that is not UTF-8 becomes U+FFFD. */
void buffer_json_string(Buffer *buffer, const char *text);
/* Compact JSON with exact numbers, which cJSON's own printer does not give. */
void buffer_json(Buffer *buffer, const cJSON *value);
/* Hands over the text, for free(), and empties the buffer. NULL if an allocation failed. */
char *buffer_take(Buffer *buffer);
void buffer_free(Buffer *buffer);

/* As utf8_length(), but also 0 if a terminal might act on it: a control, or a mark that breaks a
 * line or reorders text. */
size_t plain_length(const char *text, const char *end);

ByteSink buffer_sink(Buffer *buffer);
/* `bytes` must outlive the source. */
ByteSource bytes_source(const Bytes *bytes);

#endif
