#include "methods/method.h"

#include <string.h>

static Status discard(void *self, size_t node, const Estimate *estimate) {
  (void)self, (void)node, (void)estimate;
  return STATUS_OK;
}

const Output output_discarded = {discard, NULL};

const OptionValue *method_option(const Method *method, const Task *task, const char *name) {
  for (size_t i = 0; i < method->option_count; i++)
    if (strcmp(method->options[i].name, name) == 0)
      return &task->options[i];
  return NULL;
}

double method_number(const Method *method, const Task *task, const char *name, double fallback) {
  const OptionValue *option = method_option(method, task, name);
  return option && option->given ? option->number : fallback;
}

StartWish method_start_wish(const Method *method, const Task *task) {
  return start_wish(method_option(method, task, "starts"), method_option(method, task, "seed"));
}

Task task_less(const Task *task, const View *view, double taken) {
  return (Task){view, task->options,
                (double)task->budget > taken ? task->budget - (size_t)taken : 0, task->threads};
}
