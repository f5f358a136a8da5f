#include "problem/start.h"

#include "base/vector.h"

/* Standard deviations from the centre to a bound: as many as are kept free, and the least. */
#define AMPLE_ROOM 1e3
#define LEAST_ROOM 6.0

typedef struct {
  Function function;
  StateFormula formula;
  const double *centre;
} Start;

static size_t own_work(const Start *s, size_t count) {
  return padded(size_mul(s->formula.function->outputs, size_add(count, 1)));
}

static size_t work(const Function *f, size_t count) {
  const Function *m = ((const Start *)f)->formula.function;
  return size_add(own_work((const Start *)f, count), m->kind->work(m, count));
}

static Call inner_call(const Start *s, const Call *call, size_t count) {
  Call inner = *call;
  inner.work += own_work(s, count);
  return inner;
}

static void value(const Function *f, const Call *call, size_t count, const double *x, double *y) {
  const Start *s = (const Start *)f;
  const Function *m = s->formula.function;
  Call inner = inner_call(s, call, count);
  m->kind->value(m, &inner, count, x, call->work);
  vector_copy(f->outputs * count, x, y);
  for (size_t k = 0; k < m->outputs; k++)
    for (size_t j = 0, i = s->formula.places[k]; j < count; j++)
      y[i * count + j] = (x[i * count + j] - s->centre[i]) + call->work[k * count + j];
}

static void add_changes(const Start *s, size_t count, const double *changes, double *dy) {
  for (size_t k = 0; k < s->formula.function->outputs; k++)
    vector_add(count, 1, changes + k * count, dy + s->formula.places[k] * count);
}

static void value_and_tangent(const Function *f, const Call *call, const double *x, size_t count,
                              const double *dx, const double *dp, double *y, double *dy) {
  const Start *s = (const Start *)f;
  const Function *m = s->formula.function;
  Call inner = inner_call(s, call, count);
  double *values = call->work + m->outputs * count;
  function_value_and_tangent(m, &inner, x, count, dx, dp, values, call->work);
  vector_copy(f->outputs, x, y);
  for (size_t k = 0; k < m->outputs; k++)
    y[s->formula.places[k]] =
        (x[s->formula.places[k]] - s->centre[s->formula.places[k]]) + values[k];
  vector_copy(f->outputs * count, dx, dy);
  add_changes(s, count, call->work, dy);
}

static void tangent(const Function *f, const Call *call, const double *x, size_t count,
                    const double *dx, const double *dp, double *dy) {
  const Start *s = (const Start *)f;
  const Function *m = s->formula.function;
  vector_copy(f->outputs * count, dx, dy);
  if (!dp)
    return;
  Call inner = inner_call(s, call, count);
  m->kind->tangent(m, &inner, x, count, dx, dp, call->work);
  add_changes(s, count, call->work, dy);
}

static void adjoint(const Function *f, const Call *call, const double *x, const double *y_bar,
                    double *x_bar, double *p_bar) {
  const Start *s = (const Start *)f;
  const Function *m = s->formula.function;
  vector_add(f->outputs, 1, y_bar, x_bar);
  if (!p_bar)
    return;
  for (size_t k = 0; k < m->outputs; k++)
    call->work[k] = y_bar[s->formula.places[k]];
  Call inner = inner_call(s, call, 1);
  m->kind->adjoint(m, &inner, x, call->work, x_bar, p_bar);
}

static void unchanged(const Function *f, const Call *call, const double *x, const double *from,
                      double *to) {
  (void)call, (void)x;
  vector_copy(f->outputs, from, to);
}

static const FunctionKind start_kind = {.work = work,
                                        .value = value,
                                        .tangent = tangent,
                                        .adjoint = adjoint,
                                        .value_and_tangent = value_and_tangent,
                                        .inverse_adjoint = unchanged,
                                        .inverse_tangent = unchanged};

static bool must_jump(const Problem *problem) {
  const Model *model = problem->model;
  bool varies = problem->twin.model && problem->twin.model != model;
  for (size_t i = 0; i < model->parameter_count; i++)
    varies =
        varies || (problem->background.start.reads[i] && parameter_varies(&model->parameters[i]));
  return varies;
}

static const Variable *variable_holding(const Variable *from, size_t place) {
  while (place >= from->offset + from->size)
    from++;
  return from;
}

/* Puts the formula's values at the stated parameters into `mean`. */
static Status evaluate(Context *context, const Problem *problem, double *mean) {
  const Model *model = problem->model;
  const StateFormula *formula = &problem->background.start;
  const Function *m = formula->function;
  Mark mark = context_mark(context);
  double *p = context_doubles(context, model->parameter_count, 1);
  double *values = context_doubles(context, m->outputs, 1);
  double *room = context_doubles(context, m->kind->work(m, 1), 1), time = problem->window.start;
  for (size_t i = 0; p && i < model->parameter_count; i++)
    p[i] = model->parameters[i].value;
  Failure failure = {""};
  Call call = {.start = time,
               .time = time,
               .parameters = p,
               .work = room,
               .context = context,
               .failure = &failure};
  if (!context->status)
    m->kind->value(m, &call, 1, mean, values);
  if (!context_poll(context) && failure.text[0])
    context_reject(context, "/background/steady", "the model failed %s", failure.text);
  for (size_t k = 0; k < m->outputs && !context_poll(context); k++)
    if (!isfinite(mean[formula->places[k]] = values[k]))
      context_reject(context, "/background/mean",
                     "%s is not finite at the parameters' first guesses",
                     variable_holding(model->variables, formula->places[k])->name);
  context_release(context, mark);
  return context->status;
}

static Status choose_centre(Context *context, const Problem *problem, double *centre) {
  const Background *background = &problem->background;
  const Variable *v = problem->model->variables;
  for (size_t k = 0; k < background->start.function->outputs; k++) {
    size_t i = background->start.places[k];
    v = variable_holding(i < v->offset ? problem->model->variables : v, i);
    double std = background->covariance ? background->covariance->std[i] : 0;
    double room = fmin(AMPLE_ROOM * std, (v->max - v->min) / 2);
    if (room < LEAST_ROOM * std)
      return context_reject(context, "/background/mean",
                            "%s has an expression for its mean, so its bounds must be %g standard "
                            "deviations apart; else make its start a parameter, with no error here",
                            v->name, 2 * LEAST_ROOM);
    centre[i] = fmax(v->min + room, fmin(v->max - room, 0));
  }
  return STATUS_OK;
}

/* Members keep their deviations from the mean. */
static void move_members(Context *context, Background *background, size_t size,
                         const double *mean) {
  size_t count = background->member_count;
  double *members =
      context_copy(context, background->members, size_mul(count, size), sizeof *members);
  for (size_t k = 0; members && k < count * size; k++)
    members[k] += mean[k % size] - background->mean[k % size];
  background->members = members;
}

const Function *start_prepare(Context *context, Problem *problem) {
  Background *background = &problem->background;
  size_t size = problem->model->size;
  if (!background->start.function)
    return NULL;
  double *mean = context_copy(context, background->mean, size, sizeof *mean);
  bool jumps = must_jump(problem);
  if (!mean || evaluate(context, problem, mean) || (jumps && choose_centre(context, problem, mean)))
    return NULL;
  if (background->members)
    move_members(context, background, size, mean);
  background->mean = mean;
  Start made = {{.kind = &start_kind,
                 .inputs = size,
                 .outputs = size,
                 .affine = true,
                 .kinked = background->start.function->kinked},
                background->start,
                mean};
  return jumps ? context_copy(context, &made, 1, sizeof made) : NULL;
}
