/* A job gives the same numbers as JSON text and through the library's setters. */
#include <assim/assim.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "job/job.h"
#include "job/keys.h"
#include "result/result.h"
#include "support/check.h"
#include "util/json.h"

enum { MOST_NUMBERS = 4096 };

/* Written with ' for ". */
static const char *const JOBS[] = {
    "{'name': 'tank', 'description': 'd', 'labels': {'a/b': 'c'}, 'priority': 2, 'version': 1,"
    " 'timeout_seconds': 100, 'method': {'name': '4dvar'}, 'output': {'std': 'auto'},"
    " 'model': {'type': 'ode', 'states': [{'name': 'h', 'units': 'm', 'min': 0}, 'q'],"
    "  'parameters': {'k': {'value': 0.3, 'log_std': 1}, 'c': 2}, 'define': {'flow': 'k*h'},"
    "  'equations': {'h': 'rain - flow', 'q': 0},"
    "  'inputs': {'rain': {'time': ['2024-03-09', '2024-03-11'], 'values': [1, 0]}}},"
    " 'window': {'start': '2024-03-09', 'unit': 'days', 'end': '2024-03-13'},"
    " 'background': {'mean': {'h': 2, 'q': 1}, 'variance': {'h': 4, 'q': 1}},"
    " 'observations': [{'name': 'gauge', 'of': ['h', 'q/c'], 'std': {'h': 0.1, 'q/c': 0.2},"
    "  'time': ['2024-03-10', '2024-03-12T12:00Z'], 'values': [[2.2, 0.4], [null, 0.7]]}]}",

    "{'model': {'type': 'lorenz96', 'size': 8}, 'method': {'name': 'etkf', 'members': 10},"
    " 'window': {'dt': 0.05, 'steps': 10}, 'background': {'std': 1},"
    " 'twin': {'seed': 3, 'start': [8, 9, 8, 8, 7, 8, 8, 8], 'spin_up': 20, 'burn_in': 2,"
    "  'model': {'substeps': 2}},"
    " 'observations': [{'first': 1, 'every': 2, 'indices': [0, 3], 'variance': 0.5}]}",

    "{'model': {'type': 'linear', 'matrix': [[[1, 1], [0, 1]], [[0.5, 0], [1, 1]]]},"
    " 'method': {'name': 'kalman_smoother'}, 'window': {'steps': 2},"
    " 'background': {'ensemble': [[1, 2], [3, 1], [0, 0]]},"
    " 'model_error': {'covariance': [[[1, 0], [0, 1]], [[2, 1], [1, 2]]]},"
    " 'observations': [{'steps': [0, 2], 'values': [[1, 2], [3, 5]],"
    "  'ensemble': [[1, 0], [0, 2], [3, 3]]}]}",

    "{'model': {'type': 'map', 'equations': {'u': 'u', 'v': 'v'}, 'states': ["
    "  {'name': 'u', 'size': [2, 2], 'spacing': [1, 2], 'boundary': ['edge', 'zero']},"
    "  {'name': 'v', 'size': [2, 2], 'spacing': [1, 2], 'boundary': ['edge', 'zero']}]},"
    " 'method': {'name': '3dvar'}, 'window': {'steps': 1}, 'output': {'std': true},"
    " 'background': {'mean': {'u': [[1, 2], [3, 4]], 'v': 0}, 'std': 1,"
    "  'correlation': {'type': 'soar', 'length': 2, 'layers': 0.5}},"
    " 'observations': [{'of': 'u', 'values': [[2, 2, 2, 2]], 'std': 0.5,"
    "  'correlation': {'type': 'exponential', 'length': 1}}]}",
};

/* False unless it is a list of numbers. */
static bool append_row(const cJSON *row, double *values, size_t *count) {
  for (const cJSON *item = row->child; item; item = item->next) {
    if (!cJSON_IsNumber(item) && !cJSON_IsNull(item))
      return false;
    values[(*count)++] = cJSON_GetNumberValue(item);
  }
  return cJSON_IsArray(row);
}

static bool set_array(assim_problem *problem, const char *path, const cJSON *list) {
  double values[MOST_NUMBERS];
  size_t count = 0, rows = 0;
  if (append_row(list, values, &count))
    return assim_set_vector(problem, path, count, values), true;
  for (const cJSON *row = list->child; row; row = row->next, rows++)
    if (!cJSON_IsArray(list) || !append_row(row, values, &count))
      return false;
  return rows && (assim_set_matrix(problem, path, rows, count / rows, values), true);
}

