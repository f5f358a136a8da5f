#include "methods/ensemble/health.h"

#include <math.h>

#include "base/report.h"
#include "posterior/view.h"

/* A verdict waits for this much evidence, so that chance and single outliers rarely decide it. */
enum { MOST_LOG_LINES = 500, VERDICT_VALUES = 50, VERDICT_ANALYSES = 10 };
/* Innovations twice as large as expected. */
#define LOST_SURPRISE 4.0
/* A spread this far below the innovations, both squared, draws nothing from them. */
#define COLLAPSED_SHARE 0.01

Health health_new(const View *view) {
  RecordRange range = view_records(view);
  size_t nodes = 0;
  for (const Record *record = range.begin; record < range.end; record++)
    nodes += record == range.begin || record->node != record[-1].node;
  return (Health){.stride = size_max(1, (nodes + MOST_LOG_LINES - 1) / MOST_LOG_LINES)};
}

static void judge(Health *h, double limit) {
  if (h->recent.surprise > limit * h->recent.values) {
    if (h->lost_values == 0)
      h->lost_at = h->recent_start;
    if (h->lost_values == 0 ||
        h->recent.surprise * h->worst.values > h->worst.surprise * h->recent.values)
      h->worst = h->recent;
    h->lost_values += h->recent.values;
  }
  h->recent = (Fit){0};
  h->recent_analyses = 0;
}

bool health_add(Health *h, double time, const Fit *fit) {
  if (!h->recent_analyses++)
    h->recent_start = time;
  fit_add(&h->recent, 1, fit);
  h->all_values += fit->values;
  h->all_spread += fit->spread;
  if (h->recent.values >= VERDICT_VALUES && h->recent_analyses >= VERDICT_ANALYSES)
    judge(h, LOST_SURPRISE);
  return h->analyses++ % h->stride == 0;
}

void health_log(const Context *context, const Health *h, double time, const Fit *fit,
                double spread) {
  context_progress(context,
                   &(Progress){.iteration = h->analyses,
                               .cost = NAN,
                               .gradient_norm = NAN,
                               .extra = {{"time", time},
                                         {"spread", spread},
                                         {"innovation", sqrt(fit->surprise / fit->values)}}});
}

void health_report(Context *context, Health *h) {
  /* What is left may be little, and must be further off to count. */
  if (h->recent_analyses)
    judge(h, LOST_SURPRISE + 16 / fmin(h->recent.values, (double)h->recent_analyses));
  if (h->all_values > 0 && h->all_spread < 1e-20 * h->all_values)
    context_warn(context, "the ensemble has collapsed: its members agree on all that is observed, "
                          "so the observations have no effect");
  else if (h->lost_values > 0)
    context_warn(context,
                 "the ensemble has %sdiverged from the observations, first near time %s and for "
                 "%.3g%% of them: innovations reach %.3g times their expected size. Try more "
                 "members, inflation, localization or a larger model_error",
                 h->worst.spread < COLLAPSED_SHARE * h->worst.innovation ? "collapsed and " : "",
                 report_time(context, h->lost_at).text, 100 * h->lost_values / h->all_values,
                 sqrt(h->worst.surprise / h->worst.values));
}
