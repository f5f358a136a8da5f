/* Dates as people spell them. Instants are seconds since 1970 UTC. */
#ifndef UTIL_DATE_TEXT_H
#define UTIL_DATE_TEXT_H

#include "util/characters.h"
#include "util/date.h"

/* How to read a date in digits that does not begin with a four-digit year. */
typedef enum { DAY_FIRST, MONTH_FIRST, YEAR_FIRST, DATE_ORDERS } DateOrder;

/* A date cut into its fields, before an order is chosen. */
typedef struct {
  int field[3], digits[3];
  int named_month; /* which field, or -1 */
  char separator;  /* after the first field */
  double clock;    /* seconds after midnight UTC; the offset may carry it out of the day */
  bool zoned;      /* it states its zone */
} SpelledDate;

bool date_scan(Bytes text, SpelledDate *date);
/* Whether the order plays a part. */
bool date_needs_order(const SpelledDate *date);
/* A two-digit year is the one nearest to `near_year`. */
bool date_resolve(const SpelledDate *date, DateOrder order, int near_year, double *seconds);
int year_nearest(int two_digits, int near_year);

/* Seconds since 1970 UTC of an ISO 8601 date or time. */
bool date_parse_iso(const char *text, double *seconds);

typedef struct {
  double seconds; /* as if in UTC, unless it is zoned */
  bool zoned;
  bool lacks_clock; /* the format has a time of day, and the text has none */
} Instant;

/* By a format of strptime, with %f for the fraction of a second. A time of day or an offset may
 * follow what the format covers. */
bool date_parse_format(Bytes text, const char *format, Instant *instant);

/* Seconds east of UTC, of a zone as it may follow a time: -08:00, UTC+9, EST. */
bool date_parse_offset(Bytes text, int *offset);

#endif
