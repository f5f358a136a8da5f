/* A ring holds the ensembles of the nodes that later observations may still change. Each analysis
 * updates them all, and a node is handed out when it falls behind the lag.
 *
 * Over a whole long window that costs the square of its length. Where it is cheaper, each analysis
 * is instead kept as an N × N matrix, and their products are applied in one backward pass. */
#include "methods/ensemble/filter.h"

#include <math.h>

#include "base/product.h"
#include "base/vector.h"
#include "diagnose/forecast.h"
#include "methods/ensemble/analysis.h"
#include "methods/ensemble/members.h"

/* Drawing a covariance exactly costs rank² × members. */
enum { MOST_EXACT_RANK = 256 };

typedef struct {
  size_t slots;    /* in the ring */
  size_t deferred; /* matrices kept for the backward pass, or 0 */
  size_t draws;    /* rows of random numbers */
} Plan;

typedef struct {
  Context *context;
  const Problem *problem;
  const EnsembleSettings *settings;
  const Output *output;
  Plan plan;
  Random random;
  Evaluator *evaluator;
  Stepper *stepper;
  Analysis *analysis;
  Health health;
  double *ring, **layers;
  size_t oldest; /* the first node not handed out */
  double *draws, *forecast, *mean, *std;
  double *updates; /* the deferred matrices, then two more for their products */
  size_t *update_nodes, update_count;
} Run;

static size_t slots_needed(const Problem *problem, size_t lag) {
  size_t steps = problem->window.steps, nodes = problem->last_node - problem->first_node + 1;
  if (lag >= steps)
    return nodes;
  size_t most = lag + 1;
  for (size_t step = 0; lag && problem->timeline->split_count && step + lag < steps; step++)
    most = size_max(most, problem_node_of_step(problem, step + lag + 1) -
                              problem_node_of_step(problem, step) + 1);
  return size_min(size_max(most, 2), nodes);
}

static Plan plan_for(const Problem *problem, const EnsembleSettings *s) {
  Plan plan = {.slots = slots_needed(problem, s->lag),
               .draws = size_max(problem->prior.covariance->rank, noise_rank(problem))};
  if (s->lag < problem->window.steps || s->radius > 0)
    return plan;
  RecordRange range = problem_records(problem);
  size_t analyses = size_min((size_t)(range.end - range.begin), plan.slots);
  double n = (double)s->members, size = (double)problem->size;
  double rank = (double)size_min(problem->timeline->most_per_node, s->members);
  bool cheaper = n * (n + size) < (double)plan.slots * size * rank;
  bool small = n <= 4 * size || (double)analyses * n * n <= 1 << 24;
  plan.deferred = cheaper && small ? analyses : 0;
  return plan;
}

static size_t layers_of(const EnsembleSettings *s, const Plan *plan) {
  return s->lag && !plan->deferred ? plan->slots : 1;
}

double ensemble_kept_bytes(const Problem *problem, const EnsembleSettings *s) {
  return 8.0 * problem->size * s->members;
}

double ensemble_bytes(const Problem *problem, const EnsembleSettings *s, size_t threads) {
  Plan plan = plan_for(problem, s);
  double n = (double)s->members, size = (double)problem->size;
  return ensemble_kept_bytes(problem, s) + evaluator_bytes(problem, s->members) +
         stepper_bytes(problem, s->members, threads) +
         analysis_bytes(problem, s, layers_of(s, &plan), threads) +
         8 * (plan.slots * (size * n + 1) + plan.draws * n + 3 * size +
              (plan.deferred ? (plan.deferred + 2.0) * (n * n + 1) : 0));
}

static double *ensemble_at(const Run *run, size_t node) {
  size_t slot = (node - run->problem->first_node) % run->plan.slots;
  return run->ring + slot * run->problem->size * run->settings->members;
}

/* The links of a chain often share a seed, and must not share their noise: each member would be
 * pushed the same way every time. So a chained job's stream depends on where it starts. */
