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

typedef double Pack[LANES]; /* one number for each point */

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
 * gathered. Four sums at a time stay in registers. */
INLINED void add_tile(Lanes *l, size_t count, const double *weights, bool first) {
  size_t n = l->stride;
  for (size_t i = 0; i < l->members; i++) {
    Pack weighted[TILE], *row = l->gram + i * n;
    for (size_t o = 0; o < count; o++) {
      double s = l->tile[o * n + i];
      EACH_LANE(weighted[o][p] = weights[o * LANES + p] * s);
    }
    for (size_t j = 0; j <= i; j += 4) {
      Pack a = {0}, b = {0}, c = {0}, d = {0};
      for (size_t o = 0; o < count; o++) {
        const double *s = l->tile + o * n + j;
        EACH_LANE(a[p] += weighted[o][p] * s[0]; b[p] += weighted[o][p] * s[1];
                  c[p] += weighted[o][p] * s[2]; d[p] += weighted[o][p] * s[3]);
      }
      if (!first)
        EACH_LANE(a[p] += row[j][p]; b[p] += row[j + 1][p]; c[p] += row[j + 2][p];
                  d[p] += row[j + 3][p]);
      EACH_LANE(row[j][p] = a[p]; row[j + 1][p] = b[p]; row[j + 2][p] = c[p]; row[j + 3][p] = d[p]);
    }
  }
}

INLINED void form_gram(Lanes *l, const Evidence *evidence, const Nearby *nearby) {
  for (size_t first = 0; first < nearby->count; first += TILE) {
    size_t count = size_min(TILE, nearby->count - first);
    for (size_t o = 0; o < count; o++)
      vector_copy(l->members, evidence->anomalies + nearby->index[first + o] * l->members,
                  l->tile + o * l->stride);
    add_tile(l, count, nearby->weights + first * LANES, first == 0);
  }
}

/* Turns row k into the reflection that leaves it one entry beside the diagonal. The tiny term keeps
 * it a true reflection for a row of zeros, and is nothing beside the identity. */
INLINED void make_reflection(Lanes *l, size_t k) {
  Pack *u = l->gram + k * l->stride, square = {0};
  EACH_LANE(u[k - 1][p] += copysign(1e-100, u[k - 1][p]));
  for (size_t j = 0; j < k; j++)
    EACH_LANE(square[p] += u[j][p] * u[j][p]);
  double *last = u[k - 1], *side = l->side[k], *scale = l->scales[k];
  EACH_LANE(side[p] = -copysign(sqrt(square[p]), last[p]);
            scale[p] = 1 / (square[p] - side[p] * last[p]); last[p] -= side[p]);
}

/* Reflects the leading k × k block from both sides: it loses u qᵀ + q uᵀ. */
INLINED void reflect_block(Lanes *l, size_t k) {
  Pack *u = l->gram + k * l->stride, *q = l->solved, along = {0}, sum, ui, qi;
  const double *scale = l->scales[k];
  for (size_t i = 0; i < k; i++) {
    Pack *row = l->gram + i * l->stride;
    EACH_LANE(ui[p] = u[i][p]; sum[p] = row[i][p] * ui[p]);
    for (size_t j = 0; j < i; j++)
      EACH_LANE(sum[p] += row[j][p] * u[j][p]; q[j][p] += row[j][p] * ui[p]);
    EACH_LANE(q[i][p] = sum[p]);
  }
  for (size_t i = 0; i < k; i++)
    EACH_LANE(along[p] += u[i][p] * q[i][p] * scale[p] / 2);
  for (size_t i = 0; i < k; i++) {
    Pack *row = l->gram + i * l->stride;
    EACH_LANE(ui[p] = u[i][p]; qi[p] = q[i][p] = scale[p] * (q[i][p] - along[p] * ui[p]));
    for (size_t j = 0; j <= i; j++)
      EACH_LANE(row[j][p] = row[j][p] - ui[p] * q[j][p] - qi[p] * u[j][p]);
  }
}

/* Returns a bound on the eigenvalues of G in every lane. */
INLINED double make_tridiagonal(Lanes *l) {
  size_t n = l->members;
  for (size_t k = n - 1; k >= 2; k--) {
    make_reflection(l, k);
    reflect_block(l, k);
  }
  EACH_LANE(l->side[1][p] = l->gram[l->stride][p]);
  Pack disc, bounds = {0};
  for (size_t k = 0; k < n; k++) {
    const double *before = l->side[k], *after = l->side[k + 1 < n ? k + 1 : 0];
    double *diagonal = l->diagonal[k], *entry = l->gram[k * l->stride + k];
    EACH_LANE(diagonal[p] = 1 + entry[p]; disc[p] = diagonal[p] + fabs(before[p]) + fabs(after[p]));
    EACH_LANE(bounds[p] = disc[p] <= bounds[p] ? bounds[p] : disc[p]);
  }
  double bound = 0;
  for (size_t p = 0; p < LANES; p++)
    bound = isnan(bounds[p]) ? INFINITY : bounds[p] > bound ? bounds[p] : bound;
  return bound;
}

