/* What only a daemon reaches: limits, uploads, hooks, and jobs that start from another's end. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "job/job.h"
#include "result/result.h"
#include "support/check.h"
#include "util/buffer.h"

static const JobSettings ROOMY = {.memory_bytes = 1 << 28, .threads = 1};

typedef struct {
  char text[1024];
} Text;

/* Jobs are written here with ' for ". */
static Text quoted(const char *text) {
  Text json;
  snprintf(json.text, sizeof json.text, "%s", text);
  for (char *c = json.text; (c = strchr(c, '\''));)
    *c = '"';
  return json;
}

/* x gains a drift each step, so the problem is linear in the state and the parameter together. */
static Text drifting(const char *drift, const char *window, const char *background,
                     const char *stream) {
  Text job;
  snprintf(job.text, sizeof job.text,
           "{'model': {'type': 'map', 'states': ['x', 'y'], 'parameters': {'drift': %s},"
           " 'equations': {'x': '0.9*x + 0.2*y + drift', 'y': '0.8*y'}},"
           " 'window': {%s}, 'background': {%s}, 'model_error': {'std': 0.3},"
           " 'observations': {'of': 'x', 'std': 0.5, %s}}",
           drift, window, background, stream);
  return quoted(job.text);
}

#define DRIFT "{'value': 0.5, 'std': 1}"
#define PRIOR "'mean': [1, 2], 'std': 2"
#define CHAINED "'from_job': 'abc'"
#define LATER "'start': 2, 'steps': 2"
#define LATER_VALUES "'first': 1, 'values': [4, 6]"

static Text first_half(const char *drift) {
  return drifting(drift, "'steps': 2", PRIOR, "'values': [1, 3, 2]");
}

static JobSource source_of(const Text *job, const Buffer *handover) {
  return (JobSource){.text = {job->text, strlen(job->text)},
                     .handover = handover ? (Bytes){handover->data, handover->size} : (Bytes){0}};
}

static Job *accepted(JobSource source) {
  Job *job;
  cJSON *faults;
  if (job_read(&source, &ROOMY, &job, &faults) != JOB_ACCEPTED)
    fail_msg("%s", cJSON_PrintUnformatted(faults));
  return job;
}

static void assert_holds(const cJSON *json, const char *words) {
  char *text = cJSON_PrintUnformatted(json);
  if (!strstr(text, words))
    fail_msg("%s lacks %s", text, words);
  free(text);
}

static void assert_refused(JobSource source, JobSettings settings, JobVerdict verdict,
                           const char *words) {
  Job *job;
  cJSON *faults;
  assert_int_equal(job_read(&source, &settings, &job, &faults), verdict);
  assert_null(job);
  assert_holds(faults, words);
  cJSON_Delete(faults);
}

typedef struct {
  double mean[2], std[2], drift, drift_std; /* at the last step */
  Buffer handover;
} Ending;

static void read_last_row(Result *result, const char *path, double *row) {
  size_t rows, columns;
  assert_true(result_shape(result, path, &rows, &columns));
  assert_true(result_read(result, path, (rows - 1) * columns, columns, row));
}

static Ending solved(Text text, const Buffer *handover) {
  Job *job = accepted(source_of(&text, handover));
  Buffer packed = {0};
  JobOutcome outcome = job_run(job, &(JobHooks){.result = buffer_sink(&packed)});
  assert_string_equal(outcome.error, "");
  Bytes bytes = {packed.data, packed.size};
  Result *result = result_open(bytes_source(&bytes));
  const cJSON *drift =
      cJSON_GetObjectItem(cJSON_GetObjectItem(result_values(result), "parameters"), "drift");
  Ending ending = {.drift = cJSON_GetNumberValue(cJSON_GetObjectItem(drift, "value")),
                   .drift_std = cJSON_GetNumberValue(cJSON_GetObjectItem(drift, "std"))};
  read_last_row(result, "analysis/mean", ending.mean);
  read_last_row(result, "analysis/std", ending.std);
  assert_null(result_handover(bytes_source(&bytes), buffer_sink(&ending.handover)));
  result_close(result);
  buffer_free(&packed);
  free(outcome.summary);
  job_free(job);
  return ending;
}

/* Frees both. */
static void assert_same_ending(Ending ending, Ending expected) {
  for (int i = 0; i < 2; i++) {
    assert_near(ending.mean[i], expected.mean[i], 1e-7);
    assert_near(ending.std[i], expected.std[i], 1e-7);
  }
  assert_near(ending.drift, expected.drift, 1e-7);
  assert_near(ending.drift_std, expected.drift_std, 1e-7);
  buffer_free(&ending.handover);
  buffer_free(&expected.handover);
}

