/* What a name in an expression stands for, and what it shows of the expression's grid.
 * A declared name hides t, dt, pi, i, j or k, except that in a subscript i and j are the indexes,
 * and k is in a third one. */
#include <stdio.h>
#include <string.h>

#include "base/names.h"
#include "expr/parser.h"

static bool spelt(const Mention *mention, const char *name) {
  return strlen(name) == (size_t)mention->length &&
         memcmp(mention->start, name, (size_t)mention->length) == 0;
}

static Path size_text(const Variable *variable) {
  const Axis *axes = variable->grid.axes;
  if (variable->grid.dimensions == 3)
    return report_path("%zu by %zu by %zu points", axes[0].points, axes[1].points, axes[2].points);
  if (variable->grid.dimensions == 2)
    return report_path("%zu by %zu points", variable->grid.axes[0].points,
                       variable->grid.axes[1].points);
  return report_path("%zu points", variable->size);
}

static bool same_grid(const Variable *a, const Variable *b) {
  return a->grid.dimensions == b->grid.dimensions && a->size == b->size &&
         a->grid.axes[0].points == b->grid.axes[0].points &&
         (a->grid.dimensions < 3 || a->grid.axes[1].points == b->grid.axes[1].points);
}

/* Adds what one mention needs to the shape of the text. */
static void widen(Parser *parser, const Mention *mention, const Shape *part) {
  Shape *shape = &parser->shape;
  if (!shape->whole)
    shape->whole = part->whole;
  if (!shape->field)
    shape->field = part->field;
  shape->reads_mask |= part->reads_mask;
  for (size_t d = 0; d < MOST_AXES; d++) {
    shape->uses[d] |= part->uses[d];
    shape->disputed[d] |= part->disputed[d] || (shape->axes[d] && part->axes[d] &&
                                                shape->axes[d]->points != part->axes[d]->points);
    shape->axes[d] = shape->axes[d] ? shape->axes[d] : part->axes[d];
  }
  const Variable *whole = shape->whole;
  if (!whole)
    return;
  if (!whole->grid.dimensions && (shape->uses[0] || shape->uses[1] || shape->uses[2]))
    parser_fault(parser, mention->start,
                 "\"%.*s\" varies from point to point, but \"%s\" is a scalar; take one point of a "
                 "field, as in u[0], or its sum() or mean()",
                 mention->length, mention->start, whole->name);
  else if (part->whole && !same_grid(part->whole, whole))
    parser_fault(parser, mention->start, "\"%s\" has %s, but \"%s\" has %s", part->whole->name,
                 size_text(part->whole).text, whole->name, size_text(whole).text);
  else if (whole->grid.dimensions == 1 && shape->uses[1])
    parser_fault(parser, mention->start, "\"%s\" has one dimension, so there is no index j",
                 whole->name);
  else if (whole->grid.dimensions < 3 && shape->uses[2])
    parser_fault(parser, mention->start, "\"%s\" has no third dimension, so there is no index k",
                 whole->name);
}

/* Checks the subscripts of a field whose own shape is `own`, and returns the mention's shape. */
static Shape subscripted(Parser *parser, const Mention *mention, const Shape *own) {
  Shape shape = {.field = own->field};
  size_t dimensions = own->uses[2] ? 3 : own->uses[1] ? 2 : own->uses[0];
  if (mention->subscript_count != dimensions) {
    parser_fault(parser, mention->start, "\"%.*s\" %s", mention->length, mention->start,
                 dimensions == 0   ? "is not a field, so it takes no subscript"
                 : dimensions == 1 ? "takes one subscript"
                 : dimensions == 2 ? "takes two subscripts, as in u[i,j]"
                                   : "takes three subscripts, as in u[i,j,k]");
    return shape;
  }
  for (size_t d = 0; d < dimensions; d++) {
    const Subscript *at = &mention->subscripts[d];
    const Axis *axis = own->whole ? &own->whole->grid.axes[d] : own->axes[d];
    if (at->along != (int32_t)d)
      shape.field = NULL;
    if (at->along != ALONG_NONE) {
      shape.reads_mask = own->reads_mask;
      shape.uses[at->along] = true;
      shape.axes[at->along] = axis;
      shape.disputed[at->along] = !own->whole && own->disputed[d];
    } else if (axis && (at->shift < 0 || at->shift >= (int64_t)axis->points)) {
      parser_fault(parser, mention->start, "\"%.*s\" has no point %lld: they run from 0 to %zu",
                   mention->length, mention->start, (long long)at->shift, axis->points - 1);
    }
  }
  return shape;
}

