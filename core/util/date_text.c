#include "util/date_text.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "base/context.h"

enum { LONGEST_DATE = 96, LONGEST_WORD = 16 };

static bool is_letter(char c) {
  return (c >= 'a' && c <= 'z') || c == '?';
}

/* In lower case, with plain spaces and hyphens, and '?' for any other character beyond ASCII. */
static bool simplify(Bytes cell, char text[LONGEST_DATE]) {
  size_t size = 0;
  if (cell.size >= LONGEST_DATE)
    return false;
  while (cell.size) {
    uint32_t code = (unsigned char)cell.data[0];
    if (code > ' ' && code < 0x80) {
      cell = (Bytes){cell.data + 1, cell.size - 1};
      code += code >= 'A' && code <= 'Z' ? 'a' - 'A' : 0;
    } else if (character_is_space(code = text_take(&cell))) {
      code = ' ';
    } else {
      code = code == 0x2212 || (code >= 0x2010 && code <= 0x2014) ? '-' : '?';
    }
    text[size++] = (char)code;
  }
  text[size] = '\0';
  return true;
}

static bool accept(const char **at, const char *word) {
  size_t length = 0;
  for (; word[length]; length++)
    if ((*at)[length] != word[length])
      return false;
  *at += length;
  return true;
}

static void skip_spaces(const char **at) {
  while (**at == ' ')
    ++*at;
}

/* Returns how many digits it took. */
static int take_digits(const char **at, int most, int *value) {
  int count = 0;
  for (*value = 0; count < most && is_digit(**at); count++)
    *value = 10 * *value + (*(*at)++ - '0');
  return count;
}

static size_t word_size(const char *at) {
  size_t size = 0;
  while (is_letter(at[size]))
    size++;
  return size;
}

/* Whether the word, of three letters or more, begins one of the names, which spaces precede. */
static bool abbreviates(const char *word, size_t size, const char *names) {
  char sought[LONGEST_WORD + 2] = " ";
  if (size < 3 || size > LONGEST_WORD)
    return false;
  memcpy(sought + 1, word, size);
  return strstr(names, sought) != NULL;
}

/* English, German, French, Spanish, Italian, Portuguese and Dutch. */
static int month_of(const char *word, size_t size) {
  static const char *const names[] = {
      " january januar j?nner janvier enero gennaio janeiro januari",
      " february februar f?vrier febrero febbraio fevereiro februari",
      " march m?rz mrz mars marzo mar?o maart mrt",
      " april avril abril aprile",
      " may mai mayo maggio maio mei",
      " june juni juin junio giugno junho",
      " july juli juillet julio luglio julho",
      " august ao?t agosto augustus",
      " september septembre septiembre settembre setembro",
      " october oktober octobre octubre ottobre outubro",
      " november novembre noviembre novembro",
      " december dezember d?cembre diciembre dicembre dezembro"};
  int month = 0, matches = 0;
  for (int i = 0; i < 12; i++) {
    if (abbreviates(word, size, names[i])) {
      month = i + 1;
      matches++;
    }
  }
  return matches == 1 ? month : 0;
}

/* Abbreviations that stand for several zones (CST, IST, BST) are not guessed at. */
static bool take_zone(const char **at, int *offset) {
  static const struct {
    const char *name;
    int hours;
  } zones[] = {{"z", 0},    {"utc", 0},  {"gmt", 0},   {"cet", 1},  {"cest", 2}, {"eet", 2},
               {"eest", 3}, {"jst", 9},  {"aest", 10}, {"est", -5}, {"edt", -4}, {"cdt", -5},
               {"mst", -7}, {"mdt", -6}, {"pst", -8},  {"pdt", -7}};
  *offset = 0;
  for (size_t i = 0; is_letter(**at) && i < COUNT_OF(zones); i++)
    if (accept(at, zones[i].name))
      *offset = 3600 * zones[i].hours;
  skip_spaces(at);
  int sign = accept(at, "+") ? 1 : accept(at, "-") ? -1 : 0, hours, minutes = 0;
  if (!sign)
    return true;
  if (*offset || !take_digits(at, 2, &hours))
    return false;
  if ((accept(at, ":") || is_digit(**at)) && take_digits(at, 2, &minutes) != 2)
    return false;
  *offset = sign * (3600 * hours + 60 * minutes);
  return hours < 24 && minutes < 60;
}

