#include "netcdf/select.h"

#include <float.h>
#include <math.h>
#include <string.h>
#include <strings.h>

#include "base/names.h"
#include "netcdf/time_axis.h"
#include "netcdf/time_units.h"
#include "table/text.h"
#include "util/number.h"

/* A variable with a number or a label for each entry of one dimension. */
typedef struct {
  const Dataset *dataset;
  int id, dimension;
  char name[NC_MAX_NAME + 1];
  nc_type type;
  size_t size, letters; /* of the dimension; of each label, where they are characters */
  bool identifies;      /* it has a cf_role */
} Axis;

static bool describe(const Dataset *dataset, int id, Axis *axis) {
  const Netcdf *nc = dataset->nc;
  int file = dataset->file, rank, dimensions[2];
  *axis = (Axis){.dataset = dataset, .id = id, .letters = 1};
  if (nc->inq_varname(file, id, axis->name) || nc->inq_vartype(file, id, &axis->type) ||
      nc->inq_varndims(file, id, &rank) || rank < 1 || rank > 1 + (axis->type == NC_CHAR) ||
      nc->inq_vardimid(file, id, dimensions) ||
      nc->inq_dim(file, dimensions[0], NULL, &axis->size) ||
      (rank == 2 && nc->inq_dim(file, dimensions[1], NULL, &axis->letters)))
    return false;
  axis->dimension = dimensions[0];
  axis->identifies = nc->inq_att(file, id, "cf_role", NULL, NULL) == NC_NOERR;
  return true;
}

static bool has_labels(const Axis *axis) {
  return axis->type == NC_CHAR || axis->type == NC_STRING;
}

/* The variable of the key's name, unless a label is sought and it has numbers; or else the one that
 * identifies the entries of the dimension. */
static bool find_axis(const Dataset *dataset, const char *key, Literal wanted, Axis *axis) {
  const Netcdf *nc = dataset->nc;
  int id, dimension, count = 0;
  bool named = nc->inq_varid(dataset->file, key, &id) == NC_NOERR && describe(dataset, id, axis);
  if ((named && (has_labels(axis) || !wanted.text)) ||
      nc->inq_dimid(dataset->file, key, &dimension))
    return named;
  nc->inq_nvars(dataset->file, &count);
  for (id = 0; id < count; id++) {
    Axis other;
    if (describe(dataset, id, &other) && other.identifies && other.dimension == dimension) {
      *axis = other;
      return true;
    }
  }
  return named;
}

static Status reject_entry(const Axis *axis, Literal wanted, size_t matches, const char *example) {
  return context_reject(axis->dataset->context, "/select", "%s: %s of \"%s\" %s \"%s\"%s%s%s",
                        axis->dataset->name, matches ? "several entries" : "no entry", axis->name,
                        matches ? "are" : "is", literal_text(wanted).text,
                        matches ? "" : "; the nearest is \"", matches ? "" : example,
                        matches ? "" : "\"");
}

static Status find_label(const Axis *axis, Literal wanted, size_t *index) {
  const Dataset *dataset = axis->dataset;
  Context *context = dataset->context;
  bool strings = axis->type == NC_STRING;
  void *labels = context_alloc(context, axis->size, strings ? sizeof(char *) : axis->letters);
  if (!labels)
    return context->status;
  if (strings ? dataset->nc->get_var_string(dataset->file, axis->id, labels)
              : dataset->nc->get_var_text(dataset->file, axis->id, labels))
    return context_reject(context, "/file", "%s is damaged or cut short: \"%s\" cannot be read",
                          dataset->name, axis->name);
  Excerpt number = literal_text(wanted), best = {{0}};
  NearestName nearest = {.wanted = wanted.text ? wanted.text : number.text};
  Spellings spellings = spellings_of(context, nearest.wanted);
  size_t matches = 0;
  for (size_t i = 0; i < axis->size && !context_poll(context); i++) {
    const char *text = strings ? ((char **)labels)[i] : (char *)labels + i * axis->letters;
    Bytes label = text_trim(
        (Bytes){text ? text : "", text ? strnlen(text, strings ? SIZE_MAX : axis->letters) : 0});
    if (spellings_include(&spellings, label) && matches++ == 0)
      *index = i;
    Excerpt shown = text_excerpt(label);
    nearest_name_offer(&nearest, shown.text);
    if (nearest.best == shown.text) {
      best = shown;
      nearest.best = best.text;
    }
  }
  if (strings)
    dataset->nc->free_string(axis->size, labels);
  return matches == 1 ? context->status : reject_entry(axis, wanted, matches, best.text);
}

/* A longitude is the same 360 degrees on. */
static double distance(double a, double b, bool longitude) {
  return fabs(longitude ? remainder(a - b, 360) : a - b);
}

