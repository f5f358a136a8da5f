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

/* The doubt about an adaptive factor on the variance at each analysis: Miyoshi's value is 0.04. The
 * factor on the spread stays between 1 and the cap, and one analysis's estimate is capped too, so
 * that a gross outlier is not taken for a lack of spread. */
#define ADAPTIVE_DOUBT 0.04
#define MOST_ADAPTIVE_FACTOR 2.0
#define MOST_ADAPTIVE_STEP 1.1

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
  double *factors; /* NULL unless adaptive */
  Runaway latest, worst;
};

static bool wanted(const EnsembleSettings *s) {
  return s->inflation != 1 || s->relaxation != 0 || s->adaptive;
}

double inflation_bytes(const View *view, const EnsembleSettings *s) {
  return wanted(s) ? sizeof(Inflation) + 8.0 * (4 + s->adaptive) * (double)view->size : 0;
}

Inflation *inflation_new(Context *context, const View *view, const EnsembleSettings *s) {
  if (!wanted(s))
    return NULL;
  Inflation made = {.view = view,
                    .settings = s,
                    .forecast_std = context_doubles(context, view->size, 1),
                    .std = context_doubles(context, view->size, 1),
                    .gain = context_doubles(context, view->size, 1),
                    .held_std = context_doubles(context, view->size, 1),
                    .factors = s->adaptive ? context_doubles(context, view->size, 1) : NULL};
  const double *given = view->problem->background.inflation;
  for (size_t i = 0; made.factors && i < view->size; i++)
    made.factors[i] = given && i < view->problem->stated->size ? fmax(given[i], 1) : 1;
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

/* Moves the factor, and returns what is applied. The analysis left `kept` of the spread. */
static double adapt(double *factor, const Fit *fit, double kept) {
  if (!(fit->spread > 0))
    return 1;
  double estimate = (fit->innovation - fit->values) / fit->spread;
  double noise = 2 / fit->values * pow((fit->spread + fit->values) / fit->spread, 2);
  double gain = 1 / (1 + noise / (ADAPTIVE_DOUBT * ADAPTIVE_DOUBT));
  double step = fmin(sqrt(fmax(1 + gain * (estimate - 1), 0)), MOST_ADAPTIVE_STEP);
  *factor = fmax(1, fmin(*factor * step, MOST_ADAPTIVE_FACTOR));
  /* The variance that it lost, over what the observed values lost: about a squared correlation. */
  double reach = (1 - kept * kept) * fit->values / fit->reduction;
  return 1 + (*factor - 1) * fmax(0, fmin(reach, 1));
}

void inflation_apply(Inflation *f, size_t node, const Fit *fits, double *z) {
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
    double factor = (1 + s->relaxation * (forecast / std - 1)) *
                    (f->factors ? adapt(&f->factors[i], &fits[i], std / forecast) : s->inflation);
    members_centre(1, s->members, z, factor, z, &mean);
    members_shift(1, s->members, &mean, 1, z);
    watch(f, i, factor * std, noise && i < noise->size ? walk * noise->std[i] : 0);
  }
  if (f->latest.growth > f->worst.growth)
    f->worst = f->latest;
}

void inflation_report(Context *context, const Inflation *f) {
  if (f && f->factors) {
    report_row(context, "inflation", f->factors, f->view->problem->stated->size);
    report_list(context, "handover/inflation", f->factors, f->view->problem->stated->size);
  }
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
