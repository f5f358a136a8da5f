/* No eigenvectors are needed: a point wants only G⁻¹ x and G^(-½) x for its own rows x. Reflections
 * make G = I + SᵀS tridiagonal, and then
 *
 *     G^(-½) = (2/π) ∫ (G + t²)⁻¹ dt   over t from 0 to ∞
 *
 * is a short sum of tridiagonal solves. With t = sc(u) the midpoint rule in u converges
 * geometrically, at a rate that falls only with the logarithm of G's condition number (Zolotarev's
 * approximation). Nothing branches on the data, so the points run in step. */
#include "methods/ensemble/lanes.h"

#include <math.h>

#include "base/vector.h"

typedef double Pack __attribute__((vector_size(LANES * sizeof(double)), may_alias));
typedef int64_t Mask __attribute__((vector_size(LANES * sizeof(double))));

enum {
  TILE = 64,      /* observations gathered at a time */
  RULES = 10,     /* rule r is exact to rounding for eigenvalues from 1 to 4^(r+1) */
  MOST_POLES = 36 /* the last rule's, and the shift of 0 that gives G⁻¹ */
};

typedef struct {
  size_t count;
  double shifts[MOST_POLES], weights[MOST_POLES];
} Rule;

struct Lanes {
  size_t members, stride;
  Rule rules[RULES];
  const Rule *rule;
  double *tile;          /* TILE × stride, padded with zeros */
  Pack *gram;            /* the lower triangle; then, in row k, the reflection that cleared it */
  Pack *scales;          /* 2/|u|² of each reflection u */
  Pack *diagonal, *side; /* side[k] joins k and k - 1 */
  Pack *pivots, *sweeps; /* members × poles */
  Pack *solved, *rooted;
};

/* Jacobi's sc(u) at a fraction of the quarter period K, for the modulus √(1 - 1/condition), by the
 * arithmetic-geometric mean. */
static double elliptic_tangent(double condition, double fraction, double *quarter) {
  enum { STEPS = 10 };
  double a = 1, b = 1 / sqrt(condition), ratios[STEPS];
  for (int i = 0; i < STEPS; i++) {
    double mean = (a + b) / 2;
    ratios[i] = (a - b) / (a + b);
    b = sqrt(a * b);
    a = mean;
  }
  *quarter = M_PI / (2 * a);
  double angle = ldexp(fraction * M_PI / 2, STEPS);
  for (int i = STEPS; i-- > 0;)
    angle = (angle + asin(ratios[i] * sin(angle))) / 2;
  return tan(angle);
}

/* The error with n poles is about 4 exp(-2π² n / (log(condition) + 3)). */
static void make_rule(double condition, Rule *rule) {
  double poles = ceil(37 * (log(condition) + 3) / (2 * M_PI * M_PI)), quarter;
  *rule = (Rule){.count = (size_t)poles + 1};
  for (size_t j = 1; j < rule->count; j++) {
    double fraction = ((double)j - 0.5) / poles;
    double t = elliptic_tangent(condition, fmin(fraction, 1 - fraction), &quarter);
    double shift = fraction <= 0.5 ? t * t : condition / (t * t);
    rule->shifts[j] = shift;
    rule->weights[j] = 2 * quarter / (M_PI * poles) * sqrt((1 + shift) * (1 + shift / condition));
  }
}

static size_t stride_of(size_t members) {
  return (members + 3) / 4 * 4;
}

double lanes_bytes(size_t members) {
  double n = (double)stride_of(members);
  return sizeof(Lanes) + 8 * TILE * n + sizeof(Pack) * n * (n + 5 + 2 * MOST_POLES);
}

Lanes *lanes_new(Context *context, size_t members) {
  size_t n = stride_of(members);
  Lanes made = {.members = members,
                .stride = n,
                .tile = context_doubles(context, TILE, n),
                .gram = NEW(context, Pack, size_mul(n, n)),
                .scales = NEW(context, Pack, n),
                .diagonal = NEW(context, Pack, n),
                .side = NEW(context, Pack, n),
                .pivots = NEW(context, Pack, size_mul(n, MOST_POLES)),
                .sweeps = NEW(context, Pack, size_mul(n, MOST_POLES)),
                .solved = NEW(context, Pack, n),
                .rooted = NEW(context, Pack, n)};
  return context_copy(context, &made, 1, sizeof made);
}

