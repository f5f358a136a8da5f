#include "methods/fit/profile.h"

#include <float.h>
#include <stdlib.h>

#include "base/quantile.h"
#include "base/vector.h"
#include "diagnose/parameters.h"
#include "methods/fit/fit.h"
#include "methods/fit/marginal.h"
#include "methods/forward/forward.h"
#include "posterior/unknowns.h"

/* A profile is followed by its signed root, √(2 rise), which is linear where the objective is
 * quadratic. Each step aims to add this much to it, and is at most so many times the one before. */
#define ROOT_STEP 0.65
#define STEP_GROWTH 3.0
#define ROOT_TOLERANCE 1e-3
/* What a search may leave to gain, and the fall that shows a better minimum. */
#define LEAST_GAIN 2e-4
#define CLEAR_FALL 0.05
/* An end is never reached if it lies beyond this many times the parameter's size. The first guess
 * counts as a size too, since an estimate that has run towards 0 has none. */
#define FARTHEST 1e8
enum { MOST_POINTS = 60, MOST_ITERATIONS = 300 };

/* A linearised end misleads if the signed root there is off by this factor. The check evaluates at
 * each end, and searches briefly at a few. */
#define MISLEADING 1.33
enum { MOST_CHECKED = 50, SEARCHED_ENDS = 2, BRIEF_ITERATIONS = 6 };
#define BRIEF_GAIN 0.05

typedef struct {
  double theta, rise;
} Point;

typedef struct {
  Context *context;
  const View *view;
  TrustRegion *search;
  size_t size, first;
  const Range *stated;
  Range *ranges; /* the search's, in which one unknown is held */
  double least;
  double *best, *units, *root;
  double *slopes;     /* of the unknowns along the profile, by the one that is held */
  double *before, *x; /* the last point below the level, and the next guess */
  Point curve[2 * MOST_POINTS + 1];
  size_t count;
  bool unsettled;
} Profiler;

static Ending descend(Profiler *p, size_t iterations, double least_gain) {
  Audience audience = context_mute(p->context);
  Ending ending = trust_region_minimize(
      p->search, (GaussNewton){.least_gain = least_gain, .max_iterations = iterations});
  context_unmute(p->context, audience);
  return ending;
}

static double current_rise(const Profiler *p) {
  return merit_value(p->search->merit, 0) - p->least;
}

static double signed_root(double rise) {
  return sqrt(2 * (rise < 0 ? 0 : rise));
}

/* Returns the standard deviation of unknown j, and sets the slopes of the linearised profile. */
static double aim(Profiler *p, size_t j) {
  const double *row = p->root + j * p->size;
  double std = vector_norm(p->size, row);
  for (size_t i = 0; i < p->size; i++)
    p->slopes[i] = std > 0 ? vector_dot(p->size, p->root + i * p->size, row) / std / std : 0;
  vector_copy(p->size, p->best, p->before);
  return std;
}

/* The rise at that guess, which leaves the search's current point alone. */
static double try_guess(Profiler *p, size_t j, double theta, double share) {
  TrustRegion *t = p->search;
  vector_combine(p->size, 1, p->before, share * (theta - p->before[j]), p->slopes, p->x);
  p->x[j] = theta;
  for (size_t i = 0; i < p->size; i++)
    t->trial[i] = p->x[i] = fmax(p->stated[i].lower, fmin(p->stated[i].upper, p->x[i]));
  double rise = merit_value(t->problem.evaluate(t->problem.self, t->trial), 0) - p->least;
  return isfinite(rise) ? rise : INFINITY;
}

/* From the extrapolated guess, or the point before if that is far off. NAN if neither has a value.
 */
static double search_at(Profiler *p, size_t j, double theta, size_t iterations, double least_gain) {
  double moved = try_guess(p, j, theta, 1);
  if (signed_root(moved) > MISLEADING * NORMAL_95 && try_guess(p, j, theta, 0) > moved)
    try_guess(p, j, theta, 1);
  p->ranges[j].lower = p->ranges[j].upper = theta;
  bool started = trust_region_start(p->search, p->x);
  if (started && p->size > 1) {
    Ending ending = descend(p, iterations, least_gain);
    p->unsettled = !ending.converged && strcmp(ending.reason, "max_iterations") == 0;
  } else if (started) {
    /* With nothing else to search, this still lets the noise factors follow. */
    trust_region_linearize(p->search);
  }
  p->ranges[j] = p->stated[j];
  return started ? current_rise(p) : NAN;
}

