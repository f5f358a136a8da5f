/* The smoother in one batch, for an ensemble that may be smaller than the state.
 *
 * The members are directions V among the controls, and the step is V w for the w that minimises
 * the linearised cost. That takes the true cost |v + V w|² of the errors, not the one that the
 * sample covariance implies. So every step leads downhill, sampling noise vanishes at the optimum,
 * and fresh directions at each iteration reach it in the end. With more members than controls, V
 * spans them all and the step is Gauss-Newton's. */
#include <math.h>

#include "base/eigen.h"
#include "base/product.h"
#include "base/vector.h"
#include "methods/lm_enks/differences.h"
#include "methods/lm_enks/smoother.h"

enum { MOST_REMEMBERED = 20 };
/* Directions whose curvature is this small a part of the largest repeat the others. */
#define DEPENDENT 1e-14

typedef struct {
  SmootherSetup *setup;
  size_t controls;
  bool complete;
  Differences differences;
  double *directions; /* controls × members; if complete, the rows are orthogonal */
  double *increments, *answers;
  double *hessian, *gradient, *curvatures, *weights;
  /* Earlier iterates: the ways from them to this one join the directions, as in conjugate
   * gradients. */
  double *past;
  size_t remembered, proposals;
  double *work;
  lapack_int *integers;
} Batch;

static size_t most_rows(const View *view) {
  return size_max(view->size, view->timeline->most_per_node);
}

static size_t remembered_count(const View *view, size_t members) {
  return members > control_count(view) ? 0 : size_min(members / 4, MOST_REMEMBERED);
}

static size_t work_size(size_t members) {
  return size_mul(2 * members + 7, members);
}

static double bytes(const View *view, size_t members, size_t threads) {
  double n = (double)members;
  return sizeof(Batch) + differences_bytes(view, members, threads) +
         8 * (control_count(view) * (n + remembered_count(view, members)) +
              n * (view->size + most_rows(view) + n + 6) + work_size(members));
}

static void *create(Context *context, SmootherSetup *setup) {
  const View *view = setup->view;
  size_t n = setup->members, controls = control_count(view);
  if (work_size(n) > INT32_MAX)
    context_fail(context, STATUS_TOO_LARGE, "%zu members are too many for a state of this size", n);
  Batch made = {.setup = setup,
                .controls = controls,
                .complete = n > controls,
                .differences = differences_new(context, view, n),
                .directions = context_doubles(context, controls, n),
                .increments = context_doubles(context, view->size, n),
                .answers = context_doubles(context, most_rows(view), n),
                .hessian = context_doubles(context, n, n),
                .gradient = context_doubles(context, n, 1),
                .curvatures = context_doubles(context, n, 1),
                .weights = context_doubles(context, n, 1),
                .past = context_doubles(context, remembered_count(view, n), controls),
                .remembered = remembered_count(view, n),
                .work = context_doubles(context, work_size(n), 1),
                .integers = NEW(context, lapack_int, 5 * n + 3)};
  return context_copy(context, &made, 1, sizeof made);
}

/* Draws from the prior. Where they can, they have its covariance exactly. */
static void draw_prior(Batch *b) {
  size_t n = b->setup->members;
  if (!b->complete) {
    members_draw(b->differences.evaluator->context, &b->setup->random, b->controls, n,
                 b->directions);
    return;
  }
  members_draw_orthonormal(b->differences.evaluator->context, &b->setup->random, b->controls, n,
                           b->directions);
  vector_scale(b->controls * n, sqrt((double)n - 1), b->directions);
}

/* The optimal v is Lᵀ times something. Draws of that form waste little on the rough directions
 * that a correlated covariance all but excludes. */
static void draw_smooth(Batch *b, const Covariance *c, double *v) {
  size_t n = b->setup->members;
  random_normals(&b->setup->random, c->size * n, b->answers);
  for (size_t i = 0; i < c->size; i++)
    vector_scale(n, c->std[i] > 0 ? 1 / c->std[i] : 0, b->answers + i * n);
  c->kind->root_transpose(c, n, b->answers, v, b->differences.evaluator->work);
}

static void draw_search(Batch *b, const double *v) {
  const View *view = b->setup->view;
  size_t n = b->setup->members, rank = noise_rank(view);
  vector_zero(b->controls * n, b->directions);
  draw_smooth(b, view->prior.covariance, b->directions);
  for (size_t i = 0;
       rank && i + 1 < node_count(view) && !context_stopped(b->differences.evaluator->context);
       i++) {
    double scale;
    draw_smooth(b, noise_at(view, view->first_node + i, &scale),
                b->directions + control_offset(view, i + 1) * n);
  }
  /* The oldest iterate is the background, where v = 0, for good. */
  for (size_t k = 0; k < size_min(b->remembered, b->proposals + 1); k++) {
    const double *past = b->past + k * b->controls;
    double square = 0;
    for (size_t i = 0; i < b->controls; i++)
      square += (v[i] - past[i]) * (v[i] - past[i]);
    for (size_t i = 0; square > 0 && i < b->controls; i++)
      b->directions[i * n + k] = (v[i] - past[i]) * sqrt((double)b->controls / square);
  }
  if (b->remembered > 1)
    vector_copy(b->controls, v, b->past + (1 + b->proposals++ % (b->remembered - 1)) * b->controls);
}

/* Brings the directions' increments of the state to the i-th node. */
static void carry(Batch *b, const Subproblem *sub, size_t i) {
  const View *view = b->setup->view;
  Evaluator *e = b->differences.evaluator;
  size_t n = b->setup->members, node = view->first_node + i;
  if (i == 0) {
    narrowed_root(b->setup, e, n, b->directions, b->increments);
    return;
  }
  differences_advance(&b->differences, node - 1, sub->states + (i - 1) * view->size, sub->tau,
                      b->increments, b->increments);
  noise_add_root(e, node - 1, n, b->directions + control_offset(view, i) * n, b->increments);
}

