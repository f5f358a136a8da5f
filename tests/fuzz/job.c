/* The input is a job, then perhaps a form feed and the upload data.csv. What is accepted and small
 * runs for a few milliseconds. No file is opened and no plugin is loaded. */
#include "base/random.h"
#include "fuzz/fuzz.h"
#include "job/host.h"

enum { BUDGET = 16 << 20, LARGEST_RUN = 2 << 20 };

static const char *discard(void *self, const void *data, size_t size) {
  (void)self, (void)data, (void)size;
  return NULL;
}

static void require_json(void *self, const char *text) {
  (void)self;
  cJSON *json = cJSON_Parse(text);
  REQUIRE(cJSON_IsObject(json));
  cJSON_Delete(json);
}

static void run_briefly(Job *job) {
  job->timeout = 0.02;
  JobOutcome outcome = job_run(job, &(JobHooks){.progress = require_json, .result = {discard}});
  if (outcome.end == JOB_CONVERGED || outcome.end == JOB_UNCONVERGED)
    require_json(NULL, outcome.summary);
  else
    REQUIRE(outcome.error[0]);
  free(outcome.summary);
}

static size_t job_length(const uint8_t *data, size_t size) {
  const uint8_t *end = memchr(data, '\f', size);
  return end ? (size_t)(end - data) : size;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  size_t length = job_length(data, size), skipped = length + (length < size);
  JobFile file = {"data.csv", {(const char *)data + skipped, size - skipped}};
  JobSource source = {.text = {(const char *)data, length}, .files = &file, .file_count = 1};
  Job *job;
  cJSON *faults;
  JobVerdict verdict = job_read(&source, &(JobSettings){.memory_bytes = BUDGET}, &job, &faults);
  REQUIRE(verdict == JOB_ACCEPTED ? job && !faults : !job && faults);
  if (job && job->solver_bytes < LARGEST_RUN)
    run_briefly(job);
  job_free(job);
  cJSON_Delete(faults);
  return 0;
}

/* Few changes of bytes leave a job valid, so most mutations change its tree. */

static int below(Random *random, size_t count) {
  return (int)(random_uniform(random) * (double)count);
}

static cJSON *any_child(Random *random, const cJSON *json) {
  return cJSON_GetArrayItem(json, below(random, (size_t)cJSON_GetArraySize(json)));
}

static void put(cJSON *parent, cJSON *old, cJSON *new) {
  if (old->string)
    cJSON_ReplaceItemInObjectCaseSensitive(parent, old->string, new);
  else
    cJSON_ReplaceItemViaPointer(parent, old, new);
}

static void change_a_value(Random *random, cJSON *parent) {
  static const char *const values[] = {
      "0",      "1",     "2",      "3",          "7",          "-1",   "0.5",   "33",
      "1000",   "1e6",   "1e-9",   "2147483648", "4294967296", "1e15", "1e19",  "1e308",
      "-1e308", "1e155", "1e-170", "5e-324",     "null",       "true", "false", "[]",
      "{}",     "[0]",   "[1,2]",  "[[1]]",      "[null]",     "\"\"", "\"x\""};
  cJSON *item = any_child(random, parent);
  for (; item && item->child && below(random, 6); item = any_child(random, parent))
    parent = item;
  if (!item)
    return;
  if (!below(random, 5))
    cJSON_Delete(cJSON_DetachItemViaPointer(parent, item));
  else if (!item->string && !below(random, 3))
    cJSON_AddItemToArray(parent, cJSON_Duplicate(item, true));
  else
    put(parent, item, cJSON_Parse(values[below(random, COUNT_OF(values))]));
}

/* Copies a part of `donor` to the same place in `json`. */
static void graft(Random *random, cJSON *json, const cJSON *donor) {
  const cJSON *part = any_child(random, donor);
  if (!part)
    return;
  cJSON *old =
      part->string ? cJSON_GetObjectItemCaseSensitive(json, part->string) : any_child(random, json);
  if (old && old->type == part->type && part->child && below(random, 3))
    graft(random, old, part);
  else if (old)
    put(json, old, cJSON_Duplicate(part, true));
  else if (part->string)
    cJSON_AddItemToObject(json, part->string, cJSON_Duplicate(part, true));
}

static cJSON *parse_job(const uint8_t *data, size_t size) {
  return cJSON_ParseWithLength((const char *)data, job_length(data, size));
}

/* Writes `json`, which it deletes, with the upload of `data`. Returns the size, or 0. */
static size_t write_job(cJSON *json, const uint8_t *data, size_t size, uint8_t *out, size_t most) {
  char *text = cJSON_PrintUnformatted(json);
  size_t length = text ? strlen(text) : 0, upload = size - job_length(data, size);
  bool fits = text && length + upload <= most;
  if (fits) {
    memmove(out + length, data + size - upload, upload);
    memcpy(out, text, length); // NOLINT(bugprone-not-null-terminated-result): bytes, not a string
  }
  free(text);
  cJSON_Delete(json);
  return fits ? length + upload : 0;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t most, unsigned seed) {
  Random random = random_seeded(seed, RANDOM_METHOD);
  cJSON *json = below(&random, 4) ? parse_job(data, size) : NULL;
  change_a_value(&random, json);
  size_t written = write_job(json, data, size, data, most);
  return written ? written : LLVMFuzzerMutate(data, size, most);
}

size_t LLVMFuzzerCustomCrossOver(const uint8_t *first, size_t first_size, const uint8_t *second,
                                 size_t second_size, uint8_t *out, size_t most, unsigned seed) {
  Random random = random_seeded(seed, RANDOM_METHOD);
  cJSON *json = parse_job(first, first_size), *donor = parse_job(second, second_size);
  if (cJSON_IsObject(json) && cJSON_IsObject(donor))
    graft(&random, json, donor);
  cJSON_Delete(donor);
  return write_job(json, first, first_size, out, most);
}
