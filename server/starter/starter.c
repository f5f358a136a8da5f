#include "starter/starter.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/report.h"
#include "starter/templates.h"

enum { GUESS_DIGITS = 3, MOST_DIGITS = 15 };
/* The least first guess of the errors, as a share of the values' range. */
static const double LEAST_ERROR = 0.01;

static int by_time(const void *a, const void *b) {
  const Sample *x = a, *y = b;
  return x->time != y->time ? (x->time > y->time) - (x->time < y->time)
                            : (x->value > y->value) - (x->value < y->value);
}

/* The values that are present, and the mean of any input. */
static Sample *gather(Context *context, const Preview *preview, Shape *shape) {
  const Table *table = &preview->table;
  size_t width = preview->query.value_column_count, inputs = 0;
  Sample *samples = NEW(context, Sample, table->rows);
  if (!samples)
    return NULL;
  for (size_t i = 0; i < table->rows; i++) {
    double value = table->values[i * width], input = table->values[i * width + width - 1];
    if (!isnan(value))
      samples[shape->count++] = (Sample){table->times[i], value};
    if (!isnan(input))
      shape->input_mean += (input - shape->input_mean) / (double)++inputs;
  }
  qsort(samples, shape->count, sizeof *samples, by_time);
  return samples;
}

static void measure(const Sample *samples, double start, Sample *shifted, Shape *shape) {
  shape->samples = shifted;
  shape->first = shape->least = shape->most = samples[0].value;
  shape->last = samples[shape->count - 1].value;
  shape->span = samples[shape->count - 1].time - start;
  shape->peak_time = samples[0].time - start;
  shape->mean = 0;
  for (size_t i = 0; i < shape->count; i++) {
    Sample sample = shifted[i] = (Sample){samples[i].time - start, samples[i].value};
    shape->peak_time = sample.value > shape->most ? sample.time : shape->peak_time;
    shape->most = fmax(shape->most, sample.value);
    shape->least = fmin(shape->least, sample.value);
    shape->mean += sample.value / (double)shape->count;
  }
}

/* Second differences of a smooth curve with independent errors have six times their variance. */
static double guess_error(const Shape *shape) {
  double sum = 0;
  for (const Sample *s = shape->samples + 2; s < shape->samples + shape->count; s++)
    sum = hypot(sum, s[0].value - 2 * s[-1].value + s[-2].value);
  double error =
      fmax(sum / sqrt(6 * (double)shape->count), LEAST_ERROR * (shape->most - shape->least));
  return error > 0 && isfinite(error) ? error : 1;
}

/* With few digits, but enough to show differences of `scale`. */
static void write_guess(Buffer *out, double value, double scale) {
  double more = scale > 0 ? fmax(ceil(log10(fabs(value) / scale)), 0) : 0;
  buffer_number(
      out,
      isfinite(value)
          ? strtod(report_path("%.*g", (int)fmin(GUESS_DIGITS + more, MOST_DIGITS), value).text,
                   NULL)
          : 1);
}

static void write_choice(Buffer *out, const Preview *preview, ChoiceKind kind) {
  const Choice *choice = &preview->choices[kind];
  if (!choice->count)
    return;
  buffer_format(out, ", \"%s\": %s", choice_rules[kind].name, choice->count > 1 ? "[" : "");
  for (size_t i = 0; i < choice->count; i++) {
    buffer_text(out, i ? ", " : "");
    buffer_json_string(out, choice->items[i]);
  }
  buffer_text(out, choice->count > 1 ? "]" : "");
}

/* The keys that read one column. */
static void write_source(Buffer *out, const Preview *preview, const char *path,
                         const char *column) {
  const TableQuery *query = &preview->query;
  buffer_text(out, "\"file\": ");
  buffer_json_string(out, path);
  write_choice(out, preview, CHOICE_TIME);
  buffer_text(out, ", \"values\": ");
  buffer_json_string(out, column);
  for (ChoiceKind kind = CHOICE_TIME_FORMAT; kind < CHOICE_WHERE; kind++)
    write_choice(out, preview, kind);
  for (size_t i = 0; i < query->where_count; i++) {
    buffer_text(out, i ? ", " : ", \"where\": {");
    buffer_json_string(out, query->where[i].column);
    buffer_text(out, ": ");
    buffer_json_string(out, query->where[i].values->text);
  }
  buffer_format(out, "%s%s", query->where_count ? "}" : "",
                query->no_header ? ", \"header\": false" : "");
}

