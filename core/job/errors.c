/* The background and the model error, and the forms of error that they share with streams. */
#include <math.h>
#include <string.h>

#include "base/names.h"
#include "base/vector.h"
#include "job/parts.h"

Layout model_layout(const Model *model) {
  return (Layout){model->variables, model->variable_count, model->size};
}

static bool has_text(const Value *json) {
  bool found = is_text(json);
  for (const Value *item = is_list(json) ? json->child : NULL; item; item = item->next)
    found = found || is_text(item);
  return found;
}

/* One expression for all the variables from `first`, or a list with some among its numbers. Each
 * stands in the vector as 1. */
static bool read_written_entries(Reader *reader, const Value *json, Layout layout,
                                 const Variable *first, size_t size, unsigned rules, double *to) {
  bool good = true;
  vector_fill(size, 1, to);
  if (is_text(json)) {
    for (const Variable *v = first;
         good && v < layout.variables + layout.count && v->offset < first->offset + size; v++)
      good = formula_add(reader, layout.formulas, json, v, v->offset);
    return good;
  }
  if (item_count(json) != size)
    return fault(reader, json, "expected %zu entries, found %zu", size, item_count(json));
  size_t i = 0;
  for (const Value *item = json->child; item && good; item = item->next, i++)
    good = is_text(item)
               ? formula_add(reader, layout.formulas, item, NULL, first->offset + i)
               : read_finite(reader, item, &to[i]) && (to[i] >= 0 || !(rules & VECTOR_SPREAD) ||
                                                       fault(reader, item, "must be at least 0"));
  return good;
}

/* One number for every entry, or a list of them. A field may be written in its shape. */
static bool read_run(Reader *reader, const Value *json, const Variable *variable, size_t size,
                     unsigned rules, double *to) {
  Shape written = apparent_shape(json), shape = {written.dimensions > 0, {size}};
  if (written.dimensions > 1 && variable && variable->grid.dimensions == written.dimensions) {
    const Axis *axes = variable->grid.axes;
    shape = (Shape){written.dimensions, {axes[0].points, axes[1].points, axes[2].points}};
  }
  Numbers numbers;
  if (!read_shaped(reader, json, shape, rules & VECTOR_MASKED ? WITH_GAPS : NO_GAPS, &numbers))
    return false;
  for (size_t i = 0; i < numbers.count; i++) {
    if (rules & VECTOR_NO_ZERO && numbers.values[i] <= 0)
      return fault_entry(reader, json, &numbers, i, "an observation's error must be above 0");
    if (rules & VECTOR_SPREAD && numbers.values[i] < 0)
      return fault_entry(reader, json, &numbers, i, "must be at least 0");
  }
  if (shape.dimensions)
    vector_copy(size, numbers.values, to);
  else
    vector_fill(size, numbers.values[0], to);
  context_free(reader->context, numbers.values);
  return true;
}

bool check_variable_name(Reader *reader, const Value *json, Layout layout) {
  for (size_t i = 0; i < layout.count; i++)
    if (strcmp(layout.variables[i].name, json->key) == 0)
      return true;
  NearestName nearest = {.wanted = json->key};
  for (size_t i = 0; i < layout.count && reader->fault_count <= MOST_FAULTS; i++)
    nearest_name_offer(&nearest, layout.variables[i].name);
  return fault(reader, json, "unknown variable \"%.100s\"; the nearest is \"%.100s\"", json->key,
               nearest.best ? nearest.best : "");
}

static bool read_by_name(Reader *reader, const Value *json, Layout layout, unsigned rules,
                         double *vector) {
  size_t count;
  if (!check_names(reader, json, &count))
    return false;
  bool named = true, good = true;
  for (const Value *item = json->child; item; item = item->next)
    named &= check_variable_name(reader, item, layout);
  for (const Variable *v = layout.variables; v < layout.variables + layout.count; v++) {
    const Value *item = member(json, v->name);
    if (layout.formulas && has_text(item))
      good &= read_written_entries(reader, item, layout, v, v->size, rules, vector + v->offset);
    else if (item)
      good &= read_run(reader, item, v, v->size, rules, vector + v->offset);
    else if (named && !(rules & VECTOR_PARTIAL))
      good = fault(reader, json, "there is no entry for \"%.100s\"", v->name);
  }
  return named && good;
}

