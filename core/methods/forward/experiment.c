#include "methods/forward/experiment.h"

#include "base/vector.h"
#include "posterior/consistency.h"
#include "posterior/unknowns.h"

/* A search starts near its minimum, and must end much nearer: Laplace's approximation errs by the
 * root of the gain that is left. */
#define OWN_TOLERANCE 1e-12
enum { OWN_ITERATIONS = 200 };

Normal experiment_prior(const ExperimentFit *fit, size_t unknown) {
  const View *view = fit->view;
  if (unknown < fit->run->initial)
    return (Normal){0, 1};
  size_t place = fit->run->entries[unknown - fit->run->initial];
  bool free = place + view->prior.free_count >= view->size;
  return (Normal){view->prior.mean[place], free ? 0 : 1 / view->prior.covariance->std[place]};
}

double experiment_prior_cost(const ExperimentFit *fit, size_t first, size_t count,
                             const double *x) {
  double cost = 0;
  for (size_t j = 0; j < count; j++) {
    Normal prior = experiment_prior(fit, first + j);
    double whitened = prior.weight * (x[j] - prior.mean);
    cost += whitened * whitened / 2;
  }
  return cost;
}

static void add_term(Quadratic *model, size_t unknown, double weight, double residual) {
  double *row = quadratic_next_row(model);
  row[unknown * model->factor.stride] = weight;
  row[model->size * model->factor.stride] = residual;
}

void experiment_add_prior(const ExperimentFit *fit, size_t first, size_t count, const double *x,
                          Quadratic *model) {
  for (size_t j = 0; j < count; j++) {
    Normal prior = experiment_prior(fit, first + j);
    if (prior.weight > 0)
      add_term(model, j, prior.weight, prior.weight * (x[j] - prior.mean));
  }
}

static Merit merit_of(const ExperimentFit *fit, const Misfits *misfits, const double *own) {
  Cost cost = misfits->cost;
  cost.background = experiment_prior_cost(fit, 0, fit->own, own);
  return isfinite(cost_total(&cost)) ? cost_merit(&cost) : (Merit){.cost = INFINITY};
}

static void take_trial(void *self) {
  ExperimentFit *fit = self;
  Misfits was = fit->current;
  fit->current = fit->trial;
  fit->trial = was;
}

static Merit evaluate_own(void *self, const double *x) {
  ExperimentFit *fit = self;
  vector_copy(fit->own, x, fit->tried);
  run_misfits(fit->run, fit->tried, fit->own, &fit->trial);
  return merit_of(fit, &fit->trial, x);
}

static void linearize_own(void *self, const double *x, Quadratic *model) {
  ExperimentFit *fit = self;
  misfits_weigh(fit->run, &fit->current, WEIGH_FOR_STEP);
  misfits_add_rows(fit->run, &fit->current, model);
  experiment_add_prior(fit, 0, fit->own, x, model);
}

static size_t own_count(const View *view) {
  size_t count = view->prior.of_states->rank;
  for (size_t j = 0; j < view->estimated_count; j++)
    count += view_parameter(view, j)->each;
  return count;
}

double experiment_bytes(const View *view, bool eliminates) {
  size_t own = eliminates ? own_count(view) : 0, size = run_size(view);
  return sizeof(ExperimentFit) + run_bytes(view) + 2 * misfits_bytes(view) +
         (double)size * (sizeof(Range) + 2 * sizeof(double)) +
         (own ? trust_region_bytes(own) + quadratic_bytes(size) : 0);
}

ExperimentFit *experiment_new(Context *context, const View *view, bool eliminates) {
  ExperimentFit *fit = NEW(context, ExperimentFit, 1);
  Run *run = run_new(context, view);
  if (!run)
    return NULL;
  *fit = (ExperimentFit){.context = context,
                         .view = view,
                         .run = run,
                         .own = eliminates ? run->own : 0,
                         .ranges = NEW(context, Range, run->size),
                         .tried = context_doubles(context, run->size, 1),
                         .kept = context_doubles(context, run->size, 1),
                         .current = misfits_new(context, run, true),
                         .trial = misfits_new(context, run, true),
                         .ending = {.converged = true, .reason = "gradient"}};
  for (size_t j = 0; j < run->size && !context->status; j++)
    fit->ranges[j] = j < run->initial
                         ? (Range){-INFINITY, INFINITY, false}
                         : parameter_range(view_parameter(view, run->entries[j - run->initial] -
                                                                    view->model->size));
  if (fit->own) {
    fit->search =
        trust_region_new(context, &(SmallProblem){fit->own, fit->ranges, fit, evaluate_own,
                                                  take_trial, linearize_own, NULL});
    fit->whole = quadratic_new(context, run->size);
  }
  return context->status ? NULL : fit;
}

