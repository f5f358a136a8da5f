/* A job's `sweep`: the ordinary job that each combination of its values makes. */
#ifndef JOB_COMBINATIONS_H
#define JOB_COMBINATIONS_H

#include "job/editable.h"

enum { MOST_COMBINATIONS = 10000 };

/* Zero is a job with no sweep. */
typedef struct {
  cJSON *job;   /* without its sweep */
  cJSON *sweep; /* lists of values by pointer */
  size_t count;
} Combinations;

/* An acceptance has no report, and leaves `count` 0 if the job has no sweep. */
JobCheck combinations_open(Combinations *all, Bytes text, const JobSettings *settings);
void combinations_close(Combinations *all);

/* Appends the text of one job. An acceptance has no report. */
JobCheck combination_job(const Combinations *all, size_t index, Buffer *text);
/* Appends its values as an object by pointer. */
void combination_values(const Combinations *all, size_t index, Buffer *json);
/* Adds those values to the detail of each of that job's faults. */
void combination_blame(const Combinations *all, size_t index, cJSON *faults);

#endif
