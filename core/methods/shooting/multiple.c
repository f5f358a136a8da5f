/* Multiple shooting (Xu and Anitescu, 2016): the recursion restarts at checkpoints. The paper's
 * augmented Lagrangian brings them to agree (segments.h). A large state first tries the condensed
 * form (condensed.h), which is far better conditioned while model errors are small. */
#include <math.h>

#include "base/parallel.h"
#include "base/report.h"
#include "base/vector.h"
#include "methods/shooting/condensed.h"
#include "methods/shooting/conditioner.h"
#include "methods/shooting/growth.h"
#include "methods/shooting/stitch.h"
#include "methods/shooting/warm_start.h"
#include "optimize/lbfgs.h"
#include "posterior/consistency.h"

#define USE_MORE_SEGMENTS "try more \"segments\", or " USE_CHECKPOINTS

enum { SOLVER, SEGMENTS, STORED_VECTORS, PENALTY, MAX_ITERATIONS, TOLERANCE };
enum { AUTO, CONDENSED, LAGRANGIAN };
enum { CONDITIONER_LIFE = 30, MOST_IDLE_ROUNDS = 8 };

/* The growth allowed over a segment that the method chooses, without and with a preconditioner. */
static const double PLAIN_GROWTH = 8, CONDITIONED_GROWTH = 30;
/* And in the condensed form, whose residual leaves the growth out. */
static const double CONDENSED_GROWTH = 1e4;
/* A round ends when the gradient has fallen so far, and should shrink the mismatches so far. */
static const double GRADIENT_FALL = 1e-2, MISMATCH_FALL = 0.25;
static const double MOST_PENALTY = 1e8;

/* Without its preconditioner the Lagrangian gains little from more pairs, which are its memory. */
enum { USUAL_PAIRS = 6, PLAIN_PAIRS = 2 };
/* The condensed form needs tens of iterations where it suits the job. */
enum { CONDENSED_TRIAL = 300 };

static const Option options[] = {
    [SOLVER] = {.name = "solver",
                .forms = OPTION_CHOICE,
                .choices = (const char *const[]){"auto", "condensed", "lagrangian", NULL},
                .help = "search for the costates alone, or by the paper's augmented Lagrangian"},
    [SEGMENTS] = {.name = "segments",
                  .forms = OPTION_INTEGER,
                  .min = 1,
                  .max = 1e9,
                  .fallback = NAN,
                  .help = "pieces of the window; by default enough to keep the recursion stable"},
    [STORED_VECTORS] = {.name = "stored_vectors",
                        .forms = OPTION_INTEGER,
                        .min = 1,
                        .max = 1000,
                        .fallback = NAN,
                        .help =
                            "pairs that L-BFGS keeps: 6, or 2 in the Lagrangian of a large state"},
    [PENALTY] = {.name = "penalty",
                 .forms = OPTION_NUMBER,
                 .max = 1e8,
                 .above_min = true,
                 .fallback = 10,
                 .help = "the first weight on the squared mismatches between segments"},
    [MAX_ITERATIONS] = {.name = "max_iterations",
                        .forms = OPTION_INTEGER,
                        .min = 1,
                        .max = 1e9,
                        .fallback = 20000,
                        .help = "the most iterations of L-BFGS, over all rounds"},
    [TOLERANCE] = {.name = "tolerance",
                   .forms = OPTION_NUMBER,
                   .max = 1,
                   .above_min = true,
                   .fallback = NAN,
                   .help = "on the scaled mismatches, relative to the root of twice the cost"},
};

typedef struct {
  Context *context;
  const Task *task;
  Segments *segments;
  Recursion *r;
  Conditioner *conditioner; /* NULL for a large state */
  Stitch *stitch;
  double *unknowns;
  Goal goal;
  double round_goal; /* on the gradient; NAN until the round has begun */
  /* At the last point accepted. The cost is corrected for the mismatches to first order. */
  double mismatch, cost;
  size_t iterations, limit;
  size_t iterations_before; /* of the condensed form */
} Multiple;

static size_t lagrangian_pairs(const Task *task) {
  const OptionValue *pairs = &task->options[STORED_VECTORS];
  return pairs->given                   ? (size_t)pairs->number
         : conditioner_fits(task->view) ? USUAL_PAIRS
                                        : PLAIN_PAIRS;
}