static uint32_t note_origin(Parser *parser, const Mention *mention, const Variable *variable) {
  Compiler *compiler = parser->compiler;
  Origin *origins = grown(&compiler->scratch, compiler->origins, compiler->origin_count,
                          &compiler->origin_capacity, sizeof *origins);
  if (!origins)
    return 0;
  compiler->origins = origins;
  origins[compiler->origin_count] =
      (Origin){variable, parser->definition, parser_column(parser, mention->start)};
  return (uint32_t)(compiler->first_origin + compiler->origin_count++);
}

/* `load` reads it as if it were a scalar. */
static NodeId resolve_field(Parser *parser, const Mention *mention, const Variable *variable,
                            NodeKey load) {
  Shape shape = {.field = variable, .whole = variable, .reads_mask = variable->grid.masked};
  load.origin = note_origin(parser, mention, variable);
  load.reference.masked = variable->grid.masked;
  load.reference.at[0] = (Subscript){ALONG_NONE, .points = 1};
  for (size_t d = 0; d < variable->grid.dimensions; d++) {
    const Axis *axis = &variable->grid.axes[d];
    Subscript at = mention->subscript_count ? mention->subscripts[d] : (Subscript){.along = (int)d};
    at.boundary = axis->boundary;
    at.points = (int64_t)axis->points;
    load.reference.at[along_of_axis(d, variable->grid.dimensions)] = at;
    shape.uses[d] = true;
    shape.axes[d] = axis;
  }
  if (mention->subscript_count)
    shape = subscripted(parser, mention, &shape);
  widen(parser, mention, &shape);
  if (parser->graph->context->status)
    return ZERO;
  return bind_load(parser->compiler, parser->place, load, DOMAIN_FREE);
}

static NodeId resolve_definition(Parser *parser, const Mention *mention, size_t number) {
  if (number >= parser->compiler->defined)
    return parser_fault(parser, mention->start,
                        "\"%.*s\" is not defined yet: a definition may use only earlier ones",
                        mention->length, mention->start);
  const Definition *definition = &parser->compiler->definitions[number];
  NodeId node = scope_import(parser->compiler, definition->node);
  if (!mention->subscript_count) {
    widen(parser, mention, &definition->shape);
    return node;
  }
  Shape shape = subscripted(parser, mention, &definition->shape);
  widen(parser, mention, &shape);
  Subscript with[MOST_AXES] = {mention->subscripts[0], mention->subscripts[1],
                               mention->subscripts[2]};
  for (size_t d = 0; d < MOST_AXES; d++) {
    const Axis *axis = definition->shape.axes[d];
    with[d].boundary = axis ? axis->boundary : BOUNDARY_NONE;
    with[d].points = axis ? (int64_t)axis->points : 0;
  }
  return bind_indexes(parser->compiler, parser->place, node, with, DOMAIN_FREE);
}

static NodeId resolve_index(Parser *parser, const Mention *mention) {
  int32_t along = *mention->start - 'i';
  Shape shape = {0};
  shape.uses[along] = true;
  if (!parser->in_subscript)
    widen(parser, mention, &shape);
  return graph_node(
      parser->graph,
      (NodeKey){.operation = OP_INDEX, .over = DOMAIN_FREE, .reference.at[1].along = along});
}

static NodeId refuse_unknown(Parser *parser, const Mention *mention) {
  static const char *const built_in[] = {"t", "dt", "pi"};
  const Compiler *compiler = parser->compiler;
  char name[LONGEST_NAME + 1];
  snprintf(name, sizeof name, "%.*s", mention->length, mention->start);
  if (spelt(mention, "e"))
    return parser_fault(parser, mention->start, "unknown name \"e\"; write exp(x) for e^x");
  NearestName nearest = {.wanted = name};
  for (size_t i = 0; i < compiler->symbol_count; i++)
    nearest_name_offer(&nearest, compiler->symbols[i].name);
  for (size_t i = 0; i < COUNT_OF(built_in); i++)
    nearest_name_offer(&nearest, built_in[i]);
  return parser_fault(parser, mention->start, "unknown name \"%s\"; the nearest is \"%s\"", name,
                      nearest.best);
}

/* NULL unless it names a field. */
static const Variable *field_of(const Compiler *compiler, const Symbol *symbol) {
  const Model *model = compiler->model;
  if (symbol->kind == SYMBOL_INPUT)
    return compiler->inputs[symbol->number].field;
  if (symbol->kind == SYMBOL_PARAMETER) {
    bool added = symbol->number == model->parameter_count; /* by expr_add_parameter() */
    const ParameterField *field = added ? NULL : model->parameters[symbol->number].field;
    return field ? &field->variable : NULL;
  }
  return model->variables[symbol->number].grid.dimensions ? &model->variables[symbol->number]
                                                          : NULL;
}

