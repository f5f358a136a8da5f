/* The sequential square-root smoother, with sampling that is exact in its first two moments.
 *
 * At each node the increment is δx = a + R w with w ~ N(0, I) in D dimensions. The members are
 * a + √(N-1) R E for random orthonormal rows E (D × N), and a regression on E turns what the model
 * makes of them back into a root. Model errors are drawn as Ξ w, with Ξ orthogonal to the rows of
 * R, so no chance correlation arises, and as τ shrinks the step is the Kalman smoother's. */
#include <cblas.h>
#include <lapacke.h>
#include <math.h>

#include "base/vector.h"
#include "methods/ensemble/transform.h"
#include "methods/lm_enks/differences.h"
#include "methods/lm_enks/smoother.h"

enum { LAPACK_BLOCK = 32 };
/* An analysis that divides an error by more than this leaves it under three digits. */
#define MOST_SHRINKAGE 1e13

/* What the backward passes need of a node. Before its analysis, w was shift + shrink w. */
typedef struct {
  double *mean, *root;    /* a and R, after the analysis */
  double *shift, *shrink; /* D, and D × D */
  double *noise;          /* Ξ of the step that led here */
} Stage;

typedef struct {
  SmootherSetup *setup;
  size_t dimension;
  Differences differences;
  Transform *transform;
  double *stages;
  double *draws;              /* E */
  double *batch, *answers;    /* the members and then a; what a function makes of them */
  double *rows, *innovations; /* of an analysis */
  double *square, *wide, *work;
} Sequential;

size_t sequential_dimension(const View *view) {
  size_t prior = view->prior.covariance->rank, noise = noise_rank(view);
  return noise ? size_add(size_max(view->size, prior), noise) : size_max(prior, 1);
}

static size_t stage_size(const View *view) {
  size_t d = sequential_dimension(view);
  return size_add(size_mul(size_add(view->size, d), d + 1), size_mul(noise_rank(view), d));
}

static size_t most_rows(const View *view) {
  return size_add(view->size, view->timeline->most_per_node);
}

static double bytes(const View *view, size_t members, size_t threads) {
  size_t d = sequential_dimension(view);
  double rows = (double)most_rows(view);
  return sizeof(Sequential) + differences_bytes(view, members + 1, threads) +
         transform_bytes(most_rows(view), d) +
         8 * ((double)node_count(view) * stage_size(view) + rows * (d + 1.0) +
              (members + 1.0) * (rows + view->size + d) + d * (3.0 * d + LAPACK_BLOCK + 1));
}

static void *create(Context *context, SmootherSetup *setup) {
  const View *view = setup->view;
  size_t d = sequential_dimension(view), rows = most_rows(view), n = setup->members;
  Sequential made = {.setup = setup,
                     .dimension = d,
                     .differences = differences_new(context, view, n + 1),
                     .transform = transform_new(context, rows, d),
                     .stages = context_doubles(context, node_count(view), stage_size(view)),
                     .draws = context_doubles(context, d, n),
                     .batch = context_doubles(context, view->size, n + 1),
                     .answers = context_doubles(context, rows, n + 1),
                     .rows = context_doubles(context, rows, d),
                     .innovations = context_doubles(context, rows, 1),
                     .square = context_doubles(context, d, d),
                     .wide = context_doubles(context, d, 2 * d),
                     .work = context_doubles(context, d, LAPACK_BLOCK + 1)};
  return context_copy(context, &made, 1, sizeof made);
}

static Stage stage_at(const Sequential *s, size_t i) {
  size_t size = s->setup->view->size, d = s->dimension;
  double *mean = s->stages + i * stage_size(s->setup->view), *shift = mean + size * (d + 1);
  return (Stage){mean, mean + size, shift, shift + d, shift + d + d * d};
}

static double member_scale(const Sequential *s) {
  return sqrt((double)s->setup->members - 1);
}

static void make_members(Sequential *s, const Stage *stage) {
  size_t size = s->setup->view->size, n = s->setup->members, d = s->dimension;
  for (size_t i = 0; i < size; i++)
    vector_fill(n + 1, stage->mean[i], s->batch + i * (n + 1));
  cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, size, n, d, member_scale(s), stage->root,
              d, s->draws, n, 1, s->batch, n + 1);
}

