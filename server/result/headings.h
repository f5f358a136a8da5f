/* The cells of a CSV. Headings are distinct, and all text is safe in a terminal or a spreadsheet.
 */
#ifndef RESULT_HEADINGS_H
#define RESULT_HEADINGS_H

#include "result/reader.h"

/* One column, or one for each point of a field. */
typedef struct {
  const char *name; /* NULL if there is no such column */
  bool is_field;
  const char *suffix; /* such as "_std"; may be NULL */
  unsigned copy;      /* 1, or the number that is appended to set it apart */
} Heading;

/* Sets each `copy`. Of those that would be the same, a field goes before a scalar, a value before a
 * statistic with a suffix, and otherwise the earlier first. False if memory ran out. */
bool headings_number(Heading *headings, size_t count);
/* `index` is a field's point, such as "[3,4]", or "". */
void heading_write(Buffer *out, const Heading *heading, const char *index);

void write_text(Buffer *out, const char *text);
/* A comma, and then the number unless it is NAN. */
void write_cell(Buffer *out, double number);
/* These write nothing or whole cells, with a comma after each. */
void write_experiment(Buffer *out, const Result *result, const Node *part);
void write_time(Buffer *out, const Result *result, double time, DatePrecision precision);

#endif
