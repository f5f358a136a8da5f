/* The scan copies the text for cJSON, with [k] in place of lifted array number k. No other list of
 * one number can remain, since that would have been lifted itself. */
#include "job/document.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "util/number.h"

enum {
  DEFAULT_DEPTH = 64,
  DEEPEST = 500,        /* cJSON recurses, and workers have small stacks */
  LONGEST_NUMBER = 40,  /* cJSON cuts a number short at 63 characters */
  BYTES_PER_NODE = 128, /* in cJSON's tree, with malloc's overhead */
};

typedef struct {
  Document *document;
  const char *start, *at, *end;
  Buffer rest;
  size_t numbers, nodes;
  size_t max_numbers, max_depth, max_bytes;
  JobVerdict verdict;
} Scan;

size_t shape_count(const Shape *shape) {
  size_t count = 1;
  for (size_t d = 0; d < shape->dimensions; d++)
    count = size_mul(count, shape->extent[d]);
  return count;
}

static bool refuse(Scan *scan, JobVerdict verdict, const char *cause) {
  size_t line = 1, column = 1;
  for (const char *c = scan->start; c < scan->at; c++) {
    bool ends_line = *c == '\n' || (*c == '\r' && (c + 1 == scan->end || c[1] != '\n'));
    line += ends_line;
    column = ends_line ? 1 : column + ((*c & 0xc0) != 0x80);
  }
  snprintf(scan->document->error, sizeof scan->document->error, "line %zu, column %zu: %s", line,
           column, cause);
  scan->verdict = verdict;
  return false;
}

static bool malformed(Scan *scan, const char *cause) {
  return refuse(scan, JOB_UNREADABLE, scan->at == scan->end ? "the JSON ends too early" : cause);
}

/* As malformed(), between tokens, where what people paste around a job can be named. */
static bool unexpected(Scan *scan, const char *cause) {
  size_t left = (size_t)(scan->end - scan->at);
  const char *at = scan->at;
  if (left >= 3 && (memcmp(at, "```", 3) == 0 || memcmp(at, "~~~", 3) == 0))
    cause = "this is a Markdown fence; keep only the JSON between the fences";
  else if (left && (*at == '#' || (left > 1 && *at == '/' && (at[1] == '/' || at[1] == '*'))))
    cause = "JSON allows no comment; remove it, or move its text to \"description\"";
  else if (!scan->rest.size && memmem(at, left, "```", 3))
    cause = "text stands before a Markdown fence; keep only the JSON between the fences";
  return malformed(scan, cause);
}

static bool past_limit(Scan *scan, size_t limit, const char *things) {
  char cause[128];
  snprintf(cause, sizeof cause, "the job is past the limit of %zu %s", limit, things);
  return refuse(scan, JOB_TOO_LARGE, cause);
}

static inline char peek(const Scan *scan) {
  return scan->at < scan->end ? *scan->at : '\0';
}

static inline bool take(Scan *scan, char wanted) {
  bool found = peek(scan) == wanted;
  scan->at += found;
  return found;
}

static inline void skip_space(Scan *scan) {
  for (char c = peek(scan); c == ' ' || c == '\n' || c == '\r' || c == '\t'; c = peek(scan))
    scan->at++;
}

static bool take_word(Scan *scan, const char *word) {
  size_t length = strlen(word);
  bool found = (size_t)(scan->end - scan->at) >= length && memcmp(scan->at, word, length) == 0;
  scan->at += found ? length : 0;
  return found;
}

static inline bool is_digit(char c) {
  return c >= '0' && c <= '9';
}

static inline bool take_digits(Scan *scan) {
  const char *first = scan->at, *at = first;
  while (at < scan->end && is_digit(*at))
    at++;
  scan->at = at;
  return at > first;
}

static inline bool take_number(Scan *scan) {
  take(scan, '-');
  if (take(scan, '0') ? is_digit(peek(scan)) : !take_digits(scan))
    return false;
  if (take(scan, '.') && !take_digits(scan))
    return false;
  if (!take(scan, 'e') && !take(scan, 'E'))
    return true;
  if (!take(scan, '+'))
    take(scan, '-');
  return take_digits(scan);
}

static bool take_code_unit(Scan *scan, unsigned *code) {
  *code = 0;
  for (int i = 0; i < 4; i++, scan->at++) {
    char c = peek(scan), small = (char)(c | 0x20);
    if (!is_digit(c) && (small < 'a' || small > 'f'))
      return malformed(scan, "\\u needs four hexadecimal digits");
    *code = *code * 16 + (unsigned)(is_digit(c) ? c - '0' : small - 'a' + 10);
  }
  return true;
}

