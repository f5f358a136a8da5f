#include <stdlib.h>
#include <string.h>

#include "result/renderer.h"

struct Rendering {
  Result *result;
  const Renderer *renderer;
  void *self;
  RenderState state;
  Buffer made;
  size_t sent; /* of `made` */
};

void render_date(Buffer *out, const ResultFrame *frame, double time, DatePrecision precision) {
  char *room = buffer_reserve(out, DATE_TEXT_SIZE);
  if (room)
    out->size += date_format(frame->epoch + time * frame->unit_seconds, precision, room);
}

Rendering *result_render(ByteSource source, ResultFormat format) {
  static const Renderer *const renderers[] = {[RESULT_JSON] = &json_renderer,
                                              [RESULT_CSV] = &csv_renderer,
                                              [RESULT_NETCDF] = &netcdf_renderer,
                                              [RESULT_OBSERVATIONS_CSV] = &observations_renderer,
                                              [RESULT_SUMMARY_CSV] = &summary_renderer,
                                              [RESULT_DRAWS_CSV] = &draws_csv_renderer,
                                              [RESULT_DRAWS_NETCDF] = &draws_netcdf_renderer};
  Rendering *rendering = format < COUNT_OF(renderers) ? calloc(1, sizeof *rendering) : NULL;
  if (!rendering)
    return NULL;
  rendering->renderer = renderers[format];
  rendering->result = result_open(source);
  bool is_sweep = rendering->result && result_node(rendering->result, "sweep");
  if (is_sweep && format != RESULT_JSON)
    rendering->renderer = format == RESULT_CSV ? &sweep_csv_renderer : NULL;
  if (rendering->result && rendering->renderer &&
      (rendering->self = rendering->renderer->start(rendering->result)))
    return rendering;
  rendering_free(rendering);
  return NULL;
}

static void make_more(Rendering *rendering) {
  rendering->sent = rendering->made.size = 0;
  rendering->state = rendering->renderer->step(rendering->self, &rendering->made);
  if (rendering->made.failed || rendering->result->failed)
    rendering->state = RENDER_FAILED;
}

bool rendering_prepare(Rendering *rendering) {
  if (rendering->state == RENDER_MORE && !rendering->made.size)
    make_more(rendering);
  return rendering->state == RENDER_MORE && !rendering->made.size;
}

ptrdiff_t rendering_next(Rendering *rendering, char *buffer, size_t capacity) {
  Buffer *made = &rendering->made;
  size_t size = 0;
  while (size < capacity && rendering->state != RENDER_FAILED) {
    if (rendering->sent < made->size) {
      size_t taken = size_min(capacity - size, made->size - rendering->sent);
      memcpy(buffer + size, made->data + rendering->sent, taken);
      rendering->sent += taken;
      size += taken;
    } else if (rendering->state == RENDER_MORE) {
      make_more(rendering);
    } else {
      break;
    }
  }
  return rendering->state == RENDER_FAILED ? -1 : (ptrdiff_t)size;
}

void rendering_free(Rendering *rendering) {
  if (!rendering)
    return;
  if (rendering->self)
    rendering->renderer->free(rendering->self);
  result_close(rendering->result);
  buffer_free(&rendering->made);
  free(rendering);
}
