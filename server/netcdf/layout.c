#include "netcdf/layout.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "netcdf/write_back.h"
#include "result/statistics.h"

enum { MOST_ATTRIBUTES = 1000, MOST_OTHER_ARRAYS = 1000, LONGEST_STEM = 200 };

typedef struct {
  ResultVariable variable;
  int mean;                      /* its NetCDF variable */
  int dimensions[1 + MOST_AXES]; /* time, then its own */
  bool masked, named;
  char coordinates[2 * (NC_MAX_NAME + 1)]; /* the names of a curvilinear grid's */
} State;

/* Rows that follow one another along a dimension: a phase of an experiment, or one of its streams.
 */
typedef struct {
  const Node *part, *owner; /* the experiment or the root; what holds the arrays */
  size_t kind;              /* the phase, or the stream's number */
  size_t first, rows;
} Segment;

typedef struct {
  Buffer list;
  size_t rows;
  int dimension;
} RowAxis;

#define EACH_SEGMENT(segment, axis)                                                                \
  for (const Segment *(segment) = (const Segment *)(void *)(axis)->list.data;                      \
       (segment) && (const char *)(segment) < (axis)->list.data + (axis)->list.size; (segment)++)

/* Coordinates that came from a file, which every variable that has the same shares. */
typedef struct {
  const Node *entry;
  int dimension, variable;
} Coordinate;

typedef struct {
  const Netcdf *nc;
  int file;
  Result *result;
  Buffer *slabs;
  bool failed;
  Statistics statistics;
  bool has_experiments;
  RowAxis time; /* the analysis and the forecast, of each experiment in turn */
  Buffer coordinates;
} Plan;

typedef struct {
  char text[NC_MAX_NAME + 1];
} Name;

static void check(Plan *plan, int status) {
  plan->failed |= status != NC_NOERR;
}

/* CF allows letters, digits and underscores. */
static Name plain_name(const char *stem, const char *suffix) {
  Name name;
  snprintf(name.text, sizeof name.text, "%s%.*s%s", isalpha((unsigned char)*stem) ? "" : "v",
           LONGEST_STEM, stem, suffix);
  for (char *c = name.text; *c; c++)
    if (!isalnum((unsigned char)*c))
      *c = '_';
  return name;
}

static Name free_name(const Plan *plan, const char *stem, const char *suffix) {
  Name name = plain_name(stem, suffix);
  size_t length = strlen(name.text);
  for (int copy = 2, id; plan->nc->inq_varid(plan->file, name.text, &id) == NC_NOERR ||
                         plan->nc->inq_dimid(plan->file, name.text, &id) == NC_NOERR;
       copy++)
    snprintf(name.text + length, sizeof name.text - length, "_%d", copy);
  return name;
}

static int add_dimension(Plan *plan, Name name, size_t size) {
  int dimension = -1;
  check(plan, plan->nc->def_dim(plan->file, name.text, size, &dimension));
  return dimension;
}

static int add_variable(Plan *plan, Name name, nc_type type, size_t rank, const int *dimensions) {
  int variable = 0;
  check(plan, plan->nc->def_var(plan->file, name.text, type, (int)rank, dimensions, &variable));
  return variable;
}

static void put_text(Plan *plan, int variable, const char *name, const char *text) {
  if (text)
    check(plan, plan->nc->put_att_text(plan->file, variable, name, strlen(text), text));
}

static void put_number(Plan *plan, int variable, const char *name, double number) {
  check(plan, plan->nc->put_att_double(plan->file, variable, name, NC_DOUBLE, 1, &number));
}

static void add_slab(Plan *plan, Hyperslab slab) {
  if (!slab.size)
    slab.size = slab.shape[0] = slab.shape[1] = 1;
  if (slab.rows)
    buffer_append(plan->slabs, &slab, sizeof slab);
}

/* Dates are whole counts of the coarsest unit that holds them, so that they decode exactly. Returns
 * Hyperslab.ticks. */
