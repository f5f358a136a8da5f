/* Cuts a table's text into records and cells. A record is a line, or several if a quoted cell has
 * line ends in it. */
#ifndef TABLE_RECORD_H
#define TABLE_RECORD_H

#include "table/text.h"

/* Separators that are not one character: any run of spaces and tabs, or a run of two or more. */
enum { SEPARATOR_SPACES = ' ', SEPARATOR_GAPS = 1 };

typedef struct {
  Bytes *cells; /* trimmed and without their outer quotes */
  size_t count, capacity;
  size_t filled; /* the count without the empty cells at the end */
  size_t lines;
  Bytes text;                     /* with its line end */
  bool comment;                   /* then it has no cells */
  bool quoted;                    /* its first cell is */
  bool open_quote;                /* a quote is not closed; then the record is one line */
  bool opens_alone, closes_alone; /* one of a cell's quotes could be a cell itself: a ditto mark */
} Record;

/* Splits the record at the start of `text`, and returns its size with its line end. Returns 0 if
 * the context fails, or if it may go on past the text and that is not the `last` of the file. */
size_t record_split(Context *context, Bytes text, bool last, char separator, Record *record);

/* Splits the text's first line as it stands: it is no comment, and a lone quote is a cell. */
void record_split_literally(Context *context, Bytes text, char separator, Record *record);
/* Drops cells from the end, or adds empty ones. */
void record_resize(Context *context, Record *record, size_t count);

/* The sizes of the first line without and with its end. */
size_t line_size(Bytes text);
size_t line_size_with_end(Bytes text);
/* The size of the comment mark and the spaces around it that begin the text, or 0. */
size_t comment_mark_size(Bytes text);

/* Where spaces separate cells they also cut some in two. Joins a bracketed unit to the name before
 * it, and a time of day to its date. */
void record_join_units(Record *record);
void record_join_clocks(Record *record, size_t wanted_count);

/* A file's text, through a window that moves along it. */
typedef struct {
  Context *context;
  Decoder decoder;
  char *buffer;
  size_t capacity;
  Bytes window; /* what is read and not yet taken */
  bool last;    /* the window reaches the end of the file */
  size_t line;  /* at the start of the window, from 1 */
} Scanner;

/* The first window is the head of the file: all of it, or at least a megabyte. */
Status scanner_open(Context *context, ByteSource source, Scanner *scanner);
/* Goes back to a place in the head, given as an offset in the first window. */
Status scanner_rewind(Scanner *scanner, size_t offset, size_t line);
/* False at the end, or when the context fails. The cells last until the next call. */
bool scanner_next(Scanner *scanner, char separator, Record *record);
/* Takes back the record that was just read, and reads its first line literally instead. */
void scanner_reread(Scanner *scanner, char separator, Record *record);

#endif