/* The inverse pivots of each shifted system; the poles' chains of divisions overlap. */
INLINED void factor_shifts(Lanes *l) {
  size_t poles = l->rule->count;
  const double *shifts = l->rule->shifts;
  Pack *pivots = l->pivots;
  for (size_t j = 0; j < poles; j++)
    EACH_LANE(pivots[j][p] = 1 / (l->diagonal[0][p] + shifts[j]));
  for (size_t k = 1; k < l->members; k++, pivots += poles) {
    const double *side = l->side[k], *diagonal = l->diagonal[k];
    for (size_t j = 0; j < poles; j++) {
      double shift = shifts[j];
      EACH_LANE(pivots[poles + j][p] =
                    1 / (diagonal[p] + shift - side[p] * side[p] * pivots[j][p]));
    }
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
  Pack *u = l->gram + k * l->stride, along = {0};
  for (size_t j = 0; j < k; j++)
    EACH_LANE(along[p] += u[j][p] * x[j][p]);
  EACH_LANE(along[p] *= l->scales[k][p]);
  for (size_t j = 0; j < k; j++)
    EACH_LANE(x[j][p] -= along[p] * u[j][p]);
}

/* solved = G⁻¹ x and rooted = (G^(-½) - I) x, in the tridiagonal's coordinates. */
INLINED void solve_shifts(Lanes *l, Pack *x) {
  size_t n = l->members, poles = l->rule->count;
  Pack *pivots = l->pivots, *y = l->sweeps, sum;
  for (size_t j = 0; j < poles; j++)
    EACH_LANE(y[j][p] = x[0][p] * pivots[j][p]);
  for (size_t k = 1; k < n; k++) {
    const double *side = l->side[k];
    for (size_t j = k * poles; j < (k + 1) * poles; j++)
      EACH_LANE(y[j][p] = (x[k][p] - side[p] * y[j - poles][p]) * pivots[j][p]);
  }
  for (size_t k = n; k-- > 0;) {
    Pack *row = y + k * poles;
    for (size_t j = 0; k + 1 < n && j < poles; j++) {
      const double *side = l->side[k + 1];
      EACH_LANE(row[j][p] -= side[p] * pivots[k * poles + j][p] * row[poles + j][p]);
    }
    EACH_LANE(sum[p] = -x[k][p]);
    for (size_t j = 1; j < poles; j++) {
      double weight = l->rule->weights[j];
      EACH_LANE(sum[p] += weight * row[j][p]);
    }
    EACH_LANE(l->solved[k][p] = row[0][p]; l->rooted[k][p] = sum[p]);
  }
}

VECTORIZED void lanes_increments(Lanes *l, const Evidence *evidence, const Nearby *nearby,
                                 double *rows) {
  size_t n = l->members;
  bool perturbed = evidence->columns > 1;
  Pack *x = (Pack *)rows, *solved = l->solved, *rooted = l->rooted, shift = {0};
  for (size_t k = n - 1; k >= 2; k--)
    reflect(l, k, x);
  solve_shifts(l, x);
  for (size_t k = 2; k < n; k++) {
    reflect(l, k, solved);
    reflect(l, k, rooted);
  }
  vector_zero(n * LANES, rows);
  for (size_t o = 0; o < nearby->count; o++) {
    const double *s = evidence->anomalies + nearby->index[o] * n;
    const double *d = evidence->innovations + nearby->index[o] * evidence->columns;
    const double *weights = nearby->weights + o * LANES;
    Pack gain = {0};
    for (size_t j = 0; j < n; j++)
      EACH_LANE(gain[p] += solved[j][p] * s[j]);
    EACH_LANE(gain[p] *= weights[p]; shift[p] += gain[p] * d[0]);
    for (size_t j = 0; perturbed && j < n; j++)
      EACH_LANE(x[j][p] += gain[p] * d[j]);
  }
  for (size_t j = 0; !perturbed && j < n; j++)
    EACH_LANE(x[j][p] = shift[p] + rooted[j][p]);
}
