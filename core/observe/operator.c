/* An operator is a list of parts, one for each expression. If all are bare variables it selects
 * straight from the state. Otherwise the expressions are compiled for just the points that are
 * needed, and interpolation, if any, selects from their values. Operators with the same expressions
 * and as many points are compiled once, and share their tapes. */
#include "observe/operator.h"

#include <string.h>

#include "base/vector.h"
#include "expr/expr.h"
#include "observe/interpolate.h"
#include "observe/linear.h"
#include "observe/predicted.h"

enum { MOST_QUANTITIES = 1000 };

typedef struct {
  Expression expression;
  const Variable *bare; /* the variable that it names, if it is no more than that */
  Site site;            /* of a scalar */
  size_t rows;
  const size_t *points;  /* that it reads, `terms` a row; NULL for all, in order */
  const double *weights; /* of the points, when interpolating */
  const Coordinates *places;
  size_t terms;
} Part;

/* What later operators may take from one that was compiled. */
typedef struct SharedOperator {
  struct SharedOperator **list, *older;
  OperatorSpec spec;
  const Part *parts;
  const size_t *points;
  const Function *function;
} SharedOperator;

typedef struct {
  Context *context;
  const Model *model;
  const OperatorSpec *spec;
  const SharedOperator *like; /* may be NULL */
  Compiler *compiler;         /* NULL if every part is bare, or they come from `like` */
  Part *parts;
  const size_t *points; /* the one array in which the parts' points lie */
  size_t part_count, rows;
  size_t lists; /* of points, end to end in each part: with `at`, one for each row of the stream */
  bool *unreached; /* for each place that is interpolated at */
} Assembly;

static Status check_indices(Context *context, const OperatorSpec *spec, size_t size) {
  for (size_t i = 0; i < spec->index_count; i++)
    if (spec->indices[i] >= size)
      return context_reject(context, report_path("/indices/%zu", i).text,
                            "there is no point %zu: they run from 0 to %zu", spec->indices[i],
                            size - 1);
  return STATUS_OK;
}

static const Variable *variable_holding(const Model *model, size_t index) {
  size_t low = 0, high = model->variable_count;
  while (high - low > 1) {
    size_t middle = low + (high - low) / 2;
    *(model->variables[middle].offset <= index ? &low : &high) = middle;
  }
  return &model->variables[low];
}

static Site state_site(const Model *model, size_t index) {
  const Variable *variable = variable_holding(model, index);
  return variable_site(variable, index - variable->offset);
}

/* Whether a row of a matrix has just one entry that is not zero, and if so which. */
static bool sole_entry(const Model *model, const double *row, size_t *index) {
  size_t entries = 0;
  for (size_t i = 0; i < model->size; i++)
    if (row[i] != 0) {
      entries++;
      *index = i;
    }
  return entries == 1;
}

/* The variable whose own value an output is, or NULL. Without a matrix, the state is selected. */
static const Variable *variable_read(const Model *model, const double *matrix,
                                     const size_t *indices, size_t output) {
  if (!matrix)
    return variable_holding(model, indices ? indices[output] : output);
  const double *row = matrix + output * model->size;
  size_t index = 0;
  return sole_entry(model, row, &index) && row[index] == 1 ? variable_holding(model, index) : NULL;
}

/* Groups the outputs by the variable that they read. The first pass only counts the groups. */
static void group_outputs(Context *context, const Model *model, const double *matrix,
                          const size_t *indices, size_t outputs, Operator *result) {
  size_t count = 0;
  const Variable *last = NULL;
  for (size_t r = 0; !context->status && r < outputs; r++) {
    const Variable *variable = variable_read(model, matrix, indices, r);
    count += r == 0 || variable != last;
    last = variable;
  }
  Quantity *quantities = count <= MOST_QUANTITIES ? NEW(context, Quantity, count) : NULL;
  result->quantities = quantities;
  for (size_t r = 0; quantities && r < outputs; r++) {
    const Variable *variable = variable_read(model, matrix, indices, r);
    if (r == 0 || variable != last)
      quantities[result->quantity_count++] =
          (Quantity){.of = variable ? variable->name : NULL,
                     .variable = variable,
                     .at_points = variable && variable->grid.dimensions && (matrix || indices)};
    quantities[result->quantity_count - 1].count++;
    last = variable;
  }
}

