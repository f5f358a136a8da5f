/* Dates on the clocks of a time zone. The zones are GLib's objects, so TZ plays no part. */
#ifndef TABLE_ZONE_H
#define TABLE_ZONE_H

#include "table/table.h"

typedef struct NamedZone NamedZone;

typedef struct {
  Context *context;
  const TableQuery *query;
  NamedZone *zone; /* NULL for a fixed offset */
  int offset;

  /* The latest run of rows in an hour that the clocks show twice. Until it ends, their times are
   * those of the first showing. */
  size_t first, count, line;
  double shift; /* to the second showing, in model time */
} LocalTimes;

/* Of the query's time_zone. */
Status local_times_open(Context *context, const TableQuery *query, LocalTimes *local);
/* Sets times[row] from the seconds since 1970 that the clocks show, and may mend the rows before.
 * False if the clocks skip that time. */
bool local_times_read(LocalTimes *local, double shown, size_t line, double *times, size_t row);
void local_times_finish(LocalTimes *local, double *times, size_t count);

#endif
