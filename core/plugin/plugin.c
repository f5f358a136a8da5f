/* A model from a shared library in the operator's folder (assim/plugin.h), or from a program
 * that the host runs (plugin/program.h). */
#include <dirent.h>
#include <dlfcn.h>
#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/names.h"
#include "expr/expr.h"
#include "plugin/plugin_step.h"

enum {
  LONGEST_NAME = 64,
  MOST_DECLARED = 100000, /* variables, or parameters */
  MOST_COLUMNS = 1000,    /* of a Jacobian that stands in for an adjoint */
};

#define NAME_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-"

typedef struct {
  PluginStep step;
  const char *name;
  void *library;
  bool opened;
  pthread_mutex_t lock;
  __typeof__(assim_plugin_close) *close;
} Plugin;

/* ISO C has no conversion from an object pointer to a function pointer. */
#define FIND(plugin, symbol) (__extension__(__typeof__(symbol) *) dlsym((plugin)->library, #symbol))

static void unload(void *argument) {
  Plugin *plugin = argument;
  if (plugin->opened && plugin->close)
    plugin->close(plugin->step.model);
  if (plugin->library)
    dlclose(plugin->library);
  pthread_mutex_destroy(&plugin->lock);
}

bool plugin_name_is_plain(const char *name) {
  size_t length = strspn(name, NAME_LETTERS);
  return length && !name[length] && length <= LONGEST_NAME;
}

static bool has_file(const char *folder, const char *name, const char *suffix, int rights) {
  char path[PATH_MAX];
  struct stat file;
  return folder && *folder && plugin_name_is_plain(name) &&
         snprintf(path, sizeof path, "%s/%s%s", folder, name, suffix) < PATH_MAX &&
         stat(path, &file) == 0 && S_ISREG(file.st_mode) && access(path, rights) == 0;
}

bool plugin_is_library(const char *folder, const char *name) {
  return has_file(folder, name, ".so", F_OK);
}

bool plugin_is_program(const char *folder, const char *name) {
  return !plugin_is_library(folder, name) && has_file(folder, name, "", X_OK);
}

static Status refuse_missing(Context *context, const char *folder, const char *name) {
  if (has_file(folder, name, "", F_OK))
    return context_reject(context, "/name", "the file %s in the plugin folder is not executable",
                          name);
  char best[NAME_MAX + 1] = "", stem[NAME_MAX + 1];
  NearestName nearest = {.wanted = name};
  DIR *listing = opendir(folder);
  for (const struct dirent *entry; listing && (entry = readdir(listing));) {
    size_t length = strspn(entry->d_name, NAME_LETTERS);
    if (!length ||
        (strcmp(entry->d_name + length, ".so") != 0 && !plugin_is_program(folder, entry->d_name)))
      continue;
    snprintf(stem, sizeof stem, "%.*s", (int)length, entry->d_name);
    nearest_name_offer(&nearest, stem);
    if (nearest.best == stem)
      nearest.best = memcpy(best, stem, sizeof best);
  }
  if (listing)
    closedir(listing);
  if (!*best)
    return context_reject(context, "/name", "there is no %s.so or %s: the plugin folder %s", name,
                          name, listing ? "has no plugins" : "cannot be read");
  return context_reject(context, "/name",
                        "there is no %s.so or %s in the plugin folder; the nearest is \"%s\"", name,
                        name, best);
}

static Status refuse_lacking(Context *context, const Plugin *plugin, const char *symbol) {
  return context_reject(context, "/name", "the plugin \"%s\" does not export %s", plugin->name,
                        symbol);
}

