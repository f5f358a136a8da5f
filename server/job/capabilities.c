/* The models, methods and keys of this build, from their own tables. */
#include <math.h>

#include "job/host.h"

typedef struct {
  unsigned bit;
  const char *name;
} NamedBit;

static const NamedBit FORMS[] = {{OPTION_INTEGER, "integer"},
                                 {OPTION_NUMBER, "number"},
                                 {OPTION_FLAG, "boolean"},
                                 {OPTION_CHOICE, "choice"},
                                 {OPTION_ARRAY, "array"},
                                 {OPTION_TEXT, "string"},
                                 {OPTION_OBJECT, "object"},
                                 {OPTION_ANYTHING, "any"},
                                 {OPTION_GAPS, "gaps"},
                                 {OPTION_LIST, "list"},
                                 {OPTION_MAY_BE_EMPTY, "may_be_empty"},
                                 {OPTION_NAMED, "named"},
                                 {OPTION_OR_NAMED, "or_named"},
                                 {0}};
static const NamedBit TRAITS[] = {{TAKES_FREE_PARAMETERS, "parameters_without_prior"},
                                  {TAKES_BOUNDS, "bounds"},
                                  {TAKES_HUBER, "huber"},
                                  {TAKES_GATING, "reject_beyond"},
                                  {TAKES_NOISE_ESTIMATION, "noise_estimation"},
                                  {TAKES_CYCLE, "cycle"},
                                  {TAKES_NO_DERIVATIVES, "no_derivatives"},
                                  {TAKES_NO_BACKGROUND_ERROR, "no_background_error"},
                                  {0}};

static bool add_bits(cJSON *object, const char *key, unsigned bits, const NamedBit *names) {
  cJSON *list = cJSON_AddArrayToObject(object, key);
  for (; list && names->name; names++)
    if (bits & names->bit && !cJSON_AddItemToArray(list, cJSON_CreateString(names->name)))
      return false;
  return list != NULL;
}

static cJSON *add_entry(cJSON *list, const char *name, const char *description) {
  cJSON *entry = list ? cJSON_CreateObject() : NULL;
  bool added = cJSON_AddItemToArray(list, entry) && cJSON_AddStringToObject(entry, "name", name) &&
               cJSON_AddStringToObject(entry, "description", description ? description : "");
  return added ? entry : NULL;
}

static bool add_finite(cJSON *object, const char *key, double number) {
  return !isfinite(number) || cJSON_AddNumberToObject(object, key, number);
}

static bool add_default(cJSON *entry, const Option *option) {
  if (option_defaults_to_choice(option))
    return cJSON_AddStringToObject(entry, "default", option->choices[0]);
  if (option->forms & (OPTION_INTEGER | OPTION_NUMBER))
    return add_finite(entry, "default", option->fallback);
  return !(option->forms & OPTION_FLAG) || isnan(option->fallback) ||
         cJSON_AddBoolToObject(entry, "default", option->fallback != 0);
}

static cJSON *add_option(cJSON *list, const Option *option, bool has_default) {
  cJSON *entry = add_entry(list, option->name, option->help);
  bool good = entry && add_bits(entry, "forms", option->forms, FORMS) &&
              cJSON_AddBoolToObject(entry, "required", option->required) &&
              (!has_default || add_default(entry, option));
  if (good && option->forms & (OPTION_INTEGER | OPTION_NUMBER | OPTION_OR_NAMED))
    good = add_finite(entry, option->above_min ? "above" : "min", option->min) &&
           add_finite(entry, "max", option->max);
  if (good && option->forms & OPTION_CHOICE) {
    cJSON *choices = cJSON_AddArrayToObject(entry, "choices");
    for (const char *const *choice = option->choices; good && *choice; choice++)
      good = choices && cJSON_AddItemToArray(choices, cJSON_CreateString(*choice));
  }
  return good ? entry : NULL;
}

static bool add_key(cJSON *list, const Option *key) {
  cJSON *entry = add_option(list, key, key->has_default);
  if (!entry || !cJSON_AddBoolToObject(entry, "in_library", !key->hosted))
    return false;
  KeyList keys = keys_list(key->keys, EVERY_MODEL);
  cJSON *inner = keys.count ? cJSON_AddArrayToObject(entry, "keys") : NULL;
  for (size_t i = 0; i < keys.count; i++)
    if (!add_key(inner, keys.rules[i]))
      return false;
  return true;
}

/* Those that not every type takes. */
static bool add_model_keys(cJSON *entry, const ModelType *type) {
  cJSON *list = cJSON_AddArrayToObject(entry, "keys");
  KeyList keys = keys_list(key_named(JOB_RULE.keys, "model")->keys, type->keys);
  for (size_t i = 0; list && i < keys.count; i++)
    if (keys.rules[i]->model_keys && !cJSON_AddItemToArray(list, cJSON_CreateString(keys.names[i])))
      return false;
  return list != NULL;
}

static bool add_options(cJSON *entry, const Option *options, size_t count) {
  cJSON *list = cJSON_AddArrayToObject(entry, "options");
  for (size_t i = 0; i < count; i++)
    if (!add_option(list, &options[i], !options[i].required))
      return false;
  return list != NULL;
}

static bool add_model(cJSON *list, const ModelType *type) {
  cJSON *entry = add_entry(list, type->name, type->summary);
  if (!entry || !add_model_keys(entry, type) ||
      !add_options(entry, type->options, type->option_count))
    return false;
  cJSON *parameters = cJSON_AddObjectToObject(entry, "parameters");
  for (size_t i = 0; i < type->parameter_count; i++)
    if (!cJSON_AddNumberToObject(parameters, type->parameters[i].name, type->parameters[i].value))
      return false;
  return parameters != NULL;
}

static bool add_method(cJSON *list, const Method *method) {
  cJSON *entry = add_entry(list, method->name, method->summary);
  return entry && add_bits(entry, "takes", method->traits, TRAITS) &&
         add_options(entry, method->options, method->option_count);
}

cJSON *job_capabilities(void) {
  cJSON *all = cJSON_CreateObject();
  cJSON *model_list = cJSON_AddArrayToObject(all, "models");
  cJSON *method_list = cJSON_AddArrayToObject(all, "methods");
  cJSON *keys = cJSON_AddArrayToObject(all, "keys");
  bool good = model_list && method_list && add_key(keys, &JOB_RULE) && add_key(keys, &NETCDF_RULE);
  for (const ModelType *const *type = model_types; good && *type; type++)
    good = add_model(model_list, *type);
  for (const Method *const *method = methods; good && *method; method++)
    good = add_method(method_list, *method);
  if (good)
    return all;
  cJSON_Delete(all);
  return NULL;
}
