/* Single shooting (Anitescu, Zeng and Constantinescu, 2014): finds the λ(0) for which the
 * recursion ends with μ = 0. */
#include <math.h>

#include "methods/shooting/condensed.h"

enum { SOLVER, RESIDUAL, STORED_VECTORS, MAX_ITERATIONS, TOLERANCE };

static const Option options[] = {
    [SOLVER] = {.name = "solver",
                .forms = OPTION_CHOICE,
                .choices = (const char *const[]){"lbfgs", "broyden", NULL},
                .help = "minimise the cost, or find the root of the residual"},
    [RESIDUAL] = {.name = "residual",
                  .forms = OPTION_CHOICE,
                  .choices = (const char *const[]){"carried_back", "end", NULL},
                  .help = "the end residual carried back by the adjoint, or as the paper takes it"},
    [STORED_VECTORS] =
        {.name = "stored_vectors",
         .forms = OPTION_INTEGER,
         .min = 1,
         .max = 1000,
         .fallback = NAN,
         .help =
             "pairs of vectors that the solver keeps: 6, or 8 where it may use the end residual"},
    [MAX_ITERATIONS] = {.name = "max_iterations",
                        .forms = OPTION_INTEGER,
                        .min = 1,
                        .max = 1e9,
                        .fallback = 2000,
                        .help = "the most iterations"},
    [TOLERANCE] = {.name = "tolerance",
                   .forms = OPTION_NUMBER,
                   .max = 1,
                   .above_min = true,
                   .fallback = NAN,
                   .help = "on the whitened gradient, relative to the root of twice the cost"},
};

static ShootingSettings settings_of(const Task *task) {
  const OptionValue *given = task->options;
  bool end_residual = given[RESIDUAL].choice == 1;
  size_t pairs = end_residual || task->view->size <= TINY_STATE ? 8 : 6;
  return (ShootingSettings){
      .segments = 1,
      .pairs = given[STORED_VECTORS].given ? (size_t)given[STORED_VECTORS].number : pairs,
      .max_iterations = (size_t)given[MAX_ITERATIONS].number,
      .solver = (ShootingSolver)given[SOLVER].choice,
      .end_residual = end_residual,
      .goal = shooting_goal(task->view, &given[TOLERANCE], 1e-4)};
}

static Status run(Context *context, const Task *task, const Output *output, Outcome *outcome) {
  ShootingSettings settings = settings_of(task);
  Shooting *s = shooting_new(context, task->view, &settings);
  if (!s)
    return context->status;
  size_t lost = shooting_solve(s, outcome);
  if (lost != SIZE_MAX) {
    Recursion *r = recursion_new(context, task->view);
    if (r)
      free_run_cost(context, r, lost);
    return fail_blown_up(context, task->view, lost, USE_CHECKPOINTS);
  }
  if (!outcome->converged)
    context_warn(context, "single shooting is slow or unstable on long windows, and with strong "
                          "diffusion or a large model error; " USE_CHECKPOINTS);
  return shooting_deliver(s, task, output, outcome);
}

static double bytes(const Task *task) {
  ShootingSettings settings = settings_of(task);
  return shooting_bytes(task->view, &settings) +
         fmax(shooting_solver_bytes(task->view, &settings), delivery_bytes(task));
}

const Method method_shooting = {
    .name = "shooting",
    .summary = "4D-Var by sweeps of its optimality conditions, in constant memory",
    .options = options,
    .option_count = COUNT_OF(options),
    .traits = SHOOTING_TRAITS,
    .check = shooting_check,
    .bytes = bytes,
    .run = run,
};
