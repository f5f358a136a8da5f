/* Standard deviations, a correlation within each field, and one between the layers of a stack: the
 * fields that share a grid. L = diag(std) (M ⊗ G) for each stack, where G is the root of the
 * field's correlation and M the symmetric root of the layers'. */
#include <math.h>

#include "base/vector.h"
#include "covariance/field.h"

/* A state this small is held as one matrix. That is worth more when a field has no error at some of
 * its points, since only then does whiten() find the shortest v. */
enum { SMALL_STATE = 128, SMALL_PATCHY_STATE = 1024 };

typedef struct {
  const Variable *grid;
  const Correlation *correlation;
  const Covariance *field;
  size_t *offsets; /* of each layer in the state */
  size_t layers;
  /* The eigenvalues of M: for the layers' mean, and for departures from it. */
  double common, apart;
} Stack;

typedef struct {
  Covariance covariance;
  Stack *stacks;
  size_t stack_count;
} Correlated;

double correlation_between(const Correlation *correlation, const Site *a, const Site *b) {
  if (!a->variable || !b->variable ||
      (a->variable != b->variable && !grid_same(&a->variable->grid, &b->variable->grid)))
    return 0;
  double factor = a->variable == b->variable ? 1 : correlation->layers;
  return factor * correlation_of_places(correlation, &a->variable->grid, a->at, b->at);
}

static const Correlation *correlation_of(const Correlation *all, const Model *model,
                                         const Variable *v) {
  return all->by_variable && v ? &all->by_variable[v - model->variables] : all;
}

static bool same_lengths(const Correlation *a, const Correlation *b) {
  bool same = true;
  for (size_t d = 0; d < MOST_AXES; d++)
    same = same && correlation_length(a, d) == correlation_length(b, d);
  return same;
}

/* Multiplies the stack's part of x by M to the power 1, 2 or −1. */
static void mix_layers(const Stack *stack, int power, size_t count, double *x) {
  if (stack->common == stack->apart)
    return;
  double common = stack->common > 0 ? pow(stack->common, power) : 0;
  double apart = stack->apart > 0 ? pow(stack->apart, power) : 0;
  double share = (common - apart) / (double)stack->layers;
  for (size_t i = 0; i < stack->field->size * count; i++) {
    double sum = 0;
    for (size_t l = 0; l < stack->layers; l++)
      sum += x[stack->offsets[l] * count + i];
    for (size_t l = 0; l < stack->layers; l++)
      x[stack->offsets[l] * count + i] = apart * x[stack->offsets[l] * count + i] + share * sum;
  }
}

VECTORIZED static void scale_rows(const Covariance *c, size_t count, const double *x, double *y) {
  if (count == 1)
    for (size_t i = 0; i < c->size; i++)
      y[i] = c->std[i] * x[i];
  else
    for (size_t i = 0; i < c->size; i++)
      for (size_t j = 0; j < count; j++)
        y[i * count + j] = c->std[i] * x[i * count + j];
}

static size_t work(const Covariance *c, size_t count) {
  const Correlated *all = (const Correlated *)c;
  size_t most = 0;
  for (size_t s = 0; s < all->stack_count; s++)
    most = size_max(most, covariance_work(all->stacks[s].field, count));
  return size_add(padded(size_mul(c->size, count)), most);
}

static void root(const Covariance *c, size_t count, const double *v, double *x, double *work) {
  const Correlated *all = (const Correlated *)c;
  vector_zero(c->size * count, x);
  for (const Stack *stack = all->stacks; stack < all->stacks + all->stack_count; stack++) {
    const Covariance *field = stack->field;
    for (size_t l = 0; l < stack->layers; l++, v += field->rank * count)
      field->kind->root(field, count, v, x + stack->offsets[l] * count, work);
    mix_layers(stack, 1, count, x);
  }
  scale_rows(c, count, x, x);
}

static void root_transpose(const Covariance *c, size_t count, const double *x, double *v,
                           double *work) {
  const Correlated *all = (const Correlated *)c;
  double *scaled = work, *rest = work + padded(c->size * count);
  scale_rows(c, count, x, scaled);
  for (const Stack *stack = all->stacks; stack < all->stacks + all->stack_count; stack++) {
    const Covariance *field = stack->field;
    mix_layers(stack, 1, count, scaled);
    for (size_t l = 0; l < stack->layers; l++, v += field->rank * count)
      field->kind->root_transpose(field, count, scaled + stack->offsets[l] * count, v, rest);
  }
}

static void multiply(const Covariance *c, const double *x, double *y, double *work) {
  const Correlated *all = (const Correlated *)c;
  double *scaled = work, *rest = work + padded(c->size);
  scale_rows(c, 1, x, scaled);
  vector_zero(c->size, y);
  for (const Stack *stack = all->stacks; stack < all->stacks + all->stack_count; stack++) {
    const Covariance *field = stack->field;
    mix_layers(stack, 2, 1, scaled);
    for (size_t l = 0; l < stack->layers; l++)
      field->kind->multiply(field, scaled + stack->offsets[l], y + stack->offsets[l], rest);
  }
  scale_rows(c, 1, y, y);
}

static void whiten(const Covariance *c, const double *x, double *v, double *work) {
  const Correlated *all = (const Correlated *)c;
  double *scaled = work, *rest = work + padded(c->size);
  for (size_t i = 0; i < c->size; i++)
    scaled[i] = c->std[i] > 0 ? x[i] / c->std[i] : 0;
  for (const Stack *stack = all->stacks; stack < all->stacks + all->stack_count; stack++) {
    const Covariance *field = stack->field;
    mix_layers(stack, -1, 1, scaled);
    for (size_t l = 0; l < stack->layers; l++, v += field->rank)
      field->kind->whiten(field, scaled + stack->offsets[l], v, rest);
  }
}

