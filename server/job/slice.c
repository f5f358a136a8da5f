/* Reads a feed's job as one of its slices: an ordinary job over some steps, whose rows are at hand
 * and whose prior may be a handover. */
#include <string.h>

#include "job/host.h"

struct Slice {
  SliceHead head;
  Series *series;
  Bytes *rows; /* of each */
  size_t count;
};

static Value *replace_member(Reader *reader, Value *object, const char *key) {
  Value *value = member(object, key);
  if (!value && !(value = tree_add(reading(reader)->tree, object, key)))
    fault(reader, object, "the system has no room for the job");
  return value;
}

bool set_number(Reader *reader, Value *object, const char *key, double number) {
  Value *value = replace_member(reader, object, key);
  if (value) {
    value->kind = VALUE_NUMBER;
    value->number = number;
  }
  return value != NULL;
}

static bool take_bytes(Bytes *rest, size_t size, Bytes *taken) {
  if (size > rest->size)
    return false;
  *taken = (Bytes){rest->data, size};
  *rest = (Bytes){rest->data + size, rest->size - size};
  return true;
}

static bool split_rows(Slice *slice, Bytes rest) {
  Bytes part;
  if (!take_bytes(&rest, sizeof slice->head, &part))
    return false;
  memcpy(&slice->head, part.data, part.size);
  for (size_t i = 0; i < slice->count; i++) {
    uint64_t rows = 0;
    if (!take_bytes(&rest, sizeof rows, &part))
      return false;
    memcpy(&rows, part.data, part.size);
    size_t row_bytes = slice->series[i].width * sizeof(double);
    if (!take_bytes(&rest, size_mul(rows, row_bytes), &slice->rows[i]))
      return false;
  }
  return !rest.size && slice->head.first_step <= slice->head.last_step;
}

/* A cycle whose covariance is too large to carry hands over none, and starts from the job's. */
static bool hands_over_an_error(Reader *reader) {
  Result *result = result_open(bytes_source(&reading(reader)->source->handover));
  size_t rows, columns;
  bool found = result && (result_shape(result, "handover/root", &rows, &columns) ||
                          result_shape(result, "handover/members", &rows, &columns));
  result_close(result);
  return found;
}

static bool start_from_handover(Reader *reader, Value *background) {
  bool keeps_error = keeps_its_error(reader->root) ||
                     (member(reader->root, "cycle") && !hands_over_an_error(reader));
  Value **link = &background->child;
  background->last_child = NULL;
  for (Value *item = background->child; item; item = item->next)
    if (keeps_error && strcmp(item->key, "mean") != 0) {
      background->last_child = *link = item;
      link = &item->next;
    }
  *link = NULL;
  return set_number(reader, background, "from_job", 0);
}

static bool adapt_job(Reader *reader, const Slice *slice, Job *job) {
  Value *root = reader->root, *window = member(root, "window");
  const SliceHead *head = &slice->head;
  bool good = is_object(window);
  job->first_step = head->first_step;
  if (good && (head->flags & SLICE_CHECK || !steps_at_its_rows(root)))
    good = set_number(reader, window, "steps", (double)(head->last_step - head->first_step));
  for (const Series *series = slice->series; series < slice->series + slice->count; series++) {
    Value *stream = (Value *)series->json;
    if (good && !series->is_input && (good = set_number(reader, stream, "optional", true)))
      member(stream, "optional")->kind = VALUE_FLAG;
  }
  if (good && head->flags & SLICE_BRIEF) {
    Value *output = replace_member(reader, root, "output");
    if (is_null(output))
      output->kind = VALUE_OBJECT;
    good = is_object(output) && set_number(reader, output, "every", LARGEST_COUNT);
  }
  if (good && reading(reader)->source->handover.size && is_object(member(root, "background")))
    good = start_from_handover(reader, member(root, "background"));
  return good;
}

bool open_slice(Reader *reader, Bytes bytes, Job *job) {
  Slice *slice = reading(reader)->slice = READER_NEW(reader, reader->root, Slice, 1);
  size_t streams = 0;
  if (!slice || !(slice->series = list_series(reader, &streams, &slice->count)) ||
      !(slice->rows = READER_NEW(reader, reader->root, Bytes, slice->count)))
    return false;
  if (!split_rows(slice, bytes) || !adapt_job(reader, slice, job))
    return fault(reader, reader->root, "the feed's rows do not fit its job");
  if (slice->head.flags & SLICE_TRIMMED)
    context_warn(reader->context, "retention has dropped the feed's first rows: this result starts "
                                  "from the state that they left");
  return true;
}

