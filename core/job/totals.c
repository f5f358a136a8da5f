/* Streams of totals or means. The model gains hidden states after its own: for each expression, its
 * sum since the stream's last row and the last completed value; and the length of that sum. An
 * event at each row completes the value, which is what the stream then observes. The rest of the
 * job is read against the stated model, and padded. */
#include <stdlib.h>
#include <string.h>

#include "base/vector.h"
#include "expr/expr.h"
#include "job/parts.h"
#include "problem/window.h"

/* A stream's two events: at the window's start, and at its rows. */
enum { EVENTS_OF_STREAM = 2 };

typedef struct {
  Reader *reader;
  const Model *stated;
  Variable *variables;
  Formula *equations;
  EventSpec *events;
  ModelSpec spec;
} Extension;

static size_t expression_count(const Value *stream, const Model *stated) {
  return member(stream, "of") ? item_count(member(stream, "of")) : stated->variable_count;
}

static Path hidden_name(const char *part, size_t stream, size_t expression) {
  return report_path("Σ%s_%zu_%zu", part, stream, expression);
}

static const char *joined(const Extension *x, const char *before, const char *text,
                          const char *after) {
  char *all = NEW(x->reader->context, char, strlen(before) + strlen(text) + strlen(after) + 1);
  if (all)
    stpcpy(stpcpy(stpcpy(all, before), text), after);
  return all;
}

static const char *add_state(Extension *x, Path name, const Expression *like,
                             const char *equation) {
  Variable *added = &x->variables[x->spec.variable_count++];
  *added = variable_scalar(joined(x, "", name.text, ""));
  added->offset = added[-1].offset + added[-1].size;
  if (like) {
    added->grid = like->grid;
    added->size = like->size;
  }
  x->equations[x->spec.equation_count++] = (Formula){added->name, equation};
  return added->name;
}

static bool find_shape(const Extension *x, const Value *json, const char *text, Expression *shape) {
  Compiler *compiler = expr_begin(x->reader->context, x->stated);
  if (compiler) {
    expr_parse(compiler, "", text, NULL, shape);
    expr_abandon(compiler);
  }
  return accept_status(x->reader, json);
}

/* A map's sum is of the steps before this one, so it starts from minus the step that is done. */
static void add_expression(Extension *x, size_t stream, size_t number, const char *text,
                           const Expression *shape, bool mean, Formula *start, Formula *row) {
  bool flows = x->stated->continuous;
  Path sum = hidden_name("sum", stream, number), value = hidden_name("value", stream, number);
  const char *name = add_state(
      x, sum, shape, flows ? text : joined(x, report_path("%s + (", sum.text).text, text, ")"));
  row[0] = start[0] = (Formula){name, flows ? "0" : joined(x, "-(", text, ")")};
  name = add_state(x, value, shape, flows ? "0" : joined(x, "", value.text, ""));
  Path end = report_path("))/%s", mean ? hidden_name("length", stream, 0).text : "1");
  row[1] = (Formula){
      name, joined(x, report_path("(%s + (", sum.text).text, flows ? "0" : text, end.text)};
}

static bool add_stream(Extension *x, const Value *json, size_t stream) {
  Reader *reader = x->reader;
  const Value *of = member(json, "of"), *item = first_item(of);
  size_t count = expression_count(json, x->stated);
  bool mean =
      is_text(member(json, "aggregate")) && strcmp(member(json, "aggregate")->text, "mean") == 0;
  Formula *start = READER_NEW(reader, json, Formula, count + 1);
  Formula *row = READER_NEW(reader, json, Formula, 2 * count + 1);
  if (!start || !row)
    return false;
  for (size_t k = 0; k < count; k++, item = of ? item->next : NULL) {
    Expression shape = {0};
    if (of && !is_text(item))
      return fault_type(reader, item, "a string");
    const char *text = joined(x, "", of ? item->text : x->stated->variables[k].name, "");
    if (!text || !find_shape(x, of ? item : json, text, &shape))
      return false;
    add_expression(x, stream, k, text, &shape, mean, start + k, row + 2 * k);
  }
  Path length = hidden_name("length", stream, 0);
  if (mean)
    row[2 * count] = start[count] =
        (Formula){add_state(x, length, NULL,
                            x->stated->continuous ? "1" : joined(x, length.text, " + 1", "")),
                  "0"};
  x->events[x->spec.event_count++] = (EventSpec){.set = start, .set_count = count + mean};
  x->events[x->spec.event_count++] = (EventSpec){.set = row, .set_count = 2 * count + mean};
  return accept_status(reader, json);
}