static void move_on(Profiler *p, size_t j) {
  double step = p->search->x[j] - p->before[j];
  vector_combine(p->size, 1 / step, p->search->x, -1 / step, p->before, p->slopes);
  vector_copy(p->size, p->search->x, p->before);
}

typedef struct {
  double theta, root;
} Side;

/* By false position, which keeps clear of the bracket's ends. */
static double between(Side inside, Side outside) {
  double share = (NORMAL_95 - inside.root) / (outside.root - inside.root);
  return inside.theta +
         (outside.theta - inside.theta) * (share > 0 ? fmax(0.1, fmin(share, 0.98)) : 0.5);
}

/* The end of the interval in a direction: the bound if the level is never reached, and NAN if the
 * profile cannot be followed. */
static double follow(Profiler *p, size_t j, double direction) {
  Range range = p->stated[j];
  double bound = direction < 0 ? range.lower : range.upper;
  const Parameter *parameter = view_parameter(p->view, j - p->first);
  double guess = parameter_to_state(parameter, parameter->value);
  double size = range.logarithmic ? 1 : guess != 0 ? fabs(guess) : 1;
  double farthest = range.logarithmic ? log(FARTHEST) + fmax(0, direction * (guess - p->best[j]))
                                      : FARTHEST * fmax(p->units[j], size);
  double step = fmax(ROOT_STEP * fmin(aim(p, j), p->units[j]), DBL_EPSILON * size);
  Side inside = {p->best[j], 0}, outside = {NAN, NAN};
  for (int k = 0; k < MOST_POINTS && !context_poll(p->context); k++) {
    if (isnan(outside.theta) &&
        (inside.theta == bound || fabs(inside.theta - p->best[j]) > farthest))
      return bound;
    double theta = isnan(outside.theta)
                       ? fmax(range.lower, fmin(range.upper, inside.theta + direction * step))
                       : between(inside, outside);
    double rise = search_at(p, j, theta, MOST_ITERATIONS, LEAST_GAIN), root = signed_root(rise);
    if (!isnan(rise))
      p->curve[p->count++] = (Point){theta, rise};
    if (fabs(root - NORMAL_95) < ROOT_TOLERANCE)
      return p->unsettled ? NAN : theta;
    if (!(root < NORMAL_95)) {
      outside = (Side){theta, root};
    } else {
      step = fabs(theta - inside.theta) * fmin(STEP_GROWTH, ROOT_STEP / fabs(root - inside.root));
      inside = (Side){theta, root};
      move_on(p, j);
    }
    /* A jump: the search that made the outer point may have started too far from its minimum. */
    if (fabs(outside.theta - inside.theta) <= ROOT_TOLERANCE * fabs(inside.theta - p->best[j])) {
      double again = signed_root(search_at(p, j, outside.theta, MOST_ITERATIONS, LEAST_GAIN));
      if (isnan(again) && outside.theta == bound)
        return bound;
      if (!(again < NORMAL_95))
        return isnan(again) || p->unsettled ? NAN : outside.theta;
      outside.theta = NAN;
    }
  }
  return NAN;
}

static int compare_points(const void *a, const void *b) {
  double first = ((const Point *)a)->theta, second = ((const Point *)b)->theta;
  return (first > second) - (first < second);
}

