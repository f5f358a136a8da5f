/* A stream's `distribution`, and those of its arguments that are expressions. */
#include <string.h>

#include "expr/expr.h"
#include "job/parts.h"

/* Signs of an expression that the name of a column seldom has. */
#define OPERATORS "+*^"

bool read_distribution(Reader *reader, StreamSource *source, Stream *stream) {
  const Value *json = source->json;
  int choice = 0;
  if (!read_choice(reader, member(json, "distribution"), &choice))
    return false;
  const Family *family = stream->family = families[choice];
  bool good = !family->shape_key || required(reader, json, family->shape_key);
  for (const Family *const *other = families; *other; other++)
    if (*other != family && (*other)->shape_key)
      good &= refuse_keys(reader, json, WORDS((*other)->shape_key),
                          report_path("it goes with the distribution %s", (*other)->name).text);
  if (family->counts)
    return refuse_keys(reader, json, WORDS(ERROR_KEYS, "correlation"),
                       "the spread of a count follows from its mean") &&
           good;
  return find_error(reader, json, &source->error) && good;
}

static bool names_a_parameter(const Model *model, const Value *json) {
  for (size_t i = 0; i < model->parameter_count; i++)
    EACH_ITEM (item, json)
      if (strcmp(model->parameters[i].name, item->text) == 0)
        return true;
  return false;
}

/* A text is a column if the file has one of that name. Of a text that is neither a column nor an
 * expression, the fault that is reported is that of the kind which it resembles. */
static bool compile_argument(Reader *reader, const StreamSource *source, const Value *json,
                             Job *job, const Function *observed, Argument *argument) {
  ArgumentSpec spec = {.listed = is_list(json),
                       .squared = has_key(json, "variance"),
                       .covariates = source->spec.covariates,
                       .covariate_count = source->spec.covariate_count};
  bool in_file = member(source->json, "file"), lacks = !in_file;
  if (!names_columns(json))
    return true;
  if (!read_texts(reader, json, &spec.texts, &spec.count))
    return false;
  if (spec.count > 1 && spec.count != observed->outputs)
    return in_file ||
           fault(reader, json, "expected one expression, or one for each of the %zu values",
                 observed->outputs);
  Context *context = reader->context;
  bool invalid = argument_compile(context, job->model, observed, &spec, argument) == STATUS_INVALID;
  if (invalid && in_file)
    context_recover(context);
  else if (invalid && !strpbrk(spec.texts[0], OPERATORS))
    strncat(context->message, "; a column name needs \"file\"",
            sizeof context->message - strlen(context->message) - 1);
  if (!accept_status(reader, json))
    return false;
  if (!in_file || (invalid && !strpbrk(spec.texts[0], OPERATORS)))
    return true;
  if (!reader->host->lacks_columns(reader, source->json, json, observed->outputs, job, &lacks))
    return false;
  if (lacks && invalid)
    argument_compile(context, job->model, observed, &spec, argument);
  if (!lacks && names_a_parameter(job->model, json))
    context_warn(context,
                 "\"%s\" is both a parameter and a column, and the stream's %s is the column",
                 spec.texts[0], json->key);
  if (!lacks)
    *argument = (Argument){0};
  return accept_status(reader, json);
}

bool compile_arguments(Reader *reader, const StreamSource *source, Job *job, Stream *stream) {
  const Function *observed = stream->observed.function;
  const char *key = stream->family->shape_key;
  bool good = !error_is_spread(source->error) ||
              compile_argument(reader, source, source->error, job, observed, &stream->std);
  return (!key || compile_argument(reader, source, member(source->json, key), job, observed,
                                   &stream->shape)) &&
         good;
}
