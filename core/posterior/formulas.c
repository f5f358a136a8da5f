#include "posterior/formulas.h"

#include "base/report.h"
#include "base/vector.h"
#include "posterior/unknowns.h"

typedef struct {
  const Covariance *covariance;
  double *std;
} Spreads;

struct Formulas {
  Spreads background, model_error;
  double **tables; /* two a stream */
  double *parameters, *work, *values;
  const double *state; /* which no formula here reads */
};

static const Argument *argument_of(const Stream *stream, RecordKind kind) {
  return kind == RECORD_STD ? &stream->std : &stream->shape;
}

double *formulas_table(const View *view, size_t stream, RecordKind kind) {
  return view->formulas ? view->formulas->tables[2 * stream + (kind == RECORD_SHAPE)] : NULL;
}

const Covariance *formulas_background(const View *view) {
  const Background *background = &view->problem->background;
  return background->std.function ? view->formulas->background.covariance : background->covariance;
}

static void evaluate(const View *view, const Function *f, Node at, size_t row, double *values) {
  Call call = {.step = at.step,
               .start = at.time,
               .time = at.time,
               .row = row,
               .parameters = view->formulas->parameters,
               .work = view->formulas->work};
  f->kind->value(f, &call, 1, view->formulas->state, values);
}

static double positive_or_nan(double x) {
  return x > 0 && isfinite(x) ? x : NAN;
}

static void update_spreads(const View *view, const StateFormula *formula, double *std) {
  if (!formula->function)
    return;
  double *values = view->formulas->values;
  evaluate(view, formula->function, view_node(view, 0), 0, values);
  for (size_t k = 0; k < formula->function->outputs; k++)
    std[formula->places[k]] = positive_or_nan(formula->squared ? sqrt(values[k]) : values[k]);
}

/* Writes a row of an argument's table, if it is this kind of expression. */
static void update_row(const View *view, size_t stream, bool by_row, Node at, size_t row) {
  for (RecordKind kind = RECORD_STD; kind <= RECORD_SHAPE; kind++) {
    const Argument *argument = argument_of(view->streams[stream].stated, kind);
    if (!argument->function || argument->reads_state || argument->reads_row != by_row)
      continue;
    const ValueTable *table =
        kind == RECORD_STD ? &view->streams[stream].std : &view->streams[stream].shape;
    double *values = formulas_table(view, stream, kind) + row * table->row_stride;
    evaluate(view, argument->function, at, row, values);
    for (size_t j = 0; j < argument->function->outputs; j++)
      values[j] =
          values[j] == 0 && kind == RECORD_SHAPE && !view->streams[stream].family->shape_information
              ? 0
              : positive_or_nan(values[j]);
  }
}

void formulas_update(const View *view) {
  if (!view->formulas)
    return;
  vector_copy(view->model->parameter_count, view->values->of, view->formulas->parameters);
  parameter_map_apply(view->model->map, 1, view->formulas->parameters, view->formulas->work);
  update_spreads(view, &view->problem->background.std, view->formulas->background.std);
  update_spreads(view, &view->problem->model_error.std, view->formulas->model_error.std);
  bool by_row = false;
  for (size_t i = 0; i < view->stream_count; i++) {
    update_row(view, i, false, view_node(view, 0), 0);
    by_row = by_row || view->streams[i].stated->std.reads_row ||
             view->streams[i].stated->shape.reads_row;
  }
  const Timeline *timeline = view->problem->timeline->with_passive;
  for (size_t i = 0; by_row && i < timeline->record_count; i++) {
    const Record *record = &timeline->records[i];
    update_row(view, record->stream, true, view_node(view, record->node), record->row);
  }
}

typedef struct {
  size_t work, values;
  bool any;
} Needs;

static void need(Needs *needs, const Function *f) {
  if (f)
    *needs = (Needs){size_max(needs->work, f->kind->work(f, 1)),
                     size_max(needs->values, f->outputs), true};
}

static Spreads open_spreads(Context *context, const Covariance *stated) {
  double *std = context_copy(context, stated->std, stated->size, sizeof *std);
  if (!std)
    return (Spreads){0};
  return (Spreads){stated->diagonal ? covariance_adjustable(context, stated->size, std)
                                    : covariance_rescaled(context, stated, std),
                   std};
}

/* Until a state is known, an argument that reads it is taken to be about as large as its value. */
static double *open_table(Context *context, const StreamView *s, const Argument *argument,
                          ValueTable *table) {
  size_t width = s->stated->observed.function->outputs;
  bool by_row = !argument->function || argument->reads_row || argument->reads_state;
  size_t count = size_mul(by_row ? s->stated->rows : 1, width);
  double *values = context_doubles(context, count, 1);
  for (size_t i = 0; values && i < count; i++) {
    double size = s->stated->values && !s->stated->logarithmic ? fabs(s->values[i]) : 0;
    values[i] = !(size > 0) ? 1 : s->family->counts ? sqrt(size) : size;
  }
  *table = (ValueTable){values, by_row ? width : 0, 1};
  return values;
}

static void check_spreads(Context *context, const View *view, const char *owner,
                          const StateFormula *formula, const double *std) {
  for (size_t k = 0; formula->function && k < formula->function->outputs; k++)
    if (isnan(std[formula->places[k]])) {
      context_reject(context,
                     report_path("/%s/%s", owner, formula->squared ? "variance" : "std").text,
                     "the error of %s must be above 0 at the parameters' first guesses",
                     view_component_name(view, formula->places[k]));
      return;
    }
}

Status formulas_open(Context *context, View *view) {
  const Problem *problem = view->problem;
  Needs needs = {.work = parameter_map_work(view->model->map, 1)};
  need(&needs, problem->background.std.function);
  need(&needs, problem->model_error.std.function);
  for (size_t i = 0; i < view->stream_count; i++) {
    need(&needs, view->streams[i].stated->std.function);
    need(&needs, view->streams[i].stated->shape.function);
    needs.any = needs.any || view->streams[i].family->counts;
  }
  Formulas *f = view->formulas = needs.any ? NEW(context, Formulas, 1) : NULL;
  if (!f)
    return context->status;
  *f = (Formulas){.tables = NEW(context, double *, size_mul(2, view->stream_count)),
                  .parameters = context_doubles(context, view->model->parameter_count, 1),
                  .work = context_doubles(context, needs.work, 1),
                  .values = context_doubles(context, needs.values, 1),
                  .state = context_doubles(context, 1, 1)};
  if (problem->background.std.function)
    f->background = open_spreads(context, problem->background.covariance);
  if (problem->model_error.std.function) {
    f->model_error = open_spreads(context, problem->model_error.covariances[0]);
    view->model_error.covariances = &f->model_error.covariance;
  }
  for (size_t i = 0; i < view->stream_count && !context->status; i++) {
    StreamView *s = &view->streams[i];
    if (s->stated->std.function || s->family->counts)
      f->tables[2 * i] = open_table(context, s, &s->stated->std, &s->std);
    if (s->stated->shape.function)
      f->tables[2 * i + 1] = open_table(context, s, &s->stated->shape, &s->shape);
  }
  if (context->status)
    return context->status;
  formulas_update(view);
  check_spreads(context, view, "background", &problem->background.std, f->background.std);
  check_spreads(context, view, "model_error", &problem->model_error.std, f->model_error.std);
  return context->status;
}
