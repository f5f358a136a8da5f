#include "table/record.h"

#include <string.h>
#include <strings.h>

enum {
  HEAD_BYTES = 1 << 20,
  HEAD_LINES = 16,
  LONGEST_RECORD = 64 << 20,
  LONGEST_QUOTE = 1 << 16,
};

static bool is_line_end(char c) {
  return c == '\n' || c == '\r';
}

static bool is_blank(char c) {
  return c == ' ' || c == '\t';
}

size_t line_size(Bytes text) {
  size_t size = 0;
  while (size < text.size && !is_line_end(text.data[size]))
    size++;
  return size;
}

/* A file that was converted twice ends its lines with CR CR LF. */
static const char *skip_line_end(const char *at, const char *end) {
  if (end - at >= 3 && at[0] == '\r' && at[1] == '\r' && at[2] == '\n')
    return at + 3;
  if (end - at >= 2 && at[0] == '\r' && at[1] == '\n')
    return at + 2;
  return at + (at < end);
}

size_t line_size_with_end(Bytes text) {
  return (size_t)(skip_line_end(text.data + line_size(text), text.data + text.size) - text.data);
}

static bool starts_with(Bytes text, const char *start) {
  return text.size >= strlen(start) && strncasecmp(text.data, start, strlen(start)) == 0;
}

/* What a spreadsheet shows in place of a value: #N/A, #DIV/0!, #NAME?, or ##### in a narrow column.
 */
static bool is_spreadsheet_error(Bytes text) {
  char start[32] = "";
  memcpy(start, text.data, size_min(text.size, sizeof start - 1));
  size_t hashes = strspn(start, "#"), letters = strspn(start + 1, "ABCDEFGHIJKLMNOPQRSTUVWXYZ/0");
  const char *after = start + (hashes >= 4 ? hashes : 1 + letters);
  if (hashes >= 4)
    return *after && strchr(",;\t", *after) && (is_digit(after[1]) || after[1] == '-');
  if (letters >= 3 && (*after == '!' || *after == '?'))
    after++;
  else if (letters != (starts_with(text, "#N/A") ? 3 : starts_with(text, "#NV") ? 2 : SIZE_MAX))
    return false;
  return strchr(",;|\t\r\n ", *after) != NULL;
}

size_t comment_mark_size(Bytes text) {
  size_t size = 0;
  while (size < text.size && text.data[size] == ' ')
    size++;
  Bytes rest = {text.data + size, text.size - size};
  char mark = rest.size ? rest.data[0] : '\0';
  if (mark == '#' ? is_spreadsheet_error(rest)
                  : mark != '%' && mark != '!' && !(mark == '/' && starts_with(rest, "//")))
    return 0;
  while (size < text.size && (text.data[size] == mark || is_blank(text.data[size])))
    size++;
  return size;
}

typedef struct {
  const char *at, *end;
  char separator;
  bool spaced;  /* runs of blanks separate */
  bool literal; /* a lone quote is a cell */
  bool starved; /* more text could change the outcome */
} Splitter;

static const char *skip_padding(const Splitter *splitter, const char *at) {
  while (at < splitter->end && is_blank(*at) && (splitter->spaced || *at != splitter->separator))
    at++;
  return at;
}

static bool ends_cell(const Splitter *splitter, const char *at) {
  if (at == splitter->end || is_line_end(*at))
    return true;
  if (splitter->separator == SEPARATOR_GAPS)
    return *at == '\t' || (*at == ' ' && at + 1 < splitter->end && is_blank(at[1]));
  return splitter->spaced ? is_blank(*at) : *at == splitter->separator;
}

static Bytes trimmed(const char *start, const char *end) {
  Bytes text = {start, (size_t)(end - start)};
  bool plain = start == end || ((signed char)start[0] > ' ' && (signed char)end[-1] > ' ');
  return plain ? text : text_trim(text);
}

static Bytes take_plain(Splitter *splitter) {
  const char *start = splitter->at, *at = start, *end = splitter->end;
  char separator = splitter->separator;
  if (splitter->spaced)
    while (!ends_cell(splitter, at))
      at++;
  else
    while (at < end && *at != separator && !is_line_end(*at))
      at++;
  splitter->at = at;
  if (at - start >= 2 && *start == '\'' && at[-1] == '\'')
    return trimmed(start + 1, at - 1);
  return trimmed(start, at);
}

