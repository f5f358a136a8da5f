/* Writes cells as the text of a table, a line a row, so that one reader serves every format. Faults
 * have no place. */
#ifndef TABLE_SHEET_H
#define TABLE_SHEET_H

#include "table/archive.h"
#include "table/unpack.h"

typedef struct {
  Context *context;
  char decimal; /* to write numbers with */
  Unpacked text;
  size_t row, column; /* of the last cell written, from 0 */
  bool merged_rows;
} Sheet;

/* Cells are written in order, each at a place that sheet_move() has reached. */
void sheet_move(Sheet *sheet, size_t row, size_t column);
void sheet_text(Sheet *sheet, Bytes text);
/* `text` has a decimal point. */
void sheet_number(Sheet *sheet, const char *text);
/* Seconds since 1970. */
void sheet_date(Sheet *sheet, double seconds);
/* A time of day or a length of time; or a date, counted from `origin`, shown as a time alone. */
void sheet_clock(Sheet *sheet, double seconds, double origin);
/* A formula that no spreadsheet has computed. */
void sheet_uncomputed(Sheet *sheet);

/* 1899-12-30, from which spreadsheets count days. */
#define SHEET_ORIGIN (-2209161600.0)

/* Receives the sheets of a workbook in turn. */
typedef struct {
  Sheet *sheet;
  /* Returns whether to write this one, into the sheet, which it empties. */
  bool (*begin)(void *self, const char *name);
  void (*end)(void *self);
  void *self;
} SheetVisitor;

/* These return false if the archive is not of their format. */
bool xlsx_read(Archive *archive, SheetVisitor visitor);
bool ods_read(Archive *archive, SheetVisitor visitor);

bool gpx_detect(Context *context, ByteSource source);
/* A header, and a row for each point of its tracks. */
Status gpx_read(ByteSource source, Sheet *sheet);

#endif
