/* B = (1 - β) S + β (P ∘ G): a static covariance, and an ensemble's with its distant terms damped
 * by a correlation G. The second part's root is Σ a ∘ G^½ v over the members' departures a, each
 * with a v of its own (Lorenc, 2003). */
#include <math.h>

#include "base/vector.h"
#include "covariance/field.h"

typedef struct {
  Covariance covariance;
  const Covariance *fixed, *taper; /* `fixed` may be NULL */
  double fixed_scale;
  double *departures; /* a row a member, times √(β / (members - 1)) */
  size_t members;
  const Context *context;
} Hybrid;

static size_t product_work(const Hybrid *h, size_t count) {
  return size_add(
      padded(size_mul(h->covariance.size, count)),
      size_max(covariance_work(h->taper, count), h->fixed ? covariance_work(h->fixed, count) : 0));
}

static size_t work(const Covariance *c, size_t count) {
  const Hybrid *h = (const Hybrid *)c;
  return size_max(product_work(h, count), size_add(product_work(h, 1), whitening_work(c)));
}

/* y = a ∘ x + keep y */
static void modulate(size_t size, size_t count, const double *a, const double *x, bool keep,
                     double *y) {
  for (size_t i = 0; i < size; i++)
    for (size_t j = i * count; j < (i + 1) * count; j++)
      y[j] = a[i] * x[j] + (keep ? y[j] : 0);
}

static void root(const Covariance *c, size_t count, const double *v, double *x, double *work) {
  const Hybrid *h = (const Hybrid *)c;
  double *rest = work + padded(c->size * count);
  for (size_t k = 0; k < h->members; k++, v += h->taper->rank * count) {
    h->taper->kind->root(h->taper, count, v, work, rest);
    modulate(c->size, count, h->departures + k * c->size, work, k > 0, x);
  }
  if (!h->fixed)
    return;
  h->fixed->kind->root(h->fixed, count, v, work, rest);
  vector_add(c->size * count, h->fixed_scale, work, x);
}

static void root_transpose(const Covariance *c, size_t count, const double *x, double *v,
                           double *work) {
  const Hybrid *h = (const Hybrid *)c;
  double *rest = work + padded(c->size * count);
  for (size_t k = 0; k < h->members; k++, v += h->taper->rank * count) {
    modulate(c->size, count, h->departures + k * c->size, x, false, work);
    h->taper->kind->root_transpose(h->taper, count, work, v, rest);
  }
  if (!h->fixed)
    return;
  h->fixed->kind->root_transpose(h->fixed, count, x, v, rest);
  vector_scale(h->fixed->rank * count, h->fixed_scale, v);
}

static void multiply(const Covariance *c, const double *x, double *y, double *work) {
  root_transpose(c, 1, x, work, work + padded(c->rank));
  root(c, 1, work, y, work + padded(c->rank));
}

static void divide_by_variances(const Covariance *c, const double *x, double *y, double *work) {
  (void)work;
  for (size_t i = 0; i < c->size; i++)
    y[i] = c->std[i] > 0 ? x[i] / c->std[i] / c->std[i] : 0;
}

static void whiten(const Covariance *c, const double *x, double *v, double *work) {
  whiten_by_iteration(((const Hybrid *)c)->context, c, divide_by_variances, x, v, work);
}

static const CovarianceKind hybrid_kind = {work, root, root_transpose, multiply, whiten};

const Covariance *covariance_hybrid(Context *context, const HybridParts *parts) {
  size_t size = parts->taper->size, count = parts->member_count;
  double *std = context_doubles(context, size, 1), *row = context_doubles(context, count, 1);
  Hybrid made = {.fixed = parts->fixed,
                 .taper = parts->taper,
                 .fixed_scale = sqrt(1 - parts->ensemble_weight),
                 .departures = context_doubles(context, count, size),
                 .members = count,
                 .context = context};
  if (context->status)
    return NULL;
  for (size_t i = 0; i < size; i++) {
    member_departures(size, count, parts->members, i, row);
    vector_scale(count, sqrt(parts->ensemble_weight), row);
    for (size_t k = 0; k < count; k++)
      made.departures[k * size + i] = row[k];
    std[i] = hypot(vector_norm(count, row), made.fixed ? made.fixed_scale * made.fixed->std[i] : 0);
  }
  size_t rank = size_add(size_mul(count, made.taper->rank), made.fixed ? made.fixed->rank : 0);
  made.covariance = (Covariance){.kind = &hybrid_kind, .size = size, .rank = rank, .std = std};
  Hybrid *h = context_copy(context, &made, 1, sizeof made);
  return h ? &h->covariance : NULL;
}

/* The Gaussian with the curvature that Gaspari and Cohn's function has at its peak. */
static double length_of_radius(double radius) {
  return sqrt(0.3) * radius / 2;
}

const Covariance *covariance_taper(Context *context, const Model *model, double radius,
                                   double vertical) {
  double *ones = context_doubles(context, model->size, 1);
  Correlation *correlation = NEW(context, Correlation, 1);
  if (context->status)
    return NULL;
  vector_fill(model->size, 1, ones);
  model_fill_masked(model, 0, ones);
  *correlation = (Correlation){.type = CORRELATION_GAUSSIAN,
                               .length = length_of_radius(radius),
                               .vertical = vertical > 0 ? length_of_radius(vertical) : INFINITY,
                               .layers = 1};
  if (radius > 0)
    return covariance_correlated(context, model, ones, correlation);
  return covariance_from_root(context, model->size, 1, ones);
}