/* Neighbouring points see the same rows of S with other weights, so S is broadcast, never
 * gathered. A block of 2 × 4 sums stays in registers. */
INLINED void add_tile(Lanes *l, size_t count, const Pack *weights, bool first) {
  size_t n = l->stride;
  for (size_t i = 0; i < l->members; i += 2)
    for (size_t j = 0; j <= i; j += 4) {
      Pack *upper = l->gram + i * n + j, *lower = upper + n, sums[2][4] = {0};
      const double *s = l->tile;
      for (size_t o = 0; o < count; o++, s += n) {
        Pack a = weights[o] * s[i], b = weights[o] * s[i + 1];
        for (size_t k = 0; k < 4; k++) {
          sums[0][k] += a * s[j + k];
          sums[1][k] += b * s[j + k];
        }
      }
      for (size_t k = 0; !first && k < 4; k++) {
        sums[0][k] += upper[k];
        sums[1][k] += lower[k];
      }
      for (size_t k = 0; k < 4; k++) {
        upper[k] = sums[0][k];
        lower[k] = sums[1][k];
      }
    }
}

INLINED void form_gram(Lanes *l, const Evidence *evidence, const Nearby *nearby) {
  for (size_t first = 0; first < nearby->count; first += TILE) {
    size_t count = size_min(TILE, nearby->count - first);
    for (size_t o = 0; o < count; o++)
      vector_copy(l->members, evidence->anomalies + nearby->index[first + o] * l->members,
                  l->tile + o * l->stride);
    add_tile(l, count, (const Pack *)nearby->weights + first, first == 0);
  }
}

/* Turns row k into the reflection that leaves it one entry beside the diagonal. */
INLINED void make_reflection(Lanes *l, size_t k) {
  Pack *u = l->gram + k * l->stride, square = {0}, length = {0};
  for (size_t j = 0; j < k; j++)
    square += u[j] * u[j];
  for (size_t lane = 0; lane < LANES; lane++)
    length[lane] = copysign(sqrt(square[lane]), u[k - 1][lane]);
  Pack half = square + length * u[k - 1];
  /* A row that is nothing beside the identity is left alone. */
  l->scales[k] = (Pack)((Mask)(1 / half) & (half > 1e-60));
  l->side[k] = -length;
  u[k - 1] += length;
}

/* Reflects the leading k × k block from both sides. */
INLINED void reflect_block(Lanes *l, size_t k) {
  const Pack *restrict u = l->gram + k * l->stride;
  Pack *restrict p = l->solved, along = {0};
  for (size_t i = 0; i < k; i++) {
    const Pack *row = l->gram + i * l->stride;
    Pack sum = row[i] * u[i];
    for (size_t j = 0; j < i; j++) {
      sum += row[j] * u[j];
      p[j] += row[j] * u[i];
    }
    p[i] = sum;
  }
  for (size_t i = 0; i < k; i++)
    along += u[i] * p[i];
  along *= l->scales[k] / 2;
  for (size_t i = 0; i < k; i++) {
    Pack *row = l->gram + i * l->stride, ui = u[i];
    Pack pi = p[i] = l->scales[k] * (p[i] - along * ui);
    for (size_t j = 0; j <= i; j++)
      row[j] = row[j] - ui * p[j] - pi * u[j];
  }
}

/* Returns a bound on the eigenvalues of G in every lane. */
INLINED double make_tridiagonal(Lanes *l) {
  size_t n = l->members;
  for (size_t k = n - 1; k >= 2; k--) {
    make_reflection(l, k);
    reflect_block(l, k);
  }
  l->side[1] = l->gram[l->stride];
  double bounds[LANES] = {0}, bound = 0;
  for (size_t k = 0; k < n; k++) {
    l->diagonal[k] = 1 + l->gram[k * l->stride + k];
    const double *diagonal = (const double *)&l->diagonal[k], *before = (const double *)&l->side[k];
    const double *after = (const double *)&l->side[k + 1 < n ? k + 1 : 0];
#pragma omp simd
    for (size_t lane = 0; lane < LANES; lane++) {
      double disc = diagonal[lane] + fabs(before[lane]) + fabs(after[lane]);
      bounds[lane] = disc <= bounds[lane] ? bounds[lane] : disc;
    }
  }
  for (size_t lane = 0; lane < LANES; lane++)
    bound = isnan(bounds[lane]) ? INFINITY : bounds[lane] > bound ? bounds[lane] : bound;
  return bound;
}

