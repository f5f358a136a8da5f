#include "sample/mixing.h"

#include <math.h>
#include <stdlib.h>

#include "base/quantile.h"
#include "base/vector.h"

/* A correlation that lasts longer leaves so few effective draws that their number matters little.
 */
enum { MOST_LAGS = 2000 };

typedef struct {
  double value;
  size_t place;
} Ranked;

/* Each chain counts as two halves, without its middle draw if it has one. */
struct Mixing {
  size_t draws, halves, length, count;
  Ranked *order;
  double *normal_scores; /* of each rank, and of those halfway between */
  double *scores;
};

double mixing_bytes(size_t chains, size_t draws) {
  return sizeof(Mixing) + (sizeof(Ranked) + 3 * sizeof(double)) * (double)chains * (double)draws;
}

Mixing *mixing_new(Context *context, size_t chains, size_t draws) {
  size_t count = size_mul(2 * chains, draws / 2);
  Mixing made = {draws,
                 2 * chains,
                 draws / 2,
                 count,
                 NEW(context, Ranked, count),
                 context_doubles(context, 2, count),
                 context_doubles(context, count, 1)};
  for (size_t k = 0; k + 1 < 2 * count && !context->status; k++)
    made.normal_scores[k] = normal_quantile((0.5 * (double)k + 0.625) / ((double)count + 0.25));
  return context_copy(context, &made, 1, sizeof made);
}

static int compare(const void *a, const void *b) {
  double first = ((const Ranked *)a)->value, second = ((const Ranked *)b)->value;
  return (first > second) - (first < second);
}

static void score_by_rank(Mixing *m) {
  qsort(m->order, m->count, sizeof *m->order, compare);
  for (size_t first = 0, end = 0; first < m->count; first = end) {
    for (end++; end < m->count && m->order[end].value == m->order[first].value;)
      end++;
    for (size_t k = first; k < end; k++)
      m->scores[m->order[k].place] = m->normal_scores[first + end - 1];
  }
}

static void score(Mixing *m, const double *values) {
  for (size_t k = 0; k < m->count; k++) {
    size_t half = k / m->length, start = half % 2 ? m->draws - m->length : 0;
    m->order[k] = (Ranked){values[half / 2 * m->draws + start + k % m->length], k};
  }
  score_by_rank(m);
}

typedef struct {
  double within, total;
} Variances;

/* It leaves each half's scores centred. */
static Variances centre(Mixing *m) {
  double n = (double)m->length, halves = (double)m->halves, sum = 0, squares = 0;
  for (double *half = m->scores; half < m->scores + m->count; half += m->length) {
    double mean = 0;
    for (size_t i = 0; i < m->length; i++)
      mean += half[i] / n;
    for (size_t i = 0; i < m->length; i++)
      half[i] -= mean;
    sum += mean;
    squares += mean * mean;
  }
  double within = vector_dot(m->count, m->scores, m->scores) / (halves * (n - 1));
  return (Variances){within, within * (n - 1) / n + (squares - sum * sum / halves) / (halves - 1)};
}

/* The distances from the median show chains that differ in their spread. */
double mixing_rhat(Mixing *m, const double *values) {
  score(m, values);
  Variances bulk = centre(m);
  double median = (m->order[m->count / 2 - 1].value + m->order[m->count / 2].value) / 2;
  for (size_t k = 0; k < m->count; k++)
    m->order[k].value = fabs(m->order[k].value - median);
  score_by_rank(m);
  Variances tails = centre(m);
  return sqrt(fmax(bulk.total / bulk.within, tails.total / tails.within));
}

static double correlation_at(const Mixing *m, Variances v, size_t lag) {
  double sum = 0;
  for (const double *half = m->scores; half < m->scores + m->count; half += m->length)
    sum += vector_dot(m->length - lag, half, half + lag);
  return lag ? 1 - (v.within - sum / (double)m->count) / v.total : 1;
}

/* Geyer's initial monotone sequence sums the correlations in pairs, while those stay positive. */
double mixing_ess(Mixing *m, const double *values) {
  score(m, values);
  Variances v = centre(m);
  double time = -1, before = INFINITY, count = (double)m->count;
  for (size_t lag = 0; lag + 1 < size_min(m->length, MOST_LAGS); lag += 2) {
    double even = correlation_at(m, v, lag), pair = even + correlation_at(m, v, lag + 1);
    if (!(pair > 0)) {
      time += fmax(even, 0);
      break;
    }
    before = fmin(before, pair);
    time += 2 * before;
  }
  return v.within > 0 ? count / fmax(time, 1 / log10(count)) : 1;
}
