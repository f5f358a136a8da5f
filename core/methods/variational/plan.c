#include "methods/variational/plan.h"

#include <math.h>
#include <string.h>

#include "base/report.h"
#include "methods/variational/workspace.h"
#include "posterior/consistency.h"

/* Operations of a filter pass that takes a few milliseconds. */
#define TRIVIAL_SWEEP 3e7
/* A regression: its iterations take microseconds, and a curved valley needs hundreds. */
#define SLIGHT_SWEEP 1e5
/* Gauss-Newton iterations of one attempt among several, each worth many of L-BFGS. */
enum { ATTEMPT_ITERATIONS = 50 };
/* `auto` scatters a small job's parameters at most this often, over this many nodes in all. */
enum { MOST_SCATTERED = 13, SCATTERED_NODES = 3000 };
/* Sampled errors take some thirty solves, which `auto` spends on this many states at most. */
enum { SAMPLED_STATES = 200000 };

const Option variational_options[VARIATIONAL_OPTIONS] = {
    {.name = "solver",
     .forms = OPTION_CHOICE,
     .choices =
         (const char *const[]){"auto", "direct", "cg", "rpcg", "lbfgs", "newton", "svd", NULL},
     .help = "how the cost is minimised; auto takes direct for small states and rpcg for large"},
    {.name = "globalization",
     .forms = OPTION_CHOICE,
     .choices = (const char *const[]){"levenberg_marquardt", "line_search", "none", NULL},
     .help = "how a step is shortened when the problem is too nonlinear for it"},
    {.name = "regularization",
     .forms = OPTION_CHOICE | OPTION_NUMBER,
     .max = 1e100,
     .choices = (const char *const[]){"adaptive", NULL},
     .help = "a fixed γ for Levenberg-Marquardt, which adds ½ γ² |step|² in whitened controls"},
    {.name = "first_guess",
     .forms = OPTION_CHOICE | OPTION_ARRAY,
     .choices = (const char *const[]){"auto", "background", "filter", NULL},
     .help = "where the iteration starts, or a trajectory with one row a step"},
    {.name = "memory",
     .forms = OPTION_CHOICE,
     .choices = (const char *const[]){"auto", "full", "checkpoint", NULL},
     .help = "hold the whole trajectory, or rebuild it from checkpoints; auto does if it must"},
    {.name = "max_iterations",
     .forms = OPTION_INTEGER,
     .min = 1,
     .max = 1e9,
     .fallback = NAN,
     .help = "200 by default, 1,000 for a tiny job, and 10,000 for lbfgs"},
    {.name = "tolerance",
     .forms = OPTION_NUMBER,
     .above_min = true,
     .max = 1,
     .fallback = 1e-8,
     .help = "stop when less than this share of the cost is left to gain"},
    {.name = "rank",
     .forms = OPTION_INTEGER,
     .min = 1,
     .max = 1e9,
     .fallback = NAN,
     .help = "how many singular values the solver svd keeps; all by default"},
    PARAMETERS_OPTION,
    {.name = "starts",
     .forms = OPTION_CHOICE | OPTION_INTEGER,
     .min = 1,
     .max = 1e6,
     .choices = (const char *const[]){"auto", NULL},
     .help = "first guesses of the parameters to try; auto goes on while the fit is poor"},
    {.name = "seed",
     .forms = OPTION_INTEGER,
     .max = 9007199254740992.0,
     .help = "of the starts that are drawn"},
};

void variational_options_from(const Option *table, size_t count, const OptionValue *given,
                              OptionValue values[VARIATIONAL_OPTIONS]) {
  for (size_t i = 0; i < VARIATIONAL_OPTIONS; i++) {
    values[i] = option_default(&variational_options[i]);
    for (size_t j = 0; j < count; j++)
      if (strcmp(table[j].name, variational_options[i].name) == 0)
        values[i] = given[j];
  }
  values[VARIATIONAL_MEMORY].choice = MEMORY_FULL;
  values[VARIATIONAL_PARAMETERS].choice = PARAMETERS_JOINT;
}

static double sweep_operations(const View *view) {
  return fmax(filter_operations(view), view->part.operations);
}