/* Turns the answers into f(x) + f' a and f' R. */
static void regress(Sequential *s, size_t rows, double *mean, double *root) {
  size_t n = s->setup->members, d = s->dimension;
  for (size_t i = 0; i < rows; i++) {
    double *row = s->answers + i * (n + 1), centre = row[n];
    mean[i] = s->differences.base[i] + centre;
    for (size_t j = 0; j < n; j++)
      row[j] -= centre;
  }
  cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasTrans, rows, d, n, 1 / member_scale(s), s->answers,
              n + 1, s->draws, n, 0, root, d);
}

static bool analyse(Sequential *s, const Stage *stage, size_t node, const double *x,
                    const Subproblem *sub) {
  size_t size = s->setup->view->size, d = s->dimension;
  size_t count = observations_at(s->differences.evaluator, node).count;
  if (count) {
    make_members(s, stage);
    differences_misfit(&s->differences, node, x, sub->tau, s->setup->members + 1, s->batch,
                       s->answers);
    regress(s, count, s->innovations, s->rows);
  }
  for (size_t i = 0; i < size; i++) {
    double residual,
        weight = restraint(s->setup, sub, node - s->setup->view->first_node, i, &residual);
    if (weight == 0)
      continue;
    s->innovations[count] = weight * stage->mean[i] + residual;
    vector_combine(d, weight, stage->root + i * d, 0, stage->root + i * d, s->rows + count++ * d);
  }
  if (!count) {
    vector_zero(d, stage->shift);
    matrix_identity(d, stage->shrink);
    return true;
  }
  vector_scale(count, -1, s->innovations);
  s->setup->lost_digits |= vector_norm(count * d, s->rows) > MOST_SHRINKAGE;
  Evidence evidence = {count, d, s->rows, 1, s->innovations};
  if (!transform_prepare(s->transform, &evidence))
    return false;
  transform_solve(s->transform, &evidence, s->innovations, stage->shift);
  transform_root(s->transform, stage->shrink);
  matrix_multiply(size, d, 1, stage->root, stage->shift, 1, stage->mean);
  vector_copy(size * d, stage->root, s->rows);
  matrix_multiply(size, d, d, s->rows, stage->shrink, 0, stage->root);
  return true;
}

/* Ξ: the last rows of an orthogonal matrix whose first ones span those of R. */
static void choose_noise(Sequential *s, const Stage *stage) {
  size_t size = s->setup->view->size, d = s->dimension, rank = noise_rank(s->setup->view);
  vector_copy(size * d, stage->root, s->square);
  LAPACKE_dgeqrf_work(LAPACK_COL_MAJOR, d, size, s->square, d, s->work, s->work + d,
                      LAPACK_BLOCK * d);
  LAPACKE_dorgqr_work(LAPACK_COL_MAJOR, d, d, size, s->square, d, s->work, s->work + d,
                      LAPACK_BLOCK * d);
  vector_copy(rank * d, s->square + (d - rank) * d, stage->noise);
}

static void forecast(Sequential *s, size_t i, const double *x, const Subproblem *sub) {
  const View *view = s->setup->view;
  size_t node = view->first_node + i;
  Stage from = stage_at(s, i), to = stage_at(s, i + 1);
  make_members(s, &from);
  differences_advance(&s->differences, node, x, sub->tau, s->batch, s->answers);
  vector_add(view->size, -1, x + view->size, s->differences.base);
  regress(s, view->size, to.mean, to.root);
  if (!noise_rank(view))
    return;
  choose_noise(s, &to);
  noise_add_root(s->differences.evaluator, node, s->dimension, to.noise, to.root);
}

static bool sweep_forwards(Sequential *s, const Subproblem *sub) {
  const View *view = s->setup->view;
  Evaluator *e = s->differences.evaluator;
  const double *states = sub->states;
  size_t size = view->size, d = s->dimension;
  members_draw_orthonormal(e->context, &s->setup->random, d, s->setup->members, s->draws);
  Stage first = stage_at(s, 0);
  vector_combine(size, 1, view->prior.mean, -1, states, first.mean);
  matrix_identity(d, s->square);
  narrowed_root(s->setup, e, d, s->square, first.root);
  for (size_t i = 0; i < node_count(view); i++) {
    Stage stage = stage_at(s, i);
    if (i)
      forecast(s, i - 1, states + (i - 1) * size, sub);
    if (context_stopped(e->context) || !vector_finite(size * (d + 1), stage.mean) ||
        !analyse(s, &stage, view->first_node + i, states + i * size, sub))
      return false;
  }
  return true;
}

