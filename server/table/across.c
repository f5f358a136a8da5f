#include "table/across.h"

#include "table/cell.h"
#include "util/date_text.h"
#include "util/elapsed.h"

HeadingKind heading_kind(const TableQuery *query, Bytes heading) {
  double number;
  SpelledDate date;
  Instant instant;
  if (query->time_format && date_parse_format(heading, query->time_format, &instant))
    return HEADING_TIME;
  if (cell_number(heading, '.', &number) || cell_number(heading, ',', &number))
    return HEADING_NUMBER;
  bool time = date_scan(heading, &date) || elapsed_scan(heading, false, &number) ||
              date_parse_format(heading, "%G-W%V", &instant);
  return time ? HEADING_TIME : HEADING_OTHER;
}

static bool is_named(const Rows *rows, size_t index) {
  for (const Column *column = rows->stds; column < rows->columns + rows->column_count; column++)
    if (column->index == index)
      return true;
  return false;
}

static HeadingKind kind_at(const Rows *rows, size_t index) {
  return is_named(rows, index) ? HEADING_OTHER
                               : heading_kind(rows->query, rows->header.headings[index]);
}

Status across_open(Rows *rows, Across *across) {
  const Header *header = &rows->header;
  *across = (Across){.rows = rows};
  for (size_t i = 0; i < header->width && !context_poll(rows->context); i++) {
    HeadingKind kind = kind_at(rows, i);
    if (kind >= across->kind)
      *across = (Across){rows, kind, i};
  }
  if (across->kind == HEADING_OTHER)
    return context_reject(
        rows->context, "/across",
        "%s has no dates in its header on line %zu; time_format can describe them",
        rows->query->file, header->line);
  for (size_t i = 0; i < header->width && !context_poll(rows->context); i++) {
    Bytes heading = header->headings[i];
    if (cell_starts_with_number(heading) && kind_at(rows, i) != across->kind &&
        !is_named(rows, i)) {
      context_warn(rows->context,
                   "%s, line %zu, column %zu: \"%s\" is not a time like the others, so its column "
                   "was left out",
                   rows->query->file, header->line, i + 1, text_excerpt(heading).text);
      break;
    }
  }
  rows->columns[0].in_header = true;
  return rows->context->status;
}

bool across_next(const Across *across) {
  Rows *rows = across->rows;
  Column *time = &rows->columns[0], *value = &rows->columns[1];
  size_t next = rows->kept_rows ? value->index + 1 : 0, line = rows->line;
  if (!rows->kept_rows || next > across->last) {
    time->index = value->index = across->last; /* so that a row that ends early is a fault */
    if (!rows_next(rows))
      return false;
    if (rows->kept_rows > 1)
      context_reject(rows->context, "/where",
                     "%s has such a row on line %zu and another on line %zu; where must pick one",
                     rows->query->file, line, rows->line);
  }
  while (next < across->last && kind_at(rows, next) != across->kind)
    next++;
  time->index = value->index = next;
  return !context_poll(rows->context);
}
