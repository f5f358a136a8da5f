#include "table/header.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/names.h"
#include "table/across.h"
#include "table/cell.h"
#include "table/guess.h"
#include "table/numbered.h"

enum { MOST_LINES = 10000, LOOK_AHEAD = 200, SHORT_LOOK_AHEAD = 3 };

/* One spelling of a column's name. */
typedef struct {
  uint64_t key;
  size_t column;
} Alias;

typedef struct {
  size_t index, exact, loose; /* the best cell, and how many match in each way */
} Match;

/* A line, read with one separator, that may be the header. */
typedef struct {
  Header header;
  size_t offset; /* after any comment mark */
  size_t found;  /* how many of the columns it names */
  bool commented, row_names;
  bool fits;        /* the first row of data has as many cells */
  size_t first_row; /* that row's offset */
} Candidate;

typedef struct {
  Context *context;
  Bytes head;
  bool last;
  const TableQuery *query;
  const char *file, *separators;
  Column *columns;
  size_t count;
  Spellings *spellings;
  Alias *aliases; /* sorted by key */
  size_t alias_count;
  Match *matches;
  Record record, row;
} HeaderSearch;

static int compare_aliases(const void *a, const void *b) {
  const Alias *x = a, *y = b;
  if (x->key != y->key)
    return x->key < y->key ? -1 : 1;
  return (x->column > y->column) - (x->column < y->column);
}

static Status index_names(HeaderSearch *search) {
  Context *context = search->context;
  search->spellings = NEW(context, Spellings, search->count);
  search->matches = NEW(context, Match, search->count);
  size_t forms = 0;
  for (size_t i = 0; i < search->count && !context->status; i++) {
    search->spellings[i] = spellings_of(context, search->columns[i].name);
    forms += search->spellings[i].count;
  }
  search->aliases = NEW(context, Alias, forms);
  if (context->status)
    return context->status;
  for (size_t i = 0; i < search->count; i++)
    for (size_t j = 0; j < search->spellings[i].count; j++)
      search->aliases[search->alias_count++] =
          (Alias){text_loose_key(search->spellings[i].forms[j]), i};
  qsort(search->aliases, search->alias_count, sizeof(Alias), compare_aliases);
  return STATUS_OK;
}

static size_t first_alias(const HeaderSearch *search, uint64_t key) {
  size_t low = 0, high = search->alias_count;
  while (low < high) {
    size_t middle = low + (high - low) / 2;
    if (search->aliases[middle].key < key)
      low = middle + 1;
    else
      high = middle;
  }
  return low;
}

/* Returns how many columns the record names. */
static size_t match_cells(HeaderSearch *search) {
  size_t found = 0;
  memset(search->matches, 0, search->count * sizeof(Match));
  for (size_t i = 0; i < search->record.count; i++) {
    Bytes cell = search->record.cells[i];
    uint64_t key = text_loose_key(cell);
    size_t previous = SIZE_MAX;
    for (size_t j = first_alias(search, key);
         j < search->alias_count && search->aliases[j].key == key; j++) {
      size_t column = search->aliases[j].column;
      if (column == previous)
        continue;
      previous = column;
      Match *match = &search->matches[column];
      bool exact = spellings_include(&search->spellings[column], cell);
      found += match->loose++ == 0;
      match->exact += exact;
      if (exact || !match->exact)
        match->index = i;
    }
  }
  return found;
}

static Bytes text_from(const HeaderSearch *search, size_t offset) {
  return (Bytes){search->head.data + offset, search->head.size - offset};
}

static size_t split_at(HeaderSearch *search, size_t offset, char separator, Record *record) {
  return record_split(search->context, text_from(search, offset), search->last, separator, record);
}

/* Reads the candidate into search->record and search->matches. */
static bool read_candidate(HeaderSearch *search, Candidate *candidate) {
  Header *header = &candidate->header;
  Record *record = &search->record;
  size_t mark = comment_mark_size(text_from(search, candidate->offset));
  size_t size = split_at(search, candidate->offset + mark, header->separator, record);
  if (size == 0 || record->filled == 0)
    return false;
  if (header->separator == SEPARATOR_SPACES)
    record_join_units(record);
  header->width = record->count;
  header->body_offset = candidate->offset + mark + size;
  header->body_line = header->line + record->lines;
  candidate->commented = mark != 0;
  candidate->found = match_cells(search);
  if (mark && candidate->found < search->count && !record->quoted) { /* a name like "% cover" */
    const char *end = record->cells[0].data + record->cells[0].size;
    Bytes bare = record->cells[0], *marked = &record->cells[0];
    marked->data = search->head.data + candidate->offset;
    marked->size = (size_t)(end - marked->data);
    *marked = text_trim(*marked);
    if (match_cells(search) <= candidate->found)
      *marked = bare;
    candidate->found = match_cells(search);
  }
  return true;
}