static double take_fraction(const char **at) {
  int digits;
  double scale = 1;
  for (int count = take_digits(at, 9, &digits); count > 0; count--)
    scale *= 10;
  while (is_digit(**at))
    ++*at;
  return digits / scale;
}

/* `compact` allows ISO 8601's forms without colons. */
static bool take_clock(const char **at, bool compact, double *clock) {
  int hour, minute = 0, second = 0;
  double fraction = 0;
  int width = take_digits(at, 2, &hour);
  bool unbroken = width == 2 && is_digit(**at);
  bool has_minutes = unbroken || accept(at, ":") || accept(at, "h");
  if (has_minutes && take_digits(at, 2, &minute) < 1 + unbroken)
    return false;
  if (has_minutes && (unbroken ? is_digit(**at) : accept(at, ":"))) {
    if (take_digits(at, 2, &second) < 1 + unbroken)
      return false;
    if (accept(at, ".") || accept(at, ","))
      fraction = take_fraction(at);
  }
  skip_spaces(at);
  bool morning = accept(at, "am") || accept(at, "a.m.");
  bool evening = !morning && (accept(at, "pm") || accept(at, "p.m."));
  if (morning || evening ? hour > 12 : !has_minutes && !compact)
    return false;
  if (morning || evening)
    hour = hour % 12 + 12 * evening;
  *clock = 3600 * hour + 60 * minute + second + fraction;
  return minute < 60 && second <= 60 && *clock <= SECONDS_PER_DAY;
}

bool date_parse_offset(Bytes cell, int *offset) {
  char text[LONGEST_DATE];
  const char *at = text;
  return simplify(cell, text) && text[0] && take_zone(&at, offset) && !*at;
}

/* All that may follow a day: a time, then a zone. */
static bool scan_tail(const char *at, double *clock, bool *zoned) {
  *clock = 0;
  if (!*at)
    return true;
  bool compact = accept(&at, "t");
  bool parted = compact || accept(&at, ",") || accept(&at, "_") || *at == ' ';
  skip_spaces(&at);
  accept(&at, "at ");
  bool timed = is_digit(*at);
  if (timed ? !parted || !take_clock(&at, compact, clock) : compact || (!parted && *at == '-'))
    return false;
  skip_spaces(&at);
  int offset;
  *zoned |= *at != '\0';
  if (!take_zone(&at, &offset))
    return false;
  *clock -= offset;
  return !*at;
}

static void skip_weekday(const char **at) {
  size_t size = word_size(*at);
  if (abbreviates(*at, size, " monday tuesday wednesday thursday friday saturday sunday"))
    *at += size + strspn(*at + size, "., ");
}

static bool take_field(const char **at, SpelledDate *date, int i) {
  date->digits[i] = take_digits(at, 4, &date->field[i]);
  if (date->digits[i]) {
    if (is_letter(**at) && !accept(at, "st") && !accept(at, "nd") && !accept(at, "rd"))
      accept(at, "th");
    return date->digits[i] != 3 && !is_digit(**at);
  }
  size_t size = word_size(*at);
  if (date->named_month >= 0 || !(date->field[i] = month_of(*at, size)))
    return false;
  date->named_month = i;
  *at += size;
  return true;
}

static bool take_compact_day(const char **at, SpelledDate *date) {
  size_t length = 0;
  while (is_digit((*at)[length]))
    length++;
  if (length < 8 || length > 14 || length % 2)
    return false;
  for (int i = 0; i < 3; i++)
    date->digits[i] = take_digits(at, i ? 2 : 4, &date->field[i]);
  return true;
}

/* 2020-03, 03/2020 and Mar 2020 are the month's first day. 2020.03 is a number. */
static bool complete_month(SpelledDate *date) {
  int year = date->digits[1] == 4, month = !year;
  if (date->digits[year] != 4 || date->digits[month] == 4 ||
      (date->named_month < 0 && date->separator != '-' && date->separator != '/'))
    return false;
  *date = (SpelledDate){
      .field = {date->field[year], date->field[month], 1}, .digits = {4, 2, 2}, .named_month = -1};
  return true;
}

