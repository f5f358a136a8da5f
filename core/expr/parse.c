/* The grammar, by recursive descent to a limited depth:
 *
 *   comparison = sum [("<" | "<=" | ">" | ">=" | "==" | "!=") sum]
 *   sum        = product {("+" | "-") product}
 *   product    = signed {("*" | "/") signed}
 *   signed     = ("+" | "-") signed | atom [("^" | "**") signed]
 *   atom       = number | "(" comparison ")" | name ["(" arguments ")" | "[" subscripts "]"] */
#include <locale.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/names.h"
#include "expr/parser.h"

/* As many as a field may have points, and exact in a double. */
#define LARGEST_SUBSCRIPT 1e12

typedef struct {
  const char *name;
  Operation operation;
  size_t arguments;
} Builtin;

static const Builtin builtins[] = {
    {"exp", OP_EXP, 1},     {"log", OP_LOG, 1},   {"sqrt", OP_SQRT, 1},   {"sin", OP_SIN, 1},
    {"cos", OP_COS, 1},     {"tan", OP_TAN, 1},   {"atan", OP_ATAN, 1},   {"atan2", OP_ATAN2, 2},
    {"tanh", OP_TANH, 1},   {"abs", OP_ABS, 1},   {"min", OP_MIN, 2},     {"max", OP_MAX, 2},
    {"pow", OP_POW, 2},     {"if", OP_IF, 3},     {"sum", OP_SUM, 1},     {"mean", OP_SUM, 1},
    {"sinh", OP_SINH, 1},   {"cosh", OP_COSH, 1}, {"asin", OP_ASIN, 1},   {"acos", OP_ACOS, 1},
    {"log10", OP_LOG10, 1}, {"erf", OP_ERF, 1},   {"floor", OP_FLOOR, 1}, {"mod", OP_MOD, 2},
};

size_t parser_column(Parser *parser, const char *at) {
  for (; parser->counted < at; parser->counted++)
    parser->columns += (*parser->counted & 0xC0) != 0x80;
  while (parser->counted > at)
    parser->columns -= (*--parser->counted & 0xC0) != 0x80;
  return parser->columns + 1;
}

NodeId parser_fault(Parser *parser, const char *at, const char *format, ...) {
  Context *context = parser->graph->context;
  char cause[sizeof context->message];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(cause, sizeof cause, format, arguments);
  va_end(arguments);
  context_reject(context, parser->place, "column %zu: %s", parser_column(parser, at), cause);
  return ZERO;
}

static bool failed(const Parser *parser) {
  return parser->graph->context->status != STATUS_OK;
}

static const char *skip_space(Parser *parser) {
  return parser->next += strspn(parser->next, " \t\r\n");
}

static bool accept(Parser *parser, const char *token) {
  size_t length = strlen(token);
  if (failed(parser) || strncmp(skip_space(parser), token, length) != 0)
    return false;
  parser->next += length;
  return true;
}

static NodeId unexpected(Parser *parser, const char *wanted) {
  const char *at = skip_space(parser);
  if (!*at)
    return parser_fault(parser, at, "expected %s, but the expression ends", wanted);
  size_t length = size_max(name_length(at), 1);
  while ((at[length] & 0xC0) == 0x80)
    length++;
  return parser_fault(parser, at, "expected %s, but found \"%.*s\"", wanted,
                      (int)size_min(length, LONGEST_NAME), at);
}

static NodeId read_comparison(Parser *parser);

static size_t digits(const char *text) {
  return strspn(text, "0123456789");
}

static NodeId read_number(Parser *parser) {
  const char *start = parser->next, *end = start + digits(start);
  if (*end == '.')
    end += 1 + digits(end + 1);
  if (*end == 'e' || *end == 'E') {
    const char *exponent = end + 1 + (end[1] == '+' || end[1] == '-');
    end = digits(exponent) ? exponent + digits(exponent) : end;
  }
  parser->next = end;
  if (name_length(end))
    return unexpected(parser, "an operator");
  /* A program that links the library may have set a locale with decimal commas. */
  locale_t plain = newlocale(LC_ALL_MASK, "C", (locale_t)0);
  if (!plain)
    return parser_fault(parser, start, "there is no memory to read this number");
  double value = strtod_l(start, NULL, plain);
  freelocale(plain);
  if (!isfinite(value))
    return parser_fault(parser, start, "this number is too large");
  return graph_constant(parser->graph, value);
}

static NodeId read_reduction(Parser *parser, const Mention *name, bool mean) {
  Shape outer = parser->shape;
  parser->shape = (Shape){0};
  NodeId node = read_comparison(parser);
  Expression body = resolve_shape(parser, name->start, node);
  parser->shape = outer;
  if (!accept(parser, ")"))
    return unexpected(parser, "an operator or \")\"");
  if (!body.grid.dimensions)
    return parser_fault(parser, name->start, "%s() needs a field", mean ? "mean" : "sum");
  uint32_t domain;
  node = bind_expression(parser->compiler, parser->place, &body, (Domain){0}, &domain);
  node = graph_sum(parser->graph, domain, node);
  if (!mean)
    return node;
  return graph_binary(parser->graph, OP_DIVIDE, node,
                      graph_constant(parser->graph, (double)grid_unmasked_count(&body.grid)));
}

