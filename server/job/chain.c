/* `background.from_job`: the prior of a job is the end of its parent's analysis. */
#include <math.h>
#include <string.h>

#include "base/vector.h"
#include "job/host.h"

enum { LONGEST_ID = 200 };
/* A method draws a number for each member and column of a root, so a wider one is reduced. */
enum { WIDEST_ROOT = 1000 };
#define NOT_IN_PARENT SIZE_MAX

struct Parent {
  size_t states, size; /* of the model's state, and of the augmented one */
  double *mean;
  const cJSON *values; /* the handover's small values, while it is open */
  Result *result;
  size_t *places; /* for each parameter of this job, its entry of the parent's augmented state */
};

static bool damaged(Reader *reader, const Value *json) {
  return fault(reader, json, "the result of that job is damaged");
}

/* NULL with no fault if the parent has no such array. */
static double *read_handed(Reader *reader, const Value *json, Result *result, const char *path,
                           size_t *rows, size_t *columns) {
  if (!result_shape(result, path, rows, columns))
    return NULL;
  size_t count = size_mul(*rows, *columns);
  double *values = READER_NEW(reader, json, double, count);
  return values && (result_read(result, path, 0, count, values) || damaged(reader, json)) ? values
                                                                                          : NULL;
}

static bool check_continuity(Reader *reader, const Value *json, Job *job) {
  const ResultFrame *frame = result_frame(hosted(job)->parent->result);
  const Calendar before = {frame->dated, frame->epoch, frame->unit_seconds}, *now = &job->calendar;
  const Window *window = &job->problem.window;
  const Value *window_json = member(reader->root, "window");
  double end = cJSON_GetNumberValue(json_at(hosted(job)->parent->values, "time"));
  if (isnan(end))
    return damaged(reader, json);
  double end_here = end;
  if (before.dated == now->dated && before.unit_seconds > 0 && now->unit_seconds > 0)
    end_here = calendar_time(now, before.epoch, end * before.unit_seconds);
  if (before.dated == now->dated && fabs(end_here - window->start) <= window_tolerance(window))
    return true;
  if (member(window_json, "start"))
    return fault(reader, member(window_json, "start"),
                 "the window must start where that of \"from_job\" ended, at %s",
                 time_text(&before, end).text);
  context_warn(&job->context,
               "/window has no \"start\", so time 0 stands for the end of the previous job, %s",
               time_text(&before, end).text);
  return true;
}

static bool check_state(Reader *reader, const Value *json, const Job *job) {
  const Model *model = job->problem.model;
  if (hosted(job)->parent->states != model->size)
    return fault(reader, json, "the state of that job has %zu numbers, and this model's has %zu",
                 hosted(job)->parent->states, model->size);
  /* Other names are fine, but the same names in another order would swap values unseen. */
  const cJSON *variables = json_at(result_values(hosted(job)->parent->result), "variables");
  for (const cJSON *entry = variables ? variables->child : NULL; entry; entry = entry->next) {
    const char *name = cJSON_GetStringValue(json_at(entry, "name"));
    double offset = cJSON_GetNumberValue(json_at(entry, "offset"));
    for (size_t i = 0; name && i < model->variable_count; i++)
      if (strcmp(model->variables[i].name, name) == 0 &&
          (double)model->variables[i].offset != offset)
        return fault(reader, json, "that job has \"%s\" at another place in its state", name);
  }
  return true;
}

static bool was_logarithmic(const Parent *parent, const char *name) {
  return json_at(json_at(parent->values, "logarithmic"), name) != NULL;
}

/* Of the parent's parameter. */
static size_t size_in_parent(const Parent *parent, const cJSON *name) {
  double size =
      json_number(json_at(parent->values, "sizes"), cJSON_IsString(name) ? name->valuestring : "");
  return size >= 1 && size <= LARGEST_COUNT ? (size_t)size : 1;
}

