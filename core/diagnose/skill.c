#include "diagnose/skill.h"

#include <math.h>

#include "base/quantile.h"
#include "base/report.h"

/* At this correlation the error of a mean is √3 times what independent errors would give. It must
 * also be this many of its own standard errors, which chance reaches once in 4,000 streams. */
#define HARMFUL_CORRELATION 0.5
#define SIGNIFICANT 3.5

/* Gneiting and Raftery's closed form for a normal prediction. */
static double normal_crps(double departure, double std) {
  double z = departure / std;
  return departure * (2 * normal_probability(z) - 1) +
         std * (M_SQRT2 * exp(-z * z / 2) - 1) / sqrt(M_PI);
}

void skill_add(Skill *s, const Scored *scored) {
  if (s->count++ == 0)
    s->origin = scored->residual;
  double change = scored->value - s->value_mean;
  s->value_mean += change / s->count;
  s->value_squares += change * (scored->value - s->value_mean);
  s->error_squares += (scored->fitted - scored->value) * (scored->fitted - scored->value);
  if (!isnan(scored->std)) {
    s->score_count++;
    s->score_sum +=
        scored->std > 0 ? normal_crps(scored->departure, scored->std) : fabs(scored->departure);
  }
  double residual = scored->residual - s->origin, before = scored->residual_before - s->origin;
  s->sum += residual;
  s->squares += residual * residual;
  if (isnan(before))
    return;
  s->pairs++;
  s->pair_sum += residual + before;
  s->products += residual * before;
}

static void report_if_finite(Context *context, size_t stream, const char *key, double number) {
  if (isfinite(number))
    report_number(context, report_path("diagnostics/streams/%zu/%s", stream, key).text, number);
}

void skill_report(Context *context, const Skill *s, size_t stream, bool warns) {
  double mean = s->sum / s->count, variance = s->squares - mean * s->sum;
  double correlation = (s->products - mean * s->pair_sum + s->pairs * mean * mean) / variance;
  if (s->pairs > 1)
    report_if_finite(context, stream, "autocorrelation", correlation);
  report_if_finite(context, stream, "nse", 1 - s->error_squares / s->value_squares);
  if (s->score_count == s->count)
    report_if_finite(context, stream, "crps", s->score_sum / s->count);
  /* Residuals that are all but zero, as of data made without noise, mislead no error bar. */
  static const double NEGLIGIBLE_VARIANCE = 0.01;
  if (warns && correlation > HARMFUL_CORRELATION && correlation < 1 &&
      correlation * sqrt(s->pairs) > SIGNIFICANT && variance > NEGLIGIBLE_VARIANCE * s->count)
    context_warn(context,
                 "/observations/%zu: each residual follows the one before (a lag-1 correlation of "
                 "%.2f), but the errors are taken as independent, so the error bars may be %.2g "
                 "times too narrow. Add \"model_error\" or raise it, observe a further state that "
                 "carries the slow error, or thin the rows",
                 stream, correlation, sqrt((1 + correlation) / (1 - correlation)));
}