static bool take_escape(Scan *scan) {
  if (peek(scan) && strchr("\"\\/bfnrt", peek(scan))) {
    scan->at++;
    return true;
  }
  if (!take(scan, 'u'))
    return malformed(scan, "unknown escape; write a backslash as \\\\");
  unsigned code, low = 0;
  if (!take_code_unit(scan, &code))
    return false;
  if (code == 0)
    return malformed(scan, "a string cannot hold \\u0000");
  if (code < 0xd800 || code >= 0xe000)
    return true;
  if (code < 0xdc00 && take_word(scan, "\\u") && !take_code_unit(scan, &low))
    return false;
  return (low >= 0xdc00 && low < 0xe000) || malformed(scan, "half of a surrogate pair");
}

static bool scan_string(Scan *scan) {
  const char *first = scan->at++;
  while (!take(scan, '"')) {
    if ((unsigned char)peek(scan) < 0x20)
      return malformed(scan, "a line break or control character inside a string");
    size_t length = utf8_length(scan->at, scan->end);
    if (!length)
      return malformed(scan, "the text is not valid UTF-8");
    if (!take(scan, '\\'))
      scan->at += length;
    else if (!take_escape(scan))
      return false;
  }
  buffer_append(&scan->rest, first, (size_t)(scan->at - first));
  return true;
}

static bool scan_number(Scan *scan) {
  const char *first = scan->at;
  if (!take_number(scan))
    return malformed(scan, "a malformed number");
  scan->numbers++;
  double value = 0;
  if (scan->at - first <= LONGEST_NUMBER)
    buffer_append(&scan->rest, first, (size_t)(scan->at - first));
  else if (number_parse(first, scan->at, &value) && isfinite(value))
    buffer_number(&scan->rest, value);
  else
    buffer_text(&scan->rest, "1e999");
  return true;
}

/* Passes over one list of a would-be lifted array; false if it is anything else. */
static bool measure(Scan *scan, Shape *shape, size_t level) {
  if (!take(scan, '['))
    return false;
  size_t length = 0;
  do {
    skip_space(scan);
    if (!shape->dimensions && peek(scan) != '[')
      shape->dimensions = level + 1;
    if (level + 1 == shape->dimensions) {
      if (!(peek(scan) == 'n' ? take_word(scan, "null") : take_number(scan)))
        return false;
      if (++scan->numbers > scan->max_numbers)
        return false;
    } else if (level + 1 == MOST_DIMENSIONS || !measure(scan, shape, level + 1)) {
      return false;
    }
    length++;
    skip_space(scan);
  } while (take(scan, ','));
  if (!shape->extent[level])
    shape->extent[level] = length;
  return length == shape->extent[level] && take(scan, ']');
}

/* True if the array was lifted, or ran past the limit on numbers, which the caller checks. */
static bool lift(Scan *scan, size_t depth) {
  Packed packed = {.text = scan->at};
  size_t numbers = scan->numbers;
  if (measure(scan, &packed.shape, 0) && depth + packed.shape.dimensions <= scan->max_depth) {
    Buffer *list = &scan->document->packed;
    buffer_format(&scan->rest, "[%zu]", list->size / sizeof packed);
    buffer_append(list, &packed, sizeof packed);
    scan->nodes++;
    return true;
  }
  if (scan->numbers > scan->max_numbers)
    return true;
  scan->at = packed.text;
  scan->numbers = numbers;
  return false;
}

static bool scan_value(Scan *scan, size_t depth, bool lifting);

static bool scan_member(Scan *scan, size_t depth, bool lifting) {
  const char *key = scan->at;
  if (peek(scan) != '"')
    return unexpected(scan, "expected a key in double quotes");
  if (!scan_string(scan))
    return false;
  size_t length = (size_t)(scan->at - key);
  skip_space(scan);
  if (!take(scan, ':'))
    return unexpected(scan, "expected a colon after the key");
  buffer_text(&scan->rest, ":");
  if (depth == 2 && length < 64) {
    cJSON *name = cJSON_ParseWithLength(key, length);
    lifting = lifting && !(name && strcmp(name->valuestring, "config") == 0);
    cJSON_Delete(name);
  }
  return scan_value(scan, depth, lifting);
}

