/* The job's `method`, and the `cycle` that runs it over successive windows. */
#include "job/parts.h"

static const Method *read_name(Reader *reader, const cJSON *json) {
  size_t count = 0;
  while (methods[count])
    count++;
  const char **names = READER_NEW(reader, json, const char *, count + 1);
  for (size_t i = 0; names && i < count; i++)
    names[i] = methods[i]->name;
  int choice = 0;
  return names && read_choice(reader, json, names, &choice) ? methods[choice] : NULL;
}

bool read_method(Reader *reader, const cJSON *json, Job *job) {
  const Method *method = job->method =
      read_name(reader, cJSON_IsObject(json) ? member(json, "name") : json);
  if (!method)
    return false;
  describe_text(job, "method", method->name);
  Path owner = report_path("the method %s", method->name);
  OptionTable table = {method->options, method->option_count, owner.text, WORDS("name")};
  return read_options(reader, json, &table, job->options);
}

bool read_cycle(Reader *reader, const cJSON *json, Job *job) {
  Cycle *cycle = &job->problem.cycle;
  if (!json)
    return true;
  if (!check_object(reader, json, WORDS("steps", "shift", "covariance", "inflation"), NULL))
    return false;
  const cJSON *steps = required(reader, json, "steps"), *shift = member(json, "shift");
  bool good = steps && read_count(reader, steps, 1, &cycle->steps);
  cycle->shift = cycle->steps;
  good &= read_count(reader, shift, 1, &cycle->shift);
  if (good && cycle->shift > cycle->steps)
    good = fault(reader, shift, "a shift beyond \"steps\" would leave observations out");
  int covariance = CYCLE_AUTO;
  good &= read_choice(reader, member(json, "covariance"), WORDS("auto", "fixed", "carried"),
                      &covariance);
  cycle->covariance = (CycleCovariance)covariance;
  if (cycle->covariance == CYCLE_FIXED)
    good &= refuse_keys(reader, json, WORDS("inflation"), "the covariance is fixed");
  return read_positive(reader, member(json, "inflation"), &cycle->inflation) && good;
}