static void report_profile(Profiler *p, size_t k) {
  Context *context = p->context;
  const Parameter *parameter = view_parameter(p->view, k);
  size_t j = p->first + k;
  p->curve[0] = (Point){p->best[j], 0};
  p->count = 1;
  double lower = follow(p, j, -1), upper = follow(p, j, 1);
  report_interval(context, parameter,
                  (Range){.lower = lower == p->stated[j].lower && isfinite(lower)
                                       ? parameter->min
                                       : parameter_from_state(parameter, lower),
                          .upper = upper == p->stated[j].upper
                                       ? parameter->max
                                       : parameter_from_state(parameter, upper)});
  if (isnan(lower) || isnan(upper))
    context_warn(context,
                 "the profile of %s could not be followed to its end, where the model fails or the "
                 "search does not settle; that end of its interval is null",
                 parameter->name);
  qsort(p->curve, p->count, sizeof *p->curve, compare_points);
  const Point *lowest = p->curve;
  for (const Point *point = p->curve; point < p->curve + p->count; point++) {
    double value = parameter_from_state(parameter, point->theta);
    report_list(context, report_path("parameters/%s/profile/value", parameter->name).text, &value,
                1);
    report_list(context, report_path("parameters/%s/profile/rise", parameter->name).text,
                &point->rise, 1);
    lowest = point->rise < lowest->rise ? point : lowest;
  }
  if (lowest->rise < -CLEAR_FALL)
    context_warn(context,
                 "the profile of %s found a better fit, by %.3g, at %.6g: the estimate is only a "
                 "local minimum, so start again from there",
                 parameter->name, -lowest->rise, parameter_from_state(parameter, lowest->theta));
}

/* An end of a linearised interval, and the signed root there. */
typedef struct {
  size_t j;
  double theta, root;
} End;

static void warn_of_end(const Profiler *p, End end) {
  const Parameter *parameter = view_parameter(p->view, end.j - p->first);
  context_warn(
      p->context,
      "the objective is far from quadratic in %s, so its std and interval mislead: the true "
      "interval ends %s %.4g. Set \"intervals\": \"profile\" in \"output\", or use the method mcmc",
      parameter->name, end.root < NORMAL_95 ? "well beyond" : "well short of",
      parameter_from_state(parameter, end.theta));
}

/* The objective along the linearised profile bounds the true one from above. So a low value there
 * is proof, and a high one needs a search, since the valley may only be curved. */
static void check_ends(Profiler *p) {
  End highest[SEARCHED_ENDS] = {0};
  for (size_t k = 0; k < 2 * p->view->estimated_count && !context_poll(p->context); k++) {
    size_t j = p->first + k / 2;
    double std = aim(p, j), theta = p->best[j] + (k % 2 ? -NORMAL_95 : NORMAL_95) * std;
    Range range = p->stated[j];
    bool on_bound = p->best[j] == range.lower || p->best[j] == range.upper;
    if (on_bound ||
        !(theta > range.lower && theta < range.upper && std < UNDETERMINED_ERROR * p->units[j]))
      continue;
    End end = {j, theta, signed_root(try_guess(p, j, theta, 1))};
    if (end.root < NORMAL_95 / MISLEADING) {
      warn_of_end(p, end);
      return;
    }
    for (End *kept = highest; kept < highest + SEARCHED_ENDS; kept++)
      if (end.root > kept->root) {
        End displaced = *kept;
        *kept = end;
        end = displaced;
      }
  }
  for (End *end = highest; end < highest + SEARCHED_ENDS && end->root > NORMAL_95 * MISLEADING;
       end++) {
    aim(p, end->j);
    end->root = signed_root(search_at(p, end->j, end->theta, BRIEF_ITERATIONS, BRIEF_GAIN));
    if (end->root < NORMAL_95 / MISLEADING ||
        (!(end->root < NORMAL_95 * MISLEADING) && !p->unsettled)) {
      warn_of_end(p, *end);
      return;
    }
  }
}

static bool has_own_search(const Method *method, const Task *task) {
  return task->view->experiments || fit_is_marginal(method, task);
}

Status profile_check(Context *context, const Method *method, const Task *task) {
  const View *view = task->view;
  const char *cause = !view->estimated_count ? "no shared parameter is estimated"
                      : view->field_points   ? "a parameter is a field"
                      : !method->likelihood || view->problem->cycle.steps
                          ? "it needs 4dvar or a Kalman method, with no cycle"
                      : !(method->traits & SEEKS_MODE) && !fit_is_marginal(method, task)
                          ? "a Kalman method needs \"parameters\": \"marginal\" for it"
                          : NULL;
  if (view_experiments(view)->problem->profiles && cause)
    context_reject(context, "/output/intervals", "there can be no profile: %s", cause);
  return context->status;
}

