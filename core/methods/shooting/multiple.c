/* Multiple shooting (Xu and Anitescu, 2016): the recursion restarts at checkpoints, which an
 * augmented Lagrangian brings to agree. See segments.h for the unknowns. */
#include <math.h>

#include "base/parallel.h"
#include "base/report.h"
#include "base/vector.h"
#include "methods/shooting/conditioner.h"
#include "methods/shooting/growth.h"
#include "methods/shooting/stitch.h"
#include "methods/shooting/warm_start.h"
#include "optimize/lbfgs.h"

#define USE_MORE_SEGMENTS "try more \"segments\", or " USE_CHECKPOINTS

enum { SEGMENTS, STORED_VECTORS, PENALTY, MAX_ITERATIONS, TOLERANCE };
enum { CONDITIONER_LIFE = 30, MOST_IDLE_ROUNDS = 8 };

/* The growth allowed over a segment that the method chooses, without and with a preconditioner. */
static const double PLAIN_GROWTH = 8, CONDITIONED_GROWTH = 30;
/* A round ends when the gradient has fallen so far, and should shrink the mismatches so far. */
static const double GRADIENT_FALL = 1e-2, MISMATCH_FALL = 0.25;
static const double MOST_PENALTY = 1e8;

static const Option options[] = {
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
                        .fallback = 6,
                        .help = "pairs of vectors that L-BFGS keeps"},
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
} Multiple;

static double bytes_with(const Task *task, size_t count) {
  const View *view = task->view;
  size_t unknowns = size_mul(2 * count - 1, view->size);
  double iterating = segments_worker_bytes(view, count, task->threads) +
                     lbfgs_bytes(unknowns, (size_t)task->options[STORED_VECTORS].number) +
                     (conditioner_fits(view) ? conditioner_bytes(view, count) : 0);
  return segments_bytes(view, count) + recursion_bytes(view) + stitch_bytes(view) +
         8 * (double)unknowns +
         fmax(iterating, fmax(warm_start_bytes(view, count), delivery_bytes(task)));
}

/* The number that holds least, or more if the recursion's growth asks for it. A segment costs
 * about three times what a step of the warm start does. */
static size_t choose_count(Context *context, const Task *task) {
  const View *view = task->view;
  double steps = (double)(view->last_node - view->first_node);
  if (task->options[SEGMENTS].given) /* a cycle's last window may be short */
    return (size_t)fmin(task->options[SEGMENTS].number, fmax(steps, 1));
  double count = fmax(1, ceil(sqrt(steps / 3)));
  if (bytes_with(task, (size_t)count) > (double)task->budget)
    return (size_t)count;
  double allowed = log(conditioner_fits(view) ? CONDITIONED_GROWTH : PLAIN_GROWTH);
  double stable = ceil(steps * recursion_growth(context, view) / allowed);
  return (size_t)fmax(count, fmin(stable, steps));
}

static double bytes(const Task *task) {
  Context context = {.byte_limit = task->budget, .deadline = clock_seconds() + 0.5};
  size_t count = choose_count(&context, task);
  context_close(&context);
  return bytes_with(task, count);
}

static Status check(Context *context, const Task *task) {
  const OptionValue *segments = &task->options[SEGMENTS];
  size_t steps = task->view->window.steps;
  if (segments->given && segments->number > (double)size_max(steps, 1))
    return context_reject(context, "/method/segments",
                          "there cannot be more segments than the window's %zu steps", steps);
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
                 .pairs = (size_t)m->task->options[STORED_VECTORS].number,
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
    if (stop == LBFGS_NOT_FINITE && m->iterations == 0)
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

static Status run(Context *context, const Task *task, const Output *output, Outcome *outcome) {
  const View *view = task->view;
  Segments *s = segments_new(context, view, choose_count(context, task));
  if (!s)
    return context->status;
  Multiple m = {.context = context,
                .task = task,
                .segments = s,
                .r = recursion_new(context, view),
                .unknowns = context_doubles(context, s->unknowns, 1),
                .goal = shooting_goal(view, &task->options[TOLERANCE], 1e-5),
                .limit = (size_t)task->options[MAX_ITERATIONS].number};
  m.stitch = stitch_new(context, s, m.r);
  s->penalty = task->options[PENALTY].number;
  if (context->status || warm_start(s, m.r, m.unknowns))
    return context->status;

  Mark mark = context_mark(context);
  m.conditioner = conditioner_fits(view) ? conditioner_new(context, s) : NULL;
  outcome->converged = !segments_hire(s, parallel_width(context)) && iterate(&m);
  context_release(context, mark);
  if (context->status)
    return context->status;
  if (!isfinite(stitch_choose(m.stitch, m.unknowns)))
    return fail_blown_up(context, view, m.stitch->lost, USE_MORE_SEGMENTS);
  outcome->stop_reason = outcome->converged        ? "constraints"
                         : m.iterations >= m.limit ? "max_iterations"
                                                   : "stalled";
  outcome->iterations = m.iterations;
  outcome->has_cost = true;
  outcome->cost = m.stitch->cost;
  report_number(context, "diagnostics/segments", (double)s->count);
  if (!outcome->converged)
    context_warn(context, "the segments do not meet closely enough; " USE_MORE_SEGMENTS);
  Delivery delivery = delivery_new(context, task, output, outcome);
  if (!context->status)
    stitch_deliver(m.stitch, m.unknowns, &delivery);
  return context_poll(context);
}

const Method method_multiple_shooting = {
    .name = "multiple_shooting",
    .summary = "4D-Var by shooting from checkpoints that an augmented Lagrangian matches",
    .options = options,
    .option_count = COUNT_OF(options),
    .traits = SHOOTING_TRAITS,
    .check = check,
    .bytes = bytes,
    .run = run,
};
