/* A plugin's step as a Function, with finite differences for the derivatives that it lacks. */
#ifndef PLUGIN_PLUGIN_STEP_H
#define PLUGIN_PLUGIN_STEP_H

#include <pthread.h>

#include "models/model.h"
#include "plugin/program.h"

typedef struct {
  Function function;
  size_t parameter_count;
  const Model *masked; /* if the job masks points, where the plugin may return anything */
  void *model;
  pthread_mutex_t *lock;  /* held during each call; NULL if the plugin is thread-safe */
  PluginProgram *program; /* either this or `step` */
  __typeof__(assim_plugin_step) *step;
  __typeof__(assim_plugin_tangent) *tangent; /* or NULL */
  __typeof__(assim_plugin_adjoint) *adjoint; /* or NULL */
} PluginStep;

extern const FunctionKind plugin_step_kind;

#endif