static bool scan_container(Scan *scan, size_t depth, bool lifting) {
  if (depth >= scan->max_depth)
    return past_limit(scan, scan->max_depth, "levels of nesting");
  bool object = peek(scan) == '{';
  char closer = object ? '}' : ']';
  buffer_append(&scan->rest, scan->at++, 1);
  skip_space(scan);
  for (bool first = true; !take(scan, closer); first = false) {
    if (!first) {
      if (!take(scan, ','))
        return unexpected(scan, object ? "expected a comma or }" : "expected a comma or ]");
      buffer_text(&scan->rest, ",");
      skip_space(scan);
      if (peek(scan) == closer)
        return malformed(scan, "JSON allows no comma before a closing bracket");
    }
    if (!(object ? scan_member : scan_value)(scan, depth + 1, lifting))
      return false;
    skip_space(scan);
  }
  buffer_append(&scan->rest, &closer, 1);
  return true;
}

static bool scan_word(Scan *scan) {
  const char *first = scan->at;
  if (take_word(scan, "true") || take_word(scan, "false") || take_word(scan, "null")) {
    buffer_append(&scan->rest, first, (size_t)(scan->at - first));
    return true;
  }
  if (peek(scan) == 'N' || peek(scan) == 'I')
    return unexpected(scan, "expected a value; JSON has no NaN or Infinity, and null is missing");
  return unexpected(scan, "expected a value");
}

static bool within_limits(Scan *scan) {
  if (scan->numbers > scan->max_numbers)
    return past_limit(scan, scan->max_numbers, "numbers");
  if (++scan->nodes > size_add(scan->max_numbers, 1000))
    return past_limit(scan, scan->max_numbers, "values");
  if (scan->nodes > scan->max_bytes / BYTES_PER_NODE)
    return past_limit(scan, scan->max_bytes, "bytes of memory");
  return true;
}

static bool scan_value(Scan *scan, size_t depth, bool lifting) {
  skip_space(scan);
  char c = peek(scan);
  bool read;
  if (c == '[' && lifting && lift(scan, depth))
    read = true;
  else if (c == '[' || c == '{')
    read = scan_container(scan, depth, lifting);
  else if (c == '"')
    read = scan_string(scan);
  else
    read = c == '-' || is_digit(c) ? scan_number(scan) : scan_word(scan);
  return read && within_limits(scan);
}

JobVerdict document_parse(Document *document, Bytes text, const JobSettings *settings) {
  const char *start = text.size ? text.data : "";
  *document = (Document){.end = start + text.size};
  Scan scan = {
      .document = document,
      .start = start,
      .at = start,
      .end = document->end,
      .max_numbers = settings->max_numbers ? settings->max_numbers : SIZE_MAX,
      .max_depth = settings->max_depth ? size_min(settings->max_depth, DEEPEST) : DEFAULT_DEPTH,
      .max_bytes = settings->memory_bytes ? settings->memory_bytes : SIZE_MAX,
  };
  if (scan_value(&scan, 0, true)) {
    skip_space(&scan);
    if (scan.at < scan.end)
      unexpected(&scan, "more text follows the end of the job");
    else if (!scan.rest.failed && !document->packed.failed)
      document->root = cJSON_ParseWithLength(scan.rest.data, scan.rest.size);
    if (!document->root && scan.verdict == JOB_ACCEPTED)
      refuse(&scan, JOB_TOO_LARGE, "the system has no room for the job");
  }
  buffer_free(&scan.rest);
  return scan.verdict;
}

void document_free(Document *document) {
  cJSON_Delete(document->root);
  document->root = NULL;
  buffer_free(&document->packed);
}

const Packed *document_packed(const Document *document, const cJSON *value) {
  if (!cJSON_IsArray(value) || !cJSON_IsNumber(value->child) || value->child->next)
    return NULL;
  double number = value->child->valuedouble;
  size_t count = document->packed.size / sizeof(Packed);
  const Packed *list = (const void *)document->packed.data;
  return number >= 0 && number < (double)count ? &list[(size_t)number] : NULL;
}

bool document_replace(Document *document, cJSON *object, Packed packed) {
  size_t count = document->packed.size / sizeof packed;
  buffer_append(&document->packed, &packed, sizeof packed);
  cJSON *number = document->packed.failed ? NULL : cJSON_CreateNumber((double)count);
  if (!number)
    return false;
  number->child = object->child; /* out of sight, but its strings last as long as the document */
  object->child = NULL;
  object->type = cJSON_Array;
  return cJSON_AddItemToArray(object, number);
}

void document_unpack(const Document *document, const Packed *packed, double *values) {
  if (packed->values) {
    memcpy(values, packed->values, shape_count(&packed->shape) * sizeof *values);
    return;
  }
  const char *at = packed->text;
  for (size_t i = 0, count = shape_count(&packed->shape); i < count; i++) {
    while (!is_digit(*at) && *at != '-' && *at != 'n')
      at++;
    if (*at == 'n') {
      values[i] = NAN;
      at += strlen("null");
    } else {
      at = number_parse(at, document->end, &values[i]);
    }
  }
}
