/* A result as CSV: one row a time, the analysis and then the forecast. A step can pause inside a
 * row, since a state may have millions of components. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "result/headings.h"
#include "result/renderer.h"

enum { PHASES = 2, LEADING_COLUMNS = 3 /* time, date and phase */ };
static const char *const phase_names[PHASES] = {"analysis", "forecast"};

typedef struct {
  const Node *time, *mean, *std;
} Phase;

typedef struct {
  Result *result;
  Phase phases[PHASES];
  size_t width; /* of the state */
  bool with_std;
  DatePrecision precision;
  Buffer parameter_values; /* how each row ends */
  /* The leading columns', then a pair for each variable and parameter: the value's and the std's.
   */
  Heading *headings;
  size_t heading_count, next_heading;

  bool in_rows;
  const Node *next_variable;
  ResultVariable variable;
  size_t phase, row, component;
  Cursor times, means, stds;
} Csv;

/* Writes those of a range that have a column. */
static void write_headings(const Csv *csv, size_t first, size_t end, const char *index,
                           Buffer *out) {
  for (size_t i = first; i < end; i++)
    if (csv->headings[i].name) {
      buffer_text(out, i ? "," : "");
      heading_write(out, &csv->headings[i], index);
    }
}

static void continue_header(Csv *csv, Buffer *out) {
  const ResultVariable *variable = &csv->variable;
  size_t at = csv->component;
  if (!csv->next_heading) {
    write_headings(csv, 0, csv->next_heading = LEADING_COLUMNS, "", out);
  } else if (at < variable->size) {
    char index[48] = "";
    if (variable->rank == 1)
      snprintf(index, sizeof index, "[%zu]", at);
    if (variable->rank == 2)
      snprintf(index, sizeof index, "[%zu,%zu]", at / variable->shape[1], at % variable->shape[1]);
    write_headings(csv, csv->next_heading - 2, csv->next_heading, index, out);
    csv->component++;
  } else if (csv->next_variable) {
    csv->result->failed |= !result_variable(csv->result, csv->next_variable, &csv->variable);
    csv->next_variable = csv->next_variable->next;
    csv->next_heading += 2;
    csv->component = 0;
  } else {
    write_headings(csv, csv->next_heading, csv->heading_count, "", out);
    buffer_text(out, "\n");
    csv->component = 0;
    csv->in_rows = true;
  }
}

static void begin_row(Csv *csv, Buffer *out) {
  const Node *times = csv->phases[csv->phase].time;
  double time = cursor_at(&csv->times, csv->result, times, csv->row);
  buffer_number(out, time);
  buffer_text(out, ",");
  if (csv->result->frame.dated) {
    render_date(out, &csv->result->frame, time, csv->precision);
    buffer_text(out, ",");
  }
  buffer_text(out, phase_names[csv->phase]);
}

static void write_cell(Csv *csv, Cursor *cursor, const Node *table, Buffer *out) {
  buffer_append(out, ",", 1);
  if (table && csv->row < table->rows) {
    size_t index = csv->row * csv->width + csv->component;
    buffer_number(out, cursor_at(cursor, csv->result, table, index));
  }
}

static void continue_rows(Csv *csv, Buffer *out) {
  const Phase *phase = &csv->phases[csv->phase];
  if (!phase->time || csv->row == phase->time->rows) {
    csv->phase++;
    csv->row = 0;
    return;
  }
  if (csv->component == 0)
    begin_row(csv, out);
  if (csv->component < csv->width) {
    write_cell(csv, &csv->means, phase->mean, out);
    if (csv->with_std)
      write_cell(csv, &csv->stds, phase->std, out);
  }
  if (++csv->component >= csv->width) {
    buffer_append(out, csv->parameter_values.data, csv->parameter_values.size);
    csv->component = 0;
    csv->row++;
  }
}

static RenderState step(void *self, Buffer *out) {
  Csv *csv = self;
  while (csv->phase < PHASES && out->size < RENDER_STEP_BYTES && !out->failed)
    (csv->in_rows ? continue_rows : continue_header)(csv, out);
  return csv->phase < PHASES ? RENDER_MORE : RENDER_DONE;
}

static bool measure_state(Csv *csv, const Node *variables) {
  csv->next_variable = variables ? variables->first : NULL;
  for (const Node *entry = csv->next_variable; entry; entry = entry->next) {
    ResultVariable variable;
    if (!result_variable(csv->result, entry, &variable) || variable.offset != csv->width)
      return false;
    csv->width += variable.size;
    csv->headings[csv->heading_count++] = (Heading){variable.name, variable.rank > 0};
    csv->headings[csv->heading_count++] = (Heading){variable.name, variable.rank > 0, true};
  }
  return true;
}

static bool describe_parameters(Csv *csv, const Node *parameters) {
  for (const Node *entry = parameters ? parameters->first : NULL; entry; entry = entry->next) {
    for (int is_std = 0; is_std < 2; is_std++) {
      double number = result_number(csv->result, entry, is_std ? "std" : "value", NAN);
      if (isnan(number))
        continue;
      csv->headings[csv->heading_count++] = (Heading){entry->name, .is_std = is_std};
      buffer_text(&csv->parameter_values, ",");
      buffer_number(&csv->parameter_values, number);
    }
  }
  buffer_text(&csv->parameter_values, "\n");
  return !csv->parameter_values.failed;
}

static const Node *table_of_states(const Csv *csv, const Node *group, const char *name) {
  const Node *table = tree_child(&csv->result->tree, group, name);
  return node_is(table, NODE_TABLE) && table->columns == csv->width ? table : NULL;
}

static void find_phase(Csv *csv, size_t i) {
  const Node *group = result_node(csv->result, phase_names[i]);
  const Node *time = tree_child(&csv->result->tree, group, "time");
  if (!node_is(time, NODE_LIST))
    return;
  csv->phases[i] =
      (Phase){time, table_of_states(csv, group, "mean"), table_of_states(csv, group, "std")};
  csv->with_std |= csv->phases[i].std != NULL;
  csv->precision = time->precision > csv->precision ? time->precision : csv->precision;
}

static void free_csv(void *self) {
  Csv *csv = self;
  free(csv->headings);
  buffer_free(&csv->parameter_values);
  free(csv);
}

static bool plan_columns(Csv *csv) {
  const Node *variables = result_node(csv->result, "variables");
  const Node *parameters = result_node(csv->result, "parameters");
  size_t pairs = (variables ? variables->children : 0) + (parameters ? parameters->children : 0);
  if (!(csv->headings = calloc(LEADING_COLUMNS + 2 * pairs, sizeof(Heading))))
    return false;
  csv->headings[csv->heading_count++].name = "time";
  csv->headings[csv->heading_count++].name = csv->result->frame.dated ? "date" : NULL;
  csv->headings[csv->heading_count++].name = "phase";
  if (!measure_state(csv, variables))
    return false;
  for (size_t i = 0; i < PHASES; i++)
    find_phase(csv, i);
  for (size_t i = LEADING_COLUMNS + 1; !csv->with_std && i < csv->heading_count; i += 2)
    csv->headings[i].name = NULL;
  return describe_parameters(csv, parameters) && headings_number(csv->headings, csv->heading_count);
}

static void *start(Result *result) {
  Csv *csv = calloc(1, sizeof *csv);
  if (!csv)
    return NULL;
  csv->result = result;
  if (plan_columns(csv))
    return csv;
  free_csv(csv);
  return NULL;
}

const Renderer csv_renderer = {.start = start, .step = step, .free = free_csv};
