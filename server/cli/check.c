/* assimd check: validates a job, sizes it, and tests its derivatives. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "cli/local.h"
#include "util/json.h"

static const char USAGE[] =
    "Usage: assimd check JOB [OPTIONS]\n\n"
    "Validates a job, prints its size and memory estimate, and checks the tangent and adjoint\n"
    "of its model and observations. JOB is a JSON file, or - for standard input.\n\n"
    "  --format FORMAT  text (default) or json\n" LOCAL_OPTIONS_HELP;

static void print_line(const char *label, const cJSON *value) {
  if (!value)
    return;
  printf("%-22s", label);
  if (cJSON_IsString(value))
    print_plain(value->valuestring);
  else
    printf("%.0f", value->valuedouble);
  putchar('\n');
}

static void print_error(const char *label, const cJSON *error) {
  if (isnan(error->valuedouble))
    printf("%s not checked, ", label);
  else
    printf("%s error %.1e, ", label, error->valuedouble);
}

static ExitStatus print_report(const cJSON *report) {
  static const char *const lines[][2] = {{"name", "name"},
                                         {"model", "model"},
                                         {"method", "method"},
                                         {"state size", "state_size"},
                                         {"steps", "steps"},
                                         {"observations", "observations"},
                                         {"estimated parameters", "estimated_parameters"},
                                         {"waits for job", "from_job"}};
  for (size_t i = 0; i < COUNT_OF(lines); i++)
    print_line(lines[i][0], json_at(report, lines[i][1]));
  printf("%-22sat most %.2f MB, of which the method should hold %.2f MB\n", "memory",
         json_number(report, "memory_bytes") / 1e6, json_number(report, "solver_bytes") / 1e6);
  for (const cJSON *entry = json_at(report, "derivatives")->child; entry; entry = entry->next) {
    printf("%-22s", json_at(entry, "pointer")->valuestring);
    print_error("tangent", json_at(entry, "tangent"));
    print_error("adjoint", json_at(entry, "adjoint"));
    puts(cJSON_IsTrue(json_at(entry, "passed")) ? "ok" : "FAILED");
  }
  for (const cJSON *warning = json_at(report, "warnings")->child; warning; warning = warning->next)
    print_line("warning", warning);
  return fflush(stdout) == 0 ? EXIT_DONE : EXIT_RUN_FAILED;
}

static ExitStatus check_job(Job *job, bool as_json) {
  const char *error;
  cJSON *derivatives = job_check_derivatives(job, &error);
  cJSON *report = derivatives ? cJSON_Duplicate(job_description(job), true) : NULL;
  if (!cJSON_AddItemToObject(report, "derivatives", derivatives)) {
    complain("the derivatives could not be checked: %s", error);
    cJSON_Delete(derivatives);
    cJSON_Delete(report);
    return EXIT_RUN_FAILED;
  }
  ExitStatus status = as_json ? print_json(report) : print_report(report);
  for (const cJSON *entry = json_at(report, "derivatives")->child; entry; entry = entry->next)
    if (!cJSON_IsTrue(json_at(entry, "passed"))) {
      complain("%s: the tangent or adjoint check failed", json_at(entry, "pointer")->valuestring);
      status = EXIT_RUN_FAILED;
    }
  cJSON_Delete(report);
  return status;
}

static ExitStatus check(int argc, char **argv) {
  LocalOptions options;
  if (!local_options(argc, argv, &options))
    return EXIT_BAD_INPUT;
  if (options.flags.help)
    return fputs(USAGE, stdout) < 0 ? EXIT_RUN_FAILED : EXIT_DONE;
  bool as_json = options.flags.format && strcmp(options.flags.format, "json") == 0;
  if (options.flags.output ||
      (options.flags.format && !as_json && strcmp(options.flags.format, "text") != 0)) {
    complain("check prints to standard output, as --format text or json");
    return EXIT_BAD_INPUT;
  }
  LocalJob file;
  Job *job = local_open(&options, &file) ? local_read(&file, 0) : NULL;
  if (job && file.sweep.count)
    complain("all %zu combinations are valid; this is the first", file.sweep.count);
  local_close(&file);
  ExitStatus status = job ? check_job(job, as_json) : EXIT_BAD_INPUT;
  job_free(job);
  return status;
}

const Command check_command = {"check", "validate a job, size it and test its derivatives", check};