/* A quote that closes in the middle of a cell is part of its text. */
static Bytes take_quoted(Splitter *splitter, Record *record) {
  const char *start = splitter->at + 1, *at = start, *end = splitter->end;
  size_t lines = 0;
  for (; at < end && at - start < LONGEST_QUOTE; at++) {
    lines += *at == '\n' || (*at == '\r' && (at + 1 == end || at[1] != '\n'));
    if (*at != '"')
      continue;
    if (at + 1 < end && at[1] == '"') {
      at++;
      continue;
    }
    const char *after = splitter->spaced ? at + 1 : skip_padding(splitter, at + 1);
    if (ends_cell(splitter, after)) {
      record->closes_alone |=
          at[-1] == splitter->separator || is_blank(at[-1]) || is_line_end(at[-1]);
      splitter->at = after;
      record->lines += lines;
      return trimmed(start, at);
    }
    if (lines)
      break;
  }
  splitter->starved |= at == end;
  Bytes line = {start, line_size((Bytes){start, (size_t)(end - start)})};
  record->open_quote |= !memchr(line.data, '"', line.size);
  return take_plain(splitter);
}

static bool add_cell(Context *context, Record *record, Bytes cell) {
  if (record->count == record->capacity) {
    Bytes *cells = NEW(context, Bytes, 2 * record->capacity + 16);
    if (!cells)
      return false;
    if (record->count)
      memcpy(cells, record->cells, record->count * sizeof *cells);
    context_free(context, record->cells);
    record->cells = cells;
    record->capacity = 2 * record->capacity + 16;
  }
  record->cells[record->count++] = cell;
  if (cell.size)
    record->filled = record->count;
  return true;
}

static bool split_cells(Context *context, Splitter *splitter, Record *record) {
  for (;; splitter->at++) {
    splitter->at = skip_padding(splitter, splitter->at);
    bool over = splitter->at == splitter->end || is_line_end(*splitter->at);
    if (over && splitter->spaced)
      return true;
    bool quoted = !over && *splitter->at == '"';
    if (quoted &&
        ends_cell(splitter,
                  splitter->spaced ? splitter->at + 1 : skip_padding(splitter, splitter->at + 1))) {
      record->opens_alone = true;
      quoted = !splitter->literal;
    }
    record->quoted |= quoted && record->count == 0;
    if (!add_cell(context, record, quoted ? take_quoted(splitter, record) : take_plain(splitter)))
      return false;
    if (splitter->at == splitter->end || is_line_end(*splitter->at))
      return true;
  }
}

static Splitter start_record(Bytes text, char separator, Record *record) {
  *record = (Record){.cells = record->cells, .capacity = record->capacity, .lines = 1};
  return (Splitter){.at = text.data,
                    .end = text.data + text.size,
                    .separator = separator,
                    .spaced = separator == SEPARATOR_SPACES || separator == SEPARATOR_GAPS};
}

size_t record_split(Context *context, Bytes text, bool last, char separator, Record *record) {
  Splitter splitter = start_record(text, separator, record);
  record->comment = comment_mark_size(text) != 0;
  if (record->comment)
    splitter.at += line_size(text);
  else if (!split_cells(context, &splitter, record))
    return 0;
  if (!last && (splitter.starved || splitter.end - splitter.at < 3))
    return 0;
  record->text = (Bytes){text.data, (size_t)(skip_line_end(splitter.at, splitter.end) - text.data)};
  return record->text.size;
}

void record_split_literally(Context *context, Bytes text, char separator, Record *record) {
  Splitter splitter = start_record((Bytes){text.data, line_size(text)}, separator, record);
  splitter.literal = true;
  split_cells(context, &splitter, record);
  record->text = (Bytes){text.data, line_size_with_end(text)};
}

void record_resize(Context *context, Record *record, size_t count) {
  while (record->count < count)
    if (!add_cell(context, record, (Bytes){"", 0}))
      return;
  record->count = count;
  while (record->filled > count || (record->filled && !record->cells[record->filled - 1].size))
    record->filled--;
}

static void join_to_previous(Record *record, size_t i) {
  Bytes *cells = record->cells;
  cells[i - 1].size = (size_t)(cells[i].data - cells[i - 1].data) + cells[i].size;
  memmove(cells + i, cells + i + 1, (record->count - i - 1) * sizeof *cells);
  record->filled -= i < record->filled;
  record->count--;
}

static bool leaves_bracket_open(Bytes cell) {
  int depth = 0;
  for (size_t i = 0; i < cell.size; i++)
    depth +=
        (cell.data[i] == '(' || cell.data[i] == '[') - (cell.data[i] == ')' || cell.data[i] == ']');
  return depth > 0;
}

