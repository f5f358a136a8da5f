#include "observe/predicted.h"

#include "base/vector.h"

typedef struct {
  Function function;
  Predicted table;
} Lookup;

static size_t work(const Function *f, size_t count) {
  (void)f, (void)count;
  return 0;
}

static void value(const Function *f, const Call *call, size_t count, const double *x, double *y) {
  const Predicted *table = &((const Lookup *)f)->table;
  (void)x;
  for (size_t j = 0; j < f->outputs; j++, y += count) {
    const double *column = table->values + call->row * f->outputs + j;
    double sum = 0;
    for (size_t k = 0; k < table->members; k++) {
      double prediction = column[k * table->rows * f->outputs];
      sum += prediction;
      if (count == table->members)
        y[k] = prediction;
    }
    if (count != table->members)
      vector_fill(count, sum / (double)table->members, y);
  }
}

/* The first field that has all the coordinates, or failing that the most of them. */
static const Variable *field_for(const Model *model, const Places *at) {
  const Variable *best = NULL;
  for (const Variable *v = model->variables; v < model->variables + model->variable_count; v++)
    if (v->grid.dimensions && (!best || __builtin_popcount(places_known(at, &v->grid)) >
                                            __builtin_popcount(places_known(at, &best->grid))))
      best = v;
  return best;
}

static Status locate(Context *context, const Model *model, const Places *at, Site *sites,
                     Operator *result) {
  const Variable *field = field_for(model, at);
  if (!field)
    return context_reject(context, "/at", "this gives places in a field, but the model has none");
  places_check_names(context, at, places_known(at, &field->grid), &field->grid);
  Coordinates *places = places_on_grid(context, at, &field->grid, true);
  bool *left_out = NEW(context, bool, at->rows);
  if (context->status)
    return context->status;
  int north = grid_axis(&field->grid, AXIS_LATITUDE);
  for (size_t row = 0; row < at->rows; row++) {
    sites[row].variable = field;
    vector_copy(MOST_AXES, places[row].at, sites[row].at);
    left_out[row] = !vector_finite(at->count, at->values + row * at->count) ||
                    (north != NO_AXIS && fabs(places[row].at[north]) > 90);
  }
  context_free(context, places);
  result->at = *at;
  result->left_out = left_out;
  return STATUS_OK;
}

Status predicted_build(Context *context, const Model *model, const OperatorSpec *spec,
                       Operator *result) {
  static const FunctionKind kind = {.work = work, .value = value};
  const Predicted *table = &spec->predicted;
  Lookup *lookup = NEW(context, Lookup, 1);
  Site *sites = NEW(context, Site, spec->at.count ? spec->at.rows : table->width);
  if (context->status)
    return context->status;
  *lookup = (Lookup){{.kind = &kind, .inputs = model->size, .outputs = table->width}, *table};
  *result = (Operator){
      .function = &lookup->function, .sites = sites, .predicted_members = table->members};
  return spec->at.count ? locate(context, model, &spec->at, sites, result) : STATUS_OK;
}
