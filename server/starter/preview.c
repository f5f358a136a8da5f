#include "starter/preview.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/report.h"
#include "netcdf/input.h"
#include "table/unpack.h"
#include "util/buffer.h"

const ChoiceRule choice_rules[CHOICE_KINDS] = {
    {"template", "NAME", "decay, growth, outbreak, catchment, dose or trend"},
    {"input", "COLUMN", "the rain of a catchment"},
    {"start", "TIME", "of the window"},
    {"unit", "UNIT", "of dates: seconds, minutes, hours or days"},
    {"time", "COLUMN", "repeat it for year, month, day; \"\" counts rows", true},
    {"values", "COLUMN", "to be fitted", true},
    {"time_format", "FORMAT", "of ambiguous dates, such as %d/%m/%Y"},
    {"time_zone", "ZONE", "of dates that state none"},
    {"decimal", "MARK", ". or ,"},
    {"sheet", "NAME", "of a workbook"},
    {"flags", "keep|drop", "numbers with a mark attached"},
    {"missing", "TEXT", "marks a missing value; may be repeated", true},
    {"where", "COLUMN=VALUE", "keeps the matching rows; may be repeated", true},
};

static const struct {
  const char *name;
  double seconds;
} units[] = {{"days", SECONDS_PER_DAY}, {"hours", 3600}, {"minutes", 60}, {"seconds", 1}};

/* A series gets the longest unit of which it spans this many. */
static const double LEAST_UNITS = 3;
/* The first reading of dates counts from 2000, near which years of two digits are taken to lie. */
static const double EPOCH_OF_2000 = 946684800;

#define NAMES(...) ((const char *const[]){__VA_ARGS__, NULL})

bool choice_add(Choice *choices, ChoiceKind kind, const char *text) {
  Choice *choice = &choices[kind];
  if (choice->count == (choice_rules[kind].repeats ? MOST_CHOSEN : 1))
    return false;
  choice->items[choice->count++] = text;
  return true;
}

/* Whether a heading's first word is one of these. */
static bool is_called(const ColumnSummary *column, const char *const *words) {
  size_t size = strcspn(column->name, " _([./-");
  for (; *words; words++)
    if (strlen(*words) == size && strncasecmp(column->name, *words, size) == 0)
      return true;
  return false;
}

static bool is_chosen(const Preview *preview, const ColumnSummary *column) {
  for (ChoiceKind kind = CHOICE_INPUT; kind <= CHOICE_VALUES; kind++)
    for (const char *const *name = preview->choices[kind].items; *name; name++)
      if (strcmp(*name, column->name) == 0)
        return true;
  return false;
}

/* The first free column of a kind from the `first` on, with one of the names. Without
 * names, one that varies and is no further form of the date. */
static const ColumnSummary *find(const Preview *preview, size_t first, CellKind kind,
                                 const char *const *names) {
  for (size_t i = first; i < preview->columns.count; i++) {
    const ColumnSummary *column = &preview->columns.items[i];
    if (*column->name && column->kind == kind && !is_chosen(preview, column) &&
        (names ? is_called(column, names) : column->varies && !strcasestr(column->name, "date")))
      return column;
  }
  return NULL;
}

static const ColumnSummary *column_named(const Preview *preview, const char *name) {
  for (size_t i = 0; name && i < preview->columns.count; i++)
    if (text_loose_key((Bytes){name, strlen(name)}) ==
        text_loose_key(
            (Bytes){preview->columns.items[i].name, strlen(preview->columns.items[i].name)}))
      return &preview->columns.items[i];
  return NULL;
}

static bool choose(Preview *preview, ChoiceKind kind, const ColumnSummary *column) {
  return column && choice_add(preview->choices, kind, column->name);
}

static void choose_time(Preview *preview) {
  const ColumnSummary *first = preview->columns.items;
  for (size_t i = 0; i < preview->columns.count; i++) {
    if (first[i].kind != CELL_DATE || !*first[i].name || is_chosen(preview, &first[i]))
      continue;
    bool has_clock = i + 1 < preview->columns.count && first[i + 1].kind == CELL_CLOCK &&
                     !strchr(first[i].cells[0].text, ':');
    if (!first[i].varies && !has_clock)
      continue;
    choose(preview, CHOICE_TIME, &first[i]);
    choose(preview, CHOICE_TIME, has_clock ? &first[i + 1] : NULL);
    return;
  }
  const ColumnSummary *year = find(preview, 0, CELL_NUMBER, NAMES("year", "yr", "yyyy"));
  if (year && find(preview, 0, CELL_NUMBER, NAMES("month", "mo", "mm"))) {
    choose(preview, CHOICE_TIME, year);
    choose(preview, CHOICE_TIME, find(preview, 0, CELL_NUMBER, NAMES("month", "mo", "mm")));
    if (choose(preview, CHOICE_TIME, find(preview, 0, CELL_NUMBER, NAMES("day", "dd"))))
      choose(preview, CHOICE_TIME, find(preview, 0, CELL_NUMBER, NAMES("hour", "hh")));
    return;
  }
  if (choose(preview, CHOICE_TIME, find(preview, 0, CELL_CLOCK, NULL)) ||
      choose(preview, CHOICE_TIME,
             find(preview, 0, CELL_NUMBER,
                  NAMES("time", "x", "year", "week", "day", "days", "hour", "hours", "minute",
                        "minutes", "seconds"))))
    return;
  const ColumnSummary *number = find(preview, 0, CELL_NUMBER, NULL);
  if (number && (preview_choice(preview, CHOICE_VALUES) ||
                 find(preview, (size_t)(number - first) + 1, CELL_NUMBER, NULL)))
    choose(preview, CHOICE_TIME, number);
}

