/* Finds a number that was read as a value and more likely marks a gap, such as -9999 or 9.96921e36.
 */
#ifndef TABLE_GAP_MARKS_H
#define TABLE_GAP_MARKS_H

#include <stdbool.h>
#include <stddef.h>

typedef struct {
  double value;
  size_t place; /* its first line or entry, from 1; 0 if there is no such value */
} Sighting;

/* Of one column. Zero is nothing seen. */
typedef struct {
  Sighting high[2], low[2]; /* the two distinct values at each end, the outermost first */
  Sighting usual;           /* the first mark that is one wherever it lies */
} Extremes;

/* NAN is passed over. */
void extremes_note(Extremes *extremes, double value, size_t place);
/* NULL if there is none. */
const Sighting *extremes_gap_mark(const Extremes *extremes);

#endif