void experiment_reset(ExperimentFit *fit) {
  for (size_t j = 0; j < fit->run->size; j++)
    fit->kept[j] = experiment_prior(fit, j).mean;
  fit->is_current = false;
}

Merit experiment_evaluate(ExperimentFit *fit, const double *shared, bool slopes) {
  Run *run = fit->run;
  vector_copy(run->size - fit->own, shared, fit->tried + fit->own);
  if (!fit->own) {
    run_misfits(run, fit->tried, slopes ? run->size : 0, &fit->trial);
    return merit_of(fit, &fit->trial, NULL);
  }
  fit->is_current = false;
  if (!trust_region_start(fit->search, fit->kept))
    return (Merit){.cost = INFINITY};
  fit->ending =
      trust_region_minimize(fit->search, (GaussNewton){.tolerance = OWN_TOLERANCE,
                                                       .least_gain = OWN_TOLERANCE,
                                                       .resolution = cost_resolution(fit->view),
                                                       .max_iterations = OWN_ITERATIONS});
  vector_copy(fit->own, fit->search->x, fit->tried);
  return fit->search->merit;
}

void experiment_accept(ExperimentFit *fit) {
  vector_copy(fit->run->size, fit->tried, fit->kept);
  if (!fit->own)
    take_trial(fit);
  fit->is_current = true;
}

void experiment_differentiate(ExperimentFit *fit) {
  Run *run = fit->run;
  vector_copy(run->size, fit->kept, fit->tried);
  if (!fit->is_current || fit->current.columns < run->size)
    run_misfits(run, fit->kept, run->size, &fit->current);
  fit->is_current = true;
}

Merit experiment_merit(const ExperimentFit *fit) {
  return merit_of(fit, &fit->current, fit->kept);
}

static bool is_held(const ExperimentFit *fit, size_t j) {
  signed char side = fit->search->model->sides[j];
  return side && fit->tried[j] == (side < 0 ? fit->ranges[j].lower : fit->ranges[j].upper);
}

void experiment_factor(ExperimentFit *fit, bool for_step) {
  Quadratic *whole = fit->whole;
  misfits_weigh(fit->run, &fit->current, for_step ? WEIGH_FOR_STEP : WEIGH_FOR_ERRORS);
  if (!whole)
    return;
  quadratic_clear(whole);
  misfits_add_rows(fit->run, &fit->current, whole);
  experiment_add_prior(fit, 0, fit->own, fit->tried, whole);
  for (size_t j = 0; j < fit->own; j++) {
    if (for_step && is_held(fit, j))
      quadratic_drop_unknown(whole, j);
    if (experiment_prior(fit, j).weight == 0 || (for_step && is_held(fit, j)))
      add_term(whole, j,
               sqrt(for_step ? LEAST_PRECISION : UNDETERMINED_PRECISION) / fit->search->unit[j], 0);
  }
  quadratic_finish(whole);
}

void experiment_add_rows(const ExperimentFit *fit, Quadratic *model) {
  if (!fit->own) {
    misfits_add_rows(fit->run, &fit->current, model);
    return;
  }
  for (size_t i = 0; i < model->size; i++) {
    double *row = quadratic_next_row(model);
    for (size_t j = i; j <= model->size; j++)
      row[j * model->factor.stride] = quadratic_entry(fit->whole, fit->own + i, fit->own + j);
  }
}

/* The own unknowns' rows solve R T = (I 0), by back substitution. */
void experiment_root(const ExperimentFit *fit, const double *shared_root, double *root) {
  size_t size = fit->run->size, own = fit->own, shared = size - own;
  vector_zero(size * size, root);
  for (size_t i = 0; i < shared; i++)
    vector_copy(shared, shared_root + i * shared, root + (own + i) * size + own);
  for (size_t i = own; i-- > 0;) {
    double *row = root + i * size;
    row[i] = 1;
    for (size_t j = i + 1; j < size; j++)
      vector_add(size, -quadratic_entry(fit->whole, i, j), root + j * size, row);
    vector_scale(size, 1 / quadratic_entry(fit->whole, i, i), row);
  }
}

size_t experiment_integrated(const ExperimentFit *fit) {
  size_t count = fit->run->initial;
  while (count < fit->run->own && experiment_prior(fit, count).weight > 0)
    count++;
  return count;
}

double experiment_log_likelihood(const ExperimentFit *fit, const Quadratic *model) {
  size_t integrated = experiment_integrated(fit);
  double total = -fit->current.cost.observations - misfits_log_scale(fit->run) -
                 experiment_prior_cost(fit, 0, integrated, fit->tried);
  for (size_t j = 0; j < integrated; j++)
    total += log(experiment_prior(fit, j).weight / fabs(quadratic_entry(model, j, j)));
  return total;
}
