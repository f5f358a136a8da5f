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
#include "methods/ensemble/estimates.h"
#include "methods/ensemble/inflation.h"
#include "methods/ensemble/members.h"

typedef struct {
  size_t slots;    /* in the ring */
  size_t deferred; /* matrices kept for the backward pass, or 0 */
  size_t draws;    /* rows of random numbers */
} Plan;

typedef struct {
  Context *context;
  const View *view;
  const EnsembleSettings *settings;
  Plan plan;
  Random random;
  Evaluator *evaluator;
  Stepper *stepper;
  Analysis *analysis;
  Inflation *inflation;
  Health health;
  Estimates estimates;
  double *ring, **layers;
  size_t oldest; /* the first node not handed out */
  double *draws;
  double *updates; /* the deferred matrices, then two more for their products */
  size_t *update_nodes, update_count;
} Run;

static size_t slots_needed(const View *view, size_t lag) {
  size_t steps = view->window.steps, nodes = view->last_node - view->first_node + 1;
  if (lag >= steps)
    return nodes;
  size_t most = lag + 1;
  for (size_t step = 0; lag && view->timeline->split_count && step + lag < steps; step++)
    most =
        size_max(most, view_node_of_step(view, step + lag + 1) - view_node_of_step(view, step) + 1);
  return size_min(size_max(most, 2), nodes);
}

static Plan plan_for(const View *view, const EnsembleSettings *s) {
  Plan plan = {.slots = slots_needed(view, s->lag),
               .draws = size_max(view->prior.covariance->rank, noise_rank(view))};
  if (s->lag < view->window.steps || s->localization.radius > 0)
    return plan;
  RecordRange range = view_records(view);
  size_t analyses = size_min((size_t)(range.end - range.begin), plan.slots);
  double n = (double)s->members, size = (double)view->size;
  double rank = (double)size_min(view->timeline->most_per_node, s->members);
  bool cheaper = n * (n + size) < (double)plan.slots * size * rank;
  bool small = n <= 4 * size || (double)analyses * n * n <= 1 << 24;
  plan.deferred = cheaper && small ? analyses : 0;
  return plan;
}

static size_t layers_of(const EnsembleSettings *s, const Plan *plan) {
  return s->lag && !plan->deferred ? plan->slots : 1;
}

double ensemble_kept_bytes(const View *view, const EnsembleSettings *s) {
  return 8.0 * view->size * s->members;
}

double ensemble_bytes(const View *view, const EnsembleSettings *s, size_t threads) {
  Plan plan = plan_for(view, s);
  double n = (double)s->members, size = (double)view->size;
  return (plan.slots > 1 ? ensemble_kept_bytes(view, s) : 0) + evaluator_bytes(view, s->members) +
         estimates_bytes(view, !s->lag, s->quiet) +
         (node_count(view) > 1 ? stepper_bytes(view, s->members, threads) : 0) +
         inflation_bytes(view, s) + analysis_bytes(view, s, layers_of(s, &plan), threads) +
         8 * (plan.slots * (size * n + 1) + plan.draws * n +
              (plan.deferred ? (plan.deferred + 2.0) * (n * n + 1) : 0));
}

static double *ensemble_at(const Run *run, size_t node) {
  size_t slot = (node - run->view->first_node) % run->plan.slots;
  return run->ring + slot * run->view->size * run->settings->members;
}

static Status forecast(Run *run, size_t node) {
  size_t n = run->settings->members;
  double *next = ensemble_at(run, node + 1);
  stepper_advance(run->stepper, node, ensemble_at(run, node), next);
  members_draw(run->context, &run->random, noise_rank(run->view), n, run->draws);
  if (context_poll(run->context))
    return run->context->status;
  if (run->view->model->adaptive && !vector_finite(run->view->size * n, next))
    advance(run->evaluator, node, n, ensemble_at(run, node), next); /* to learn the cause */
  noise_add_root(run->evaluator, node, n, run->draws, next);
  if (!advance_check(run->context, run->evaluator, node, n, next))
    view_clamp(run->view, n, next);
  return run->context->status;
}

static void find_std(Run *run, double *z) {
  spread_moments(&(Spread){SPREAD_MEMBERS, run->settings->members, z}, run->view->size, NULL,
                 run->estimates.std);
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
  const View *view = run->view;
  const EnsembleSettings *s = run->settings;
  double *z = ensemble_at(run, node), time = view_node(view, node).time;
  Fit fit;
  if (analysis_observe(run->context, run->analysis, node, z, &run->random, &fit, outcome) ||
      fit.values == 0)
    return run->context->status;
  inflation_see_forecast(run->inflation, z);
  if (update(run, node))
    return run->context->status;
  inflation_apply(run->inflation, node, analysis_point_fits(run->analysis), z);
  view_clamp(view, s->members, z);
  if (health_add(&run->health, time, &fit) && !s->quiet && run->context->monitor) {
    size_t size = view->model->size;
    find_std(run, z);
    health_log(run->context, &run->health, time, &fit,
               vector_norm(size, run->estimates.std) / sqrt((double)size));
  }
  return STATUS_OK;
}

