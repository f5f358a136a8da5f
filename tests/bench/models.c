/* Times the built-in models' steps, as a Markdown table. */
#include <stdio.h>

#include "bench/timing.h"
#include "support/functions.h"

enum { VALUE, TANGENT, ADJOINT };

typedef struct {
  const char *type;
  size_t size; /* 0 for the default */
  double dt;
  size_t count;
} Work;

typedef struct {
  const FunctionProbe *probe;
  int operation;
  size_t count;
  double *y;
} Timed;

static void operate(void *argument) {
  const Timed *t = argument;
  const FunctionProbe *p = t->probe;
  if (t->operation == VALUE)
    p->f->kind->value(p->f, &p->call, t->count, p->x, t->y);
  else if (t->operation == TANGENT)
    p->f->kind->tangent(p->f, &p->call, p->x, t->count, p->x, NULL, t->y);
  else
    p->f->kind->adjoint(p->f, &p->call, p->x, p->x, t->y, NULL);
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
  FunctionProbe probe =
      probe_model(context, model, random_vector(context, &random, model->size * count));
  probe.call.work = context_doubles(context, probe.f->kind->work(probe.f, count), 1);
  double *y = context_doubles(context, model->size, count);
  double *batch = context_doubles(context, model->parameter_count, count);
  if (context->status)
    return context->status;
  for (size_t k = 0; k < model->parameter_count * count; k++)
    batch[k] = probe.call.parameters[k / count];
  FunctionProbe members = probe;
  members.call.parameters = batch;
  printf("| `%s` | %zu | %zu |", work->type, model->size, count);
  for (int operation = VALUE; operation <= (count == 1 ? ADJOINT : TANGENT); operation++) {
    Timed timed = {operation == VALUE ? &members : &probe, operation, count, y};
    printf(" %.4g |", 1e6 * least_seconds(operate, &timed));
  }
  puts(count == 1 ? "" : " |");
  return STATUS_OK;
}

int main(void) {
  static const Work works[] = {
      {"lorenz63", 0, 0.01, 1},       {"lorenz96", 40, 0.05, 1}, {"lorenz96", 40, 0.05, 40},
      {"lorenz96", 1000000, 0.05, 1}, {"burgers", 499, 4e-6, 1}, {"qg", 0, 0.036, 1},
  };
  puts("| Model | Size | Vectors | Step, µs | Tangent | Adjoint |");
  puts("| --- | --- | --- | --- | --- | --- |");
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
