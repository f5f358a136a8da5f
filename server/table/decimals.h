/* Whether each column of a table has a decimal point or a decimal comma. Its own cells settle that
 * if they can, and otherwise the other columns' do. */
#ifndef TABLE_DECIMALS_H
#define TABLE_DECIMALS_H

#include "table/rows.h"

/* What some cells have shown. Zero is nothing. */
typedef struct {
  char certain;  /* the mark of the first cell that can be read in one way only */
  bool conflict; /* another needs the other mark */
  bool whole;    /* a number has no mark */
  char doubtful; /* the mark of the first cell like 1,234 */
  bool coded;    /* a cell like +0050,5 or 200,1,N, whose comma may start a code */
} DecimalClues;

typedef struct {
  DecimalClues clues;
  Excerpt doubtful;
  size_t doubtful_line;
  char mark; /* once settled */
} ColumnDecimal;

typedef struct {
  const Rows *rows;
  ColumnDecimal *columns; /* as rows->columns */
  DecimalClues all;       /* of every cell in the first rows */
  size_t surveyed;
} Decimals;

Status decimals_open(const Rows *rows, Decimals *decimals);
/* Takes note of the present row. */
void decimals_survey(Decimals *decimals, bool numeric_time);
Status decimals_settle(Decimals *decimals);

static inline char decimals_mark(const Decimals *decimals, const Column *column) {
  return decimals->columns[column - decimals->rows->columns].mark;
}

#endif