/* The inverse pivots of each shifted system; the poles' chains of divisions overlap. */
INLINED void factor_shifts(Lanes *l) {
  size_t poles = l->rule->count;
  Pack *pivots = l->pivots;
  for (size_t j = 0; j < poles; j++)
    pivots[j] = 1 / (l->diagonal[0] + l->rule->shifts[j]);
  for (size_t k = 1; k < l->members; k++, pivots += poles) {
    Pack square = l->side[k] * l->side[k], diagonal = l->diagonal[k];
    for (size_t j = 0; j < poles; j++)
      pivots[poles + j] = 1 / (diagonal + l->rule->shifts[j] - square * pivots[j]);
  }
}

VECTORIZED bool lanes_prepare(Lanes *l, const Evidence *evidence, const Nearby *nearby) {
  static const Rule inverse_alone = {.count = 1};
  form_gram(l, evidence, nearby);
  double bound = make_tridiagonal(l), condition = 4;
  if (!(bound <= MOST_GRAM_TRACE))
    return false;
  Rule *rule = l->rules;
  for (; condition < bound; rule++)
    condition *= 4;
  if (!rule->count)
    make_rule(condition, rule);
  l->rule = evidence->columns == 1 ? rule : &inverse_alone;
  factor_shifts(l);
  return true;
}

INLINED void reflect(const Lanes *l, size_t k, Pack *x) {
  const Pack *u = l->gram + k * l->stride;
  Pack along = {0};
  for (size_t j = 0; j < k; j++)
    along += u[j] * x[j];
  along *= l->scales[k];
  for (size_t j = 0; j < k; j++)
    x[j] -= along * u[j];
}

/* solved = G⁻¹ x and rooted = (G^(-½) - I) x, in the tridiagonal's coordinates. */
INLINED void solve_shifts(Lanes *l, const Pack *x) {
  size_t n = l->members, poles = l->rule->count;
  const Pack *pivots = l->pivots;
  Pack *y = l->sweeps;
  for (size_t j = 0; j < poles; j++)
    y[j] = x[0] * pivots[j];
  for (size_t k = 1; k < n; k++) {
    Pack side = l->side[k], right = x[k];
    for (size_t j = k * poles; j < (k + 1) * poles; j++)
      y[j] = (right - side * y[j - poles]) * pivots[j];
  }
  for (size_t k = n; k-- > 0;) {
    Pack *row = y + k * poles, sum = -x[k];
    for (size_t j = 0; j < poles; j++) {
      if (k + 1 < n)
        row[j] -= l->side[k + 1] * pivots[k * poles + j] * row[poles + j];
      sum += l->rule->weights[j] * row[j];
    }
    l->solved[k] = row[0];
    l->rooted[k] = sum;
  }
}

VECTORIZED void lanes_increments(Lanes *l, const Evidence *evidence, const Nearby *nearby,
                                 double *rows) {
  size_t n = l->members;
  bool perturbed = evidence->columns > 1;
  Pack *x = (Pack *)rows, shift = {0};
  for (size_t k = n - 1; k >= 2; k--)
    reflect(l, k, x);
  solve_shifts(l, x);
  for (size_t k = 2; k < n; k++) {
    reflect(l, k, l->solved);
    reflect(l, k, l->rooted);
  }
  vector_zero(n * LANES, rows);
  for (size_t o = 0; o < nearby->count; o++) {
    const double *s = evidence->anomalies + nearby->index[o] * n;
    const double *d = evidence->innovations + nearby->index[o] * evidence->columns;
    Pack gain = {0};
    for (size_t j = 0; j < n; j++)
      gain += l->solved[j] * s[j];
    gain *= ((const Pack *)nearby->weights)[o];
    shift += gain * d[0];
    for (size_t j = 0; perturbed && j < n; j++)
      x[j] += gain * d[j];
  }
  for (size_t j = 0; !perturbed && j < n; j++)
    x[j] = shift + l->rooted[j];
}