static void *with_room(Context *context, const void *items, size_t count, size_t more,
                       size_t size) {
  void *all = context_alloc(context, size_add(count, more), size);
  return all && count ? memcpy(all, items, count * size) : all;
}

static bool can_aggregate(Reader *reader, const Value *json, const Job *job) {
  const char *cause =
      !(job->model_type->keys & MODEL_EQUATIONS) ? "it needs a model that is written as equations"
      : member(json, "matrix") || (member(json, "indices") && !member(json, "of"))
          ? "it needs \"of\""
      : member(json, "before_events") ? "a total is the same before and after an event"
                                      : NULL;
  return !cause || refuse_keys(reader, json, WORDS("aggregate"), cause);
}

bool add_totals(Reader *reader, const Value *streams, Job *job) {
  Context *context = reader->context;
  size_t states = 0, events = 0, number = 0;
  job->problem.stated = job->model;
  EACH_ITEM (json, streams)
    if (member(json, "aggregate")) {
      if (!can_aggregate(reader, json, job))
        return false;
      states = size_add(states, 2 * expression_count(json, job->model) + 1);
      events += EVENTS_OF_STREAM;
    }
  if (!events)
    return true;
  Extension x = {reader, job->model, .spec = job->spec};
  ModelSpec *spec = &x.spec;
  spec->variables = x.variables =
      with_room(context, spec->variables, spec->variable_count, states, sizeof(Variable));
  spec->equations = x.equations =
      with_room(context, spec->equations, spec->equation_count, states, sizeof(Formula));
  spec->events = x.events =
      with_room(context, spec->events, spec->event_count, events, sizeof(EventSpec));
  job->next_total_event = job->model->event_count;
  bool good = accept_status(reader, streams);
  EACH_ITEM (json, streams) {
    good = good && (!member(json, "aggregate") || add_stream(&x, json, number));
    number++;
  }
  if (!good)
    return false;
  Audience audience = context_mute(context); /* the stated model has warned */
  Model *whole = job->model_type->create(context, spec);
  context_unmute(context, audience);
  if (!accept_status(reader, member(reader->root, "model")))
    return false;
  /* Expressions are compiled in the whole model's scope, and both have the same parameters. */
  size_t size = job->model->size, count = job->model->variable_count;
  *job->model = *whole;
  job->model->size = size;
  job->model->variable_count = count;
  job->problem.model = whole;
  job->spec = *spec;
  return true;
}

typedef struct {
  double position; /* in steps */
  size_t row;
} RowEnd;

static int by_position(const void *first, const void *second) {
  const RowEnd *a = first, *b = second;
  return a->position != b->position ? (a->position > b->position) - (a->position < b->position)
                                    : (a->row > b->row) - (a->row < b->row);
}

static bool leave_out(Reader *reader, const Value *json, const Job *job, Stream *stream, size_t row,
                      const char *cause) {
  size_t width = stream->observed.function->outputs;
  Path place = {""}, time = time_text(&job->calendar, stream->times[row]);
  if (!stream->values)
    return fault(reader, json, "the interval that ends at %s begins before the window", time.text);
  vector_fill(width, NAN, (double *)stream->values + row * width);
  value_pointer(json, place.text, sizeof place.text);
  context_warn(reader->context, "%s: the value at %s was left out, since %s", place.text, time.text,
               cause);
  return true;
}

