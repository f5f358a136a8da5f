/* One LETKF cycle on Lorenz-96 beside one dsyev a point, as a Markdown table. A cycle's time is a
 * whole twin job's over its steps, so it includes the forecast and the diagnostics. It is
 * processor time, but the gain from threads is by the wall's clock and needs an idle machine. */
#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "base/context.h"
#include "base/random.h"
#include "base/vector.h"
#include "job/job.h"

enum { MEMBERS = 20, NEARBY = 29, POINTS = 1000, REPEATS = 5 };

typedef struct {
  double processor, wall;
} Seconds;

static Seconds now(void) {
  return (Seconds){(double)clock() / CLOCKS_PER_SEC, clock_seconds()};
}

static const char *discard(void *self, const void *bytes, size_t size) {
  (void)self, (void)bytes, (void)size;
  return NULL;
}

static Seconds job_seconds(size_t points, size_t members, size_t steps, size_t threads) {
  char text[640];
  int length = snprintf(
      text, sizeof text,
      "{\"model\": {\"type\": \"lorenz96\", \"size\": %zu}, \"window\": {\"dt\": 0.05, \"steps\": "
      "%zu}, \"background\": {\"mean\": 3, \"std\": 1}, \"observations\": {\"std\": 1}, \"twin\": "
      "{\"seed\": 1}, \"output\": {\"every\": %zu}, \"method\": {\"name\": \"letkf\", \"members\": "
      "%zu, \"inflation\": 1.03, \"localization\": {\"radius\": 14.56}}}",
      points, steps, steps, members);
  Job *job = NULL;
  cJSON *faults = NULL;
  if (job_read(&(JobSource){.text = {text, (size_t)length}},
               &(JobSettings){.memory_bytes = (size_t)4 << 30, .threads = threads}, &job, &faults))
    exit(EXIT_FAILURE);
  Seconds start = now();
  JobOutcome outcome = job_run(job, &(JobHooks){.result = {.write = discard}});
  Seconds end = now();
  if (outcome.end != JOB_CONVERGED)
    exit(EXIT_FAILURE);
  free(outcome.summary);
  job_free(job);
  return (Seconds){end.processor - start.processor, end.wall - start.wall};
}

static Seconds cycle_seconds(size_t points, size_t members, size_t threads) {
  size_t steps = size_max(10, (size_t)2000000 / (points * members));
  Seconds best = {INFINITY, INFINITY};
  for (int i = 0; i < REPEATS; i++) {
    Seconds job = job_seconds(points, members, steps, threads);
    best.processor = fmin(best.processor, job.processor / (double)steps);
    best.wall = fmin(best.wall, job.wall / (double)steps);
  }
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
    double start = now().processor;
    for (size_t i = 0; i < POINTS; i++)
      LAPACKE_dsyev_work(LAPACK_COL_MAJOR, 'V', 'L', MEMBERS, matrices[i], MEMBERS, values, work,
                         COUNT_OF(work));
    best = fmin(best, now().processor - start);
  }
  return best;
}

int main(void) {
  static const size_t sizes[][2] = {{POINTS, MEMBERS}, {10000, MEMBERS}, {100000, MEMBERS}};
  openblas_set_num_threads(1);
  double lapack = dsyev_seconds();
  printf("%d calls of dsyev at %d x %d take %.3g ms.\n\n", POINTS, MEMBERS, MEMBERS, 1e3 * lapack);
  puts("| points | members | ms a cycle | faster than one dsyev a point | gain from two threads |");
  puts("| --- | --- | --- | --- | --- |");
  for (size_t i = 0; i < COUNT_OF(sizes); i++) {
    size_t points = sizes[i][0], members = sizes[i][1];
    Seconds one = cycle_seconds(points, members, 1), two = cycle_seconds(points, members, 2);
    printf("| %zu | %zu | %.3g | %.1f | %.2f |\n", points, members, 1e3 * one.processor,
           lapack * (double)points / POINTS / one.processor, one.wall / two.wall);
  }
  return 0;
}
