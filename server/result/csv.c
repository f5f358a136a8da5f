/* A result as CSV: one row a time, the analysis and then the forecast, of each experiment in turn.
 * A step can pause inside a row, since a state may have millions of components. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "result/headings.h"
#include "result/renderer.h"
#include "result/statistics.h"

/* Arrays beyond this many share cursors, which is only slower. */
enum { LEADING_COLUMNS = 4 /* experiment, time, date and phase */, MOST_CURSORS = 256 };

/* A variable or a derived quantity: each of its points has a column for each statistic. */
typedef struct {
  ResultVariable variable;
  bool derived;
  size_t first_array; /* the states all share theirs */
} Group;

typedef struct {
  Result *result;
  Statistics statistics;
  Group *groups;
  size_t group_count;
  /* The leading columns', then one for each group and statistic, then the parameters'. */
  Heading *headings;
  size_t heading_count;
  DatePrecision precision;

  bool in_rows;
  const Node *part, *time;
  const Node **arrays; /* of this part and phase; NULL where it has none */
  Cursor *cursors, times;
  size_t array_count;
  Buffer parameter_values; /* how each row of this part ends */
  size_t phase, row, group, point;
} Csv;

static Heading *headings_of(const Csv *csv, size_t group) {
  return csv->headings + LEADING_COLUMNS + group * csv->statistics.count;
}

/* Writes those of a range that have a column. */
static void write_headings(const Heading *first, const Heading *end, const char *index,
                           Buffer *out) {
  for (const Heading *heading = first; heading < end; heading++)
    if (heading->name) {
      buffer_text(out, ",");
      heading_write(out, heading, index);
    }
}

/* Returns whether the row has another point. */
static bool next_point(Csv *csv) {
  if (++csv->point < csv->groups[csv->group].variable.size)
    return true;
  csv->point = 0;
  csv->group = (csv->group + 1) % csv->group_count;
  return csv->group > 0;
}

static void continue_header(Csv *csv, Buffer *out) {
  const ResultVariable *variable = &csv->groups[csv->group].variable;
  size_t at = csv->point;
  if (!csv->group && !at) {
    buffer_text(out, csv->headings->name ? "experiment,time" : "time");
    write_headings(csv->headings + 2, headings_of(csv, 0), "", out);
  }
  char index[72] = "";
  if (variable->rank == 1)
    snprintf(index, sizeof index, "[%zu]", at);
  if (variable->rank == 2)
    snprintf(index, sizeof index, "[%zu,%zu]", at / variable->shape[1], at % variable->shape[1]);
  if (variable->rank == 3)
    snprintf(index, sizeof index, "[%zu,%zu,%zu]", at / variable->shape[2] / variable->shape[1],
             at / variable->shape[2] % variable->shape[1], at % variable->shape[2]);
  write_headings(headings_of(csv, csv->group), headings_of(csv, csv->group + 1), index, out);
  if (next_point(csv))
    return;
  write_headings(headings_of(csv, csv->group_count), csv->headings + csv->heading_count, "", out);
  buffer_text(out, "\n");
  csv->in_rows = true;
}

/* The shared parameters, and then a part's own. Unless NULL, `headings` receives theirs. */
static size_t list_parameters(Csv *csv, const Node *part, Heading *headings) {
  const Node *owners[] = {csv->result->tree.root, part->parent ? part : NULL};
  size_t count = 0;
  csv->parameter_values.size = 0;
  for (size_t i = 0; i < COUNT_OF(owners); i++) {
    const Node *parameters = tree_child(&csv->result->tree, owners[i], "parameters");
    for (const Node *entry = parameters ? parameters->first : NULL; entry; entry = entry->next)
      for (size_t k = 0; k < csv->statistics.count; k++) {
        const Statistic *statistic = &csv->statistics.of[k];
        double number = result_number(csv->result, entry, k ? statistic->key : "value", NAN);
        if (isnan(number))
          continue;
        if (headings)
          headings[count] = (Heading){entry->name, .suffix = statistic->suffix};
        count++;
        buffer_text(&csv->parameter_values, ",");
        buffer_number(&csv->parameter_values, number);
      }
  }
  buffer_text(&csv->parameter_values, "\n");
  return count;
}

static void open_phase(Csv *csv) {
  const Node *phase = tree_child(&csv->result->tree, csv->part, PHASE_NAMES[csv->phase]);
  const Node *time = tree_child(&csv->result->tree, phase, "time");
  csv->time = node_is(time, NODE_LIST) ? time : NULL;
  csv->row = 0;
  for (const Group *g = csv->groups; g < csv->groups + csv->group_count; g++)
    for (size_t k = 0; k < csv->statistics.count && (g == csv->groups || g->derived); k++)
      csv->arrays[g->first_array + k] = statistic_array(
          csv->result, phase, g->derived ? g->variable.name : NULL, &csv->statistics.of[k]);
  list_parameters(csv, csv->part, NULL);
}

