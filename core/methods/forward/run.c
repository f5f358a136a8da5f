#include "methods/forward/run.h"

#include "base/vector.h"
#include "posterior/row.h"
#include "posterior/unknowns.h"

size_t run_size(const View *view) {
  return view->prior.of_states->rank + view->estimated_count;
}

/* A step that is looked up costs less than asking whether to stop. */
enum { STEPS_A_POLL = 16 };

/* The numbers of a trajectory that no unknown changes, as in a regression; else 0. */
static size_t fixed_numbers(const View *view) {
  const Model *model = view->model;
  bool moves = view->conditional || view->prior.of_states->rank || !model->step_reads ||
               view_estimates_one_of(view, model->step_reads) ||
               view_estimates_one_of(view, view->problem->background.start.reads);
  return moves ? 0 : size_mul(node_count(view), model->size);
}

double run_bytes(const View *view) {
  double size = (double)run_size(view);
  return sizeof(Run) + 8 * (double)fixed_numbers(view) +
         (fixed_numbers(view) ? regression_bytes(view, run_size(view)) : 0) +
         2 * evaluator_bytes(view, size_max(run_size(view), 1)) +
         8 * ((double)view->size * (3 * size + 2) +
              size * (double)(view->prior.of_states->rank + 2));
}

double misfits_bytes(const View *view) {
  return 8 * (double)view_value_count(view) *
         (double)(run_size(view) + (view_reweights(view) ? 3 : 1));
}

Run *run_new(Context *context, const View *view) {
  size_t size = run_size(view), initial = view->prior.of_states->rank;
  double *states = context_doubles(context, view->size, size_add(size_mul(3, size), 2));
  size_t *places = NEW(context, size_t, size + view->estimated_count), listed = 0;
  if (context->status)
    return NULL;
  double *changes = states + 2 * view->size;
  Run made = {.view = view,
              .size = size,
              .initial = initial,
              .entries = places,
              .moving = places + view->estimated_count,
              .stepper = evaluator_new(context, view, size_max(size, 1)),
              .observer = evaluator_new(context, view, size_max(size, 1)),
              .z = states,
              .next = states + view->size,
              .changes = changes,
              .moving_changes = changes + view->size * size,
              .next_changes = changes + 2 * view->size * size,
              .trajectory =
                  fixed_numbers(view) ? context_doubles(context, fixed_numbers(view), 1) : NULL,
              .regression = fixed_numbers(view) ? regression_new(context, view, size) : NULL,
              .axes = context_doubles(context, initial, size)};
  for (int shared = 0; shared < 2; shared++) {
    made.own = initial + listed;
    for (size_t j = 0; j < view->estimated_count; j++)
      if (view_parameter(view, j)->each != shared)
        places[listed++] = view->model->size + j;
  }
  return context_copy(context, &made, 1, sizeof made);
}

Misfits misfits_new(Context *context, const Run *run, bool with_slopes) {
  size_t count = view_value_count(run->view);
  bool reweights = view_reweights(run->view);
  return (Misfits){.values = context_doubles(context, count, 1),
                   .slopes = with_slopes ? context_doubles(context, count, run->size) : NULL,
                   .weights = reweights ? context_doubles(context, count, 1) : NULL,
                   .residuals = reweights ? context_doubles(context, count, 1) : NULL};
}

/* NULL directions are the axes of the first unknowns. */
static void set_initial(Run *run, const double *unknowns, size_t count, const double *directions) {
  const View *view = run->view;
  const Covariance *errors = view->prior.of_states;
  size_t states = view->model->size, initial = run->initial;
  vector_copy(states, view->prior.mean, run->z);
  vector_zero(view->size * count, run->changes);
  for (size_t j = initial; j < run->size; j++) {
    size_t place = run->entries[j - initial];
    run->z[place] = unknowns[j];
    if (directions)
      vector_copy(count, directions + j * count, run->changes + place * count);
    else if (j < count)
      run->changes[place * count + j] = 1;
  }
  if (!initial)
    return;
  errors->kind->root(errors, 1, unknowns, run->next, run->stepper->work);
  vector_add(states, 1, run->next, run->z);
  if (!count)
    return;
  vector_zero(initial * count, run->axes);
  for (size_t j = 0; j < size_min(initial, count); j++)
    run->axes[j * count + j] = 1;
  errors->kind->root(errors, count, directions ? directions : run->axes, run->changes,
                     run->stepper->work);
}

