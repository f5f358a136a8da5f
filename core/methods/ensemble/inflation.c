#include "methods/ensemble/inflation.h"

#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "diagnose/forecast.h"
#include "methods/ensemble/members.h"
#include "posterior/unknowns.h"

/* A spread has run away if inflation has made it this many times too large at the end. On the way
 * it takes more, since a filter that starts too narrow grows until the observations hold it. */
#define RUNAWAY_AT_END 2.5
#define RUNAWAY_ON_THE_WAY 30.0

typedef struct {
  double growth;
  size_t component;
} Runaway;

struct Inflation {
  const View *view;
  const EnsembleSettings *settings;
  double *forecast_std, *std;
  /* For each component: what analyses and inflation together have multiplied its spread by since
   * they last left it no larger, and the largest spread that it had at such times. */
  double *gain, *held_std;
  Runaway latest, worst;
};

static bool wanted(const EnsembleSettings *s) {
  return s->inflation != 1 || s->relaxation != 0;
}

double inflation_bytes(const View *view, const EnsembleSettings *s) {
  return wanted(s) ? sizeof(Inflation) + 32.0 * (double)view->size : 0;
}

Inflation *inflation_new(Context *context, const View *view, const EnsembleSettings *s) {
  if (!wanted(s))
    return NULL;
  Inflation made = {.view = view,
                    .settings = s,
                    .forecast_std = context_doubles(context, view->size, 1),
                    .std = context_doubles(context, view->size, 1),
                    .gain = context_doubles(context, view->size, 1),
                    .held_std = context_doubles(context, view->size, 1)};
  return context_copy(context, &made, 1, sizeof made);
}

static void find_std(const Inflation *f, double *z, double *std) {
  spread_moments(&(Spread){SPREAD_MEMBERS, f->settings->members, z}, f->view->size, NULL, std);
}

void inflation_see_forecast(Inflation *f, double *z) {
  if (f)
    find_std(f, z, f->forecast_std);
}

/* `noise` is the most that the model's error can have added to the spread. */
static void watch(Inflation *f, size_t i, double std, double noise) {
  if (f->gain[i] <= 1)
    f->held_std[i] = fmax(f->held_std[i], f->forecast_std[i]);
  f->gain[i] = fmax(f->gain[i], 1) * std / f->forecast_std[i];
  double growth = fmin(f->gain[i], std / (f->held_std[i] + noise));
  if (growth > f->latest.growth)
    f->latest = (Runaway){growth, i};
}

void inflation_apply(Inflation *f, size_t node, double *z) {
  if (!f)
    return;
  const View *view = f->view;
  const EnsembleSettings *s = f->settings;
  const Covariance *noise = view->model_error.count ? view->model_error.covariances[0] : NULL;
  double walk = view->model_error.factor * sqrt((double)view_node(view, node).step);
  find_std(f, z, f->std);
  f->latest = (Runaway){0};
  for (size_t i = 0; i < view->size; i++, z += s->members) {
    double std = f->std[i], forecast = f->forecast_std[i], mean;
    if (std == 0 || forecast == 0)
      continue;
    double factor = (1 + s->relaxation * (forecast / std - 1)) * s->inflation;
    members_centre(1, s->members, z, factor, z, &mean);
    members_shift(1, s->members, &mean, 1, z);
    watch(f, i, factor * std, noise && i < noise->size ? walk * noise->std[i] : 0);
  }
  if (f->latest.growth > f->worst.growth)
    f->worst = f->latest;
}

void inflation_report(Context *context, const Inflation *f) {
  if (!f || !(f->latest.growth > RUNAWAY_AT_END || f->worst.growth > RUNAWAY_ON_THE_WAY))
    return;
  Path what = report_path("inflation has run away: it multiplied the spread of %.60s by %.3g where "
                          "observations do not reach",
                          view_component_name(f->view, f->worst.component), f->worst.growth);
  static const char advice[] = "Use \"relaxation\" in its place, which leaves such places alone";
  if (context->status != STATUS_FAILED) {
    context_warn(context, "%s, and the mean there is not to be trusted. %s", what.text, advice);
    return;
  }
  char cause[sizeof context->message];
  memcpy(cause, context->message, sizeof cause);
  context_recover(context);
  context_fail(context, STATUS_FAILED, "%s. Before that, %s. %s", cause, what.text, advice);
}
