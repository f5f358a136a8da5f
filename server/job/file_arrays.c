/* Any array of a job may be {"file": ..., "variable": ...}, a variable of a NetCDF file. These are
 * loaded before the rest is read, and then look like arrays that were written out. */
#include <math.h>
#include <string.h>

#include "job/files.h"
#include "netcdf/input.h"

static bool is_among(const char *key, const char *const *keys) {
  while (key && *keys && strcmp(key, *keys) != 0)
    keys++;
  return key && *keys;
}

/* What the key, or failing that the nearest above it, makes of a variable's dimensions. */
static NetcdfForm form_under(const char *key, bool in_stream, NetcdfForm above) {
  if (is_among(key, WORDS("ensemble")))
    return NETCDF_MEMBERS;
  if (is_among(key, WORDS("first_guess", "values")))
    return NETCDF_TIMES;
  if (!in_stream && is_among(key, WORDS("mean", "std", "variance")))
    return NETCDF_STATE;
  return is_among(key, WORDS("start")) ? NETCDF_STATE : above;
}

static bool load(Reader *reader, Value *json, NetcdfForm form, Gaps gaps, Job *job) {
  TableQuery query = {0};
  OpenFile file;
  NetcdfArray array = {0};
  json->rule = &NETCDF_RULE;
  check_keys(reader, json);
  if (!read_texts(reader, member(json, "variable"), &query.value_columns,
                  &query.value_column_count) ||
      !read_select(reader, member(json, "select"), &query.select, &query.select_count))
    return false;
  bool good = open_file(reader, member(json, "file"), job, &file);
  const char *name = query.file = file.name;
  if (good)
    netcdf_read_array(reader->context, file.bytes, &query, form, &array);
  close_file(reader, &file);
  if (!good || !accept_status(reader, json))
    return false;
  Packed packed = {.shape = {array.dimensions, {array.extent[0], array.extent[1], array.extent[2]}},
                   .values = array.values};
  for (size_t i = 0, size = shape_count(&packed.shape); i < size && gaps == NO_GAPS; i++)
    if (isnan(array.values[i]))
      return fault(reader, member(json, "variable"),
                   "%s: entry %zu is missing or outside its valid range, and every one is needed",
                   name, i);
  return tree_pack(&reading(reader)->document.tree, json, packed) ||
         fault(reader, json, "there is no memory left for this array");
}

static bool load_below(Reader *reader, Value *json, NetcdfForm form, bool in_stream, Job *job) {
  if (member(json, "variable") && is_text(member(json, "file")) && !member(json, "values"))
    return load(reader, json, form, in_stream ? WITH_GAPS : NO_GAPS, job);
  bool good = true;
  for (Value *item = json->child; item && reader->fault_count <= MOST_FAULTS; item = item->next) {
    const char *key = item->key;
    if (!item->child || is_among(key, WORDS("labels", "config", "equations", "define", "where",
                                            "replace", "select", "set")))
      continue;
    bool stream = in_stream || is_among(key, WORDS("observations", "inputs"));
    good &= load_below(reader, item, form_under(key, stream, form), stream, job);
  }
  return good;
}

bool load_file_arrays(Reader *reader, Job *job) {
  Value *root = reader->root;
  return member(root, "file") || load_below(reader, root, NETCDF_AS_STORED, false, job);
}

void free_file_arrays(Context *context, const Value *tree) {
  if (tree->packed)
    context_free(context, tree->packed->values);
  for (const Value *item = tree->child; item; item = item->next)
    free_file_arrays(context, item);
}
