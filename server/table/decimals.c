#include "table/decimals.h"

#include <math.h>
#include <string.h>

#include "table/cell.h"
#include "table/patterns.h"

enum { ROWS_FOR_UNUSED_COLUMNS = 1000 };

static void add_certainty(DecimalClues *clues, char mark) {
  if (!clues->certain)
    clues->certain = mark;
  clues->conflict |= mark && mark != clues->certain;
}

/* Those who write a decimal comma seldom pad a number or sign it, as records of fixed width do. */
static bool resembles_coded(Bytes cell) {
  const char *comma = memchr(cell.data, ',', cell.size);
  if (!comma || !cell_starts_with_number(cell) || memchr(cell.data, ' ', cell.size))
    return false;
  size_t sign = cell.data[0] == '+' || cell.data[0] == '-';
  size_t after = (size_t)(cell.data + cell.size - comma) - 1;
  double number;
  if (memchr(comma + 1, ',', after))
    return !cell_number(cell, '.', &number);
  return after == 1 &&
         (cell.data[0] == '+' || (cell.data[sign] == '0' && is_digit(cell.data[sign + 1])));
}

static void add_clue(DecimalClues *clues, Bytes cell) {
  if (!memchr(cell.data, '.', cell.size) && !memchr(cell.data, ',', cell.size)) {
    clues->whole |= cell_starts_with_number(cell);
    return;
  }
  clues->coded = clues->coded || resembles_coded(cell);
  double with_point, with_comma;
  bool point = cell_number(cell, '.', &with_point), comma = cell_number(cell, ',', &with_comma);
  if (point != comma)
    add_certainty(clues, point ? '.' : ',');
  else if (point && with_point != with_comma && !clues->doubtful)
    clues->doubtful = fabs(with_point) < fabs(with_comma) ? '.' : ',';
}

Status decimals_open(const Rows *rows, Decimals *decimals) {
  *decimals =
      (Decimals){.rows = rows, .columns = NEW(rows->context, ColumnDecimal, rows->column_count)};
  return rows->context->status;
}

void decimals_survey(Decimals *decimals, bool numeric_time) {
  const Rows *rows = decimals->rows;
  if (rows->query->decimal || rows->query->flags)
    return;
  for (const Column *column = numeric_time ? rows->times : rows->values; column < rows->conditions;
       column++) {
    ColumnDecimal *own = &decimals->columns[column - rows->columns];
    Bytes cell = rows_cell(rows, column);
    if (own->clues.certain || rows_lists(rows, cell) || cell_is_missing(cell))
      continue;
    add_clue(&own->clues, cell);
    if (own->clues.doubtful && !own->doubtful_line) {
      own->doubtful = text_excerpt(cell);
      own->doubtful_line = rows->line;
    }
  }
  if (decimals->surveyed++ < ROWS_FOR_UNUSED_COLUMNS)
    for (size_t i = 0; i < rows->record.count; i++)
      add_clue(&decimals->all, rows->record.cells[i]);
}

/* 0 if it is ambiguous. Where every number with a mark is like 1.234 or 1,234, a point is a decimal
 * point, and between semicolons so is a comma, unless whole numbers there suggest thousands. */
static int mark_of(const DecimalClues *own, const DecimalClues *all, char separator) {
  if (own->certain)
    return own->certain;
  if (!own->doubtful || (own->doubtful == '.' && separator == ','))
    return '.';
  if (all->certain && !all->conflict && (all->certain == own->doubtful || own->whole))
    return all->certain;
  if (all->certain)
    return 0;
  return (separator == ';' ? !own->whole : own->doubtful == '.') ? own->doubtful : 0;
}

static void warn_of_codes(const Decimals *decimals, const Column *column) {
  const Rows *rows = decimals->rows;
  const ColumnDecimal *own = &decimals->columns[column - rows->columns];
  if (own->clues.certain == ',' &&
      (own->clues.coded || (decimals->all.coded && rows->header.separator == ',')))
    context_warn(rows->context,
                 "%s, column %zu (\"%.60s\"): the comma was read as a decimal mark, but may start "
                 "a quality code; set flags to \"keep\" if so, or else decimal to \",\"",
                 rows->query->file, column->index + 1, column->name);
}

Status decimals_settle(Decimals *decimals) {
  const Rows *rows = decimals->rows;
  for (size_t i = 0; i < rows->column_count; i++)
    add_certainty(&decimals->all, decimals->columns[i].clues.certain);
  for (size_t i = 0; i < rows->column_count; i++) {
    ColumnDecimal *own = &decimals->columns[i];
    own->mark = rows->query->decimal;
    if (!own->mark)
      own->mark = (char)mark_of(&own->clues, &decimals->all, rows->header.separator);
    if (!own->mark)
      return context_reject(
          rows->context, "/decimal",
          "%s, line %zu, column %zu: \"%s\" is ambiguous, and no row shows whether "
          "'%c' marks decimals or thousands; set decimal to \".\" or \",\"",
          rows->query->file, own->doubtful_line, rows->columns[i].index + 1, own->doubtful.text,
          own->clues.doubtful);
  }
  for (const Column *column = rows->values; column < rows->conditions; column++)
    warn_of_codes(decimals, column);
  return STATUS_OK;
}
