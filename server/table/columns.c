#include "table/columns.h"

#include <string.h>

#include "base/report.h"
#include "table/formats.h"

enum { SAMPLE_ROWS = 2000 };

typedef size_t Tally[CELL_KINDS];

/* A heading in a Windows code page is named as if it were in 1252, which the reader undoes. */
static const char *name_of(Context *context, Bytes heading) {
  Excerpt excerpt = text_excerpt(heading);
  const char *end = heading.data + heading.size;
  for (const char *c = heading.data; c < end; c += utf8_length(c, end))
    if (!*c || !utf8_length(c, end)) {
      heading = (Bytes){excerpt.text, strlen(excerpt.text)};
      break;
    }
  char *name = NEW(context, char, heading.size + 1);
  for (size_t i = 0, size = 0; name && i < heading.size; i++) {
    name[size++] = heading.data[i];
    i += heading.data[i] == '"' && i + 1 < heading.size && heading.data[i + 1] == '"';
  }
  return name;
}

static void take_row(const Record *row, Tally *tallies, Columns *columns) {
  bool has_data = false;
  for (size_t i = 0; i < row->filled; i++)
    has_data |= cell_kind(row->cells[i]) >= CELL_NUMBER;
  if (!has_data)
    return;
  for (size_t i = 0; i < size_min(row->count, columns->count); i++) {
    ColumnSummary *column = &columns->items[i];
    Excerpt cell = text_excerpt(row->cells[i]);
    tallies[i][cell_kind(row->cells[i])]++;
    if (columns->shown < SHOWN_CELLS)
      column->cells[columns->shown] = cell;
    column->varies |= strcmp(cell.text, column->cells[0].text) != 0;
  }
  columns->shown += columns->shown < SHOWN_CELLS;
}

static CellKind usual_kind(const Tally tally) {
  CellKind usual = CELL_EMPTY;
  for (CellKind kind = CELL_TEXT; kind < CELL_KINDS; kind++)
    if (tally[kind] && (usual == CELL_EMPTY || tally[kind] >= tally[usual]))
      usual = kind;
  return usual;
}

static Status summarise(Rows *rows, Columns *columns) {
  Context *context = rows->context;
  const Header *header = &rows->header;
  *columns = (Columns){.count = size_min(header->width, MOST_LISTED_COLUMNS),
                       .no_header = !header->headings};
  columns->items = NEW(context, ColumnSummary, columns->count);
  Tally *tallies = NEW(context, Tally, columns->count);
  if (context->status || rows_rewind(rows))
    return context->status;
  Record *row = &rows->record;
  for (size_t i = 0; i < SAMPLE_ROWS && !context_poll(context) &&
                     scanner_next(&rows->scanner, header->separator, row);
       i++) {
    if (header->separator == SEPARATOR_SPACES && header->headings)
      record_join_clocks(row, header->width);
    take_row(row, tallies, columns);
  }
  for (size_t i = 0; i < columns->count; i++) {
    Path number = report_path("%zu", i + 1);
    columns->items[i].name =
        name_of(context,
                header->headings ? header->headings[i] : (Bytes){number.text, strlen(number.text)});
    columns->items[i].kind = usual_kind(tallies[i]);
  }
  return context->status;
}

Status table_columns(Context *context, ByteSource source, const TableQuery *query,
                     Columns *columns) {
  TableQuery unnamed = {.file = query->file,
                        .sheet = query->sheet,
                        .decimal = query->decimal,
                        .guesses_header = true};
  Rows rows;
  if (formats_open(context, source, &unnamed, &rows) == STATUS_OK)
    summarise(&rows, columns);
  name_the_file(context, query->file);
  return context->status;
}
