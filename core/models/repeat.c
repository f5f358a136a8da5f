/* A step made of equal substeps of another. */
#include "base/vector.h"
#include "models/integrator.h"

enum {
  HELD_DOUBLES =
      4096, /* the adjoint keeps this many numbers of consecutive states, or two states */
};

typedef struct {
  Function function;
  const Function *once;
  size_t substeps;
  size_t held;   /* substeps that the adjoint reverses from states that it holds at once */
  size_t levels; /* halvings that bring `substeps` down to that, one checkpoint each */
} Repeat;

static size_t own_work(const Repeat *repeat, size_t count) {
  size_t n = repeat->function.inputs, one = padded(n);
  return size_max(size_add(padded(size_mul(n, count)), 2 * one),
                  size_mul(one, 1 + repeat->held + repeat->levels));
}

static size_t work(const Function *f, size_t count) {
  const Repeat *repeat = (const Repeat *)f;
  return size_add(own_work(repeat, count), repeat->once->kind->work(repeat->once, count));
}

static Call substep_call(const Repeat *repeat, const Call *call, size_t count) {
  Call inner = *call;
  inner.length /= (double)repeat->substeps;
  inner.work += own_work(repeat, count);
  return inner;
}

static bool stopped(const Call *call) {
  return call->context && context_stopped(call->context);
}

static const Call *at_substep(Call *call, size_t substep) {
  call->time = call->start + (double)substep * call->length;
  return call;
}

/* Alternates between y and `spare`, so as to end in y. */
static void advance(const Function *once, Call *call, size_t first, size_t substeps, size_t count,
                    const double *x, double *y, double *spare) {
  if (once->kind->repeated_value) {
    once->kind->repeated_value(once, at_substep(call, first), substeps, count, x, y);
    return;
  }
  for (size_t left = substeps; left > 0 && !stopped(call); left--) {
    double *next = left % 2 ? y : spare;
    once->kind->value(once, at_substep(call, first + substeps - left), count, x, next);
    x = next;
  }
}

static void value(const Function *f, const Call *call, size_t count, const double *x, double *y) {
  const Repeat *repeat = (const Repeat *)f;
  Call inner = substep_call(repeat, call, count);
  advance(repeat->once, &inner, 0, repeat->substeps, count, x, y, call->work);
}

static void tangent(const Function *f, const Call *call, const double *x, size_t count,
                    const double *dx, const double *dp, double *dy) {
  const Repeat *repeat = (const Repeat *)f;
  const Function *once = repeat->once;
  Call inner = substep_call(repeat, call, count);
  if (once->kind->repeated_tangent) {
    once->kind->repeated_tangent(once, at_substep(&inner, 0), repeat->substeps, x, count, dx, dp,
                                 dy);
    return;
  }
  size_t one = padded(f->inputs);
  for (size_t left = repeat->substeps; left > 0 && !stopped(call); left--) {
    double *next = call->work + left % 2 * one, *d_next = left % 2 ? dy : call->work + 2 * one;
    once->kind->tangent(once, at_substep(&inner, repeat->substeps - left), x, count, dx, dp,
                        d_next);
    if (left > 1)
      once->kind->value(once, &inner, 1, x, next);
    x = next;
    dx = d_next;
  }
}

typedef struct {
  const Repeat *repeat;
  Call call;
  double *costate, *spare, *p_bar;
} Reversal;

/* Takes the costate back over the substeps that start from x. `room` is for their states. */
static void reverse(Reversal *r, size_t first, size_t substeps, const double *x, double *room) {
  const Function *once = r->repeat->once;
  size_t one = padded(once->inputs);
  for (; substeps > r->repeat->held && !stopped(&r->call); substeps /= 2) {
    advance(once, &r->call, first, substeps / 2, 1, x, room, r->spare);
    reverse(r, first + substeps / 2, substeps - substeps / 2, room, room + one);
  }
  for (size_t s = 0; s + 1 < substeps && !stopped(&r->call); s++)
    once->kind->value(once, at_substep(&r->call, first + s), 1, s ? room + (s - 1) * one : x,
                      room + s * one);
  for (size_t s = substeps; s-- > 0 && !stopped(&r->call);) {
    double *earlier = r->spare;
    vector_zero(once->inputs, earlier);
    once->kind->adjoint(once, at_substep(&r->call, first + s), s ? room + (s - 1) * one : x,
                        r->costate, earlier, r->p_bar);
    r->spare = r->costate;
    r->costate = earlier;
  }
}

static void adjoint(const Function *f, const Call *call, const double *x, const double *y_bar,
                    double *x_bar, double *p_bar) {
  const Repeat *repeat = (const Repeat *)f;
  size_t one = padded(f->inputs);
  Reversal r = {repeat, substep_call(repeat, call, 1), call->work, call->work + one, p_bar};
  vector_copy(f->inputs, y_bar, r.costate);
  reverse(&r, 0, repeat->substeps, x, call->work + 2 * one);
  vector_add(f->inputs, 1, r.costate, x_bar);
}

static const FunctionKind repeat_kind = {
    .work = work, .value = value, .tangent = tangent, .adjoint = adjoint};

const Function *integrator_repeat(Context *context, const Function *once, size_t substeps) {
  enum { WIDEST_REACH = 32 };
  if (substeps == 1)
    return once;
  Repeat *repeat = NEW(context, Repeat, 1);
  if (!repeat)
    return NULL;
  *repeat = (Repeat){.function = *once,
                     .once = once,
                     .substeps = substeps,
                     .held = size_min(substeps, size_max(3, HELD_DOUBLES / once->inputs + 1))};
  repeat->function.kind = &repeat_kind;
  repeat->function.reach = once->reach * substeps <= WIDEST_REACH ? once->reach * substeps : 0;
  for (size_t left = substeps; left > repeat->held; left = (left + 1) / 2)
    repeat->levels++;
  return &repeat->function;
}