static Random random_for(const Problem *problem, uint64_t seed) {
  const Background *background = &problem->background;
  for (size_t i = 0; background->augmented && background->members && i < problem->size; i++) {
    uint64_t bits;
    memcpy(&bits, &background->members[i], sizeof bits);
    seed = (seed ^ bits ^ (seed >> 32)) * 0x100000001b3;
  }
  return random_seeded(seed, RANDOM_METHOD);
}

static Status draw_first(Run *run, double *z) {
  const Problem *problem = run->problem;
  const Background *background = &problem->background;
  size_t n = run->settings->members, rank = problem->prior.covariance->rank;
  if (rank < n && rank <= MOST_EXACT_RANK) {
    members_draw_orthonormal(run->context, &run->random, rank, n, run->draws);
    vector_scale(rank * n, sqrt((double)n - 1), run->draws);
  } else {
    members_draw(run->context, &run->random, rank, n, run->draws);
  }
  if (context_poll(run->context))
    return run->context->status;
  prior_root(run->evaluator, n, run->draws, z);
  if (background->members && background->member_count == n && problem->first_node == 0) {
    size_t given = background->augmented ? problem->size : problem->model->size;
    matrix_transpose(n, given, background->members, z);
    members_centre(given, n, z, 1, z, NULL);
  }
  members_shift(problem->size, n, problem->prior.mean, 1, z);
  problem_clamp(problem, n, z);
  return context_poll(run->context);
}

static Status forecast(Run *run, size_t node) {
  size_t n = run->settings->members;
  double *next = ensemble_at(run, node + 1);
  stepper_advance(run->stepper, node, ensemble_at(run, node), next);
  members_draw(run->context, &run->random, noise_rank(run->problem), n, run->draws);
  if (context_poll(run->context))
    return run->context->status;
  noise_add_root(run->evaluator, node, n, run->draws, next);
  if (!advance_check(run->context, run->problem, node, n, next))
    problem_clamp(run->problem, n, next);
  return run->context->status;
}

static void find_std(Run *run, double *z) {
  spread_moments(&(Spread){SPREAD_MEMBERS, run->settings->members, z}, run->problem->size, NULL,
                 run->std);
}

static Status update(Run *run, size_t node) {
  size_t n = run->settings->members, count = 0;
  for (size_t k = run->plan.deferred ? node : run->oldest; k <= node; k++)
    run->layers[count++] = ensemble_at(run, k);
  if (run->plan.deferred) {
    double *matrix = run->updates + run->update_count * n * n;
    run->update_nodes[run->update_count++] = node;
    matrix_identity(n, matrix);
    analysis_update_rows(run->analysis, n, matrix);
  }
  return analysis_update(run->context, run->analysis, run->layers, count);
}

static Status analyse(Run *run, size_t node, Outcome *outcome) {
  const Problem *problem = run->problem;
  const EnsembleSettings *s = run->settings;
  double *z = ensemble_at(run, node), time = problem_node(problem, node).time;
  Fit fit;
  if (analysis_observe(run->context, run->analysis, node, z, &run->random, &fit, outcome) ||
      fit.values == 0 || update(run, node))
    return run->context->status;
  if (s->inflation != 1) {
    members_centre(problem->size, s->members, z, s->inflation, z, run->mean);
    members_shift(problem->size, s->members, run->mean, 1, z);
  }
  problem_clamp(problem, s->members, z);
  if (health_add(&run->health, time, &fit) && !s->quiet && run->context->monitor) {
    size_t size = problem->model->size;
    find_std(run, z);
    health_log(run->context, &run->health, time, &fit,
               vector_norm(size, run->std) / sqrt((double)size));
  }
  return STATUS_OK;
}

static Status hand_out(Run *run, size_t node) {
  const Problem *problem = run->problem;
  size_t n = run->settings->members;
  double *z = ensemble_at(run, node);
  if (run->settings->lag)
    problem_clamp(problem, n, z);
  members_mean(problem->size, n, z, run->mean);
  problem_clamp(problem, 1, run->mean);
  bool has_std = problem->output_std != STD_UNWANTED && problem_keeps(problem, node);
  if (has_std)
    find_std(run, z);
  Estimate estimate = {.mean = run->mean,
                       .std = has_std ? run->std : NULL,
                       .background = run->settings->lag ? NULL : run->forecast};
  return run->output->take(run->output->self, node, &estimate);
}

