/* The Output that writes the analysis as a method hands it over, and gathers the diagnostics along
 * the way in a few state vectors. */
#ifndef DIAGNOSE_RECORDER_H
#define DIAGNOSE_RECORDER_H

#include "posterior/outcome.h"

typedef struct Recorder Recorder;

Recorder *recorder_new(Context *context, const View *view);
double recorder_bytes(const View *view);
Output recorder_output(Recorder *recorder);
/* Reports the diagnostics, and returns the last state that it was given, or NULL on failure. */
const double *recorder_finish(Recorder *recorder);

#endif
