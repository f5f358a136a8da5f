/* A first look at a table, for POST /v1/preview and `assimd init`: its columns, and the chosen ones
 * as a job will read them. What the user leaves open is chosen from the table. */
#ifndef STARTER_PREVIEW_H
#define STARTER_PREVIEW_H

#include "table/columns.h"

/* From CHOICE_TIME on, each is the key of that name in a stream. */
typedef enum {
  CHOICE_TEMPLATE,
  CHOICE_INPUT,
  CHOICE_START,
  CHOICE_UNIT,
  CHOICE_TIME,
  CHOICE_VALUES,
  CHOICE_TIME_FORMAT,
  CHOICE_TIME_ZONE,
  CHOICE_DECIMAL,
  CHOICE_SHEET,
  CHOICE_FLAGS,
  CHOICE_MISSING,
  CHOICE_WHERE,
  CHOICE_KINDS
} ChoiceKind;

enum { MOST_CHOSEN = 16 };

typedef struct {
  const char *name; /* of the argument, and with dashes of the flag */
  const char *placeholder, *help;
  bool repeats;
} ChoiceRule;

extern const ChoiceRule choice_rules[CHOICE_KINDS];

typedef struct {
  const char *items[MOST_CHOSEN + 1]; /* ends with NULL */
  size_t count;
} Choice;

/* False if it has all that it takes. The text must outlast the preview. */
bool choice_add(Choice *choices, ChoiceKind kind, const char *text);

typedef struct {
  const char *file;
  Choice choices[CHOICE_KINDS]; /* the user's, and then complete */
  Columns columns;              /* none if the file is no table */
  TableQuery query;             /* its value columns are `values`, and then any input */
  Table table;                  /* without a time column, the times count the rows */
  char start[DATE_TEXT_SIZE];   /* if it was chosen here */
} Preview;

static inline const char *preview_choice(const Preview *preview, ChoiceKind kind) {
  return preview->choices[kind].items[0];
}

/* A fault's place is the choice to mend, such as "/time_format". The columns outlast a fault in
 * reading the rows. Warnings go to the context's report. */
Status preview_read(Context *context, ByteSource source, Preview *preview);

#endif