static bool has_mask(Layout layout) {
  return model_has_mask(&(Model){.variables = layout.variables, .variable_count = layout.count});
}

/* Masked points become 0, and are the only ones that may be null. */
static bool apply_mask(Reader *reader, const Value *json, Layout layout, double *state) {
  for (const Variable *v = layout.variables; v < layout.variables + layout.count; v++)
    for (size_t point = 0; point < v->size; point++)
      if (grid_masks(&v->grid, point))
        state[v->offset + point] = 0;
      else if (isnan(state[v->offset + point]))
        return fault(reader, json, "point %zu of \"%s\" is null, but it is not masked", point,
                     v->name);
  return true;
}

double *read_vector(Reader *reader, const Value *json, Layout layout, unsigned rules) {
  bool written = layout.formulas && has_text(json);
  if (!written && !is_number(json) && !is_list(json) && !is_object(json)) {
    fault_type(reader, json, "a number, a list, or an object by variable name");
    return NULL;
  }
  double *vector = READER_NEW(reader, json, double, layout.size);
  rules |= has_mask(layout) ? VECTOR_MASKED : 0;
  const Variable *only = layout.count == 1 ? layout.variables : NULL;
  bool good =
      vector && (written ? read_written_entries(reader, json, layout, layout.variables, layout.size,
                                                rules, vector)
                 : is_object(json) ? read_by_name(reader, json, layout, rules, vector)
                                   : read_run(reader, json, only, layout.size, rules, vector));
  good = good && (!(rules & VECTOR_MASKED) || apply_mask(reader, json, layout, vector));
  return good ? vector : NULL;
}

/* As read_vector(), over the model's state, with the entries that are expressions in `formula`. */
static double *read_state_vector(Reader *reader, const Value *json, const Model *model,
                                 unsigned rules, StateFormula *formula) {
  FormulaReader formulas = {.model = model, .of_time = !(rules & VECTOR_SPREAD)};
  Layout layout = model_layout(model);
  layout.formulas = &formulas;
  double *vector = read_vector(reader, json, layout, rules);
  return formulas_finish(reader, &formulas, json, formula) ? vector : NULL;
}

bool check_spread_alone(Reader *reader, const Value *owner, unsigned rules) {
  const Value *spread = member(owner, member(owner, "std") ? "std" : "variance");
  if (is_number(spread))
    read_vector(reader, spread, (Layout){.size = 1}, VECTOR_SPREAD | rules);
  return false;
}

bool has_key(const Value *json, const char *key) {
  return json && strcmp(json->key, key) == 0;
}

bool error_is_spread(const Value *error) {
  return has_key(error, "std") || has_key(error, "variance");
}

void spread_to_std(const Value *error, size_t count, double *values) {
  for (size_t i = 0, roots = has_key(error, "variance") ? count : 0; i < roots; i++)
    values[i] = sqrt(values[i]);
}

bool find_error(Reader *reader, const Value *owner, const Value **error) {
  if (!one_of(reader, owner, WORDS(ERROR_KEYS), error))
    return false;
  if (!*error)
    return fault(reader, owner,
                 "state the error with \"std\", \"variance\", \"covariance\" or \"ensemble\"");
  return error_is_spread(*error) ||
         refuse_keys(reader, owner, WORDS("correlation"), "it goes with \"std\" or \"variance\"");
}

bool read_members(Reader *reader, const Value *json, Layout layout, Numbers *members) {
  bool masked = has_mask(layout);
  if (!read_rows(reader, json, layout.size, masked ? WITH_GAPS : NO_GAPS, members))
    return false;
  for (size_t i = 0; masked && i < members->shape.extent[0]; i++)
    if (!apply_mask(reader, json, layout, members->values + i * layout.size))
      return false;
  return members->shape.extent[0] > 1 ||
         fault(reader, json, "an ensemble needs two members or more");
}

