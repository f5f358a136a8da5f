/* The times of a table's rows. Whether they are numbers or dates, and whether the day or the month
 * comes first, is settled by a survey of every row before any is read. */
#ifndef TABLE_TIMES_H
#define TABLE_TIMES_H

#include "table/rows.h"
#include "table/zone.h"
#include "util/date_text.h"

typedef struct {
  const Rows *rows;
  int start_year;

  size_t numbers, dates;
  size_t compact, compact_nearby; /* valid dates like 20200131; those near the start */
  unsigned orders;                /* a bit for each that fits every date */
  unsigned disagree[DATE_ORDERS]; /* those that read some date otherwise */
  char separator;                 /* in the first date that needs an order */
  Excerpt example;                /* the first that can be read in two ways */
  size_t example_line;

  size_t elapsed, two_fields; /* like 32:30:00 or 32:30; the latter alone */

  bool as_dates, as_elapsed;
  DateOrder order;
  LocalTimes local;       /* if the query has a zone */
  size_t unzoned;         /* dates read that state no zone */
  size_t blank_line;      /* the first row whose time of day is empty */
  size_t backward_line;   /* the first elapsed time that falls by half a day or more */
  double longest_elapsed; /* in seconds */
} TimeReader;

Status times_open(const Rows *rows, TimeReader *reader);
/* Takes note of the present row. Returns whether its time is a number. */
bool times_survey(TimeReader *reader);
Status times_settle(TimeReader *reader);
/* Sets times[row] to the present row's, in model time. Rows are read in order. */
Status times_read(TimeReader *reader, char decimal, double *times, size_t row);
/* Settles what depends on the rows after, and warns of doubts. */
void times_finish(TimeReader *reader, double *times, size_t count);

#endif