/* Whether the observations after `node` come too late for the oldest ensemble. */
static bool oldest_is_final(const Run *run, size_t node) {
  const Problem *problem = run->problem;
  if (node == problem->last_node || !run->settings->lag)
    return true;
  double ahead = problem_node(problem, node + 1).time - problem_node(problem, run->oldest).time;
  return ahead / problem->window.dt > (double)run->settings->lag + ON_STEP;
}

static void smooth_backwards(Run *run, double *scratch) {
  size_t n = run->settings->members, size = run->problem->size, left = run->update_count;
  double *product = run->updates + run->plan.deferred * n * n, *spare = product + n * n;
  matrix_identity(n, product);
  for (size_t node = run->problem->last_node;
       node > run->problem->first_node && !context_poll(run->context); node--) {
    if (left && run->update_nodes[left - 1] == node) {
      product_in_pieces(run->context, n, n, n, operand(run->updates + --left * n * n, n),
                        operand(product, n), 0, spare);
      vector_copy(n * n, spare, product);
    }
    double *z = ensemble_at(run, node - 1);
    members_centre(size, n, z, 1, scratch, run->mean);
    product_in_pieces(run->context, size, n, n, operand(scratch, n), operand(product, n), 0, z);
    members_shift(size, n, run->mean, 1, z);
  }
}

static Status cycle(Run *run, Outcome *outcome) {
  const Problem *problem = run->problem;
  size_t n = run->settings->members;
  if (draw_first(run, ensemble_at(run, problem->first_node)))
    return run->context->status;
  for (size_t node = problem->first_node; node <= problem->last_node; node++) {
    if (node > problem->first_node && forecast(run, node - 1))
      return run->context->status;
    if (!run->settings->lag)
      members_mean(problem->size, n, ensemble_at(run, node), run->forecast);
    if (observations_at(run->evaluator, node).count && analyse(run, node, outcome))
      return run->context->status;
    if (node == problem->last_node && run->plan.deferred)
      smooth_backwards(run, outcome->spread.matrix);
    while (run->oldest <= node && oldest_is_final(run, node))
      if (context_poll(run->context) || hand_out(run, run->oldest++))
        return run->context->status;
  }
  vector_copy(problem->size * n, ensemble_at(run, problem->last_node), outcome->spread.matrix);
  return STATUS_OK;
}

Status ensemble_run(Context *context, const Problem *problem, const EnsembleSettings *s,
                    const Output *output, Outcome *outcome) {
  size_t n = s->members, size = problem->size;
  outcome->spread = (Spread){SPREAD_MEMBERS, n, context_doubles(context, size, n)};
  Mark mark = context_mark(context);
  Plan plan = plan_for(problem, s);
  Run run = {.context = context,
             .problem = problem,
             .settings = s,
             .output = output,
             .plan = plan,
             .random = random_for(problem, s->seed),
             .evaluator = evaluator_new(context, problem, n),
             .health = health_new(problem),
             .ring = context_doubles(context, plan.slots, size_mul(size, n)),
             .layers = NEW(context, double *, plan.slots),
             .oldest = problem->first_node,
             .draws = context_doubles(context, plan.draws, n),
             .forecast = context_doubles(context, size, 1),
             .mean = context_doubles(context, size, 1),
             .std = context_doubles(context, size, 1),
             .updates = context_doubles(context, plan.deferred ? plan.deferred + 2 : 0, n * n),
             .update_nodes = NEW(context, size_t, plan.deferred)};
  if (context->status)
    return context->status;
  run.stepper = stepper_new(context, run.evaluator, n);
  run.analysis = analysis_new(context, run.evaluator, s, layers_of(s, &plan));
  if (!context->status && !cycle(&run, outcome) && !s->quiet) {
    health_report(context, &run.health);
    analysis_report(context, run.analysis);
  }
  outcome->converged = true;
  outcome->iterations = run.health.analyses;
  outcome->has_log_likelihood = s->radius == 0;
  context_release(context, mark);
  return context->status;
}