static bool take_parameter(Reader *reader, const Value *json, Job *job, const char *name,
                           size_t place, size_t size) {
  Parent *parent = hosted(job)->parent;
  Parameter *parameter = job->model->parameters, *end = parameter + job->model->parameter_count;
  while (parameter < end && strcmp(parameter->name, name) != 0)
    parameter += parameter_size(parameter);
  if (parameter < end && parameter_size(parameter) != size)
    return fault(reader, json, "%s has %zu points in that job, and %zu in this one", name, size,
                 parameter_size(parameter));
  bool logarithmic = was_logarithmic(parent, name);
  for (size_t i = 0; parameter < end && i < size; i++, parameter++, place++) {
    double value = logarithmic ? exp(parent->mean[place]) : parent->mean[place];
    if (parameter->prior == PRIOR_FIXED) {
      context_warn(&job->context,
                   "the previous job estimated %s as %.10g, but this one fixes it at %.10g%s", name,
                   value, parameter->value, parameter->field ? " (at its first point)" : "");
      return true;
    }
    if (parameter->prior == PRIOR_LOG_NORMAL && value <= 0)
      return fault(reader, json, "that job estimated %s as %.10g, which \"log_std\" cannot take",
                   name, value);
    parameter->value = value;
    parent->places[parameter - job->model->parameters] = place;
  }
  return true;
}

static void close_result(void *result) {
  result_close(result);
}

static bool open_parent(Reader *reader, const Value *json, Job *job) {
  Parent *parent = hosted(job)->parent = READER_NEW(reader, json, Parent, 1);
  if (!parent)
    return false;
  parent->result = result_open(bytes_source(&reading(reader)->source->handover));
  if (!parent->result)
    return damaged(reader, json);
  context_defer(reader->context, close_result, parent->result);
  if (!accept_status(reader, json))
    return false;
  parent->values = json_at(result_values(parent->result), "handover");
  if (!parent->values)
    return fault(reader, json,
                 "that job has no one final state to start from, as with experiments");
  size_t columns, estimated = 0;
  const cJSON *names = json_at(parent->values, "parameters");
  for (const cJSON *name = names ? names->child : NULL; name; name = name->next)
    estimated = size_add(estimated, size_in_parent(parent, name));
  parent->mean =
      read_handed(reader, json, parent->result, "handover/mean", &parent->size, &columns);
  if (!parent->mean || parent->size <= estimated)
    return damaged(reader, json);
  parent->states = parent->size - estimated;
  parent->places = READER_NEW(reader, json, size_t, job->model->parameter_count);
  for (size_t i = 0; parent->places && i < job->model->parameter_count; i++)
    parent->places[i] = NOT_IN_PARENT;
  return parent->places != NULL;
}

static bool read_id(Reader *reader, const Value *json, Job *job) {
  Figure number = figure(json->number);
  const char *id = is_number(json) ? number.text : text_of(json);
  if (!id || !*id || strlen(id) > LONGEST_ID)
    return fault_type(reader, json, "the id of a job");
  describe_text(job, "from_job", id);
  return true;
}

/* Ones, where the bounds allow, are more often in a model's domain than zeros. */
static bool invent_mean(Reader *reader, const Value *json, Job *job) {
  const Model *model = job->problem.model;
  double *mean = READER_NEW(reader, json, double, model->size);
  for (const Variable *v = model->variables; mean && v < model->variables + model->variable_count;
       v++)
    vector_fill(v->size, fmin(v->max, fmax(v->min, 1)), mean + v->offset);
  job->problem.background.mean = mean;
  return mean != NULL;
}

