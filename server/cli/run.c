/* assimd run: one job, with no daemon. Nothing is written unless the run gives a result. */
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "cli/destination.h"
#include "cli/local.h"
#include "cli/spool.h"
#include "job/descriptor.h"
#include "result/result.h"

static const char USAGE[] =
    "Usage: assimd run JOB [OPTIONS]\n\n"
    "Solves one job and prints its result. JOB is a JSON file, or - for standard input.\n\n"
    "  --format FORMAT  json, csv or netcdf (default: by the ending of FILE, else\n"
    "                   ASSIMD_FORMAT, else json)\n"
    "  -o, --output FILE\n"
    "                   write the result here; FILE is replaced only by a whole result\n" //
    LOCAL_OPTIONS_HELP "\nExample: assimd run schemas/examples/nile.json -o nile.csv\n";

static atomic_bool interrupted;

static void interrupt(int signal_number) {
  (void)signal_number;
  atomic_store(&interrupted, true);
}

/* A second signal ends the process, should a plugin never return. */
static void catch_interrupts(void) {
  struct sigaction action = {.sa_handler = interrupt, .sa_flags = (int)SA_RESETHAND};
  sigaction(SIGINT, &action, NULL);
  sigaction(SIGTERM, &action, NULL);
}

static bool choose_format(const LocalOptions *options, ResultFormat *format) {
  static const struct {
    const char *name, *ending;
    ResultFormat format;
  } formats[] = {{"json", ".json", RESULT_JSON},
                 {"csv", ".csv", RESULT_CSV},
                 {"netcdf", ".nc", RESULT_NETCDF}};
  const char *name = options->format;
  const char *ending = options->output ? strrchr(options->output, '.') : NULL;
  for (size_t i = 0; !name && ending && i < COUNT_OF(formats); i++)
    if (strcasecmp(ending, formats[i].ending) == 0)
      name = formats[i].name;
  if (!name)
    name = getenv("ASSIMD_FORMAT");
  for (size_t i = 0; i < COUNT_OF(formats); i++)
    if (!name || !*name || strcmp(name, formats[i].name) == 0) {
      *format = formats[i].format;
      return true;
    }
  complain("--format takes json, csv or netcdf, not \"%s\"", name);
  return false;
}

static double number_in(const cJSON *object, const char *key) {
  return cJSON_GetNumberValue(cJSON_GetObjectItemCaseSensitive(object, key));
}

/* Rewrites one line of the terminal, at most ten times a second. */
static void show_progress(void *last_shown, const char *json) {
  double *last = last_shown, now = clock_seconds();
  if (now - *last < 0.1)
    return;
  *last = now;
  cJSON *line = cJSON_Parse(json);
  double cost = number_in(line, "cost"), gradient = number_in(line, "gradient_norm");
  fprintf(stderr, "\r\033[K%.1f s  iteration %.0f", number_in(line, "seconds"),
          number_in(line, "iteration"));
  if (!isnan(cost))
    fprintf(stderr, "  cost %.8g", cost);
  if (!isnan(gradient))
    fprintf(stderr, "  gradient %.2e", gradient);
  cJSON_Delete(line);
}

static void show_warnings(const char *summary_text) {
  cJSON *summary = cJSON_Parse(summary_text);
  const cJSON *warnings = cJSON_GetObjectItemCaseSensitive(summary, "warnings");
  for (const cJSON *warning = warnings ? warnings->child : NULL; warning; warning = warning->next)
    complain("warning: %s", warning->valuestring);
  cJSON_Delete(summary);
}

static const char *render_into(ByteSource packed, ResultFormat format, ByteSink sink) {
  static char piece[1 << 16];
  Rendering *rendering = result_render(packed, format);
  const char *cause = NULL;
  for (ptrdiff_t size = 1; size && !cause;) {
    size = rendering ? rendering_next(rendering, piece, sizeof piece) : -1;
    cause = size < 0                    ? "it cannot be rendered in this format"
            : atomic_load(&interrupted) ? "interrupted"
                                        : sink.write(sink.self, piece, (size_t)size);
  }
  if (rendering)
    rendering_free(rendering);
  return cause;
}

static bool write_result(ByteSource packed, ResultFormat format, const char *path) {
  Destination destination;
  const char *cause = destination_open(&destination, path);
  if (!cause) {
    cause = render_into(packed, format, descriptor_sink(&destination.descriptor));
    const char *closing = destination_close(&destination, !cause);
    cause = cause ? cause : closing;
  }
  if (cause)
    complain("cannot write the result to %s: %s", path ? path : "standard output", cause);
  return !cause;
}

/* Frees the job, whose memory a rendering has no use for. */
static ExitStatus run_job(Job *job, ResultFormat format, const char *path) {
  Spool spool = {0};
  bool watched = isatty(STDERR_FILENO);
  double last_shown = 0;
  JobHooks hooks = {.cancel = &interrupted,
                    .progress = watched ? show_progress : NULL,
                    .listener = &last_shown,
                    .result = spool_sink(&spool)};
  catch_interrupts();
  JobOutcome outcome = job_run(job, &hooks);
  job_free(job);
  if (last_shown > 0)
    fputs("\r\033[K", stderr);
  ExitStatus status = EXIT_RUN_FAILED;
  if (outcome.end != JOB_CONVERGED && outcome.end != JOB_UNCONVERGED)
    complain("%s", outcome.error);
  else if (write_result(spool_source(&spool), format, path))
    status = outcome.end == JOB_CONVERGED ? EXIT_DONE : EXIT_UNCONVERGED;
  if (outcome.summary && (watched || format != RESULT_JSON))
    show_warnings(outcome.summary);
  free(outcome.summary);
  spool_close(&spool);
  return status;
}

static ExitStatus run(int argc, char **argv) {
  LocalOptions options;
  ResultFormat format;
  if (!local_options(argc, argv, &options))
    return EXIT_BAD_INPUT;
  if (options.help)
    return fputs(USAGE, stdout) < 0 ? EXIT_RUN_FAILED : EXIT_DONE;
  if (!choose_format(&options, &format))
    return EXIT_BAD_INPUT;
  const char *cause = destination_probe(options.output);
  if (cause) {
    complain("cannot write to %s: %s", options.output, cause);
    return EXIT_BAD_INPUT;
  }
  Job *job = local_job(&options);
  if (!job)
    return EXIT_BAD_INPUT;
  if (!cJSON_HasObjectItem(job_description(job), "from_job"))
    return run_job(job, format, options.output);
  complain("/background/from_job: only a daemon keeps earlier jobs; start one with `assimd serve` "
           "and post both jobs to it");
  job_free(job);
  return EXIT_BAD_INPUT;
}

const Command run_command = {"run", "solve one job, with no daemon", run};
