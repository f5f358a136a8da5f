/* The result in memory, by path. It is kept outside the context, which a run releases. */
#include <math.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "api/statement.h"

typedef struct {
  Path path;
  ItemKind kind;
  double number;
  char *text;
  double *values;
  size_t rows, columns, capacity;
} Entry;

static int compare(const void *a, const void *b) {
  return strcmp(((const Entry *)a)->path.text, ((const Entry *)b)->path.text);
}

static Entry *find(const assim_problem *problem, const char *path) {
  Entry key = {.path = report_path("%s", path)};
  Entry **found = tfind(&key, &problem->result, compare);
  return found ? *found : NULL;
}

static Entry *insert(assim_problem *problem, const Item *item) {
  Entry *entry = malloc(sizeof *entry);
  if (!entry)
    return NULL;
  *entry = (Entry){.path = report_path("%s", item->path),
                   .kind = item->kind,
                   .columns = item->kind == ITEM_ROW ? item->count : 1};
  if (tsearch(entry, &problem->result, compare))
    return entry;
  free(entry);
  return NULL;
}

static bool append(Entry *entry, const Item *item) {
  size_t used = entry->rows * entry->columns, needed = size_add(used, item->count);
  if (needed > entry->capacity || !entry->values) {
    size_t capacity = size_max(size_max(needed, 1), 2 * entry->capacity);
    double *grown = reallocarray(entry->values, capacity, sizeof *grown);
    if (!grown)
      return false;
    entry->values = grown;
    entry->capacity = capacity;
  }
  if (item->count)
    memcpy(entry->values + used, item->values, item->count * sizeof(double));
  entry->rows += item->kind == ITEM_ROW ? 1 : item->count;
  return true;
}

const char *result_keep(void *problem, const Item *item) {
  static const char NO_ROOM[] = "the system has no room for it", PRIVATE[] = "handover/";
  if (strncmp(item->path, PRIVATE, strlen(PRIVATE)) == 0)
    return NULL;
  Entry *entry = find(problem, item->path);
  if (!entry && !(entry = insert(problem, item)))
    return NO_ROOM;
  if (entry->kind != item->kind || (item->kind == ITEM_ROW && entry->columns != item->count))
    return "a value changed its shape";
  if (item->kind == ITEM_LIST || item->kind == ITEM_ROW)
    return append(entry, item) ? NULL : NO_ROOM;
  entry->number = item->number;
  if (item->kind != ITEM_TEXT)
    return NULL;
  free(entry->text);
  entry->text = strdup(item->text);
  return entry->text ? NULL : NO_ROOM;
}

static void free_entry(void *self) {
  Entry *entry = self;
  free(entry->text);
  free(entry->values);
  free(entry);
}

void result_discard(assim_problem *problem) {
  tdestroy(problem->result, free_entry);
  problem->result = NULL;
}

/* What a failed run wrote is never shown. */
static const Entry *finished(const assim_problem *problem, const char *path) {
  return problem && path && problem->solved ? find(problem, path + (*path == '/')) : NULL;
}

double assim_get_number(const assim_problem *problem, const char *path) {
  const Entry *entry = finished(problem, path);
  return entry && (entry->kind == ITEM_NUMBER || entry->kind == ITEM_FLAG) ? entry->number : NAN;
}

const char *assim_get_text(const assim_problem *problem, const char *path) {
  const Entry *entry = finished(problem, path);
  return entry ? entry->text : NULL;
}

const double *assim_get_array(const assim_problem *problem, const char *path, size_t *rows,
                              size_t *columns) {
  const Entry *entry = finished(problem, path);
  const double *values = entry ? entry->values : NULL;
  if (rows)
    *rows = values ? entry->rows : 0;
  if (columns)
    *columns = values ? entry->columns : 0;
  return values;
}