bool read_parent_mean(Reader *reader, const Value *from_job, Job *job) {
  Background *background = &job->problem.background;
  if (!read_id(reader, from_job, job))
    return false;
  hosted(job)->awaits_parent = !reading(reader)->source->handover.size;
  if (hosted(job)->awaits_parent)
    return background->mean || invent_mean(reader, from_job, job);
  if (!open_parent(reader, from_job, job) || !check_state(reader, from_job, job))
    return false;
  bool good = check_continuity(reader, from_job, job);
  const cJSON *names = json_at(hosted(job)->parent->values, "parameters");
  size_t place = hosted(job)->parent->states;
  for (const cJSON *name = names ? names->child : NULL; name; name = name->next) {
    size_t size = size_in_parent(hosted(job)->parent, name);
    good &= cJSON_IsString(name)
                ? take_parameter(reader, from_job, job, name->valuestring, place, size)
                : damaged(reader, from_job);
    place += size;
  }
  if (!background->mean)
    background->mean = hosted(job)->parent->mean;
  hosted(job)->parent_observed_start =
      cJSON_IsTrue(json_at(hosted(job)->parent->values, "observed_at_end"));
  return good;
}

/* The parent's uncertainty as a root, whose row i belongs to entry i of its augmented state. */
typedef struct {
  double *rows;
  size_t rank;
  bool of_members; /* column j is member j's deviation over √(rank − 1) */
} Root;

static bool read_root(Reader *reader, const Value *json, const Parent *parent, Root *root) {
  size_t size = 0, faults = reader->fault_count;
  root->rows = read_handed(reader, json, parent->result, "handover/root", &size, &root->rank);
  if (root->rows)
    return size == parent->size || damaged(reader, json);
  double *members =
      read_handed(reader, json, parent->result, "handover/members", &root->rank, &size);
  if (!members)
    return reader->fault_count == faults &&
           fault(reader, json,
                 "that job kept no covariance or ensemble: state this background's own error");
  if (size != parent->size || root->rank < 2)
    return damaged(reader, json);
  root->of_members = true;
  root->rows = READER_NEW(reader, json, double, size_mul(size, root->rank));
  if (!root->rows)
    return false;
  matrix_transpose(root->rank, size, members, root->rows);
  context_free(reader->context, members);
  for (double *row = root->rows; row < root->rows + size * root->rank; row += root->rank) {
    double mean = 0;
    for (size_t j = 0; j < root->rank; j++)
      mean += row[j] / (double)root->rank;
    for (size_t j = 0; j < root->rank; j++)
      row[j] = (row[j] - mean) / sqrt((double)(root->rank - 1));
  }
  return true;
}

static bool check_priors(Reader *reader, const Value *json, const Job *job, size_t *estimated,
                         size_t *fresh) {
  for (size_t i = 0; i < job->model->parameter_count; i++) {
    const Parameter *parameter = &job->model->parameters[i];
    bool is_new =
        parameter->prior != PRIOR_FIXED && hosted(job)->parent->places[i] == NOT_IN_PARENT;
    if (is_new && parameter->field)
      return fault(reader, json,
                   "that job did not estimate the field %s: state this background's own error",
                   parameter->name);
    if (is_new && parameter->prior == PRIOR_NONE)
      return fault(reader, json, "that job did not estimate %s: give it \"std\" or \"log_std\"",
                   parameter->name);
    *estimated += parameter->prior != PRIOR_FIXED;
    *fresh += is_new;
  }
  return true;
}

/* Rows of the parameters. One that the parent did not estimate takes its own prior, in a column of
 * its own. One that changes between logarithmic and plain is linearised at its value. */
