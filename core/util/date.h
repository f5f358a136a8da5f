/* The proleptic Gregorian calendar, in UTC. Instants are seconds since 1970. */
#ifndef UTIL_DATE_H
#define UTIL_DATE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { SECONDS_PER_DAY = 86400, DATE_TEXT_SIZE = 32 };

/* The values are stored in packed results. */
typedef enum { DATE_DAYS, DATE_SECONDS, DATE_MILLISECONDS, DATE_MICROSECONDS } DatePrecision;

/* How a window counts time. */
typedef struct {
  bool dated;
  double epoch;        /* of model time 0, in seconds since 1970 UTC; 0 if undated */
  double unit_seconds; /* the length of one unit of model time; 0 if it has no unit */
} Calendar;

/* The model time of the instant `offset` seconds after `origin`. */
double calendar_time(const Calendar *calendar, double origin, double offset);

/* About the year of its epoch. */
int calendar_year(const Calendar *calendar);

/* False if the years 0 to 9999 have no such day. */
bool date_midnight(int year, int month, int day, double *seconds);

/* The coarsest precision that shows this instant to the millisecond. */
DatePrecision date_precision(double seconds);
/* Whether two instants differ by less than a millisecond. */
bool dates_need_microseconds(double first, double second);

/* ISO 8601. Returns the length, which is 0 outside the years 0 to 9999, and adds a NUL. */
size_t date_format(double seconds, DatePrecision precision, char text[DATE_TEXT_SIZE]);

#endif