/* Everything that follows from the solver and from whether a sweep is used when not essential. */
static void settle(Plan *plan, const View *view, bool sweep_freely) {
  bool direct = plan->solver == SOLVER_DIRECT, wanted = view->output_std == STD_WANTED;
  plan->sweeps = direct || sweep_freely || view->conditional;
  bool from_run = plan->first_guess == GUESS_BACKGROUND ||
                  (plan->first_guess != GUESS_GIVEN && (!plan->sweeps || view->linear));
  plan->moves_states = direct || view->lower || !from_run;
  plan->trajectory_std = wanted || (view->output_std == STD_AUTO &&
                                    (plan->sweeps || state_count(view) <= SAMPLED_STATES));
  plan->errors = plan->sweeps ? ERRORS_EXACT : plan->trajectory_std ? ERRORS_SAMPLED : ERRORS_NONE;
}

/* What in the job rules checkpointing out, or NULL. */
static const char *needs_full_memory(const Task *task) {
  const View *view = task->view;
  int solver = task->options[VARIATIONAL_SOLVER].choice;
  return solver != SOLVER_AUTO && solver != SOLVER_RPCG      ? "a \"solver\" other than rpcg"
         : task->options[VARIATIONAL_FIRST_GUESS].choice < 0 ? "a trajectory as \"first_guess\""
         : view->conditional ? "noise levels to \"estimate\", or marginal \"parameters\""
         : view->output_std == STD_WANTED ? "\"std\": true"
                                          : NULL;
}

/* A filter's first guess would already hold the directions that a truncation is meant to drop. */
static void plan_svd(Plan *plan, const OptionValue *rank) {
  plan->solver = SOLVER_CG;
  plan->svd = true;
  plan->rank = rank->given ? (size_t)rank->number : 0;
  if (plan->rank && plan->first_guess == GUESS_AUTO)
    plan->first_guess = GUESS_BACKGROUND;
}

Plan plan_for(const Task *task) {
  const View *view = task->view;
  const OptionValue *options = task->options, *guess = &options[VARIATIONAL_FIRST_GUESS];
  const OptionValue *gamma = &options[VARIATIONAL_REGULARIZATION];
  Plan plan = {.solver = (Solver)options[VARIATIONAL_SOLVER].choice,
               .globalization = (Globalization)options[VARIATIONAL_GLOBALIZATION].choice,
               .fixed_damping = gamma->choice < 0 ? gamma->number * gamma->number : NAN,
               .first_guess = guess->choice < 0 ? GUESS_GIVEN : (FirstGuess)guess->choice,
               .given_guess = guess->array,
               .tolerance = options[VARIATIONAL_TOLERANCE].number};
  plan.newton = plan.solver == SOLVER_NEWTON;
  if (plan.solver == SOLVER_SVD)
    plan_svd(&plan, &options[VARIATIONAL_RANK]);
  bool automatic = plan.solver == SOLVER_AUTO || plan.newton, affordable = sweep_affordable(view);
  bool trivial = sweep_operations(view) <= TRIVIAL_SWEEP;
  bool asked =
      view->output_std == STD_WANTED || plan.first_guess == GUESS_FILTER || view_gates(view);
  if (automatic)
    plan.solver = affordable ? SOLVER_DIRECT : SOLVER_RPCG;
  settle(&plan, view, trivial || (affordable && asked));
  if (workspace_bytes(view, &plan) > (double)task->budget) {
    plan.solver = automatic ? SOLVER_RPCG : plan.solver;
    plan.over_memory_budget = true;
    settle(&plan, view, false);
  }
  Memory memory = (Memory)options[VARIATIONAL_MEMORY].choice;
  plan.checkpoints =
      memory == MEMORY_CHECKPOINT || (memory == MEMORY_AUTO && !needs_full_memory(task) &&
                                      workspace_bytes(view, &plan) > (double)task->budget);
  if (plan.checkpoints)
    plan.solver = SOLVER_RPCG;
  plan.starts = start_wish(&options[VARIATIONAL_STARTS], &options[VARIATIONAL_SEED]);
  plan.max_iterations = options[VARIATIONAL_MAX_ITERATIONS].given
                            ? (size_t)options[VARIATIONAL_MAX_ITERATIONS].number
                        : plan.solver == SOLVER_LBFGS                                    ? 10000
                        : filter_operations(view) <= SLIGHT_SWEEP && !view->part.windows ? 1000
                                                                                         : 200;
  if (view->linear && trivial && !options[VARIATIONAL_TOLERANCE].given)
    plan.tolerance = 1e-20;
  return plan;
}