static const Builtin *find_builtin(const char *name, size_t length) {
  for (const Builtin *builtin = builtins; builtin < builtins + COUNT_OF(builtins); builtin++)
    if (strncmp(builtin->name, name, length) == 0 && !builtin->name[length])
      return builtin;
  return NULL;
}

bool is_builtin_function(const char *name) {
  return find_builtin(name, strlen(name)) != NULL;
}

static NodeId refuse_function(Parser *parser, const Mention *name) {
  const Model *model = parser->compiler->model;
  char wanted[LONGEST_NAME + 1];
  snprintf(wanted, sizeof wanted, "%.*s", name->length, name->start);
  NearestName nearest = {.wanted = strcmp(wanted, "ln") == 0 ? "log" : wanted};
  for (size_t i = 0; i < COUNT_OF(builtins); i++)
    nearest_name_offer(&nearest, builtins[i].name);
  for (size_t i = 0; i < model->table_count; i++)
    nearest_name_offer(&nearest, model->tables[i].name);
  return parser_fault(parser, name->start, "unknown function \"%s\"; the nearest is \"%s\"", wanted,
                      nearest.best);
}

/* A table at a point, or an input at a time. */
static NodeId read_curve(Parser *parser, const Mention *name) {
  const Compiler *compiler = parser->compiler;
  const Symbol *symbol = symbol_find(compiler, name->start, (size_t)name->length);
  if (!symbol)
    return refuse_function(parser, name);
  bool input = symbol->kind == SYMBOL_INPUT && !compiler->inputs[symbol->number].by_row;
  if (!input && symbol->kind != SYMBOL_TABLE)
    return parser_fault(parser, name->start,
                        "\"%s\" is not a function; a product needs * and a subscript needs [ ]",
                        symbol->name);
  NodeId x = read_comparison(parser);
  if (!accept(parser, ")"))
    return unexpected(parser, "an operator or \")\"");
  if (input && parser->graph->nodes[x].key.operation == OP_TIME)
    return resolve_mention(parser, name);
  if (input && compiler->inputs[symbol->number].field)
    return parser_fault(parser, name->start, "\"%s\" is a field, which is read only at the time t",
                        symbol->name);
  size_t curve = input ? symbol->number : compiler->model->input_count + symbol->number;
  return graph_curve(parser->graph, curve, compiler->model->curves[curve].held, x);
}

static NodeId read_call(Parser *parser, const Mention *name) {
  const Builtin *builtin = find_builtin(name->start, (size_t)name->length);
  if (!builtin)
    return read_curve(parser, name);
  if (builtin->operation == OP_SUM)
    return read_reduction(parser, name, strcmp(builtin->name, "mean") == 0);
  bool chains = builtin->operation == OP_MIN || builtin->operation == OP_MAX;
  NodeId arguments[4] = {ZERO};
  size_t count = 0;
  do {
    if (chains && count == 2)
      arguments[--count - 1] =
          graph_binary(parser->graph, builtin->operation, arguments[0], arguments[1]);
    arguments[count++] = read_comparison(parser);
  } while (count <= builtin->arguments && accept(parser, ","));
  if (count <= builtin->arguments && !accept(parser, ")"))
    return unexpected(parser, "an operator, \",\" or \")\"");
  if (count != builtin->arguments)
    return parser_fault(parser, name->start, "%s() takes %zu %s", builtin->name, builtin->arguments,
                        chains                    ? "or more arguments"
                        : builtin->arguments == 1 ? "argument"
                                                  : "arguments");
  return graph_apply(parser->graph, builtin->operation, arguments[0], arguments[1], arguments[2]);
}

/* Reads any expression, and accepts a whole number with or without an index added. */
static Subscript read_subscript(Parser *parser, bool third) {
  const char *start = skip_space(parser);
  bool outer = parser->in_subscript;
  parser->in_subscript = true;
  parser->in_third_subscript = third;
  NodeId id = read_comparison(parser);
  parser->in_subscript = outer;
  parser->in_third_subscript = false;
  const Node *nodes = parser->graph->nodes;
  const NodeKey *key = &nodes[id].key;
  double shift = 0;
  while (key->operation == OP_ADD || key->operation == OP_SUBTRACT) {
    const NodeKey *a = &nodes[key->operands[0]].key, *b = &nodes[key->operands[1]].key;
    bool second = b->operation == OP_CONSTANT, add = key->operation == OP_ADD;
    if (!second && !(add && a->operation == OP_CONSTANT))
      break;
    shift += !second ? a->constant : add ? b->constant : -b->constant;
    key = second ? a : b;
  }
  shift += key->constant;
  bool index = key->operation == OP_INDEX;
  if ((index || key->operation == OP_CONSTANT) && shift == floor(shift) &&
      fabs(shift) <= LARGEST_SUBSCRIPT)
    return (Subscript){.along = index ? key->reference.at[1].along : ALONG_NONE,
                       .shift = (int64_t)shift};
  parser_fault(parser, start, "a subscript is a whole number, or i or j plus or minus one");
  return (Subscript){.along = ALONG_NONE};
}