static double describe_time(Plan *plan, int variable, DatePrecision precision) {
  static const char *const units[] = {"days", "seconds", "milliseconds", "microseconds"};
  static const double seconds[] = {SECONDS_PER_DAY, 1, 1e-3, 1e-6};
  const ResultFrame *frame = &plan->result->frame;
  if (!frame->dated) {
    put_text(plan, variable, "long_name", "model time");
    return 0;
  }
  DatePrecision of_epoch = date_precision(frame->epoch);
  precision = of_epoch > precision ? of_epoch : precision;
  char epoch[DATE_TEXT_SIZE];
  date_format(frame->epoch, of_epoch, epoch);
  epoch[strcspn(epoch, "Z")] = '\0';
  if (of_epoch != DATE_DAYS)
    epoch[strlen("YYYY-MM-DD")] = ' ';
  put_text(plan, variable, "standard_name", "time");
  put_text(plan, variable, "units", report_path("%s since %s", units[precision], epoch).text);
  put_text(plan, variable, "calendar", "proleptic_gregorian");
  return frame->unit_seconds / seconds[precision];
}

static const Node *child_of(const Plan *plan, const Node *parent, const char *name) {
  return tree_child(&plan->result->tree, parent, name);
}

static void add_segment(Plan *plan, RowAxis *axis, const Node *part, const Node *owner,
                        size_t kind) {
  const Node *times = child_of(plan, owner, "time");
  if (!node_is(times, NODE_LIST) || !times->rows)
    return;
  buffer_append(&axis->list, &(Segment){part, owner, kind, axis->rows, times->rows},
                sizeof(Segment));
  axis->rows += times->rows;
  plan->failed |= axis->list.failed;
}

static int define_times(Plan *plan, const RowAxis *axis, Name name) {
  DatePrecision precision = DATE_DAYS;
  EACH_SEGMENT(s, axis) {
    const Node *times = child_of(plan, s->owner, "time");
    precision = times->precision > precision ? times->precision : precision;
  }
  int time = add_variable(plan, name, NC_DOUBLE, 1, &axis->dimension);
  double ticks = describe_time(plan, time, precision);
  EACH_SEGMENT(s, axis)
  add_slab(plan, (Hyperslab){time, s->first, s->rows, .array = child_of(plan, s->owner, "time"),
                             .ticks = ticks});
  return time;
}

static void define_names(Plan *plan, const RowAxis *axis, const char *stem) {
  size_t length = 1;
  EACH_SEGMENT(s, axis)
  length = size_max(length, strlen(result_text(plan->result, s->part, "name", "")));
  int dimensions[] = {axis->dimension,
                      add_dimension(plan, free_name(plan, stem, "_length"), length)};
  int variable = add_variable(plan, free_name(plan, stem, ""), NC_CHAR, 2, dimensions);
  put_text(plan, variable, "long_name", "name of the experiment");
  put_text(plan, variable, "_Encoding", "utf-8");
  EACH_SEGMENT(s, axis)
  add_slab(plan, (Hyperslab){variable, s->first, s->rows, .size = length,
                             .text = result_text(plan->result, s->part, "name", "")});
}

/* Times repeat from one experiment to the next, and so are no dimension. */
static int define_time(Plan *plan) {
  RowAxis *axis = &plan->time;
  for (const Node *part = result_first_part(plan->result); part; part = part->next)
    for (size_t i = 0; i < PHASES; i++)
      add_segment(plan, axis, part, child_of(plan, part, PHASE_NAMES[i]), i);
  axis->dimension =
      add_dimension(plan, plan->has_experiments ? (Name){"row"} : (Name){"time"}, axis->rows);
  put_text(plan, define_times(plan, axis, (Name){"time"}), "axis", "T");
  if (plan->has_experiments)
    define_names(plan, axis, "experiment");
  return axis->dimension;
}

static void define_phase(Plan *plan, int time) {
  static const double flags[] = {0, 1};
  int phase = add_variable(plan, free_name(plan, "phase", ""), NC_BYTE, 1, &time);
  put_text(plan, phase, "long_name", "whether a time is in the window or after it");
  check(plan, plan->nc->put_att_double(plan->file, phase, "flag_values", NC_BYTE, 2, flags));
  put_text(plan, phase, "flag_meanings", "analysis forecast");
  EACH_SEGMENT(s, &plan->time)
  add_slab(plan, (Hyperslab){phase, s->first, s->rows, .origin = flags[s->kind]});
}

