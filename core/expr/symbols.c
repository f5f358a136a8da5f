/* The names that a model declares. */
#include <stdlib.h>
#include <string.h>

#include "base/report.h"
#include "expr/compiler.h"

/* The bytes of one letter: ASCII, or in UTF-8 a Latin, Greek or Cyrillic one or the micro sign. */
static size_t letter_length(const char *text) {
  unsigned char first = (unsigned char)text[0];
  if (first == '_' || ((first | 32) >= 'a' && (first | 32) <= 'z'))
    return 1;
  if ((first & 0xE0) != 0xC0 || (text[1] & 0xC0) != 0x80)
    return 0;
  unsigned code = (first & 0x1Fu) << 6 | (text[1] & 0x3Fu);
  bool latin = code >= 0xC0 && code <= 0x24F && code != 0xD7 && code != 0xF7;
  return latin || code == 0xB5 || (code >= 0x386 && code <= 0x52F) ? 2 : 0;
}

size_t name_length(const char *text) {
  for (size_t length = 0;;) {
    bool digit = length && text[length] >= '0' && text[length] <= '9';
    size_t more = digit ? 1 : letter_length(text + length);
    if (!more)
      return length;
    length += more;
  }
}

bool expr_mentions(const char *text, const char *name) {
  for (size_t length, wanted = strlen(name); *text; text += size_max(length, 1))
    if ((length = name_length(text)) == wanted && strncmp(text, name, wanted) == 0)
      return true;
  return false;
}

static int compare_symbols(const void *first, const void *second) {
  const Symbol *a = first, *b = second;
  int order = strcmp(a->name, b->name);
  if (order || a->kind != b->kind)
    return order ? order : (int)a->kind - (int)b->kind;
  return (a->number > b->number) - (a->number < b->number);
}

Status symbols_collect(Compiler *compiler) {
  const Model *model = compiler->model;
  compiler->symbol_count =
      model->variable_count + model->input_count + model->definition_count + model->table_count;
  for (size_t i = 0; i < model->parameter_count; i += parameter_size(&model->parameters[i]))
    compiler->symbol_count++;
  Symbol *next = compiler->symbols = NEW(&compiler->scratch, Symbol, compiler->symbol_count);
  if (!next)
    return compiler->scratch.status;
  for (size_t i = 0; i < model->variable_count; i++)
    *next++ = (Symbol){model->variables[i].name, SYMBOL_VARIABLE, i};
  for (size_t i = 0; i < model->parameter_count; i += parameter_size(&model->parameters[i]))
    *next++ = (Symbol){model->parameters[i].name, SYMBOL_PARAMETER, i};
  for (size_t i = 0; i < model->input_count; i++)
    *next++ = (Symbol){model->inputs[i].name, SYMBOL_INPUT, i};
  for (size_t i = 0; i < model->definition_count; i++)
    *next++ = (Symbol){model->definitions[i].name, SYMBOL_DEFINITION, i};
  for (size_t i = 0; i < model->table_count; i++)
    *next++ = (Symbol){model->tables[i].name, SYMBOL_TABLE, i};
  qsort(compiler->symbols, compiler->symbol_count, sizeof(Symbol), compare_symbols);
  return STATUS_OK;
}

const Symbol *symbol_find(const Compiler *compiler, const char *name, size_t length) {
  size_t low = 0, high = compiler->symbol_count;
  while (low < high) {
    size_t middle = low + (high - low) / 2;
    if (strncmp(compiler->symbols[middle].name, name, length) < 0)
      low = middle + 1;
    else
      high = middle;
  }
  const Symbol *symbol = &compiler->symbols[low];
  bool found = low < compiler->symbol_count && strncmp(symbol->name, name, length) == 0 &&
               !symbol->name[length];
  return found ? symbol : NULL;
}

static Path symbol_place(const Symbol *symbol) {
  static const char *const objects[] = {"/states", "/parameters", "/inputs", "/define", "/tables"};
  if (symbol->kind == SYMBOL_VARIABLE)
    return report_path("/states/%zu", symbol->number);
  return member_place(objects[symbol->kind], symbol->name);
}

/* `same` is another symbol of this name, or NULL. */
static void check_name(Context *context, const char *place, const char *name, const Symbol *same) {
  static const char *const kinds[] = {"a state", "a parameter", "an input", "a definition",
                                      "a table"};
  size_t length = name_length(name);
  if (!length || name[length] || length > LONGEST_NAME)
    context_reject(context, place,
                   "\"%.100s\" cannot be a name: use up to %d letters, digits and underscores, "
                   "and start with no digit",
                   name, LONGEST_NAME);
  else if (same)
    context_reject(context, place, "\"%s\" is already the name of %s", name, kinds[same->kind]);
}

Status expr_check_names(Compiler *compiler) {
  Context *context = &compiler->scratch;
  for (size_t i = 0; !context->status && i < compiler->symbol_count; i++) {
    const Symbol *symbol = &compiler->symbols[i];
    bool repeated = i && strcmp(symbol[-1].name, symbol->name) == 0;
    check_name(context, symbol_place(symbol).text, symbol->name, repeated ? symbol - 1 : NULL);
    if (symbol->kind == SYMBOL_TABLE && is_builtin_function(symbol->name))
      context_reject(context, symbol_place(symbol).text, "\"%s\" is the name of a function",
                     symbol->name);
  }
  return context->status;
}

Status expr_add_covariates(Compiler *compiler, const char *place, const Input *covariates,
                           size_t count) {
  Context *scratch = &compiler->scratch;
  size_t known = compiler->model->input_count, named = compiler->symbol_count;
  /* The definitions are read first, so that they never see a covariate. */
  if (!count || parse_definitions(compiler))
    return scratch->status;
  Input *inputs = NEW(compiler->owner, Input, size_add(known, count));
  Symbol *symbols = NEW(scratch, Symbol, size_add(named, count));
  if (!inputs || !symbols)
    return context_fail(scratch, STATUS_TOO_LARGE, "there is no memory for the covariates");
  for (size_t i = 0; i < known; i++)
    inputs[i] = compiler->inputs[i];
  memcpy(symbols, compiler->symbols, named * sizeof *symbols);
  for (size_t i = 0; i < count; i++) {
    const char *name = covariates[i].name;
    check_name(scratch, member_place(place, name).text, name,
               symbol_find(compiler, name, strlen(name)));
    inputs[known + i] = covariates[i];
    symbols[named + i] = (Symbol){name, SYMBOL_INPUT, known + i};
  }
  qsort(symbols, named + count, sizeof *symbols, compare_symbols);
  compiler->inputs = inputs;
  compiler->symbols = symbols;
  compiler->symbol_count += count;
  return scratch->status;
}

bool expr_add_parameter(Compiler *compiler, const char *name) {
  size_t named = compiler->symbol_count;
  if (parse_definitions(compiler) || symbol_find(compiler, name, strlen(name)))
    return false;
  Symbol *symbols = NEW(&compiler->scratch, Symbol, size_add(named, 1));
  if (!symbols)
    return false;
  memcpy(symbols, compiler->symbols, named * sizeof *symbols);
  symbols[named] = (Symbol){name, SYMBOL_PARAMETER, compiler->model->parameter_count};
  qsort(symbols, ++compiler->symbol_count, sizeof *symbols, compare_symbols);
  compiler->symbols = symbols;
  return true;
}

const Variable *expr_variable(const Compiler *compiler, const char *name) {
  const Symbol *symbol = symbol_find(compiler, name, strlen(name));
  bool found = symbol && symbol->kind == SYMBOL_VARIABLE;
  return found ? &compiler->model->variables[symbol->number] : NULL;
}
