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
} Sheet;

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

static void write_component_heading(const Sheet *sheet, Buffer *out) {
  const ResultVariable *variable = &sheet->variable;
  size_t at = sheet->component;
  char index[48] = "";
  if (variable->rank == 1)
    snprintf(index, sizeof index, "[%zu]", at);
  if (variable->rank == 2)
    snprintf(index, sizeof index, "[%zu,%zu]", at / variable->shape[1], at % variable->shape[1]);
  write_heading(out, variable->name, index, "");
  if (sheet->with_std)
    write_heading(out, variable->name, index, "_std");
}

static void continue_header(Sheet *sheet, Buffer *out) {
  if (!sheet->header_begun) {
    buffer_text(out, sheet->result->frame.dated ? "time,date,phase" : "time,phase");
    sheet->header_begun = true;
  } else if (sheet->component < sheet->variable.size) {
    write_component_heading(sheet, out);
    sheet->component++;
  } else if (sheet->next_variable) {
    sheet->result->failed |=
        !result_variable(sheet->result, sheet->next_variable, &sheet->variable);
    sheet->next_variable = sheet->next_variable->next;
    sheet->component = 0;
  } else {
    buffer_append(out, sheet->parameter_names.data, sheet->parameter_names.size);
    sheet->component = 0;
    sheet->in_rows = true;
  }
}

static void begin_row(Sheet *sheet, Buffer *out) {
  const Node *times = sheet->phases[sheet->phase].time;
  double time = cursor_at(&sheet->times, sheet->result, times, sheet->row);
  buffer_number(out, time);
  buffer_text(out, ",");
  if (sheet->result->frame.dated) {
    render_date(out, &sheet->result->frame, time, sheet->precision);
    buffer_text(out, ",");
  }
  buffer_text(out, phase_names[sheet->phase]);
}

static void write_cell(Sheet *sheet, Cursor *cursor, const Node *table, Buffer *out) {
  buffer_append(out, ",", 1);
  if (table && sheet->row < table->rows) {
    size_t index = sheet->row * sheet->width + sheet->component;
    buffer_number(out, cursor_at(cursor, sheet->result, table, index));
  }
}

static void continue_rows(Sheet *sheet, Buffer *out) {
  const Phase *phase = &sheet->phases[sheet->phase];
  if (!phase->time || sheet->row == phase->time->rows) {
    sheet->phase++;
    sheet->row = 0;
    return;
  }
  if (sheet->component == 0)
    begin_row(sheet, out);
  if (sheet->component < sheet->width) {
    write_cell(sheet, &sheet->means, phase->mean, out);
    if (sheet->with_std)
      write_cell(sheet, &sheet->stds, phase->std, out);
  }
  if (++sheet->component >= sheet->width) {
    buffer_append(out, sheet->parameter_values.data, sheet->parameter_values.size);
    sheet->component = 0;
    sheet->row++;
  }
}

static RenderState step(void *self, Buffer *out) {
  Sheet *sheet = self;
  while (sheet->phase < PHASES && out->size < RENDER_STEP_BYTES && !out->failed)
    (sheet->in_rows ? continue_rows : continue_header)(sheet, out);
  return sheet->phase < PHASES ? RENDER_MORE : RENDER_DONE;
}

static bool describe_parameters(Sheet *sheet) {
  static const char *const keys[] = {"value", "std"}, *const suffixes[] = {"", "_std"};
  const Node *parameters = result_node(sheet->result, "parameters");
  for (const Node *entry = parameters ? parameters->first : NULL; entry; entry = entry->next) {
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
      double number = result_number(sheet->result, entry, keys[i], NAN);
      if (isnan(number))
        continue;
      write_heading(&sheet->parameter_names, entry->name, "", suffixes[i]);
      buffer_text(&sheet->parameter_values, ",");
      buffer_number(&sheet->parameter_values, number);
    }
  }
  buffer_text(&sheet->parameter_names, "\n");
  buffer_text(&sheet->parameter_values, "\n");
  return !sheet->parameter_names.failed && !sheet->parameter_values.failed;
}

static bool measure_state(Sheet *sheet) {
  const Node *variables = result_node(sheet->result, "variables");
  sheet->next_variable = variables ? variables->first : NULL;
  for (const Node *entry = sheet->next_variable; entry; entry = entry->next) {
    ResultVariable variable;
    if (!result_variable(sheet->result, entry, &variable) || variable.offset != sheet->width)
      return false;
    sheet->width += variable.size;
  }
  return true;
}

static const Node *table_of_states(const Sheet *sheet, const Node *group, const char *name) {
  const Node *table = tree_child(&sheet->result->tree, group, name);
  return node_is(table, NODE_TABLE) && table->columns == sheet->width ? table : NULL;
}

static void find_phase(Sheet *sheet, size_t i) {
  const Node *group = result_node(sheet->result, phase_names[i]);
  const Node *time = tree_child(&sheet->result->tree, group, "time");
  if (!node_is(time, NODE_LIST))
    return;
  sheet->phases[i] =
      (Phase){time, table_of_states(sheet, group, "mean"), table_of_states(sheet, group, "std")};
  sheet->with_std |= sheet->phases[i].std != NULL;
  sheet->precision = time->precision > sheet->precision ? time->precision : sheet->precision;
}

static void free_sheet(void *self) {
  Sheet *sheet = self;
  buffer_free(&sheet->parameter_names);
  buffer_free(&sheet->parameter_values);
  free(sheet);
}

static void *start(Result *result) {
  Sheet *sheet = calloc(1, sizeof *sheet);
  if (!sheet)
    return NULL;
  sheet->result = result;
  if (!describe_parameters(sheet) || !measure_state(sheet)) {
    free_sheet(sheet);
    return NULL;
  }
  for (size_t i = 0; i < PHASES; i++)
    find_phase(sheet, i);
  return sheet;
}

const Renderer csv_renderer = {.start = start, .step = step, .free = free_sheet};