static void inherit_parameters(Job *job, const Root *from, Root *to, double *mean) {
  size_t row = job->problem.model->size, column = from->rank;
  for (size_t i = 0; i < job->model->parameter_count; i++) {
    Parameter *parameter = &job->model->parameters[i];
    if (parameter->prior == PRIOR_FIXED)
      continue;
    size_t place = hosted(job)->parent->places[i];
    bool logarithmic = parameter->prior == PRIOR_LOG_NORMAL;
    double *entries = to->rows + row * to->rank;
    mean[row++] = logarithmic ? log(parameter->value) : parameter->value;
    if (place == NOT_IN_PARENT) {
      entries[column++] = parameter->std;
      continue;
    }
    vector_copy(from->rank, from->rows + place * from->rank, entries);
    if (logarithmic != was_logarithmic(hosted(job)->parent, parameter->name))
      vector_scale(from->rank, logarithmic ? 1 / parameter->value : parameter->value, entries);
    parameter->std = vector_norm(from->rank, entries);
    if (parameter->prior == PRIOR_NONE)
      parameter->prior = PRIOR_NORMAL;
  }
}

static bool rebuild_members(Reader *reader, const Value *json, const Root *root, size_t size,
                            Background *background) {
  double *members = READER_NEW(reader, json, double, size_mul(size, root->rank));
  if (!members)
    return false;
  matrix_transpose(size, root->rank, root->rows, members);
  for (double *one = members; one < members + size * root->rank; one += size)
    vector_combine(size, sqrt((double)(root->rank - 1)), one, 1, background->mean, one);
  background->members = members;
  background->member_count = root->rank;
  return true;
}

static bool inherit_error(Reader *reader, const Value *json, Job *job) {
  Background *background = &job->problem.background;
  size_t states = job->problem.model->size, estimated = 0, fresh = 0;
  Root from = {0};
  if (!check_priors(reader, json, job, &estimated, &fresh) ||
      !read_root(reader, json, hosted(job)->parent, &from))
    return false;
  size_t size = states + estimated;
  Root to = {.rank = from.rank + fresh, .of_members = from.of_members && !fresh};
  double *mean = READER_NEW(reader, json, double, size);
  to.rows = READER_NEW(reader, json, double, size_mul(size, to.rank));
  if (!mean || !to.rows)
    return false;
  vector_copy(states, background->mean, mean);
  for (size_t i = 0; i < states; i++)
    vector_copy(from.rank, from.rows + i * from.rank, to.rows + i * to.rank);
  inherit_parameters(job, &from, &to, mean);
  context_free(reader->context, from.rows);
  *background = (Background){.mean = mean, .augmented = true};
  if (to.of_members && !rebuild_members(reader, json, &to, size, background))
    return false;
  background->covariance =
      to.of_members && to.rank > size_max(size, WIDEST_ROOT)
          ? covariance_from_members(reader->context, size, to.rank, background->members, NULL)
          : covariance_from_root(reader->context, size, to.rank, to.rows);
  return accept_status(reader, json);
}

static bool invent_error(Reader *reader, const Value *json, Job *job) {
  Model *model = job->model;
  double *std = READER_NEW(reader, json, double, model->size);
  if (!std)
    return false;
  vector_fill(model->size, 1, std);
  for (Parameter *p = model->parameters; p < model->parameters + model->parameter_count; p++)
    if (p->prior == PRIOR_NONE) {
      p->prior = PRIOR_NORMAL;
      p->std = 1;
    }
  job->problem.background.covariance = covariance_diagonal(reader->context, model->size, std);
  return accept_status(reader, json);
}

static bool take_error(Reader *reader, const Value *from_job, Job *job) {
  if (job->problem.background.covariance || !job->method ||
      job->method->traits & TAKES_NO_BACKGROUND_ERROR)
    return true;
  return hosted(job)->awaits_parent ? invent_error(reader, from_job, job)
                                    : inherit_error(reader, from_job, job);
}

/* The parent's stream of the same name, or else the one with no name in the same place. */
static const cJSON *stream_in_parent(const cJSON *streams, const Stream *stream, size_t index) {
  size_t place = 0;
  for (const cJSON *entry = streams->child; entry; entry = entry->next, place++) {
    const char *name = cJSON_GetStringValue(json_at(entry, "name"));
    if (name && stream->name ? strcmp(name, stream->name) == 0 : place == index)
      return entry;
  }
  return NULL;
}

