#include "diagnose/noise_levels.h"

#include <math.h>

#include "base/report.h"
#include "optimize/lbfgs.h"
#include "posterior/view.h"

/* The unknowns are the factors' logarithms, in which the likelihood's curvature is about twice the
 * number of observations that bear on a factor. */
#define DIFFERENCE 1e-4
#define FLAT_GRADIENT 1e-4
#define ROUGHNESS 100
#define WIDEST_LOG 30.0
enum { PAIRS = 8, MOST_ITERATIONS = 100, ROUGH_ITERATIONS = 15, SCAN_ROUNDS = 2, SCAN_STEPS = 12 };

typedef struct {
  const Likelihood *likelihood;
  Context *context;
  double **factors;
  size_t count;
  double flat, difference;
} Fit;

static double misfit_at(const Fit *fit, const double *logs) {
  for (size_t i = 0; i < fit->count; i++) {
    if (fabs(logs[i]) > WIDEST_LOG)
      return INFINITY;
    *fit->factors[i] = exp(logs[i]);
  }
  double value =
      context_poll(fit->context) ? NAN : -fit->likelihood->evaluate(fit->likelihood->self);
  return isfinite(value) ? value : INFINITY;
}

static double evaluate(void *self, const double *logs, double *gradient) {
  const Fit *fit = self;
  double value = misfit_at(fit, logs);
  for (size_t i = 0; i < fit->count && isfinite(value); i++) {
    double sides[2];
    for (int side = 0; side < 2; side++) {
      *fit->factors[i] = exp(logs[i] + (side ? fit->difference : -fit->difference));
      sides[side] = -fit->likelihood->evaluate(fit->likelihood->self);
    }
    *fit->factors[i] = exp(logs[i]);
    gradient[i] = (sides[1] - sides[0]) / (2 * fit->difference);
  }
  return value;
}

static bool is_flat(void *self, const LbfgsIterate *iterate) {
  return iterate->gradient_norm <= ((const Fit *)self)->flat;
}

/* A level that is far too low lies on a plateau, where the gradient says nothing. Each factor is
 * raised until the likelihood clearly falls, after all of them have been moved together. */
static double scan(const Fit *fit, double *logs, double value) {
  for (size_t pass = 0; pass < SCAN_ROUNDS * (fit->count + 1); pass++) {
    size_t which = pass % (fit->count + 1), from = which ? which - 1 : 0;
    size_t to = which ? which : fit->count;
    for (int sign = 1; sign >= (which ? 1 : -1); sign -= 2) {
      double offset = 0, best = 0, trial = value;
      for (int step = 0; step < SCAN_STEPS && trial < value + 1; step++) {
        offset += sign;
        for (size_t i = from; i < to; i++)
          logs[i] += sign;
        trial = misfit_at(fit, logs);
        if (trial < value - 1e-6) {
          value = trial;
          best = offset;
        }
      }
      for (size_t i = from; i < to; i++)
        logs[i] += best - offset;
    }
  }
  return value;
}

NoiseFit noise_levels_fit(Context *context, View *view, const Likelihood *likelihood) {
  Mark mark = context_mark(context);
  double roughness = likelihood->rough ? ROUGHNESS : 1;
  Fit fit = {.likelihood = likelihood,
             .context = context,
             .factors = NEW(context, double *, view->stream_count + 1),
             .difference = roughness * DIFFERENCE,
             .flat = roughness * FLAT_GRADIENT * sqrt((double)view_value_count(view))};
  double *logs = context_doubles(context, view->stream_count + 1, 1);
  NoiseFit result = {0};
  if (!context->status) {
    if (view->model_error.estimate)
      fit.factors[fit.count++] = &view->model_error.factor;
    for (size_t i = 0; i < view->stream_count; i++)
      if (view->streams[i].stated->estimate)
        fit.factors[fit.count++] = &view->streams[i].factor;
    for (size_t i = 0; i < fit.count; i++)
      logs[i] = log(*fit.factors[i]);
    double start = misfit_at(&fit, logs);
    Lbfgs search = {.size = fit.count,
                    .pairs = PAIRS,
                    .max_iterations = likelihood->rough ? ROUGH_ITERATIONS : MOST_ITERATIONS,
                    .evaluate = evaluate,
                    .converged = is_flat,
                    .self = &fit,
                    .noise = 1e-11};
    if (likelihood->scans)
      scan(&fit, logs, start);
    LbfgsResult found = lbfgs_minimize(context, &search, logs);
    if (likelihood->scans && scan(&fit, logs, found.value) < found.value)
      found = lbfgs_minimize(context, &search, logs);
    result.converged = found.stop == LBFGS_CONVERGED ||
                       (found.stop == LBFGS_STALLED && found.gradient_norm < 100 * fit.flat);
    result.gain = start - misfit_at(&fit, logs);
  }
  context_release(context, mark);
  return result;
}

static void warn_if_vanishing(Context *context, double *factor, const char *place,
                              const Likelihood *likelihood, double best) {
  double fitted = *factor;
  *factor = fitted / 100;
  if (likelihood->evaluate(likelihood->self) > best - 0.01)
    context_warn(context,
                 "%s: the data fit as well with no such error at all, so its estimated factor "
                 "says only that it is small",
                 place);
  *factor = fitted;
}

void noise_levels_warn(Context *context, View *view, const Likelihood *likelihood) {
  double best = likelihood->evaluate(likelihood->self);
  if (view->model_error.estimate)
    warn_if_vanishing(context, &view->model_error.factor, "/model_error", likelihood, best);
  for (size_t i = 0; i < view->stream_count; i++)
    if (view->streams[i].stated->estimate)
      warn_if_vanishing(context, &view->streams[i].factor, report_path("/observations/%zu", i).text,
                        likelihood, best);
  likelihood->evaluate(likelihood->self);
}
