#include <lapacke.h>
#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "problem/timeline.h"

double parameter_to_state(const Parameter *parameter, double value) {
  if (parameter->prior != PRIOR_LOG_NORMAL)
    return value;
  return value > 0 ? log(value) : -INFINITY;
}

double parameter_from_state(const Parameter *parameter, double theta) {
  return parameter->prior == PRIOR_LOG_NORMAL ? exp(theta) : theta;
}

bool problem_gates(const Problem *problem) {
  bool gates = false;
  for (size_t i = 0; i < problem->stream_count; i++)
    gates = gates || problem->streams[i].reject_beyond != 0;
  return gates;
}

bool problem_is_robust(const Problem *problem) {
  bool robust = false;
  for (size_t i = 0; i < problem->stream_count; i++)
    robust = robust || problem->streams[i].huber != 0;
  return robust;
}

bool problem_estimates_noise(const Problem *problem) {
  bool estimates = problem->model_error.estimate;
  for (size_t i = 0; i < problem->stream_count; i++)
    estimates = estimates || problem->streams[i].estimate;
  return estimates;
}

static Status list_estimated(Context *context, Problem *problem) {
  const Model *model = problem->model;
  size_t *estimated = NEW(context, size_t, model->parameter_count), count = 0;
  if (!estimated)
    return context->status;
  for (int free = 0; free < 2; free++)
    for (size_t i = 0; i < model->parameter_count; i++) {
      ParameterPrior prior = model->parameters[i].prior;
      if (prior != PRIOR_FIXED && (prior == PRIOR_NONE) == free)
        estimated[count++] = i;
    }
  problem->estimated = estimated;
  problem->estimated_count = count;
  problem->size = size_add(model->size, count);
  return STATUS_OK;
}

static const Covariance *background_errors(Context *context, const Problem *problem, size_t size) {
  if (problem->background.covariance)
    return problem->background.covariance;
  const double *none = context_doubles(context, size, 1);
  return none ? covariance_diagonal(context, size, none) : NULL;
}

Status problem_set_parameter_errors(Context *context, Problem *problem, const double *std) {
  const Covariance **blocks = NEW(context, const Covariance *, 2);
  if (!blocks)
    return context->status;
  blocks[0] = background_errors(context, problem, problem->model->size);
  blocks[1] = covariance_diagonal(context, problem->estimated_count, std);
  if (!context->status)
    problem->prior.covariance = covariance_blocks(context, blocks, 2);
  return context->status;
}

static Status build_prior(Context *context, Problem *problem) {
  const Background *background = &problem->background;
  size_t states = problem->model->size, count = problem->estimated_count;
  size_t given = background->augmented ? problem->size : states;
  Prior *prior = &problem->prior;
  *prior = (Prior){.mean = context_doubles(context, problem->size, 1)};
  if (context->status)
    return context->status;
  if (background->mean || problem->twin.start)
    vector_copy(background->mean ? given : states,
                background->mean ? background->mean : problem->twin.start, prior->mean);
  if (given == problem->size) {
    prior->covariance = background_errors(context, problem, given);
    return context->status;
  }

  double *std = context_doubles(context, count, 1);
  if (context->status)
    return context->status;
  for (size_t i = 0; i < count; i++) {
    const Parameter *parameter = &problem->model->parameters[problem->estimated[i]];
    bool free = parameter->prior == PRIOR_NONE;
    prior->mean[states + i] = parameter_to_state(parameter, parameter->value);
    prior->free_count += free;
    std[i] = !free ? parameter->std : parameter->value != 0 ? fabs(parameter->value) : 1;
  }
  return problem_set_parameter_errors(context, problem, std);
}