void skip_used_rows(Job *job) {
  const Parent *parent = hosted(job)->parent;
  const Window *window = &job->problem.window;
  const cJSON *streams = parent ? json_at(parent->values, "streams") : NULL;
  double unit = streams ? result_frame(parent->result)->unit_seconds : 0;
  double scale = unit > 0 && job->calendar.unit_seconds > 0 ? unit / job->calendar.unit_seconds : 1;
  for (size_t i = 0; i < job->problem.stream_count; i++) {
    Stream *stream = &job->problem.streams[i];
    /* A parent that lists no streams says only whether it used a value at its end. */
    double lag =
        streams ? scale * cJSON_GetNumberValue(json_at(stream_in_parent(streams, stream, i), "lag"))
        : hosted(job)->parent_observed_start ? 0
                                             : 2 * window_tolerance(window);
    stream->skips_used = !isnan(lag);
    stream->used_until = window->start - lag;
  }
  hosted(job)->parent_observed_start = false;
}

/* For each stream, how long before the window's end its last used row lies. */
static void report_last_rows(Context *context, const View *view) {
  View scored = view_with_passive(view);
  RecordRange range = view_records(&scored);
  double *last = context_doubles(context, view->stream_count, 1);
  if (!last)
    return;
  for (size_t i = 0; i < view->stream_count; i++)
    last[i] = view->streams[i].stated->skips_used ? view->streams[i].stated->used_until : NAN;
  for (const Record *r = range.begin; r < range.end; r++)
    last[r->stream] = fmax(last[r->stream], view->streams[r->stream].stated->times[r->row]);
  for (size_t i = 0; i < view->stream_count; i++) {
    const char *name = view->streams[i].stated->name;
    double lag = window_time(&view->window, view->window.steps) - last[i];
    report_with_gaps(context, ITEM_NUMBER, report_path("handover/streams/%zu/lag", i).text, &lag,
                     1);
    if (name)
      report_text(context, report_path("handover/streams/%zu/name", i).text, name);
  }
  context_free(context, last);
}

/* Adaptive inflation goes on from the parent's factors, if it had any. */
static bool inherit_inflation(Reader *reader, const Value *json, Job *job) {
  const Value *method = member(reader->root, "method");
  const char *wish = text_of(member(method, "inflation"));
  size_t rows, columns;
  if (hosted(job)->awaits_parent || !wish || strcmp(wish, "adaptive") != 0)
    return true;
  const double *factors =
      read_handed(reader, json, hosted(job)->parent->result, "handover/inflation", &rows, &columns);
  job->problem.background.inflation = factors;
  return !factors || rows == job->model->size || damaged(reader, json);
}

bool read_parent_error(Reader *reader, const Value *from_job, Job *job) {
  return take_error(reader, from_job, job) && inherit_inflation(reader, from_job, job);
}

void report_handover(Job *job) {
  if (job->problem.experiments)
    return;
  Context *context = &job->context;
  const Model *model = job->problem.model;
  for (const Parameter *p = model->parameters; p < model->parameters + model->parameter_count;
       p += parameter_size(p))
    if (p->prior == PRIOR_LOG_NORMAL)
      report_flag(context, report_path("handover/logarithmic/%s", p->name).text, true);
  report_last_rows(context, job->task.view);
  RecordRange records = view_records(job->task.view);
  report_flag(context, "handover/observed_at_end",
              records.begin < records.end && records.end[-1].node == job->task.view->last_node);
}

void warn_of_shared_observations(Job *job) {
  RecordRange records = view_records(job->task.view);
  if (hosted(job)->parent_observed_start && records.begin < records.end && records.begin->node == 0)
    context_warn(&job->context,
                 "both this job and the previous one have observations at %s; if they are the "
                 "same, they count twice, unless \"background\" has \"skip_used\": true",
                 time_text(&job->calendar, job->problem.window.start).text);
}
