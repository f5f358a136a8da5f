#include "job/document.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "util/number.h"

enum {
  DEFAULT_DEPTH = 64,
  DEEPEST = 500,        /* the scan recurses, and workers have small stacks */
  BYTES_PER_NODE = 128, /* a Value with a short key and text */
};

typedef struct {
  Document *document;
  const char *start, *at, *end;
  Tree *tree;
  size_t numbers, nodes;
  size_t max_numbers, max_depth, max_bytes;
  JobVerdict verdict;
} Scan;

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
  else if (is_null(scan->tree->root) && memmem(at, left, "```", 3))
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

static bool has_room(Scan *scan) {
  return !scan->tree->context.status ||
         refuse(scan, JOB_TOO_LARGE, "the system has no room for the job");
}

static bool keep_string(Scan *scan, const char *quoted, size_t size, const char **text) {
  if (!memchr(quoted, '\\', size)) {
    *text = tree_text(scan->tree, quoted + 1, size - 2);
    return has_room(scan);
  }
  cJSON *plain = cJSON_ParseWithLength(quoted, size);
  if (plain)
    *text = tree_text(scan->tree, plain->valuestring, strlen(plain->valuestring));
  else
    context_fail(&scan->tree->context, STATUS_TOO_LARGE, "no room for a string");
  cJSON_Delete(plain);
  return has_room(scan);
}

static bool scan_string(Scan *scan, const char **text) {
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
  return keep_string(scan, first, (size_t)(scan->at - first), text);
}

static bool scan_number(Scan *scan, Value *value) {
  const char *first = scan->at;
  if (!take_number(scan))
    return malformed(scan, "a malformed number");
  scan->numbers++;
  value->kind = VALUE_NUMBER;
  number_parse(first, scan->at, &value->number);
  return true;
}

/* Passes over one list of a would-be packed array; false if it is anything else. */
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

/* A null becomes NAN, and a number that overflows is infinite. */
static void parse_packed(const Packed *packed, double *values) {
  const char *at = packed->text;
  for (size_t i = 0, count = shape_count(&packed->shape); i < count; i++) {
    while (!is_digit(*at) && *at != '-' && *at != 'n')
      at++;
    if (*at == 'n') {
      values[i] = NAN;
      at += strlen("null");
    } else {
      at = number_parse(at, packed->end, &values[i]);
    }
  }
}

/* True if the array was packed, or ran past the limit on numbers, which the caller checks. */
static bool pack(Scan *scan, Value *value, size_t depth) {
  Packed packed = {.parse = parse_packed, .text = scan->at, .end = scan->end};
  size_t numbers = scan->numbers;
  if (measure(scan, &packed.shape, 0) && depth + packed.shape.dimensions <= scan->max_depth) {
    tree_pack(scan->tree, value, packed);
    scan->nodes++;
    return true;
  }
  if (scan->numbers > scan->max_numbers)
    return true;
  scan->at = packed.text;
  scan->numbers = numbers;
  return false;
}

static bool scan_value(Scan *scan, Value *value, size_t depth, bool packing);

static bool scan_member(Scan *scan, Value *value, size_t depth, bool packing) {
  if (peek(scan) != '"')
    return unexpected(scan, "expected a key in double quotes");
  if (!scan_string(scan, &value->key))
    return false;
  skip_space(scan);
  if (!take(scan, ':'))
    return unexpected(scan, "expected a colon after the key");
  bool is_config = depth == 2 && strcmp(value->key, "config") == 0;
  return scan_value(scan, value, depth, packing && !is_config);
}

static bool scan_container(Scan *scan, Value *value, size_t depth, bool packing) {
  if (depth >= scan->max_depth)
    return past_limit(scan, scan->max_depth, "levels of nesting");
  bool object = peek(scan) == '{';
  char closer = object ? '}' : ']';
  value->kind = object ? VALUE_OBJECT : VALUE_LIST;
  scan->at++;
  skip_space(scan);
  for (bool first = true; !take(scan, closer); first = false) {
    if (!first) {
      if (!take(scan, ','))
        return unexpected(scan, object ? "expected a comma or }" : "expected a comma or ]");
      skip_space(scan);
      if (peek(scan) == closer)
        return malformed(scan, "JSON allows no comma before a closing bracket");
    }
    Value *item = tree_add(scan->tree, value, NULL);
    if (!has_room(scan) || !(object ? scan_member : scan_value)(scan, item, depth + 1, packing))
      return false;
    skip_space(scan);
  }
  return true;
}

static bool scan_word(Scan *scan, Value *value) {
  if (take_word(scan, "null"))
    return true;
  value->number = take_word(scan, "true");
  if (value->number != 0 || take_word(scan, "false")) {
    value->kind = VALUE_FLAG;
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

static bool scan_value(Scan *scan, Value *value, size_t depth, bool packing) {
  skip_space(scan);
  char c = peek(scan);
  bool read;
  if (c == '[' && packing && pack(scan, value, depth)) {
    read = has_room(scan);
  } else if (c == '[' || c == '{') {
    read = scan_container(scan, value, depth, packing);
  } else if (c == '"') {
    value->kind = VALUE_TEXT;
    read = scan_string(scan, &value->text);
  } else {
    read = c == '-' || is_digit(c) ? scan_number(scan, value) : scan_word(scan, value);
  }
  return read && within_limits(scan);
}

JobVerdict document_parse(Document *document, Bytes text, const JobSettings *settings) {
  const char *start = text.size ? text.data : "";
  *document = (Document){0};
  Scan scan = {
      .document = document,
      .start = start,
      .at = start,
      .end = start + text.size,
      .tree = &document->tree,
      .max_numbers = settings->max_numbers ? settings->max_numbers : SIZE_MAX,
      .max_depth = settings->max_depth ? size_min(settings->max_depth, DEEPEST) : DEFAULT_DEPTH,
      .max_bytes = settings->memory_bytes ? settings->memory_bytes : SIZE_MAX,
  };
  Value *root = tree_add(scan.tree, NULL, NULL);
  if (has_room(&scan) && scan_value(&scan, root, 0, true)) {
    skip_space(&scan);
    if (scan.at < scan.end)
      unexpected(&scan, "more text follows the end of the job");
  }
  return scan.verdict;
}

void document_free(Document *document) {
  context_close(&document->tree.context);
  document->tree = (Tree){0};
}

void buffer_value(Buffer *buffer, const Value *value) {
  if (is_number(value)) {
    buffer_number(buffer, value->number);
  } else if (is_text(value)) {
    buffer_json_string(buffer, value->text);
  } else if (is_list(value) || is_object(value)) {
    buffer_text(buffer, is_list(value) ? "[" : "{");
    for (const Value *child = value->child; child; child = child->next) {
      if (child->key) {
        buffer_json_string(buffer, child->key);
        buffer_text(buffer, ":");
      }
      buffer_value(buffer, child);
      buffer_text(buffer, child->next ? "," : "");
    }
    buffer_text(buffer, is_list(value) ? "]" : "}");
  } else {
    buffer_text(buffer, is_true(value) ? "true" : is_flag(value) ? "false" : "null");
  }
}