void record_join_units(Record *record) {
  enum { MOST_JOINS = 1000 };
  for (size_t i = 1, joins = 0; i < record->count && joins < MOST_JOINS; i++) {
    if (starts_with(record->cells[i], "(") || starts_with(record->cells[i], "[") ||
        leaves_bracket_open(record->cells[i - 1])) {
      join_to_previous(record, i--);
      joins++;
    }
  }
}

static bool has_colon(Bytes cell) {
  return memchr(cell.data, ':', cell.size) != NULL;
}

static bool continues_date(Bytes before, Bytes cell) {
  if (!before.size || !cell.size || !is_digit(before.data[0]))
    return false;
  if (!has_colon(before))
    return before.size >= 6 && is_digit(cell.data[0]) && has_colon(cell);
  return (cell.size == 2 && (starts_with(cell, "am") || starts_with(cell, "pm"))) ||
         starts_with(cell, "utc") || starts_with(cell, "gmt");
}

void record_join_clocks(Record *record, size_t wanted_count) {
  enum { MOST_JOINS = 16 };
  for (size_t i = 1, joins = 0; i < record->count && record->count > wanted_count; i++)
    if (continues_date(record->cells[i - 1], record->cells[i]) && joins++ < MOST_JOINS)
      join_to_previous(record, i--);
}

/* Reads on after the window, in a larger buffer if the window fills most of this one. */
static Status extend_window(Scanner *scanner) {
  Context *context = scanner->context;
  Bytes kept = scanner->window;
  char *old = scanner->buffer;
  if (kept.size >= LONGEST_RECORD)
    return context_reject(context, "", "line %zu is longer than the limit of %d MB", scanner->line,
                          LONGEST_RECORD >> 20);
  if (kept.size > scanner->capacity / 2) {
    scanner->capacity *= 2;
    scanner->buffer = NEW(context, char, scanner->capacity);
  }
  if (context_poll(context))
    return context->status;
  memmove(scanner->buffer, kept.data, kept.size);
  if (old != scanner->buffer)
    context_free(context, old);
  Decoder *decoder = &scanner->decoder;
  size_t added = decoder_read(decoder, scanner->buffer + kept.size, scanner->capacity - kept.size);
  scanner->window = (Bytes){scanner->buffer, kept.size + added};
  scanner->last = decoder->offset == decoder->source.size;
  return context->status;
}

static bool has_enough_lines(Bytes text) {
  for (size_t lines = 0; lines < HEAD_LINES && text.size; lines++) {
    size_t size = line_size_with_end(text);
    text = (Bytes){text.data + size, text.size - size};
  }
  return text.size != 0;
}

Status scanner_rewind(Scanner *scanner, size_t offset, size_t line) {
  scanner->decoder.offset = scanner->decoder.start;
  scanner->window = (Bytes){scanner->buffer, 0};
  scanner->line = line;
  if (extend_window(scanner) == STATUS_OK) {
    offset = size_min(offset, scanner->window.size);
    scanner->window = (Bytes){scanner->buffer + offset, scanner->window.size - offset};
  }
  return scanner->context->status;
}

Status scanner_open(Context *context, ByteSource source, Scanner *scanner) {
  *scanner = (Scanner){.context = context};
  scanner->capacity = size_min(size_mul(source.size, 2), HEAD_BYTES) + 16;
  scanner->buffer = NEW(context, char, scanner->capacity);
  if (context->status || decoder_open(context, source, &scanner->decoder) ||
      scanner_rewind(scanner, 0, 1))
    return context->status;
  while (!scanner->last && scanner->capacity < LONGEST_RECORD && !has_enough_lines(scanner->window))
    if (extend_window(scanner))
      break;
  return context->status;
}

bool scanner_next(Scanner *scanner, char separator, Record *record) {
  for (;;) {
    Bytes window = scanner->window;
    size_t size = record_split(scanner->context, window, scanner->last, separator, record);
    if (size) {
      scanner->window = (Bytes){window.data + size, window.size - size};
      scanner->line += record->lines;
      return true;
    }
    if (scanner->last || extend_window(scanner))
      return false;
  }
}

void scanner_reread(Scanner *scanner, char separator, Record *record) {
  Bytes text = record->text;
  scanner->line -= record->lines - 1;
  record_split_literally(scanner->context, text, separator, record);
  scanner->window =
      (Bytes){text.data + record->text.size, scanner->window.size + text.size - record->text.size};
}
