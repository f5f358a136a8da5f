/* The run goes in rounds, each longer than the last, until one changes nothing. Tangents are
 * carried along until they settle too, which also holds where the Jacobian is singular. */
#include "problem/steady.h"

#include <stdio.h>

#include "base/vector.h"

/* The change in a round, beside a component's size, that counts as none; for tangents it is
 * beside the largest that their direction has been. A size is at least OF_PEAK of its peak. */
static const double SETTLED = 1e-8, TANGENTS_SETTLED = 1e-7, OF_PEAK = 1e-6;
/* A change that is still growing is a slow drift, unless it is as small as rounding. */
static const double ROUNDING = 1e-14;
/* A direction's size is at least this share of the relative change of its parameters. */
static const double OF_CAUSE = 1e-3;

enum {
  GROWTH = 3,
  MOST_ROUNDS = 60,         /* of an integrator that lengthens its steps: 10²⁸ times dt */
  MOST_COUNTED_ROUNDS = 12, /* of a model that repeats its step: 265,720 steps in all */
  ADJOINT_BATCH = 8,
};

typedef struct {
  Function function;
  const Model *model;
  const Function *step;
  bool lengthens; /* a round is one long call of the step, not many calls */
  const double *mean;
  StateFormula start;
  OtherParameters other;
} Steady;

typedef struct {
  const Steady *steady;
  Call call;
  size_t n, count;
  double *p, *own_p, *x, *next, *before, *peak;
  double *dp, *own_dp, *dx, *dnext, *dbefore, *reach; /* `reach` is each direction's size */
  double *seeds;
  size_t total;
  double change; /* the largest in the round, of the component `culprit` */
  size_t culprit;
} Settling;

static Settling lay_out(const Steady *steady, double *work, bool counting, size_t count) {
  size_t n = steady->model->size, parameters = steady->model->parameter_count;
  size_t batch = size_mul(n, count), changes = size_mul(parameters, count);
  Settling s = {.steady = steady, .n = n, .count = count};
  const struct {
    double **part;
    size_t size;
  } parts[] = {{&s.p, parameters}, {&s.own_p, parameters}, {&s.x, n},
               {&s.next, n},       {&s.before, n},         {&s.peak, n},
               {&s.dp, changes},   {&s.own_dp, changes},   {&s.dx, batch},
               {&s.dnext, batch},  {&s.dbefore, batch},    {&s.reach, count},
               {&s.seeds, changes}};
  for (size_t k = 0; k < COUNT_OF(parts); k++) {
    *parts[k].part = work + (counting ? 0 : s.total);
    s.total = size_add(s.total, padded(parts[k].size));
  }
  return s;
}

static size_t work(const Function *f, size_t count) {
  const Steady *steady = (const Steady *)f;
  const Function *start = steady->start.function;
  count = size_max(count, ADJOINT_BATCH);
  size_t inner = size_max(steady->step->kind->work(steady->step, count),
                          start ? start->kind->work(start, count) : 0);
  if (steady->other.count)
    inner = size_max(inner, parameter_map_work(steady->other.model->map, count));
  return size_add(lay_out(steady, &(double){0}, true, count).total, inner);
}

static Settling open_settling(const Function *f, const Call *call, size_t count) {
  Settling s = lay_out((const Steady *)f, call->work, false, count);
  s.call = *call;
  s.call.work += s.total;
  s.call.parameters = s.p;
  s.call.upcoming = NULL;
  return s;
}

static void replace_parameters(Settling *s) {
  OtherParameters other = s->steady->other;
  size_t count = s->count;
  for (size_t k = 0; k < other.model->parameter_count; k++) {
    const Parameter *stated = &other.model->parameters[k];
    bool fixed = stated->prior == PRIOR_FIXED;
    s->own_p[k] = fixed ? stated->value : s->p[k];
    for (size_t j = k * count; j < (k + 1) * count; j++)
      s->own_dp[j] = fixed ? 0 : s->dp[j];
  }
  parameter_map_apply(other.model->map, 1, s->own_p, s->call.work);
  if (count)
    parameter_map_tangent(other.model->map, s->own_p, count, s->own_dp, s->call.work);
  for (const size_t *k = other.places; k < other.places + other.count; k++) {
    s->p[*k] = s->own_p[*k];
    vector_copy(count, s->own_dp + *k * count, s->dp + *k * count);
  }
}