static bool moves_state(const Run *run, size_t count, size_t column) {
  const Model *model = run->view->model;
  const bool *start_reads = run->view->problem->background.start.reads;
  for (size_t i = 0; i < model->size; i++)
    if (run->changes[i * count + column] != 0)
      return true;
  for (size_t i = 0; run->view->estimated_count && i < model->parameter_count; i++)
    if (run->observer->parameter_changes[i * count + column] != 0 &&
        (!model->step_reads || model->step_reads[i] || (start_reads && start_reads[i])))
      return true;
  return false;
}

static void begin(Run *run, const double *unknowns, size_t count, const double *directions) {
  set_initial(run, unknowns, count, directions);
  evaluator_pin(run->observer, run->z, count, run->changes);
  size_t moving = 0;
  for (size_t j = 0; j < count; j++)
    if (moves_state(run, count, j))
      run->moving[moving++] = j;
  for (size_t i = 0; i < run->view->size; i++)
    for (size_t j = 0; j < moving; j++)
      run->moving_changes[i * moving + j] = run->changes[i * count + run->moving[j]];
  run->moving_count = moving;
  evaluator_pin(run->stepper, run->z, moving, run->moving_changes);
}

static void spread_moving(Run *run, size_t count) {
  size_t moving = run->moving_count;
  for (size_t i = 0; moving && i < run->view->model->size; i++)
    for (size_t j = 0; j < moving; j++)
      run->changes[i * count + run->moving[j]] = run->moving_changes[i * moving + j];
}

static void swap(double **a, double **b) {
  double *was = *a;
  *a = *b;
  *b = was;
}

static bool step(Run *run, size_t node) {
  size_t states = run->view->model->size, k = node - run->view->first_node;
  if (k < run->known_steps) {
    for (size_t i = 0; i < states; i++)
      run->z[i] = run->trajectory[k * states + i];
    return k % STEPS_A_POLL || !context_stopped(run->stepper->context);
  }
  advance_with_tangent(run->stepper, node, run->z, run->moving_count, run->moving_changes,
                       run->next, run->next_changes);
  swap(&run->z, &run->next);
  swap(&run->moving_changes, &run->next_changes);
  if (!vector_finite(states, run->z) || context_stopped(run->stepper->context))
    return false;
  if (run->trajectory)
    vector_copy(states, run->z, run->trajectory + run->known_steps++ * states);
  return true;
}

static bool observe_in_blocks(Run *run, size_t count, Misfits *m) {
  const View *view = run->view;
  for (size_t node = view->first_node; run->known_steps + 1 < node_count(view); node++)
    if (!step(run, node))
      return false;
  return regression_misfits(run->regression, run->observer, run->trajectory, count, m->values,
                            m->slopes);
}

static bool observe_in_turn(Run *run, size_t count, Misfits *m) {
  const View *view = run->view;
  for (size_t node = view->first_node;; node++) {
    Observations seen = observations_at(run->observer, node);
    if (seen.count && count) {
      spread_moving(run, count);
      misfit_with_tangent(run->observer, node, run->z, count, run->changes, m->values + seen.offset,
                          m->slopes + seen.offset * count);
    } else if (seen.count) {
      misfit(run->observer, node, 1, run->z, m->values + seen.offset);
    }
    if (node == view->last_node)
      break;
    if (!step(run, node))
      return false;
  }
  /* A state that nothing observes has no errors either if its derivatives overflow. */
  if (view_value_count(view) &&
      !vector_finite(view->model->size * run->moving_count, run->moving_changes))
    m->slopes[0] = NAN;
  return true;
}

