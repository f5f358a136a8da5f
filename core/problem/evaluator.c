/* The workspace, and the model in the augmented state. */
#include "problem/evaluator.h"

#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "problem/overshoot.h"

typedef struct {
  size_t work, scratch, overshoot, parameters, correlated;
} Sizes;

static Sizes sizes_for(const Problem *problem, size_t count) {
  const Model *model = problem->model;
  Sizes sizes = {.work = size_max(model->step->kind->work(model->step, count),
                                  covariance_work(problem->prior.covariance, count)),
                 .overshoot = problem->lower && model->continuous ? size_mul(4, problem->size) : 0,
                 .parameters = size_mul(model->parameter_count, count)};
  for (size_t i = 0; i < problem->model_error.count; i++) {
    const Covariance *covariance = problem->model_error.covariances[i];
    sizes.work = size_max(sizes.work, covariance_work(covariance, count));
    if (!covariance->diagonal || covariance->rank != covariance->size)
      sizes.scratch = size_mul(model->size, count);
  }
  for (size_t i = 0; i < problem->stream_count; i++) {
    const Function *f = problem->streams[i].observed.function;
    sizes.work = size_max(sizes.work, f->kind->work(f, count));
    sizes.scratch = size_max(sizes.scratch, size_mul(2, f->outputs));
    if (problem->streams[i].correlation)
      sizes.correlated = size_max(sizes.correlated, f->outputs);
  }
  return sizes;
}

double evaluator_bytes(const Problem *problem, size_t count) {
  Sizes sizes = sizes_for(problem, count);
  return sizeof(Evaluator) +
         8 * ((double)sizes.work + sizes.scratch + sizes.overshoot + 2.0 * sizes.parameters +
              (double)sizes.correlated * sizes.correlated);
}

Evaluator *evaluator_new(Context *context, const Problem *problem, size_t count) {
  Sizes sizes = sizes_for(problem, count);
  Evaluator made = {.problem = problem,
                    .context = context,
                    .work = context_doubles(context, sizes.work, 1),
                    .scratch = context_doubles(context, sizes.scratch, 1),
                    .overshoot = context_doubles(context, sizes.overshoot, 1),
                    .parameters = context_doubles(context, sizes.parameters, 1),
                    .parameter_changes = context_doubles(context, sizes.parameters, 1),
                    .origin = problem_records(problem).begin->offset,
                    .factor = context_doubles(context, sizes.correlated, sizes.correlated),
                    .factored_missing = NEW(context, bool, sizes.correlated)};
  return context_copy(context, &made, 1, sizeof made);
}

static __attribute__((noinline)) void fill_parameters(Evaluator *e, size_t count, const double *z) {
  const Problem *problem = e->problem;
  const Model *model = problem->model;
  if (e->filled_count != count)
    for (size_t i = 0; i < model->parameter_count; i++)
      for (size_t j = 0; j < count; j++)
        e->parameters[i * count + j] = model->parameters[i].value;
  e->filled_count = count;
  for (size_t i = 0; i < problem->estimated_count; i++) {
    size_t place = problem->estimated[i];
    for (size_t j = 0; j < count; j++)
      e->parameters[place * count + j] =
          parameter_from_state(&model->parameters[place], z[(model->size + i) * count + j]);
  }
}

Call evaluator_call(Evaluator *e, size_t node, size_t count, const double *z) {
  if (e->problem->estimated_count ||
      (e->filled_count != count && e->problem->model->parameter_count))
    fill_parameters(e, count, z);
  Node at = problem_node(e->problem, node);
  return (Call){.step = at.step,
                .start = at.time,
                .length = at.length,
                .time = at.time,
                .parameters = e->parameters,
                .work = e->work,
                .context = e->context,
                .upcoming = &e->upcoming};
}

/* dp/dθ at the point of the last call. */
static double parameter_slope(const Evaluator *e, size_t place) {
  return e->problem->model->parameters[place].prior == PRIOR_LOG_NORMAL ? e->parameters[place] : 1;
}

