/* The units of a time variable, as UDUNITS spells them: "hours since 1900-01-01 00:00 0:00". */
#ifndef NETCDF_TIME_UNITS_H
#define NETCDF_TIME_UNITS_H

#include <stdbool.h>

enum { TIME_UNITS_SIZE = 128 };

typedef enum {
  ORIGIN_NONE,
  ORIGIN_IN_WORDS, /* as in "seconds after launch" */
  ORIGIN_DATED,
  ORIGIN_UNREADABLE,
} OriginKind;

typedef struct {
  double seconds; /* in one unit; 0 if it is unknown or has no one length, as a month */
  OriginKind kind;
  double origin; /* in seconds since 1970 UTC, if it is dated */
} TimeUnits;

/* `text` is shorter than TIME_UNITS_SIZE. Unless `proleptic`, dates before 1582 are Julian. */
TimeUnits time_units_parse(const char *text, bool proleptic);

#endif
