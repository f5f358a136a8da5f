#include "netcdf/time_axis.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "util/date.h"

enum { ATTRIBUTE_SIZE = 128 };
static const double gregorian_reform = -12219292800; /* 1582-10-15 */

/* 0 for an unknown unit, and for months and years, which have no one length. */
static double seconds_in(const char *unit) {
  static const struct {
    const char *names;
    double seconds;
  } units[] = {
      {" weeks week ", 7 * SECONDS_PER_DAY},   {" days day d ", SECONDS_PER_DAY},
      {" hours hour hrs hr h ", 3600},         {" minutes minute mins min ", 60},
      {" seconds second secs sec s ", 1},      {" milliseconds millisecond msec ms ", 1e-3},
      {" microseconds microsecond us ", 1e-6}, {" nanoseconds nanosecond ns ", 1e-9}};
  char word[ATTRIBUTE_SIZE + 2];
  snprintf(word, sizeof word, " %.*s ", (int)strcspn(unit, " "), unit);
  for (size_t i = 0; i < COUNT_OF(units); i++)
    if (strcasestr(units[i].names, word))
      return units[i].seconds;
  return 0;
}

/* The year may be short, as in "1-1-1 0:0:0". The standard calendar is Julian before the reform. */
static bool read_origin(const char *text, bool proleptic, double *seconds) {
  char *rest, padded[ATTRIBUTE_SIZE + 16];
  long year = strtol(text, &rest, 10);
  if (*rest != '-' || year < 0 || year > 9999)
    return false;
  size_t length = (size_t)snprintf(padded, sizeof padded, "%04ld%s", year, rest);
  while (padded[length - 1] == ' ')
    padded[--length] = '\0';
  if (!date_parse_iso(padded, seconds))
    return false;
  if (!proleptic && *seconds < gregorian_reform) {
    year -= strtol(rest + 1, NULL, 10) <= 2;
    long skipped_leap_days = year / 100 - year / 400 - 2;
    *seconds += (double)skipped_leap_days * SECONDS_PER_DAY;
  }
  return true;
}

/* A time t is origin + t × unit seconds after the window's start. A unit of 0 leaves it alone. */
static Status read_scale(const Dataset *dataset, const DatasetVariable *variable,
                         const Calendar *calendar, double *origin, double *unit) {
  char units[ATTRIBUTE_SIZE], kind[ATTRIBUTE_SIZE];
  dataset_text(dataset, variable, "units", units, sizeof units);
  dataset_text(dataset, variable, "calendar", kind, sizeof kind);
  const char *since = strcasestr(units, " since "), *cause = NULL;
  bool proleptic = strcasecmp(kind, "proleptic_gregorian") == 0;
  *origin = calendar->epoch;
  *unit = calendar->dated ? seconds_in(units) : 0;
  if (since && !calendar->dated)
    cause = "dates need a window whose start is a date, with a unit";
  else if (calendar->dated && *units && strcmp(units, "1") != 0 && *unit == 0)
    cause = "the unit must be weeks, days, hours, minutes, seconds or a fraction of a second";
  else if (since && *kind && !proleptic && strcasecmp(kind, "standard") != 0 &&
           strcasecmp(kind, "gregorian") != 0)
    cause = "only the Gregorian calendar can be read";
  else if (since && !read_origin(since + strlen(" since "), proleptic, origin))
    cause = "the date cannot be read";
  *origin -= calendar->epoch;
  if (!cause)
    return STATUS_OK;
  return context_reject(dataset->context, variable->place, "%s: \"%s\" is in \"%s\"%s%s, but %s",
                        dataset->name, variable->name, units, *kind ? ", calendar " : "", kind,
                        cause);
}

double *time_axis_read(const Dataset *dataset, const DatasetVariable *variable,
                       const Calendar *calendar) {
  double origin, unit;
  if (read_scale(dataset, variable, calendar, &origin, &unit))
    return NULL;
  double *times = dataset_read(dataset, variable);
  for (size_t i = 0; times && i < variable->count; i++) {
    if (isnan(times[i])) {
      context_reject(dataset->context, variable->place, "%s: entry %zu of \"%s\" is missing",
                     dataset->name, i, variable->name);
      return NULL;
    }
    if (unit != 0)
      times[i] = (origin + times[i] * unit) / calendar->unit_seconds;
  }
  return times;
}
