/* The state of reading one text, shared by the grammar (parse.c) and the names in it (resolve.c).
 */
#ifndef EXPR_PARSER_H
#define EXPR_PARSER_H

#include "expr/compiler.h"

typedef struct {
  Compiler *compiler;
  Graph *graph;
  const char *place, *text, *next;
  const char *definition; /* the name being defined, or NULL */
  const char *counted;    /* `columns` characters lie before this */
  size_t columns;
  size_t depth;
  bool in_subscript, in_third_subscript;
  Shape shape; /* of the text, or of the sum being read */
} Parser;

/* A name in the text, with its subscripts. Their `along` is 0 for i, 1 for j and 2 for k. */
typedef struct {
  const char *start;
  int length;
  size_t subscript_count;
  Subscript subscripts[MOST_AXES];
} Mention;

/* Counts from 1, in characters. */
size_t parser_column(Parser *parser, const char *at);
/* Returns ZERO. */
NodeId parser_fault(Parser *parser, const char *at, const char *format, ...) PRINTF_LIKE(3, 4);

NodeId resolve_mention(Parser *parser, const Mention *mention);
/* The expression that `node` is, given the parser's shape. */
Expression resolve_shape(Parser *parser, const char *at, NodeId node);

#endif
