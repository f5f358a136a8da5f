/* The job's `method`, and the `cycle` that runs it over successive windows. */
#include "job/parts.h"

static const Method *read_name(Reader *reader, const Value *json) {
  size_t count = 0;
  while (methods[count])
    count++;
  const char **names = READER_NEW(reader, json, const char *, count + 1);
  for (size_t i = 0; names && i < count; i++)
    names[i] = methods[i]->name;
  int choice = 0;
  return names && read_word(reader, json, names, &choice) ? methods[choice] : NULL;
}

bool read_method(Reader *reader, const Value *json, Job *job) {
  const Method *method = job->method =
      read_name(reader, is_object(json) ? member(json, "name") : json);
  if (!method)
    return false;
  Path owner = report_path("the method %s", method->name);
  OptionTable table = {method->options, method->option_count, owner.text, WORDS("name")};
  return read_options(reader, json, &table, job->options);
}

bool read_cycle(Reader *reader, const Value *json, Job *job) {
  Cycle *cycle = &job->problem.cycle;
  if (!json)
    return true;
  if (!check_keys(reader, json))
    return false;
  const Value *steps = member(json, "steps"), *shift = member(json, "shift");
  bool good = steps && read_count(reader, steps, &cycle->steps);
  cycle->shift = cycle->steps;
  good &= read_count(reader, shift, &cycle->shift);
  if (good && cycle->shift > cycle->steps)
    good = fault(reader, shift, "a shift beyond \"steps\" would leave observations out");
  int covariance = CYCLE_AUTO;
  good &= read_choice(reader, member(json, "covariance"), &covariance);
  cycle->covariance = (CycleCovariance)covariance;
  if (cycle->covariance == CYCLE_FIXED)
    good &= refuse_keys(reader, json, WORDS("inflation"), "the covariance is fixed");
  return read_number(reader, member(json, "inflation"), &cycle->inflation) && good;
}
