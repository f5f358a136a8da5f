/* One LETKF cycle on Lorenz-96 beside one dsyev a point, as a Markdown table. A cycle's time is a
 * whole twin job's over its steps, so it includes the forecast and the diagnostics. */
#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/context.h"
#include "base/random.h"
#include "base/vector.h"
#include "bench/timing.h"
#include "job/job.h"

enum { MEMBERS = 20, NEARBY = 29, POINTS = 1000, REPEATS = 5 };

static const char *discard(void *self, const void *bytes, size_t size) {
  (void)self, (void)bytes, (void)size;
  return NULL;
}

static double job_seconds(size_t points, size_t steps) {
  char text[640];
  int length = snprintf(
      text, sizeof text,
      "{\"model\": {\"type\": \"lorenz96\", \"size\": %zu}, \"window\": {\"dt\": 0.05, \"steps\": "
      "%zu}, \"background\": {\"mean\": 3, \"std\": 1}, \"observations\": {\"std\": 1}, \"twin\": "
      "{\"seed\": 1}, \"output\": {\"every\": %zu}, \"method\": {\"name\": \"letkf\", \"members\": "
      "%d, \"inflation\": 1.03, \"localization\": {\"radius\": 14.56}}}",
      points, steps, steps, MEMBERS);
  Job *job = NULL;
  cJSON *faults = NULL;
  if (job_read(&(JobSource){.text = {text, (size_t)length}},
               &(JobSettings){.memory_bytes = (size_t)4 << 30, .threads = 1}, &job, &faults))
    exit(EXIT_FAILURE);
  double start = processor_seconds();
  JobOutcome outcome = job_run(job, &(JobHooks){.result = {.write = discard}});
  double end = processor_seconds();
  if (outcome.end != JOB_CONVERGED)
    exit(EXIT_FAILURE);
  free(outcome.summary);
  job_free(job);
  return end - start;
}

static double cycle_seconds(size_t points) {
  size_t steps = size_max(10, (size_t)2000000 / (points * MEMBERS));
  double best = INFINITY;
  for (int i = 0; i < REPEATS; i++)
    best = fmin(best, job_seconds(points, steps) / (double)steps);
  return best;
}

/* On matrices like a local analysis's, I + SᵀS. */
static double dsyev_seconds(void) {
  static double matrices[POINTS][MEMBERS * MEMBERS];
  double s[NEARBY * MEMBERS], values[MEMBERS], work[64 * MEMBERS], best = INFINITY;
  Random random = random_seeded(1, RANDOM_METHOD);
  for (int repeat = 0; repeat < REPEATS; repeat++) {
    for (size_t i = 0; i < POINTS; i++) {
      random_normals(&random, COUNT_OF(s), s);
      vector_scale(COUNT_OF(s), 0.05, s);
      matrix_identity(MEMBERS, matrices[i]);
      matrix_multiply_transposed(MEMBERS, NEARBY, MEMBERS, s, s, 1, matrices[i]);
    }
    double start = processor_seconds();
    for (size_t i = 0; i < POINTS; i++)
      LAPACKE_dsyev_work(LAPACK_COL_MAJOR, 'V', 'L', MEMBERS, matrices[i], MEMBERS, values, work,
                         COUNT_OF(work));
    best = fmin(best, processor_seconds() - start);
  }
  return best;
}

int main(void) {
  openblas_set_num_threads(1);
  double lapack = dsyev_seconds();
  printf("%d calls of dsyev at %d x %d take %.3g ms.\n\n", POINTS, MEMBERS, MEMBERS, 1e3 * lapack);
  puts("| Points | ms a cycle | Times faster than `dsyev` alone |\n| --- | --- | --- |");
  for (size_t points = POINTS; points <= 100000; points *= 10) {
    double seconds = cycle_seconds(points);
    printf("| %zu | %.3g | %.1f |\n", points, 1e3 * seconds,
           lapack * (double)points / POINTS / seconds);
  }
  return 0;
}