static bool same_numbers(Plan *plan, const Node *a, const Node *b) {
  Cursor first = {0}, second = {0};
  bool same =
      node_is_array(a) && node_is_array(b) && a->rows == b->rows && a->columns == b->columns;
  for (size_t i = 0; same && i < a->rows * a->columns; i++) {
    double x = cursor_at(&first, plan->result, a, i), y = cursor_at(&second, plan->result, b, i);
    same = x == y || (isnan(x) && isnan(y));
  }
  return same;
}

/* `entry` has a name and coordinates. An axis has no `dimensions` yet, and gets its own. */
static Coordinate define_coordinate(Plan *plan, const Node *entry, const char *units,
                                    const int *dimensions) {
  const Tree *tree = &plan->result->tree;
  const Node *values = tree_child(tree, entry, "coordinates");
  const char *stated = result_text(plan->result, entry, "name", "");
  const Coordinate *known = (const void *)plan->coordinates.data;
  for (size_t i = 0; i < plan->coordinates.size / sizeof *known; i++)
    if (strcmp(stated, result_text(plan->result, known[i].entry, "name", "")) == 0 &&
        same_numbers(plan, values, tree_child(tree, known[i].entry, "coordinates")))
      return known[i];
  Coordinate made = {entry};
  if (!node_is_array(values)) {
    plan->failed = true;
    return made;
  }
  Name name = free_name(plan, stated, "");
  if (strcmp(name.text, plain_name(stated, "").text) == 0) /* its file has shown it to be valid */
    snprintf(name.text, sizeof name.text, "%s", stated);
  if (!dimensions)
    made.dimension = add_dimension(plan, name, values->rows);
  made.variable = add_variable(plan, name, NC_DOUBLE, dimensions ? 2 : 1,
                               dimensions ? dimensions : &made.dimension);
  put_text(plan, made.variable, "units", units);
  add_slab(plan,
           (Hyperslab){made.variable, 0, values->rows, {values->columns}, values->columns, values});
  buffer_append(&plan->coordinates, &made, sizeof made);
  return made;
}

static void define_stated_axes(Plan *plan, const Node *entry, const Node *axes, State *state) {
  const Tree *tree = &plan->result->tree;
  int curved[MOST_AXES] = {0}, *dimension = state->dimensions + 1;
  size_t count = 0;
  for (const Node *axis = axes->first; axis; axis = axis->next, dimension++) {
    const char *units = result_text(plan->result, axis, "units", NULL);
    *dimension = define_coordinate(plan, axis, units, NULL).dimension;
    if (tree_child(tree, axis, "curvilinear"))
      curved[count++] = *dimension;
  }
  for (size_t i = 0; count == 2 && i < 2; i++) {
    char name[NC_MAX_NAME + 1] = "";
    Coordinate made = define_coordinate(plan, tree_child(tree, entry, i ? "longitude" : "latitude"),
                                        i ? "degrees_east" : "degrees_north", curved);
    check(plan, plan->nc->inq_varname(plan->file, made.variable, name));
    size_t at = strlen(state->coordinates);
    snprintf(state->coordinates + at, sizeof state->coordinates - at, "%s%s", i ? " " : "", name);
  }
}

static void define_axes(Plan *plan, const Node *entry, State *state) {
  const ResultVariable *variable = &state->variable;
  const Node *axes = tree_child(&plan->result->tree, entry, "axes");
  state->masked = tree_child(&plan->result->tree, entry, "masked");
  state->named = axes && axes->children == variable->rank;
  if (state->named)
    define_stated_axes(plan, entry, axes, state);
  for (size_t axis = 0; !state->named && axis < variable->rank; axis++) {
    char index = "ijk"[axis];
    Name name = free_name(plan, variable->name, (char[]){'_', index, '\0'});
    int *dimension = &state->dimensions[1 + axis];
    *dimension = add_dimension(plan, name, variable->shape[axis]);
    int coordinate = add_variable(plan, name, NC_DOUBLE, 1, dimension);
    put_text(plan, coordinate, "long_name", report_path("position along %c", index).text);
    add_slab(plan,
             (Hyperslab){coordinate, 0, variable->shape[axis], .origin = variable->origin[axis],
                         .spacing = variable->spacing[axis]});
  }
}

