/* POST /v1/preview: a table's columns, the chosen ones as numbers, and a job to start from. */
#include <string.h>

#include "base/report.h"
#include "http/routes.h"
#include "starter/starter.h"
#include "util/owner.h"

/* It is read in the daemon's own process, so it gets little memory: enough for a million rows. */
enum { MOST_BYTES = 128 << 20, MOST_ROWS_SHOWN = 2000 };

typedef struct {
  Exchange *exchange;
  Task task;
  atomic_bool cancel;
  Context context;
  Preview preview;
  const char *repeated; /* an argument that came too often */
  Buffer warnings, body;
} Previewing;

static void clear_previewing(Exchange *exchange) {
  Previewing *state = exchange->state;
  context_close(&state->context);
  buffer_free(&state->warnings);
  buffer_free(&state->body);
}

static const char *keep_warning(void *self, const Item *item) {
  Buffer *warnings = self;
  buffer_text(warnings, warnings->size ? "," : "");
  buffer_json_string(warnings, item->text);
  return warnings->failed ? "out of memory" : NULL;
}

static void write_columns(Buffer *out, const Preview *preview) {
  static const char *const kinds[CELL_KINDS] = {"empty", "text", "number", "date", "clock"};
  const Columns *columns = &preview->columns;
  buffer_format(out, "\"header\":%s,\"columns\":[", columns->no_header ? "false" : "true");
  for (size_t i = 0; i < columns->count; i++) {
    buffer_text(out, i ? ",{\"name\":" : "{\"name\":");
    buffer_json_string(out, columns->items[i].name);
    buffer_format(out, ",\"kind\":\"%s\",\"cells\":[", kinds[columns->items[i].kind]);
    for (size_t j = 0; j < columns->shown; j++) {
      buffer_text(out, j ? "," : "");
      buffer_json_string(out, columns->items[i].cells[j].text);
    }
    buffer_text(out, "]}");
  }
  buffer_text(out, "],\"chosen\":{");
  for (ChoiceKind kind = 0; kind < CHOICE_KINDS; kind++) {
    buffer_format(out, "%s\"%s\":[", kind ? "," : "", choice_rules[kind].name);
    for (size_t i = 0; i < preview->choices[kind].count; i++) {
      buffer_text(out, i ? "," : "");
      buffer_json_string(out, preview->choices[kind].items[i]);
    }
    buffer_text(out, "]");
  }
  buffer_text(out, "}");
}

/* Evenly spread, with both ends. */
static void write_thinned(Buffer *out, const double *numbers, size_t rows, size_t stride) {
  size_t shown = size_min(rows, MOST_ROWS_SHOWN);
  for (size_t i = 0; i < shown; i++) {
    buffer_text(out, i ? "," : "[");
    buffer_number(out, numbers[(i ? i * (rows - 1) / (shown - 1) : 0) * stride]);
  }
  buffer_text(out, "]");
}

static void write_rows(Buffer *out, const Preview *preview) {
  const Table *table = &preview->table;
  const Calendar *calendar = &preview->query.calendar;
  buffer_format(out, ",\"rows\":%zu,\"time\":", table->rows);
  write_thinned(out, table->times, table->rows, 1);
  for (size_t i = 0; i < preview->choices[CHOICE_VALUES].count; i++) {
    buffer_text(out, i ? "," : ",\"values\":[");
    write_thinned(out, table->values + i, table->rows, preview->query.value_column_count);
  }
  buffer_text(out, "]");
  if (!calendar->dated)
    return;
  buffer_text(out, ",\"calendar\":{\"epoch\":");
  buffer_number(out, calendar->epoch);
  buffer_format(out, ",\"unit_seconds\":%.0f}", calendar->unit_seconds);
}

static void read_table(Task *task) {
  Previewing *state = OWNER_OF(task, Previewing, task);
  Context *context = &state->context;
  Preview *preview = &state->preview;
  const Buffer *upload = &state->exchange->body;
  Bytes content = {upload->data ? upload->data : "", upload->size};
  Report report = {keep_warning, &state->warnings};
  Buffer job = {0}, *out = &state->body;
  context->report = &report;
  context->deadline =
      clock_seconds() + (double)queue_settings(state->exchange->server->queue)->check_timeout;
  bool has_rows = preview_read(context, bytes_source(&content), preview) == STATUS_OK;
  if (has_rows)
    starter_write(context, preview, preview->file, &job);
  context->report = NULL;
  if (preview->columns.count && context->status <= STATUS_INVALID) {
    buffer_text(out, "{");
    write_columns(out, preview);
    if (has_rows)
      write_rows(out, preview);
    if (context->status) {
      buffer_format(out, ",\"fault\":{\"pointer\":\"%s\",\"detail\":", context->place);
      buffer_json_string(out, context->message);
      buffer_text(out, "}");
    } else {
      buffer_format(out, ",\"job\":%s", job.data);
    }
    buffer_format(out, ",\"warnings\":[%s]}\n", state->warnings.size ? state->warnings.data : "");
  }
  buffer_free(&job);
}

static void table_is_read(Task *task) {
  exchange_resume(OWNER_OF(task, Previewing, task)->exchange);
}

static void answer(Exchange *exchange) {
  Previewing *state = exchange->state;
  exchange_drop_body(exchange);
  if (state->body.size || state->body.failed)
    respond(exchange, 200, JSON_TYPE, &state->body);
  else if (state->context.status == STATUS_STOPPED)
    respond_problem(exchange, 413, "The table could not be read within --check-timeout.");
  else
    respond_problem(exchange, state->context.status == STATUS_INVALID ? 422 : 413, "%s",
                    state->context.message);
}

static enum MHD_Result take_argument(void *self, enum MHD_ValueKind source, const char *name,
                                     const char *value) {
  (void)source;
  Previewing *state = self;
  for (ChoiceKind kind = 0; kind < CHOICE_KINDS; kind++)
    if (strcmp(name, choice_rules[kind].name) == 0 &&
        !choice_add(state->preview.choices, kind, value ? value : ""))
      state->repeated = choice_rules[kind].name;
  return MHD_YES;
}

void route_preview(Exchange *exchange) {
  Previewing *state = exchange_state(exchange, sizeof *state, clear_previewing);
  if (!state)
    return;
  Queue *queue = exchange->server->queue;
  state->exchange = exchange;
  state->task = (Task){.work = read_table, .done = table_is_read};
  state->context =
      (Context){.byte_limit = size_min(MOST_BYTES, queue_settings(queue)->job.memory_bytes),
                .cancel = &state->cancel};
  state->preview.file = request_argument(exchange, "file");
  MHD_get_connection_values(exchange->connection, MHD_GET_ARGUMENT_KIND, take_argument, state);
  if (!state->preview.file || !*state->preview.file) {
    respond_problem(exchange, 400, "file must give the name of the table that is the body.");
  } else if (state->repeated) {
    respond_problem(exchange, 400, "%s is given too often.", state->repeated);
  } else {
    exchange_await(exchange, &state->cancel, answer);
    pool_add(queue_pool(queue, SLOW_CHECKS), &state->task);
  }
}
