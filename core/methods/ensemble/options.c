#include "methods/ensemble/options.h"

enum { DEFAULT_MEMBERS = 100 };

static double number_or(const Method *method, const Task *task, const char *name, double fallback) {
  const OptionValue *option = method_option(method, task, name);
  return option && option->given && option->choice < 0 ? option->number : fallback;
}

EnsembleSettings ensemble_settings(const Method *method, const Task *task) {
  const Background *background = &task->view->problem->background;
  size_t members = background->members ? background->member_count : DEFAULT_MEMBERS;
  return (EnsembleSettings){.members = (size_t)number_or(method, task, "members", (double)members),
                            .seed = (uint64_t)number_or(method, task, "seed", 0),
                            .rotate = number_or(method, task, "rotate", 0) != 0,
                            .inflation = number_or(method, task, "inflation", 1),
                            .localization = {number_or(method, task, "localization/radius", 0),
                                             number_or(method, task, "localization/vertical", 0)}};
}

static bool observes_a_place(const View *view) {
  for (size_t i = 0; i < view->stream_count; i++) {
    const Operator *observed = &view->streams[i].stated->observed;
    for (size_t j = 0; observed->sites && j < observed->function->outputs; j++)
      if (observed->sites[j].variable)
        return true;
  }
  return false;
}

static bool has_levels(const Model *model) {
  bool found = false;
  for (size_t i = 0; i < model->variable_count; i++)
    found = found || grid_vertical_axis(&model->variables[i].grid) != NO_AXIS;
  return found;
}

Status ensemble_check_localization(Context *context, const Method *method, const Task *task) {
  Localization asked = ensemble_settings(method, task).localization;
  if (asked.vertical > 0 && asked.radius == 0)
    return context_reject(context, "/method/localization/radius", "\"radius\" is required");
  if (asked.vertical > 0 && !has_levels(task->view->model))
    return context_reject(
        context, "/method/localization/vertical",
        "\"vertical\" would be ignored: no grid has an axis beside latitude and longitude");
  if (asked.radius > 0 && !observes_a_place(task->view))
    return context_reject(context, "/method/localization",
                          "localization would be ignored: no observation lies at a point of a "
                          "field (scalars and sums of several points have no place)");
  return context->status;
}