static Status load(Context *context, const ModelSpec *spec, Plugin *plugin) {
  const char *name = plugin->name, *folder = spec->plugin_folder;
  if (!plugin_name_is_plain(name))
    return context_reject(context, "/name",
                          "a plugin's name is up to %d letters, digits, underscores and hyphens: "
                          "its file's name, without a folder or .so",
                          LONGEST_NAME);
  if (!folder || !*folder)
    return context_reject(context, "/name", "there is no plugin folder");
  char path[PATH_MAX];
  if (!plugin_is_library(folder, name))
    return refuse_missing(context, folder, name);
  snprintf(path, sizeof path, "%s/%s.so", folder, name);
  /* It stays mapped: threads that its runtime started may outlive the model. */
  plugin->library = dlopen(path, RTLD_NOW | RTLD_LOCAL | RTLD_NODELETE);
  if (!plugin->library) {
    const char *cause = dlerror();
    if (strncmp(cause, path, strlen(path)) == 0)
      cause += strlen(folder) + 1;
    return context_reject(context, "/name", "the plugin cannot be loaded: %s", cause);
  }
  int (*version_of)(void) = FIND(plugin, assim_plugin_version);
  if (!version_of)
    return refuse_lacking(context, plugin, "assim_plugin_version");
  int version = version_of();
  if (version < 1 || version > ASSIM_PLUGIN_VERSION)
    return context_reject(context, "/name",
                          "the plugin \"%s\" is for version %d of the interface, and the newest "
                          "known here is %d",
                          name, version, ASSIM_PLUGIN_VERSION);
  plugin->close = FIND(plugin, assim_plugin_close);
  plugin->step.step = FIND(plugin, assim_plugin_step);
  plugin->step.tangent = FIND(plugin, assim_plugin_tangent);
  plugin->step.adjoint = FIND(plugin, assim_plugin_adjoint);
  return plugin->step.step ? STATUS_OK : refuse_lacking(context, plugin, "assim_plugin_step");
}

static const char *keep_text(Context *context, const char *text, size_t room) {
  size_t length = strnlen(text, room);
  while (length && text[length - 1] == ' ')
    length--;
  char *kept = NEW(context, char, length + 1);
  return kept ? memcpy(kept, text, length) : "";
}

static Status open_model(Context *context, const ModelSpec *spec, Plugin *plugin,
                         assim_plugin_setup *setup) {
  int (*open)(assim_plugin_setup *) = FIND(plugin, assim_plugin_open);
  if (!open)
    return refuse_lacking(context, plugin, "assim_plugin_open");
  const char *config = spec->plugin_config ? spec->plugin_config : "null";
  *setup = (assim_plugin_setup){
      .config = config, .config_length = (int64_t)strlen(config), .dt = spec->window.dt};
  if (open(setup) != 0) {
    const char *message = keep_text(context, setup->message, sizeof setup->message);
    return context_reject(context, spec->plugin_config ? "/config" : "/name",
                          "the plugin \"%s\" refused to open: %s", plugin->name,
                          *message ? message : "it gave no reason");
  }
  plugin->opened = true;
  plugin->step.model = setup->model;
  return STATUS_OK;
}

static Status set_up(Context *context, const ModelSpec *spec, Plugin *plugin,
                     assim_plugin_setup *setup) {
  const PluginProgram *program = plugin->step.program = spec->plugin_program;
  if (program)
    *setup = (assim_plugin_setup){.variable_count = program->variable_count,
                                  .parameter_count = program->parameter_count,
                                  .continuous = program->continuous};
  else if (load(context, spec, plugin) || open_model(context, spec, plugin, setup))
    return context->status;
  plugin->step.lock = setup->thread_safe ? NULL : &plugin->lock;
  if (setup->variable_count < 1 || setup->variable_count > MOST_DECLARED ||
      setup->parameter_count < 0 || setup->parameter_count > MOST_DECLARED)
    return context_reject(context, "/name",
                          "the plugin \"%s\" declares %d variables and %d parameters; it needs at "
                          "least one variable, and may have %d of each",
                          plugin->name, setup->variable_count, setup->parameter_count,
                          MOST_DECLARED);
  return STATUS_OK;
}

