#include "diagnose/grids.h"

#include <string.h>

#include "base/vector.h"

void report_grid(Context *context, const char *entry, const Grid *grid) {
  size_t horizontal = 1, columns = 1;
  for (size_t d = 0; d < grid->dimensions && grid->axes[d].name; d++) {
    const Axis *axis = &grid->axes[d];
    Path own = report_path("%s/axes/%zu", entry, d);
    report_text(context, report_path("%s/name", own.text).text, axis->name);
    if (axis->units)
      report_text(context, report_path("%s/units", own.text).text, axis->units);
    report_list(context, report_path("%s/coordinates", own.text).text, axis->stated, axis->points);
    if (grid->curvilinear && axis->kind != AXIS_PLAIN) {
      report_flag(context, report_path("%s/curvilinear", own.text).text, true);
      horizontal *= columns = axis->points;
    }
  }
  for (size_t i = 0; grid->curvilinear && i < 2; i++) {
    Path own = report_path("%s/%s", entry, i ? "longitude" : "latitude");
    report_text(context, report_path("%s/name", own.text).text, grid->curvilinear->names[i]);
    for (size_t first = 0; first < horizontal; first += columns)
      report_with_gaps(context, ITEM_ROW, report_path("%s/coordinates", own.text).text,
                       grid->curvilinear->values[i] + first, columns);
  }
  if (grid->masked)
    report_number(context, report_path("%s/masked", entry).text,
                  (double)(grid_size(grid) - grid_unmasked_count(grid)));
}

void report_field(Context *context, ItemKind kind, const char *path, const Grid *grid,
                  const double *values) {
  size_t size = grid_size(grid);
  double *copy = grid->masked ? context_copy(context, values, size, sizeof *values) : NULL;
  for (size_t point = 0; copy && point < size; point++)
    copy[point] = grid->masked[point] ? NAN : copy[point];
  report_with_gaps(context, kind, path, copy ? copy : values, size);
  context_free(context, copy);
}

typedef struct {
  Report report;
  const Report *next;
  const Model *model;
  double *row;
} Masking;

/* What a chained job takes over stays as the methods hold it. */
static bool is_row_of_state(const Item *item, const Model *model) {
  static const char *const others[] = {"handover/", "observations/", "parameter", "derived/"};
  bool is = item->kind == ITEM_ROW && item->count == model->size;
  for (size_t i = 0; is && i < COUNT_OF(others); i++)
    is = !strstr(item->path, others[i]);
  return is;
}

static const char *put(void *self, const Item *item) {
  const Masking *masking = self;
  Item passed = *item;
  if (is_row_of_state(item, masking->model)) {
    vector_copy(item->count, item->values, masking->row);
    model_fill_masked(masking->model, NAN, masking->row);
    passed.values = masking->row;
  }
  return masking->next->put(masking->next->self, &passed);
}

const Report *report_through_masks(Context *context, const Model *model) {
  if (!context->report || !model_has_mask(model))
    return context->report;
  double *row = context_doubles(context, model->size, 1);
  Masking *masking = NEW(context, Masking, 1);
  if (!masking)
    return context->report;
  *masking = (Masking){{put, masking}, context->report, model, row};
  return &masking->report;
}
