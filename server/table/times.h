/* The times of a table's rows. Whether they are numbers or dates, and whether the day or the month
 * comes first, is settled by a survey of every row before any is read. */
#ifndef TABLE_TIMES_H
#define TABLE_TIMES_H

#include "table/dates.h"
#include "table/rows.h"

typedef struct {
  const Rows *rows;
  int start_year;

  size_t numbers, dates;
  size_t compact, compact_nearby, long_numbers; /* like 20200131: valid; also near the start; all */
  unsigned orders;                              /* a bit for each that fits every date */
  unsigned disagree[DATE_ORDERS];               /* those that read some date otherwise */
  char separator;                               /* in the first date that needs an order */
  Excerpt example;                              /* the first that can be read in two ways */
  size_t example_line;

  bool as_dates;
  DateOrder order;
} TimeReader;

Status times_open(const Rows *rows, TimeReader *reader);
/* Takes note of the present row. Returns whether its time is a number. */
bool times_survey(TimeReader *reader);
Status times_settle(TimeReader *reader);
/* The present row's, in model time. */
Status times_read(const TimeReader *reader, char decimal, double *time);

#endif
