#include "cli/display.h"

#include <math.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/report.h"
#include "cli/local.h"

/* A full bar is a fall of the gradient by DECADES powers of ten, the usual tolerance. */
enum { BAR = 16, DECADES = 8, MOST_PARAMETERS = 12, USUAL_COLUMNS = 80, SWEEP_CELLS_A_SECOND = 5 };

Meter meter_start(double steps) {
  const char *terminal = environment("TERM");
  bool dumb = terminal && strcmp(terminal, "dumb") == 0;
  return (Meter){.enabled = isatty(STDERR_FILENO) && !dumb, .steps = steps, .fraction = NAN};
}

void meter_draw(Meter *meter) {
  double now = clock_seconds();
  if (!meter->enabled || now - meter->drawn < METER_REDRAW_SECONDS)
    return;
  meter->drawn = now;
  char bar[BAR + 1] = "", line[sizeof meter->text + BAR + 4];
  for (int i = 0; i < BAR; i++) {
    bool filled = isnan(meter->fraction) ? i == (int)fmod(SWEEP_CELLS_A_SECOND * now, BAR)
                                         : i + 0.5 < meter->fraction * BAR;
    bar[i] = filled ? '#' : '.';
  }
  /* A line that wraps could not be rewritten. */
  struct winsize size;
  size_t columns =
      ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col ? size.ws_col : USUAL_COLUMNS;
  snprintf(line, size_min(columns, sizeof line), "[%s] %s", bar, meter->text);
  fprintf(stderr, "\r\033[K%s", line);
}

void meter_clear(Meter *meter) {
  if (meter->drawn > 0)
    fputs("\r\033[K", stderr);
  meter->drawn = 0;
}

void meter_status(Meter *meter, const char *status) {
  meter->fraction = NAN;
  int letters = (int)strspn(status, "abcdefghijklmnopqrstuvwxyz");
  snprintf(meter->text, sizeof meter->text, "%.*s", letters, status);
  meter_draw(meter);
}

void meter_combinations(Meter *meter, double ended, double count) {
  meter->fraction = ended / count;
  snprintf(meter->text, sizeof meter->text, "%.0f of %.0f combinations", ended, count);
  meter_draw(meter);
}

/* No one knows how many iterations are left, so the bar shows how far the gradient has fallen. */
void meter_iteration(Meter *meter, const cJSON *line) {
  if (!meter->enabled)
    return;
  if (json_at(line, "combinations")) {
    meter_combinations(meter, json_number(line, "iteration"), json_number(line, "combinations"));
    return;
  }
  double cost = json_number(line, "cost"), gradient = json_number(line, "gradient_norm");
  double step = json_number(line, "step");
  meter->first_gradient = fmax(meter->first_gradient, gradient);
  if (isnan(step))
    meter->fraction = log10(meter->first_gradient / gradient) / DECADES;
  else
    meter->fraction = meter->steps > 0 ? step / meter->steps : NAN;
  snprintf(meter->text, sizeof meter->text, "iteration %.0f%s%s  %.1f s",
           json_number(line, "iteration"), isnan(cost) ? "" : report_path("  cost %.7g", cost).text,
           isnan(gradient) ? "" : report_path("  gradient %.1e", gradient).text,
           json_number(line, "seconds"));
  meter_draw(meter);
}

static void print_parameters(FILE *stream, const cJSON *parameters) {
  int count = cJSON_GetArraySize(parameters), shown = 0;
  for (const cJSON *item = count ? parameters->child : NULL;
       item && item->string && shown < MOST_PARAMETERS; item = item->next, shown++) {
    fputs("  ", stream);
    put_plain(stream, item->string);
    if (isnan(json_number(item, "value")))
      fputs(" is a field: see the result", stream);
    else
      fprintf(stream, " = %.6g", json_number(item, "value"));
    if (!isnan(json_number(item, "std")))
      fprintf(stream, " +/- %.3g", json_number(item, "std"));
    fputc('\n', stream);
  }
  if (count > shown)
    fprintf(stream, "  and %d more parameters\n", count - shown);
}

static void print_warnings(FILE *stream, const char *lead, const cJSON *summary) {
  const cJSON *warnings = json_at(summary, "warnings");
  for (const cJSON *item = warnings ? warnings->child : NULL; item; item = item->next) {
    fprintf(stream, "%swarning: ", lead);
    put_plain(stream, cJSON_IsString(item) ? item->valuestring : "");
    fputc('\n', stream);
  }
}

void display_summary(FILE *stream, const char *name, const cJSON *summary) {
  double iterations = json_number(summary, "iterations");
  put_plain(stream, name);
  fprintf(stream, "%s%s (", *name ? ": " : "",
          cJSON_IsTrue(json_at(summary, "converged")) ? "converged" : "DID NOT CONVERGE");
  put_plain(stream, json_text(summary, "stop_reason"));
  fprintf(stream, ") after %.0f iteration%s in %.3g s\n", iterations, iterations == 1 ? "" : "s",
          json_number(json_at(summary, "resources"), "seconds"));
  const cJSON *cost = json_at(summary, "cost");
  if (cJSON_IsObject(cost))
    fprintf(stream, "  cost %.7g: background %.4g, model error %.4g, observations %.4g\n",
            json_number(cost, "total"), json_number(cost, "background"),
            json_number(cost, "model_error"), json_number(cost, "observations"));
  print_parameters(stream, json_at(summary, "parameters"));
  print_warnings(stream, "  ", summary);
}

void display_ending(const char *name, const cJSON *summary, bool result_has_warnings) {
  if (isatty(STDERR_FILENO))
    display_summary(stderr, name, summary);
  else if (!result_has_warnings)
    print_warnings(stderr, "assimd: ", summary);
}
