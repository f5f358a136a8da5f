/* Finds a table's header and separator. The names that the job asks for tell it from the titles
 * and comments around it. */
#ifndef TABLE_HEADER_H
#define TABLE_HEADER_H

#include "table/record.h"

typedef struct {
  const char *name;
  const char *place; /* of the key that names it */
  size_t index;      /* among the cells of a row */
  uint64_t key;      /* text_loose_key() of its heading */
  bool in_header;    /* its cell is the heading itself, as where dates run across */
} Column;

typedef struct {
  char separator;
  size_t width;                  /* the cells of a row */
  size_t line;                   /* of the header; 0 if there is none */
  size_t body_offset, body_line; /* of what follows it */
  size_t named;                  /* how many of the columns it names, even on a fault */
  Bytes *headings;               /* `width` of them; NULL if there is no header */
} Header;

/* Sets the index and key of each column. `separator` is 0 unless it is known. */
Status header_find(Context *context, const Scanner *scanner, const TableQuery *query,
                   char separator, Column *columns, size_t count, Header *header);
/* Sets the headings from a copy of their line, since the scanner's window moves on. */
void header_keep_headings(Context *context, Bytes line, bool row_names, Header *header);

#endif
