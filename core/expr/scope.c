/* A model's names and definitions, parsed once. A later compiler copies into its own graph only the
 * definitions that its texts name, so its work does not grow with those that they do not. */
#include "expr/compiler.h"

Scope *expr_keep_scope(Compiler *compiler) {
  Context *owner = compiler->owner;
  const Graph *graph = &compiler->graph;
  if (parse_definitions(compiler))
    return NULL;
  NodeKey *keys = NEW(owner, NodeKey, graph->count);
  for (size_t i = 0; keys && i < graph->count; i++)
    keys[i] = graph->nodes[i].key;
  Scope scope = {
      .owner = owner,
      .symbols = context_copy(owner, compiler->symbols, compiler->symbol_count, sizeof(Symbol)),
      .definitions =
          context_copy(owner, compiler->definitions, compiler->defined, sizeof(Definition)),
      .origins = context_copy(owner, compiler->origins, compiler->origin_count, sizeof(Origin)),
      .domains = context_copy(owner, graph->domains, graph->domain_count, sizeof(Domain)),
      .keys = keys,
      .symbol_count = compiler->symbol_count,
      .origin_count = compiler->origin_count,
      .domain_count = graph->domain_count,
      .key_count = graph->count};
  return context_copy(owner, &scope, 1, sizeof scope);
}

void scope_enter(Compiler *compiler, const Scope *scope) {
  compiler->scope = scope;
  compiler->symbols = scope->symbols;
  compiler->symbol_count = scope->symbol_count;
  compiler->definitions = scope->definitions;
  compiler->defined = compiler->model->definition_count;
  compiler->first_origin = scope->origin_count;
  for (size_t i = FIRST_DOMAIN; i < scope->domain_count; i++)
    graph_domain(&compiler->graph, scope->domains[i]);
}

NodeId scope_import(Compiler *compiler, NodeId root) {
  const Scope *scope = compiler->scope;
  if (!scope)
    return root;
  if (!compiler->imported)
    compiler->imported = NEW(&compiler->scratch, NodeId, 2 * scope->key_count);
  if (compiler->scratch.status)
    return ZERO;
  NodeId *imported = compiler->imported, *stack = imported + scope->key_count;
  imported[ZERO] = ZERO + 1;
  stack[0] = root;
  for (size_t depth = !imported[root]; depth;) {
    NodeKey key = scope->keys[stack[depth - 1]];
    size_t k = 0;
    for (; k < COUNT_OF(key.operands) && imported[key.operands[k]]; k++)
      key.operands[k] = imported[key.operands[k]] - 1;
    if (k < COUNT_OF(key.operands))
      stack[depth++] = key.operands[k];
    else
      imported[stack[--depth]] = graph_node(&compiler->graph, key) + 1;
  }
  return imported[root] - 1;
}

struct SharedOperator **expr_shared_operators(const Context *context, const Model *model) {
  return model->scope && model->scope->owner == context ? &model->scope->operators : NULL;
}