bool date_scan(Bytes cell, SpelledDate *date) {
  char text[LONGEST_DATE];
  const char *at = text;
  *date = (SpelledDate){.named_month = -1};
  if (!simplify(cell, text))
    return false;
  if (take_compact_day(&at, date)) {
    if (!is_digit(*at))
      return scan_tail(at, &date->clock, &date->zoned);
    bool timed = take_clock(&at, true, &date->clock);
    date->zoned = accept(&at, "z");
    return timed && !*at;
  }
  skip_weekday(&at);
  for (int i = 0; i < 3; i++) {
    if (i == 2 && !*at)
      return complete_month(date);
    if (i == 1)
      date->separator = *at;
    while (i && (*at == '-' || *at == '/' || *at == '.' || *at == ' ' || *at == ','))
      at++;
    if (!take_field(&at, date, i))
      return false;
  }
  return (date->named_month >= 0 || date->separator != ',') &&
         scan_tail(at, &date->clock, &date->zoned);
}

bool date_needs_order(const SpelledDate *date) {
  return date->named_month < 0 && date->digits[0] != 4;
}

int year_nearest(int two_digits, int near_year) {
  return two_digits + (near_year + 50 - two_digits) / 100 * 100;
}

bool date_resolve(const SpelledDate *date, DateOrder order, int near_year, double *seconds) {
  static const struct {
    int year, month, day;
  } places[] = {[DAY_FIRST] = {2, 1, 0}, [MONTH_FIRST] = {2, 0, 1}, [YEAR_FIRST] = {0, 1, 2}};
  if (!date_needs_order(date))
    order = date->digits[0] == 4 ? YEAR_FIRST : date->named_month == 0 ? MONTH_FIRST : DAY_FIRST;
  int y = places[order].year, m = places[order].month, d = places[order].day;
  if (date->digits[y] < 2 || date->digits[m] > 2 || date->digits[d] > 2 || !date->digits[d])
    return false;
  int year = date->digits[y] == 2 ? year_nearest(date->field[y], near_year) : date->field[y];
  if (!date_midnight(year, date->field[m], date->field[d], seconds))
    return false;
  *seconds += date->clock;
  return true;
}

bool date_parse_iso(const char *text, double *seconds) {
  size_t year = strspn(text, "0123456789");
  SpelledDate date;
  return (year == 8 || (year == 4 && text[4] == '-')) &&
         date_scan((Bytes){text, strlen(text)}, &date) && date.named_month < 0 &&
         date_resolve(&date, YEAR_FIRST, 0, seconds);
}

/* strptime has no %f, passes over a zone's name, and reads %s in the machine's own zone. */
static const char *apply_format(const char *at, const char *format, struct tm *fields,
                                double *fraction) {
  char copy[LONGEST_DATE];
  if (snprintf(copy, sizeof copy, "%s", format) >= LONGEST_DATE || strstr(copy, "%s"))
    return NULL;
  char *zone = strstr(copy, "%Z");
  if (zone)
    *zone = '\0';
  char *after = strstr(copy, "%f");
  if (after)
    *after = '\0';
  at = strptime(at, copy, fields);
  if (!at || !after)
    return at;
  *fraction = take_fraction(&at);
  return strptime(at, after + 2, fields);
}

static bool has_directive(const char *format, const char *letters) {
  for (const char *at = format; (at = strchr(at, '%')) && at[1]; at += 2)
    if (strchr(letters, at[1]))
      return true;
  return false;
}

/* strptime reads a week's number and drops it, so it is read as the seconds instead. Returns the
 * letter of its directive, or 0 if the format has a day of its own or no week. */
static char divert_week(char *format) {
  char kind = 0;
  if (has_directive(format, "dejFD"))
    return 0;
  for (char *at = format; (at = strchr(at, '%')) && at[1]; at += 2) {
    if (strchr("UVW", at[1])) {
      kind = at[1];
      at[1] = 'S';
    } else if (at[1] == 'G') {
      at[1] = 'Y';
    }
  }
  return kind;
}

/* From 1 January to a day of a week, or to its first if `weekday` is negative. Sunday is 0. */
static int days_to_week(double new_year, char kind, int week, int weekday) {
  int first = kind == 'U' ? 0 : 1, new_years_day = (int)(fmod(new_year / 86400, 7) + 11) % 7;
  int start = (first - new_years_day + 7) % 7;
  if (kind == 'V' && start > 3)
    start -= 7;
  return start + 7 * (week - 1) + (weekday < 0 ? 0 : (weekday - first + 7) % 7);
}

static bool ends_with(const char *text, const char *end) {
  return strlen(text) >= strlen(end) && strcmp(text + strlen(text) - strlen(end), end) == 0;
}