/* A row that reads one value of the state sits where that value does. */
static Site row_site(const Model *model, const double *row) {
  size_t index = 0;
  return sole_entry(model, row, &index) ? state_site(model, index) : (Site){0};
}

static Status build_matrix(Context *context, const Model *model, const OperatorSpec *spec,
                           Operator *result) {
  size_t size = model->size, rows = spec->indices ? spec->index_count : spec->matrix_rows;
  if (spec->positions)
    return context_reject(context, "/positions", "the rows of a matrix have no positions");
  const double *matrix = spec->matrix;
  if (spec->indices) {
    check_indices(context, spec, spec->matrix_rows);
    double *kept = context_doubles(context, rows, size);
    for (size_t r = 0; kept && r < rows; r++)
      vector_copy(size, matrix + spec->indices[r] * size, kept + r * size);
    if (!kept)
      return context->status;
    matrix = kept;
  }
  Site *sites = NEW(context, Site, rows);
  for (size_t r = 0; sites && r < rows; r++)
    sites[r] = row_site(model, matrix + r * size);
  *result = (Operator){.function = linear_matrix(context, size, rows, matrix), .sites = sites};
  group_outputs(context, model, matrix, NULL, rows, result);
  return context->status;
}

static Status build_state(Context *context, const Model *model, const OperatorSpec *spec,
                          Operator *result) {
  size_t rows = spec->indices ? spec->index_count : model->size;
  if (spec->indices)
    check_indices(context, spec, model->size);
  Site *sites = NEW(context, Site, rows);
  for (size_t r = 0; sites && r < rows; r++)
    sites[r] = state_site(model, spec->indices ? spec->indices[r] : r);
  Selection selection = {.rows = rows, .terms = 1, .columns = spec->indices};
  *result = (Operator){.function = linear_selection(context, model->size, NULL, selection),
                       .sites = sites};
  group_outputs(context, model, NULL, spec->indices, rows, result);
  return context->status;
}

static Path part_place(const OperatorSpec *spec, size_t number) {
  return spec->listed ? report_path("/of/%zu", number) : report_path("/of");
}

/* Matches the whole text, so it also finds a name that no expression could spell. */
static const Variable *variable_named(const Model *model, const char *text, size_t likely) {
  for (size_t i = 0; i < model->variable_count; i++) {
    const Variable *variable = &model->variables[(i + likely) % model->variable_count];
    if (strcmp(variable->name, text) == 0)
      return variable;
  }
  return NULL;
}

static Status read_parts(Assembly *assembly) {
  const OperatorSpec *spec = assembly->spec;
  const Model *model = assembly->model;
  bool all_bare = true;
  for (size_t i = 0; all_bare && i < assembly->part_count; i++) {
    const Variable *bare = spec->expression_count ? variable_named(model, spec->expressions[i], i)
                                                  : &model->variables[i];
    all_bare = bare != NULL;
    if (bare)
      assembly->parts[i] = (Part){
          .bare = bare, .expression = {.grid = bare->grid, .size = bare->size, .field = bare}};
  }
  if (all_bare)
    return STATUS_OK;
  if (assembly->like) {
    memcpy(assembly->parts, assembly->like->parts, assembly->part_count * sizeof(Part));
    return STATUS_OK;
  }
  assembly->compiler = expr_begin(assembly->context, model);
  Status status = assembly->compiler ? expr_add_covariates(assembly->compiler, "/covariates",
                                                           spec->covariates, spec->covariate_count)
                                     : assembly->context->status;
  for (size_t i = 0; !status && i < assembly->part_count; i++) {
    Part *part = &assembly->parts[i];
    status = expr_parse(assembly->compiler, part_place(spec, i).text, spec->expressions[i], NULL,
                        &part->expression);
    if (!status && !part->expression.grid.dimensions)
      part->site = expr_site(assembly->compiler, &part->expression);
  }
  return status;
}

