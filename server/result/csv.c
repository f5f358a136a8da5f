/* A result as CSV: one row a time, the analysis and then the forecast. A step can pause inside a
 * row, since a state may have millions of components. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "result/renderer.h"

enum { PHASES = 2 };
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
  Buffer parameter_names, parameter_values; /* how the header and each row end */

  bool header_begun, in_rows;
  const Node *next_variable;
  ResultVariable variable;
  size_t phase, row, component;
  Cursor times, means, stds;
} Csv;

/* A leading apostrophe keeps a spreadsheet from taking a name for a formula. */
static void write_heading(Buffer *out, const char *name, const char *index, const char *suffix) {
  bool quoted = strpbrk(name, ",;\t\"\r\n") || strchr(index, ',');
  buffer_text(out, quoted ? ",\"" : ",");
  char first = name[strspn(name, " ")];
  if (first && strchr("=+-@\t\r\n", first))
    buffer_text(out, "'");
  for (; *name; name++) {
    buffer_append(out, name, 1);
    if (*name == '"')
      buffer_text(out, "\"");
  }
  buffer_text(out, index);
  buffer_text(out, suffix);
  buffer_text(out, quoted ? "\"" : "");
}

static void write_component_heading(const Csv *csv, Buffer *out) {
  const ResultVariable *variable = &csv->variable;
  size_t at = csv->component;
  char index[48] = "";
  if (variable->rank == 1)
    snprintf(index, sizeof index, "[%zu]", at);
  if (variable->rank == 2)
    snprintf(index, sizeof index, "[%zu,%zu]", at / variable->shape[1], at % variable->shape[1]);
  write_heading(out, variable->name, index, "");
  if (csv->with_std)
    write_heading(out, variable->name, index, "_std");
}

static void continue_header(Csv *csv, Buffer *out) {
  if (!csv->header_begun) {
    buffer_text(out, csv->result->frame.dated ? "time,date,phase" : "time,phase");
    csv->header_begun = true;
  } else if (csv->component < csv->variable.size) {
    write_component_heading(csv, out);
    csv->component++;
  } else if (csv->next_variable) {
    csv->result->failed |= !result_variable(csv->result, csv->next_variable, &csv->variable);
    csv->next_variable = csv->next_variable->next;
    csv->component = 0;
  } else {
    buffer_append(out, csv->parameter_names.data, csv->parameter_names.size);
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

static bool describe_parameters(Csv *csv) {
  static const char *const keys[] = {"value", "std"}, *const suffixes[] = {"", "_std"};
  const Node *parameters = result_node(csv->result, "parameters");
  for (const Node *entry = parameters ? parameters->first : NULL; entry; entry = entry->next) {
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
      double number = result_number(csv->result, entry, keys[i], NAN);
      if (isnan(number))
        continue;
      write_heading(&csv->parameter_names, entry->name, "", suffixes[i]);
      buffer_text(&csv->parameter_values, ",");
      buffer_number(&csv->parameter_values, number);
    }
  }
  buffer_text(&csv->parameter_names, "\n");
  buffer_text(&csv->parameter_values, "\n");
  return !csv->parameter_names.failed && !csv->parameter_values.failed;
}

static bool measure_state(Csv *csv) {
  const Node *variables = result_node(csv->result, "variables");
  csv->next_variable = variables ? variables->first : NULL;
  for (const Node *entry = csv->next_variable; entry; entry = entry->next) {
    ResultVariable variable;
    if (!result_variable(csv->result, entry, &variable) || variable.offset != csv->width)
      return false;
    csv->width += variable.size;
  }
  return true;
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
  buffer_free(&csv->parameter_names);
  buffer_free(&csv->parameter_values);
  free(csv);
}

static void *start(Result *result) {
  Csv *csv = calloc(1, sizeof *csv);
  if (!csv)
    return NULL;
  csv->result = result;
  if (!describe_parameters(csv) || !measure_state(csv)) {
    free_csv(csv);
    return NULL;
  }
  for (size_t i = 0; i < PHASES; i++)
    find_phase(csv, i);
  return csv;
}

const Renderer csv_renderer = {.start = start, .step = step, .free = free_csv};
