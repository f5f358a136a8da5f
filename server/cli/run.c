/* assimd run: one job, with no daemon. Nothing is written unless the run gives a result. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/destination.h"
#include "cli/display.h"
#include "cli/local.h"
#include "cli/spool.h"
#include "job/descriptor.h"
#include "netcdf/library.h"
#include "result/result.h"

static const char USAGE[] = "Usage: assimd run JOB [OPTIONS]\n\n"
                            "Solves one job and prints its result. JOB is a JSON file, or - for "
                            "standard input.\n\n" DESTINATION_HELP LOCAL_OPTIONS_HELP
                            "\nExample: assimd run schemas/examples/nile.json -o nile.csv\n";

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

/* A filter may report a million times a second, and the meter shows ten. */
static void show_progress(void *self, const char *json) {
  Meter *meter = self;
  if (clock_seconds() - meter->drawn < METER_REDRAW_SECONDS)
    return;
  cJSON *line = cJSON_Parse(json);
  meter_iteration(meter, line);
  cJSON_Delete(line);
}

static const char *render_into(ByteSource packed, ResultFormat format, ByteSink sink) {
  static char piece[1 << 16];
  Rendering *rendering = result_render(packed, format);
  const char *cause = NULL;
  const char *failure = format == RESULT_NETCDF ? "its temporary file in $TMPDIR cannot be written"
                                                : "it cannot be rendered in this format";
  for (ptrdiff_t size = 1; size && !cause;) {
    size = rendering ? rendering_next(rendering, piece, sizeof piece) : -1;
    cause = size < 0                    ? failure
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
  Meter meter = meter_start(json_number(job_description(job), "steps"));
  char *name = strdup(json_text(job_description(job), "name"));
  JobHooks hooks = {.cancel = &interrupted,
                    .progress = meter.enabled ? show_progress : NULL,
                    .listener = &meter,
                    .result = spool_sink(&spool)};
  catch_interrupts();
  JobOutcome outcome = job_run(job, &hooks);
  job_free(job);
  meter_clear(&meter);
  ExitStatus status = EXIT_RUN_FAILED;
  if (outcome.end != JOB_CONVERGED && outcome.end != JOB_UNCONVERGED)
    complain("%s", outcome.error);
  else if (write_result(spool_source(&spool), format, path))
    status = outcome.end == JOB_CONVERGED ? EXIT_DONE : EXIT_UNCONVERGED;
  cJSON *summary = cJSON_Parse(outcome.summary);
  if (summary && status != EXIT_RUN_FAILED)
    display_ending(name ? name : "", summary, format == RESULT_JSON);
  cJSON_Delete(summary);
  free(name);
  free(outcome.summary);
  spool_close(&spool);
  return status;
}

static ExitStatus run(int argc, char **argv) {
  LocalOptions options;
  if (!local_options(argc, argv, &options))
    return EXIT_BAD_INPUT;
  if (options.flags.help)
    return fputs(USAGE, stdout) < 0 ? EXIT_RUN_FAILED : EXIT_DONE;
  const OutputFormat *format = destination_choose(options.flags.format, options.flags.output);
  if (!format)
    return EXIT_BAD_INPUT;
  if (format->format == RESULT_NETCDF && !netcdf_is_installed()) {
    complain("writing NetCDF needs libnetcdf, which is not installed");
    return EXIT_RUN_FAILED;
  }
  Job *job = local_job(&options);
  if (!job)
    return EXIT_BAD_INPUT;
  if (!cJSON_HasObjectItem(job_description(job), "from_job"))
    return run_job(job, format->format, options.flags.output);
  complain("/background/from_job: only a daemon keeps earlier jobs; start one with `assimd serve` "
           "and `assimd submit` both jobs");
  job_free(job);
  return EXIT_BAD_INPUT;
}

const Command run_command = {"run", "solve one job, with no daemon", run};