/* Columns before the time tend to say whose rows these are, so values are sought after it first. */
static Status choose_columns(Context *context, Preview *preview) {
  Choice *time = &preview->choices[CHOICE_TIME];
  if (!time->count)
    choose_time(preview);
  else if (!*time->items[0])
    *time = (Choice){0};
  const char *template = preview_choice(preview, CHOICE_TEMPLATE);
  const ColumnSummary *rain = find(preview, 0, CELL_NUMBER,
                                   NAMES("rain", "rainfall", "precip", "precipitation", "prcp")),
                      *flow = find(preview, 0, CELL_NUMBER,
                                   NAMES("flow", "discharge", "runoff", "streamflow", "q")),
                      *clock = column_named(preview, time->items[0]);
  bool is_catchment = template ? strcmp(template, "catchment") == 0
                               : preview_choice(preview, CHOICE_INPUT) || (rain && flow);
  if (!is_catchment && preview_choice(preview, CHOICE_INPUT))
    return context_reject(context, "/input", "only the template catchment takes an input");
  if (is_catchment) {
    choice_add(preview->choices, CHOICE_TEMPLATE, "catchment");
    choose(preview, CHOICE_INPUT, rain);
  }
  if (!preview_choice(preview, CHOICE_VALUES) &&
      !choose(preview, CHOICE_VALUES, is_catchment ? flow : NULL) &&
      !choose(
          preview, CHOICE_VALUES,
          find(preview, clock ? (size_t)(clock - preview->columns.items) : 0, CELL_NUMBER, NULL)) &&
      !choose(preview, CHOICE_VALUES, find(preview, 0, CELL_NUMBER, NULL)))
    return context_reject(context, "/values",
                          "%s has no column of numbers that vary, beside its time; name the values",
                          preview->file);
  if (is_catchment && !preview_choice(preview, CHOICE_INPUT) &&
      !choose(preview, CHOICE_INPUT, find(preview, 0, CELL_NUMBER, NULL)))
    return context_reject(context, "/input",
                          "a catchment needs a further column, of rain, and %s has none",
                          preview->file);
  return STATUS_OK;
}

/* 0 if the choice is absent, else 1 or 2. */
static int which_of(Context *context, const Preview *preview, ChoiceKind kind, const char *first,
                    const char *second) {
  const char *text = preview_choice(preview, kind), *name = choice_rules[kind].name;
  if (text && strcmp(text, first) != 0 && strcmp(text, second) != 0)
    context_reject(context, report_path("/%s", name).text, "%s is \"%s\" or \"%s\"", name, first,
                   second);
  return !text ? 0 : strcmp(text, first) == 0 ? 1 : 2;
}

static Status state_spelling(Context *context, Preview *preview) {
  static const char marks[] = {'\0', '.', ','};
  const Choice *missing = &preview->choices[CHOICE_MISSING],
               *where = &preview->choices[CHOICE_WHERE];
  Literal *literals = NEW(context, Literal, missing->count + where->count);
  Condition *conditions = NEW(context, Condition, where->count);
  preview->query =
      (TableQuery){.file = preview->file,
                   .time_format = preview_choice(preview, CHOICE_TIME_FORMAT),
                   .time_zone = preview_choice(preview, CHOICE_TIME_ZONE),
                   .sheet = preview_choice(preview, CHOICE_SHEET),
                   .decimal = marks[which_of(context, preview, CHOICE_DECIMAL, ".", ",")],
                   .flags = (FlagHandling)which_of(context, preview, CHOICE_FLAGS, "keep", "drop"),
                   .missing = literals,
                   .missing_count = missing->count,
                   .where = conditions,
                   .where_count = where->count,
                   .censors = true,
                   .end = INFINITY};
  for (size_t i = 0; i < missing->count && !context->status; i++)
    literals[i].text = missing->items[i];
  for (size_t i = 0; i < where->count && !context->status; i++) {
    const char *text = where->items[i], *sign = strchr(text, '=');
    if (!sign)
      return context_reject(context, "/where", "where is COLUMN=VALUE");
    char *column = NEW(context, char, (size_t)(sign - text) + 1);
    if (column)
      memcpy(column, text, (size_t)(sign - text));
    literals[missing->count + i].text = sign + 1;
    conditions[i] = (Condition){column, &literals[missing->count + i], 1};
  }
  return context->status;
}

