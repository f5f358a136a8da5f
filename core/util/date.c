#include "util/date.h"

#include <float.h>
#include <math.h>

enum { MILLISECONDS_PER_DAY = 1000 * SECONDS_PER_DAY, DAYS_TO_1970 = 719528, LAST_YEAR = 9999 };

/* Since the first day of year 0. The month may be 13. */
static int days_before(int year, int month) {
  static const int passed[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
  int years = year + (month > 2); /* those whose February is over */
  return 365 * year + (years + 3) / 4 - (years + 99) / 100 + (years + 399) / 400 +
         passed[month - 1];
}

bool date_midnight(int year, int month, int day, double *seconds) {
  if (year < 0 || year > LAST_YEAR || month < 1 || month > 12 || day < 1)
    return false;
  int before = days_before(year, month);
  if (day > 28 && day > days_before(year, month + 1) - before)
    return false;
  *seconds = (double)(before + day - 1 - DAYS_TO_1970) * SECONDS_PER_DAY;
  return true;
}

/* A double holds today's instants to a quarter of a microsecond, which would put a date off a step
 * of 0.01 s. So a difference within that rounding of a whole milli- or microsecond is just that. */
double calendar_time(const Calendar *calendar, double origin, double offset) {
  static const double per_second[] = {1e3, 1e6};
  double seconds = origin - calendar->epoch + offset, rounding = DBL_EPSILON * fabs(offset);
  if (origin != calendar->epoch)
    rounding += DBL_EPSILON * fmax(fabs(origin), fabs(calendar->epoch));
  for (size_t i = 0; i < sizeof per_second / sizeof *per_second; i++) {
    double whole = round(seconds * per_second[i]) / per_second[i];
    if (fabs(whole - seconds) <= rounding)
      return whole / calendar->unit_seconds;
  }
  return seconds / calendar->unit_seconds;
}

int calendar_year(const Calendar *calendar) {
  return 1970 + (int)floor(calendar->epoch / (365.2425 * SECONDS_PER_DAY));
}

/* Since the start of year 0; negative outside the calendar. */
static int64_t milliseconds_of(double seconds) {
  double count = round(seconds * 1000) + (double)DAYS_TO_1970 * MILLISECONDS_PER_DAY;
  bool inside = count >= 0 && count < (double)days_before(LAST_YEAR, 13) * MILLISECONDS_PER_DAY;
  return inside ? (int64_t)count : -1;
}

DatePrecision date_precision(double seconds) {
  int64_t count = milliseconds_of(seconds);
  if (count < 0 || count % MILLISECONDS_PER_DAY == 0)
    return DATE_DAYS;
  return count % 1000 ? DATE_MILLISECONDS : DATE_SECONDS;
}

bool dates_need_microseconds(double first, double second) {
  return round(first * 1e6) != round(second * 1e6) && fabs(first - second) < 0.999e-3;
}

static char *write_field(char *out, char before, int value, int width) {
  if (before)
    *out++ = before;
  for (int i = width - 1; i >= 0; i--, value /= 10)
    out[i] = (char)('0' + value % 10);
  return out + width;
}

size_t date_format(double seconds, DatePrecision precision, char text[DATE_TEXT_SIZE]) {
  int microseconds = 0;
  if (precision == DATE_MICROSECONDS && isfinite(seconds)) {
    microseconds = (int)round((seconds - floor(seconds)) * 1e6);
    seconds = floor(seconds) + (microseconds == 1000000);
  }
  int64_t count = milliseconds_of(seconds);
  text[0] = '\0';
  if (count < 0)
    return 0;
  int days = (int)(count / MILLISECONDS_PER_DAY), clock = (int)(count % MILLISECONDS_PER_DAY);
  int year = (int)(days / 365.2425) + 1, month = 12;
  while (days_before(year, 1) > days)
    year--;
  while (days_before(year, month) > days)
    month--;
  char *out = write_field(text, 0, year, 4);
  out = write_field(out, '-', month, 2);
  out = write_field(out, '-', days - days_before(year, month) + 1, 2);
  if (precision != DATE_DAYS) {
    out = write_field(out, 'T', clock / 3600000, 2);
    out = write_field(out, ':', clock / 60000 % 60, 2);
    out = write_field(out, ':', clock / 1000 % 60, 2);
    if (precision == DATE_MILLISECONDS)
      out = write_field(out, '.', clock % 1000, 3);
    if (precision == DATE_MICROSECONDS)
      out = write_field(out, '.', microseconds, 6);
    *out++ = 'Z';
  }
  *out = '\0';
  return (size_t)(out - text);
}