bool run_misfits(Run *run, const double *unknowns, size_t count, Misfits *m) {
  begin(run, unknowns, count, NULL);
  m->columns = count;
  m->cost = (Cost){.observations = INFINITY};
  if (!(run->regression ? observe_in_blocks : observe_in_turn)(run, count, m))
    return false;
  misfits_price(run, m);
  return isfinite(m->cost.observations);
}

void run_visit(Run *run, const double *unknowns, size_t count, const double *directions,
               const Visitor *visitor) {
  begin(run, unknowns, count, directions);
  for (size_t node = run->view->first_node;; node++) {
    spread_moving(run, count);
    if (!visitor->visit(visitor->self, node, run->z, run->changes) ||
        node == run->view->last_node || !step(run, node))
      return;
  }
}

/* Walks the nodes that have observations. */
#define EACH_OBSERVED(seen, run)                                                                   \
  for (Observations seen = first_observed(run); (seen).record_count;                               \
       (seen) = next_observed(run, seen))

static Observations observed_from(const Run *run, const Record *record) {
  return record->node <= run->view->last_node ? observations_at(run->observer, record->node)
                                              : (Observations){0};
}

static Observations first_observed(const Run *run) {
  return observed_from(run, view_records(run->view).begin);
}

static Observations next_observed(const Run *run, Observations seen) {
  return observed_from(run, seen.records + seen.record_count);
}

void misfits_price(Run *run, Misfits *m) {
  m->cost = (Cost){0};
  if (!m->weights)
    m->cost.observations = vector_dot(view_value_count(run->view), m->values, m->values) / 2;
  else
    EACH_OBSERVED(seen, run)
  misfit_add_cost(run->observer, seen.records->node, m->values + seen.offset, &m->cost);
}

void misfits_weigh(Run *run, Misfits *m, Weighing purpose) {
  if (m->weights)
    EACH_OBSERVED(seen, run)
  misfit_weigh(run->observer, seen.records->node, purpose, m->values + seen.offset,
               m->weights + seen.offset, m->residuals + seen.offset);
}

double misfits_log_scale(Run *run) {
  double total = 0;
  EACH_OBSERVED(seen, run)
  total += misfit_log_scale(run->observer, seen.records->node);
  return total;
}

void misfits_add_rows(const Run *run, const Misfits *m, Quadratic *model) {
  size_t stride = model->factor.stride;
  for (size_t k = 0, count = view_value_count(run->view); k < count; k++) {
    const double *slopes = m->slopes + k * m->columns;
    double *row = quadratic_next_row(model), weight = m->weights ? m->weights[k] : 1;
    for (size_t j = 0; j < model->size; j++)
      row[j * stride] = weight * slopes[j];
    row[model->size * stride] = m->weights ? m->residuals[k] : m->values[k];
  }
}

static void add_surprise(const Misfits *here, size_t k, double there, const double *step,
                         double *gradient) {
  const double *slopes = here->slopes + k * here->columns;
  double surprise = there - here->values[k];
  for (size_t j = 0; step && j < here->columns; j++)
    surprise -= slopes[j] * step[j];
  surprise *= here->weights ? here->weights[k] * here->weights[k] : 1;
  for (size_t j = 0; j < here->columns; j++)
    gradient[j] += surprise * slopes[j];
}

/* The slopes of a misfit whose σ varies are those at a fixed σ, unless its row couples the two. */
void misfits_add_surprise(const Run *run, const Misfits *here, const double *there,
                          const double *step, double *gradient) {
  if (!here->weights) {
    for (size_t k = 0, count = view_value_count(run->view); k < count; k++)
      add_surprise(here, k, there[k], step, gradient);
    return;
  }
  EACH_OBSERVED(seen, run)
  EACH_ROW (row, run->view, seen)
    for (size_t j = 0; j < row.width; j++) {
      size_t k = seen.offset + row.at + j, log_std = seen.offset + row.std_at + j;
      bool rescales = row.std_at && !row_couples(run->view, &row, j);
      add_surprise(here, k, there[k] * (rescales ? exp(there[log_std] - here->values[log_std]) : 1),
                   step, gradient);
      if (row.std_at)
        add_surprise(here, log_std, there[log_std], step, gradient);
    }
}
