/* One format that a result is rendered in. */
#ifndef RESULT_RENDERER_H
#define RESULT_RENDERER_H

#include "result/reader.h"

/* About how many bytes one step makes. */
enum { RENDER_STEP_BYTES = 16384 };

typedef enum { RENDER_MORE, RENDER_DONE, RENDER_FAILED } RenderState;

typedef struct {
  /* Returns the state that the others take, or NULL. */
  void *(*start)(Result *result);
  /* Does a bounded piece of work, and appends what bytes that gives, if any. The caller checks
   * `out->failed` and `result->failed`. */
  RenderState (*step)(void *self, Buffer *out);
  void (*free)(void *self);
} Renderer;

extern const Renderer json_renderer, csv_renderer, netcdf_renderer, observations_renderer,
    summary_renderer, draws_csv_renderer, draws_netcdf_renderer, sweep_csv_renderer;

/* Appends a model time as a date; nothing if the calendar does not reach it. */
void render_date(Buffer *out, const ResultFrame *frame, double time, DatePrecision precision);

#endif
