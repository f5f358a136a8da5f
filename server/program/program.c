#include "program/program.h"

#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "program/process.h"
#include "util/json.h"

enum { PROTOCOL = 1, LONGEST_DESCRIPTION = 1 << 24, LONGEST_NUMBER = 400, LONGEST_WORD = 200 };
#define DEFAULT_TIMEOUT 60.0
#define LARGEST_SIZE 1e12

typedef struct {
  PluginProgram described;
  const char *name;
  Processes group;
  size_t copies, size;
  bool binary;
  Buffer greeting, request;
  char *description; /* as the first copy gave it */
  char path[PATH_MAX], fault[sizeof((Processes){0}).fault + 100];
} Program;

static void close_program(void *argument) {
  Program *program = argument;
  processes_end(&program->group);
  buffer_free(&program->greeting);
  buffer_free(&program->request);
}

const char *program_fault(PluginProgram *described) {
  Program *program = (Program *)described;
  if (!program || !*program->group.fault)
    return NULL;
  snprintf(program->fault, sizeof program->fault, "the plugin \"%s\" %s", program->name,
           program->group.fault);
  return program->fault;
}

/* All are greeted before any is awaited, so that they start side by side. */
static bool add_copies(Program *program, size_t count) {
  Processes *group = &program->group;
  size_t first = group->count;
  while (group->count < count)
    if (!processes_add(group) ||
        !process_send(group, &group->all[group->count - 1], &program->greeting))
      return false;
  for (Process *p = group->all + first; program->description && p < group->all + count; p++) {
    const char *line = process_line(group, p, LONGEST_DESCRIPTION);
    if (!line)
      return false;
    if (strcmp(line, program->description) != 0)
      return process_fault(group, p, "described another model when it was started again");
  }
  return true;
}

static void put_column(Program *program, size_t rows, const double *x, size_t stride) {
  for (size_t i = 0; i < rows; i++) {
    if (program->binary) {
      buffer_append(&program->request, x + i * stride, sizeof *x);
    } else {
      buffer_number(&program->request, x[i * stride]);
      buffer_text(&program->request, " ");
    }
  }
}

static bool ask(Program *program, Process *p, const Call *call, size_t count, const double *x,
                const double *parameters) {
  Buffer *request = &program->request;
  request->size = 0;
  buffer_format(request, "%.17g %.17g %zu\n", call->start, call->length, call->step);
  put_column(program, program->size, x, count);
  if (parameters)
    put_column(program, (size_t)program->described.parameter_count, parameters, count);
  if (!program->binary)
    buffer_text(request, "\n");
  return process_send(&program->group, p, request);
}

static bool read_numbers(Program *program, Process *p, size_t stride, double *y) {
  size_t size = program->size, count = 0;
  const char *text = process_line(&program->group, p, size_mul(size, LONGEST_NUMBER));
  for (char *end; text && *(text += strspn(text, " \t")); text = end, count++) {
    double value = strtod(text, &end);
    if (end == text || (*end && *end != ' ' && *end != '\t'))
      return process_fault(&program->group, p, "wrote \"%.60s\" in place of a number", text);
    if (count < size)
      y[count * stride] = value;
  }
  return text && (count == size ||
                  process_fault(&program->group, p, "wrote %zu number%s for a state of %zu", count,
                                count == 1 ? "" : "s", size));
}

static bool read_doubles(Program *program, Process *p, size_t stride, double *y) {
  const char *bytes = process_bytes(&program->group, p, program->size * sizeof *y);
  for (size_t i = 0; bytes && i < program->size; i++)
    memcpy(y + i * stride, bytes + i * sizeof *y, sizeof *y);
  return bytes;
}

static bool is_word(const char *line, const char *word) {
  line += strspn(line, " ");
  size_t length = strlen(word);
  return strncmp(line, word, length) == 0 && !line[length + strspn(line + length, " ")];
}

static bool read_answer(Program *program, Process *p, size_t stride, double *y) {
  const char *line = process_line(&program->group, p, LONGEST_WORD);
  if (!line || is_word(line, "reject"))
    return line;
  if (!is_word(line, "ok"))
    return process_fault(&program->group, p, "answered \"%.60s\" in place of ok or reject", line);
  return (program->binary ? read_doubles : read_numbers)(program, p, stride, y);
}

/* Whatever follows an answer would be taken for the next, and each after it for the wrong step. */
static bool has_no_more(Program *program, Process *p) {
  bool more = p->received.size > p->taken || poll(&(struct pollfd){p->output, POLLIN}, 1, 0) > 0;
  const char *line = more ? process_line(&program->group, p, LONGEST_WORD) : NULL;
  if (line)
    process_fault(&program->group, p, "wrote \"%.60s\" after its answer, unasked", line);
  return !more;
}

static bool is_finite_column(size_t rows, const double *x, size_t stride) {
  for (size_t i = 0; i < rows; i++)
    if (!isfinite(x[i * stride]))
      return false;
  return true;
}