/* With the noise factors held. */
static Task held_task(const Task *task, View *view) {
  *view = *task->view;
  view->conditional = true;
  return task_less(task, view, 0);
}

double profile_bytes(const Method *method, const Task *task) {
  if (!task->view->problem->profiles || has_own_search(method, task) ||
      fit_runs_forward(method, task))
    return 0;
  Context scratch = {0};
  View view;
  Task held = held_task(task, &view);
  double bytes = marginal_bytes(&scratch, method, &held, HOLD_JOINT);
  context_close(&scratch);
  return bytes;
}

static void examine(Context *context, const View *view, TrustRegion *search, size_t first,
                    bool profiles) {
  size_t n = search->problem.size;
  Profiler *p = NEW(context, Profiler, 1);
  double *v = context_doubles(context, n + 5, n);
  Range *ranges = context_copy(context, search->problem.ranges, n, sizeof *ranges);
  if (context->status)
    return;
  *p = (Profiler){.context = context,
                  .view = view,
                  .search = search,
                  .size = n,
                  .first = first,
                  .stated = search->problem.ranges,
                  .ranges = ranges,
                  .best = v,
                  .units = v + n,
                  .slopes = v + 2 * n,
                  .before = v + 3 * n,
                  .x = v + 4 * n,
                  .root = v + 5 * n};
  search->problem.ranges = ranges;
  if (profiles)
    descend(p, MOST_ITERATIONS, LEAST_GAIN);
  trust_region_linearize(search);
  quadratic_inverse_root(search->model, search->unit, UNDETERMINED_PRECISION, p->root);
  p->least = merit_value(search->merit, 0);
  vector_copy(n, search->x, p->best);
  vector_copy(n, search->unit, p->units);
  if (search->problem.economise)
    search->problem.economise(search->problem.self);
  for (size_t k = 0; profiles && k < view->estimated_count && !context_poll(context); k++)
    report_profile(p, k);
  if (!profiles && vector_finite(n * n, p->root))
    check_ends(p);
  search->problem.ranges = p->stated;
}

/* Such an objective is never near its quadratic, and the expected information gives its errors. */
static bool has_kinked_family(const View *view) {
  bool kinked = false;
  for (size_t i = 0; i < view->stream_count; i++)
    kinked = kinked || view->streams[i].family->kinked;
  return kinked;
}

/* The forward search lets noise factors follow a profile, which elimination cannot. So it is used
 * even where it left the fit to another. */
static bool profile_forward(Context *context, const Method *method, const Task *task,
                            const double *theta) {
  if (!fit_runs_forward(method, task) || view_bounds_states(task->view))
    return false;
  Mark mark = context_mark(context);
  Audience audience = context_mute(context);
  TrustRegion *search = forward_search_at(context, method, task, theta);
  context_unmute(context, audience);
  if (search)
    examine(context, task->view, search, search->problem.size - task->view->estimated_count, true);
  context_release(context, mark);
  return search;
}

void profile_parameters(Context *context, const Method *method, const Task *task,
                        const double *theta, const Outcome *outcome) {
  const View *view = task->view;
  const Problem *problem = view_experiments(view)->problem;
  bool checks = outcome->converged && problem->output_std != STD_UNWANTED &&
                view->estimated_count <= MOST_CHECKED && !view_any(view, has_kinked_family);
  if (!view->estimated_count || context_poll(context) || !(problem->profiles || checks))
    return;
  if (outcome->search) {
    examine(context, view, outcome->search, outcome->first_parameter, problem->profiles);
    return;
  }
  bool has_noise = view_estimates_noise(view);
  if (!problem->profiles || (has_noise && profile_forward(context, method, task, theta)))
    return;
  if (has_noise)
    context_warn(context, "/output/intervals: these profiles hold the noise factors at their "
                          "estimates, and so are too narrow if the values are few. Set "
                          "\"parameters\": \"marginal\" in \"method\"");
  View copy;
  Task held = held_task(task, &copy);
  Objective *o = marginal_objective(context, NULL, method, &held, HOLD_JOINT);
  if (o && objective_start(o, theta))
    examine(context, view, o->search, 0, true);
  else if (!context_poll(context))
    context_fail(context, STATUS_FAILED,
                 "/output/intervals: the objective has no value at the estimate");
}