static void begin(Settling *s) {
  const Steady *steady = s->steady;
  const Function *start = steady->start.function;
  size_t count = s->count;
  if (steady->other.count)
    replace_parameters(s);
  vector_copy(s->n, steady->mean, s->x);
  vector_zero(s->n * count, s->dx);
  vector_zero(s->n, s->peak);
  if (start)
    function_value_and_tangent(start, &s->call, s->x, count, s->dx, s->dp, s->next, s->dnext);
  for (size_t k = 0; start && k < start->outputs; k++) {
    s->x[steady->start.places[k]] = s->next[k];
    vector_copy(count, s->dnext + k * count, s->dx + steady->start.places[k] * count);
  }
  vector_zero(count, s->reach);
  for (size_t k = 0; k < steady->model->parameter_count; k++)
    for (size_t j = 0; s->p[k] != 0 && j < count; j++)
      s->reach[j] = fmax(s->reach[j], OF_CAUSE * fabs(s->dp[k * count + j] / s->p[k]));
}

static bool take_step(Settling *s) {
  function_value_and_tangent(s->steady->step, &s->call, s->x, s->count, s->dx, s->dp, s->next,
                             s->dnext);
  if (!vector_finite(s->n, s->next) || (s->call.context && context_stopped(s->call.context)))
    return false;
  for (size_t i = 0; i < s->n; i++) {
    s->x[i] = s->next[i];
    s->peak[i] = fmax(s->peak[i], fmax(fabs(s->before[i]), fabs(s->x[i])));
    double moved = fabs(s->x[i] - s->before[i]), size = fmax(fabs(s->x[i]), OF_PEAK * s->peak[i]);
    if (moved > s->change * size) {
      s->change = moved / size;
      s->culprit = i;
    }
  }
  vector_copy(s->n * s->count, s->dnext, s->dx);
  return true;
}

static bool tangents_have_settled(Settling *s, double tolerance) {
  bool settled = vector_finite(s->n * s->count, s->dx);
  for (size_t j = 0; j < s->count; j++) {
    double moved = 0;
    for (size_t i = 0, k = j; i < s->n; i++, k += s->count) {
      double size = s->peak[i] > 0 ? s->peak[i] : 1;
      s->reach[j] = fmax(s->reach[j], fabs(s->dx[k]) / size);
      moved = fmax(moved, fabs(s->dx[k] - s->dbefore[k]) / size);
    }
    settled = settled && moved <= tolerance * s->reach[j];
  }
  return settled;
}

static bool give_up(const Settling *s, const char *what, double elapsed) {
  if (s->call.failure)
    snprintf(s->call.failure->text, sizeof s->call.failure->text,
             "to settle from the background's mean: after a time of %.3g, %s is %.6g and %s",
             elapsed, component_name(s->steady->model, s->culprit).text, s->x[s->culprit], what);
  return false;
}

/* From the parameters in s->p and their changes in s->dp. */
static bool settle(Settling *s) {
  const Steady *steady = s->steady;
  double dt = steady->model->dt, steps = 1, elapsed = 0, earlier = 0;
  double settled = fmax(SETTLED, s->call.tolerance);
  bool at_rest = false;
  begin(s);
  size_t rounds = steady->lengthens ? MOST_ROUNDS : MOST_COUNTED_ROUNDS;
  for (size_t round = 0; round < rounds; round++) {
    vector_copy(s->n, s->x, s->before);
    vector_copy(s->n * s->count, s->dx, s->dbefore);
    s->change = 0;
    s->call.length = steady->lengthens ? steps * dt : dt;
    for (size_t k = 0, calls = steady->lengthens ? 1 : (size_t)steps; k < calls; k++)
      if (!take_step(s))
        return give_up(s, "the model can be followed no further", elapsed);
    elapsed += steps * dt;
    steps *= GROWTH;
    at_rest = round && s->change <= settled && (at_rest || s->change <= fmax(earlier, ROUNDING));
    earlier = s->change;
    if (tangents_have_settled(s, settled / SETTLED * TANGENTS_SETTLED) && at_rest)
      return true;
  }
  return give_up(s, at_rest ? "the least change of a parameter takes it away" : "still changes",
                 elapsed);
}