static bool has_number(const Record *record) {
  for (size_t i = 0; i < record->filled; i++)
    if (cell_starts_with_number(record->cells[i]))
      return true;
  return false;
}

/* R writes a row's number before its cells, and no heading for it. */
static bool begins_with_row_name(const Record *row, const Header *header) {
  return row->count == header->width + 1 && row->filled == row->count && row->cells[0].size == 1 &&
         row->cells[0].data[0] == '1' && row->quoted;
}

static void compare_with_data(HeaderSearch *search, Candidate *candidate, size_t most_records) {
  const Header *header = &candidate->header;
  Record *row = &search->row;
  size_t offset = header->body_offset, size;
  candidate->first_row = SIZE_MAX;
  for (; most_records-- && (size = split_at(search, offset, header->separator, row));
       offset += size) {
    if (!has_number(row))
      continue;
    if (header->separator == SEPARATOR_SPACES)
      record_join_clocks(row, header->width);
    candidate->first_row = offset;
    candidate->row_names = begins_with_row_name(row, header);
    candidate->fits =
        row->count == header->width || row->filled == search->record.filled || candidate->row_names;
    return;
  }
}

static bool is_better(const HeaderSearch *search, const Candidate *new, const Candidate *old) {
  if (!old->header.width || new->found != old->found)
    return new->found >= old->found;
  if (new->fits != old->fits)
    return new->fits;
  if (new->found < search->count &&new->fits &&new->header.width != old->header.width)
    return new->header.width > old->header.width;
  if (new->fits &&new->header.line == old->header.line) /* names with spaces, in columns */
    return new->header.separator == SEPARATOR_GAPS &&
           old->header.separator == SEPARATOR_SPACES &&new->header.width < old->header.width;
  if (new->commented != old->commented)
    return old->commented;
  return new->header.line > old->header.line &&new->first_row == old->first_row;
}

static size_t count_times(const HeaderSearch *search) {
  size_t times = 0;
  for (size_t i = 0; i < search->record.filled; i++)
    times += heading_kind(search->query, search->record.cells[i]) != HEADING_OTHER;
  return times;
}

static void try_line(HeaderSearch *search, size_t offset, size_t line, const char *separators,
                     Candidate *best) {
  for (; *separators; separators++) {
    Candidate candidate = {.header = {.separator = *separators, .line = line}, .offset = offset};
    if (!read_candidate(search, &candidate) || candidate.found < best->found ||
        (search->query->across ? !candidate.found || !count_times(search)
                               : !candidate.found && has_number(&search->record)))
      continue;
    compare_with_data(search, &candidate,
                      candidate.found == search->count ? LOOK_AHEAD : SHORT_LOOK_AHEAD);
    if (is_better(search, &candidate, best))
      *best = candidate;
  }
}

/* Excel's "sep=;" on the first line. */
static char declared_separator(Bytes head) {
  size_t quote = head.size && head.data[0] == '"';
  bool declared = line_size(head) >= quote + 5 && strncasecmp(head.data + quote, "sep=", 4) == 0;
  return declared ? head.data[quote + 4] : '\0';
}

/* Of the lines that name every column, the last before the data wins, so that a title or a
 * comment that mentions the names is passed over. */
static Candidate choose(HeaderSearch *search) {
  Candidate best = {0};
  for (size_t offset = 0, line = 1; offset < search->head.size && line <= MOST_LINES; line++) {
    bool settled = best.found == search->count && (best.fits || !best.commented);
    if ((settled && offset >= best.first_row) || context_poll(search->context))
      break;
    try_line(search, offset, line, search->separators, &best);
    offset += line_size_with_end(text_from(search, offset));
  }
  return best;
}

/* Where no name shows it, a header of times is the first line that has two and fits the data. */
static Candidate choose_by_times(HeaderSearch *search) {
  for (size_t offset = 0, line = 1; offset < search->head.size && line <= MOST_LINES; line++) {
    for (const char *separator = search->separators; *separator; separator++) {
      Candidate candidate = {.header = {.separator = *separator, .line = line}, .offset = offset};
      if (context_poll(search->context) || !read_candidate(search, &candidate))
        continue;
      if (count_times(search) >= 2)
        compare_with_data(search, &candidate, SHORT_LOOK_AHEAD);
      if (candidate.fits)
        return candidate;
    }
    offset += line_size_with_end(text_from(search, offset));
  }
  return (Candidate){0};
}

