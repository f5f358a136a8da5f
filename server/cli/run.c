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
#include "result/sweep.h"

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

static JobOutcome solve_job(Job *job, ByteSink sink) {
  Meter meter = meter_start(json_number(job_description(job), "steps"));
  JobHooks hooks = {.cancel = &interrupted,
                    .progress = meter.enabled ? show_progress : NULL,
                    .listener = &meter,
                    .result = sink};
  JobOutcome outcome = job_run(job, &hooks);
  meter_clear(&meter);
  return outcome;
}

static const char *discard(void *self, const void *data, size_t size) {
  (void)self, (void)data, (void)size;
  return NULL;
}

static void add_combination(const LocalJob *file, size_t index, SweepTable *table) {
  Job *job = local_read(file, index);
  JobOutcome outcome = {JOB_FAILED, "the job can no longer be read", NULL};
  if (job)
    outcome = job_run(job, &(JobHooks){.cancel = &interrupted, .result.write = discard});
  job_free(job);
  Buffer values = {0};
  combination_values(&file->sweep, index, &values);
  table->broken |= values.failed;
  sweep_table_add(table, &(SweepEntry){.values = values.data,
                                       .summary = outcome.summary,
                                       .status = outcome.summary ? "succeeded" : "failed",
                                       .error = outcome.summary ? NULL : outcome.error});
  buffer_free(&values);
  free(outcome.summary);
}

static JobOutcome solve_sweep(const LocalJob *file, ByteSink sink) {
  double began = clock_seconds();
  Meter meter = meter_start(0);
  SweepTable table = sweep_table_open(sink, NULL);
  for (size_t i = 0; i < file->sweep.count && !atomic_load(&interrupted); i++) {
    meter_combinations(&meter, (double)i, (double)file->sweep.count);
    add_combination(file, i, &table);
  }
  meter_clear(&meter);
  JobOutcome outcome = {.end = table.failed || table.unconverged ? JOB_UNCONVERGED : JOB_CONVERGED};
  const char *cause = sweep_table_finish(&table, clock_seconds() - began, &outcome.summary);
  if (cause || atomic_load(&interrupted)) {
    outcome.end = JOB_FAILED;
    snprintf(outcome.error, sizeof outcome.error, "%s", cause ? cause : "interrupted");
  }
  return outcome;
}

/* Frees the job, which for a sweep is the first, and whose memory a rendering has no use for. */
static ExitStatus run_job(const LocalJob *file, Job *job, ResultFormat format, const char *path) {
  Spool spool = {0};
  char *name = strdup(json_text(job_description(job), "name"));
  catch_interrupts();
  JobOutcome outcome = file->sweep.count ? (JobOutcome){0} : solve_job(job, spool_sink(&spool));
  job_free(job);
  if (file->sweep.count)
    outcome = solve_sweep(file, spool_sink(&spool));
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

static ExitStatus run_file(LocalJob *file, ResultFormat format, const char *path) {
  if (file->sweep.count && format != RESULT_JSON && format != RESULT_CSV) {
    complain("/sweep: a sweep's table is written as json or csv");
    return EXIT_BAD_INPUT;
  }
  Job *job = local_read(file, 0);
  buffer_free(&file->text);
  if (!job)
    return EXIT_BAD_INPUT;
  if (!cJSON_HasObjectItem(job_description(job), "from_job"))
    return run_job(file, job, format, path);
  complain("/background/from_job: only a daemon keeps earlier jobs; start one with `assimd serve` "
           "and `assimd submit` both jobs");
  job_free(job);
  return EXIT_BAD_INPUT;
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
  if (format_is_netcdf(format->format) && !netcdf_is_installed()) {
    complain("writing NetCDF needs libnetcdf, which is not installed");
    return EXIT_RUN_FAILED;
  }
  LocalJob file;
  ExitStatus status = local_open(&options, &file)
                          ? run_file(&file, format->format, options.flags.output)
                          : EXIT_BAD_INPUT;
  local_close(&file);
  return status;
}

const Command run_command = {"run", "solve one job, with no daemon", run};
