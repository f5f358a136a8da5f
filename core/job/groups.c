#include "job/groups.h"

#include <math.h>
#include <string.h>

#include "job/parts.h"
#include "util/bytes.h"

/* A spreadsheet may write the same number as 7 in one table and 7.0 in another. */
static size_t significant_length(const char *name) {
  size_t whole = strspn(name, "-0123456789");
  bool zeros = whole && name[whole] == '.' && !name[whole + 1 + strspn(name + whole + 1, "0")];
  return zeros ? whole : strlen(name);
}

static size_t *slot_of(const NameList *list, const char *name) {
  size_t length = significant_length(name), size = 2 * list->capacity;
  for (size_t i = hash_bytes(HASH_START, name, length) % size;; i = (i + 1) % size) {
    const char *other = list->slots[i] ? list->names[list->slots[i] - 1] : NULL;
    if (!other || (significant_length(other) == length && memcmp(other, name, length) == 0))
      return &list->slots[i];
  }
}

static bool grow(Context *context, NameList *list) {
  size_t capacity = size_add(size_mul(2, list->capacity), 13);
  NameList grown = {NEW(context, const char *, capacity), list->count, capacity,
                    NEW(context, size_t, size_mul(2, capacity))};
  if (context->status)
    return false;
  for (size_t i = 0; i < list->count; i++)
    *slot_of(&grown, grown.names[i] = list->names[i]) = i + 1;
  context_free(context, (void *)list->names);
  context_free(context, list->slots);
  *list = grown;
  return true;
}

size_t name_list_add(Context *context, NameList *list, const char *name) {
  if (list->count == list->capacity && !grow(context, list))
    return SIZE_MAX;
  size_t *slot = slot_of(list, name);
  if (!*slot && (list->names[list->count] = context_copy(context, name, strlen(name) + 1, 1)))
    *slot = ++list->count;
  return *slot - 1;
}

/* What the host gave for one question. */
struct SplitTable {
  const Value *owner, *columns;
  size_t width;
  bool asks_lack, lacks;
  Table whole;
  size_t *order, *starts; /* the rows of group g are order[starts[g]] to before starts[g + 1] */
  const char *stray;      /* the first label that no stream has */
  SplitTable *next;
};

static SplitTable *find_table(const Groups *groups, SplitTable wanted) {
  SplitTable *t = groups->tables;
  while (t && (t->owner != wanted.owner || t->columns != wanted.columns ||
               t->width != wanted.width || t->asks_lack != wanted.asks_lack))
    t = t->next;
  return t;
}

/* Passes a lack of the groups' memory on to the reader. */
static bool has_room(Reader *reader, const Value *owner) {
  const Context *memory = &reader->groups->memory;
  if (memory->status)
    context_fail(reader->context, memory->status, "%s", memory->message);
  return accept_status(reader, owner);
}

static SplitTable *keep_table(Reader *reader, SplitTable table) {
  table.next = reader->groups->tables;
  SplitTable *kept = context_copy(&reader->groups->memory, &table, 1, sizeof table);
  if (has_room(reader, table.owner))
    reader->groups->tables = kept;
  return kept;
}

/* `size` bytes for each row in `order`, or for the first rows if that is NULL. */
static void *pick(Context *context, const void *all, size_t size, const size_t *order,
                  size_t rows) {
  char *picked = all ? context_alloc(context, rows, size) : NULL;
  for (size_t i = 0; picked && i < rows; i++)
    memcpy(picked + i * size, (const char *)all + (order ? order[i] : i) * size, size);
  return picked;
}

static Table pick_rows(Context *context, const Table *whole, const size_t *order, size_t rows) {
  return (Table){
      .rows = rows,
      .value_columns = whole->value_columns,
      .std_columns = whole->std_columns,
      .times = pick(context, whole->times, sizeof(double), order, rows),
      .values = pick(context, whole->values, whole->value_columns * sizeof(double), order, rows),
      .stds = pick(context, whole->stds, whole->std_columns * sizeof(double), order, rows),
      .place_columns = whole->place_columns,
      .places = pick(context, whole->places, whole->place_columns * sizeof(double), order, rows),
      .censoring = pick(context, whole->censoring, whole->value_columns, order, rows),
      .is_part = order != NULL};
}

static SplitTable *whole_table(Reader *reader, const Value *owner, const Value *columns,
                               size_t width, Job *job) {
  SplitTable wanted = {.owner = owner, .columns = columns, .width = width};
  SplitTable *found = find_table(reader->groups, wanted);
  if (found)
    return found;
  const char *experiment = reader->experiment;
  reader->experiment = NULL;
  Table read = {0};
  bool good = reader->groups->source->read_columns(reader, owner, columns, width, job, &read);
  reader->experiment = experiment;
  if (!good)
    return NULL;
  Context *memory = &reader->groups->memory;
  wanted.whole = pick_rows(memory, &read, NULL, read.rows);
  wanted.whole.labels = pick(memory, read.labels, read.label_bytes, NULL, 1);
  table_free(reader->context, &read);
  return keep_table(reader, wanted);
}