TEST(two_chained_jobs_equal_one) {
  const char *priors[] = {DRIFT, "{'value': 0.5, 'estimate': true}"};
  for (size_t i = 0; i < COUNT_OF(priors); i++) {
    Ending parent = solved(first_half(priors[i]), NULL);
    assert_same_ending(
        solved(drifting(priors[i], LATER, CHAINED, LATER_VALUES), &parent.handover),
        solved(drifting(priors[i], "'steps': 4", PRIOR, "'values': [1, 3, 2, 4, 6]"), NULL));
    buffer_free(&parent.handover);
  }
}

TEST(a_child_may_state_its_own_errors) {
  Ending parent = solved(first_half("{'value': 0.5, 'log_std': 1}"), NULL);
  Path drift = report_path("{'value': %.17g, 'std': 1}", parent.drift);
  Path prior = report_path("'mean': [%.17g, %.17g], 'std': 3", parent.mean[0], parent.mean[1]);
  assert_same_ending(
      solved(drifting(DRIFT, LATER, CHAINED ", 'std': 3", LATER_VALUES), &parent.handover),
      solved(drifting(drift.text, LATER, prior.text, LATER_VALUES), NULL));
  buffer_free(&parent.handover);
}

/* A child with no steps and a worthless observation ends where it starts. */
static Text idle(const char *drift) {
  Text job = drifting(drift, "'start': 2, 'steps': 0", CHAINED, "'values': 0");
  memcpy(strstr(job.text, "0.5, \"values\""), "1e9", 3);
  return job;
}

TEST(a_prior_may_change_its_kind) {
  const char *kinds[] = {DRIFT, "{'value': 0.5, 'log_std': 1}"};
  for (int i = 0; i < 4; i++) {
    Ending parent = solved(first_half(kinds[i / 2]), NULL);
    assert_same_ending(solved(idle(kinds[i % 2]), &parent.handover), parent);
  }
}

TEST(a_newly_estimated_parameter_takes_its_own_prior) {
  Ending parent = solved(first_half("0.25"), NULL);
  parent.drift = 0.5;
  parent.drift_std = 1;
  assert_same_ending(solved(idle(DRIFT), &parent.handover), parent);
}

static Text with_method(Text job, const char *method) {
  size_t end = strlen(job.text) - 1;
  snprintf(job.text + end, sizeof job.text - end, ", 'method': %s}", method);
  return quoted(job.text);
}

TEST(an_ensemble_passes_to_the_child) {
  const char *method = "{'name': 'etkf', 'members': 7}";
  Ending parent = solved(with_method(first_half("{'value': 0.5, 'log_std': 0.1}"), method), NULL);
  Text job = with_method(idle("{'value': 2, 'log_std': 1}"), method);
  assert_same_ending(solved(job, &parent.handover), parent);
}

TEST(a_plugin_is_not_loaded_where_that_is_forbidden) {
  Text job = quoted("{'model': {'type': 'plugin', 'name': 'p', 'config': {'a': [7]}}, 'window':"
                    " {'steps': 0}, 'background': {" PRIOR "}, 'observations': {'std': 1}}");
  JobSettings settings = {.plugin_folder = "plugins"};
  assert_refused(source_of(&job, NULL), settings, JOB_NEEDS_PLUGIN, "/model/name");
  assert_refused(source_of(&job, NULL), ROOMY, JOB_INVALID, "--plugins");
}

TEST(a_child_must_fit_its_parent) {
  Ending parent = solved(first_half(DRIFT), NULL);
  Text job = drifting(DRIFT, "'start': 3, 'steps': 2", CHAINED, LATER_VALUES);
  assert_refused(source_of(&job, &parent.handover), ROOMY, JOB_INVALID, "ended, at 2");
  job = drifting(DRIFT, LATER, CHAINED, LATER_VALUES);
  memcpy(strstr(job.text, "\"x\", \"y\""), "\"y\", \"x\"", 8);
  assert_refused(source_of(&job, &parent.handover), ROOMY, JOB_INVALID, "another place");
  job = quoted("{'model': {'type': 'lorenz63'}, 'window': {" LATER "}, 'background': {" CHAINED
               "}, 'observations': {'values': [1, 2, 3], 'std': 1}}");
  assert_refused(source_of(&job, &parent.handover), ROOMY, JOB_INVALID, "has 2 numbers");

  job = drifting("1", LATER, CHAINED, "'values': [2, 4, 6]");
  Job *child = accepted(source_of(&job, &parent.handover));
  assert_holds(job_description(child), "count twice");
  assert_holds(job_description(child), "fixes it at 1");
  job_free(child);
  parent.handover.size /= 2;
  assert_refused(source_of(&job, &parent.handover), ROOMY, JOB_INVALID, "damaged");
  buffer_free(&parent.handover);
}

TEST(a_child_without_its_parent_is_checked_but_not_run) {
  Text text = drifting(DRIFT, LATER, CHAINED, LATER_VALUES);
  Job *job = accepted(source_of(&text, NULL));
  assert_holds(job_description(job), "\"from_job\":\"abc\"");
  assert_int_equal(job_run(job, &(JobHooks){0}).end, JOB_FAILED);
  job_free(job);
}