static double bytes_with(const Task *task, size_t count) {
  const View *view = task->view;
  size_t unknowns = size_mul(2 * count - 1, view->size);
  double iterating = segments_worker_bytes(view, count, task->threads) +
                     lbfgs_bytes(unknowns, lagrangian_pairs(task)) +
                     (conditioner_fits(view) ? conditioner_bytes(view, count) : 0);
  return segments_bytes(view, count) + recursion_bytes(view) + stitch_bytes(view) +
         8 * (double)unknowns +
         fmax(iterating, fmax(warm_start_bytes(view, count), delivery_bytes(task)));
}

/* `count` segments, or more if the recursion would grow over one by more than `growth`. */
static size_t stable_count(Context *context, const Task *task, double count, double growth) {
  const View *view = task->view;
  double steps = (double)(view->last_node - view->first_node);
  if (task->options[SEGMENTS].given) /* a cycle's last window may be short */
    return (size_t)fmin(task->options[SEGMENTS].number, fmax(steps, 1));
  return (size_t)fmax(count,
                      fmin(ceil(steps * recursion_growth(context, view) / log(growth)), steps));
}

/* The least memory is where L-BFGS's vectors for a segment meet the warm start's for a step,
 * which are about a third as many. */
static size_t lagrangian_count(Context *context, const Task *task) {
  const View *view = task->view;
  double count = fmax(1, ceil(sqrt((double)(view->last_node - view->first_node) / 3)));
  if (!task->options[SEGMENTS].given && bytes_with(task, (size_t)count) > (double)task->budget)
    return (size_t)count;
  return stable_count(context, task, count,
                      conditioner_fits(view) ? CONDITIONED_GROWTH : PLAIN_GROWTH);
}

/* A `penalty` asks for the Lagrangian. */
static bool starts_condensed(const Task *task) {
  int solver = task->options[SOLVER].choice;
  return solver == CONDENSED ||
         (solver == AUTO && !conditioner_fits(task->view) && !task->options[PENALTY].given);
}

static ShootingSettings condensed_settings(Context *context, const Task *task) {
  const OptionValue *given = task->options;
  size_t limit = (size_t)given[MAX_ITERATIONS].number;
  return (ShootingSettings){
      .segments = stable_count(context, task, 1, CONDENSED_GROWTH),
      .pairs = given[STORED_VECTORS].given ? (size_t)given[STORED_VECTORS].number : USUAL_PAIRS,
      .max_iterations = given[SOLVER].choice == AUTO ? size_min(limit, CONDENSED_TRIAL) : limit,
      .goal = shooting_goal(task->view, &given[TOLERANCE], 1e-5)};
}

typedef struct {
  double first, most; /* the second includes a Lagrangian that follows the condensed form */
} Peaks;

/* An estimate of memory must come quickly, so it makes do with the growth over fewer steps. The
 * run measures it again in full. */
static const double ESTIMATE_SECONDS = 0.1;

static Peaks peaks_of(const Task *task) {
  Context context = {.byte_limit = task->budget, .deadline = clock_seconds() + ESTIMATE_SECONDS};
  Peaks peaks = {0};
  if (task->options[SOLVER].choice != CONDENSED)
    peaks.first = peaks.most = bytes_with(task, lagrangian_count(&context, task));
  if (starts_condensed(task)) {
    ShootingSettings settings = condensed_settings(&context, task);
    double held = shooting_bytes(task->view, &settings);
    peaks.first = held + fmax(shooting_solver_bytes(task->view, &settings), delivery_bytes(task));
    peaks.most = fmax(peaks.first, held + peaks.most);
  }
  context_close(&context);
  return peaks;
}

static double bytes(const Task *task) {
  return peaks_of(task).first;
}

static double reserve(const Task *task) {
  Peaks peaks = peaks_of(task);
  return peaks.most - peaks.first;
}

static Status check(Context *context, const Task *task) {
  const OptionValue *segments = &task->options[SEGMENTS];
  size_t steps = task->view->window.steps;
  if (segments->given && segments->number > (double)size_max(steps, 1))
    return context_reject(context, "/method/segments",
                          "there cannot be more segments than the window's %zu steps", steps);
  if (task->options[PENALTY].given && task->options[SOLVER].choice == CONDENSED)
    return context_reject(context, "/method/penalty",
                          "\"penalty\" would be ignored: the condensed form has none");
  return shooting_check(context, task);
}

static double evaluate(void *self, const double *unknowns, double *gradient) {
  return segments_lagrangian(((Multiple *)self)->segments, unknowns, gradient);
}

