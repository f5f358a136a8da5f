#include "table/sheet.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "util/number.h"

static void write_repeated(Sheet *sheet, char character, size_t count) {
  char *room = unpacked_extend(sheet->context, &sheet->text, count);
  if (room)
    memset(room, character, count);
}

static void write_plain(Sheet *sheet, const char *text) {
  unpacked_append(sheet->context, &sheet->text, text, strlen(text));
}

void sheet_move(Sheet *sheet, size_t row, size_t column) {
  enum { MOST_ROWS = 1 << 24, MOST_COLUMNS = 1 << 14 }; /* of any spreadsheet */
  bool in_order =
      row > sheet->row || (row == sheet->row && (column > sheet->column || !sheet->text.size));
  if (!in_order || row >= MOST_ROWS || column >= MOST_COLUMNS) {
    context_reject(sheet->context, "", "a cell after row %zu is out of order or beyond the sheet",
                   sheet->row + 1);
    return;
  }
  write_repeated(sheet, '\n', row - sheet->row);
  write_repeated(sheet, ',', row > sheet->row ? column : column - sheet->column);
  sheet->row = row;
  sheet->column = column;
}

void sheet_text(Sheet *sheet, Bytes text) {
  size_t quotes = 0;
  for (size_t i = 0; i < text.size; i++)
    quotes += text.data[i] == '"';
  char *out = unpacked_extend(sheet->context, &sheet->text, text.size + quotes + 2);
  if (!out)
    return;
  *out++ = '"';
  for (size_t i = 0; i < text.size; i++) {
    char character = text.data[i];
    *out++ = (char)(character == '\n' || character == '\r' ? ' ' : character);
    if (character == '"')
      *out++ = '"';
  }
  *out = '"';
}

void sheet_number(Sheet *sheet, const char *text) {
  const char *end = text + strlen(text);
  char number[NUMBER_TEXT_SIZE + 1];
  double value;
  if (number_parse(text, end, &value) != end || !isfinite(value)) {
    sheet_text(sheet, (Bytes){text, strlen(text)});
    return;
  }
  size_t size = number_format(value, number);
  char *point = strchr(number, '.');
  /* Beside cells typed as text with decimal commas, 1.234 could pass for a thousand. */
  if (point && fabs(value) >= 1 && strspn(point + 1, "0123456789") == 3 && !point[4])
    number[size++] = '0';
  if (point && sheet->decimal == ',') {
    *point = ',';
    sheet_text(sheet, (Bytes){number, size});
  } else {
    unpacked_append(sheet->context, &sheet->text, number, size);
  }
}

/* A spreadsheet's days are good to the millisecond, and it shows a date out of range as ####. */
void sheet_date(Sheet *sheet, double seconds) {
  char text[DATE_TEXT_SIZE];
  seconds = round(seconds * 1e3) / 1e3;
  if (!date_format(seconds, date_precision(seconds), text)) {
    write_plain(sheet, "\"#VALUE!\"");
    return;
  }
  text[strcspn(text, "Z")] = '\0'; /* it has no zone */
  write_plain(sheet, text);
}

void sheet_clock(Sheet *sheet, double seconds, double origin) {
  enum { MOST_ELAPSED_DAYS = 10000 }; /* a date is later than 1927 */
  if (!(fabs(seconds) < (double)MOST_ELAPSED_DAYS * SECONDS_PER_DAY)) {
    sheet_date(sheet, origin + seconds);
    return;
  }
  long long count = llround(fabs(seconds) * 1e3);
  char text[48];
  int size = snprintf(text, sizeof text, "%s%02lld:%02lld:%02lld.%03lld", seconds < 0 ? "-" : "",
                      count / 3600000, count / 60000 % 60, count / 1000 % 60, count % 1000);
  text[count % 1000 ? size : size - (int)strlen(".000")] = '\0';
  write_plain(sheet, text);
}

void sheet_uncomputed(Sheet *sheet) {
  write_plain(sheet, "\"=formula with no saved result; open the workbook and save it\"");
}
