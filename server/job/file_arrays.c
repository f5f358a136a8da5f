/* Any array of a job may be {"file": ..., "variable": ...}, a variable of a NetCDF file. These are
 * loaded before the rest is read, and then look like arrays that were written out. Those that must
 * be laid on a field's grid wait for the model. */
#include <math.h>
#include <string.h>

#include "base/vector.h"
#include "job/files.h"
#include "netcdf/grids.h"
#include "netcdf/input.h"

static bool is_among(const char *key, const char *const *keys) {
  while (key && *keys && strcmp(key, *keys) != 0)
    keys++;
  return key && *keys;
}

/* What the key, or failing that the nearest above it, makes of a variable's dimensions. */
static NetcdfForm form_under(const char *key, bool in_stream, NetcdfForm above) {
  if (is_among(key, WORDS("ensemble", "predicted")))
    return NETCDF_MEMBERS;
  if (is_among(key, WORDS("first_guess", "values")))
    return NETCDF_TIMES;
  if (!in_stream && is_among(key, WORDS("mean", "std", "variance", "inflation")))
    return NETCDF_STATE;
  return is_among(key, WORDS("start")) ? NETCDF_STATE : above;
}

static bool names_a_variable(const Value *json) {
  return member(json, "variable") && is_text(first_item(member(json, "file"))) &&
         !member(json, "values");
}

static bool read_variable_query(Reader *reader, Value *json, TableQuery *query) {
  *query = (TableQuery){0};
  return check_keys(reader, json) && member(json, "file") && member(json, "variable") &&
         read_texts(reader, member(json, "variable"), &query->value_columns,
                    &query->value_column_count) &&
         read_select(reader, member(json, "select"), &query->select, &query->select_count);
}

typedef struct {
  NetcdfForm form;
  Gaps gaps;
  NetcdfFields fields;
} Wanted;

/* By its coordinates, if it lies on a grid from a file. */
static Path entry_name(NetcdfFields fields, const NetcdfArray *array, size_t entry) {
  for (const Variable *v = fields.variables; v < fields.variables + fields.count; v++) {
    size_t column = entry % array->extent[array->dimensions - 1];
    size_t point = column - (v->offset - fields.variables->offset);
    if (point >= v->size || !v->grid.dimensions || !v->grid.axes[0].name)
      continue;
    double place[MOST_AXES];
    grid_place(&v->grid, point, place);
    Path name = report_path("the unmasked point of \"%s\" at", v->name);
    for (size_t d = 0; d < v->grid.dimensions; d++)
      name = report_path("%s%s %.30s %g", name.text, d ? "," : "",
                         grid_coordinate_name(&v->grid, d), place[d]);
    return name;
  }
  return report_path("entry %zu", entry);
}

static bool check_gaps(Reader *reader, const Value *json, const char *file, NetcdfFields fields,
                       const NetcdfArray *array) {
  size_t size = 1;
  for (size_t d = 0; d < array->dimensions; d++)
    size *= array->extent[d];
  for (size_t i = 0; i < size; i++)
    if (isnan(array->values[i]))
      return fault(reader, member(json, "variable"),
                   "%s: %s is missing or outside its valid range, and every one is needed", file,
                   entry_name(fields, array, i).text);
  return true;
}

static bool read_file(Reader *reader, const Value *json, const Value *path, TableQuery *query,
                      const Wanted *wanted, NetcdfArray *array) {
  if (!is_text(path))
    return fault_type(reader, path, "the name of a file");
  OpenFile file;
  bool good = open_file(reader, path, reading(reader)->job, &file);
  query->file = file.name;
  if (good)
    netcdf_read_array(reader->context, file.bytes, query, wanted->form, wanted->fields, array);
  close_file(reader, &file);
  return good && accept_status(reader, json) &&
         (wanted->gaps == WITH_GAPS ||
          check_gaps(reader, json, query->file, wanted->fields, array));
}

static bool read_file_a_member(Reader *reader, const Value *json, TableQuery *query,
                               const Wanted *wanted, NetcdfArray *all) {
  const Value *paths = member(json, "file");
  if (wanted->form != NETCDF_MEMBERS)
    return fault(reader, paths, "only the members of an ensemble may come in a list of files");
  Wanted one = {NETCDF_MEMBER, wanted->gaps, wanted->fields};
  size_t row = 0;
  EACH_ITEM (path, paths) {
    NetcdfArray array = {0};
    if (!read_file(reader, json, path, query, &one, &array))
      return false;
    size_t width = array.extent[1], members = row ? all->extent[0] : item_count(paths);
    if (row == 0)
      *all = (NetcdfArray){
          2, {members, width}, READER_NEW(reader, json, double, size_mul(members, width))};
    if (width != all->extent[1])
      return fault(reader, path, "this member has %zu numbers, and the first has %zu", width,
                   all->extent[1]);
    if (!all->values)
      return false;
    vector_copy(width, array.values, all->values + row++ * width);
    context_free(reader->context, array.values);
  }
  return true;
}