/* On the state's grid, after the dimension `rows`. */
static int add_field(Plan *plan, const State *state, Name name, int rows, bool gaps) {
  int dimensions[1 + MOST_AXES];
  memcpy(dimensions, state->dimensions, sizeof dimensions);
  dimensions[0] = rows;
  int variable = add_variable(plan, name, NC_DOUBLE, 1 + state->variable.rank, dimensions);
  put_text(plan, variable, "coordinates", *state->coordinates ? state->coordinates : NULL);
  if (gaps || state->masked)
    put_number(plan, variable, "_FillValue", NAN);
  return variable;
}

static Hyperslab field_slab(int variable, const ResultVariable *of, size_t first_row, size_t rows,
                            const Node *table) {
  return (Hyperslab){variable, first_row, rows,       {of->shape[0], of->shape[1], of->shape[2]},
                     of->size, table,     of->offset, .origin = NAN};
}

/* Variables that share their arrays: all the states, or one derived quantity. */
typedef struct {
  State *states;
  size_t count;
  const char *derived;
  bool is_run; /* the key is a path from the root, to a table of the analysis alone */
} Group;

/* NULL if the segment has none. */
static const Node *table_of(const Plan *plan, Group group, const Statistic *statistic,
                            const Segment *s) {
  const Node *table = !group.is_run
                          ? statistic_array(plan->result, s->owner, group.derived, statistic)
                      : s->kind ? NULL
                                : child_of(plan, s->part, statistic->key);
  return node_is_array(table) && table->rows == s->rows ? table : NULL;
}

static void define_statistic(Plan *plan, Group group, const Statistic *statistic) {
  bool gaps = group.derived, any = false;
  EACH_SEGMENT(s, &plan->time)
  *(table_of(plan, group, statistic, s) ? &any : &gaps) = true;
  if (!any)
    return;
  int first = 0; /* variables are numbered in order */
  check(plan, plan->nc->inq_nvars(plan->file, &first));
  for (State *state = group.states; state < group.states + group.count; state++) {
    const ResultVariable *of = &state->variable;
    Name name = free_name(plan, of->name, statistic->suffix);
    int variable = add_field(plan, state, name, state->dimensions[0], gaps);
    put_text(plan, variable, "long_name",
             report_path("%s%s", statistic->description, of->name).text);
    put_text(plan, variable, "units", of->units);
    if (statistic == &plan->statistics.of[0])
      state->mean = variable;
    if (statistic == &plan->statistics.of[1])
      put_text(plan, state->mean, "ancillary_variables", name.text);
  }
  EACH_SEGMENT(s, &plan->time) {
    const Node *table = table_of(plan, group, statistic, s);
    for (size_t k = 0; k < group.count; k++) {
      const ResultVariable *of = &group.states[k].variable;
      plan->failed |= table && size_add(of->offset, of->size) > table->columns;
      add_slab(plan, field_slab(first + (int)k, of, s->first, s->rows, table));
    }
  }
}

static void define_statistics(Plan *plan, Group group) {
  for (size_t k = 0; k < plan->statistics.count && !plan->failed; k++)
    define_statistic(plan, group, &plan->statistics.of[k]);
}

static void open_state(Plan *plan, const Node *entry, int time, State *state) {
  state->dimensions[0] = time;
  if (result_variable(plan->result, entry, &state->variable) && state->variable.size)
    define_axes(plan, entry, state);
  else
    plan->failed = true;
}

/* A table of states whose rows are not the times: `members`, or the one row of `inflation`. */
static void define_state_table(Plan *plan, Group group, const char *path, const char *dimension) {
  const Node *table = result_node(plan->result, path);
  if (!node_is(table, NODE_TABLE) || plan->failed)
    return;
  int rows = add_dimension(plan, free_name(plan, dimension, ""), table->rows);
  for (const State *state = group.states; state < group.states + group.count; state++) {
    const ResultVariable *of = &state->variable;
    int variable = add_field(plan, state, free_name(plan, of->name, report_path("_%s", path).text),
                             rows, false);
    put_text(plan, variable, "long_name", report_path("%s of %s", path, of->name).text);
    if (strcmp(path, "members") == 0) {
      put_text(plan, variable, "units", of->units);
      put_text(plan, variable, MEMBERS_ATTRIBUTE, of->name);
      put_text(plan, variable, PLAIN_ATTRIBUTE, state->named ? NULL : "true");
    }
    plan->failed |= size_add(of->offset, of->size) > table->columns;
    add_slab(plan, field_slab(variable, of, 0, table->rows, table));
  }
}