static const Coordinates *positions_on_grid(Context *context, const OperatorSpec *spec,
                                            size_t dimensions) {
  static const char *const forms[] = {"one number", "a pair of numbers, [row, column]",
                                      "three numbers"};
  if (spec->position_dimensions != dimensions)
    context_reject(context, "/positions", "a position in this field is %s", forms[dimensions - 1]);
  Coordinates *places = NEW(context, Coordinates, spec->position_count);
  for (size_t p = 0; places && p < spec->position_count; p++)
    vector_copy(dimensions, spec->positions + p * dimensions, places[p].at);
  return places;
}

static size_t place_count(const OperatorSpec *spec) {
  return spec->at.count ? spec->at.rows : spec->position_count;
}

static Status interpolate_part(const Assembly *assembly, bool computed, size_t *points,
                               Part *part) {
  Context *context = assembly->context;
  const OperatorSpec *spec = assembly->spec;
  const Grid *grid = &part->expression.grid;
  size_t count = place_count(spec);
  part->places = spec->at.count ? places_on_grid(context, &spec->at, grid, false)
                                : positions_on_grid(context, spec, grid->dimensions);
  part->rows = count / assembly->lists;
  part->terms = (size_t)1 << grid->dimensions;
  double *weights = context_doubles(context, count, part->terms);
  part->points = points;
  part->weights = weights;
  if (context->status || interpolation_stencils(context, grid, computed, count, part->places,
                                                (Stencils){points, weights, assembly->unreached}))
    return context->status;
  for (size_t p = 0; spec->positions && p < count; p++)
    if (assembly->unreached[p])
      return interpolation_refuse(context, report_path("/positions/%zu", p).text, grid,
                                  &part->places[p]);
  return STATUS_OK;
}

static Status check_places(const Assembly *assembly) {
  const Places *at = &assembly->spec->at;
  unsigned known = 0;
  for (size_t i = 0; i < assembly->part_count; i++) {
    const Grid *grid = &assembly->parts[i].expression.grid;
    if (!grid->dimensions)
      return context_reject(assembly->context, "/at",
                            "this gives places in a field, but a scalar is observed");
    known |= places_known(at, grid);
  }
  return places_check_names(assembly->context, at, known, &assembly->parts->expression.grid);
}

static Status choose_points(Assembly *assembly) {
  const OperatorSpec *spec = assembly->spec;
  Context *context = assembly->context;
  size_t fields = 0, corners = 0, places = place_count(spec);
  if (spec->at.count && check_places(assembly))
    return context->status;
  for (size_t i = 0; i < assembly->part_count; i++) {
    size_t dimensions = assembly->parts[i].expression.grid.dimensions;
    fields += dimensions > 0;
    corners += dimensions ? (size_t)1 << dimensions : 0;
  }
  size_t *stencils = places ? NEW(context, size_t, size_mul(corners, places)) : NULL;
  assembly->unreached = places ? NEW(context, bool, places) : NULL;
  assembly->points = stencils ? stencils : spec->indices;
  for (size_t i = 0; !context->status && i < assembly->part_count; i++) {
    Part *part = &assembly->parts[i];
    bool field = part->expression.grid.dimensions > 0;
    part->rows = part->expression.size;
    part->terms = 1;
    if (field && stencils) {
      bool computed = !part->bare && !variable_named(assembly->model, spec->expressions[i], i);
      interpolate_part(assembly, computed, stencils, part);
      stencils += places * part->terms;
    } else if (field && spec->indices) {
      check_indices(context, spec, part->expression.size);
      part->points = spec->indices;
      part->rows = spec->index_count;
    }
    assembly->rows = size_add(assembly->rows, part->rows);
  }
  if (!fields && (spec->positions || spec->indices))
    context_reject(context, spec->positions ? "/positions" : "/indices",
                   "this picks points of a field, but what is observed has none");
  return context->status;
}