StartPlan plan_starts(const Plan *plan, const View *view, const size_t *iterations) {
  bool scatters = plan->first_guess == GUESS_AUTO && view->estimated_count > view->field_points &&
                  !view->part.windows && sweep_operations(view) <= TRIVIAL_SWEEP;
  return (StartPlan){
      .scattered = scatters ? size_min(SCATTERED_NODES / node_count(view), MOST_SCATTERED) : 0,
      .attempt_iterations = plan_iterations(plan, ATTEMPT_ITERATIONS),
      .max_iterations = plan->max_iterations,
      .tolerance = plan->tolerance,
      .iterations = iterations};
}

Ending plan_search(Context *context, const Plan *plan, const View *view, const SearchBudget *budget,
                   GaussNewton search, size_t *logged) {
  search.tolerance = budget->tolerance;
  search.resolution = cost_resolution(view);
  search.linear = view->linear;
  search.max_iterations = budget->iterations;
  search.logged = budget->logged ? logged : NULL;
  DampingRule rule = plan->globalization == GLOBAL_NONE          ? damping_none()
                     : plan->globalization == GLOBAL_LINE_SEARCH ? damping_fixed(0)
                     : isnan(plan->fixed_damping)                ? damping_adaptive()
                                                  : damping_fixed(plan->fixed_damping);
  return gauss_newton_minimize(context, &search, &rule);
}

static Status check_guess(Context *context, const View *view, const OptionValue *guess) {
  size_t rows = view->window.steps + 1, size = view->model->size;
  size_t width = guess->dimensions == 1 ? 1 : guess->shape[1];
  if (guess->dimensions > 2 || guess->shape[0] != rows || width != size)
    return context_reject(context, "/method/first_guess",
                          "a trajectory has %zu rows of %zu numbers, one row for each step", rows,
                          size);
  return STATUS_OK;
}

Status plan_check(Context *context, const Task *task) {
  const OptionValue *options = task->options;
  Plan plan = plan_for(task);
  if (plan.checkpoints && needs_full_memory(task))
    context_reject(context, "/method/memory", "checkpointing does not take %s",
                   needs_full_memory(task));
  if (plan.first_guess == GUESS_GIVEN)
    check_guess(context, task->view, &options[VARIATIONAL_FIRST_GUESS]);
  if (plan.solver == SOLVER_LBFGS && options[VARIATIONAL_GLOBALIZATION].given &&
      plan.globalization != GLOBAL_LINE_SEARCH)
    context_reject(context, "/method/globalization", "the solver lbfgs always uses line_search");
  if (options[VARIATIONAL_REGULARIZATION].given &&
      (plan.solver == SOLVER_LBFGS || plan.globalization != GLOBAL_LEVENBERG_MARQUARDT))
    context_reject(context, "/method/regularization",
                   "it would be ignored: only levenberg_marquardt steps are regularised");
  if (plan.newton && task->view->timeline != task->view->problem->timeline)
    context_reject(context, "/method/solver",
                   "newton does not take errors that depend on the state or the parameters");
  if (plan.starts.count > 1 && task->view->estimated_count == task->view->field_points &&
      !task->view->conditional)
    context_reject(context, "/method/starts",
                   "it would be ignored: no scalar parameter is estimated");
  if (plan.svd)
    svd_check(context, task->view, plan.rank);
  else if (options[VARIATIONAL_RANK].given)
    context_reject(context, "/method/rank", "it would be ignored: only the solver svd truncates");
  return context->status;
}

void plan_report(Context *context, const Plan *plan, StartKind start, size_t inner_iterations) {
  report_text(context, "diagnostics/solver",
              variational_options[VARIATIONAL_SOLVER].choices[plan->newton ? SOLVER_NEWTON
                                                              : plan->svd  ? SOLVER_SVD
                                                                           : plan->solver]);
  report_text(context, "diagnostics/memory", plan->checkpoints ? "checkpoint" : "full");
  report_text(context, "diagnostics/first_guess", start_name(start));
  if (inner_iterations)
    report_number(context, "diagnostics/inner_iterations", (double)inner_iterations);
}