static void define_states(Plan *plan, int time) {
  static const Statistic runs[] = {{"analysis/background", "_background", "background run of "},
                                   {"twin/truth", "_truth", "simulated truth of "}};
  const Node *variables = result_node(plan->result, "variables");
  if (!variables || !variables->children)
    return;
  Group group = {.states = calloc(variables->children, sizeof(State))};
  plan->failed |= !group.states;
  for (const Node *entry = variables->first; entry && !plan->failed; entry = entry->next)
    open_state(plan, entry, time, &group.states[group.count++]);
  define_statistics(plan, group);
  group.is_run = true;
  for (size_t i = 0; i < COUNT_OF(runs) && !plan->failed; i++)
    define_statistic(plan, group, &runs[i]);
  define_state_table(plan, group, "members", "member");
  define_state_table(plan, group, "inflation", "last_analysis");
  free(group.states);
}

static void define_derived(Plan *plan, int time) {
  const Node *derived = result_node(plan->result, "derived");
  for (const Node *entry = derived ? derived->first : NULL; entry && !plan->failed;
       entry = entry->next) {
    State state = {0};
    open_state(plan, entry, time, &state);
    state.variable.offset = 0;
    define_statistics(plan, (Group){&state, 1, state.variable.name, false});
  }
}

static void define_parameter(Plan *plan, const Node *entry, const char *key,
                             const Statistic *statistic) {
  const Node *node = tree_child(&plan->result->tree, entry, key);
  if (!node_is(node, NODE_NUMBER))
    return;
  int variable =
      add_variable(plan, free_name(plan, entry->name, statistic->suffix), NC_DOUBLE, 0, NULL);
  put_text(plan, variable, "long_name",
           report_path("%sparameter %s", statistic->description, entry->name).text);
  add_slab(plan, (Hyperslab){variable, 0, 1, .origin = node->number});
}

static void define_parameters(Plan *plan) {
  const Node *parameters = result_node(plan->result, "parameters");
  for (const Node *entry = parameters ? parameters->first : NULL; entry; entry = entry->next)
    for (size_t k = 0; k < plan->statistics.count; k++)
      define_parameter(plan, entry, k ? plan->statistics.of[k].key : "value",
                       &plan->statistics.of[k]);
}

/* Each row repeats its experiment's value. */
static void define_own_parameter(Plan *plan, const Node *entry, const char *key,
                                 const Statistic *statistic) {
  if (!node_is(child_of(plan, entry, key), NODE_NUMBER))
    return;
  int variable = add_variable(plan, free_name(plan, entry->name, statistic->suffix), NC_DOUBLE, 1,
                              &plan->time.dimension);
  put_text(plan, variable, "long_name",
           report_path("%sparameter %s", statistic->description, entry->name).text);
  EACH_SEGMENT(s, &plan->time) {
    const Node *own = child_of(plan, child_of(plan, s->part, "parameters"), entry->name);
    add_slab(plan, (Hyperslab){variable, s->first, s->rows,
                               .origin = result_number(plan->result, own, key, NAN)});
  }
}

