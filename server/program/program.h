/* A plugin that is a program in the operator's folder. docs/plugins.md has the protocol. */
#ifndef PROGRAM_PROGRAM_H
#define PROGRAM_PROGRAM_H

#include "models/model.h"
#include "plugin/program.h"

/* Starts the spec's program, which ends with the context. Up to `copies` will share a batch. NULL
 * on failure, with a place relative to /model. */
PluginProgram *program_open(Context *context, const ModelSpec *spec, size_t copies);

/* NULL, or why the program's steps have ceased. A method sees only states that cannot be run, so
 * whatever it has made of that is void. `program` may be NULL. */
const char *program_fault(PluginProgram *program);

#endif