static void write_model(Buffer *out, const Preview *preview, const char *path,
                        const Template *template, const Shape *shape) {
  double guesses[MOST_TEMPLATE_PARAMETERS];
  template->guess(shape, guesses);
  buffer_text(out, "  \"model\": {\n    \"type\": \"ode\",\n    \"states\": [");
  for (size_t i = 0; template->states[i].name; i++)
    buffer_format(out, "%s\"%s\"", i ? ", " : "", template->states[i].name);
  buffer_text(out, "],\n    \"equations\": {");
  for (size_t i = 0; template->states[i].name; i++)
    buffer_format(out, "%s\"%s\": \"%s\"", i ? ", " : "", template->states[i].name,
                  template->states[i].rate);
  buffer_text(out, "},\n    \"parameters\": {");
  for (size_t i = 0; template->parameters[i].name; i++) {
    bool positive = template->parameters[i].positive;
    buffer_format(out, "%s\n      \"%s\": {\"value\": ", i ? "," : "",
                  template->parameters[i].name);
    write_guess(out, guesses[i], positive ? 0 : shape->most - shape->least);
    buffer_format(out, ", \"estimate\": true%s}", positive ? ", \"scale\": \"log\"" : "");
  }
  buffer_text(out, "\n    },\n");
  if (preview_choice(preview, CHOICE_INPUT)) {
    buffer_text(out, "    \"inputs\": {\"rain\": {");
    write_source(out, preview, path, preview_choice(preview, CHOICE_INPUT));
    buffer_text(out, "}},\n");
  }
  buffer_text(out, "    \"integrator\": \"adaptive\"\n  },\n");
}

static void write_job(Buffer *out, const Preview *preview, const char *path,
                      const Template *template, const Shape *shape, double start) {
  const char *column = preview_choice(preview, CHOICE_VALUES);
  buffer_text(out, "{\n  \"name\": ");
  buffer_json_string(out, preview->file);
  buffer_text(out, ",\n");
  write_model(out, preview, path, template, shape);
  buffer_text(out, "  \"window\": {\"start\": ");
  if (preview->query.calendar.dated)
    buffer_json_string(out, preview_choice(preview, CHOICE_START));
  else
    buffer_number(out, start);
  write_choice(out, preview, CHOICE_UNIT);
  buffer_text(out, "},\n  \"background\": {\"mean\": {");
  for (size_t i = 0; template->states[i].name; i++) {
    const char *value = template->states[i].start,
               *quote = is_digit((unsigned char)*value) ? "" : "\"";
    buffer_format(out, "%s\"%s\": %s%s%s", i ? ", " : "", template->states[i].name, quote, value,
                  quote);
  }
  buffer_text(out, "}},\n  \"observations\": [\n    {\"name\": ");
  buffer_json_string(out, column);
  buffer_format(out, ", \"of\": \"%s\", \"std\": ", template->observed);
  write_guess(out, guess_error(shape), 0);
  buffer_text(out, ", \"estimate\": true,\n     ");
  write_source(out, preview, path, column);
  buffer_text(out, "}\n  ]\n}\n");
}

Status starter_write(Context *context, Preview *preview, const char *path, Buffer *job) {
  const char *name = preview_choice(preview, CHOICE_TEMPLATE),
             *stated = preview_choice(preview, CHOICE_START);
  const Template *template = name ? template_named(name) : NULL;
  if (name && !template)
    return context_reject(context, "/template", "there is no template \"%.100s\"; choose %s", name,
                          choice_rules[CHOICE_TEMPLATE].help);
  Shape shape = {0};
  Sample *samples = gather(context, preview, &shape), *shifted = NEW(context, Sample, shape.count);
  if (context->status)
    return context->status;
  bool dated = preview->query.calendar.dated;
  double start = dated                              ? 0
                 : stated                           ? strtod(stated, NULL)
                 : preview->query.time_column_count ? samples[0].time
                                                    : 0;
  if (shape.count < 2 || samples[shape.count - 1].time <= fmax(start, samples[0].time))
    return context_reject(
        context, "/values",
        "%s: a fit needs values of \"%.100s\" at two times or more, the last after the start",
        preview->file, preview_choice(preview, CHOICE_VALUES));
  measure(samples, start, shifted, &shape);
  template = template ? template : template_for(&shape);
  choice_add(preview->choices, CHOICE_TEMPLATE, template->name);
  if (template->starts_at_zero && !dated && !stated && start > 0 && start < shape.span) {
    start = 0;
    measure(samples, start, shifted, &shape);
  }
  write_job(job, preview, path, template, &shape, start);
  return job->failed ? context_fail(context, STATUS_TOO_LARGE, "out of memory") : STATUS_OK;
}
