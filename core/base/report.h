/* Where a run writes its result: a tree of values addressed by paths such as "cost/total". A
 * segment of digits is a place in a list, filled in order. Tables and lists of numbers grow as the
 * method finds them, so that nothing long is held. Setting a value again replaces it. */
#ifndef BASE_REPORT_H
#define BASE_REPORT_H

#include "base/context.h"

/* Levels of which a result may give the quantiles. */
enum { MOST_QUANTILES = 99 };

typedef enum {
  ITEM_NUMBER,
  ITEM_FLAG,
  ITEM_TEXT,
  ITEM_LIST, /* appends `count` numbers to a list */
  ITEM_ROW,  /* appends one row to a table whose rows all have `count` numbers */
} ItemKind;

typedef struct {
  ItemKind kind;
  const char *path;
  double number; /* 0 or 1 for a flag */
  const char *text;
  const double *values;
  size_t count;
} Item;

struct Report {
  /* Returns NULL, or why the item could not be kept. */
  const char *(*put)(void *self, const Item *item);
  void *self;
};

/* Each fails the context on a number that is not finite, and does nothing after an error. */
void report_number(Context *context, const char *path, double number);
void report_flag(Context *context, const char *path, bool flag);
void report_text(Context *context, const char *path, const char *text);
void report_list(Context *context, const char *path, const double *values, size_t count);
void report_row(Context *context, const char *path, const double *values, size_t count);
/* A number, list or row in which what is not finite stands as null. */
void report_with_gaps(Context *context, ItemKind kind, const char *path, const double *values,
                      size_t count);

typedef struct {
  char text[192];
} Path;
Path report_path(const char *format, ...) PRINTF_LIKE(1, 2);
/* A model time, for a message. */
Path report_time(const Context *context, double time);

#endif
