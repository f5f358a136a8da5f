#include "methods/forward/joint.h"

#include "base/vector.h"
#include "posterior/arguments.h"
#include "posterior/consistency.h"

/* Far from the minimum a free noise factor would explain everything, so the stated errors hold
 * until this part of the cost is left to gain. */
#define ROUGH_TOLERANCE 1e-2
/* An integrator's error is far below its tolerance, and at this one it takes a tenth of the steps.
 */
#define ROUGH_INTEGRATION 1e-4
/* If that changes the cost by more than this, the search begins again without it. */
#define MISLEADING_COST 1.0
/* Leverages have settled once they change by this part of the degrees of freedom. */
#define SETTLED_LEVERAGE 1e-6
enum { MOST_LEVERAGE_ROUNDS = 50 };
/* A growing window begins with this part of the nodes, and doubles after each brief search. */
enum { FIRST_STAGE_DIVISOR = 32, STAGE_ITERATIONS = 20 };
#define STAGE_TOLERANCE 1e-4

static void for_each(JointFit *f, BranchTask *task) {
  if (f->branches)
    branches_run(f->branches, 0, f->count, task, f);
  else
    task(f, 0, f->context);
}

/* Any experiment knows the priors and the ranges of the shared unknowns. */
static const ExperimentFit *first_of(const JointFit *f) {
  return f->experiments[0];
}

static Merit sum_merits(const JointFit *f, const double *x) {
  Merit sum = {.cost = experiment_prior_cost(first_of(f), first_of(f)->own, f->size, x),
               .offset = f->noise ? noise_levels_cost(f->noise, false) : 0};
  for (size_t i = 0; i < f->count; i++) {
    sum.cost += f->merits[i].cost;
    sum.offset += f->merits[i].offset;
  }
  return sum;
}

static void evaluate_one(void *self, size_t i, Context *context) {
  JointFit *f = self;
  (void)context;
  f->merits[i] = experiment_evaluate(f->experiments[i], f->search->trial, f->expects_acceptance);
}

static Merit evaluate(void *self, const double *x) {
  JointFit *f = self;
  f->expects_acceptance = f->expects_acceptance && !f->awaits_verdict;
  f->awaits_verdict = true;
  for_each(f, evaluate_one);
  return sum_merits(f, x);
}

static void accept(void *self) {
  JointFit *f = self;
  for (size_t i = 0; i < f->count; i++)
    experiment_accept(f->experiments[i]);
  f->expects_acceptance = true;
  f->awaits_verdict = false;
}

static void differentiate_one(void *self, size_t i, Context *context) {
  const JointFit *f = self;
  (void)context;
  experiment_differentiate(f->experiments[i]);
  if (!f->adapts_noise)
    experiment_factor(f->experiments[i], f->for_step);
}

static void linearize(void *self, const double *x, Quadratic *model) {
  JointFit *f = self;
  for_each(f, differentiate_one);
  if (f->adapts_noise) {
    noise_levels_adapt(f->noise);
    for (size_t i = 0; i < f->count; i++) {
      experiment_factor(f->experiments[i], f->for_step);
      f->merits[i] = experiment_merit(f->experiments[i]);
    }
    f->search->merit = sum_merits(f, x);
  }
  for (size_t i = 0; i < f->count; i++)
    experiment_add_rows(f->experiments[i], model);
  experiment_add_prior(first_of(f), first_of(f)->own, f->size, x, model);
}

static void add_surprise(void *self, const double *step, double *gradient) {
  const JointFit *f = self;
  for (size_t i = 0; i < f->count; i++) {
    const ExperimentFit *fit = f->experiments[i];
    misfits_add_surprise(fit->run, &fit->current, fit->trial.values, step, gradient);
  }
}

static void build_one(void *self, size_t i, Context *context) {
  JointFit *f = self;
  View *view = &f->views[i];
  *view = view_experiments(f->view)[i];
  view->streams = context_copy(context, view->streams, view->stream_count, sizeof *view->streams);
  f->experiments[i] = view->streams ? experiment_new(context, view, f->branches) : NULL;
}

static size_t shared_count(const View *view) {
  return view->experiments ? view->estimated_count : run_size(view);
}

double joint_bytes(const View *view) {
  double size = (double)shared_count(view);
  double bytes = sizeof(JointFit) + trust_region_bytes(shared_count(view)) +
                 secant_bytes(shared_count(view)) + 8 * size * (2 * size + 1);
  for (size_t i = 0; i < view_experiment_count(view); i++) {
    const View *own = &view_experiments(view)[i];
    bytes += experiment_bytes(own, view->experiments) + sizeof(View) + sizeof(Merit) +
             (double)own->stream_count * sizeof(StreamView);
  }
  return bytes;
}

