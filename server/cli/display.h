/* What a person sees of a job: a progress bar while it runs, and a summary at its end. */
#ifndef CLI_DISPLAY_H
#define CLI_DISPLAY_H

#include <stdbool.h>
#include <stdio.h>

#include "util/json.h"

static const double METER_REDRAW_SECONDS = 0.1;

/* One line of standard error. It draws nothing unless that is a terminal; nor does a zeroed one. */
typedef struct {
  bool enabled;
  double steps;          /* of the window, or 0 if that is not known */
  double first_gradient; /* or 0 */
  double fraction;       /* of the bar that is filled; NAN for a mark that sweeps it */
  double drawn;          /* when; 0 while the line is empty */
  char text[128];
} Meter;

Meter meter_start(double steps);
void meter_status(Meter *meter, const char *status);
void meter_combinations(Meter *meter, double ended, double count);
void meter_iteration(Meter *meter, const cJSON *line);
/* Does nothing within METER_REDRAW_SECONDS of the last time. */
void meter_draw(Meter *meter);
void meter_clear(Meter *meter);

/* `name` may be empty. */
void display_summary(FILE *stream, const char *name, const cJSON *summary);
/* After a result was written: the summary on a terminal, and elsewhere the warnings, unless the
 * result holds them. */
void display_ending(const char *name, const cJSON *summary, bool result_has_warnings);

#endif
