#include "table/cell.h"

#include <math.h>
#include <string.h>
#include <strings.h>

#include "util/date_text.h"
#include "util/elapsed.h"
#include "util/number.h"

enum { LONGEST_NUMBER = 400 };

static bool is_dash(uint32_t code) {
  return code == '-' || code == 0x2212 || (code >= 0x2010 && code <= 0x2014);
}

/* As ASCII, with each mark that can group thousands as '_', and without a trailing comment. */
static size_t simplify(Bytes cell, char decimal, char text[LONGEST_NUMBER]) {
  size_t size = 0;
  bool after_space = false;
  while (cell.size) {
    uint32_t code = text_take(&cell);
    if (code == '#' && after_space) {
      while (size && text[size - 1] == '_')
        size--;
      break;
    }
    after_space = character_is_space(code);
    if (code > 0xff00 && code < 0xff5f) /* the full-width forms */
      code -= 0xfee0;
    if (code == (uint32_t)decimal)
      code = '.';
    else if (code == '.' || code == ',' || code == '\'' || code == 0x2019 || after_space)
      code = '_';
    else if (is_dash(code))
      code = '-';
    else if (code == 'D' || code == 'd') /* Fortran's exponent */
      code = 'e';
    if (code >= 0x80 || size == LONGEST_NUMBER - 1)
      return 0;
    text[size++] = (char)code;
  }
  text[size] = '\0';
  return size;
}

/* Removes the marks from 1_234_567, or from 12_34_567 as India groups it. Others stay. */
static void ungroup(char *text) {
  static const char digits[] = "0123456789";
  text += *text == '-' || *text == '+';
  size_t first = strspn(text, digits), group = 0, inner = 0;
  char *at = text + first;
  if (first == 0 || first > 3 || *text == '0')
    return;
  for (; *at == '_'; at += 1 + group) {
    if (inner && group != inner)
      return;
    inner = group;
    group = strspn(at + 1, digits);
    if (group != 3 && (group != 2 || first == 3))
      return;
  }
  if (group != 3)
    return;
  char *out = text;
  for (const char *in = text; *in; in++)
    if (*in != '_' || in > at)
      *out++ = *in;
  *out = '\0';
}

bool cell_number(Bytes cell, char decimal, double *value) {
  const char *end = cell.data + cell.size;
  if (decimal == '.' && number_parse(cell.data, end, value) == end)
    return isfinite(*value);
  char text[LONGEST_NUMBER];
  if (simplify(cell, decimal, text) == 0)
    return false;
  ungroup(text);
  end = text + strlen(text);
  return number_parse(text, end, value) == end && isfinite(*value);
}

/* Letters and signs that are no part of a number, a date, a range or a bound. Digits belong to a
 * code only after a comma or a bracket. */
static bool is_mark(Bytes text) {
  bool coded = false;
  while (text.size) {
    uint32_t code = text_take(&text);
    coded |= code == ',' || code == '(' || code == '[';
    if (is_digit(code) ? !coded
                       : is_dash(code) || code == 0x2264 || code == 0x2265 ||
                             (code < 0x80 && strchr(".:/<>=", (int)code)))
      return false;
  }
  return true;
}

bool cell_flagged_number(Bytes cell, char decimal, double *value) {
  enum { LONGEST_FLAGGED = 64, LONGEST_PREFIX = 4 };
  if (cell.size > LONGEST_FLAGGED)
    return false;
  size_t start = 0;
  for (Bytes rest = cell; rest.size; start = cell.size - rest.size) {
    uint32_t code = text_take(&rest);
    if (is_digit(code) || is_dash(code) || code == '+' || code == '.' || code == ',')
      break;
    if (code == '(') /* an accountant's minus */
      return false;
  }
  if (start > LONGEST_PREFIX || !is_mark((Bytes){cell.data, start}))
    return false;
  for (size_t end = cell.size; end > start; end--) {
    Bytes number = {cell.data + start, end - start}, mark = {cell.data + end, cell.size - end};
    bool has_comma = memchr(number.data, ',', number.size);
    if (number.size == cell.size || !is_digit(cell.data[end - 1]) ||
        (has_comma && decimal != ',') || !is_mark(mark))
      continue;
    if (cell_number(number, decimal, value))
      return true;
  }
  return false;
}

static bool is_one_of(Bytes cell, const char *const *words, size_t count) {
  for (size_t i = 0; i < count; i++)
    if (strlen(words[i]) == cell.size && strncasecmp(words[i], cell.data, cell.size) == 0)
      return true;
  return false;
}

