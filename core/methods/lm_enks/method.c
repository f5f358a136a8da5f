/* LM-EnKS, 4D-Var from model runs alone: its options and its first guess. */
#include "methods/method.h"

#include <math.h>

#include "base/vector.h"
#include "diagnose/forecast.h"
#include "methods/ensemble/filter.h"
#include "methods/lm_enks/search.h"

enum { MEMBERS, REGULARIZATION, TAU, SCALE, FIRST_GUESS, SEED, ITERATIONS, TOLERANCE, COUNT };
enum { GUESS_AUTO, GUESS_BACKGROUND, GUESS_FILTER };

enum {
  DEFAULT_MEMBERS = 100,
  MOST_DEFAULT_MEMBERS = 400,
  /* Beyond this size the sequential solver's cubic work at each node is worth avoiding. */
  SMALL_STATE = 100,
  /* Observations further ahead bring a smoother little but sampling noise. */
  GUESS_LAG = 64,
};

static const char *const regularizations[] = {"adaptive", "probabilistic", NULL};
static const char *const guesses[] = {"auto", "background", "filter", NULL};

static const Option options[COUNT] = {
    [MEMBERS] = {"members", OPTION_INTEGER, .min = 2, .max = 1e6, .fallback = NAN,
                 .help = "size of the ensemble; by default 100, or up to 400 if that makes the "
                         "steps exact"},
    [REGULARIZATION] = {"regularization", OPTION_CHOICE | OPTION_NUMBER, .max = 1e12,
                        .choices = regularizations,
                        .help = "how the weight gamma on the size of a step is set, or its fixed "
                                "value"},
    [TAU] = {"tau", OPTION_NUMBER, .max = 1, .above_min = true, .fallback = NAN,
             .help = "finite-difference step, as a fraction of each member's increment; by default "
                     "chosen at each step"},
    [SCALE] = {"covariance_scale", OPTION_NUMBER, .max = 1, .above_min = true, .fallback = 1,
               .help = "factor on every covariance, which narrows the ensemble and leaves the "
                       "optimum alone"},
    [FIRST_GUESS] = {"first_guess", OPTION_CHOICE | OPTION_ARRAY, .choices = guesses,
                     .help = "auto (a pass of enks), background, filter (a pass of etkf), or a "
                             "trajectory with one row a step"},
    [SEED] = {"seed", OPTION_INTEGER, .max = 0x1p53, .help = "of the random numbers"},
    [ITERATIONS] = {"max_iterations", OPTION_INTEGER, .min = 1, .max = 1e6, .fallback = 100,
                    .help = "the most steps tried"},
    [TOLERANCE] = {"tolerance", OPTION_NUMBER, .max = 1, .above_min = true, .fallback = 1e-8,
                   .help = "converged when the cost could fall by no more than this fraction"},
};

/* The covariances' scale narrows the whole increment, its mean included, and so acts as its root
 * on τ. Were the spread alone narrowed, τ = 1 would linearise at the filter's estimate whatever the
 * iterate, and no iteration would gain anything. */
static double tau_of(const OptionValue *o) {
  double spread = sqrt(o[SCALE].number);
  return o[TAU].given ? o[TAU].number * spread : spread < 1 ? spread : 0;
}

static LmEnksSettings settings_of(const Task *task) {
  const View *view = task->view;
  const OptionValue *o = task->options;
  size_t dimension = sequential_dimension(view), controls = control_count(view);
  size_t exact = size_add(size_min(dimension, controls), 1);
  size_t members = o[MEMBERS].given                ? (size_t)o[MEMBERS].number
                   : exact <= MOST_DEFAULT_MEMBERS ? size_max(exact, DEFAULT_MEMBERS)
                                                   : DEFAULT_MEMBERS;
  bool sequential = members > dimension && (view->size <= SMALL_STATE || members <= controls);
  bool fixed = o[REGULARIZATION].choice < 0;
  return (LmEnksSettings){.members = members,
                          .max_iterations = (size_t)o[ITERATIONS].number,
                          .seed = (uint64_t)o[SEED].number,
                          .choice = fixed ? GAMMA_FIXED : (GammaChoice)o[REGULARIZATION].choice,
                          .fixed_gamma = o[REGULARIZATION].number,
                          .tau = tau_of(o),
                          .tolerance = o[TOLERANCE].number,
                          .smoother = sequential ? &sequential_smoother : &subspace_smoother};
}

static bool guesses_by_ensemble(const Task *task) {
  int choice = task->options[FIRST_GUESS].choice;
  return choice == GUESS_AUTO || choice == GUESS_FILTER;
}

