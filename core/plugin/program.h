/* A plugin that is a program. The core starts no process, so its host describes the model and
 * takes the steps. */
#ifndef PLUGIN_PROGRAM_H
#define PLUGIN_PROGRAM_H

#include "assim/plugin.h"
#include "base/function.h"

typedef struct PluginProgram PluginProgram;

struct PluginProgram {
  assim_plugin_variable *variables;
  assim_plugin_parameter *parameters;
  int32_t variable_count, parameter_count;
  bool continuous;
  /* A Function's value(). Calls never overlap. */
  void (*steps)(PluginProgram *program, const Call *call, size_t count, const double *x, double *y);
};

/* Whether it can only name a file that lies in the plugin folder itself. */
bool plugin_name_is_plain(const char *name);
/* Whether the folder holds NAME.so; and whether it instead holds a program NAME. */
bool plugin_is_library(const char *folder, const char *name);
bool plugin_is_program(const char *folder, const char *name);

#endif
