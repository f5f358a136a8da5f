/* Watches a filter's innovations: logs its progress, and warns if it has lost the observations. */
#ifndef ENSEMBLE_HEALTH_H
#define ENSEMBLE_HEALTH_H

#include "posterior/view.h"

/* Sums over observed values, in units of their errors. */
typedef struct {
  double values;
  double innovation, spread; /* of their squares */
  double surprise;           /* of innovation² / (1 + spread²), whose expectation is 1 */
  double reduction; /* of spread² / (1 + spread²), the share of its variance that it takes */
} Fit;

static inline void fit_add(Fit *sum, double weight, const Fit *fit) {
  sum->values += weight * fit->values;
  sum->innovation += weight * fit->innovation;
  sum->spread += weight * fit->spread;
  sum->surprise += weight * fit->surprise;
  sum->reduction += weight * fit->reduction;
}

typedef struct {
  size_t analyses, stride;
  Fit recent; /* since the last verdict */
  size_t recent_analyses;
  double recent_start;
  Fit worst;
  double lost_at, lost_values, all_values, all_spread;
} Health;

Health health_new(const View *view);
/* Returns whether this analysis is one for the log. */
bool health_add(Health *health, double time, const Fit *fit);
/* `spread` is the root mean square of the state's standard deviations. */
void health_log(const Context *context, const Health *health, double time, const Fit *fit,
                double spread);
void health_report(Context *context, Health *health);

#endif