static EnsembleSettings guess_settings(const Task *task, const LmEnksSettings *s) {
  return (EnsembleSettings){.members = s->members,
                            .seed = s->seed,
                            .quiet = true,
                            .inflation = 1,
                            .lag = task->options[FIRST_GUESS].choice == GUESS_AUTO ? GUESS_LAG : 0};
}

static Status check(Context *context, const Task *task) {
  const OptionValue *guess = &task->options[FIRST_GUESS];
  size_t rows = task->view->window.steps + 1, size = task->view->model->size;
  if (guess->form != OPTION_ARRAY)
    return STATUS_OK;
  bool table = guess->dimensions == 2 && guess->shape[1] == size;
  if (guess->shape[0] != rows || !(table || (guess->dimensions == 1 && size == 1)))
    return context_reject(context, "/method/first_guess",
                          "a trajectory needs %zu rows of %zu numbers", rows, size);
  return STATUS_OK;
}

static double bytes(const Task *task) {
  const View *view = task->view;
  LmEnksSettings s = settings_of(task);
  EnsembleSettings pass = guess_settings(task, &s);
  double peak =
      fmax(lm_enks_search_bytes(view, &s, task->threads),
           ensemble_kept_bytes(view, &pass) + forecast_bytes(view, SPREAD_MEMBERS, s.members));
  if (guesses_by_ensemble(task) || view_gates(view))
    peak = fmax(peak, ensemble_bytes(view, &pass, task->threads));
  return peak + 8.0 * node_count(view) * view->size;
}

typedef struct {
  const View *view;
  double *states;
} Collector;

static Status collect(void *self, size_t node, const Estimate *estimate) {
  const Collector *c = self;
  size_t size = c->view->size;
  vector_copy(size, estimate->mean, c->states + (node - c->view->first_node) * size);
  return STATUS_OK;
}

/* Returns false if the members overflowed. The background may still run, unless the pass was also
 * to judge the values. */
static bool guess_by_ensemble(Context *context, const View *view, const EnsembleSettings *settings,
                              double *states) {
  Mark mark = context_mark(context);
  Outcome outcome = {0};
  Status status = ensemble_run(context, view, settings,
                               &(Output){collect, &(Collector){view, states}}, &outcome);
  context_release(context, mark);
  if (status == STATUS_FAILED && !view_gates(view))
    context_recover(context);
  /* The parameters are constant, and known best at the end. */
  size_t first = view->model->size, last = node_count(view) - 1;
  for (size_t i = 0; i < last; i++)
    vector_copy(view->estimated_count, states + last * view->size + first,
                states + i * view->size + first);
  return status == STATUS_OK;
}

/* Between two steps the model fills in. */
static void guess_from_rows(Context *context, const View *view, const double *rows,
                            double *states) {
  Mark mark = context_mark(context);
  Evaluator *e = evaluator_new(context, view, 1);
  for (size_t i = 0; e && i < node_count(view); i++) {
    double *z = states + i * view->size;
    Node at = view_node(view, view->first_node + i);
    vector_copy(view->size, view->prior.mean, z);
    if (at.on_step || i == 0)
      vector_copy(view->model->size, rows + at.step * view->model->size, z);
    else
      advance(e, view->first_node + i - 1, 1, z - view->size, z);
  }
  context_release(context, mark);
}

static Status run(Context *context, const Task *task, const Output *output, Outcome *outcome) {
  const View *view = task->view;
  const OptionValue *wish = &task->options[FIRST_GUESS];
  LmEnksSettings settings = settings_of(task);
  EnsembleSettings pass = guess_settings(task, &settings);
  double *states = context_doubles(context, node_count(view), view->size);
  if (!states)
    return context->status;
  Guess guess = {.given = wish->form == OPTION_ARRAY};
  bool passed = (guesses_by_ensemble(task) || view_gates(view)) &&
                guess_by_ensemble(context, view, &pass, states);
  if (context->status)
    return context->status;
  if (guess.given)
    guess_from_rows(context, view, wish->array, states);
  if (guess.given || (passed && guesses_by_ensemble(task)))
    guess.states = states;
  return lm_enks_search(context, view, &settings, &guess, output, outcome);
}

const Method method_lm_enks = {
    .name = "lm_enks",
    .summary = "4D-Var without derivatives: Levenberg-Marquardt on an ensemble smoother",
    .options = options,
    .option_count = COUNT,
    .traits = GIVES_MEMBERS | TAKES_NO_DERIVATIVES | TAKES_BOUNDS | TAKES_HUBER | TAKES_GATING |
              TAKES_CYCLE,
    .check = check,
    .bytes = bytes,
    .run = run};