/* Copies take the members in turn, and each gets its next as soon as its last has been read. */
static void steps(PluginProgram *described, const Call *call, size_t count, const double *x,
                  double *y) {
  Program *program = (Program *)described;
  Processes *group = &program->group;
  size_t copies = size_min(count, program->copies), parameters = (size_t)described->parameter_count;
  group->context = call->context;
  bool asked[MOST_PROCESSES] = {0};
  bool good = !*group->fault && add_copies(program, size_max(copies, group->count));
  for (size_t i = 0; i < program->size * count; i++)
    y[i] = NAN;
  for (size_t j = 0; good && copies && j < count + copies; j++) {
    size_t k = j % copies;
    good = !asked[k] || read_answer(program, &group->all[k], count, y + j - copies);
    asked[k] = j < count && is_finite_column(program->size, x + j, count) &&
               (!parameters || is_finite_column(parameters, call->parameters + j, count));
    if (good && asked[k])
      good =
          has_no_more(program, &group->all[k]) && ask(program, &group->all[k], call, count, x + j,
                                                      parameters ? call->parameters + j : NULL);
  }
  if (good)
    return;
  processes_end(group); /* an answer may be half read */
  for (size_t i = 0; i < program->size * count; i++)
    y[i] = NAN;
}

static bool copy_name(const cJSON *item, char *name, size_t room) {
  return (size_t)snprintf(name, room, "%s", item->string) < room;
}

/* A size is a number or a list of them; an empty list is a scalar's. */
static bool describe_variable(const cJSON *item, assim_plugin_variable *variable, size_t *total) {
  *variable = (assim_plugin_variable){.spacing = {1, 1}, .min = -INFINITY, .max = INFINITY};
  bool listed = cJSON_IsArray(item);
  double size = 1;
  size_t axes = 0;
  for (const cJSON *axis = listed ? item->child : item; axis; axis = listed ? axis->next : NULL) {
    double points = cJSON_GetNumberValue(axis);
    size *= points;
    if (!(points >= 1 && size <= LARGEST_SIZE) || points != floor(points))
      return false;
    /* A third axis joins the second, until the job's `states` give the grid. */
    variable->size[axes > 0] = (int64_t)points * (axes > 1 ? variable->size[1] : 1);
    axes++;
  }
  *total = size_add(*total, (size_t)size);
  return copy_name(item, variable->name, sizeof variable->name);
}

/* Returns what is wrong, or NULL. */
static const char *describe(Context *context, Program *program, const cJSON *json) {
  PluginProgram *d = &program->described;
  const cJSON *states = json_at(json, "states"), *parameters = json_at(json, "parameters"), *item;
  if (!cJSON_IsObject(states) || (parameters && !cJSON_IsObject(parameters)))
    return "a line of JSON with the objects \"states\" and, if any, \"parameters\"";
  d->variables = NEW(context, assim_plugin_variable, (size_t)cJSON_GetArraySize(states));
  d->parameters = NEW(context, assim_plugin_parameter, (size_t)cJSON_GetArraySize(parameters));
  if (context->status)
    return NULL;
  cJSON_ArrayForEach (item, states)
    if (!describe_variable(item, &d->variables[d->variable_count++], &program->size))
      return "states with names of under 64 bytes, and whole sizes from 1";
  cJSON_ArrayForEach (item, parameters) {
    assim_plugin_parameter *parameter = &d->parameters[d->parameter_count++];
    parameter->value = cJSON_GetNumberValue(item);
    if (!copy_name(item, parameter->name, sizeof parameter->name))
      return "parameters with names of under 64 bytes";
  }
  d->continuous = cJSON_IsTrue(json_at(json, "continuous"));
  program->binary = cJSON_IsTrue(json_at(json, "binary"));
  if (json_at(json, "timeout"))
    program->group.timeout = json_number(json, "timeout");
  return program->group.timeout > 0 ? NULL : "a \"timeout\" above 0";
}

static void greet(Context *context, Program *program) {
  Processes *group = &program->group;
  const char *line =
      add_copies(program, 1) ? process_line(group, group->all, LONGEST_DESCRIPTION) : NULL;
  if (!line)
    return;
  program->description = context_copy(context, line, strlen(line) + 1, 1);
  cJSON *json = json_parse(line);
  const char *refusal = json_text(json, "error");
  const char *wanted = *refusal ? NULL : describe(context, program, json);
  if (*refusal)
    process_fault(group, group->all, "refused to open: %s", refusal);
  else if (wanted)
    process_fault(group, group->all, "must first write %s, and wrote: %.100s", wanted, line);
  cJSON_Delete(json);
}

PluginProgram *program_open(Context *context, const ModelSpec *spec, size_t copies) {
  Program *program = NEW(context, Program, 1);
  if (!program || context_defer(context, close_program, program))
    return NULL;
  program->described.steps = steps;
  program->name = spec->plugin_name;
  program->copies = size_min(size_max(copies, 1), MOST_PROCESSES);
  snprintf(program->path, sizeof program->path, "%s/%s", spec->plugin_folder, spec->plugin_name);
  program->group.path = program->path;
  program->group.context = context;
  program->group.timeout = DEFAULT_TIMEOUT;
  buffer_format(&program->greeting, "{\"protocol\":%d,\"dt\":%.17g,\"config\":%s}\n", PROTOCOL,
                spec->window.dt, spec->plugin_config ? spec->plugin_config : "null");
  greet(context, program);
  if (!context_poll(context) && program_fault(&program->described))
    context_reject(context, "/name", "%s", program->fault);
  return context->status ? NULL : &program->described;
}