/* Adds the term ½|residual + rows w|². */
static void add_term(Batch *b, size_t count, const double *rows, const double *residual) {
  size_t n = b->setup->members;
  if (!count)
    return;
  gram_in_pieces(b->differences.evaluator->context, n, count, operand_transposed(rows, n), 1,
                 b->hessian);
  matrix_multiply_transposed(n, count, 1, rows, residual, 1, b->gradient);
}

/* Adds the terms of γ and of the bounds at the i-th node. */
static void add_restraints(Batch *b, const Subproblem *sub, size_t i) {
  size_t n = b->setup->members, size = b->setup->view->size, count = 0;
  double *residuals = b->differences.base;
  for (size_t k = 0; k < size; k++) {
    double weight = restraint(b->setup, sub, i, k, residuals + count);
    const double *row = b->increments + k * n;
    if (weight != 0)
      vector_combine(n, weight, row, 0, row, b->answers + count++ * n);
  }
  add_term(b, count, b->answers, residuals);
}

/* Leaves the Hessian's eigenvectors in its rows. With `sampled`, the errors cost what the sample
 * covariance implies. */
static bool linearise(Batch *b, const Subproblem *sub, bool sampled) {
  const View *view = b->setup->view;
  size_t n = b->setup->members, size = view->size;
  vector_zero(n, b->gradient);
  matrix_identity(n, b->hessian);
  vector_scale(n * n, sampled ? (double)n - 1 : 0, b->hessian);
  if (sampled)
    matrix_multiply_transposed(n, b->controls, 1, b->directions, sub->controls, 0, b->gradient);
  else
    add_term(b, b->controls, b->directions, sub->controls);
  for (size_t i = 0; i < node_count(view); i++) {
    if (context_stopped(b->differences.evaluator->context))
      return false;
    carry(b, sub, i);
    size_t count = differences_misfit(&b->differences, view->first_node + i, sub->states + i * size,
                                      sub->tau, n, b->increments, b->answers);
    add_term(b, count, b->answers, b->differences.base);
    add_restraints(b, sub, i);
  }
  if (!vector_finite(n * n, b->hessian) || !vector_finite(n, b->gradient) ||
      !eigen_symmetric(b->differences.evaluator->context, n, b->hessian, b->curvatures, b->work,
                       work_size(n), b->integers))
    return false;
  double least = sampled ? (double)n - 1 : DEPENDENT * b->curvatures[n - 1];
  for (size_t k = 0; k < n; k++)
    if (!(b->curvatures[k] > least))
      b->curvatures[k] = sampled ? least : INFINITY;
  return true;
}

/* Finds the weights w, and returns the decrease. */
static double minimise(Batch *b) {
  size_t n = b->setup->members;
  double decrease = 0;
  vector_zero(n, b->weights);
  for (size_t k = 0; k < n; k++) {
    double slope = vector_dot(n, b->hessian + k * n, b->gradient);
    vector_add(n, -slope / b->curvatures[k], b->hessian + k * n, b->weights);
    decrease += slope * slope / b->curvatures[k] / 2;
  }
  return decrease;
}

static bool propose(void *self, const Subproblem *sub, Proposal *p) {
  Batch *b = self;
  if (b->complete)
    draw_prior(b);
  else
    draw_search(b, sub->controls);
  if (!linearise(b, sub, b->complete))
    return false;
  p->predicted = minimise(b);
  vector_copy(b->controls, sub->controls, p->controls);
  matrix_multiply(b->controls, b->setup->members, 1, b->directions, b->weights, 1, p->controls);
  return isfinite(p->predicted);
}

static double assess(void *self, const Subproblem *sub, Proposal *scratch, double *std,
                     double *members) {
  (void)scratch;
  Batch *b = self;
  const Context *context = b->differences.evaluator->context;
  const View *view = b->setup->view;
  size_t n = b->setup->members, size = view->size;
  draw_prior(b);
  if (!linearise(b, sub, true))
    return NAN;
  /* The Hessian among the controls is at least I, so ½|gradient|² bounds what is left to gain. The
   * slopes along white draws estimate that. */
  double left =
      b->complete ? minimise(b) : vector_dot(n, b->gradient, b->gradient) / (2 * ((double)n - 1));
  b->setup->lost_digits = DEPENDENT * b->curvatures[n - 1] > b->curvatures[0];
  double *root = b->work;
  for (size_t k = 0; k < n; k++)
    vector_scale(n, pow(b->curvatures[k], -0.25), b->hessian + k * n);
  product_in_pieces(context, n, n, n, operand_transposed(b->hessian, n), operand(b->hessian, n), 0,
                    root);
  for (size_t i = 0; i < node_count(view); i++) {
    carry(b, sub, i);
    if (context_stopped(context) || !vector_finite(size * n, b->increments))
      return NAN;
    product_in_pieces(context, size, n, n, operand(b->increments, n), operand(root, n), 0,
                      b->answers);
    matrix_row_norms(size, n, b->answers, std + i * size);
    bands_of_root(b->setup->bands, view->first_node + i, sub->states + i * size,
                  (Columns){b->answers, n, n});
    if (i + 1 == node_count(view)) {
      members_centre(size, n, b->answers, sqrt((double)n - 1), members, NULL);
      members_shift(size, n, sub->states + i * size, 1, members);
    }
  }
  return left;
}

const SmootherKind subspace_smoother = {false, bytes, create, propose, assess};