static void state_columns(Preview *preview, const char **values) {
  TableQuery *query = &preview->query;
  query->no_header = preview->columns.no_header;
  query->time_columns = preview->choices[CHOICE_TIME].items;
  query->time_column_count = preview->choices[CHOICE_TIME].count;
  query->value_columns = values;
  query->value_column_count = preview->choices[CHOICE_VALUES].count;
  memcpy(values, preview->choices[CHOICE_VALUES].items, query->value_column_count * sizeof *values);
  if (preview_choice(preview, CHOICE_INPUT))
    values[query->value_column_count++] = preview_choice(preview, CHOICE_INPUT);
  if (!query->time_column_count)
    query->stride = (Stride){0, 1};
}

/* Reads the times once, to start the window at the first value and to find it a unit. */
static Status fit_calendar(Context *context, ByteSource source, Preview *preview) {
  Calendar *calendar = &preview->query.calendar;
  Table table;
  Audience audience = context_mute(context);
  table_read(context, source, &preview->query, &table);
  context_unmute(context, audience);
  if (context->status)
    return context->status;
  double first = INFINITY, last = -INFINITY;
  for (size_t i = 0; i < table.rows; i++) {
    if (isnan(table.values[i * preview->query.value_column_count]))
      continue;
    first = fmin(first, table.times[i] * calendar->unit_seconds);
    last = fmax(last, table.times[i] * calendar->unit_seconds);
  }
  table_free(context, &table);
  if (first > last)
    return context_reject(context, "/values", "%s has no values of \"%.100s\"", preview->file,
                          preview_choice(preview, CHOICE_VALUES));
  if (calendar->dated && !preview_choice(preview, CHOICE_START)) {
    static const double ROUNDING_SECONDS = 1e-4;
    calendar->epoch = floor(calendar->epoch + first + ROUNDING_SECONDS);
    date_format(calendar->epoch, date_precision(calendar->epoch), preview->start);
    choice_add(preview->choices, CHOICE_START, preview->start);
  }
  size_t unit = 0;
  while (unit + 1 < COUNT_OF(units) && last - first < LEAST_UNITS * units[unit].seconds)
    unit++;
  if (choice_add(preview->choices, CHOICE_UNIT, units[unit].name))
    calendar->unit_seconds = units[unit].seconds;
  return STATUS_OK;
}

static Status state_calendar(Context *context, ByteSource source, Preview *preview) {
  const char *start = preview_choice(preview, CHOICE_START),
             *unit = preview_choice(preview, CHOICE_UNIT);
  const ColumnSummary *time = column_named(preview, preview_choice(preview, CHOICE_TIME));
  TableQuery *query = &preview->query;
  Calendar *calendar = &query->calendar;
  char *end = NULL;
  if (start && (!isfinite(strtod(start, &end)) || *end || !*start)) {
    calendar->dated = true;
    if (!date_parse_iso(start, &calendar->epoch))
      return context_reject(context, "/start", "start is a number, or an ISO 8601 date or time");
  }
  bool elapsed = time && time->kind == CELL_CLOCK;
  bool has_dates = query->time_column_count > 1 || (time && time->kind == CELL_DATE) ||
                   (query->time_column_count && query->time_format && !elapsed);
  if (has_dates && !start)
    *calendar = (Calendar){true, EPOCH_OF_2000};
  for (size_t i = 0; unit && i < COUNT_OF(units); i++)
    if (strcmp(unit, units[i].name) == 0)
      calendar->unit_seconds = units[i].seconds;
  if (unit ? calendar->unit_seconds == 0 : calendar->dated && !has_dates && !elapsed)
    return context_reject(context, "/unit", "unit must be seconds, minutes, hours or days");
  if ((!has_dates || (start && unit)) && (!elapsed || unit))
    return STATUS_OK;
  if (!unit)
    calendar->unit_seconds = units[1].seconds;
  return fit_calendar(context, source, preview);
}

Status preview_read(Context *context, ByteSource source, Preview *preview) {
  Bytes *unpacked = NEW(context, Bytes, 1);
  const char **values = NEW(context, const char *, MOST_CHOSEN + 1);
  if (!context->status && gzip_detect(source) && !gzip_unpack(context, source, unpacked))
    source = bytes_source(unpacked);
  name_the_file(context, preview->file);
  if (!context->status && netcdf_detect(source))
    return context_reject(
        context, "/file",
        "%s is a NetCDF file, and no table; a job names its variables as it would columns",
        preview->file);
  if (context->status || state_spelling(context, preview))
    return context->status;
  if (table_columns(context, source, &preview->query, &preview->columns)) {
    preview->columns = (Columns){0};
    return context->status;
  }
  if (choose_columns(context, preview))
    return context->status;
  state_columns(preview, values);
  Table *table = &preview->table;
  if (state_calendar(context, source, preview) ||
      table_read(context, source, &preview->query, table) || table->times)
    return context->status;
  const char *start = preview_choice(preview, CHOICE_START);
  double first = start && !preview->query.calendar.dated ? strtod(start, NULL) : 0;
  table->times = context_doubles(context, table->rows, 1);
  for (size_t i = 0; table->times && i < table->rows; i++)
    table->times[i] = first + (double)i;
  return context->status;
}
