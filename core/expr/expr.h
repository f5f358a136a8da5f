/* Compiles expressions over a model's names into one Function, with exact derivatives.
 *
 * Text is parsed into a graph of shared subexpressions (parse.c, graph.c) and bound to the grid on
 * which it is wanted (bind.c). Tangent and adjoint are further graph (derive.c). Each is then laid
 * out as a tape (tape.c), which runs over blocks of grid points × batch (run.c, kernels.c) or, when
 * it has only scalars, without any loop (scalar.c). */
#ifndef EXPR_EXPR_H
#define EXPR_EXPR_H

#include "base/report.h"
#include "models/adaptive/dynamics.h"

enum {
  EXPR_LONGEST = 100000, /* bytes of one expression */
  EXPR_DEEPEST = 100,    /* nested brackets, calls, signs and powers */
  EXPR_LARGEST = 500000, /* distinct operations in one Function, derivatives included */
};

typedef struct Compiler Compiler;
typedef struct Scope Scope;

typedef struct {
  uint32_t node;
  size_t size;
  Grid grid;
  const Variable *field; /* on whose points it lies, or NULL */
} Expression;

/* NULL if there is no memory. After a fault, or once the context is stopped, the calls below do
 * nothing, and expr_finish() hands the fault to the context. */
Compiler *expr_begin(Context *context, const Model *model);
/* Refuses names that an expression could not spell, or that are declared twice. */
Status expr_check_names(Compiler *compiler);
/* Parses the definitions and keeps them for model->scope, from which every later compiler takes
 * them. It must come before any expr_parse(). NULL after a fault. */
Scope *expr_keep_scope(Compiler *compiler);
/* The head of the list in which observe/operator.c keeps what it has compiled for this model. NULL
 * unless the model has a scope, and `context` owns it. */
struct SharedOperator **expr_shared_operators(const Context *context, const Model *model);
/* Lets later texts name these inputs, which are `by_row`, beside the model's. It may be called
 * once. A name that the model has, or that no text could spell, is refused below `place`. */
Status expr_add_covariates(Compiler *compiler, const char *place, const Input *covariates,
                           size_t count);
/* Lets later texts name one more parameter, which comes after the model's. Returns false, and does
 * nothing, if the name is taken. */
bool expr_add_parameter(Compiler *compiler, const char *name);
/* Whether the text has this name as a whole word. */
bool expr_mentions(const char *text, const char *name);
/* NULL if the model has no variable of this name. */
const Variable *expr_variable(const Compiler *compiler, const char *name);

/* `target` is the variable whose equation this is, or NULL for the text to find its own shape. */
Status expr_parse(Compiler *compiler, const char *place, const char *text, const Variable *target,
                  Expression *expression);
/* For a scalar that reads one point of a field and no other state, that point. */
Site expr_site(Compiler *compiler, const Expression *expression);

/* Appends the expression's values to the Function's outputs: all of them if `points` is NULL, with
 * 0 at masked points. The Function keeps the pointer. */
Status expr_output(Compiler *compiler, const char *place, const Expression *expression,
                   const size_t *points, size_t point_count);

/* The same for one of `lists` lists of points, which lie end to end: that of call->row. */
Status expr_output_by_row(Compiler *compiler, const char *place, const Expression *expression,
                          const size_t *points, size_t point_count, size_t lists);

/* Sets reads[k] for each parameter k that the outputs so far read. */
void expr_note_reads(Compiler *compiler, bool *reads);
/* The same for those by which the outputs have a derivative that is not always 0. */
void expr_note_slopes(Compiler *compiler, bool *reads);
void expr_note_reads_of(Compiler *compiler, const Expression *expression, bool *reads);

/* Whether they read the state; and the time, an input or a covariate. */
bool expr_reads_state(Compiler *compiler);
bool expr_reads_time(Compiler *compiler);

/* If the outputs are the slopes of a modest number of scalars, replaces them with one classical
 * Runge-Kutta step from call->time over call->length, and returns true. */
bool expr_unroll_rk4(Compiler *compiler);
/* Replaces slopes with the Euler step that integrator_rk4() takes. */
void expr_make_euler_step(Compiler *compiler);

/* Makes the outputs a Function of the extended state, as models/adaptive/dynamics.h has it. */
void expr_extend_state(Compiler *compiler);
/* Frees the compiler, whose outputs are the slopes of the states, and fills in `dynamics` but for
 * its model, its events and its band. There is a condition for each of those events. */
Status expr_finish_dynamics(Compiler *compiler, const Expression *conditions, Dynamics *dynamics);

/* Each frees the compiler. The Function is NULL after a fault. */
const Function *expr_finish(Compiler *compiler);
Status expr_abandon(Compiler *compiler);

/* A Function that shares the tapes of `f`, whose lists of points all lie in the array `from`, and
 * takes its points from the same places of `to`. NULL if it would read outside a field, which is
 * left for a full compilation to explain, or if there is no memory. */
const Function *expr_at_points(Context *context, const Function *f, const size_t *from,
                               const size_t *to);

/* How far a compiled Function's stencils go from row to row, and along a row or line. */
void expr_reach(const Function *f, size_t reach[2]);

#endif