static Site part_site(const Assembly *assembly, const Part *part, size_t row) {
  const Expression *expression = &part->expression;
  if (!expression->grid.dimensions && (assembly->compiler || assembly->like))
    return part->site;
  if (!expression->field)
    return (Site){0};
  if (!part->weights)
    return variable_site(expression->field, part->points ? part->points[row] : row);
  Site site = {.variable = expression->field};
  vector_copy(MOST_AXES, part->places[row].at, site.at);
  return site;
}

static const Site *list_sites(const Assembly *assembly) {
  Site *sites = NEW(assembly->context, Site, size_mul(assembly->rows, assembly->lists));
  Site *next = sites;
  for (size_t list = 0; sites && list < assembly->lists; list++)
    for (const Part *part = assembly->parts; part < assembly->parts + assembly->part_count; part++)
      for (size_t row = 0; row < part->rows; row++)
        *next++ = part_site(assembly, part, list * part->rows + row);
  return sites;
}

static void list_quantities(const Assembly *assembly, Operator *result) {
  size_t count = assembly->part_count;
  Quantity *quantities = count <= MOST_QUANTITIES ? NEW(assembly->context, Quantity, count) : NULL;
  for (size_t i = 0; quantities && i < count; i++) {
    const Part *part = &assembly->parts[i];
    const char *text = part->bare ? part->bare->name : assembly->spec->expressions[i];
    quantities[i] = (Quantity){.of = context_copy(assembly->context, text, strlen(text) + 1, 1),
                               .variable = variable_named(assembly->model, text, i),
                               .count = part->rows,
                               .at_points = part->points && part->expression.field &&
                                            !assembly->spec->at.count};
  }
  result->quantities = quantities;
  result->quantity_count = quantities ? count : 0;
}

/* Selects every part's rows: from the compiled values, laid end to end, or else from the state. */
static Selection select_parts(const Assembly *assembly, bool compiled) {
  const Part *parts = assembly->parts;
  Selection selection = {.rows = assembly->rows, .terms = 1, .by_row = assembly->lists > 1};
  if (!compiled && assembly->part_count == 1 && !parts->points) {
    selection.first = parts->bare->offset;
    return selection;
  }
  for (size_t i = 0; i < assembly->part_count; i++)
    selection.terms = size_max(selection.terms, parts[i].terms);
  size_t size = size_mul(size_mul(selection.rows, selection.terms), assembly->lists), term = 0;
  size_t *columns = NEW(assembly->context, size_t, size);
  double *weights = selection.terms > 1 ? NEW(assembly->context, double, size) : NULL;
  for (size_t list = 0; !assembly->context->status && list < assembly->lists; list++) {
    size_t computed = 0;
    for (const Part *part = parts; part < parts + assembly->part_count; part++)
      for (size_t row = 0; row < part->rows; row++, term += selection.terms)
        for (size_t k = 0, own = (list * part->rows + row) * part->terms; k < part->terms;
             k++, own++) {
          columns[term + k] =
              compiled ? computed++ : part->bare->offset + (part->points ? part->points[own] : own);
          if (weights)
            weights[term + k] = part->weights ? part->weights[own] : 1;
        }
  }
  selection.columns = columns;
  selection.weights = weights;
  return selection;
}

static bool same_expressions(const OperatorSpec *a, const OperatorSpec *b) {
  bool same = !a->at.count && !b->at.count && a->expression_count == b->expression_count &&
              !a->indices == !b->indices && a->index_count == b->index_count &&
              a->position_count == b->position_count && !a->positions == !b->positions &&
              a->covariates == b->covariates;
  for (size_t i = 0; same && i < a->expression_count; i++)
    same = strcmp(a->expressions[i], b->expressions[i]) == 0;
  return same;
}

static const SharedOperator *find_shared(const Assembly *assembly) {
  SharedOperator **list = expr_shared_operators(assembly->context, assembly->model);
  const SharedOperator *shared = list ? *list : NULL;
  while (shared && !same_expressions(&shared->spec, assembly->spec))
    shared = shared->older;
  return shared;
}

/* A context releases its newest blocks first, so this is the head of its list. */
static void unshare(void *argument) {
  const SharedOperator *shared = argument;
  *shared->list = shared->older;
}

