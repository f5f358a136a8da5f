/* Lengths of time as stopwatches and plate readers write them: 32:30:00, 1 day, 8:30:00. */
#ifndef UTIL_ELAPSED_H
#define UTIL_ELAPSED_H

#include "util/characters.h"

typedef enum {
  ELAPSED_NONE,
  ELAPSED_CERTAIN,
  ELAPSED_TWO_FIELDS, /* 12:30, which `minutes_first` decides */
} ElapsedForm;

ElapsedForm elapsed_scan(Bytes text, bool minutes_first, double *seconds);
/* Whether a time format, which may be NULL, describes such times and no date. */
bool elapsed_format(const char *format);

#endif
