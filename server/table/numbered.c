#include "table/numbered.h"

#include <stdlib.h>
#include <string.h>

#include "table/cell.h"
#include "util/date_text.h"

enum { SAMPLE_ROWS = 200, MOST_DIGITS = 7 };

/* How well a separator suits the first rows. Earlier members count first. */
typedef struct {
  size_t rows;  /* that have every column, with data in the first */
  double share; /* of their cells that are numbers, dates or missing values, summed over them */
  bool splits;
} Fit;

static bool is_data(Bytes cell) {
  double number;
  SpelledDate date;
  return cell_number(cell, '.', &number) || cell_number(cell, ',', &number) ||
         cell_is_missing(cell) || date_scan(cell, &date);
}

/* `first` is the column of times, or else of values. */
static bool is_row(const Record *record, size_t width, const Column *first) {
  if (record->count < width || !record->filled)
    return false;
  Bytes cell = record->cells[first->index];
  return cell_starts_with_number(cell) || is_data(cell);
}

static Fit fit_of(Context *context, const Scanner *scanner, char separator, size_t width,
                  const Column *first, Record *record) {
  Fit fit = {0};
  Bytes text = scanner->window;
  for (size_t size; fit.rows < SAMPLE_ROWS && !context_poll(context) &&
                    (size = record_split(context, text, scanner->last, separator, record));) {
    text = (Bytes){text.data + size, text.size - size};
    if (!is_row(record, width, first))
      continue;
    size_t data = 0;
    for (size_t i = 0; i < record->count; i++)
      data += is_data(record->cells[i]);
    fit.rows++;
    fit.share += (double)data / (double)record->count;
    fit.splits |= record->count > 1;
  }
  return fit;
}

static bool is_better(Fit new, Fit old) {
  if (new.rows != old.rows)
    return new.rows > old.rows;
  return new.share != old.share ? new.share > old.share : new.splits > old.splits;
}

Status numbered_columns_find(Context *context, const Scanner *scanner, const TableQuery *query,
                             const char *separators, Column *columns, size_t count,
                             Header *header) {
  *header = (Header){.body_line = 1, .width = 1};
  const Column *last = columns;
  for (Column *column = columns; column < columns + count; column++) {
    size_t digits = strspn(column->name, "0123456789");
    size_t number =
        digits <= MOST_DIGITS && !column->name[digits] ? strtoul(column->name, NULL, 10) : 0;
    if (number == 0)
      return context_reject(
          context, column->place,
          "%s has no header, so its columns are \"1\", \"2\", ..., not \"%.100s\"", query->file,
          column->name);
    column->index = number - 1;
    last = number > header->width ? column : last;
    header->width = size_max(header->width, number);
  }
  Fit best = {0};
  Record record = {0};
  for (const char *separator = separators; *separator; separator++) {
    Fit fit = fit_of(context, scanner, *separator, header->width, columns, &record);
    if (*separator == query->decimal) /* 1,5 is then one number */
      fit.splits = false;
    if (is_better(fit, best)) {
      best = fit;
      header->separator = *separator;
    }
  }
  if (!best.rows)
    return context_reject(context, last->place, "%s has no row of numbers with %zu column%s",
                          query->file, header->width, header->width == 1 ? "" : "s");
  return context->status;
}