static NodeId resolve_value(Parser *parser, const Mention *mention, const Symbol *symbol) {
  const Model *model = parser->compiler->model;
  NodeKey key = {.operation = OP_LOAD};
  if (symbol && symbol->kind == SYMBOL_VARIABLE)
    key.reference.offset = model->variables[symbol->number].offset;
  else if (symbol && symbol->kind == SYMBOL_PARAMETER)
    key.reference = (Reference){.space = SPACE_PARAMETERS, .offset = symbol->number};
  else if (symbol)
    key = (NodeKey){.operation = OP_INPUT,
                    .operands = {parser->compiler->inputs[symbol->number].linear
                                     ? graph_time(parser->graph)
                                     : ZERO},
                    .reference.offset = symbol->number};
  else if (spelt(mention, "t"))
    key.operation = OP_TIME;
  else if (spelt(mention, "dt") || spelt(mention, "pi"))
    key = (NodeKey){.operation = OP_CONSTANT, .constant = spelt(mention, "pi") ? M_PI : model->dt};
  else
    return refuse_unknown(parser, mention);
  const Variable *field = symbol ? field_of(parser->compiler, symbol) : NULL;
  if (field && key.operation == OP_INPUT)
    key = (NodeKey){.operation = OP_ROW,
                    .operands = {graph_node(parser->graph, key)},
                    .reference.offset = symbol->number};
  if (field)
    return resolve_field(parser, mention, field, key);
  subscripted(parser, mention, &(Shape){0});
  return graph_node(parser->graph, key);
}

static bool has_three_axes(const Model *model) {
  bool found = false;
  for (size_t i = 0; i < model->variable_count; i++)
    found = found || model->variables[i].grid.dimensions == 3;
  return found;
}

NodeId resolve_mention(Parser *parser, const Mention *mention) {
  const Symbol *symbol = symbol_find(parser->compiler, mention->start, (size_t)mention->length);
  if ((spelt(mention, "i") || spelt(mention, "j")) && !mention->subscript_count &&
      (parser->in_subscript || !symbol))
    return resolve_index(parser, mention);
  if (spelt(mention, "k") && !mention->subscript_count &&
      (parser->in_third_subscript || (!symbol && has_three_axes(parser->compiler->model))))
    return resolve_index(parser, mention);
  if (symbol && symbol->kind == SYMBOL_TABLE)
    return parser_fault(parser, mention->start, "\"%s\" is a table; look a value up as in %s(x)",
                        symbol->name, symbol->name);
  if (symbol && symbol->kind == SYMBOL_DEFINITION)
    return resolve_definition(parser, mention, symbol->number);
  return resolve_value(parser, mention, symbol);
}

Expression resolve_shape(Parser *parser, const char *at, NodeId node) {
  const Shape *shape = &parser->shape;
  const Variable *whole = shape->whole;
  Expression expression = {.node = node, .size = 1, .field = whole ? whole : shape->field};
  bool skips_an_index = !whole && shape->uses[2] && !(shape->uses[0] && shape->uses[1]);
  if (skips_an_index) { /* the indexes that it has are numbered from the first, as in T[0,j,k] */
    Subscript with[MOST_AXES] = {{0}, {shape->uses[0]}, {shape->uses[0] + shape->uses[1]}};
    expression.node = bind_indexes(parser->compiler, parser->place, node, with, DOMAIN_FREE);
  }
  for (size_t d = 0; d < MOST_AXES; d++) {
    if (whole ? d >= whole->grid.dimensions : !shape->uses[d])
      continue;
    const Axis *axis = whole ? &whole->grid.axes[d] : shape->disputed[d] ? NULL : shape->axes[d];
    if (!axis) {
      parser_fault(parser, at,
                   "it is not clear how far the index %c runs here: name one field without "
                   "subscripts",
                   "ijk"[d]);
      return (Expression){.size = 1};
    }
    expression.grid.axes[expression.grid.dimensions++] = *axis;
    expression.size = size_mul(expression.size, axis->points);
  }
  if (expression.field && expression.field->grid.dimensions != expression.grid.dimensions)
    expression.field = NULL;
  if (expression.field && expression.field->size == expression.size) {
    expression.grid.masked = expression.field->grid.masked;
    expression.grid.curvilinear = expression.field->grid.curvilinear;
  } else if (shape->reads_mask) {
    parser_fault(parser, at,
                 "this takes a slice of a masked field, which has no mask of its own: "
                 "name the whole field");
  }
  return expression;
}