/* The streams of all experiments as one table. */
static void define_observations(Plan *plan) {
  static const char *const keys[] = {"stream", "index", "value", "std", "fitted", "fitted_std"};
  RowAxis axis = {0};
  for (const Node *part = result_first_part(plan->result); part; part = part->next) {
    const Node *streams = child_of(plan, part, "observations");
    size_t number = 0;
    for (const Node *stream = streams ? streams->first : NULL; stream; stream = stream->next)
      add_segment(plan, &axis, part, stream, number++);
  }
  if (axis.rows) {
    axis.dimension = add_dimension(plan, free_name(plan, "observations", "_row"), axis.rows);
    define_names(plan, &axis, "observations_experiment");
    define_times(plan, &axis, free_name(plan, "observations", "_time"));
  }
  for (size_t k = 0; axis.rows && k < COUNT_OF(keys); k++) {
    Name name = free_name(plan, "observations_", keys[k]);
    int variable = add_variable(plan, name, NC_DOUBLE, 1, &axis.dimension);
    put_text(plan, variable, "long_name", report_path("observations/%s", keys[k]).text);
    EACH_SEGMENT(s, &axis) {
      const Node *list = child_of(plan, s->owner, keys[k]);
      add_slab(plan,
               (Hyperslab){variable, s->first, s->rows,
                           .array = node_is(list, NODE_LIST) && list->rows == s->rows ? list : NULL,
                           .origin = k ? NAN : (double)s->kind});
    }
  }
  buffer_free(&axis.list);
}

static void define_experiments(Plan *plan) {
  const Node *parameters = child_of(plan, result_first_part(plan->result), "parameters");
  for (const Node *entry = parameters ? parameters->first : NULL; entry; entry = entry->next)
    for (size_t k = 0; k < plan->statistics.count; k++)
      define_own_parameter(plan, entry, k ? plan->statistics.of[k].key : "value",
                           &plan->statistics.of[k]);
  define_observations(plan);
}

static const Statistic INTERVAL_ENDS[] = {
    {"interval/0", "_lower", "lower end of the 95% interval of "},
    {"interval/1", "_upper", "upper end of the 95% interval of "}};

/* A field's list is cut into the rows of its first axis. */
static void define_parameter_fields(Plan *plan) {
  const Node *fields = result_node(plan->result, "parameter_fields");
  for (const Node *entry = fields ? fields->first : NULL; entry && !plan->failed;
       entry = entry->next) {
    State state = {0};
    const ResultVariable *of = &state.variable;
    open_state(plan, entry, -1, &state);
    size_t own = plan->statistics.count;
    for (size_t k = 0; k < own + COUNT_OF(INTERVAL_ENDS) && !plan->failed; k++) {
      const Statistic *statistic = k < own ? &plan->statistics.of[k] : &INTERVAL_ENDS[k - own];
      const Node *list =
          result_node(plan->result,
                      report_path("parameters/%s/%s", of->name, k ? statistic->key : "value").text);
      if (!node_is(list, NODE_LIST) || list->rows != of->size)
        continue;
      int variable = add_variable(plan, free_name(plan, of->name, statistic->suffix), NC_DOUBLE,
                                  of->rank, state.dimensions + 1);
      put_text(plan, variable, "long_name",
               report_path("%sparameter %s", statistic->description, of->name).text);
      put_number(plan, variable, "_FillValue", NAN);
      add_slab(
          plan,
          (Hyperslab){variable, 0, of->shape[0], {of->shape[1], 1}, of->size / of->shape[0], list});
    }
  }
}

/* These come last, so that they take no other variable's name. */
static void define_intervals(Plan *plan) {
  static const Statistic mixing[] = {{"rhat", "_rhat", "R-hat of "},
                                     {"ess", "_ess", "effective sample size of "}};
  const Node *parameters = result_node(plan->result, "parameters");
  for (const Node *entry = parameters ? parameters->first : NULL; entry; entry = entry->next) {
    for (size_t k = 0; k < COUNT_OF(INTERVAL_ENDS); k++)
      define_parameter(plan, entry, INTERVAL_ENDS[k].key, &INTERVAL_ENDS[k]);
    for (size_t k = 0; k < COUNT_OF(mixing); k++)
      define_parameter(plan, entry, mixing[k].key, &mixing[k]);
  }
}

/* Lists of one length in one object, such as a stream's times and values, share a dimension. */
static int row_dimension(Plan *plan, const Node *array) {
  bool grouped = array->kind == NODE_LIST && array->parent->parent;
  Name name = plain_name(grouped ? array->parent->path : array->path, "_row");
  int dimension;
  size_t size;
  if (plan->nc->inq_dimid(plan->file, name.text, &dimension) == NC_NOERR &&
      plan->nc->inq_dim(plan->file, dimension, NULL, &size) == NC_NOERR && size == array->rows)
    return dimension;
  return add_dimension(plan, free_name(plan, name.text, ""), array->rows);
}