static void share(const Assembly *assembly, const Function *function) {
  Context *context = assembly->context;
  SharedOperator **list = expr_shared_operators(context, assembly->model);
  if (!list || !assembly->model->definition_count) /* the work is then in proportion to the text */
    return;
  const char **texts = NEW(context, const char *, assembly->part_count);
  for (size_t i = 0; texts && i < assembly->part_count; i++) {
    const char *text = assembly->spec->expressions[i];
    texts[i] = context_copy(context, text, strlen(text) + 1, 1);
  }
  const Part *parts = context_copy(context, assembly->parts, assembly->part_count, sizeof(Part));
  SharedOperator *shared = NEW(context, SharedOperator, 1);
  if (!shared)
    return;
  *shared = (SharedOperator){list, *list, *assembly->spec, parts, assembly->points, function};
  shared->spec.expressions = texts;
  *list = shared;
  context_defer(context, unshare, shared);
}

static const Function *compile_parts(const Assembly *assembly) {
  for (size_t i = 0; i < assembly->part_count; i++) {
    const Part *part = &assembly->parts[i];
    expr_output_by_row(assembly->compiler, part_place(assembly->spec, i).text, &part->expression,
                       part->points, part->rows * part->terms, assembly->lists);
  }
  const Function *function = expr_finish(assembly->compiler);
  share(assembly, function);
  return function;
}

/* Leaves no function and no fault if the tapes of `like` cannot serve these points. */
static Status build_parts(Assembly *assembly, Operator *result) {
  Context *context = assembly->context;
  const SharedOperator *like = assembly->like;
  if (read_parts(assembly) || choose_points(assembly))
    return assembly->compiler ? expr_abandon(assembly->compiler) : context->status;
  result->sites = list_sites(assembly);
  result->at = assembly->spec->at;
  result->left_out = result->at.count ? assembly->unreached : NULL;
  list_quantities(assembly, result);
  bool *reads =
      like || assembly->compiler ? NEW(context, bool, assembly->model->parameter_count) : NULL;
  for (size_t k = 0; reads && like && k < assembly->model->parameter_count; k++)
    reads[k] = true;
  for (size_t i = 0; reads && !like && i < assembly->part_count; i++)
    expr_note_reads_of(assembly->compiler, &assembly->parts[i].expression, reads);
  result->reads = reads;
  const Function *compiled = NULL;
  if (like || assembly->compiler) {
    result->function = compiled =
        like ? expr_at_points(context, like->function, like->points, assembly->points)
             : compile_parts(assembly);
    if (!compiled || !place_count(assembly->spec))
      return context->status;
  }
  result->function = linear_selection(context, assembly->model->size, compiled,
                                      select_parts(assembly, compiled != NULL));
  return context->status;
}

Status operator_build(Context *context, const Model *model, const OperatorSpec *spec,
                      Operator *result) {
  if (context_poll(context))
    return context->status;
  if (spec->indices && spec->positions)
    return context_reject(context, "/positions", "give indices or positions, not both");
  if (spec->matrix && spec->expression_count)
    return context_reject(context, "/matrix", "give a matrix or \"of\", not both");
  if (spec->predicted.values)
    return predicted_build(context, model, spec, result);
  if (spec->matrix)
    return build_matrix(context, model, spec, result);
  if (!spec->expression_count && !place_count(spec))
    return build_state(context, model, spec, result);
  size_t count = spec->expression_count ? spec->expression_count : model->variable_count;
  Assembly assembly = {.context = context,
                       .model = model,
                       .spec = spec,
                       .parts = NEW(context, Part, count),
                       .part_count = count,
                       .lists = spec->at.count ? spec->at.rows : 1};
  if (!assembly.parts)
    return context->status;
  assembly.like = find_shared(&assembly);
  if (!build_parts(&assembly, result) && !result->function) {
    assembly.like = NULL;
    assembly.rows = 0;
    build_parts(&assembly, result);
  }
  context_free(context, assembly.parts);
  if (context->status == STATUS_INVALID && !context->place[0])
    strcpy(context->place, "/of");
  return context->status;
}
