#include "methods/variational/svd.h"

#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "methods/variational/tangent.h"
#include "optimize/truncated_svd.h"

/* A decomposition of this order takes seconds, and cannot be interrupted. */
enum { MOST_CONTROLS = 1500, MOST_ROWS = 100000000 };
#define NOTABLE_GAIN 1e-3

typedef struct {
  LinearSolver solver;
  Tangent tangent;
  TruncatedSvd *svd;
  size_t rank;
  double *data, *scaled;
} SvdSolver;

Status svd_check(Context *context, const View *view, size_t rank) {
  size_t controls = control_count(view);
  if (controls > MOST_CONTROLS || view_value_count(view) > MOST_ROWS)
    return context_reject(context, "/method/solver",
                          "svd takes at most %d unknowns and %d values, and this problem has %zu "
                          "and %zu; direct and rpcg take any number",
                          MOST_CONTROLS, MOST_ROWS, controls, view_value_count(view));
  if (rank > controls)
    return context_reject(context, "/method/rank", "the problem has only %zu unknowns", controls);
  if (rank && view->lower)
    return context_reject(context, "/method/rank",
                          "a truncated solution cannot honour \"min\" or \"max\"");
  return STATUS_OK;
}

static double root_precision(const SvdSolver *s, size_t control) {
  const LinearProblem *linear = s->tangent.linear;
  size_t prior = s->tangent.evaluator->view->prior.covariance->rank;
  return sqrt(control < prior ? linear->prior_precision[control] : linear->noise_precision);
}

/* Factors A and b, where A δv - b is the linearised residual. With an `origin`, the unknowns are
 * origin + δv instead. */
static bool factor(SvdSolver *s, const LinearProblem *linear, const double *origin) {
  const Evaluator *e = s->tangent.evaluator;
  size_t n = control_count(e->view), values = view_value_count(e->view);
  size_t rows = n + values, prior = e->view->prior.covariance->rank;
  double *b = s->data + n * rows;
  s->tangent.linear = linear;
  s->svd->columns = n; /* fewer while the window grows */
  vector_zero((n + 1) * rows, s->data);
  if (linear->defects)
    tangent_run(&s->tangent, NULL, linear->defects, b + n, NULL);
  vector_combine(values, -1, linear->residuals, -1, b + n, b + n);
  vector_zero(n, s->scaled);
  for (size_t j = 0; j < n && !context_stopped(e->context); j++) {
    double *column = s->data + j * rows;
    column[j] = s->scaled[j] = root_precision(s, j);
    tangent_run(&s->tangent, s->scaled, NULL, column + n, NULL);
    s->scaled[j] = 0;
    b[j] = -(j < prior ? linear->prior_gradient[j] : linear->noise_gradient[j - prior]) / column[j];
    if (origin)
      vector_add(rows, origin[j], column, b);
  }
  return truncated_svd_factor(e->context, s->svd, rows, s->data);
}

static size_t rank_used(const SvdSolver *s) {
  return s->rank ? size_min(s->rank, s->svd->columns) : s->svd->columns;
}

static void solve(LinearSolver *solver, const LinearProblem *linear, Step *step) {
  SvdSolver *s = (SvdSolver *)solver;
  if (factor(s, linear, NULL))
    truncated_svd_solve(s->svd, rank_used(s), step->controls);
  else
    vector_fill(s->svd->columns, NAN, step->controls);
  for (size_t j = 0; j < s->svd->columns; j++)
    s->scaled[j] = root_precision(s, j) * step->controls[j];
  tangent_run(&s->tangent, s->scaled, linear->defects, step->change, step->states);
  step->inner_iterations = 0;
  step->left = 0;
}

static void report_condition(Context *context, const SvdSolver *s) {
  Condition condition = truncated_svd_condition(s->svd, rank_used(s));
  if (!isfinite(condition.exact) || !isfinite(condition.upper)) {
    context_warn(context, rank_used(s) < s->svd->columns
                              ? "/method/rank: it parts equal singular values, so the truncated "
                                "solution is one of many and has no condition number"
                              : "the Jacobian is singular to rounding, so the solution has no "
                                "condition number");
    return;
  }
  report_number(context, "diagnostics/svd/condition", condition.exact);
  report_number(context, "diagnostics/svd/condition_lower", condition.lower);
  report_number(context, "diagnostics/svd/condition_upper", condition.upper);
}

void svd_report(Context *context, LinearSolver *solver, const LinearProblem *linear,
                const double *controls) {
  SvdSolver *s = (SvdSolver *)solver;
  if (!factor(s, linear, controls) || !s->svd->columns)
    return;
  const TruncatedSvd *svd = s->svd;
  double forgone = 0;
  for (size_t k = rank_used(s); k < svd->columns; k++) {
    double residual = svd->theta[k];
    for (size_t j = 0; j < svd->columns; j++)
      residual -= svd->singular[k] * svd->right[j * svd->columns + k] * controls[j];
    forgone += residual * residual / 2;
  }
  report_number(context, "diagnostics/svd/rank", (double)rank_used(s));
  report_list(context, "diagnostics/svd/singular_values", svd->singular, svd->columns);
  report_number(context, "diagnostics/svd/cost_forgone", forgone);
  if (!context_poll(context))
    report_condition(context, s);
  if (forgone > NOTABLE_GAIN)
    context_warn(context,
                 "/method/rank: this is the truncated solution; the optimum's cost is lower by "
                 "about %.3g, and the standard deviations are the optimum's",
                 forgone);
}

double svd_bytes(const View *view) {
  double n = (double)control_count(view);
  return sizeof(SvdSolver) + tangent_bytes(view) + truncated_svd_bytes(control_count(view)) +
         8 * (n + 1) * (n + 1 + (double)view_value_count(view));
}

LinearSolver *svd_new(Context *context, const View *view, size_t rank) {
  size_t n = control_count(view);
  SvdSolver made = {
      .solver = {.solve = solve},
      .tangent = tangent_new(context, view),
      .svd = truncated_svd_new(context, n),
      .rank = rank,
      .data = context_doubles(context, size_add(n, 1), size_add(n, view_value_count(view))),
      .scaled = context_doubles(context, n, 1)};
  return context_copy(context, &made, 1, sizeof made);
}