const double *evaluator_parameter_changes(Evaluator *e, size_t count, const double *dz) {
  const Problem *problem = e->problem;
  if (!problem->estimated_count)
    return NULL;
  vector_zero(problem->model->parameter_count * count, e->parameter_changes);
  for (size_t i = 0; i < problem->estimated_count; i++) {
    size_t place = problem->estimated[i];
    for (size_t j = 0; j < count; j++)
      e->parameter_changes[place * count + j] =
          parameter_slope(e, place) * dz[(problem->model->size + i) * count + j];
  }
  return e->parameter_changes;
}

void evaluator_adjoint(Evaluator *e, const Function *f, const Call *call, const double *z,
                       const double *y_bar, double *z_bar) {
  const Problem *problem = e->problem;
  double *p_bar = problem->estimated_count ? e->parameter_changes : NULL;
  if (p_bar)
    vector_zero(problem->model->parameter_count, p_bar);
  f->kind->adjoint(f, call, z, y_bar, z_bar, p_bar);
  for (size_t i = 0; p_bar && i < problem->estimated_count; i++)
    z_bar[problem->model->size + i] +=
        parameter_slope(e, problem->estimated[i]) * p_bar[problem->estimated[i]];
}

static void copy_parameters(const Problem *problem, size_t count, const double *from, double *to) {
  size_t first = problem->model->size * count;
  vector_copy(problem->estimated_count * count, from + first, to + first);
}

static void add_drift(const Problem *problem, size_t node, size_t count, double *next) {
  const double *row = problem->cycle.drift + (node - problem->first_node) * problem->size;
  for (size_t i = 0; i < problem->model->size; i++)
    for (size_t j = 0; j < count; j++)
      next[i * count + j] += row[i];
}

void advance(Evaluator *e, size_t node, size_t count, const double *z, double *next) {
  const Function *step = e->problem->model->step;
  Call call = evaluator_call(e, node, count, z);
  step->kind->value(step, &call, count, z, next);
  copy_parameters(e->problem, count, z, next);
  if (e->problem->overshoots && count == 1)
    overshoot_take_back(e, &call, z, next);
  if (node < e->problem->cycle.drift_end)
    add_drift(e->problem, node, count, next);
}

void advance_tangent(Evaluator *e, size_t node, const double *z, size_t count, const double *dz,
                     double *dnext) {
  const Function *step = e->problem->model->step;
  Call call = evaluator_call(e, node, 1, z);
  step->kind->tangent(step, &call, z, count, dz, evaluator_parameter_changes(e, count, dz), dnext);
  copy_parameters(e->problem, count, dz, dnext);
  const double *slopes = overshoot_slopes(e, &call, z);
  for (size_t i = 0; slopes && i < e->problem->model->size; i++)
    if (slopes[i] == 0)
      vector_zero(count, dnext + i * count);
}

void advance_adjoint(Evaluator *e, size_t node, const double *z, const double *next_bar,
                     double *z_bar) {
  Call call = evaluator_call(e, node, 1, z);
  vector_zero(e->problem->model->size, z_bar);
  copy_parameters(e->problem, 1, next_bar, z_bar);
  double *kept = overshoot_slopes(e, &call, z);
  for (size_t i = 0; kept && i < e->problem->model->size; i++)
    kept[i] *= next_bar[i];
  evaluator_adjoint(e, e->problem->model->step, &call, z, kept ? kept : next_bar, z_bar);
}

Status advance_check(Context *context, const Problem *problem, size_t node, size_t count,
                     const double *next) {
  if (context_poll(context) || vector_finite(problem->size * count, next))
    return context->status;
  Node at = problem_node(problem, node);
  return context_fail(
      context, STATUS_FAILED,
      "the model gave a value that is not finite in step %zu (from time %s)%s", at.step + 1,
      report_time(context, at.time).text,
      problem->model->continuous ? "; if it overflowed, try a smaller dt or more substeps" : "");
}

void problem_clamp(const Problem *problem, size_t count, double *z) {
  for (size_t i = 0; problem->lower && i < problem->size; i++)
    for (double *x = z + i * count; x < z + (i + 1) * count; x++)
      *x = *x < problem->lower[i]   ? problem->lower[i]
           : *x > problem->upper[i] ? problem->upper[i]
                                    : *x;
}