/* Writes the times inside the window and its forecast, in order, and sets their count. A chained
 * job carries on its parent's sums. */
static bool list_ends(Reader *reader, const Value *json, const Job *job, Stream *stream,
                      const RowEnd *ends, double *times, size_t *count) {
  const Window *window = &job->problem.window;
  bool chained = member(member(reader->root, "background"), "from_job");
  for (size_t k = 0; k < stream->rows; k++) {
    double position = ends[k].position, before = k ? ends[k - 1].position : chained ? -INFINITY : 0;
    size_t row = ends[k].row;
    bool used = position >= 0 && stream_has_value(stream, row);
    Path time = time_text(&job->calendar, stream->times[row]);
    if (used && position == before)
      return fault(reader, member(json, "aggregate"),
                   "the interval that ends at %s (row %zu) is empty: a value is of the time since "
                   "the row before, or since the window's start",
                   time.text, row);
    if (used && before < 0 && !chained &&
        !leave_out(reader, json, job, stream, row, "its interval begins before the window"))
      return false;
    if (position <= 0 || position == before ||
        position > (double)(window->steps + window->forecast_steps))
      continue;
    if (position != floor(position) && !job->model->continuous)
      return fault(reader, member(json, "aggregate"),
                   "time %s (row %zu) lies between two steps; \"snap\": true takes the nearest",
                   time.text, row);
    times[(*count)++] = stream->snap ? window_time(window, (size_t)position) : stream->times[row];
  }
  return true;
}

/* The time of the last row before this one, or else the window's start. */
static double interval_start(const Window *window, const Stream *stream, double end) {
  double start = -INFINITY;
  for (size_t row = 0; row < stream->rows; row++) {
    double time = stream->times[row];
    if (stream->snap)
      time = window->start + round((time - window->start) / window->dt) * window->dt;
    if (time < end - window_tolerance(window))
      start = fmax(start, time);
  }
  return isinf(start) ? window->start : start;
}

/* A forecast goes on in intervals like the last, but of at least a step. */
static bool schedule_totals(Reader *reader, const Value *json, Job *job, Stream *stream) {
  const Window *window = &job->problem.window;
  RowEnd *ends = READER_NEW(reader, json, RowEnd, stream->rows);
  double *times = READER_NEW(reader, json, double, size_add(stream->rows, window->forecast_steps));
  if (!ends || !times)
    return false;
  for (size_t row = 0; row < stream->rows; row++) {
    double position = timeline_position(window, stream->times[row]);
    ends[row] = (RowEnd){isnan(position) ? -INFINITY
                         : stream->snap  ? round(position)
                                         : position,
                         row};
  }
  qsort(ends, stream->rows, sizeof *ends, by_position);
  size_t count = 0;
  if (!list_ends(reader, json, job, stream, ends, times, &count))
    return false;
  context_free(reader->context, ends);
  double end =
      window_time(window, window->steps + window->forecast_steps) + window_tolerance(window);
  double last = count ? times[count - 1] : end;
  double length = fmax(
      window->dt, last - (count > 1 ? times[count - 2] : interval_start(window, stream, last)));
  for (size_t k = 1; k <= window->forecast_steps && last + (double)k * length <= end; k++)
    times[count++] = last + (double)k * length;
  TimedEvent *events = (TimedEvent *)job->problem.model->events + job->next_total_event;
  events[0].times = &job->spec.window.start;
  events[0].count = !member(member(reader->root, "background"), "from_job");
  events[1].times = times;
  events[1].count = count;
  return true;
}

bool observe_totals(Reader *reader, const StreamSource *source, Job *job, Stream *stream) {
  OperatorSpec spec = source->spec;
  spec.expression_count = expression_count(source->json, job->model);
  const char **names = READER_NEW(reader, source->json, const char *, spec.expression_count);
  for (size_t k = 0; names && k < spec.expression_count; k++)
    names[k] = keep_text(reader, source->json,
                         hidden_name("value", (size_t)(stream - job->problem.streams), k).text);
  spec.expressions = names;
  Operator hidden = {0};
  if (!reader->context->status)
    operator_build(reader->context, job->problem.model, &spec, &hidden);
  if (!accept_status(reader, source->json))
    return false;
  stream->observed.function = hidden.function;
  return true;
}

