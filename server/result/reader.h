/* An open result, as the renderers see it. */
#ifndef RESULT_READER_H
#define RESULT_READER_H

#include "grid/grid.h"
#include "result/result.h"
#include "result/tree.h"

struct Result {
  ByteSource source;
  ResultFrame frame;
  char *name;
  Tree tree;
  cJSON *values;
  bool failed; /* set by a read that went wrong */
};

/* NULL if there is none. */
const Node *result_node(const Result *result, const char *path);
/* The child's text or number, or the fallback. */
const char *result_text(const Result *result, const Node *parent, const char *name,
                        const char *fallback);
double result_number(const Result *result, const Node *parent, const char *name, double fallback);

bool array_read(Result *result, const Node *array, size_t first, size_t count, double *values);

enum { CURSOR_NUMBERS = 1024 };

/* Reads an array a number at a time, and its source in larger pieces. Zero is a fresh one. */
typedef struct {
  const Node *array;
  size_t first, count;
  double values[CURSOR_NUMBERS];
} Cursor;

void cursor_load(Cursor *cursor, Result *result, const Node *array, size_t index);

/* Gives 0 and sets result->failed if the number cannot be read. */
static inline double cursor_at(Cursor *cursor, Result *result, const Node *array, size_t index) {
  if (cursor->array != array || index - cursor->first >= cursor->count)
    cursor_load(cursor, result, array, index);
  return cursor->values[index - cursor->first];
}

/* A model variable: `size` columns of the state from `offset` on. */
typedef struct {
  const char *name, *units; /* units may be NULL */
  size_t offset, size;
  size_t rank, shape[MOST_AXES]; /* rank 0 for a scalar */
  double origin[MOST_AXES], spacing[MOST_AXES];
} ResultVariable;

/* Reads one child of "variables". False if it is damaged. */
bool result_variable(Result *result, const Node *entry, ResultVariable *variable);

#endif
