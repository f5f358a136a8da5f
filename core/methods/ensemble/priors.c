#include "methods/ensemble/priors.h"

#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "methods/ensemble/members.h"

/* Drawing each error anew would cost a tenth of an analysis, so each value takes a random run from
 * a table. Past MOST_RANKS, neighbouring ranks share a bin. */
enum { NOISE_TABLE = 1024, MOST_RANKS = 101 };

struct Priors {
  const View *view;
  size_t members, bins;
  bool whole_window; /* a smoother hands a node out after later ones were analysed */
  ValuePrior *values;
  double *ranks; /* streams × bins */
  double *noise, *row;
  Random random;
};

static size_t value_count(const View *view, const EnsembleSettings *s) {
  return s->lag ? view_value_count(view) : view->timeline->most_per_node;
}

static size_t bin_count(size_t members) {
  return size_min(members + 1, MOST_RANKS);
}

double priors_bytes(const View *view, const EnsembleSettings *s) {
  return sizeof(Priors) + sizeof(ValuePrior) * (double)value_count(view, s) +
         8 * ((double)view->stream_count * (double)bin_count(s->members) + NOISE_TABLE +
              2.0 * (double)s->members);
}

Priors *priors_new(Context *context, const View *view, const EnsembleSettings *s) {
  Priors made = {.view = view,
                 .members = s->members,
                 .bins = bin_count(s->members),
                 .whole_window = s->lag > 0,
                 .values = NEW(context, ValuePrior, value_count(view, s)),
                 .ranks = context_doubles(context, view->stream_count, bin_count(s->members)),
                 .noise = context_doubles(context, NOISE_TABLE + s->members, 1),
                 .row = context_doubles(context, s->members, 1),
                 .random = random_seeded(s->seed, RANDOM_POSTERIOR)};
  if (context->status)
    return NULL;
  size_t count = NOISE_TABLE + s->members;
  members_draw(context, &made.random, 1, count, made.noise);
  vector_scale(count, sqrt((double)count) / vector_norm(count, made.noise), made.noise);
  return context_copy(context, &made, 1, sizeof made);
}

ValuePrior *priors_at(const Priors *p, const Observations *seen) {
  return p ? p->values + (p->whole_window ? seen->offset : 0) : NULL;
}

/* A rank is spread evenly over its own width, so that the bins are equally likely. */
VECTORIZED static size_t bin_of(Priors *p, const double *departures, double std) {
  double draw = random_uniform(&p->random) * NOISE_TABLE;
  const double *noise = p->noise + (size_t)draw;
  size_t below = 0;
  for (size_t j = 0; j < p->members; j++)
    below += departures[j] + std * noise[j] < 0;
  double share = ((double)below + (draw - floor(draw))) / (double)(p->members + 1);
  return size_min((size_t)(share * (double)p->bins), p->bins - 1);
}

static void find_moments(Priors *p, const double *departures, double *mean, double *spread) {
  members_centre(1, p->members, departures, 1, p->row, mean);
  *spread = vector_norm(p->members, p->row) / sqrt((double)p->members - 1);
}

void priors_add(Priors *p, const Observations *seen, const double *departures) {
  ValuePrior *prior = priors_at(p, seen);
  for (const Record *record = seen->records; p && record < seen->records + seen->record_count;
       record++) {
    const double *values = record_values(p->view, record);
    for (size_t j = 0; j < record_width(record); j++, prior++, departures += p->members) {
      find_moments(p, departures, &prior->mean, &prior->spread);
      prior->analysed = prior->mean;
      prior->analysed_spread = prior->spread;
      if (!isnan(values[j]))
        p->ranks[record->stream * p->bins +
                 bin_of(p, departures, record_std(p->view, record, j))]++;
    }
  }
}

void priors_set_analysed(Priors *p, const Observations *seen, const double *departures) {
  ValuePrior *prior = priors_at(p, seen);
  for (size_t i = 0; p && i < seen->count; i++)
    find_moments(p, departures + i * p->members, &prior[i].analysed, &prior[i].analysed_spread);
}

void priors_report_ranks(Context *context, const Priors *p) {
  for (size_t i = 0; p && i < p->view->stream_count; i++)
    report_list(context, report_path("diagnostics/streams/%zu/rank_histogram", i).text,
                p->ranks + i * p->bins, p->bins);
}
