#include "netcdf/time_axis.h"

#include <math.h>
#include <string.h>
#include <strings.h>

#include "netcdf/time_units.h"

/* In the result, 0 seconds means that the file's numbers are model times as they stand. */
static TimeUnits read_units(const Dataset *dataset, const DatasetVariable *variable,
                            const Calendar *calendar) {
  char text[TIME_UNITS_SIZE], kind[TIME_UNITS_SIZE];
  dataset_text(dataset, variable, "units", text, sizeof text);
  dataset_text(dataset, variable, "calendar", kind, sizeof kind);
  bool proleptic = strcasecmp(kind, "proleptic_gregorian") == 0;
  TimeUnits units = time_units_parse(text, proleptic);
  if (!calendar->dated) {
    if (calendar->unit_seconds > 0 && units.seconds > 0 && units.seconds != calendar->unit_seconds)
      context_warn(dataset->context,
                   "%s: \"%s\" is in \"%s\", which is not the window's unit, but an undated window "
                   "takes its numbers as they are",
                   dataset->name, variable->name, text);
    return (TimeUnits){0};
  }
  const char *cause = NULL;
  if (*text && strcmp(text, "1") != 0 && units.seconds == 0)
    cause = "the unit must be weeks, days, hours, minutes, seconds or a fraction of a second";
  else if (units.kind >= ORIGIN_DATED && *kind && !proleptic && strcasecmp(kind, "standard") != 0 &&
           strcasecmp(kind, "gregorian") != 0)
    cause = "a dated window has the Gregorian calendar";
  else if (units.kind == ORIGIN_UNREADABLE)
    cause = "the date cannot be read";
  if (cause)
    context_reject(dataset->context, variable->place,
                   "%s: \"%s\" is in \"%s\"%s%s, but %s; a window whose start is a number takes "
                   "the file's own numbers",
                   dataset->name, variable->name, text, *kind ? ", calendar " : "", kind, cause);
  else if (units.kind == ORIGIN_IN_WORDS)
    context_warn(dataset->context,
                 "%s: \"%s\" is in \"%s\", and that origin was taken for the window's start",
                 dataset->name, variable->name, text);
  if (units.kind != ORIGIN_DATED)
    units.origin = calendar->epoch;
  return units;
}

double *time_axis_read(const Dataset *dataset, const DatasetVariable *variable,
                       const Calendar *calendar) {
  TimeUnits units = read_units(dataset, variable, calendar);
  if (dataset->context->status)
    return NULL;
  double *times = dataset_read(dataset, variable);
  for (size_t i = 0; times && i < variable->count; i++) {
    if (isnan(times[i])) {
      context_reject(dataset->context, variable->place, "%s: entry %zu of \"%s\" is missing",
                     dataset->name, i, variable->name);
      return NULL;
    }
    if (units.seconds != 0)
      times[i] = calendar_time(calendar, units.origin, times[i] * units.seconds);
  }
  return times;
}

void time_axis_warn_if_unused(const Dataset *dataset, int dimension, const TableQuery *query) {
  Context *context = dataset->context;
  char name[NC_MAX_NAME + 1] = "", text[TIME_UNITS_SIZE] = "";
  DatasetVariable variable;
  Mark mark = context_mark(context);
  dataset->nc->inq_dim(dataset->file, dimension, name, NULL);
  if (dataset_find(dataset, name, "", &variable) == STATUS_OK && variable.rank == 1)
    dataset_text(dataset, &variable, "units", text, sizeof text);
  TimeUnits units = time_units_parse(text, true);
  bool agrees = context->status || !(units.seconds > 0 || units.kind || !strcasecmp(name, "time"));
  const double *times = agrees ? NULL : time_axis_read(dataset, &variable, &query->calendar);
  if (times) {
    Stride stride = query->stride;
    if (!query->calendar.dated) /* numbers may have another origin */
      stride.first = times[0];
    agrees = true;
    for (size_t i = 0; agrees && i < variable.count; i++)
      agrees = stride_has(stride, i, times[i]);
  }
  if (context->status == STATUS_INVALID) /* a variable that the job does not name is no fault */
    context_recover(context);
  context_release(context, mark);
  if (!agrees)
    context_warn(context,
                 "%s: the times in \"%s\" were not used: the rows were counted in steps; name that "
                 "variable in time to use them",
                 dataset->name, name);
}
