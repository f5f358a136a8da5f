/* Lorenz's models written as equations, beside the built-in ones: the least CPU time of many short
 * rounds, on one thread. */
#include <math.h>
#include <stdio.h>
#include <time.h>

#include "base/random.h"
#include "support/functions.h"
#include "support/written.h"

enum { ROUNDS = 60 };
typedef enum { STEP, TANGENT, ADJOINT } Task;

static double cpu_seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static double time_round(Context *context, const Model *model, Task task, size_t count) {
  Mark mark = context_mark(context);
  const Function *f = model->step;
  Random random = random_seeded(1, RANDOM_METHOD);
  double *x = random_vector(context, &random, model->size * count);
  double *change = random_vector(context, &random, model->size * count);
  double *y = context_doubles(context, model->size, count);
  double *members = context_doubles(context, model->parameter_count, count);
  Call call = written_call(context, model, f, count, 0.01);
  for (size_t k = 0; k < model->parameter_count * count; k++)
    members[k] = call.parameters[k / count];
  call.parameters = task == STEP ? members : call.parameters;
  size_t repeats = 1 + 200000 / (model->size * count + 100);
  double start = cpu_seconds();
  for (size_t r = 0; r < repeats; r++) {
    if (task == STEP)
      f->kind->value(f, &call, count, x, y);
    else if (task == TANGENT)
      f->kind->tangent(f, &call, x, count, change, NULL, y);
    else
      f->kind->adjoint(f, &call, x, change, y, NULL);
  }
  double seconds = (cpu_seconds() - start) / (double)repeats;
  context_release(context, mark);
  return seconds;
}

static void compare(Context *context, const char *name, const Model *const models[2]) {
  static const struct {
    Task task;
    size_t count;
  } rows[] = {{STEP, 1}, {ADJOINT, 1}, {TANGENT, 1}, {TANGENT, 40}, {STEP, 24}};
  printf("| %s |", name);
  for (size_t r = 0; r < COUNT_OF(rows); r++) {
    double best[2] = {INFINITY, INFINITY};
    for (size_t round = 0; round < ROUNDS; round++)
      best[round % 2] = fmin(best[round % 2],
                             time_round(context, models[round % 2], rows[r].task, rows[r].count));
    printf(" %.1f |", best[1] / best[0]);
  }
  puts("");
}

static void compare_lorenz96(Context *context, const char *name, size_t size) {
  ModelSpec spec = model_spec("lorenz96", 0.01);
  set_option(&spec, "lorenz96", "size", (double)size);
  Written written = {.type = "ode",
                     .states = {written_line("x", size, BOUNDARY_PERIODIC)},
                     .parameters = {{"F", .value = 8}},
                     .equations = {{"x", "(x[i+1] - x[i-2])*x[i-1] - x + F"}}};
  const Model *models[] = {model_type_named("lorenz96")->create(context, &spec),
                           written_model(context, &written)};
  compare(context, name, models);
}

static void compare_lorenz63(Context *context, const char *name, size_t substeps) {
  ModelSpec spec = model_spec("lorenz63", 0.01);
  set_option(&spec, "lorenz63", "substeps", (double)substeps);
  Written written = {
      .type = "ode",
      .substeps = substeps,
      .states = {variable_scalar("x"), variable_scalar("y"), variable_scalar("z")},
      .parameters = {{"sigma", .value = 10}, {"rho", .value = 28}, {"beta", .value = 8.0 / 3}},
      .equations = {{"x", "sigma*(y - x)"}, {"y", "x*(rho - z) - y"}, {"z", "x*y - beta*z"}}};
  const Model *models[] = {model_type_named("lorenz63")->create(context, &spec),
                           written_model(context, &written)};
  compare(context, name, models);
}

int main(void) {
  Context context = {0};
  puts("| Model | Step | Adjoint | Tangent | 40 tangents | 24 members |\n"
       "| --- | --- | --- | --- | --- | --- |");
  compare_lorenz96(&context, "Lorenz-96, 10,000 points", 10000);
  compare_lorenz96(&context, "Lorenz-96, 40 points", 40);
  compare_lorenz63(&context, "Lorenz-63", 1);
  compare_lorenz63(&context, "Lorenz-63, 10 substeps", 10);
  context_close(&context);
  return 0;
}