bool time_totals(Reader *reader, const Value *json, Job *job, Stream *stream) {
  bool good = !stream->rows || job->window_open || schedule_totals(reader, json, job, stream);
  job->next_total_event += EVENTS_OF_STREAM;
  return good;
}

/* The previous job did not restart its sum at a row that came too late for it. So neither that row
 * nor the next can be compared with the sums that it handed over. */
static bool leave_out_after_late_row(Reader *reader, const Value *json, const Job *job,
                                     Stream *stream) {
  const Window *window = &job->problem.window;
  const double *times = stream->times, start = window->start + window_tolerance(window);
  size_t last = SIZE_MAX, next = SIZE_MAX;
  for (size_t row = 0; row < stream->rows; row++)
    if (times[row] <= start && (last == SIZE_MAX || times[row] > times[last]))
      last = row;
    else if (times[row] > start && (next == SIZE_MAX || times[row] < times[next]))
      next = row;
  if (last == SIZE_MAX || !stream->values || !stream_has_value(stream, last) ||
      (stream->skips_used && times[last] <= stream->used_until + window_tolerance(window)))
    return true;
  Path cause = report_path("the row at %s came too late for the previous job",
                           time_text(&job->calendar, times[last]).text);
  return (timeline_position(window, times[last]) < 0 ||
          leave_out(reader, json, job, stream, last, cause.text)) &&
         (next == SIZE_MAX || !stream_has_value(stream, next) ||
          leave_out(reader, json, job, stream, next, cause.text));
}

bool leave_out_late_totals(Reader *reader, const Value *streams, Job *job) {
  Stream *stream = job->problem.streams;
  bool good = true;
  EACH_ITEM (json, streams) {
    if (member(json, "aggregate"))
      good &= leave_out_after_late_row(reader, json, job, stream);
    stream++;
  }
  return good;
}

static const double *padded_rows(Context *context, const double *rows, size_t count, size_t from,
                                 size_t to) {
  double *all = rows ? context_doubles(context, count, to) : NULL;
  for (size_t k = 0; all && k < count; k++)
    vector_copy(from, rows + k * from, all + k * to);
  return all;
}

static const Covariance *padded_covariance(Context *context, const Covariance *stated,
                                           const Covariance *none) {
  const Covariance **blocks = stated ? context_copy(context, (const Covariance *[]){stated, none},
                                                    2, sizeof(const Covariance *))
                                     : NULL;
  return blocks ? covariance_blocks(context, blocks, 2) : NULL;
}

bool pad_for_totals(Reader *reader, Job *job) {
  Context *context = reader->context;
  Problem *problem = &job->problem;
  size_t from = job->model->size, to = problem->model->size;
  if (from == to)
    return true;
  const double *zeros = context_doubles(context, to - from, 1);
  const Covariance *none = zeros ? covariance_diagonal(context, to - from, zeros) : NULL;
  const Covariance **noise = NEW(context, const Covariance *, problem->model_error.count);
  for (size_t k = 0; noise && k < problem->model_error.count; k++)
    noise[k] = padded_covariance(context, problem->model_error.covariances[k], none);
  problem->model_error.covariances = noise;
  problem->twin.start = padded_rows(context, problem->twin.start, 1, from, to);
  Background *background = &problem->background;
  /* What a chained job inherits has the hidden states already. */
  if (!background->after_events) {
    background->mean = padded_rows(context, background->mean, 1, from, to);
    background->members =
        padded_rows(context, background->members, background->member_count, from, to);
  }
  if (!background->augmented)
    background->covariance = padded_covariance(context, background->covariance, none);
  return accept_status(reader, reader->root);
}