/* By counting. Rows of no group come last. */
static bool sort_rows(Reader *reader, SplitTable *t) {
  Groups *groups = reader->groups;
  size_t rows = t->whole.rows, count = groups->values.count;
  size_t *group_of = NEW(&groups->memory, size_t, rows);
  t->starts = NEW(&groups->memory, size_t, count + 3);
  t->order = NEW(&groups->memory, size_t, rows);
  if (!has_room(reader, t->owner))
    return false;
  const char *label = t->whole.labels, *stray = NULL;
  for (size_t i = 0; i < rows; i++, label += strlen(label) + 1) {
    size_t slot = *slot_of(&groups->values, label);
    stray = slot || stray ? stray : label;
    t->starts[(group_of[i] = slot ? slot - 1 : count) + 2]++;
  }
  t->stray = stray;
  for (size_t g = 0; g <= count; g++)
    t->starts[g + 2] += t->starts[g + 1];
  for (size_t i = 0; i < rows; i++)
    t->order[t->starts[group_of[i] + 1]++] = i;
  context_free(&groups->memory, group_of);
  return true;
}

static bool read_group(Reader *reader, const Value *owner, const Value *columns, size_t width,
                       Job *job, Table *table) {
  Groups *groups = reader->groups;
  Context *context = reader->context;
  SplitTable *t = whole_table(reader, owner, columns, width, job);
  if (!t || (t->whole.labels && !t->order && !sort_rows(reader, t)))
    return false;
  const Table *whole = &t->whole;
  const size_t *order = t->order ? t->order + t->starts[groups->current] : NULL;
  size_t rows = order ? t->starts[groups->current + 1] - t->starts[groups->current] : whole->rows;
  *table = pick_rows(context, whole, order, rows);
  if (order) {
    for (const Value *above = owner; above; above = above->parent)
      groups->splits_model |= above == member(reader->root, "model");
    reader->experiment = groups->values.names[groups->current];
  }
  return accept_status(reader, owner);
}

static bool group_lacks(Reader *reader, const Value *owner, const Value *names, size_t width,
                        Job *job, bool *lacks) {
  SplitTable wanted = {.owner = owner, .columns = names, .width = width, .asks_lack = true};
  const SplitTable *t = find_table(reader->groups, wanted);
  if (!t && reader->groups->source->lacks_columns(reader, owner, names, width, job, &wanted.lacks))
    t = keep_table(reader, wanted);
  if (t && t->lacks)
    *lacks = true;
  return t != NULL;
}

static size_t width_of(const Value *stream) {
  return size_max(item_count(member(stream, "values")), 1);
}

static bool add_values(Reader *reader, const Value *stream, Job *job, NameList *values) {
  if (!is_object(stream) || !member(stream, "file"))
    return true;
  bind_keys(stream, 0);
  const SplitTable *t = whole_table(reader, stream, NULL, width_of(stream), job);
  const char *label = t ? t->whole.labels : NULL;
  for (size_t i = 0; label && i < t->whole.rows; i++, label += strlen(label) + 1)
    name_list_add(reader->context, values, label);
  return t && accept_status(reader, stream);
}

bool groups_open(Reader *reader, const Value *by, const Value *streams, Job *job, Groups *groups) {
  *groups = (Groups){.source = reader->host,
                     .host = *reader->host,
                     .memory.byte_limit = reader->context->byte_limit};
  groups->host.read_columns = read_group;
  groups->host.lacks_columns = group_lacks;
  reader->groups = groups;
  reader->host = &groups->host;
  if (!read_text(reader, by, &groups->column))
    return false;
  bool good = true;
  EACH_ITEM (stream, streams)
    good = good && add_values(reader, stream, job, &groups->values);
  return good && (groups->values.count ||
                  fault(reader, by, "no stream reads a table that has the column \"%.100s\"",
                        groups->column));
}

void groups_close(Reader *reader, Groups *groups) {
  for (const SplitTable *t = groups->tables; t; t = t->next)
    if (t->stray)
      context_warn(reader->context,
                   "%.100s has rows that are not used, since no stream has their %.60s, such as "
                   "\"%.60s\"",
                   text_of(member(t->owner, "file")), groups->column, t->stray);
  context_close(&groups->memory);
  reader->host = groups->source;
  reader->groups = NULL;
}

bool groups_constant(Reader *reader, const Value *stream, const Value *column, Job *job,
                     double *number) {
  Table table = {0};
  if (!is_object(stream) || !member(stream, "file"))
    return fault(reader, column,
                 "the column is read from the first stream's file, and it has none");
  if (!read_group(reader, stream, column, width_of(stream), job, &table))
    return false;
  bool good = true;
  *number = NAN;
  for (size_t i = 0; good && table.stds && i < table.rows; i++) {
    if (!isnan(table.stds[i]) && !isnan(*number) && table.stds[i] != *number)
      good = fault(reader, column,
                   "the column has both %s and %s, and a parameter has one value; for one that "
                   "changes, use an input or \"covariates\"",
                   figure(*number).text, figure(table.stds[i]).text);
    *number = isnan(table.stds[i]) ? *number : table.stds[i];
  }
  table_free(reader->context, &table);
  return good && (!isnan(*number) || fault(reader, column, "the column has no value"));
}