/* Returns what is wrong with the declaration, or NULL. */
static const char *adopt_variable(Context *context, const assim_plugin_variable *declared,
                                  Variable *variable) {
  static const Boundary boundaries[] = {[ASSIM_BOUNDARY_NONE] = BOUNDARY_NONE,
                                        [ASSIM_BOUNDARY_PERIODIC] = BOUNDARY_PERIODIC,
                                        [ASSIM_BOUNDARY_ZERO] = BOUNDARY_ZERO,
                                        [ASSIM_BOUNDARY_EDGE] = BOUNDARY_EDGE};
  const char *units = keep_text(context, declared->units, sizeof declared->units);
  *variable = variable_scalar(keep_text(context, declared->name, sizeof declared->name));
  variable->units = *units ? units : NULL;
  variable->min = declared->min;
  variable->max = declared->max;
  if (!(declared->min < declared->max))
    return "a min that is not below its max";
  if (declared->size[0] < 0 || declared->size[1] < 0 || (declared->size[1] && !declared->size[0]))
    return "an impossible size";
  for (size_t d = 0; d < 2 && declared->size[d]; d++) {
    if ((size_t)declared->boundary[d] >= COUNT_OF(boundaries))
      return "an unknown boundary";
    if (!(declared->spacing[d] > 0) || !isfinite(declared->spacing[d] + declared->origin[d]))
      return "an impossible origin or spacing";
    variable->grid.axes[variable->grid.dimensions++] =
        (Axis){(size_t)declared->size[d], declared->origin[d], declared->spacing[d],
               boundaries[declared->boundary[d]]};
    variable->size = size_mul(variable->size, (size_t)declared->size[d]);
  }
  return NULL;
}

static Variable *read_variables(Context *context, const Plugin *plugin, int32_t count) {
  const PluginProgram *program = plugin->step.program;
  __typeof__(assim_plugin_describe_variable) *describe =
      program ? NULL : FIND(plugin, assim_plugin_describe_variable);
  if (!program && !describe)
    refuse_lacking(context, plugin, "assim_plugin_describe_variable");
  Variable *variables = NEW(context, Variable, (size_t)count);
  for (int32_t i = 0; !context->status && i < count; i++) {
    assim_plugin_variable declared = {.spacing = {1, 1}, .min = -INFINITY, .max = INFINITY};
    if (describe)
      describe(plugin->step.model, i, &declared);
    else if (program)
      declared = program->variables[i];
    const char *wrong = adopt_variable(context, &declared, &variables[i]);
    if (wrong)
      context_reject(context, "/name", "the plugin \"%s\" gives its variable %d %s", plugin->name,
                     i, wrong);
  }
  return variables;
}

/* A plugin has two axes at most, and lays any further ones along its last. */
static bool has_shape_of(const Variable *stated, const Variable *own) {
  return stated->size == own->size &&
         (own->grid.dimensions < 2 || stated->grid.axes[0].points == own->grid.axes[0].points);
}

/* The job's `states` may say more of any variable: its grid, units and bounds. */
static void restate_variables(Context *context, const ModelSpec *spec, Variable *variables,
                              size_t count) {
  for (size_t k = 0; k < spec->variable_count && !context->status; k++) {
    Variable stated = spec->variables[k], *own = variables;
    Path place = report_path("/states/%zu", k);
    while (own < variables + count && strcmp(own->name, stated.name) != 0)
      own++;
    if (own == variables + count) {
      context_reject(context, place.text, "the plugin has no variable \"%s\"", stated.name);
    } else if (stated.grid.dimensions && !has_shape_of(&stated, own)) {
      context_reject(context, place.text, "the plugin's \"%s\" has another shape, of %zu points",
                     own->name, own->size);
    } else {
      own->grid = stated.grid.dimensions ? stated.grid : own->grid;
      own->units = stated.units ? stated.units : own->units;
      own->min = fmax(own->min, stated.min);
      own->max = fmin(own->max, stated.max);
      if (!(own->min < own->max))
        context_reject(context, place.text, "these bounds lie outside the plugin's own");
    }
  }
}

