/* What one cell says: a number, a missing value, or a unit. */
#ifndef TABLE_CELL_H
#define TABLE_CELL_H

#include "table/text.h"

/* With this decimal mark; the other mark, a space or an apostrophe may group thousands. The
 * number is finite. */
bool cell_number(Bytes cell, char decimal, double *value);

/* Empty, NA, NaN and the like. */
bool cell_is_missing(Bytes cell);
/* Begins as a number or a date in digits does. */
bool cell_starts_with_number(Bytes cell);
bool cell_is_unit(Bytes cell);

/* What the cells of a table have shown of its decimal mark. Zero is nothing. */
typedef struct {
  char certain;  /* the mark of the first cell that can be read in one way only */
  bool conflict; /* another needs the other mark */
  bool whole;    /* a number has no mark */
  char doubtful; /* the mark of the first cell like 1,234 */
} DecimalClues;

void decimal_clues_add(DecimalClues *clues, Bytes cell);

#endif