static const Covariance *read_spread(Reader *reader, const Value *owner, const Value *error,
                                     const Model *model, unsigned rules, StateFormula *formula) {
  const Value *json = member(owner, "correlation");
  double *std = read_state_vector(reader, error, model, VECTOR_SPREAD | rules, formula);
  Correlation *correlation = json ? READER_NEW(reader, json, Correlation, 1) : NULL;
  if ((json &&
       !(correlation && read_correlation(reader, json, model_layout(model), correlation))) ||
      !std)
    return NULL;
  spread_to_std(error, model->size, std);
  const Covariance *covariance =
      json ? covariance_correlated(reader->context, model, std, correlation)
           : covariance_diagonal(reader->context, model->size, std);
  return accept_status(reader, json ? json : error) ? covariance : NULL;
}

static void mask_matrix(const Model *model, double *matrix) {
  for (const Variable *v = model->variables; v < model->variables + model->variable_count; v++)
    for (size_t i = v->offset; v->grid.masked && i < v->offset + v->size; i++)
      for (size_t j = 0; v->grid.masked[i - v->offset] && j < model->size; j++)
        matrix[i * model->size + j] = matrix[j * model->size + i] = 0;
}

static const Covariance *read_dense(Reader *reader, const Value *json, const Model *model) {
  size_t size = model->size;
  Numbers matrix;
  if (!read_shaped(reader, json, (Shape){2, {size, size}}, NO_GAPS, &matrix))
    return NULL;
  mask_matrix(model, matrix.values);
  const Covariance *covariance = covariance_dense(reader->context, size, matrix.values);
  context_free(reader->context, matrix.values);
  return accept_status(reader, json) ? covariance : NULL;
}

/* With a mean of its own, the background takes only the members' deviations. */
bool read_ensemble(Reader *reader, const Value *json, const Model *model, Background *background) {
  size_t size = model->size;
  Numbers members;
  double *mean = READER_NEW(reader, json, double, size);
  if (!mean || !read_members(reader, json, model_layout(model), &members))
    return false;
  size_t count = members.shape.extent[0];
  background->covariance =
      covariance_from_members(reader->context, size, count, members.values, mean);
  if (!accept_status(reader, json))
    return false;
  if (background->mean) {
    vector_combine(size, 1, background->mean, -1, mean, mean);
    for (size_t i = 0; i < count; i++)
      vector_add(size, 1, mean, members.values + i * size);
  } else {
    background->mean = mean;
  }
  background->members = members.values;
  background->member_count = count;
  return true;
}

const Covariance *read_static_error(Reader *reader, const Value *owner, const Value *error,
                                    const Model *model, StateFormula *formula) {
  return error_is_spread(error) ? read_spread(reader, owner, error, model, 0, formula)
                                : read_dense(reader, error, model);
}

static bool read_background_error(Reader *reader, const Value *json, Job *job) {
  Background *background = &job->problem.background;
  const Value *error;
  if (job->method && job->method->traits & TAKES_NO_BACKGROUND_ERROR)
    return refuse_keys(reader, json,
                       WORDS(ERROR_KEYS, "correlation", "localization", "ensemble_weight"),
                       report_path("%s starts exactly at the mean", job->method->name).text);
  if (is_hybrid(json))
    return read_hybrid(reader, json, job);
  if (!one_of(reader, json, WORDS(ERROR_KEYS), &error))
    return false;
  if (!error && (member(json, "from_job") || !job->method))
    return refuse_keys(reader, json, WORDS("correlation"), "it goes with \"std\" or \"variance\"");
  if (!error) {
    const double *none = READER_NEW(reader, json, double, job->model->size);
    background->covariance = covariance_diagonal(reader->context, job->model->size, none);
    return accept_status(reader, json) &&
           refuse_keys(reader, json, WORDS("correlation"), "it goes with \"std\" or \"variance\"");
  }
  if (!find_error(reader, json, &error))
    return false;
  if (has_key(error, "ensemble"))
    return read_ensemble(reader, error, job->model, background);
  background->covariance = read_static_error(reader, json, error, job->model, &background->std);
  return background->covariance != NULL;
}