JointFit *joint_new(Context *context, Branches *branches, const View *view, StartWish wish) {
  size_t count = view_experiment_count(view), size = shared_count(view);
  JointFit made = {.context = context,
                   .view = view,
                   .branches = branches,
                   .views = NEW(context, View, count),
                   .experiments = NEW(context, ExperimentFit *, count),
                   .count = count,
                   .size = size,
                   .for_step = true,
                   .merits = NEW(context, Merit, count),
                   .x = context_doubles(context, size, 1),
                   .root = context_doubles(context, size, size),
                   .wish = wish};
  JointFit *f = context_copy(context, &made, 1, sizeof made);
  if (f && branches)
    branches_build(branches, build_one, f);
  else if (f)
    build_one(f, 0, context);
  if (!f || context->status)
    return NULL;
  bool eliminates = false;
  for (size_t i = 0; i < count; i++)
    eliminates = eliminates || (f->experiments[i] && f->experiments[i]->own);
  f->noise = noise_levels_new(context, view, f->experiments);
  f->secant = secant_new(context, size);
  f->search = trust_region_new(
      context, &(SmallProblem){size, first_of(f)->ranges + first_of(f)->own, f, evaluate, accept,
                               linearize, eliminates ? NULL : add_surprise});
  return context->status ? NULL : f;
}

double joint_find_errors(JointFit *f) {
  bool differs =
      !f->search->problem.add_surprise || view_any(f->view, view_reweights) || f->secant->helps;
  f->search->secant = NULL;
  f->for_step = false;
  f->search->linearized = f->search->linearized && !differs;
  trust_region_linearize(f->search);
  f->for_step = true;
  f->search->secant = f->secant;
  f->search->linearized = !differs;
  return quadratic_inverse_root(f->search->model, f->search->unit, UNDETERMINED_PRECISION, f->root);
}

static Ending descend(JointFit *f, const SearchBudget *budget, double tolerance, size_t *spent) {
  double resolution = 0;
  for (size_t i = 0; i < f->count; i++)
    resolution += cost_resolution(&f->views[i]);
  size_t unlogged = *spent, *count = budget->logged ? &f->iterations : &unlogged, before = *count;
  Audience audience = context_mute(f->context);
  f->context->monitor = budget->logged ? audience.monitor : NULL;
  Ending ending =
      trust_region_minimize(f->search, (GaussNewton){.tolerance = tolerance,
                                                     .resolution = resolution,
                                                     .resumes = *spent > 0,
                                                     .max_iterations = budget->iterations - *spent,
                                                     .logged = count});
  context_unmute(f->context, audience);
  *spent += *count - before;
  return ending;
}

/* With one stream and no prior, the minimum does not depend on the factor. */
static bool noise_moves_minimum(const JointFit *f) {
  const View *view = f->views;
  return f->noise->count > 1 || view->prior.free_count < run_size(view) ||
         view_any(f->view, view_reweights);
}

static void set_roughness(JointFit *f, bool rough) {
  f->is_rough = rough;
  for (size_t i = 0; i < f->count; i++)
    f->experiments[i]->run->stepper->tolerance =
        rough && !f->experiments[i]->run->trajectory ? ROUGH_INTEGRATION : 0;
}

/* Half the squared change of the misfits from the last point to the current one, which bounds what
 * that change leaves to gain. */
static double misfit_change(const JointFit *f) {
  double square = 0;
  for (size_t i = 0; i < f->count; i++) {
    const ExperimentFit *fit = f->experiments[i];
    for (size_t k = 0, count = view_value_count(fit->view); k < count; k++)
      square += pow(fit->current.values[k] - fit->trial.values[k], 2);
  }
  return square / 2;
}

/* The way is found with fewer steps of the integrator. Returns whether there is nothing more to do
 * at the model's own tolerance. */
static bool approach_roughly(JointFit *f, const SearchBudget *budget, size_t *spent,
                             Ending *ending) {
  *ending = descend(f, budget, fmax(budget->tolerance, INTEGRATED_TOLERANCE), spent);
  set_roughness(f, false);
  f->expects_acceptance = true;
  f->awaits_verdict = f->secant->has_point = false;
  double rough = merit_value(f->search->merit, 0);
  bool finite = trust_region_start(f->search, f->search->x);
  if (!finite || fabs(merit_value(f->search->merit, 0) - rough) > MISLEADING_COST) {
    secant_reset(f->secant);
    if (trust_region_start(f->search, f->x) || finite)
      return false;
    f->search->merit.cost = INFINITY;
    *ending = (Ending){.reason = "not_finite"};
    return true;
  }
  return ending->converged && !f->noise && f->search->problem.add_surprise &&
         budget->tolerance >= INTEGRATED_TOLERANCE &&
         misfit_change(f) < negligible_gain(f->search->merit.cost, budget->tolerance);
}