/* A chained job draws numbers of its own, but a slice must draw those that one long run would. */
static void resume_random(Reader *reader, Job *job) {
  Result *result = result_open(bytes_source(&reading(reader)->source->handover));
  double numbers[RANDOM_NUMBERS];
  if (result && result_read(result, "handover/random", 0, RANDOM_NUMBERS, numbers)) {
    Random random = random_restored(numbers);
    if (random.state[0] | random.state[1])
      job->problem.background.random = context_copy(reader->context, &random, 1, sizeof random);
  }
  result_close(result);
}

bool finish_slice(Reader *reader, Job *job) {
  job->problem.background.resumes = job->problem.background.after_events;
  resume_random(reader, job);
  if (job->model->steps_given)
    return fault(reader, member(reader->root, "model"), "a feed cannot have an entry a step");
  return job->problem.model_error.count <= 1 ||
         fault(reader, member(reader->root, "model_error"), "a feed cannot have an entry a step");
}

static size_t series_number(const Slice *slice, const Value *owner) {
  size_t number = 0;
  while (number < slice->count && slice->series[number].json != owner)
    number++;
  return number;
}

bool slice_has(const Slice *slice, const Value *owner) {
  return slice && series_number(slice, owner) < slice->count;
}

/* Column 0 is the time. */
static void copy_column(const Series *series, Bytes rows, size_t column, double *to,
                        size_t stride) {
  size_t row_bytes = series->width * sizeof(double);
  for (size_t at = column * sizeof(double); at < rows.size; at += row_bytes, to += stride)
    memcpy(to, rows.data + at, sizeof(double));
}

/* Returns a name that is no column of the series, or NULL. */
static const char *copy_named(const Series *series, Bytes rows, const char *const *names,
                              size_t count, double *to) {
  for (size_t j = 0, column = 0; j < count; j++) {
    size_t tries = 0; /* names mostly come in order, so the search goes on from the last */
    for (; tries < series->column_count && strcmp(series->columns[column], names[j]) != 0; tries++)
      column = (column + 1) % series->column_count;
    if (tries == series->column_count)
      return names[j];
    copy_column(series, rows, 1 + column, to + j, count);
  }
  return NULL;
}

static void copy_censoring(Context *context, const Series *series, Bytes rows, Table *table) {
  size_t values = series->value_count;
  for (size_t i = 0; values && !series->is_input && i < table->rows * values; i++) {
    double side = 0;
    size_t at = i / values * series->width + 1 + series->column_count + i % values;
    memcpy(&side, rows.data + at * sizeof side, sizeof side);
    if (side != 0 && !table->censoring)
      table->censoring = NEW(context, int8_t, table->rows * values);
    if (side != 0 && table->censoring)
      table->censoring[i] = side < 0 ? -1 : 1;
  }
}

Status slice_read(Context *context, const Slice *slice, const Value *owner, const TableQuery *query,
                  Table *table) {
  size_t number = series_number(slice, owner);
  const Series *series = &slice->series[number];
  Bytes bytes = slice->rows[number];
  size_t rows = bytes.size / sizeof(double) / series->width;
  size_t values = query->across ? 1 : query->value_column_count, stds = query->std_column_count;
  *table = (Table){.rows = rows,
                   .std_columns = stds,
                   .times = context_doubles(context, rows, 1),
                   .values = context_doubles(context, rows, values),
                   .stds = stds ? context_doubles(context, rows, stds) : NULL};
  if (series->place_count)
    table->places = context_doubles(context, rows, series->place_count);
  if (context->status)
    return context->status;
  copy_column(series, bytes, 0, table->times, 1);
  for (size_t j = 0; j < size_min(values, series->value_count); j++)
    copy_column(series, bytes, 1 + j, table->values + j, values);
  for (size_t j = 0; j < series->place_count; j++)
    copy_column(series, bytes, 1 + series->value_count + j, table->places + j, series->place_count);
  copy_censoring(context, series, bytes, table);
  const char *lacking = copy_named(series, bytes, query->std_columns, stds, table->stds);
  return lacking ? context_reject(context, "/std",
                                  "a feed does not take \"%.100s\" for a column, since it uses the "
                                  "name of a parameter, a covariate or \"fitted\"",
                                  lacking)
                 : context->status;
}
