/* The settings of each kind of part. Names and meanings are those of a job. */
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "api/statement.h"

#define ANY .min = -INFINITY, .max = INFINITY
#define POSITIVE .above_min = true, .max = INFINITY
#define COUNT_FROM(least) .forms = OPTION_INTEGER, .min = (least), .max = 1e12
#define CHOICE(...)                                                                                \
  .forms = OPTION_CHOICE, .choices = (const char *const[]) {                                       \
    __VA_ARGS__, NULL                                                                              \
  }
/* clang-format off */
#define ERRORS [ERROR_STD] = {"std", OPTION_ARRAY}, [ERROR_COVARIANCE] = {"covariance", OPTION_ARRAY}
#define FIELDS \
  [FIELD_CORRELATION] = {"correlation/type", CHOICE("gaussian", "exponential", "soar")}, \
  [FIELD_LENGTH] = {"correlation/length", OPTION_NUMBER, POSITIVE}
#define BOUNDS \
  [BOUND_MIN] = {"min", OPTION_NUMBER, ANY, .fallback = -INFINITY}, \
  [BOUND_MAX] = {"max", OPTION_NUMBER, ANY, .fallback = INFINITY}
/* clang-format on */

static const Option window[] = {
    [WINDOW_START] = {"start", OPTION_NUMBER, ANY},
    [WINDOW_DT] = {"dt", OPTION_NUMBER, POSITIVE, .fallback = 1},
    [WINDOW_STEPS] = {"steps", COUNT_FROM(0), .required = true},
};
static const Option background[] = {
    ERRORS, FIELDS, [BACKGROUND_MEAN] = {"mean", OPTION_ARRAY, .required = true}};
static const Option model_error[] = {ERRORS,
                                     FIELDS, [MODEL_ERROR_ESTIMATE] = {"estimate", OPTION_FLAG}};
static const Option cycle[] = {
    [CYCLE_STEPS] = {"steps", COUNT_FROM(1)},
    [CYCLE_SHIFT] = {"shift", COUNT_FROM(1)},
    [CYCLE_COVARIANCE] = {"covariance", CHOICE("auto", "fixed", "carried")},
    [CYCLE_INFLATION] = {"inflation", OPTION_NUMBER, POSITIVE, .fallback = 1},
};
static const Option output[] = {
    [OUTPUT_EVERY] = {"every", COUNT_FROM(1), .fallback = 1},
    [OUTPUT_STD] = {"std", OPTION_FLAG},
    [OUTPUT_FORECAST] = {"forecast_steps", COUNT_FROM(0)},
};
static const Option limits[] = {
    [LIMIT_MEMORY] = {"memory_bytes", OPTION_INTEGER, .min = 1, .max = 1e15},
    [LIMIT_THREADS] = {"threads", OPTION_INTEGER, .min = 1, .max = 1024, .fallback = 1},
};
static const Option state[] = {
    BOUNDS,
    [STATE_SIZE] = {"size", OPTION_ARRAY},
    [STATE_SPACING] = {"spacing", OPTION_NUMBER, POSITIVE, .fallback = 1},
    [STATE_BOUNDARY] = {"boundary", CHOICE("periodic", "zero", "edge")},
};
static const Option parameter[] = {
    BOUNDS,
    [PARAMETER_STD] = {"std", OPTION_NUMBER, POSITIVE},
    [PARAMETER_LOG_STD] = {"log_std", OPTION_NUMBER, POSITIVE},
    [PARAMETER_ESTIMATE] = {"estimate", OPTION_FLAG},
};
static const Option input[] = {[INPUT_INTERPOLATION] = {"interpolation", CHOICE("hold", "linear")}};
static const Option stream[] = {
    ERRORS,
    [STREAM_MATRIX] = {"matrix", OPTION_ARRAY},
    [STREAM_INDICES] = {"indices", OPTION_ARRAY},
    [STREAM_POSITIONS] = {"positions", OPTION_ARRAY},
    [STREAM_SNAP] = {"snap", OPTION_FLAG},
    [STREAM_TRANSFORM] = {"transform", CHOICE("log")},
    [STREAM_HUBER] = {"huber", OPTION_NUMBER, POSITIVE},
    [STREAM_REJECT] = {"reject_beyond", OPTION_NUMBER, POSITIVE},
    [STREAM_PERIOD] = {"period", OPTION_NUMBER, POSITIVE},
    [STREAM_ESTIMATE] = {"estimate", OPTION_FLAG},
};

typedef struct {
  const Option *options;
  size_t count;
} Table;

#define TABLE(options)                                                                             \
  { options, COUNT_OF(options) }

static Table table_of(const assim_problem *problem, PartKind kind) {
  static const Table tables[PART_KINDS] = {[PART_WINDOW] = TABLE(window),
                                           [PART_BACKGROUND] = TABLE(background),
                                           [PART_MODEL_ERROR] = TABLE(model_error),
                                           [PART_CYCLE] = TABLE(cycle),
                                           [PART_OUTPUT] = TABLE(output),
                                           [PART_LIMITS] = TABLE(limits),
                                           [PART_STATE] = TABLE(state),
                                           [PART_PARAMETER] = TABLE(parameter),
                                           [PART_INPUT] = TABLE(input),
                                           [PART_STREAM] = TABLE(stream)};
  if (kind == PART_MODEL)
    return (Table){problem->model_type->options, problem->model_type->option_count};
  if (kind == PART_METHOD)
    return (Table){problem->method->options, problem->method->option_count};
  return tables[kind];
}

Part *part_add(assim_problem *problem, PartKind kind, Path path) {
  enum { MOST_PARTS = 10000 };
  if (problem->parts[kind].count == MOST_PARTS)
    context_reject(&problem->context, report_path("/%s", path.text).text,
                   "a problem takes at most %d of these", MOST_PARTS);
  Part *part = NEW(&problem->context, Part, 1);
  if (!part)
    return NULL;
  Table table = table_of(problem, kind);
  *part = (Part){.path = path, .options = table.options, .option_count = table.count};
  for (size_t i = 0; i < table.count; i++)
    part->settings[i] = option_default(&table.options[i]);
  if (problem->parts[kind].count++)
    problem->parts[kind].last->next = part;
  else
    problem->parts[kind].first = part;
  return problem->parts[kind].last = part;
}

bool part_reject(Context *context, const Part *part, size_t option, const char *format, ...) {
  char cause[sizeof context->message];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(cause, sizeof cause, format, arguments);
  va_end(arguments);
  context_reject(context, report_path("/%s/%s", part->path.text, part->options[option].name).text,
                 "%s", cause);
  return false;
}

void part_forbid(Context *context, const Part *part, size_t option, const char *reason) {
  if (part->settings[option].given)
    part_reject(context, part, option, "this would be ignored: %s", reason);
}

bool part_is_given(const Part *part) {
  bool given = false;
  for (size_t i = 0; i < part->option_count; i++)
    given = given || part->settings[i].given;
  return given;
}

Status part_locate(Context *context, const Part *part, const char *below) {
  if (context->status == STATUS_INVALID)
    snprintf(context->place, sizeof context->place, "%s",
             report_path("/%s%s%s", part->path.text, below, context->place).text);
  return context->status;
}

size_t setting_count(const OptionValue *setting) {
  return setting->shape[0] * (setting->dimensions == 2 ? setting->shape[1] : 1);
}
