#include "table/guess.h"

#include <string.h>

#include "table/cell.h"

/* Enough for the rows of data to outvote a long preamble. */
enum { SAMPLE_RECORDS = 2000 };

static size_t count_data(const Record *record) {
  size_t count = 0;
  for (size_t i = 0; i < record->filled; i++)
    count += cell_kind(record->cells[i]) >= CELL_NUMBER;
  return count;
}

/* Boyer and Moore's majority vote. */
typedef struct {
  size_t value, lead;
} Vote;

static void vote(Vote *vote, size_t value) {
  if (!vote->lead)
    vote->value = value;
  vote->lead = vote->value == value ? vote->lead + 1 : vote->lead - 1;
}

/* The head of the file, cut with one separator. */
typedef struct {
  Header header;
  double score;     /* the cells of data, each weighed by their share of its row */
  Vote width, data; /* of a row: its cells, and those that hold data */
  Bytes line;       /* of the header, without a comment mark */
  bool row_names;   /* R writes a row's number before its cells, and no heading for it */
} Cut;

static Bytes after(Bytes text, size_t size) {
  return (Bytes){text.data + size, text.size - size};
}

static void score_rows(Context *context, const Scanner *scanner, Record *record, Cut *cut) {
  Bytes text = scanner->window;
  for (size_t i = 0, size;
       i < SAMPLE_RECORDS && !context_poll(context) &&
       (size = record_split(context, text, scanner->last, cut->header.separator, record));
       i++) {
    text = after(text, size);
    size_t data = count_data(record);
    if (!data)
      continue;
    cut->score += (double)(data * data) / (double)record->filled;
    if (cut->header.separator == SEPARATOR_SPACES)
      record_join_clocks(record, 0);
    vote(&cut->width, record->count);
    vote(&cut->data, count_data(record));
  }
}

static size_t count_names(const Record *record) {
  size_t names = 0;
  for (size_t i = 0; i < record->filled; i++) {
    Bytes cell = record->cells[i];
    bool has_letter = false;
    for (size_t j = 0; j < cell.size; j++)
      has_letter |= (unsigned char)cell.data[j] >= 'A' && cell.data[j] != '|';
    names += has_letter && !cell_starts_with_number(cell);
  }
  return names;
}

static bool has_unit(const Record *record) {
  for (size_t i = 0; i < record->filled; i++)
    if (cell_is_unit(record->cells[i]))
      return true;
  return false;
}

/* Of the lines above the data that are as wide, the one with most names. Among equals it is the
 * last, unless that is a comment and an earlier one is not, or it gives the units of the one above.
 */
static void find_header(Context *context, const Scanner *scanner, Record *record, Cut *cut) {
  Header *header = &cut->header;
  bool spaced = header->separator == SEPARATOR_SPACES, commented = true;
  size_t most_names = 0, width = cut->width.value;
  Bytes text = scanner->window;
  for (size_t line = 1; line <= SAMPLE_RECORDS && !context_poll(context); line += record->lines) {
    size_t mark = comment_mark_size(text);
    size_t size =
        record_split(context, after(text, mark), scanner->last, header->separator, record);
    if (!size)
      return;
    Bytes own = {text.data + mark, size};
    text = after(text, mark + size);
    size_t data = count_data(record);
    if (!mark && data >= cut->data.value && record->count >= width)
      return;
    if (spaced)
      record_join_units(record);
    bool row_names = record->quoted && record->count + 1 == width && text.size > 3 &&
                     memcmp(text.data, "\"1\"", 3) == 0;
    /* With spaces, a date and its time of day may have a heading each. */
    bool fits = record->count == width || record->filled == width || row_names ||
                (spaced && record->count == width + 1);
    size_t names = data || !fits ? 0 : count_names(record);
    bool yields =
        (mark && !commented) || (!commented && line == header->body_line && has_unit(record));
    if (!names || names < most_names || (names == most_names && yields))
      continue;
    most_names = names;
    commented = mark != 0;
    cut->line = own;
    cut->row_names = row_names;
    header->width = record->count + row_names;
    header->line = line;
    header->body_line = line + record->lines;
    header->body_offset = (size_t)(text.data - scanner->window.data);
  }
}

Status header_guess(Context *context, const Scanner *scanner, const TableQuery *query,
                    const char *separators, Header *header) {
  Cut best = {0};
  Record record = {0};
  for (const char *separator = separators; *separator; separator++) {
    Cut cut = {.header = {.separator = *separator, .body_line = 1}};
    score_rows(context, scanner, &record, &cut);
    cut.header.width = cut.width.value;
    if (cut.score == 0 || cut.score < best.score)
      continue;
    find_header(context, scanner, &record, &cut);
    if (cut.score > best.score || (cut.header.line && !best.header.line))
      best = cut;
  }
  *header = best.header;
  if (best.score == 0)
    return context_reject(context, "/file", "%s has no rows of numbers or dates", query->file);
  if (header->line)
    header_keep_headings(context, best.line, best.row_names, header);
  return context->status;
}
