/* What the parser, the binder and the entry points share. */
#ifndef EXPR_COMPILER_H
#define EXPR_COMPILER_H

#include "expr/expr.h"
#include "expr/graph.h"

enum { LONGEST_NAME = 100 /* bytes */ };

typedef enum {
  SYMBOL_VARIABLE,
  SYMBOL_PARAMETER,
  SYMBOL_INPUT,
  SYMBOL_DEFINITION,
  SYMBOL_TABLE
} SymbolKind;

typedef struct {
  const char *name;
  SymbolKind kind;
  size_t number;
} Symbol;

/* What a text has shown of the grid that it runs over. */
typedef struct {
  bool uses[MOST_AXES];        /* the indexes i, j and k */
  const Axis *axes[MOST_AXES]; /* that each runs along, or NULL */
  bool disputed[MOST_AXES];    /* it subscripts axes of different lengths */
  bool reads_mask;             /* it runs over points of a masked field */
  const Variable *field;       /* the first that is read point by point */
  const Variable *whole; /* one named without subscripts, or the target: it settles the grid */
} Shape;

typedef struct {
  NodeId node;
  Shape shape;
} Definition;

/* Where a field was named. */
typedef struct {
  const Variable *variable;
  const char *definition; /* or NULL */
  size_t column;
} Origin;

struct Scope {
  const Context *owner;
  Symbol *symbols;
  Definition *definitions; /* whose nodes are places in `keys` */
  const Origin *origins;
  const Domain *domains;
  const NodeKey *keys;
  size_t symbol_count, origin_count, domain_count, key_count;
  struct SharedOperator *operators;
};

struct Compiler {
  Context *owner;
  Context scratch; /* all that is needed only while compiling, and the first fault */
  const Model *model;
  const Scope *scope; /* NULL if this compiler parses the definitions itself */
  NodeId *imported;   /* for each of the scope's keys, 1 + its node here, or 0; then a stack */
  Graph graph;
  const Input *inputs; /* the model's, and then any covariates */
  Symbol *symbols;     /* sorted by name */
  size_t symbol_count;
  Definition *definitions;
  size_t defined;  /* how many have been read */
  Origin *origins; /* numbered from first_origin, after the scope's */
  size_t first_origin, origin_count, origin_capacity;
  NodeId *outputs;
  size_t output_count, output_capacity, output_size;
  bool unrolled; /* the outputs are the state after a substep */
  bool euler;    /* they are slopes, and the Function is their Euler step */
  bool extended; /* they read the time after the last component of the state */
};

/* expr.c: begins a walk of the graph with all that the outputs need. */
void walk_outputs(Compiler *compiler);
/* The Function of the outputs, or NULL after a fault. */
const Function *build_function(Compiler *compiler);

/* parse.c: reads the definitions that have not been read. */
Status parse_definitions(Compiler *compiler);
bool is_builtin_function(const char *name);

/* scope.c */
void scope_enter(Compiler *compiler, const Scope *scope);
/* A definition's node, in the compiler's own graph. */
NodeId scope_import(Compiler *compiler, NodeId root);

/* symbols.c */
Status symbols_collect(Compiler *compiler);
const Symbol *symbol_find(const Compiler *compiler, const char *name, size_t length);
/* The bytes of the name that starts here; 0 if none does. */
size_t name_length(const char *text);

/* unroll.c: the stores of a substep's value or tangent, and the carries that make its results the
 * start of the next. Sets the length of the list. */
NodeId *unroll_carries(Compiler *compiler, const NodeId *stores, bool tangent, size_t *count);

/* From the effects of a tendency's value, tangent or adjoint, those of its Euler step. */
NodeId *unroll_euler_step(Compiler *compiler, const NodeId *effects, size_t count);

/* bind.c: `root` with the indexes replaced. A replacement with a periodic boundary also
 * wraps the index's value. Unless `domain` is DOMAIN_FREE, the result is on that domain. */
NodeId bind_indexes(Compiler *compiler, const char *place, NodeId root,
                    const Subscript with[MOST_AXES], uint32_t domain);
/* The expression on its own grid, or on the points of `listed` if it has any. Sets *domain. */
NodeId bind_expression(Compiler *compiler, const char *place, const Expression *expression,
                       Domain listed, uint32_t *domain);
/* Whether a read leaves an axis that has no boundary, and if so at which coordinate. */
bool reads_outside(const Reference *reference, const Domain *domain, int64_t *coordinate);
/* A read of a reference, which becomes a scalar if no subscript varies. */
NodeId bind_load(Compiler *compiler, const char *place, NodeKey load, uint32_t domain);

#endif
