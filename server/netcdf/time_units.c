#include "netcdf/time_units.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "table/table.h"

#define DIGITS "0123456789"

static const double gregorian_reform = -12219292800; /* 1582-10-15 */

static double seconds_in(const char *unit) {
  static const struct {
    const char *names;
    double seconds;
  } units[] = {
      {" weeks week ", 7 * SECONDS_PER_DAY},   {" days day d ", SECONDS_PER_DAY},
      {" hours hour hrs hr h ", 3600},         {" minutes minute mins min ", 60},
      {" seconds second secs sec s ", 1},      {" milliseconds millisecond msec ms ", 1e-3},
      {" microseconds microsecond us ", 1e-6}, {" nanoseconds nanosecond ns ", 1e-9}};
  char word[TIME_UNITS_SIZE + 2];
  snprintf(word, sizeof word, " %.*s ", (int)strcspn(unit, " @"), unit);
  for (size_t i = 0; i < COUNT_OF(units); i++)
    if (strcasestr(units[i].names, word))
      return units[i].seconds;
  return 0;
}

/* Rewrites what follows a day as ISO 8601 has it: the hour may be bare, and the zone unsigned. */
static void write_clock(const char *text, char *out, size_t capacity) {
  text += strspn(text, " Tt");
  int size = (int)strspn(text, DIGITS ":.");
  const char *zone = text + size + strspn(text + size, " ");
  snprintf(out, capacity, "%s%.*s %s%s", size ? "T" : "", size, text,
           strspn(zone, DIGITS) ? "+" : "", zone);
  for (size_t length = strlen(out); length && out[length - 1] == ' ';)
    out[--length] = '\0';
}

/* The year may be short, as in "1-1-1 0:0:0", or stand alone. */
static bool read_origin(const char *text, bool proleptic, double *seconds) {
  char *rest, iso[TIME_UNITS_SIZE + 32];
  size_t digits = strspn(text, DIGITS);
  long year = strtol(text, &rest, 10), month = 1, day = 1;
  bool whole = digits == strlen("YYYYMMDD");
  bool alone = digits == strlen("YYYY") && !rest[strspn(rest, " ")];
  if (whole) {
    day = year % 100;
    month = year / 100 % 100;
    year /= 10000;
  } else if (digits > 0 && digits <= strlen("YYYY") && *rest == '-') {
    month = strtol(rest + 1, &rest, 10);
    if (*rest && strchr("-/.", *rest))
      day = strtol(rest + 1, &rest, 10);
  } else if (!alone) {
    return false;
  }
  if (month < 1 || month > 12 || day < 1 || day > 31)
    return false;
  size_t size = (size_t)snprintf(iso, sizeof iso, "%04ld-%02ld-%02ld", year, month, day), length;
  length = strlen(rest);
  while (length && rest[length - 1] == ' ')
    length--;
  snprintf(iso + size, sizeof iso - size, "%.*s", (int)length, rest);
  if (!date_parse_iso(iso, seconds)) {
    write_clock(rest, iso + size, sizeof iso - size);
    if (!date_parse_iso(iso, seconds))
      return false;
  }
  if (!proleptic && *seconds < gregorian_reform) {
    year -= month <= 2;
    long skipped_leap_days = year / 100 - year / 400 - 2;
    *seconds += (double)skipped_leap_days * SECONDS_PER_DAY;
  }
  return true;
}

/* A year, digits on both sides of a dash or a slash, or a format as in CDO's "day as %Y%m%d.%f". */
static bool may_hold_date(const char *text) {
  for (const char *at = text; *at; at++) {
    size_t digits = strspn(at, DIGITS);
    if (*at == '%' || digits >= strlen("YYYY") ||
        (digits && strspn(at + digits, "-/") && strspn(at + digits + 1, DIGITS)))
      return true;
  }
  return false;
}

TimeUnits time_units_parse(const char *text, bool proleptic) {
  static const char *const words[] = {"since", "after", "from", "ref", "@"};
  text += strspn(text, " ");
  TimeUnits units = {.seconds = seconds_in(text)};
  const char *rest = text + strcspn(text, " @");
  rest += strspn(rest, " ");
  for (size_t i = 0; i < COUNT_OF(words) && !units.kind; i++) {
    if (strncasecmp(rest, words[i], strlen(words[i])) != 0)
      continue;
    const char *date = rest + strlen(words[i]);
    units.kind = read_origin(date + strspn(date, " "), proleptic, &units.origin) ? ORIGIN_DATED
                                                                                 : ORIGIN_IN_WORDS;
  }
  if (units.kind != ORIGIN_DATED && (may_hold_date(rest) || strcasestr(text, " since ")))
    units.kind = ORIGIN_UNREADABLE;
  return units;
}
