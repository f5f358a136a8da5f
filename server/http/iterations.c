/* The iteration log of a job's latest attempt, as it stood when it was asked for. */
#include <string.h>

#include "http/routes.h"

enum { MOST_COLUMNS = 64, EVENTS_A_PIECE = 5000 };

typedef struct {
  const Record *record;
  int64_t after; /* -1 for all */
  bool as_csv, begun;
  int64_t position, rows, visited;
  cJSON *columns; /* an object, for its keys */
  Buffer *piece;
} IterationLog;

static void clear_log(Exchange *exchange) {
  cJSON_Delete(((IterationLog *)exchange->state)->columns);
}

static cJSON *parse_iteration(const Event *event) {
  return strcmp(event->kind, "iteration") == 0 ? json_parse(event->data) : NULL;
}

static void add_column(IterationLog *log, const char *name) {
  if (!json_at(log->columns, name) && cJSON_GetArraySize(log->columns) < MOST_COLUMNS &&
      !cJSON_AddNullToObject(log->columns, name))
    log->piece->failed = true;
}

/* Any iteration may bring figures that the others lack. */
static bool note_columns(void *self, const Event *event) {
  IterationLog *log = self;
  cJSON *iteration = parse_iteration(event), *figure = NULL;
  cJSON_ArrayForEach (figure, iteration) {
    add_column(log, figure->string);
  }
  cJSON_Delete(iteration);
  return event->number < log->record->last_event;
}

static bool begin_csv(IterationLog *log, Store *store) {
  static const char *const always[] = {"iteration", "cost", "gradient_norm", "seconds"};
  log->columns = cJSON_CreateObject();
  for (size_t i = 0; i < COUNT_OF(always); i++)
    add_column(log, always[i]);
  if (!log->columns || !events_read(store, log->record->serial, log->position, note_columns, log))
    return false;
  for (const cJSON *column = log->columns->child; column; column = column->next)
    buffer_format(log->piece, "%s%c", column->string, column->next ? ',' : '\n');
  return true;
}

static void append_csv_row(IterationLog *log, const cJSON *iteration) {
  for (const cJSON *column = log->columns->child; column; column = column->next) {
    const cJSON *figure = json_at(iteration, column->string);
    if (cJSON_IsNumber(figure))
      buffer_number(log->piece, figure->valuedouble);
    buffer_text(log->piece, column->next ? "," : "\n");
  }
}

static bool append_iteration(void *self, const Event *event) {
  IterationLog *log = self;
  cJSON *iteration = parse_iteration(event);
  double number = json_number(iteration, "iteration");
  if (number > (double)log->after && log->as_csv) {
    append_csv_row(log, iteration);
  } else if (number > (double)log->after) {
    buffer_text(log->piece, log->rows++ ? ",\n" : "\n");
    buffer_text(log->piece, event->data);
  }
  cJSON_Delete(iteration);
  log->position = event->number;
  return ++log->visited < EVENTS_A_PIECE && log->piece->size < PIECE_BYTES &&
         log->position < log->record->last_event;
}

static PieceEnd produce_log(Exchange *exchange, Buffer *piece) {
  IterationLog *log = exchange->state;
  Store *store = exchange->server->store;
  log->piece = piece;
  if (!log->begun && !log->as_csv)
    buffer_text(piece, "{\"iterations\":[");
  else if (!log->begun && !begin_csv(log, store))
    return PIECE_FAILED;
  log->begun = true;
  log->visited = 0;
  /* No events at all means that the job has been deleted meanwhile. */
  if (!events_read(store, log->record->serial, log->position, append_iteration, log) ||
      !log->visited)
    return PIECE_FAILED;
  if (log->position < log->record->last_event)
    return PIECE_MORE;
  buffer_text(piece, log->as_csv ? "" : "]}\n");
  return PIECE_LAST;
}

void route_iterations(Exchange *exchange) {
  static const Format formats[] = {{"json", JSON_TYPE}, {"csv", CSV_TYPE}, {0}};
  int format = request_format(exchange, formats);
  int64_t after = -1;
  if (format < 0 || !request_count(exchange, "after", 0, INT64_MAX, &after) ||
      !request_record(exchange, NULL))
    return;
  IterationLog *log = exchange_state(exchange, sizeof *log, clear_log);
  if (!log)
    return;
  *log = (IterationLog){.record = &exchange->record,
                        .after = after,
                        .as_csv = format == 1,
                        .position = exchange->record.attempt_event};
  respond_produced(exchange, formats[format].type, produce_log);
}
