#include "http/multipart.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>

enum { MOST_HEADER_BYTES = 4096 };

static bool starts_with(const char *text, const char *prefix) {
  return strncasecmp(text, prefix, strlen(prefix)) == 0;
}

bool is_multipart(const char *content_type) {
  return content_type && starts_with(content_type, "multipart/form-data");
}

/* Copies a token or a quoted string, and returns its end, or NULL if it is too long. Senders leave
 * the backslashes of a Windows path as they are, so one escapes only a quote. */
static const char *read_value(const char *text, char value[PART_NAME_SIZE]) {
  bool quoted = *text == '"';
  size_t length = 0;
  for (text += quoted; *text && !strchr(quoted ? "\"\r" : "; \t\r", *text); text++) {
    if (quoted && text[0] == '\\' && text[1] == '"')
      text++;
    if (length + 1 == PART_NAME_SIZE)
      return NULL;
    value[length++] = *text;
  }
  value[length] = '\0';
  return text;
}

/* Finds `; key=value` in one header line. The value is empty if there is none. */
static bool find_parameter(const char *line, const char *key, char value[PART_NAME_SIZE]) {
  while (*(line += strcspn(line, ";\r")) == ';') {
    line += 1 + strspn(line + 1, " \t");
    size_t length = strcspn(line, "=;\r");
    if (line[length] != '=')
      continue;
    bool wanted = length == strlen(key) && starts_with(line, key);
    if (!(line = read_value(line + length + 1, value)))
      return false;
    if (wanted)
      return true;
  }
  *value = '\0';
  return true;
}

/* `headers` begins with the line break that ends the boundary. */
static const char *read_headers(Bytes headers, Part *part) {
  static const char disposition[] = "\r\ncontent-disposition:";
  char text[MOST_HEADER_BYTES + 1], path[PART_NAME_SIZE];
  memcpy(text, headers.data, headers.size);
  text[headers.size] = '\0';
  const char *line = strcasestr(text, disposition);
  if (!line)
    return "a part has no Content-Disposition header";
  line += strlen(disposition);
  if (!find_parameter(line, "name", part->name) || !find_parameter(line, "filename", path))
    return "a part's name or file name is past the limit of 255 bytes";
  const char *base = path;
  for (const char *at = path; *at; at++)
    base = *at == '/' || *at == '\\' ? at + 1 : base;
  snprintf(part->file_name, sizeof part->file_name, "%s", base);
  return *part->name || *part->file_name ? NULL : "a part has no name";
}

/* Whether a boundary that ends at `at` is a whole one: "--" or the end of the line follows. */
static bool ends_boundary(const char *at, const char *end) {
  return at < end && (*at == '\r' || *at == ' ' || *at == '\t' ||
                      (end - at >= 2 && at[0] == '-' && at[1] == '-'));
}

static const char *find_delimiter(const char *at, const char *end, const char *delimiter) {
  size_t length = strlen(delimiter);
  while ((at = memmem(at, (size_t)(end - at), delimiter, length)) &&
         !ends_boundary(at + length, end))
    at += length;
  return at;
}

const char *multipart_read(const char *content_type, Bytes body,
                           const char *(*visit)(void *self, const Part *part), void *self) {
  static const char cut_short[] = "the multipart body ends before its closing boundary";
  char boundary[PART_NAME_SIZE], delimiter[PART_NAME_SIZE + 4];
  if (!find_parameter(content_type, "boundary", boundary) || !*boundary)
    return "the multipart content type names no boundary";
  size_t length = (size_t)snprintf(delimiter, sizeof delimiter, "\r\n--%s", boundary);
  const char *end = body.size ? body.data + body.size : NULL;
  /* The first boundary needs no line break before it. */
  const char *at = end ? find_delimiter(body.data, end, delimiter + 2) : NULL;
  if (!at)
    return "the multipart body does not hold the boundary that its content type names";
  for (at += length - 2; *at != '-';) {
    size_t left = (size_t)(end - at);
    const char *blank =
        memmem(at, left < MOST_HEADER_BYTES ? left : MOST_HEADER_BYTES, "\r\n\r\n", 4);
    if (!blank)
      return left < MOST_HEADER_BYTES ? cut_short
                                      : "a part's headers are past the limit of 4096 bytes";
    /* An empty part may share its blank line with the next boundary. */
    const char *content = blank + 4, *next = find_delimiter(blank + 2, end, delimiter);
    if (!next)
      return cut_short;
    Part part = {.content = {content, next > content ? (size_t)(next - content) : 0}};
    const char *fault = read_headers((Bytes){at, (size_t)(blank - at)}, &part);
    if (fault || (fault = visit(self, &part)))
      return fault;
    at = next + length;
  }
  return NULL;
}