static void precondition(void *self, double *vector) {
  conditioner_apply(((Multiple *)self)->conditioner, vector);
}

/* The cost of closing the jumps in the state is -λ · jump, to first order. */
static double corrected_cost(const Segments *s, const double *unknowns) {
  size_t size = s->view->size;
  double cost = s->cost;
  for (size_t segment = 1; segment < s->count; segment++)
    cost -= vector_dot(size, unknowns + segment_offset(s, segment) + size,
                       s->mismatches + 2 * (segment - 1) * size);
  return cost;
}

static bool round_ends(void *self, const LbfgsIterate *at) {
  Multiple *m = self;
  const Segments *s = m->segments;
  m->cost = corrected_cost(s, at->x);
  m->mismatch = relative_residual(s->mismatch_norm, s->cost);
  if (isnan(m->round_goal))
    m->round_goal = GRADIENT_FALL * at->gradient_norm;
  if (at->iteration)
    context_progress(m->context, &(Progress){.iteration = ++m->iterations,
                                             .cost = s->cost,
                                             .gradient_norm = at->gradient_norm,
                                             .extra = {{"constraint_norm", s->mismatch_norm},
                                                       {"penalty", s->penalty}}});
  return m->mismatch <= m->goal.wanted || at->gradient_norm <= m->round_goal;
}

/* Minimises the Lagrangian for fixed multipliers and penalty. */
static LbfgsStop run_round(Multiple *m) {
  Lbfgs lbfgs = {.size = m->segments->unknowns,
                 .pairs = lagrangian_pairs(m->task),
                 .evaluate = evaluate,
                 .converged = round_ends,
                 .precondition = m->conditioner ? precondition : NULL,
                 .self = m,
                 .noise = 1e-12};
  m->round_goal = NAN;
  for (;;) {
    lbfgs.max_iterations = m->limit - m->iterations;
    if (m->conditioner) {
      conditioner_update(m->conditioner, m->r, m->unknowns);
      if (m->conditioner->ready)
        lbfgs.max_iterations = size_min(lbfgs.max_iterations, CONDITIONER_LIFE);
    }
    LbfgsStop stop = lbfgs_minimize(m->context, &lbfgs, m->unknowns).stop;
    if (stop != LBFGS_ITERATIONS || m->iterations >= m->limit)
      return stop;
  }
}

/* Whether the segments meet within `tolerance`, and one run of the model costs what they do. */
static bool segments_agree(Multiple *m, double tolerance) {
  double allowed = fmax(1e-7, tolerance * tolerance) * fmax(1, m->cost);
  return m->mismatch <= tolerance &&
         fabs(stitch_choose(m->stitch, m->unknowns) - m->cost) <= allowed;
}

static Status fail_first_sweep(Multiple *m) {
  Segments *s = m->segments;
  size_t lost = SIZE_MAX;
  for (size_t i = 0; i < s->count && lost == SIZE_MAX; i++)
    lost = segment_shoot(s, i, m->unknowns + segment_offset(s, i), m->r, s->mismatches);
  return fail_blown_up(m->context, s->view, size_min(lost, s->view->last_node), USE_MORE_SEGMENTS);
}

/* Returns whether it converged. */
static bool iterate(Multiple *m) {
  Segments *s = m->segments;
  double best = INFINITY;
  for (size_t idle = 0; idle < MOST_IDLE_ROUNDS && m->iterations < m->limit;) {
    LbfgsStop stop = run_round(m);
    if (stop == LBFGS_NOT_FINITE && m->iterations == m->iterations_before)
      fail_first_sweep(m);
    if (m->context->status)
      return false;
    if (segments_agree(m, m->goal.wanted))
      return true;
    if (m->mismatch <= m->goal.wanted)
      m->goal.wanted = m->mismatch / 100;
    if (stop == LBFGS_CONVERGED)
      vector_add(s->unknowns, s->penalty, s->mismatches, s->multipliers);
    if (stop != LBFGS_CONVERGED || m->mismatch > MISMATCH_FALL * best)
      s->penalty = fmin(10 * s->penalty, MOST_PENALTY);
    idle = m->mismatch < 0.9 * best ? 0 : idle + 1;
    best = fmin(best, m->mismatch);
  }
  return segments_agree(m, m->goal.enough);
}

/* Goes on from the outcome's iterations, and replaces it. The context fails if no trajectory is
 * found. */
