/* The job's `output`: what the result is to hold. */
#include <string.h>

#include "job/parts.h"

static bool read_quantiles(Reader *reader, const Value *json, Problem *problem) {
  Numbers levels;
  if (!read_list(reader, json, NO_GAPS, &levels))
    return false;
  if (levels.count > MOST_QUANTILES)
    return fault(reader, json, "expected up to %d levels", MOST_QUANTILES);
  for (size_t k = 0; k < levels.count; k++)
    if (!(levels.values[k] > 0 && levels.values[k] < 1))
      return fault_entry(reader, json, &levels, k, "a level lies between 0 and 1");
  problem->quantiles = levels.values;
  problem->quantile_count = levels.count;
  if (problem->output_std == STD_UNWANTED)
    return fault(reader, json, "\"quantiles\" would be ignored, since \"std\" is false");
  return true;
}

bool read_output(Reader *reader, const Value *json, Job *job) {
  Problem *problem = &job->problem;
  problem->output_every = 1;
  if (!json)
    return true;
  if (!check_keys(reader, json))
    return false;
  bool good = read_count(reader, member(json, "every"), &problem->output_every);
  good &= read_flag(reader, member(json, "members"), &problem->output_members);
  good &= read_count(reader, member(json, "forecast_steps"), &problem->window.forecast_steps);
  int intervals = 0;
  good &= read_choice(reader, member(json, "intervals"), &intervals);
  problem->profiles = intervals == 1;
  good &= read_flag(reader, member(json, "impact"), &problem->impact);
  const Value *std = member(json, "std");
  if (is_flag(std))
    problem->output_std = is_true(std) ? STD_WANTED : STD_UNWANTED;
  else if (std && !(is_text(std) && strcmp(std->text, "auto") == 0))
    good = fault_type(reader, std, "true, false or \"auto\"");
  const Value *quantiles = member(json, "quantiles");
  return (!quantiles || read_quantiles(reader, quantiles, problem)) && good;
}

bool read_derived(Reader *reader, const Value *json, Job *job) {
  const Formula *formulas = NULL;
  size_t count = 0;
  if (!json)
    return true;
  if (!read_named_expressions(reader, json, &formulas, &count) || !job->model)
    return false;
  derived_build(reader->context, job->model, formulas, count, &job->problem.derived);
  return accept_status(reader, json);
}