bool read_background(Reader *reader, const Value *json, Job *job) {
  if (!json || !check_keys(reader, json))
    return false;
  if (!job->model)
    return check_spread_alone(reader, json, 0);
  Background *background = &job->problem.background;
  const Value *mean = member(json, "mean"), *from_job = member(json, "from_job");
  if (from_job && job->model != job->problem.model &&
      !refuse_keys(reader, json, WORDS("mean", ERROR_KEYS),
                   "a chained job with \"aggregate\" takes its whole prior from the other"))
    return false;
  if (mean)
    background->mean = read_state_vector(reader, mean, job->model, 0, &background->start);
  bool good = !mean || background->mean;
  if (from_job)
    good &= reader->host->read_parent_mean(reader, from_job, job);
  good &= read_background_error(reader, json, job);
  if (from_job && (background->start.function || background->std.function))
    return fault(reader, from_job, "a chained job's background takes numbers, not expressions");
  good = good && (!from_job || reader->host->read_parent_error(reader, from_job, job));
  background->after_events = from_job != NULL;
  const Value *inflation = member(json, "inflation");
  if (inflation)
    good &= (background->inflation =
                 read_vector(reader, inflation, model_layout(job->model), VECTOR_SPREAD)) != NULL;
  if (from_job)
    return refuse_keys(reader, json, WORDS("steady"),
                       "a chained job starts where the previous one ended") &&
           good;
  good &= refuse_keys(reader, json, WORDS("skip_used"), "it needs \"from_job\"");
  const Value *twin = member(reader->root, "twin");
  if (!mean && !member(json, "ensemble") && !member(twin, "start"))
    return fault_below(reader, json, "/mean", "\"mean\" is required%s",
                       twin ? ", unless the twin has a \"start\"" : "");
  return good && read_steady(reader, member(json, "steady"), job);
}

static bool read_step_covariances(Reader *reader, const Value *json, Job *job) {
  size_t size = job->model->size, count = list_length(json);
  const Window *window = &job->problem.window;
  if (count > 1 && count < window->steps)
    return fault(reader, json, "expected one matrix, or one for each of the %zu steps, not %zu",
                 window->steps, count);
  Numbers matrices;
  if (!read_shaped(reader, json, (Shape){3, {count, size, size}}, NO_GAPS, &matrices))
    return false;
  const Covariance **covariances = READER_NEW(reader, json, const Covariance *, count);
  bool good = covariances != NULL;
  Context *context = reader->context;
  for (size_t k = 0; covariances && k < count && reader->fault_count <= MOST_FAULTS; k++) {
    mask_matrix(job->model, matrices.values + k * size * size);
    covariances[k] = covariance_dense(context, size, matrices.values + k * size * size);
    if (context->status == STATUS_INVALID)
      memcpy(context->place, report_path("/%zu%s", k, context->place).text, sizeof context->place);
    good &= accept_status(reader, json);
  }
  context_free(context, matrices.values);
  job->problem.model_error.covariances = covariances;
  job->problem.model_error.count = count;
  return good;
}

bool read_model_error(Reader *reader, const Value *json, Job *job) {
  if (!json)
    return true;
  ModelError *model_error = &job->problem.model_error;
  const Value *error;
  if (!check_keys(reader, json))
    return false;
  read_flag(reader, member(json, "estimate"), &model_error->estimate);
  read_flag(reader, member(json, "continuous"), &model_error->continuous);
  if (model_error->continuous && job->model && !job->model->continuous)
    return fault(reader, member(json, "continuous"),
                 "white noise needs a model in continuous time, such as an ode");
  if (!find_error(reader, json, &error))
    return false;
  if (!job->model)
    return check_spread_alone(reader, json, 0);
  size_t size = job->model->size;
  if (has_key(error, "covariance") &&
      (apparent_shape(error).dimensions == 3 || (size == 1 && list_length(error) > 1)))
    return read_step_covariances(reader, error, job);
  const Covariance **only = READER_NEW(reader, json, const Covariance *, 1);
  if (!only)
    return false;
  Background sample = {0};
  if (error_is_spread(error))
    *only = read_spread(reader, json, error, job->model, VECTOR_PARTIAL, &model_error->std);
  else if (has_key(error, "covariance"))
    *only = read_dense(reader, error, job->model);
  else if (read_ensemble(reader, error, job->model, &sample))
    *only = sample.covariance;
  model_error->covariances = only;
  model_error->count = 1;
  return *only != NULL;
}
