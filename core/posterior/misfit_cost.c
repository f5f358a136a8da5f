/* What a node's misfits cost, and that cost as weighted squares. */
#include "base/vector.h"
#include "posterior/row.h"

/* The step of a central difference in ln shape, which leaves a slope right to 1e-9. */
#define SHAPE_DIFFERENCE 1e-4
/* A shape may have next to no information. One value's step in its logarithm is kept within this.
 */
#define LONGEST_SHAPE_STEP 4.0

/* One value of a row, with the arguments that its misfits give it. */
typedef struct {
  const Family *family;
  Datum datum;
  Censoring side;
  double r, log_std;
  bool shape_varies;
} Value;

static Value value_of(const View *view, const Row *row, size_t j, const double *r) {
  return (Value){.family = row->errors->family,
                 .datum = {row->values[j], row->shape_at ? exp(r[row->shape_at + j])
                                                         : record_shape(view, row->record, j)},
                 .side = record_censoring(view, row->record, j),
                 .r = r[row->at + j],
                 .log_std = row->std_at ? r[row->std_at + j] : 0,
                 .shape_varies = row->shape_at > 0};
}

/* With the terms of the log density that depend on the unknowns in its cost. */
static Loss loss_of(const Value *v) {
  if (v->side)
    return censored_loss(v->family, v->r, v->datum, v->side);
  Loss loss = v->family->loss(v->r, v->datum);
  loss.cost += v->log_std + (v->shape_varies ? v->family->log_normaliser(v->datum) : 0);
  return loss;
}

/* A measure of the misfit that has the mean and about the variance of χ² with one degree of
 * freedom, if the errors are as stated. A censored value shows only a gross misfit. */
static double standardised_square(const Value *v, Loss loss) {
  const CountFamily *counts = v->family->counts;
  if (v->side)
    return fmax(1, 2 * (loss.cost - 1));
  if (!counts)
    return v->family == &family_huber ? 2 * v->family->loss(v->r, v->datum).cost
                                      : v->r * loss.slope;
  CountMoments m = counts->moments(counts->prediction(v->r, v->datum), v->datum.shape);
  double pearson = pow(v->datum.value - m.mean, 2) / m.variance;
  double square = 1 + (pearson - 1) * fmin(1, sqrt(2 / (2 + m.excess_kurtosis)));
  return isfinite(square) ? square : 1;
}

static bool is_square(const Row *row) {
  return row->errors->family == &family_normal && row->records == 1 && !row->stream->censoring;
}

void misfit_add_cost(Evaluator *e, size_t node, const double *r, Cost *cost) {
  Observations seen = observations_at(e, node);
  EACH_ROW (row, e->view, seen) {
    if (is_square(&row)) {
      cost->observations += vector_dot(row.width, r + row.at, r + row.at) / 2;
      continue;
    }
    for (size_t j = 0; j < row.width; j++) {
      if (isnan(row.values[j]))
        continue;
      Value v = value_of(e->view, &row, j, r);
      Loss loss = loss_of(&v);
      cost->observations += isfinite(v.r) ? loss.cost : NAN;
      cost->excess += loss.cost - standardised_square(&v, loss) / 2;
      if (!v.side)
        cost->normalisers += v.log_std + (v.shape_varies ? v.family->log_normaliser(v.datum) : 0);
    }
  }
}

double misfit_cost(Evaluator *e, size_t node, const double *r) {
  Cost cost = {0};
  misfit_add_cost(e, node, r, &cost);
  return cost.observations;
}

static Loss loss_in_scale(const Value *v, Loss of_misfit, bool couples) {
  if (v->side)
    return (Loss){0};
  double information = v->family->scale_information(v->datum.shape);
  /* r ρ′ has the mean 1. With it in the curvature, σ changes by a bounded factor however far off.
   */
  double r_slope = v->r * of_misfit.slope;
  if (couples) /* the misfit's own entry has the rest */
    return (Loss){0, 1, information / 2, information / 2};
  return (Loss){0, 1 - r_slope, information * (1 + r_slope) / 2, information};
}

static Loss loss_in_shape(const Value *v, const Loss *in_scale, bool couples) {
  Value ahead = *v, behind = *v;
  ahead.datum.shape *= exp(SHAPE_DIFFERENCE);
  behind.datum.shape *= exp(-SHAPE_DIFFERENCE);
  double slope = (loss_of(&ahead).cost - loss_of(&behind).cost) / (2 * SHAPE_DIFFERENCE), coupling;
  double information = v->family->shape_information(v->r, v->datum, &coupling);
  if (v->side)
    information = slope * slope;
  else if (in_scale && !couples)
    slope -= coupling * in_scale->slope;
  else if (!v->family->counts)
    information += coupling * coupling * v->family->scale_information(v->datum.shape);
  return (Loss){0, slope, fmax(information, fabs(slope) / LONGEST_SHAPE_STEP), information};
}

typedef struct {
  Weighing purpose;
  double *weights, *residuals;
  double excess;
} Squares;

static void add_square(Squares *s, size_t place, Loss loss) {
  double weight = sqrt(s->purpose == WEIGH_FOR_STEP ? loss.curvature : loss.information);
  double residual = weight > 0 ? loss.slope / weight : 0;
  s->weights[place] = weight;
  s->residuals[place] = residual;
  s->excess += loss.cost - residual * residual / 2;
}

double misfit_weigh(Evaluator *e, size_t node, Weighing purpose, const double *r, double *weights,
                    double *residuals) {
  static const Loss none = {.curvature = 1, .information = 1};
  Observations seen = observations_at(e, node);
  Squares squares = {purpose, weights, residuals, 0};
  EACH_ROW (row, e->view, seen)
    for (size_t j = 0; j < row.width; j++) {
      bool missing = isnan(row.values[j]), couples = row_couples(e->view, &row, j);
      Value v = value_of(e->view, &row, j, r);
      Loss own = missing ? none : loss_of(&v);
      Loss in_scale = missing || !row.std_at ? none : loss_in_scale(&v, own, couples);
      add_square(&squares, row.at + j, own);
      if (row.std_at)
        add_square(&squares, row.std_at + j, in_scale);
      if (row.shape_at)
        add_square(&squares, row.shape_at + j,
                   missing ? none : loss_in_shape(&v, row.std_at ? &in_scale : NULL, couples));
    }
  return squares.excess;
}

double misfit_log_scale(Evaluator *e, size_t node) {
  Observations seen = observations_at(e, node);
  double total = 0;
  EACH_ROW (row, e->view, seen) {
    const Family *family = row.errors->family;
    if (row.errors->root)
      total += decorrelator_log_determinant(e->decorrelator, row.errors, row.values);
    for (size_t j = 0; j < row.width; j++) {
      if (isnan(row.values[j]) || record_censoring(e->view, row.record, j))
        continue;
      if (!row.shape_at)
        total +=
            family->log_normaliser((Datum){row.values[j], record_shape(e->view, row.record, j)});
      double std = row.std_at || family->counts ? 1 : record_std(e->view, row.record, j);
      /* The density is of the values, not of their logarithms. */
      if (row.stream->logarithmic)
        std *= row.values[j];
      if (std != e->last_std)
        e->last_log_std = log(e->last_std = std);
      total += e->last_log_std;
    }
  }
  return total;
}