static Path below(const char *path, const char *key) {
  const char *slash = strchr(key, '/');
  return slash ? report_path("%s/%.*s~1%s", path, (int)(slash - key), key, slash + 1)
               : report_path("%s/%s", path, key);
}

/* The first call makes the value at `fresh`, after which it is at `path`. */
static void set(assim_problem *problem, const char *fresh, const char *path, const cJSON *json) {
  if (strcmp(path, "/model/type") == 0 || strcmp(path, "/method/name") == 0)
    return;
  if (cJSON_IsString(json)) {
    assim_set_text(problem, fresh, json->valuestring);
  } else if (!json->child) {
    assim_set_number(problem, fresh, cJSON_IsBool(json) ? cJSON_IsTrue(json) : json->valuedouble);
  } else if (!set_array(problem, fresh, json)) {
    size_t index = 0;
    for (const cJSON *item = json->child; item; item = item->next, index++)
      set(problem, below(index ? path : fresh, item->string ? item->string : "-").text,
          below(path, item->string ? item->string : report_path("%zu", index).text).text, item);
  }
}

static void run_text(const char *text, Buffer *packed) {
  Job *job;
  cJSON *faults;
  if (job_read(&(JobSource){.text = {text, strlen(text)}},
               &(JobSettings){.memory_bytes = 1 << 28, .threads = 1}, &job, &faults))
    fail_msg("%s", cJSON_PrintUnformatted(faults));
  JobOutcome outcome = job_run(job, &(JobHooks){.result = buffer_sink(packed)});
  assert_int_equal(outcome.end, JOB_CONVERGED);
  free(outcome.summary);
  job_free(job);
}

static void assert_same_array(const assim_problem *problem, Result *result, const char *path) {
  double expected[MOST_NUMBERS];
  size_t rows = 0, columns = 0, library_rows = 0, library_columns = 0;
  const double *values = assim_get_array(problem, path, &library_rows, &library_columns);
  assert_true(values && result_shape(result, path, &rows, &columns));
  assert_true(rows == library_rows && columns == library_columns && rows * columns <= MOST_NUMBERS);
  assert_true(result_read(result, path, 0, rows * columns, expected));
  assert_memory_equal(values, expected, rows * columns * sizeof *values);
}

static void both_ways_give_the_same_numbers(void **state) {
  (void)state;
  for (size_t i = 0; i < COUNT_OF(JOBS); i++) {
    char *text = strdup(JOBS[i]);
    assert_non_null(text);
    for (char *c = text; (c = strchr(c, '\''));)
      *c = '"';
    Buffer packed = {0};
    run_text(text, &packed);
    Bytes bytes = {packed.data, packed.size};
    Result *result = result_open(bytes_source(&bytes));

    cJSON *job = json_parse(text);
    assim_problem *problem = assim_new(json_text(json_at(job, "model"), "type"),
                                       json_text(json_at(job, "method"), "name"));
    set(problem, "", "", job);
    if (assim_solve(problem, NULL, NULL))
      fail_msg("job %zu: %s", i, assim_message(problem));
    assert_same_array(problem, result, "analysis/mean");
    assert_same_array(problem, result, "analysis/std");
    if (json_at(job, "name"))
      assert_string_equal(assim_get_text(problem, "/name"), json_text(job, "name"));
    assim_free(problem);
    cJSON_Delete(job);
    result_close(result);
    buffer_free(&packed);
    free(text);
  }
}

static void check_table(const Option *table) {
  KeyList keys = keys_list(table, EVERY_MODEL);
  assert_true(keys.count < MOST_KEYS);
  for (size_t i = 0; i < keys.count; i++) {
    assert_ptr_equal(key_named(table, keys.names[i]), keys.rules[i]);
    assert_non_null(keys.rules[i]->help);
    check_table(keys.rules[i]->keys);
  }
}

static void every_key_is_stated_once_and_described(void **state) {
  (void)state;
  check_table(JOB_RULE.keys);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(both_ways_give_the_same_numbers),
      cmocka_unit_test(every_key_is_stated_once_and_described),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
