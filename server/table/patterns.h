/* The cells that a query names: those of `where`, `missing` and `replace`. */
#ifndef TABLE_PATTERNS_H
#define TABLE_PATTERNS_H

#include "table/rows.h"

Status patterns_prepare(Rows *rows);

/* Of the present row. It notes a row that only just fails. */
bool rows_meet_conditions(Rows *rows);

/* Whether the cell is spelt as a missing value, and whether a number stands for one. */
bool rows_marks_missing(const Rows *rows, Bytes cell);
bool rows_number_missing(const Rows *rows, double number);
/* Sets *number if `replace` has the cell's text, or the number that it was read as. */
bool rows_replace_text(const Rows *rows, Bytes cell, double *number);
bool rows_replace_number(const Rows *rows, double *number);
/* Whether `missing` or `replace` has the cell's text. */
bool rows_lists(const Rows *rows, Bytes cell);

#endif