static Ending minimize(void *self, const SearchBudget *budget) {
  JointFit *f = self;
  size_t spent = 0;
  Ending rough;
  if (f->is_rough && approach_roughly(f, budget, &spent, &rough))
    return rough;
  if (!f->noise)
    return descend(f, budget, budget->tolerance, &spent);
  if (!f->adapts_noise && noise_moves_minimum(f))
    descend(f, budget, fmax(budget->tolerance, ROUGH_TOLERANCE), &spent);
  f->adapts_noise = true;
  for (int round = 0; round < MOST_LEVERAGE_ROUNDS; round++) {
    f->search->linearized = false;
    Ending ending = descend(f, budget, budget->tolerance, &spent);
    if (!ending.converged)
      return ending;
    joint_find_errors(f);
    double before = noise_levels_cost(f->noise, false);
    double change = noise_levels_relever(f->context, f->noise, f->root);
    f->search->merit.offset += noise_levels_cost(f->noise, false) - before;
    if (!(change > SETTLED_LEVERAGE))
      return ending;
  }
  return (Ending){.reason = "noise_levels"};
}

static bool grow_window(JointFit *f) {
  bool finite = true;
  for (size_t divisor = FIRST_STAGE_DIVISOR; finite && divisor > 0; divisor /= 2) {
    for (size_t i = 0; i < f->count; i++)
      f->views[i].last_node = view_experiments(f->view)[i].last_node / divisor;
    finite = trust_region_start(f->search, f->x);
    if (finite && divisor > 1)
      descend(f, &(SearchBudget){.iterations = STAGE_ITERATIONS}, STAGE_TOLERANCE, &(size_t){0});
    vector_copy(f->size, f->search->x, f->x);
  }
  for (size_t i = 0; i < f->count; i++)
    f->views[i].last_node = view_experiments(f->view)[i].last_node;
  return finite;
}

static bool begin(void *self, StartKind kind, size_t draw) {
  JointFit *f = self;
  size_t parameters = f->view->estimated_count;
  f->adapts_noise = f->awaits_verdict = false;
  f->expects_acceptance = true;
  secant_reset(f->search->secant = f->secant);
  set_roughness(f, f->view->model->adaptive);
  if (f->noise)
    noise_levels_reset(f->noise);
  for (size_t i = 0; i < f->count; i++)
    experiment_reset(f->experiments[i]);
  vector_copy(f->size, first_of(f)->kept + first_of(f)->own, f->x);
  if (kind == START_SCATTERED)
    scatter_parameters(f->view, f->wish, draw, parameters, f->x + f->size - parameters);
  if (kind == START_GROWING_WINDOW)
    return grow_window(f);
  if (trust_region_start(f->search, f->x))
    return true;
  if (!f->is_rough)
    return false;
  set_roughness(f, false);
  return trust_region_start(f->search, f->x);
}

static double cost(void *self, Ending ending) {
  const JointFit *f = self;
  (void)ending;
  return merit_value(f->search->merit, 0) +
         (f->noise ? noise_levels_cost(f->noise, true) - noise_levels_cost(f->noise, false) : 0);
}

static bool note_arguments(void *self, size_t node, const double *z, double *changes) {
  (void)changes;
  arguments_note(self, node, z);
  return true;
}

/* Errors that are estimated grow to cover any misfit, so its pattern is judged. An experiment with
 * fewer values than this, such as one dose of a series, shows none. */
enum { FEWEST_JUDGED = 6 };

static bool looks_poor(const JointFit *f, const ExperimentFit *fit) {
  bool varies = view_estimates_arguments(fit->view);
  if (!(f->noise || varies) || (f->branches && view_present_count(fit->view) < FEWEST_JUDGED))
    return false;
  if (varies)
    run_visit(fit->run, fit->kept, 0, NULL, &(Visitor){note_arguments, fit->run->observer});
  return misfits_show_poor_fit(f->context, fit->view, fit->current.values);
}

/* Of many experiments, a few look poorly fitted by chance. */
static bool fits(void *self, double value) {
  JointFit *f = self;
  double squares = experiment_prior_cost(first_of(f), first_of(f)->own, f->size, f->search->x);
  size_t poor = 0;
  (void)value;
  trust_region_linearize(f->search);
  for (size_t i = 0; i < f->count; i++) {
    const ExperimentFit *fit = f->experiments[i];
    squares +=
        cost_squares(&fit->current.cost) + experiment_prior_cost(fit, 0, fit->own, fit->kept);
    poor += looks_poor(f, fit) ? view_present_count(fit->view) : 0;
  }
  return 2 * poor <= view_present_count(f->view) && !cost_too_high(f->view, squares);
}

static void *clone(void *self, Context *context) {
  const JointFit *f = self;
  Branches *branches = f->branches ? branches_new(context, f->count) : NULL;
  return context->status ? NULL : joint_new(context, branches, f->view, f->wish);
}

LocalSearch joint_local_search(JointFit *f) {
  return (LocalSearch){f, begin, minimize, cost, fits, NULL, clone};
}
