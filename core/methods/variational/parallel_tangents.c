#include "methods/variational/parallel_tangents.h"

#include <math.h>

#include "base/vector.h"

/* A search that converges as Gauss-Newton should has ended by then. */
enum { FIRST_STEP = 15 };
/* In lengths of the last two steps, how far the parabola is trusted. */
static const double FARTHEST = 10;

/* Only beside the direct solver's matrices are two more vectors of no account. */
static bool applies(const Workspace *w) {
  return w->plan.solver == SOLVER_DIRECT && w->plan.globalization == GLOBAL_LEVENBERG_MARQUARDT &&
         isnan(w->plan.fixed_damping) && !w->bounds && !w->current.broken &&
         !view_has_kinks(&w->view);
}

static double cost_at(Workspace *w, Iterate *trial, double length, const double *direction) {
  bool finite = iterate_run(w->evaluator, trial, w->current.controls, length, direction);
  return finite ? cost_total(&trial->cost) : INFINITY;
}

/* The costs at -1, 0 and 1 along `direction` give a parabola. */
static void search_line(Workspace *w, const double *direction, double behind) {
  double here = cost_total(&w->current.cost), ahead = cost_at(w, &w->trial, 1, direction);
  double curvature = ahead - 2 * here + behind;
  double length = curvature > 0 ? fmin((behind - ahead) / (2 * curvature), FARTHEST) : FARTHEST;
  double lowest = isfinite(ahead) ? cost_at(w, &w->spare, length, direction) : INFINITY;
  if (fmin(ahead, lowest) < here)
    iterate_swap(&w->current, lowest < ahead ? &w->spare : &w->trial);
}

void parallel_tangents_search(ParallelTangents *p, Workspace *w) {
  size_t count = control_count(&w->view);
  if (++p->steps < FIRST_STEP || !applies(w)) {
    p->held = 0;
    return;
  }
  for (size_t i = 0; i < 2; i++)
    if (!p->controls[i] && !(p->controls[i] = context_doubles(w->context, count, 1)))
      return;
  double *older = p->controls[0];
  if (p->held++ >= 2) {
    vector_combine(count, 1, w->current.controls, -1, older, older);
    search_line(w, older, p->costs[0]);
  }
  vector_copy(count, w->current.controls, older);
  *p = (ParallelTangents){
      p->steps, p->held, {p->controls[1], older}, {p->costs[1], cost_total(&w->current.cost)}};
}
