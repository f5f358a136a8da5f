#include "methods/cycle/fixed.h"

#include "base/vector.h"
#include "diagnose/parameters.h"
#include "posterior/rounding.h"

struct FixedPrior {
  const View *view;
  const Covariance *states;
  double *parameters; /* their covariance, once `learnt` */
  bool learnt;
};

static bool states_apart(const View *view) {
  return !view->estimated_count || !view->problem->background.augmented;
}

double fixed_prior_bytes(const View *view) {
  double count = (double)view->estimated_count, rank = (double)view->prior.covariance->rank;
  double size = (double)view->size;
  return sizeof(FixedPrior) + 8 * (4 * count * count + (count > 0 ? size : 0) +
                                   (states_apart(view) ? 0 : rank * (size + rank)));
}

/* A chained job's covariance spans the parameters too; the state's has the first rows of its root.
 */
static const Covariance *leading_block(Context *context, const Covariance *whole, size_t size) {
  const double *root = covariance_dense_root(context, whole);
  return root ? covariance_from_root(context, size, whole->rank, root) : NULL;
}

FixedPrior *fixed_prior_new(Context *context, const View *view) {
  size_t count = view->estimated_count;
  FixedPrior made = {.view = view,
                     .states = states_apart(view) ? view->prior.of_states
                                                  : leading_block(context, view->prior.covariance,
                                                                  view->model->size),
                     .parameters = context_doubles(context, count, count)};
  return context_copy(context, &made, 1, sizeof made);
}

void fixed_prior_learn(Context *context, FixedPrior *fixed, const Outcome *outcome) {
  size_t count = fixed->view->estimated_count;
  const double *found = count ? parameter_covariance(context, fixed->view, outcome) : NULL;
  for (size_t i = 0; found && i < count; i++) /* a variance that underflows would fix a parameter */
    if (found[i * count + i] == 0 && view_variances_underflow(fixed->view))
      return;
  double *even = found ? context_doubles(context, count, count) : NULL;
  if (!even)
    return;
  matrix_transpose(count, count, found, even);
  vector_combine(count * count, 0.5, found, 0.5, even, even);
  /* One from iterative solves may fall short of being a covariance, and then teaches nothing. */
  if (vector_finite(count * count, even) && covariance_dense(context, count, even)) {
    vector_copy(count * count, even, fixed->parameters);
    fixed->learnt = true;
  } else if (context->status == STATUS_INVALID) {
    context_recover(context);
  }
}

Prior fixed_prior_next(Context *context, const FixedPrior *fixed, double *mean) {
  const View *view = fixed->view;
  if (!fixed->learnt)
    return (Prior){
        .mean = mean, .covariance = view->prior.covariance, .free_count = view->prior.free_count};
  const Covariance **blocks = NEW(context, const Covariance *, 2);
  if (!blocks)
    return (Prior){0};
  blocks[0] = fixed->states;
  blocks[1] = covariance_dense(context, view->estimated_count, fixed->parameters);
  return (Prior){.mean = mean, .covariance = covariance_blocks(context, blocks, 2)};
}