static void define_other_array(Plan *plan, const Node *array) {
  bool table = array->kind == NODE_TABLE;
  int dimensions[2] = {row_dimension(plan, array)};
  if (table)
    dimensions[1] = add_dimension(plan, free_name(plan, array->path, "_column"), array->columns);
  int variable =
      add_variable(plan, free_name(plan, array->path, ""), NC_DOUBLE, 1 + table, dimensions);
  double ticks = node_holds_times(array) ? describe_time(plan, variable, array->precision) : 0;
  put_text(plan, variable, "long_name", array->path);
  add_slab(
      plan,
      (Hyperslab){
          variable, 0, array->rows, {array->columns, 1}, array->columns, array, .ticks = ticks});
}

static void define_attribute(Plan *plan, const Node *node) {
  Name name = plain_name(node->path, "");
  if (node->text)
    put_text(plan, NC_GLOBAL, name.text, node->text);
  else /* a flag is 0 or 1, since a reader's `if` would take the text "false" as true */
    put_number(plan, NC_GLOBAL, name.text, node->number);
}

static bool has_its_own_place(const Node *node) {
  static const char *const starts[] = {
      "handover/", "variables/", "parameters/", "warnings/",    "analysis/",
      "forecast/", "twin/truth", "derived/",    "experiments/", "parameter_fields/"};
  if (strncmp(node->path, "forecast/observations/", strlen("forecast/observations/")) == 0 ||
      (node_is_array(node) && strcmp(node->parent->name, "profile") == 0 &&
       strncmp(node->path, "parameters/", strlen("parameters/")) == 0))
    return false;
  if (strcmp(node->path, "members") == 0 || strcmp(node->path, "inflation") == 0)
    return true;
  for (size_t i = 0; i < COUNT_OF(starts); i++)
    if (strncmp(node->path, starts[i], strlen(starts[i])) == 0)
      return true;
  return false;
}

static void define_the_rest(Plan *plan) {
  size_t attributes = 0, arrays = 0;
  for (const Node *node = plan->result->tree.root; node; node = node_after(node)) {
    if (node->first || node->kind == NODE_NULL || has_its_own_place(node))
      continue;
    if (!node_is_array(node) && attributes++ < MOST_ATTRIBUTES)
      define_attribute(plan, node);
    else if (node_is_array(node) && node->rows && node->columns && arrays++ < MOST_OTHER_ARRAYS)
      define_other_array(plan, node);
  }
}

static void define_warnings(Plan *plan) {
  const Node *warnings = result_node(plan->result, "warnings");
  Buffer lines = {0};
  for (const Node *node = warnings ? warnings->first : NULL; node; node = node->next)
    buffer_format(&lines, "%s%s", node->text ? node->text : "", node->next ? "\n" : "");
  plan->failed |= lines.failed;
  put_text(plan, NC_GLOBAL, "warnings", lines.data);
  buffer_free(&lines);
}

bool layout_define(const Netcdf *nc, int file, Result *result, Buffer *slabs) {
  Plan plan = {.nc = nc, .file = file, .result = result, .slabs = slabs};
  put_text(&plan, NC_GLOBAL, "Conventions", "CF-1.8");
  put_text(&plan, NC_GLOBAL, "title", result->frame.name);
  put_text(&plan, NC_GLOBAL, "source", "assimd " ASSIM_VERSION);
  result_statistics(result, &plan.statistics);
  plan.has_experiments = result_first_part(result)->parent;
  int time = define_time(&plan);
  define_states(&plan, time);
  define_derived(&plan, time);
  define_parameters(&plan);
  define_parameter_fields(&plan);
  define_phase(&plan, time);
  if (plan.has_experiments)
    define_experiments(&plan);
  define_the_rest(&plan);
  define_intervals(&plan);
  define_warnings(&plan);
  buffer_free(&plan.time.list);
  plan.failed |= plan.coordinates.failed;
  buffer_free(&plan.coordinates);
  return !plan.failed && !slabs->failed;
}