static bool parse_format(const char *text, const char *format, Instant *instant) {
  enum { NO_YEAR = -1900 };
  char tail[LONGEST_DATE], plain[LONGEST_DATE], *end;
  double *seconds = &instant->seconds;
  *instant = (Instant){.zoned = has_directive(format, "zs") || ends_with(format, "UTC") ||
                                ends_with(format, "GMT") ||
                                (ends_with(format, "Z") && !ends_with(format, "%Z"))};
  snprintf(plain, sizeof plain, "%s", format);
  if (strcmp(format, "%s") == 0) {
    *seconds = (double)strtoll(text, &end, 10);
    const char *at = end;
    if (*seconds >= 0 && accept(&at, "."))
      *seconds += take_fraction(&at);
    return end > text && !*at;
  }
  struct tm fields = {.tm_year = NO_YEAR, .tm_mday = 1};
  double fraction = 0, clock;
  char week = divert_week(plain);
  const char *rest = apply_format(text, plain, &fields, &fraction);
  if (!rest || fields.tm_year == NO_YEAR || !simplify((Bytes){rest, strlen(rest)}, tail) ||
      !scan_tail(tail, &clock, &instant->zoned) ||
      !date_midnight(fields.tm_year + 1900, fields.tm_mon + 1, fields.tm_mday, seconds))
    return false;
  if (week) {
    if (has_directive(format, "STXcrmbBh") || fields.tm_sec > 53 || fields.tm_sec < (week == 'V'))
      return false;
    int weekday = has_directive(format, "uwaA") ? fields.tm_wday : -1;
    *seconds += 86400.0 * days_to_week(*seconds, week, fields.tm_sec, weekday);
    fields.tm_sec = 0;
  }
  *seconds += 3600 * fields.tm_hour + 60 * fields.tm_min + fields.tm_sec + fraction + clock -
              (double)fields.tm_gmtoff;
  return true;
}

/* Loggers write 01:00 as the number 100, which %H%M would read as ten o'clock. */
static void pad_clock(char text[LONGEST_DATE], const char *format) {
  size_t wanted = ends_with(format, "%H%M") ? 4 : ends_with(format, "%H%M%S") ? 6 : 0;
  size_t size = strlen(text), digits = 0, before = strlen(format) - wanted;
  while (digits < size && is_digit(text[size - 1 - digits]))
    digits++;
  if (!digits || digits >= wanted || digits == size || size + wanted >= LONGEST_DATE ||
      before == 0 || format[before - 1] != text[size - digits - 1])
    return;
  char *clock = text + size - digits;
  memmove(clock + wanted - digits, clock, digits + 1);
  memset(clock, '0', wanted - digits);
}

/* strptime has no hour 24. The "24" that is the hour is the one where 23 gives an hour more than
 * 22, with no minutes or seconds. */
static bool parse_end_of_day(char *text, const char *format, Instant *instant) {
  for (char *at = text; (at = strstr(at, "24")); at++) {
    Instant earlier;
    at[1] = '2';
    bool read = parse_format(text, format, &earlier);
    at[1] = '3';
    read = read && parse_format(text, format, instant);
    at[1] = '4';
    if (read && instant->seconds - earlier.seconds == 3600 &&
        fmod(instant->seconds, instant->zoned ? 60 : 3600) == 0) {
      instant->seconds += 3600;
      return true;
    }
  }
  return false;
}

/* Reads a bare day by the part of the format that comes before the time of day. */
static bool parse_day_alone(const char *text, const char *format, Instant *instant) {
  char day[LONGEST_DATE];
  const char *at = format;
  while ((at = strchr(at, '%')) && at[1] && !strchr("HIklRTr", at[1]))
    at += 2;
  if (!at || !at[1])
    return false;
  size_t size = (size_t)(at - format);
  while (size > 1 && format[size - 2] != '%')
    size--;
  snprintf(day, sizeof day, "%.*s", (int)size, format);
  const char *rest = strptime(text, day, &(struct tm){0});
  if (!rest || rest[strspn(rest, " ")] || !parse_format(text, day, instant))
    return false;
  instant->lacks_clock = true;
  return true;
}

bool date_parse_format(Bytes cell, const char *format, Instant *instant) {
  char text[LONGEST_DATE];
  if (cell.size >= LONGEST_DATE || strlen(format) >= LONGEST_DATE)
    return false;
  memcpy(text, cell.data, cell.size);
  text[cell.size] = '\0';
  pad_clock(text, format);
  return parse_format(text, format, instant) || parse_end_of_day(text, format, instant) ||
         parse_day_alone(text, format, instant);
}