static Status reject_unknown(HeaderSearch *search, const Column *column, const Header *header) {
  enum { LISTED = 8 };
  const Record *record = &search->record;
  char listed[200] = "";
  Excerpt best = {{0}};
  NearestName nearest = {.wanted = column->name};
  for (size_t i = 0; i < record->filled; i++) {
    Excerpt heading = text_excerpt(record->cells[i]);
    nearest_name_offer(&nearest, heading.text);
    if (nearest.best == heading.text) {
      best = heading;
      nearest.best = best.text;
    }
    size_t used = strlen(listed);
    if (i < LISTED && used + strlen(heading.text) + 5 < sizeof listed)
      snprintf(listed + used, sizeof listed - used, "%s\"%s\"", i ? ", " : "", heading.text);
  }
  return context_reject(search->context, column->place,
                        "%s has no column \"%s\"; the nearest is \"%s\" (line %zu has %s%s)",
                        search->file, column->name, best.text, header->line, listed,
                        record->filled > LISTED ? ", ..." : "");
}

static Status adopt(HeaderSearch *search, Candidate *chosen, Header *header) {
  if (!chosen->header.width || !read_candidate(search, chosen))
    return context_reject(
        search->context, "/file", "%s has no header line that %s", search->file,
        search->query->across
            ? "holds dates; time_format can describe them"
            : "names its columns; with \"header\": false they are \"1\", \"2\", ...");
  *header = chosen->header;
  header->width += chosen->row_names;
  header->named = chosen->found;
  for (size_t i = 0; i < search->count; i++) {
    Column *column = &search->columns[i];
    Match match = search->matches[i];
    size_t rivals = match.exact ? match.exact : match.loose;
    if (rivals == 0)
      return reject_unknown(search, column, header);
    if (rivals > 1)
      return context_reject(search->context, column->place,
                            "%s, line %zu: %zu columns are named \"%s\"", search->file,
                            header->line, rivals, column->name);
    column->index = match.index + chosen->row_names;
    column->key = text_loose_key(search->record.cells[match.index]);
  }
  return STATUS_OK;
}

static const char *other_format(Bytes head) {
  static const struct {
    const char *magic, *name;
  } formats[] = {
      {"\xd0\xcf\x11\xe0", "an Excel workbook of the old kind (.xls), or one with a password"},
      {"\x1f\x8b", "compressed twice"},
      {"<?xml", "XML"},
      {"%PDF", "a PDF document"},
      {"<!DOCTYPE", "a web page"},
      {"<html", "a web page"}};
  for (size_t i = 0; i < COUNT_OF(formats); i++) {
    size_t size = strlen(formats[i].magic);
    if (head.size >= size && strncasecmp(head.data, formats[i].magic, size) == 0)
      return formats[i].name;
  }
  return text_trim((Bytes){head.data, size_min(head.size, 4096)}).size || head.size > 4096
             ? NULL
             : "empty";
}

void header_keep_headings(Context *context, Bytes line, bool row_names, Header *header) {
  line.data = context_copy(context, line.data, line.size, 1);
  Record record = {0};
  header->headings = NEW(context, Bytes, header->width);
  if (context->status || !record_split(context, line, true, header->separator, &record))
    return;
  if (header->separator == SEPARATOR_SPACES)
    record_join_units(&record);
  for (size_t i = 0; i < header->width; i++) {
    size_t cell = i - row_names;
    header->headings[i] = cell < record.count ? record.cells[cell] : (Bytes){"", 0};
  }
  context_free(context, record.cells);
}

Status header_find(Context *context, const Scanner *scanner, const TableQuery *query,
                   char separator, Column *columns, size_t count, Header *header) {
  static const char usual[] = {'\t', ';', ',', '|', SEPARATOR_SPACES, SEPARATOR_GAPS, '\0'};
  const char known[] = {separator ? separator : declared_separator(scanner->window), '\0'};
  const char *format = other_format(scanner->window), *separators = known[0] ? known : usual;
  if (format)
    return context_reject(context, "/file",
                          "%s is %s; a table saved as text (CSV), .xlsx or .ods is needed",
                          query->file, format);
  if (query->guesses_header)
    return header_guess(context, scanner, query, separators, header);
  if (query->no_header)
    return numbered_columns_find(context, scanner, query, separators, columns, count, header);
  Mark mark = context_mark(context);
  HeaderSearch search = {.context = context,
                         .head = scanner->window,
                         .last = scanner->last,
                         .query = query,
                         .file = query->file,
                         .separators = separators,
                         .columns = columns,
                         .count = count};
  Candidate chosen = {0};
  if (index_names(&search) == STATUS_OK) {
    if (count)
      chosen = choose(&search);
    if (query->across && !chosen.found)
      chosen = choose_by_times(&search);
    adopt(&search, &chosen, header);
  }
  context_release(context, mark);
  if (context->status)
    return context->status;
  size_t start = chosen.offset + comment_mark_size(text_from(&search, chosen.offset));
  header_keep_headings(context, (Bytes){search.head.data + start, header->body_offset - start},
                       chosen.row_names, header);
  return context->status;
}
