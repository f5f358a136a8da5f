/* A differentiable map y = f(x, p) at a time. Model steps, the tendencies that integrators wrap and
 * observation operators are all Functions.
 *
 * A batch of `count` vectors is a row-major matrix with one vector a column, so component i of
 * vector j is x[i * count + j]: loops over the batch are contiguous, and the tangent of an identity
 * is the Jacobian. Outputs never overlap inputs. A Function is immutable and writes only to its
 * outputs, call->work and call->failure, so threads may share it. It reports failure by an
 * output that is not finite, which a solver may treat as a rejected step. */
#ifndef BASE_FUNCTION_H
#define BASE_FUNCTION_H

#include "base/context.h"

/* Rows of the state's size that the caller will need next; each may be NULL. A step with arithmetic
 * to spare can fetch them into the cache meanwhile, line by line. */
enum { UPCOMING_ROWS = 3 };
typedef struct {
  const double *rows[UPCOMING_ROWS];
} Upcoming;

/* Why a call gave an output that is not finite: the time, the state and the cause, as a sentence
 * with no capital or full stop. */
typedef struct {
  char text[400];
} Failure;

typedef struct {
  size_t step;   /* the window step that holds `start`; it may pass the window in a forecast */
  double start;  /* where this piece of the step begins; held inputs are read here */
  double length; /* of the piece; 0 for an observation */
  double time;   /* of this evaluation: `start`, but for an integrator's inner stages */
  size_t row;    /* of the stream or the event that is evaluated, for its covariates */
  /* Every parameter of the model in its own units: a batch for value(), else one vector. */
  const double *parameters;
  double *work;             /* work(f, count) doubles, aligned to 64 bytes, of any content */
  const Context *context;   /* a long call asks context_stopped(), and may then return anything */
  const Upcoming *upcoming; /* optional */
  double tolerance;         /* replaces that of an integrator with error control, if it is looser */
  Failure *failure;         /* optional; written only by a call that fails and knows why */
  const double *modes; /* from an integrator that holds the sides of a tendency's comparisons */
  const double *base;  /* from an integrator, for an Euler step (models/integrator.h) */
} Call;

typedef struct Function Function;

typedef struct {
  /* Enough for any of the calls below with up to `count` vectors; a multiple of 8, by padded(). */
  size_t (*work)(const Function *f, size_t count);
  void (*value)(const Function *f, const Call *call, size_t count, const double *x, double *y);
  /* dy = f_x dx + f_p dp at the one point x, for a batch of directions. NULL for dp means zero. */
  void (*tangent)(const Function *f, const Call *call, const double *x, size_t count,
                  const double *dx, const double *dp, double *dy);
  /* x_bar += f_xᵀ y_bar, and p_bar += f_pᵀ y_bar unless p_bar is NULL. One vector. */
  void (*adjoint)(const Function *f, const Call *call, const double *x, const double *y_bar,
                  double *x_bar, double *p_bar);
  /* Optional: value() at x and tangent() in one pass. Call function_value_and_tangent(). */
  void (*value_and_tangent)(const Function *f, const Call *call, const double *x, size_t count,
                            const double *dx, const double *dp, double *y, double *dy);
  /* Optional, for a model step: solves f_xᵀ y_bar = x_bar. */
  void (*inverse_adjoint)(const Function *f, const Call *call, const double *x, const double *x_bar,
                          double *y_bar);
  /* Optional, with inverse_adjoint: solves f_x dx = dy. */
  void (*inverse_tangent)(const Function *f, const Call *call, const double *x, const double *dy,
                          double *dx);
  /* Optional, for a substep, and both or neither: value() and tangent() of `times` in a row. */
  void (*repeated_value)(const Function *f, const Call *call, size_t times, size_t count,
                         const double *x, double *y);
  void (*repeated_tangent)(const Function *f, const Call *call, size_t times, const double *x,
                           size_t count, const double *dx, const double *dp, double *dy);
  bool fetches_upcoming;
} FunctionKind;

/* The first member of each kind's own struct. */
struct Function {
  const FunctionKind *kind;
  size_t inputs, outputs;
  bool affine;         /* in x, while the parameters are fixed */
  bool time_invariant; /* and then its matrix is the same at every step */
  bool kinked;         /* it has a kink or a jump in x or p, as of abs, min or if */
  /* If not 0, output i depends only on inputs this near to i around a ring, and a band of that
   * width is affordable: function_inverse_adjoint() then factors the Jacobian at any size. */
  size_t reach;
};

/* y = f(x, p) for one vector, and dy as from tangent(). */
static inline void function_value_and_tangent(const Function *f, const Call *call, const double *x,
                                              size_t count, const double *dx, const double *dp,
                                              double *y, double *dy) {
  if (count && f->kind->value_and_tangent) {
    f->kind->value_and_tangent(f, call, x, count, dx, dp, y, dy);
    return;
  }
  f->kind->value(f, call, 1, x, y);
  if (count)
    f->kind->tangent(f, call, x, count, dx, dp, dy);
}

/* Rounds a number of doubles up to whole cache lines. */
static inline size_t padded(size_t doubles) {
  return size_add(doubles, 7) / 8 * 8;
}

#endif
