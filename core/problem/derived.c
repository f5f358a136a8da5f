#include "problem/derived.h"

#include <string.h>

#include "expr/expr.h"

/* A name is part of a result's paths, which have a limit. */
enum { LONGEST_NAME = 100 };

static bool is_name(const char *name) {
  static const char LETTERS[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_0123456789";
  size_t length = strspn(name, LETTERS);
  return length > 0 && length <= LONGEST_NAME && !name[length] && !strchr("0123456789", name[0]);
}

Status derived_build(Context *context, const Model *model, const Formula *formulas, size_t count,
                     Derived *derived) {
  for (size_t i = 0; i < count; i++)
    if (!is_name(formulas[i].name))
      return context_reject(context, member_place("", formulas[i].name).text,
                            "a name has up to %d letters, digits and underscores, and starts with "
                            "no digit",
                            LONGEST_NAME);
  Variable *quantities = NEW(context, Variable, count);
  Compiler *compiler = count && quantities ? expr_begin(context, model) : NULL;
  if (!compiler)
    return context->status;
  for (size_t i = 0, offset = 0; i < count; offset += quantities[i++].size) {
    Path place = member_place("", formulas[i].name);
    Expression expression;
    if (expr_parse(compiler, place.text, formulas[i].text, NULL, &expression) ||
        expr_output(compiler, place.text, &expression, NULL, 0))
      break;
    quantities[i] = (Variable){.name = formulas[i].name,
                               .offset = offset,
                               .size = expression.size,
                               .grid = expression.grid};
  }
  *derived = (Derived){expr_finish(compiler), quantities, count};
  return context->status;
}
