/* Entries of the background's mean, and of its error or the model's, that are expressions. */
#include "expr/expr.h"
#include "job/parts.h"

bool formula_add(Reader *reader, FormulaReader *f, const Value *json, const Variable *variable,
                 size_t offset) {
  if (!f->compiler && (f->places = READER_NEW(reader, json, size_t, f->model->size)))
    f->compiler = expr_begin(reader->context, f->model);
  if (!f->compiler)
    return accept_status(reader, json);
  Path place = {""};
  value_pointer(json, place.text, sizeof place.text);
  Expression expression;
  /* The compiler keeps a fault for formulas_finish(). */
  if (expr_parse(f->compiler, place.text, json->text, variable, &expression))
    return true;
  if (!variable && expression.grid.dimensions)
    return fault(reader, json, "an entry of a list is one number, and this is a field");
  expr_output(f->compiler, place.text, &expression, NULL, 0);
  for (size_t i = 0; i < expression.size; i++)
    f->places[f->count++] = offset + i;
  if (expr_reads_state(f->compiler))
    return fault(reader, json, "this may name parameters, but no state");
  return f->of_time || !expr_reads_time(f->compiler) ||
         fault(reader, json, "this may name parameters, but not the time or an input");
}

bool formulas_finish(Reader *reader, FormulaReader *f, const Value *json, StateFormula *result) {
  if (!f->compiler)
    return true;
  bool *reads = NEW(reader->context, bool, f->model->parameter_count);
  if (reads && f->count)
    expr_note_reads(f->compiler, reads);
  *result = (StateFormula){expr_finish(f->compiler), f->places, reads, has_key(json, "variance")};
  return accept_status(reader, reader->root);
}