static void value(const Function *f, const Call *call, size_t count, const double *x, double *y) {
  (void)x;
  Settling s = open_settling(f, call, 0);
  for (size_t j = 0; j < count; j++) {
    for (size_t k = 0; k < s.steady->model->parameter_count; k++)
      s.p[k] = call->parameters[k * count + j];
    bool settled = settle(&s);
    for (size_t i = 0; i < s.n; i++)
      y[i * count + j] = settled ? s.x[i] : NAN;
  }
}

static void settle_with_tangents(Settling *s, const Call *call, const double *dp) {
  size_t parameters = s->steady->model->parameter_count;
  vector_copy(parameters, call->parameters, s->p);
  for (size_t k = 0; k < parameters * s->count; k++)
    s->dp[k] = dp ? dp[k] : 0;
  if (settle(s))
    return;
  vector_fill(s->n, NAN, s->x);
  vector_fill(s->n * s->count, NAN, s->dx);
}

/* y may be NULL. */
static void value_and_tangent(const Function *f, const Call *call, const double *x, size_t count,
                              const double *dx, const double *dp, double *y, double *dy) {
  (void)x, (void)dx;
  Settling s = open_settling(f, call, count);
  settle_with_tangents(&s, call, dp);
  if (y)
    vector_copy(s.n, s.x, y);
  vector_copy(s.n * count, s.dx, dy);
}

static void tangent(const Function *f, const Call *call, const double *x, size_t count,
                    const double *dx, const double *dp, double *dy) {
  value_and_tangent(f, call, x, count, dx, dp, NULL, dy);
}

/* By a tangent for each parameter that varies. */
static void adjoint(const Function *f, const Call *call, const double *x, const double *y_bar,
                    double *x_bar, double *p_bar) {
  (void)x, (void)x_bar;
  Settling s = open_settling(f, call, ADJOINT_BATCH);
  const Model *model = s.steady->model;
  for (size_t k = 0; p_bar && k < model->parameter_count;) {
    size_t places[ADJOINT_BATCH], used = 0;
    vector_zero(model->parameter_count * ADJOINT_BATCH, s.seeds);
    for (; k < model->parameter_count && used < ADJOINT_BATCH; k++)
      if (parameter_varies(&model->parameters[k])) {
        s.seeds[k * ADJOINT_BATCH + used] = 1;
        places[used++] = k;
      }
    if (used)
      settle_with_tangents(&s, call, s.seeds);
    for (size_t j = 0; j < used; j++)
      for (size_t i = 0; i < s.n; i++)
        p_bar[places[j]] += y_bar[i] * s.dx[i * ADJOINT_BATCH + j];
  }
}

Status background_settle(Context *context, const Model *model, OtherParameters other,
                         Background *background) {
  static const FunctionKind kind = {.work = work,
                                    .value = value,
                                    .tangent = tangent,
                                    .adjoint = adjoint,
                                    .value_and_tangent = value_and_tangent};
  size_t n = model->size;
  Steady steady = {{.kind = &kind, .inputs = n, .outputs = n, .kinked = model->kinked},
                   model,
                   model->with_time_held ? model->with_time_held(context, model) : model->step,
                   model->with_time_held != NULL,
                   background->mean,
                   background->start,
                   other};
  size_t *places = NEW(context, size_t, n);
  bool *reads = NEW(context, bool, model->parameter_count);
  const Function *function = context_copy(context, &steady, 1, sizeof steady);
  if (context->status)
    return context->status;
  for (size_t i = 0; i < n; i++)
    places[i] = i;
  for (size_t k = 0; k < model->parameter_count; k++)
    reads[k] = !model->step_reads || model->step_reads[k] || (other.count && other.model->map) ||
               (steady.start.function && steady.start.reads[k]);
  background->start = (StateFormula){function, places, reads};
  return STATUS_OK;
}