static const CovarianceKind correlated_kind = {work, root, root_transpose, multiply, whiten};

static const Covariance *whole_matrix(Context *context, const Model *model, const double *std,
                                      const Correlation *correlation) {
  size_t n = model->size;
  Site *sites = NEW(context, Site, n);
  double *matrix = context_doubles(context, n, n);
  if (!matrix)
    return NULL;
  for (const Variable *v = model->variables; v < model->variables + model->variable_count; v++)
    for (size_t i = 0; i < v->size; i++)
      sites[v->offset + i] = variable_site(v, i);
  for (size_t i = 0; i < n; i++)
    for (size_t j = 0; j <= i; j++)
      matrix[i * n + j] = matrix[j * n + i] =
          std[i] * std[j] *
          (i == j ? 1
                  : correlation_between(correlation_of(correlation, model, sites[i].variable),
                                        &sites[i], &sites[j]));
  const Covariance *c = covariance_dense(context, n, matrix);
  context_free(context, matrix);
  context_free(context, sites);
  return c;
}

static bool has_error(const Variable *variable, const double *std) {
  for (size_t i = 0; i < variable->size; i++)
    if (std[variable->offset + i] > 0)
      return true;
  return false;
}

/* Scalars form a stack too, with no correlation between its layers. A variable with no error joins
 * none. */
static Status gather_stacks(Context *context, const Model *model, const double *std,
                            const Correlation *correlation, Correlated *all) {
  size_t count = model->variable_count, *offsets = NEW(context, size_t, count);
  bool *placed = NEW(context, bool, count);
  all->stacks = NEW(context, Stack, count);
  for (size_t i = 0; i < count && !context_poll(context); i++) {
    if (placed[i])
      continue;
    Stack stack = {.grid = &model->variables[i], .offsets = offsets};
    stack.correlation = correlation_of(correlation, model, stack.grid);
    for (size_t j = i; j < count; j++) {
      const Variable *v = &model->variables[j];
      if (placed[j] || !grid_same(&stack.grid->grid, &v->grid))
        continue;
      placed[j] = same_lengths(stack.correlation, correlation_of(correlation, model, v));
      if (!placed[j] && correlation->layers != 0)
        return context_reject(context, "/layers",
                              "\"%s\" and \"%s\" can be layers only with the same length",
                              stack.grid->name, v->name);
      if (placed[j] && has_error(v, std))
        offsets[stack.layers++] = v->offset;
    }
    double between = stack.grid->grid.dimensions && stack.layers > 1 ? correlation->layers : 0;
    double others = (double)stack.layers - 1;
    if (!(between <= 1 && 1 + others * between >= 0))
      return context_reject(context, "/layers",
                            "the correlation between %zu layers must lie between %g and 1",
                            stack.layers, -1 / others);
    stack.common = sqrt(1 + others * between);
    stack.apart = sqrt(1 - between);
    offsets += stack.layers;
    if (stack.layers)
      all->stacks[all->stack_count++] = stack;
  }
  return context->status;
}

const Covariance *covariance_correlated(Context *context, const Model *model, const double *std,
                                        const Correlation *correlation) {
  if (!(correlation->length > 0 && isfinite(correlation->length)))
    context_reject(context, "/length", "the correlation length must be positive");
  const Covariance *variances = covariance_diagonal(context, model->size, std);
  Correlated *all = NEW(context, Correlated, 1);
  if (context->status || gather_stacks(context, model, std, correlation, all))
    return NULL;
  size_t stacked = 0;
  bool formula = true;
  for (const Stack *stack = all->stacks; stack < all->stacks + all->stack_count; stack++) {
    const Grid *grid = &stack->grid->grid;
    int vertical = grid_vertical_axis(grid);
    stacked += stack->layers * grid_unmasked_count(grid);
    formula = formula && correlation_is_formula(stack->correlation, grid);
    if (vertical != NO_AXIS && grid->axes[vertical].points > 1 && correlation->vertical == 0 &&
        stack->correlation->axis_lengths[vertical] == 0)
      context_warn(
          context,
          "the correlation has no \"vertical\" length, so the levels of \"%s\" are independent",
          stack->grid->name);
  }
  bool patchy = stacked > variances->rank;
  if (formula && model->size <= (patchy ? SMALL_PATCHY_STATE : SMALL_STATE) &&
      !covariance_underflows(variances))
    return whole_matrix(context, model, std, correlation);
  if (patchy)
    context_warn(context,
                 "a large correlated field has a zero variance at some points, so a method that "
                 "works on states, not on whitened errors, may overstate the cost; give "
                 "those points a small variance to avoid this");
  Covariance *c = &all->covariance;
  *c = (Covariance){
      .kind = &correlated_kind, .size = model->size, .std = std, .definite = variances->definite};
  for (Stack *stack = all->stacks; stack < all->stacks + all->stack_count; stack++) {
    stack->field = field_correlation(context, stack->grid, stack->correlation);
    if (!stack->field)
      return NULL;
    c->rank = size_add(c->rank, size_mul(stack->layers, stack->field->rank));
    c->definite &= stack->field->definite && fmin(stack->common, stack->apart) > 1e-6;
  }
  return c;
}