/* Returns false after the last. */
static bool next_phase(Csv *csv) {
  csv->phase = (csv->phase + 1) % PHASES;
  if (!csv->phase && !(csv->part = csv->part->next))
    return false;
  open_phase(csv);
  return true;
}

static void begin_row(Csv *csv, Buffer *out) {
  write_experiment(out, csv->result, csv->part);
  write_time(out, csv->result, cursor_at(&csv->times, csv->result, csv->time, csv->row),
             csv->precision);
  buffer_text(out, PHASE_NAMES[csv->phase]);
}

static void write_point(Csv *csv, Buffer *out) {
  const Group *group = &csv->groups[csv->group];
  const Heading *headings = headings_of(csv, csv->group);
  size_t column = group->variable.offset + csv->point;
  for (size_t k = 0, a = group->first_array; k < csv->statistics.count; k++, a++) {
    const Node *array = csv->arrays[a];
    bool present = array && csv->row < array->rows && column < array->columns;
    if (headings[k].name)
      write_cell(out, present ? cursor_at(&csv->cursors[a % MOST_CURSORS], csv->result, array,
                                          csv->row * array->columns + column)
                              : NAN);
  }
}

static void continue_rows(Csv *csv, Buffer *out) {
  if (!csv->time || csv->row == csv->time->rows) {
    next_phase(csv);
    return;
  }
  if (!csv->group && !csv->point)
    begin_row(csv, out);
  write_point(csv, out);
  if (next_point(csv))
    return;
  buffer_append(out, csv->parameter_values.data, csv->parameter_values.size);
  csv->row++;
}

static RenderState step(void *self, Buffer *out) {
  Csv *csv = self;
  while (csv->part && out->size < RENDER_STEP_BYTES && !out->failed)
    (csv->in_rows ? continue_rows : continue_header)(csv, out);
  out->failed |= csv->parameter_values.failed;
  return csv->part ? RENDER_MORE : RENDER_DONE;
}

static bool add_groups(Csv *csv, const Node *list, bool derived) {
  size_t width = 0;
  for (const Node *entry = list ? list->first : NULL; entry; entry = entry->next) {
    Group *group = &csv->groups[csv->group_count++];
    if (!result_variable(csv->result, entry, &group->variable) || !group->variable.size ||
        group->variable.offset != width)
      return false;
    width += group->variable.size;
    group->derived = derived;
    if (!derived)
      continue;
    group->variable.offset = 0;
    group->first_array = csv->array_count;
    csv->array_count += csv->statistics.count;
  }
  return true;
}

/* A statistic has a column if any phase has it. */
static void name_groups(Csv *csv) {
  const Node *first = csv->part;
  open_phase(csv);
  do {
    if (csv->time && csv->time->precision > csv->precision)
      csv->precision = csv->time->precision;
    for (size_t g = 0; g < csv->group_count; g++)
      for (size_t k = 0; k < csv->statistics.count; k++) {
        const Group *group = &csv->groups[g];
        if (k == 0 || csv->arrays[group->first_array + k])
          headings_of(csv, g)[k] = (Heading){group->variable.name, group->variable.rank > 0,
                                             csv->statistics.of[k].suffix};
      }
  } while (next_phase(csv));
  csv->part = first;
  open_phase(csv);
}

static void free_csv(void *self) {
  Csv *csv = self;
  free(csv->groups);
  free(csv->headings);
  free((void *)csv->arrays);
  free(csv->cursors);
  buffer_free(&csv->parameter_values);
  free(csv);
}

static bool plan_columns(Csv *csv) {
  const Node *variables = result_node(csv->result, "variables");
  const Node *derived = result_node(csv->result, "derived");
  csv->part = result_first_part(csv->result);
  csv->array_count = result_statistics(csv->result, &csv->statistics);
  if (!variables || !variables->children ||
      !(csv->groups =
            calloc(variables->children + (derived ? derived->children : 0), sizeof(Group))) ||
      !add_groups(csv, variables, false) || !add_groups(csv, derived, true))
    return false;
  csv->heading_count = LEADING_COLUMNS + csv->group_count * csv->statistics.count +
                       list_parameters(csv, csv->part, NULL);
  csv->headings = calloc(csv->heading_count, sizeof(Heading));
  csv->arrays = (const Node **)calloc(csv->array_count, sizeof(Node *));
  csv->cursors = calloc(size_min(csv->array_count, MOST_CURSORS), sizeof(Cursor));
  if (!csv->headings || !csv->arrays || !csv->cursors)
    return false;
  csv->headings[0].name = csv->part->parent ? "experiment" : NULL;
  csv->headings[1].name = "time";
  csv->headings[2].name = csv->result->frame.dated ? "date" : NULL;
  csv->headings[3].name = "phase";
  name_groups(csv);
  list_parameters(csv, csv->part, headings_of(csv, csv->group_count));
  return headings_number(csv->headings, csv->heading_count);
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
