/* Values that go with the rows of a stream or an event: further columns, and `covariates`. */
#include <math.h>

#include "job/parts.h"

bool read_further_columns(Reader *reader, const Value *owner, const Value *names, size_t width,
                          size_t rows, Job *job, Numbers *numbers) {
  if (!member(owner, "file"))
    return fault(reader, names, "a column name needs \"file\"");
  Table table = {0};
  Audience audience = context_mute(reader->context); /* the first reading has warned */
  bool good = reader->host->read_columns(reader, owner, names, width, job, &table);
  context_unmute(reader->context, audience);
  if (good && table.rows != rows)
    good = fault(reader, names, "this column has %zu rows, and the others %zu", table.rows, rows);
  *numbers = (Numbers){{2, {rows, table.std_columns}}, rows * table.std_columns, table.stds};
  table.stds = NULL;
  table_free(reader->context, &table);
  return good;
}

static bool read_covariate(Reader *reader, const Value *owner, const Value *json, size_t width,
                           size_t rows, Job *job, Input *covariate) {
  Numbers numbers = {0};
  if (is_text(json) ? !read_further_columns(reader, owner, json, width, rows, job, &numbers)
                    : !read_shaped(reader, json, (Shape){1, {rows}}, WITH_GAPS, &numbers))
    return false;
  for (size_t i = 0; numbers.values && i < rows; i++)
    numbers.values[i] = numbers.values[i * (numbers.count / rows)];
  covariate->count = rows;
  covariate->values = numbers.values;
  return true;
}

bool read_covariates(Reader *reader, const Value *owner, size_t width, size_t rows, Job *job,
                     const Input **covariates, size_t *count) {
  const Value *json = member(owner, "covariates");
  if (!check_names(reader, json, count))
    return false;
  Input *next = json ? READER_NEW(reader, json, Input, *count) : NULL;
  bool good = next || !json;
  *covariates = next;
  for (const Value *item = next ? json->child : NULL; item; item = item->next, next++) {
    *next = (Input){.name = keep_text(reader, item, item->key), .by_row = true};
    good &= next->name && (!rows || read_covariate(reader, owner, item, width, rows, job, next));
  }
  return good;
}