static Status hand_out(Run *run, size_t node) {
  double *z = ensemble_at(run, node);
  if (run->settings->lag)
    view_clamp(run->view, run->settings->members, z);
  Observations seen = observations_at(run->evaluator, node);
  return estimates_hand_out(&run->estimates, node, z, analysis_priors(run->analysis, &seen));
}

/* Whether the observations after `node` come too late for the oldest ensemble. */
static bool oldest_is_final(const Run *run, size_t node) {
  const View *view = run->view;
  if (node == view->last_node || !run->settings->lag)
    return true;
  double ahead = view_node(view, node + 1).time - view_node(view, run->oldest).time;
  return ahead / view->window.dt > (double)run->settings->lag + ON_STEP;
}

static void smooth_backwards(Run *run, double *scratch) {
  size_t n = run->settings->members, size = run->view->size, left = run->update_count;
  double *product = run->updates + run->plan.deferred * n * n, *spare = product + n * n;
  matrix_identity(n, product);
  for (size_t node = run->view->last_node;
       node > run->view->first_node && !context_poll(run->context); node--) {
    if (left && run->update_nodes[left - 1] == node) {
      product_in_pieces(run->context, n, n, n, operand(run->updates + --left * n * n, n),
                        operand(product, n), 0, spare);
      vector_copy(n * n, spare, product);
    }
    double *z = ensemble_at(run, node - 1);
    members_centre(size, n, z, 1, scratch, run->estimates.mean);
    product_in_pieces(run->context, size, n, n, operand(scratch, n), operand(product, n), 0, z);
    members_shift(size, n, run->estimates.mean, 1, z);
  }
}

static Status cycle(Run *run, Outcome *outcome) {
  const View *view = run->view;
  size_t n = run->settings->members;
  if (members_draw_first(run->context, run->evaluator, &run->random, n, run->draws,
                         ensemble_at(run, view->first_node)))
    return run->context->status;
  if (view->problem->background.random)
    run->random = *view->problem->background.random;
  for (size_t node = view->first_node; node <= view->last_node; node++) {
    if (node > view->first_node && forecast(run, node - 1))
      return run->context->status;
    estimates_see_forecast(&run->estimates, node, ensemble_at(run, node));
    if (observations_at(run->evaluator, node).count && analyse(run, node, outcome))
      return run->context->status;
    if (node == view->last_node && run->plan.deferred)
      smooth_backwards(run, outcome->spread.matrix);
    while (run->oldest <= node && oldest_is_final(run, node))
      if (context_poll(run->context) || hand_out(run, run->oldest++))
        return run->context->status;
  }
  if (run->plan.slots > 1)
    vector_copy(view->size * n, ensemble_at(run, view->last_node), outcome->spread.matrix);
  return STATUS_OK;
}

Status ensemble_run(Context *context, const View *view, const EnsembleSettings *s,
                    const Output *output, Outcome *outcome) {
  size_t n = s->members, size = view->size;
  outcome->spread = (Spread){SPREAD_MEMBERS, n, context_doubles(context, size, n)};
  Mark mark = context_mark(context);
  Plan plan = plan_for(view, s);
  Run run = {.context = context,
             .view = view,
             .settings = s,
             .plan = plan,
             .random = members_random(view, s->seed),
             .evaluator = evaluator_new(context, view, n),
             .inflation = inflation_new(context, view, s),
             .health = health_new(view),
             .estimates = estimates_new(context, view, output, n, !s->lag, s->quiet),
             .ring = plan.slots > 1 ? context_doubles(context, plan.slots, size_mul(size, n))
                                    : outcome->spread.matrix,
             .layers = NEW(context, double *, plan.slots),
             .oldest = view->first_node,
             .draws = context_doubles(context, plan.draws, n),
             .updates = context_doubles(context, plan.deferred ? plan.deferred + 2 : 0, n * n),
             .update_nodes = NEW(context, size_t, plan.deferred)};
  if (context->status)
    return context->status;
  run.stepper = node_count(view) > 1 ? stepper_new(context, run.evaluator, n) : NULL;
  run.analysis = analysis_new(context, run.evaluator, s, layers_of(s, &plan));
  if (!context->status && !cycle(&run, outcome) && !s->quiet) {
    health_report(context, &run.health);
    analysis_report(context, run.analysis);
  }
  if (!s->quiet)
    inflation_report(context, run.inflation);
  outcome->converged = true;
  outcome->random = run.random;
  outcome->iterations = run.health.analyses;
  outcome->has_log_likelihood = s->localization.radius == 0;
  context_release(context, mark);
  return context->status;
}