static void solve_lagrangian(Multiple *m, size_t count, Outcome *outcome) {
  Context *context = m->context;
  const View *view = m->task->view;
  Segments *s = m->segments = segments_new(context, view, count);
  if (!s)
    return;
  m->r = recursion_new(context, view);
  m->unknowns = context_doubles(context, s->unknowns, 1);
  m->stitch = stitch_new(context, s, m->r);
  m->iterations = m->iterations_before = outcome->iterations;
  s->penalty = m->task->options[PENALTY].number;
  if (context->status || warm_start(s, m->r, m->unknowns))
    return;

  Mark mark = context_mark(context);
  m->conditioner = conditioner_fits(view) ? conditioner_new(context, s) : NULL;
  outcome->converged = !segments_add_workers(s, parallel_width(context)) && iterate(m);
  context_release(context, mark);
  if (!context->status && !isfinite(stitch_choose(m->stitch, m->unknowns)))
    fail_blown_up(context, view, m->stitch->lost, USE_MORE_SEGMENTS);
  outcome->stop_reason = outcome->converged          ? "constraints"
                         : m->iterations >= m->limit ? "max_iterations"
                                                     : "stalled";
  outcome->iterations = m->iterations;
  outcome->has_cost = true;
  outcome->cost = m->stitch->cost;
}

/* Whether the Lagrangian does better than the condensed form's `outcome`, which it then replaces.
 * Its warm start follows the data, and so may find the minimum that fits them. */
static bool lagrangian_improves(Multiple *m, Outcome *outcome, bool has_trajectory) {
  Context *context = m->context;
  const Task *task = m->task;
  bool settled = outcome->converged &&
                 (task->view->linear || !cost_too_high(task->view, cost_total(&outcome->cost)));
  if (task->options[SOLVER].choice == CONDENSED || settled ||
      (has_trajectory && outcome->iterations >= m->limit) || context->status)
    return false;
  Outcome next = *outcome;
  Mark mark = context_mark(context);
  solve_lagrangian(m, lagrangian_count(context, task), &next);
  if (!has_trajectory || context->status == STATUS_STOPPED) {
    *outcome = next;
    return true;
  }
  /* The same minimum, found twice, counts for the one that converged. */
  double margin =
      (next.converged - outcome->converged) * 1e-6 * fmax(1, cost_total(&outcome->cost));
  if (!context->status && cost_total(&next.cost) < cost_total(&outcome->cost) + margin) {
    *outcome = next;
    return true;
  }
  context_recover(context);
  context_release(context, mark);
  outcome->iterations = next.iterations;
  return false;
}

static Status run(Context *context, const Task *task, const Output *output, Outcome *outcome) {
  Multiple m = {.context = context,
                .task = task,
                .goal = shooting_goal(task->view, &task->options[TOLERANCE], 1e-5),
                .limit = (size_t)task->options[MAX_ITERATIONS].number};
  ShootingSettings settings = {0};
  Shooting *condensed = NULL;
  size_t lost = task->view->first_node;
  outcome->iterations = 0;
  outcome->converged = false;
  if (starts_condensed(task)) {
    settings = condensed_settings(context, task);
    condensed = shooting_new(context, task->view, &settings);
    lost = condensed ? shooting_solve(condensed, outcome) : lost;
  }
  bool by_lagrangian = lagrangian_improves(&m, outcome, lost == SIZE_MAX);
  if (context->status)
    return context->status;
  if (!by_lagrangian && lost != SIZE_MAX)
    return fail_blown_up(context, task->view, lost, USE_MORE_SEGMENTS);
  report_text(context, "diagnostics/solver",
              options[SOLVER].choices[by_lagrangian ? LAGRANGIAN : CONDENSED]);
  report_number(context, "diagnostics/segments",
                (double)(by_lagrangian ? m.segments->count : settings.segments));
  if (!outcome->converged)
    context_warn(context, "the segments do not meet closely enough; " USE_MORE_SEGMENTS);
  if (!by_lagrangian)
    return shooting_deliver(condensed, task, output, outcome);
  Delivery delivery = delivery_new(context, task, output, outcome);
  if (!context->status)
    stitch_deliver(m.stitch, m.unknowns, &delivery);
  return context_poll(context);
}

const Method method_multiple_shooting = {
    .name = "multiple_shooting",
    .summary = "4D-Var by shooting from checkpoints, which are brought to agree",
    .options = options,
    .option_count = COUNT_OF(options),
    .traits = SHOOTING_TRAITS,
    .check = check,
    .bytes = bytes,
    .reserve = reserve,
    .run = run,
};