TEST(limits_are_exact) {
  Text text = quoted("{'a': [[1, 2], [3, null]], 'b': [4, 'c']}");
  JobSource source = source_of(&text, NULL);
  assert_refused(source, (JobSettings){.max_numbers = 3}, JOB_TOO_LARGE, "limit of 3 numbers");
  assert_refused(source, (JobSettings){.max_numbers = 4}, JOB_TOO_LARGE, "limit of 4 numbers");
  assert_refused(source, (JobSettings){.max_depth = 2}, JOB_TOO_LARGE, "limit of 2 levels");
  assert_refused(source, (JobSettings){.max_numbers = 5, .max_depth = 3}, JOB_INVALID, "/a");
  for (source.text.size--; source.text.size; source.text.size--)
    assert_refused(source, ROOMY, JOB_UNREADABLE, "line 1, column");
}

TEST(uploads_are_matched_by_base_name) {
  Text text = drifting("0", "'steps': 2", PRIOR, "'file': '../data/flow.csv', 'values': 'q'");
  JobFile file = {"flow.csv", {"q\n1\n2\n3\n", 8}};
  JobSource source = source_of(&text, NULL);
  assert_refused(source, ROOMY, JOB_INVALID, "upload it");
  source.files = &file;
  source.file_count = 1;
  Job *job = accepted(source);
  assert_holds(job_description(job), "\"files\":[\"flow.csv\"]");
  assert_holds(job_description(job), "\"observations\":3");
  job_free(job);

  text = quoted("{'model': {'type': 'linear', 'matrix': 1}, 'window': {'steps': 2}, 'background':"
                " {'mean': 0, 'std': 1}, 'observations': [{'file': 'a/flow.csv', 'values': 'q',"
                " 'std': 1}, {'file': 'b/flow.csv', 'values': 'q', 'std': 1}]}");
  source.text.size = strlen(text.text);
  assert_refused(source, ROOMY, JOB_INVALID, "a/flow.csv\\\" shares");
}

static void cancel_at_first_iteration(void *cancel, const char *json) {
  cJSON *line = cJSON_Parse(json);
  assert_true(cJSON_IsNumber(cJSON_GetObjectItem(line, "cost")));
  assert_true(cJSON_IsNumber(cJSON_GetObjectItem(line, "seconds")));
  cJSON_Delete(line);
  atomic_store((atomic_bool *)cancel, true);
}

TEST(progress_is_json_and_a_run_can_be_cancelled) {
  Text text = first_half(DRIFT);
  Job *job = accepted(source_of(&text, NULL));
  atomic_bool cancel = false;
  Buffer packed = {0};
  JobOutcome outcome = job_run(job, &(JobHooks){.cancel = &cancel,
                                                .progress = cancel_at_first_iteration,
                                                .listener = &cancel,
                                                .result = buffer_sink(&packed)});
  assert_int_equal(outcome.end, JOB_CANCELLED);
  assert_null(outcome.summary);
  buffer_free(&packed);
  job_free(job);
}

/* Every allocation of the reader fails in turn, as the budget grows. */
TEST(any_budget_is_met_or_refused) {
  Ending parent = solved(first_half(DRIFT), NULL);
  Text text = drifting(DRIFT, LATER, CHAINED, LATER_VALUES);
  JobSource source = source_of(&text, &parent.handover);
  JobVerdict verdict = JOB_TOO_LARGE;
  for (size_t bytes = 8; verdict == JOB_TOO_LARGE; bytes += 8 + bytes / 256) {
    Job *job;
    cJSON *faults;
    verdict = job_read(&source, &(JobSettings){.memory_bytes = bytes}, &job, &faults);
    assert_int_equal(cJSON_GetArraySize(faults), verdict != JOB_ACCEPTED);
    cJSON_Delete(faults);
    job_free(job);
  }
  assert_int_equal(verdict, JOB_ACCEPTED);
  buffer_free(&parent.handover);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(two_chained_jobs_equal_one),
      cmocka_unit_test(a_child_may_state_its_own_errors),
      cmocka_unit_test(a_prior_may_change_its_kind),
      cmocka_unit_test(a_newly_estimated_parameter_takes_its_own_prior),
      cmocka_unit_test(an_ensemble_passes_to_the_child),
      cmocka_unit_test(a_plugin_is_not_loaded_where_that_is_forbidden),
      cmocka_unit_test(a_child_must_fit_its_parent),
      cmocka_unit_test(a_child_without_its_parent_is_checked_but_not_run),
      cmocka_unit_test(limits_are_exact),
      cmocka_unit_test(uploads_are_matched_by_base_name),
      cmocka_unit_test(progress_is_json_and_a_run_can_be_cancelled),
      cmocka_unit_test(any_budget_is_met_or_refused),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