bool cell_is_missing(Bytes cell) {
  static const char *const marks[] = {"NA",   "N/A", "N.A.", "#N/A", "#NV",
                                      "<NA>", "NaN", "-NaN", "NaT",  "null",
                                      "none", "nil", "\\N",  "?",    "missing"};
  if (cell.size && is_digit(cell.data[0]))
    return false;
  if (is_one_of(cell, marks, COUNT_OF(marks)))
    return true;
  while (cell.size) {
    uint32_t code = text_take(&cell);
    if (!is_dash(code) && code != '.')
      return false;
  }
  return true;
}

bool cell_starts_with_number(Bytes cell) {
  for (int i = 0; i < 3 && cell.size; i++) {
    uint32_t code = text_take(&cell);
    if (!is_dash(code) && code != '+' && code != '.' && code != ',')
      return is_digit(code);
  }
  return false;
}

bool cell_is_unit(Bytes cell) {
  static const char *const units[] = {
      "m",    "mm",  "cm", "km",  "m2",    "m3",   "l",     "ml",    "g",     "mg",
      "kg",   "t",   "s",  "min", "h",     "d",    "day",   "days",  "K",     "C",
      "degC", "deg", "Pa", "hPa", "kPa",   "bar",  "ppm",   "ppb",   "cfs",   "ft",
      "mol",  "V",   "W",  "kW",  "count", "unit", "units", "cases", "people"};
  if (cell_is_missing(cell) || cell.data[0] == '#')
    return false;
  if (cell_starts_with_number(cell))
    return cell.size > 2 && memcmp(cell.data, "1/", 2) == 0 && !is_digit(cell.data[2]);
  if (cell.data[0] == '(' || cell.data[0] == '[')
    return !cell_starts_with_number((Bytes){cell.data + 1, cell.size - 1});
  for (Bytes rest = cell; rest.size;) {
    uint32_t code = text_take(&rest);
    if (code == '/' || code == '%' || code == '^' || (code >= 0xb0 && code <= 0xb5))
      return true;
  }
  return is_one_of(cell, units, COUNT_OF(units));
}

bool cell_names_total(Bytes cell) {
  static const char *const words[] = {"total", "totals", "total:", "grand total", "sum"};
  return is_one_of(cell, words, COUNT_OF(words));
}

bool cell_names_summary(Bytes cell) {
  static const char *const words[] = {
      "total", "totals", "subtotal", "grand",      "sum",     "mean",     "average",
      "avg",   "median", "min",      "max",        "minimum", "maximum",  "SD",
      "std",   "stdev",  "stddev",   "standard",   "SEM",     "variance", "count",
      "summe", "gesamt", "mittel",   "mittelwert", "moyenne", "promedio", "overall"};
  size_t size = 0;
  while (size < cell.size && !strchr(" .:(_", cell.data[size]))
    size++;
  return is_one_of((Bytes){cell.data, size}, words, COUNT_OF(words));
}

bool cell_is_ditto(Bytes cell) {
  static const char *const marks[] = {"\"",     "\"\"",   "-\"-",  "-\"\"-", "\u3003", "\u201d",
                                      "\u201e", "\u2033", "ditto", "do.",    "idem"};
  return is_one_of(cell, marks, COUNT_OF(marks));
}

/* Such as 20240131. */
static bool is_compact_date(Bytes cell) {
  enum { COMPACT_DATE_DIGITS = 8, FIRST_YEAR = 1800, LAST_YEAR = 2200 };
  SpelledDate date;
  double seconds;
  for (size_t i = 0; i < cell.size; i++)
    if (!is_digit((unsigned char)cell.data[i]))
      return false;
  return cell.size >= COMPACT_DATE_DIGITS && date_scan(cell, &date) &&
         date_resolve(&date, YEAR_FIRST, 0, &seconds) && date.field[0] >= FIRST_YEAR &&
         date.field[0] <= LAST_YEAR;
}

CellKind cell_kind(Bytes cell) {
  double number;
  SpelledDate date;
  if (cell_is_missing(cell))
    return CELL_EMPTY;
  if (cell.size > 1 && (cell.data[0] == '<' || cell.data[0] == '>'))
    cell = text_trim((Bytes){cell.data + 1, cell.size - 1});
  if (cell_number(cell, '.', &number) || cell_number(cell, ',', &number))
    return is_compact_date(cell) ? CELL_DATE : CELL_NUMBER;
  if (elapsed_scan(cell, false, &number))
    return CELL_CLOCK;
  return date_scan(cell, &date) ? CELL_DATE : CELL_TEXT;
}