static Status find_coordinate(const Axis *axis, Literal wanted, size_t *index) {
  const Dataset *dataset = axis->dataset;
  Context *context = dataset->context;
  DatasetVariable variable;
  if (dataset_find(dataset, axis->name, "/select", &variable))
    return context->status;
  char units[TIME_UNITS_SIZE];
  dataset_text(dataset, &variable, "units", units, sizeof units);
  /* Where a date is sought, times are counted from it. */
  Calendar calendar = {.dated = true, .unit_seconds = 1};
  double target = wanted.number;
  const char *end = wanted.text ? wanted.text + strlen(wanted.text) : NULL;
  bool dated = wanted.text && time_units_parse(units, true).kind == ORIGIN_DATED &&
               date_parse_iso(wanted.text, &calendar.epoch);
  if (wanted.text && !dated && number_parse(wanted.text, end, &target) != end)
    return context_reject(context, "/select", "%s: \"%s\" has numbers, not labels such as \"%s\"",
                          dataset->name, axis->name, literal_text(wanted).text);
  const double *values =
      dated ? time_axis_read(dataset, &variable, &calendar) : dataset_read(dataset, &variable);
  if (!values)
    return context->status;
  bool longitude = strncasecmp(units, "degree", strlen("degree")) == 0 &&
                   strpbrk(units + strlen("degree"), "Ee"); /* degrees_east, degreeE, ... */
  double least = INFINITY, spacing = 0;
  size_t matches = 0;
  for (size_t i = 0; i < variable.count; i++) {
    double apart = distance(values[i], target, longitude);
    matches += apart == 0;
    if (apart < least) {
      least = apart;
      *index = i;
    }
  }
  for (size_t i = *index ? *index - 1 : 0; i <= *index + 1 && i < variable.count; i++)
    spacing = fmax(spacing, distance(values[i], values[*index], longitude));
  Excerpt nearest = literal_text((Literal){.number = isfinite(least) ? values[*index] : 0});
  bool exact = axis->identifies || (wanted.text && !dated);
  if (!isfinite(least) || (exact && matches != 1))
    return reject_entry(axis, wanted, matches, nearest.text);
  /* Whole numbers with no units are more likely a station's number than its place. */
  bool numbered = !*units && axis->type != NC_FLOAT && axis->type != NC_DOUBLE;
  if (least > (numbered ? 0 : fmax(spacing / 2, FLT_EPSILON * fabs(target)) * (1 + 1e-3)))
    context_warn(
        context,
        "%s: \"%s\" has no entry close to %s, and the nearest was taken, which is %.6g%s away",
        dataset->name, axis->name, literal_text(wanted).text, least, dated ? " seconds" : "");
  return STATUS_OK;
}

/* A dimension with no coordinates is counted from 0. */
static Status find_by_index(const Dataset *dataset, const char *key, Literal wanted,
                            Selection *selection) {
  size_t size;
  if (dataset->nc->inq_dimid(dataset->file, key, &selection->dimension) ||
      dataset->nc->inq_dim(dataset->file, selection->dimension, NULL, &size))
    return context_reject(dataset->context, "/select", "%s has no dimension \"%.100s\"",
                          dataset->name, key);
  double index = wanted.number;
  if (wanted.text || index < 0 || index >= (double)size || index != floor(index))
    return context_reject(dataset->context, "/select",
                          "%s: \"%.100s\" has no coordinates or labels, so its %zu entries are "
                          "counted from 0; or name the variable that has them in its place",
                          dataset->name, key, size);
  selection->index = (size_t)index;
  return STATUS_OK;
}

Status select_entries(Dataset *dataset, const TableQuery *query) {
  Context *context = dataset->context;
  if (query->select_count > DATASET_MOST_DIMENSIONS)
    return context_reject(context, "/select", "at most %d dimensions can be selected",
                          DATASET_MOST_DIMENSIONS);
  Mark mark = context_mark(context);
  for (size_t i = 0; i < query->select_count && !context->status; i++) {
    const Condition *select = &query->select[i];
    Selection *selection = &dataset->selections[i];
    Axis axis;
    if (find_axis(dataset, select->column, select->values[0], &axis)) {
      selection->dimension = axis.dimension;
      (has_labels(&axis) ? find_label : find_coordinate)(&axis, select->values[0],
                                                         &selection->index);
    } else {
      find_by_index(dataset, select->column, select->values[0], selection);
    }
    for (size_t j = 0; j < i; j++)
      if (dataset->selections[j].dimension == selection->dimension)
        context_reject(context, "/select",
                       "%s: \"%.100s\" and \"%.100s\" select along the same dimension",
                       dataset->name, query->select[j].column, select->column);
  }
  context_release(context, mark);
  dataset->selection_count = context->status ? 0 : query->select_count;
  return context->status;
}
