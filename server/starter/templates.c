#include "starter/templates.h"

#include <math.h>
#include <string.h>

#include "base/context.h"

/* Stands in for a start at or below zero, as a share of the peak. */
static const double SMALL_START = 0.01;
/* An end of a series that is under this share of the peak counts as low. */
static const double LOW_END = 0.7;

/* When the series has first gone this share of the way from its first value to `goal`. It is
 * interpolated, since that may happen in a gap. */
static double time_to(const Shape *shape, double goal, double share) {
  double before = 0;
  for (const Sample *s = shape->samples + 1; s < shape->samples + shape->count; s++) {
    double gone = (s->value - shape->first) / (goal - shape->first);
    if (s->time > 0 && gone >= share) {
      double time = s->time - (s->time - s[-1].time) * (gone - share) / (gone - before);
      return time > 0 && time < s->time ? time : s->time;
    }
    before = gone;
  }
  return shape->span;
}

static double peak(const Shape *shape) {
  return shape->most > 0 ? shape->most : 1;
}

static double positive_start(const Shape *shape) {
  return shape->first > 0 ? shape->first : SMALL_START * peak(shape);
}

/* The rate of the exponential that goes from the start to half of the peak, in the time taken. */
static double growth_rate(const Shape *shape) {
  return fmax(log(peak(shape) / positive_start(shape)), 1) / time_to(shape, shape->most, 0.5);
}

static void guess_decay(const Shape *shape, double *p) {
  p[0] = 1 / time_to(shape, shape->last, 1 - exp(-1));
  p[1] = shape->last;
  p[2] = shape->first;
}

static void guess_growth(const Shape *shape, double *p) {
  p[0] = growth_rate(shape);
  p[1] = peak(shape);
  p[2] = positive_start(shape);
}

/* An outbreak grows at beta - gamma, and at its peak 1 - (1 + ln R) / R of all are ill. */
static void guess_outbreak(const Shape *shape, double *p) {
  const double reproduction = 3;
  p[1] = growth_rate(shape) / (reproduction - 1);
  p[0] = reproduction * p[1];
  p[2] = peak(shape) / (1 - (1 + log(reproduction)) / reproduction);
  p[3] = positive_start(shape);
}

/* A river answers rain within a few rows, and in the long run carries a fixed share of it. */
static void guess_catchment(const Shape *shape, double *p) {
  const double rows_to_drain = 5;
  p[0] = (double)shape->count / shape->span / rows_to_drain;
  p[1] = shape->mean > 0 && shape->input_mean > 0 ? shape->mean / shape->input_mean : 1;
  p[2] = shape->first;
}

/* With ka = r ke the peak is at ln r / (ka - ke), and is exp(-ke t) of the dose. */
static void guess_dose(const Shape *shape, double *p) {
  const double ratio = 10, time = fmax(shape->peak_time, shape->span / (double)shape->count / 2);
  p[1] = log(ratio) / (ratio - 1) / time;
  p[0] = ratio * p[1];
  p[2] = peak(shape) * exp(p[1] * time);
}

static void guess_trend(const Shape *shape, double *p) {
  p[0] = (shape->last - shape->first) / shape->span;
  p[1] = shape->first;
}

enum { DECAY, GROWTH, OUTBREAK, CATCHMENT, DOSE, TREND };

static const Template templates[] = {
    [DECAY] = {"decay",
               "y",
               {{"y", "-k*(y - level)", "y0"}},
               {{"k", true}, {"level"}, {"y0"}},
               guess_decay},
    [GROWTH] = {"growth",
                "y",
                {{"y", "r*y*(1 - y/K)", "y0"}},
                {{"r", true}, {"K", true}, {"y0", true}},
                guess_growth},
    [OUTBREAK] = {"outbreak",
                  "I",
                  {{"S", "-beta*S*I/N", "N - I0"}, {"I", "beta*S*I/N - gamma*I", "I0"}},
                  {{"beta", true}, {"gamma", true}, {"N", true}, {"I0", true}},
                  guess_outbreak},
    [CATCHMENT] = {"catchment",
                   "Q",
                   {{"Q", "k*(gain*rain - Q)", "Q0"}},
                   {{"k", true}, {"gain", true}, {"Q0"}},
                   guess_catchment},
    [DOSE] = {"dose",
              "C",
              {{"A", "-ka*A", "dose"}, {"C", "ka*A - ke*C", "0"}},
              {{"ka", true}, {"ke", true}, {"dose", true}},
              guess_dose,
              true},
    [TREND] = {"trend", "y", {{"y", "slope", "y0"}}, {{"slope"}, {"y0"}}, guess_trend},
};

const Template *template_named(const char *name) {
  for (size_t i = 0; i < COUNT_OF(templates); i++)
    if (strcmp(templates[i].name, name) == 0)
      return &templates[i];
  return NULL;
}

/* But for the errors of values near zero. */
static bool is_positive(const Shape *shape) {
  return shape->least > -0.1 * shape->most;
}

/* Whether the series rises well above its ends just once. */
static bool has_one_peak(const Shape *shape) {
  size_t peaks = 0;
  bool is_high = false;
  for (const Sample *s = shape->samples; s < shape->samples + shape->count; s++) {
    double level = (s->value - shape->least) / (shape->most - shape->least);
    peaks += !is_high && level > 0.5;
    is_high = level > (is_high ? 0.25 : 0.5);
  }
  return peaks == 1 && is_positive(shape) &&
         fmax(shape->first, shape->last) < LOW_END * shape->most;
}

const Template *template_for(const Shape *shape) {
  double low = shape->most / 2, change = fabs(shape->last - shape->first);
  if (has_one_peak(shape))
    return &templates[shape->peak_time < shape->span / 4 ? DOSE : OUTBREAK];
  if (change < (shape->most - shape->least) / 2)
    return &templates[TREND];
  /* A line takes a quarter of the time for the first quarter of the way. */
  double quarter = time_to(shape, shape->last, 0.25), half = time_to(shape, shape->last, 0.5);
  if (is_positive(shape) && shape->first < low && quarter > 1.2 * half / 2)
    return &templates[GROWTH];
  return &templates[half < 0.8 * shape->span / 2 ? DECAY : TREND];
}
