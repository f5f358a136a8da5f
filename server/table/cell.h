/* What one cell says: a number, a missing value, or a unit. */
#ifndef TABLE_CELL_H
#define TABLE_CELL_H

#include "table/text.h"

/* With this decimal mark; the other mark, a space or an apostrophe may group thousands. The
 * number is finite. */
bool cell_number(Bytes cell, char decimal, double *value);

/* A number with a mark before or after it, as in *43, 43s or 43 (e), or with codes after a comma,
 * as in +0050,5. A bound such as <0.5 is none. */
bool cell_flagged_number(Bytes cell, char decimal, double *value);

/* Empty, NA, NaN and the like. */
bool cell_is_missing(Bytes cell);
/* Begins as a number or a date in digits does. */
bool cell_starts_with_number(Bytes cell);
bool cell_is_unit(Bytes cell);
bool cell_names_total(Bytes cell);
/* Begins with a word such as Total, Mean or SD. */
bool cell_names_summary(Bytes cell);
/* Stands for the cell above. */
bool cell_is_ditto(Bytes cell);

typedef enum { CELL_EMPTY, CELL_TEXT, CELL_NUMBER, CELL_DATE, CELL_CLOCK, CELL_KINDS } CellKind;

/* With either decimal mark. A bound such as <0.5 is a number. */
CellKind cell_kind(Bytes cell);

#endif
