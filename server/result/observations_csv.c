/* The streams as CSV: a row for each value with its fit, and for each that is forecast. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "result/headings.h"
#include "result/renderer.h"
#include "result/statistics.h"

enum {
  INDEX,
  VALUE,
  STD,
  FITTED,
  FITTED_STD,
  LOWER,
  UPPER,
  CENSORED,
  PRIOR_MEAN,
  PRIOR_SPREAD,
  COLUMNS
};
/* The key behind each column, in the analysis and in the forecast. */
static const char *const KEYS[PHASES][COLUMNS] = {{"index", "value", "std", "fitted",
                                                   "fitted_std", [CENSORED] = "censored",
                                                   "prior_mean", "prior_spread"},
                                                  {[FITTED] = "mean", "std", "lower", "upper"}};

typedef struct {
  Result *result;
  DatePrecision precision;
  bool has_header;
  const Node *part, *stream;
  size_t phase, entry, entries;
  size_t columns; /* only an ensemble filter has the last two */
  const char *name;
  const Node *time, *arrays[COLUMNS];
  Cursor times, cursors[COLUMNS];
} Listing;

static const Node *child(const Listing *l, const Node *parent, const char *name) {
  return name ? tree_child(&l->result->tree, parent, name) : NULL;
}

static void open_phase(Listing *l) {
  const Node *forecast = child(l, l->part, "forecast");
  const Node *owner =
      l->phase ? child(l, child(l, forecast, "observations"), l->stream->name) : l->stream;
  const Node *scores = child(l, child(l, l->part, "diagnostics/streams"), l->stream->name);
  l->name = result_text(l->result, scores, "name", l->stream->name);
  l->time = child(l, l->phase ? forecast : owner, "time");
  for (size_t c = 0; c < COLUMNS; c++)
    l->arrays[c] = child(l, owner, KEYS[l->phase][c]);
  const Node *fitted = l->arrays[FITTED];
  l->entry = 0;
  l->entries = node_is_array(fitted) && node_is_array(l->time) ? fitted->rows * fitted->columns : 0;
}

/* Stands at the first stream of this part or a later one. */
static void open_part(Listing *l, const Node *part) {
  for (l->stream = NULL; part && !l->stream; part = part->next) {
    const Node *streams = child(l, l->part = part, "observations");
    l->stream = streams ? streams->first : NULL;
  }
}

static void next_phase(Listing *l) {
  l->phase = (l->phase + 1) % PHASES;
  if (!l->phase && !(l->stream = l->stream->next))
    open_part(l, l->part->next);
  if (l->stream)
    open_phase(l);
}

static void write_entry(Listing *l, Buffer *out) {
  size_t width = l->arrays[FITTED]->columns;
  write_experiment(out, l->result, l->part);
  write_text(out, l->name);
  buffer_text(out, ",");
  write_time(out, l->result, cursor_at(&l->times, l->result, l->time, l->entry / width),
             l->precision);
  buffer_text(out, PHASE_NAMES[l->phase]);
  for (size_t c = 0; c < l->columns; c++)
    write_cell(out, l->arrays[c] ? cursor_at(&l->cursors[c], l->result, l->arrays[c], l->entry)
                    : c == INDEX ? (double)(l->entry % width)
                                 : NAN);
  buffer_text(out, "\n");
  l->entry++;
}

static RenderState step(void *self, Buffer *out) {
  Listing *l = self;
  if (!l->has_header)
    buffer_format(
        out, "%sstream,time,%sphase,index,value,std,fitted,fitted_std,lower,upper,censored%s\n",
        result_first_part(l->result)->parent ? "experiment," : "",
        l->result->frame.dated ? "date," : "",
        l->columns > PRIOR_MEAN ? ",prior_mean,prior_spread" : "");
  l->has_header = true;
  while (l->stream && out->size < RENDER_STEP_BYTES && !out->failed) {
    if (l->entry < l->entries)
      write_entry(l, out);
    else
      next_phase(l);
  }
  return l->stream ? RENDER_MORE : RENDER_DONE;
}

static void *start(Result *result) {
  Listing *l = calloc(1, sizeof *l);
  if (!l)
    return NULL;
  l->result = result;
  l->columns = PRIOR_MEAN;
  for (const Node *node = result->tree.root; node; node = node_after(node)) {
    if (node_holds_times(node) && node->precision > l->precision)
      l->precision = node->precision;
    if (node_is_array(node) && strcmp(node->name, KEYS[0][PRIOR_MEAN]) == 0)
      l->columns = COLUMNS;
  }
  open_part(l, result_first_part(result));
  if (l->stream)
    open_phase(l);
  return l;
}

const Renderer observations_renderer = {.start = start, .step = step, .free = free};
