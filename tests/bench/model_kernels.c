/* Times the built-in models' steps: `make bench-models`. Each figure is the least processor time
 * of many short runs, which leaves out what other programs do meanwhile. */
#include <math.h>
#include <stdio.h>
#include <time.h>

#include "support/functions.h"

enum { VALUE, TANGENT, ADJOINT, RUNS = 25 };

typedef struct {
  const char *type;
  size_t size; /* 0 for the default */
  double dt;
  size_t count;
} Work;

static double processor_seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static double least_seconds(const Probe *p, int operation, size_t count, double *y) {
  size_t calls = 1 + 200000 / (p->f->inputs * count + 20);
  double least = INFINITY;
  for (int run = 0; run < RUNS; run++) {
    double start = processor_seconds();
    for (size_t i = 0; i < calls; i++)
      if (operation == VALUE)
        p->f->kind->value(p->f, &p->call, count, p->x, y);
      else if (operation == TANGENT)
        p->f->kind->tangent(p->f, &p->call, p->x, count, p->x, NULL, y);
      else
        p->f->kind->adjoint(p->f, &p->call, p->x, p->x, y, NULL);
    least = fmin(least, (processor_seconds() - start) / (double)calls);
  }
  return least;
}

static Status measure(Context *context, const Work *work) {
  ModelSpec spec = model_spec(work->type, work->dt);
  if (work->size)
    set_option(&spec, work->type, "size", (double)work->size);
  const Model *model = model_type_named(work->type)->create(context, &spec);
  if (!model)
    return context->status;
  Random random = random_seeded(1, RANDOM_TRUTH);
  size_t count = work->count;
  Probe probe = probe_model(context, model, random_vector(context, &random, model->size * count));
  probe.call.work = context_doubles(context, probe.f->kind->work(probe.f, count), 1);
  double *y = context_doubles(context, model->size, count);
  double *batch = context_doubles(context, model->parameter_count, count);
  if (context->status)
    return context->status;
  for (size_t k = 0; k < model->parameter_count * count; k++)
    batch[k] = probe.call.parameters[k / count];
  Probe members = probe;
  members.call.parameters = batch;
  printf("%-9s %8zu %7zu", work->type, model->size, count);
  for (int operation = VALUE; operation <= (count == 1 ? ADJOINT : TANGENT); operation++)
    printf(" %10.3f",
           1e6 * least_seconds(operation == VALUE ? &members : &probe, operation, count, y));
  puts("");
  return STATUS_OK;
}

int main(void) {
  static const Work works[] = {
      {"lorenz63", 0, 0.01, 1},       {"lorenz96", 40, 0.05, 1}, {"lorenz96", 40, 0.05, 40},
      {"lorenz96", 1000000, 0.05, 1}, {"burgers", 499, 4e-6, 1}, {"qg", 0, 0.036, 1},
  };
  puts("model         size vectors   step, µs    tangent    adjoint");
  for (size_t k = 0; k < COUNT_OF(works); k++) {
    Context context = {0};
    Status status = measure(&context, &works[k]);
    context_close(&context);
    if (status) {
      fprintf(stderr, "%s\n", context.message);
      return 1;
    }
  }
  return 0;
}
