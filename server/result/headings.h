/* The headings of a CSV's columns: distinct, and safe in a terminal or a spreadsheet. */
#ifndef RESULT_HEADINGS_H
#define RESULT_HEADINGS_H

#include "util/buffer.h"

/* One column, or one for each point of a field. */
typedef struct {
  const char *name; /* NULL if there is no such column */
  bool is_field, is_std;
  unsigned copy; /* 1, or the number that is appended to set it apart */
} Heading;

/* Sets each `copy`. Of those that would be the same, a field goes before a scalar, a value before a
 * standard deviation, and otherwise the earlier first. False if memory ran out. */
bool headings_number(Heading *headings, size_t count);
/* `index` is a field's point, such as "[3,4]", or "". */
void heading_write(Buffer *out, const Heading *heading, const char *index);

#endif
