/* The values of the column that experiments are `by`, and the tables that it splits. Each table is
 * read once and sorted into groups, so that all the experiments' rows take time in proportion to
 * their number. */
#ifndef JOB_GROUPS_H
#define JOB_GROUPS_H

#include "job/reader.h"

/* Distinct texts, in order of first appearance. Zero is an empty list. */
typedef struct {
  const char **names;
  size_t count, capacity;
  size_t *slots; /* a hash table of twice the capacity, holding places + 1 */
} NameList;

/* The place of a name, which is added, with a copy, if it is new. SIZE_MAX if there is no memory.
 */
size_t name_list_add(Context *context, NameList *list, const char *name);

typedef struct SplitTable SplitTable;

struct Groups {
  const char *column;
  NameList values;
  size_t current;     /* the group whose rows the reader gets */
  bool splits_model;  /* some table of the model has been split */
  const Host *source; /* of whole tables */
  Host host;
  SplitTable *tables;
  Context memory; /* of those, which must outlast what the reader releases */
};

/* Finds the values of the column `by` in the streams' files, and makes the reader's tables those of
 * the current group until groups_close(). */
bool groups_open(Reader *reader, const Value *by, const Value *streams, Job *job, Groups *groups);
void groups_close(Reader *reader, Groups *groups);
/* The one number that the current group's rows of a stream have in a further column. */
bool groups_constant(Reader *reader, const Value *stream, const Value *column, Job *job,
                     double *number);

#endif
