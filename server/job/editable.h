/* A job as plain JSON, for those who make other jobs of it: sweeps and feeds. */
#ifndef JOB_EDITABLE_H
#define JOB_EDITABLE_H

#include "job/job.h"
#include "util/json.h"

typedef struct {
  JobVerdict verdict;
  /* The job's description if it was accepted, else its faults; NULL if memory ran out. The caller
   * deletes it. */
  cJSON *report;
} JobCheck;

/* A refusal with one fault. */
JobCheck job_refusal(JobVerdict verdict, const char *pointer, const char *format, ...)
    PRINTF_LIKE(3, 4);

/* Whether the text is a JSON object with this key. It is quick to say no. */
bool job_has_key(Bytes text, const JobSettings *settings, const char *key);
/* On acceptance the report is the value itself, which buffer_json() prints exactly. */
JobCheck json_editable(Bytes text, const JobSettings *settings);

/* Takes `value`, which may be NULL for lack of memory, and puts it in place of any such member. */
bool json_set(cJSON *object, const char *key, cJSON *value);

/* Whether an expression has this name in it. */
bool uses_word(const char *text, const char *word);

#endif