/* Takes out of `columns` vectors w their part along Ξ, which goes into `along`. */
static void split_noise(const Sequential *s, const Stage *stage, size_t columns, double *w,
                        double *along) {
  size_t d = s->dimension, rank = noise_rank(s->setup->view);
  if (!rank)
    return;
  matrix_multiply(rank, d, columns, stage->noise, w, 0, along);
  cblas_dgemm(CblasRowMajor, CblasTrans, CblasNoTrans, d, columns, rank, -1, stage->noise, d, along,
              columns, 1, w, columns);
}

/* At the minimum of a quadratic, its decrease is ½ δᵀ H δ: a sum of squares. */
static void add_decrease(Sequential *s, size_t node, const double *x, const double *dx,
                         const Subproblem *sub, Proposal *p) {
  size_t count = differences_misfit(&s->differences, node, x, sub->tau, 1, dx, s->innovations);
  p->observed += vector_dot(count, s->innovations, s->innovations) / 2;
  for (size_t i = 0; i < s->setup->view->size; i++) {
    double residual,
        held = restraint(s->setup, sub, node - s->setup->view->first_node, i, &residual) * dx[i];
    p->predicted += held * held / 2;
  }
}

static bool propose(void *self, const Subproblem *sub, Proposal *p) {
  Sequential *s = self;
  const View *view = s->setup->view;
  size_t size = view->size, d = s->dimension;
  if (!sweep_forwards(s, sub))
    return false;
  double *w = s->work, *after = s->work + d;
  vector_zero(d, w);
  p->predicted = p->observed = 0;
  for (size_t i = node_count(view); i-- > 0;) {
    Stage stage = stage_at(s, i);
    double *dx = p->states + i * size;
    vector_copy(size, stage.mean, dx);
    matrix_multiply(size, d, 1, stage.root, w, 1, dx);
    add_decrease(s, view->first_node + i, sub->states + i * size, dx, sub, p);
    vector_add(size, 1, sub->states + i * size, dx);
    vector_copy(d, w, after);
    vector_copy(d, stage.shift, w);
    matrix_multiply(d, d, 1, stage.shrink, after, 1, w);
    if (i)
      split_noise(s, &stage, 1, w, p->controls + control_offset(view, i));
  }
  vector_copy(control_width(view, 0), w, p->controls);
  p->predicted += p->observed;
  for (size_t i = 0; i < control_count(view); i++)
    p->predicted += (p->controls[i] - sub->controls[i]) * (p->controls[i] - sub->controls[i]) / 2;
  return isfinite(p->predicted);
}

/* Carries the root of w's smoothed covariance, in `square`, to the node before. There the part
 * along Ξ is another variable, of which nothing later is known. */
static void carry_root_back(Sequential *s, const Stage *stage) {
  size_t d = s->dimension, rank = noise_rank(s->setup->view), width = d + rank;
  matrix_multiply(d, d, d, stage->shrink, s->square, 0, s->wide);
  vector_copy(d * d, s->wide, s->square);
  if (!rank)
    return;
  split_noise(s, stage, d, s->square, s->wide);
  for (size_t i = 0; i < d; i++) {
    vector_copy(d, s->square + i * d, s->wide + i * width);
    for (size_t k = 0; k < rank; k++)
      s->wide[i * width + d + k] = stage->noise[k * d + i];
  }
  LAPACKE_dgeqrf_work(LAPACK_COL_MAJOR, width, d, s->wide, width, s->work, s->work + d,
                      LAPACK_BLOCK * d);
  vector_zero(d * d, s->square);
  for (size_t i = 0; i < d; i++)
    vector_copy(i + 1, s->wide + i * width, s->square + i * d);
}

static double assess(void *self, const Subproblem *sub, Proposal *scratch, double *std,
                     double *members) {
  Sequential *s = self;
  const View *view = s->setup->view;
  size_t size = view->size, d = s->dimension, n = s->setup->members;
  if (!propose(s, sub, scratch))
    return NAN;
  matrix_identity(d, s->square);
  for (size_t i = node_count(view); i-- > 0;) {
    Stage stage = stage_at(s, i);
    matrix_multiply(size, d, d, stage.root, s->square, 0, s->rows);
    matrix_row_norms(size, d, s->rows, std + i * size);
    bands_of_root(s->setup->bands, view->first_node + i, sub->states + i * size,
                  (Columns){s->rows, d, d});
    if (i + 1 == node_count(view)) {
      matrix_multiply(size, d, n, s->rows, s->draws, 0, members);
      members_shift(size, n, sub->states + i * size, sqrt((double)n - 1), members);
    }
    if (i)
      carry_root_back(s, &stage);
  }
  return scratch->predicted;
}

const SmootherKind sequential_smoother = {true, bytes, create, propose, assess};