static NodeId read_name(Parser *parser) {
  Mention mention = {.start = parser->next, .length = (int)name_length(parser->next)};
  parser->next += mention.length;
  if (accept(parser, "("))
    return read_call(parser, &mention);
  if (accept(parser, "[")) {
    do
      mention.subscripts[mention.subscript_count] =
          read_subscript(parser, mention.subscript_count == 2);
    while (++mention.subscript_count < MOST_AXES && accept(parser, ","));
    if (!accept(parser, "]"))
      return unexpected(parser, "\"]\"");
  }
  return failed(parser) ? ZERO : resolve_mention(parser, &mention);
}

static NodeId read_atom(Parser *parser) {
  const char *at = skip_space(parser);
  if (digits(at + (*at == '.')))
    return read_number(parser);
  if (name_length(at))
    return read_name(parser);
  if (!accept(parser, "("))
    return unexpected(parser, "a number, a name or \"(\"");
  NodeId node = read_comparison(parser);
  return accept(parser, ")") ? node : unexpected(parser, "an operator or \")\"");
}

static NodeId read_signed(Parser *parser) {
  if (parser->depth > EXPR_DEEPEST)
    return parser_fault(parser, parser->next, "the expression is nested more than %d deep",
                        EXPR_DEEPEST);
  parser->depth++;
  NodeId node;
  if (accept(parser, "-")) {
    node = graph_unary(parser->graph, OP_NEGATE, read_signed(parser));
  } else if (accept(parser, "+")) {
    node = read_signed(parser);
  } else {
    node = read_atom(parser);
    if (accept(parser, "^") || accept(parser, "**"))
      node = graph_binary(parser->graph, OP_POW, node, read_signed(parser));
  }
  parser->depth--;
  return node;
}

static NodeId read_product(Parser *parser) {
  NodeId node = read_signed(parser);
  for (bool times; (times = accept(parser, "*")) || accept(parser, "/");)
    node = graph_binary(parser->graph, times ? OP_MULTIPLY : OP_DIVIDE, node, read_signed(parser));
  return node;
}

static NodeId read_sum(Parser *parser) {
  NodeId node = read_product(parser);
  for (bool plus; (plus = accept(parser, "+")) || accept(parser, "-");)
    node = graph_binary(parser->graph, plus ? OP_ADD : OP_SUBTRACT, node, read_product(parser));
  return node;
}

static NodeId read_comparison(Parser *parser) {
  static const struct {
    const char *token;
    Operation operation;
  } relations[] = {{"<=", OP_AT_MOST}, {">=", OP_AT_MOST}, {"<", OP_LESS},
                   {">", OP_LESS},     {"==", OP_EQUAL},   {"!=", OP_UNEQUAL}};
  NodeId left = read_sum(parser);
  for (size_t i = 0; i < COUNT_OF(relations); i++) {
    if (!accept(parser, relations[i].token))
      continue;
    NodeId right = read_sum(parser);
    if (strspn(skip_space(parser), "<>=!"))
      return parser_fault(parser, parser->next,
                          "comparisons do not chain; for both to hold, write (a < b)*(b < c)");
    bool swap = relations[i].token[0] == '>';
    return graph_binary(parser->graph, relations[i].operation, swap ? right : left,
                        swap ? left : right);
  }
  return left;
}

static NodeId read_text(Parser *parser, Compiler *compiler, const char *place, const char *text) {
  parser->compiler = compiler;
  parser->graph = &compiler->graph;
  parser->place = parser->graph->place = place;
  parser->text = parser->next = parser->counted = text;
  if (strnlen(text, EXPR_LONGEST + 1) > EXPR_LONGEST)
    context_reject(&compiler->scratch, place, "an expression may be %d characters long",
                   EXPR_LONGEST);
  NodeId node = failed(parser) ? ZERO : read_comparison(parser);
  if (!failed(parser) && *skip_space(parser))
    unexpected(parser, "an operator");
  parser->graph->place = "";
  return node;
}

Status parse_definitions(Compiler *compiler) {
  const Model *model = compiler->model;
  for (; !compiler->scratch.status && compiler->defined < model->definition_count;
       compiler->defined++) {
    const Formula *formula = &model->definitions[compiler->defined];
    Path place = member_place("/define", formula->name);
    Parser parser = {.definition = formula->name};
    NodeId node = read_text(&parser, compiler, place.text, formula->text);
    compiler->definitions[compiler->defined] = (Definition){node, parser.shape};
  }
  return compiler->scratch.status;
}

Status expr_parse(Compiler *compiler, const char *place, const char *text, const Variable *target,
                  Expression *expression) {
  *expression = (Expression){.size = 1};
  if (parse_definitions(compiler))
    return compiler->scratch.status;
  Parser parser = {.shape = {.whole = target}};
  NodeId node = read_text(&parser, compiler, place, text);
  *expression = resolve_shape(&parser, text, node);
  return compiler->scratch.status;
}