static Parameter *read_parameters(Context *context, const Plugin *plugin, int32_t count) {
  const PluginProgram *program = plugin->step.program;
  __typeof__(assim_plugin_describe_parameter) *describe =
      program ? NULL : FIND(plugin, assim_plugin_describe_parameter);
  if (count && !program && !describe)
    refuse_lacking(context, plugin, "assim_plugin_describe_parameter");
  Parameter *parameters = NEW(context, Parameter, (size_t)count);
  for (int32_t i = 0; !context->status && i < count; i++) {
    assim_plugin_parameter declared = {0};
    if (describe)
      describe(plugin->step.model, i, &declared);
    else if (program)
      declared = program->parameters[i];
    parameters[i] = (Parameter){.name = keep_text(context, declared.name, sizeof declared.name),
                                .value = declared.value};
    if (!isfinite(declared.value))
      context_reject(context, "/name", "the plugin \"%s\" gives its parameter %d no finite value",
                     plugin->name, i);
  }
  return parameters;
}

/* Observations use the names in expressions. */
static Status check_names(Context *context, const Model *model, const Plugin *plugin) {
  Compiler *compiler = expr_begin(context, model);
  if (!compiler)
    return context->status;
  expr_check_names(compiler);
  if (expr_abandon(compiler) != STATUS_INVALID)
    return context->status;
  char cause[sizeof context->message];
  memcpy(cause, context->message, sizeof cause);
  context_recover(context);
  return context_reject(context, "/name", "in the plugin \"%s\", %s", plugin->name, cause);
}

static void settle_derivatives(Context *context, Model *model, const Plugin *plugin) {
  const PluginStep *step = &plugin->step;
  size_t columns = size_add(model->size, model->parameter_count);
  model->lacks_derivatives = !step->adjoint && columns > MOST_COLUMNS;
  model->kinked = true;
  model->differenced = !step->tangent && !model->lacks_derivatives;
  if (model->differenced)
    context_warn(context,
                 "the plugin \"%s\" has no tangent, so a method that needs derivatives takes them "
                 "from finite differences, which are slower and less accurate",
                 plugin->name);
  else if (!step->adjoint && !model->lacks_derivatives)
    context_warn(context,
                 "the plugin \"%s\" has no adjoint, so a method that needs one pays up to %zu "
                 "tangents for it",
                 plugin->name, columns);
}

static Model *create(Context *context, const ModelSpec *spec) {
  Plugin *plugin = NEW(context, Plugin, 1);
  if (!plugin)
    return NULL;
  *plugin = (Plugin){.name = spec->plugin_name ? spec->plugin_name : "",
                     .lock = PTHREAD_MUTEX_INITIALIZER};
  assim_plugin_setup setup = {0};
  if (context_defer(context, unload, plugin) || set_up(context, spec, plugin, &setup))
    return NULL;
  Variable *variables = read_variables(context, plugin, setup.variable_count);
  restate_variables(context, spec, variables, (size_t)setup.variable_count);
  const Parameter *parameters = read_parameters(context, plugin, setup.parameter_count);
  if (context->status)
    return NULL;
  Model *model = model_new(context, spec, variables, (size_t)setup.variable_count, parameters,
                           (size_t)setup.parameter_count);
  if (!model || check_names(context, model, plugin))
    return NULL;
  plugin->step.function =
      (Function){.kind = &plugin_step_kind, .inputs = model->size, .outputs = model->size};
  plugin->step.masked = model_has_mask(model) ? model : NULL;
  plugin->step.parameter_count = model->parameter_count;
  model->step = &plugin->step.function;
  model->continuous = setup.continuous != 0;
  settle_derivatives(context, model, plugin);
  return model;
}

const ModelType model_plugin = {
    .name = "plugin",
    .summary = "your own model, as a library or a program from the operator's plugin folder",
    .keys = MODEL_PLUGIN | MODEL_STATES,
    .create = create,
};