static bool load(Reader *reader, Value *json, Wanted wanted) {
  TableQuery query;
  NetcdfArray array = {0};
  const Option *own_rule = json->rule;
  const Value *file = member(json, "file");
  json->rule = &NETCDF_RULE;
  if (!read_variable_query(reader, json, &query) ||
      !(is_list(file) ? read_file_a_member(reader, json, &query, &wanted, &array)
                      : read_file(reader, json, file, &query, &wanted, &array)))
    return false;
  json->rule = own_rule;
  Packed packed = {.shape = {array.dimensions, {array.extent[0], array.extent[1], array.extent[2]}},
                   .values = array.values};
  return tree_pack(&reading(reader)->document.tree, json, packed) ||
         fault(reader, json, "there is no memory left for this array");
}

/* Whether it holds states, which are loaded by load_state_arrays(). */
static bool holds_states(const Value *json) {
  const Value *owner = json->parent;
  if (is_among(owner->key, WORDS("twin")))
    return is_among(json->key, WORDS("start"));
  return is_among(owner->key, WORDS("background", "model_error")) &&
         is_among(json->key, WORDS("mean", "std", "variance", "ensemble", "inflation"));
}

/* Whether it holds the points of a field parameter, which are loaded by load_field_array(). */
static bool holds_field(const Reader *reader, const Value *json) {
  const Value *owner = json->parent;
  if (owner == member(member(reader->root, "twin"), "parameters"))
    return json->key &&
           is_field(member(member(member(reader->root, "model"), "parameters"), json->key));
  return owner->parent && is_among(owner->parent->key, WORDS("parameters")) && is_field(owner);
}

bool load_field_array(Reader *reader, Value *json, const Variable *field) {
  return !names_a_variable(json) || load(reader, json, (Wanted){NETCDF_STATE, NO_GAPS, {field, 1}});
}

static bool is_free_text(const Value *json) {
  return is_among(json->key, WORDS("labels", "config", "equations", "define", "where", "replace",
                                   "select", "set", "grid"));
}

static bool load_below(Reader *reader, Value *json, NetcdfForm form, bool in_stream) {
  if (names_a_variable(json))
    return load(reader, json, (Wanted){form, in_stream ? WITH_GAPS : NO_GAPS});
  bool good = true;
  for (Value *item = json->child; item && reader->fault_count <= MOST_FAULTS; item = item->next) {
    if (!item->child || is_free_text(item) || holds_states(item) || holds_field(reader, item))
      continue;
    bool stream = in_stream || is_among(item->key, WORDS("observations", "inputs"));
    good &= load_below(reader, item, form_under(item->key, stream, form), stream);
  }
  return good;
}

bool load_file_arrays(Reader *reader) {
  return member(reader->root, "file") || load_below(reader, reader->root, NETCDF_AS_STORED, false);
}

static bool load_states(Reader *reader, Value *json, const Model *model) {
  Wanted wanted = {form_under(json->key, false, NETCDF_STATE),
                   NO_GAPS,
                   {model->variables, model->variable_count}};
  if (names_a_variable(json))
    return load(reader, json, wanted);
  bool good = true;
  for (Value *item = is_object(json) ? json->child : NULL; item; item = item->next) {
    if (!names_a_variable(item))
      continue;
    wanted.fields.count = 0;
    for (size_t i = 0; i < model->variable_count; i++)
      if (strcmp(model->variables[i].name, item->key) == 0)
        wanted.fields = (NetcdfFields){&model->variables[i], 1};
    good &= load(reader, item, wanted);
  }
  return good;
}

static bool load_states_below(Reader *reader, Value *json, const Model *model) {
  bool good = true;
  for (Value *item = json->child; item && reader->fault_count <= MOST_FAULTS; item = item->next)
    if (item->child && !is_free_text(item))
      good &= holds_states(item) ? load_states(reader, item, model)
                                 : load_states_below(reader, item, model);
  return good;
}

bool load_state_arrays(Reader *reader, const Model *model) {
  return load_states_below(reader, reader->root, model);
}

bool read_file_grid(Reader *reader, Value *json, Grid *grid) {
  TableQuery query;
  const Value *path = member(json, "file");
  if (!read_variable_query(reader, json, &query))
    return false;
  if (!is_text(path))
    return fault_type(reader, path, "the name of a file");
  if (query.value_column_count > 1)
    return fault(reader, member(json, "variable"), "a grid is that of one variable");
  OpenFile file;
  bool good = open_file(reader, path, reading(reader)->job, &file);
  query.file = file.name;
  if (good)
    netcdf_read_grid(reader->context, file.bytes, &query, grid);
  close_file(reader, &file);
  return good && accept_status(reader, json);
}

void free_file_arrays(Context *context, const Value *tree) {
  if (tree->packed)
    context_free(context, tree->packed->values);
  for (const Value *item = tree->child; item; item = item->next)
    free_file_arrays(context, item);
}