static Status build_bounds(Context *context, Problem *problem) {
  const Model *model = problem->model;
  bool bounded = false;
  for (size_t i = 0; i < model->variable_count; i++)
    bounded = bounded || isfinite(model->variables[i].min) || isfinite(model->variables[i].max);
  for (size_t i = 0; i < problem->estimated_count; i++) {
    const Parameter *parameter = &model->parameters[problem->estimated[i]];
    bounded = bounded || isfinite(parameter_to_state(parameter, parameter->min)) ||
              isfinite(parameter->max);
  }
  if (!bounded)
    return STATUS_OK;
  double *lower = context_doubles(context, problem->size, 1);
  double *upper = context_doubles(context, problem->size, 1);
  if (context->status)
    return context->status;
  problem->lower = lower;
  problem->upper = upper;
  for (size_t i = 0; i < problem->estimated_count; i++) {
    const Parameter *parameter = &model->parameters[problem->estimated[i]];
    lower[model->size + i] = parameter_to_state(parameter, parameter->min);
    upper[model->size + i] = parameter_to_state(parameter, parameter->max);
  }
  for (size_t i = 0; i < model->variable_count; i++) {
    const Variable *variable = &model->variables[i];
    vector_fill(variable->size, variable->min, lower + variable->offset);
    vector_fill(variable->size, variable->max, upper + variable->offset);
    for (size_t j = variable->offset; j < variable->offset + variable->size; j++) {
      double mean = problem->prior.mean[j];
      if (problem->background.mean && problem->prior.covariance->std[j] == 0 &&
          (mean < lower[j] || mean > upper[j]))
        return context_reject(context, "/background/mean",
                              "%s is known to be exactly %.10g, which is outside its bounds",
                              variable->name, mean);
    }
  }
  return STATUS_OK;
}

static Status factor_correlation(Context *context, Stream *stream, size_t index) {
  size_t width = stream->observed.function->outputs;
  double *factor =
      context_copy(context, stream->correlation, size_mul(width, width), sizeof *factor);
  if (context_poll(context))
    return context->status;
  /* The upper triangle by columns is the lower one by rows. */
  if (LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'U', (int)width, factor, (int)width) != 0)
    return context_reject(context, report_path("/observations/%zu", index).text,
                          "the errors' covariance is singular: some value is an exact combination "
                          "of the others");
  stream->whole_factor = factor;
  return STATUS_OK;
}

static Status prepare_stream(Context *context, Problem *problem, size_t index) {
  Stream *stream = &problem->streams[index];
  stream->factor = 1;
  if (!stream->values) {
    if (!problem->twin.present)
      return context_reject(context, report_path("/observations/%zu", index).text,
                            "a stream needs \"values\", unless the job has a \"twin\"");
    stream->values = context_doubles(context, stream->rows, stream->observed.function->outputs);
    stream->simulated = true;
  }
  if (stream->correlation)
    factor_correlation(context, stream, index);
  return context->status;
}

/* Only values inside the window matter, so this waits for the timeline. */
static Status check_values(Context *context, const Problem *problem) {
  RecordRange range = problem_records(problem);
  for (const Record *record = range.begin; record < range.end; record++) {
    const Stream *stream = &problem->streams[record->stream];
    const double *values = record_values(problem, record);
    for (size_t j = 0; j < record_width(record); j++) {
      double std = record_std(problem, record, j), time = stream->times[record->row];
      if (!isnan(values[j]) && !(std > 0 && isfinite(std) && isfinite(1 / std)))
        return context_reject(context, report_path("/observations/%u/std", record->stream).text,
                              "the value at time %s needs an error above zero",
                              report_time(context, time).text);
      if (stream->logarithmic && !stream->simulated && values[j] <= 0)
        return context_reject(context, report_path("/observations/%u/values", record->stream).text,
                              "the value %.10g at time %s has no logarithm; mark it missing, or "
                              "drop \"transform\"",
                              values[j], report_time(context, time).text);
    }
  }
  return STATUS_OK;
}

bool problem_observes_linearly(const Problem *problem) {
  bool linear = !problem->estimated_count && !problem->lower;
  for (size_t i = 0; i < problem->stream_count; i++) {
    const Stream *stream = &problem->streams[i];
    linear = linear && stream->observed.function->affine && !stream->logarithmic &&
             stream->huber == 0 && stream->period == 0;
  }
  return linear;
}

Status problem_prepare(Context *context, Problem *problem) {
  ModelError *error = &problem->model_error;
  error->factor = 1;
  error->rank = 0;
  for (size_t i = 0; i < error->count; i++)
    error->rank = size_max(error->rank, error->covariances[i]->rank);
  if (error->estimate && !error->rank)
    return context_reject(context, "/model_error/estimate",
                          "no factor can be estimated on a model error of zero");
  problem->output_every = size_max(problem->output_every, 1);
  if (list_estimated(context, problem) || build_prior(context, problem) ||
      build_bounds(context, problem))
    return context->status;
  for (size_t i = 0; i < problem->stream_count; i++)
    if (prepare_stream(context, problem, i))
      return context->status;
  problem->timeline = timeline_build(context, problem);
  if (!problem->timeline)
    return context->status;
  problem->first_node = problem->first_observed = 0;
  problem->last_node = problem_node_of_step(problem, problem->window.steps);
  problem->linear = problem->model->step->affine && problem_observes_linearly(problem);
  return check_values(context, problem);
}
