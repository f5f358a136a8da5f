#include "methods/starts.h"

#include <string.h>

#include "base/random.h"
#include "posterior/unknowns.h"

/* Costs within this part of each other are the same minimum. */
#define SAME_COST 1e-6
/* A start that `auto` scattered is far from what the user meant, so it must win by a standard
 * deviation. */
#define CLEARLY_LOWER 0.5
/* Two searches that end this near count as having reached the same minimum. */
#define SAME_BASIN 0.01
/* In standard deviations: nearer than the first is of no account, and beyond the second a linear
 * model says nothing. */
#define SLIGHT_DISTANCE 0.03
#define TELLING_DISTANCE 3.0

const char *start_name(StartKind kind) {
  static const char *const names[] = {"background",     "filter", "perfect_model", "growing_window",
                                      "relaxed_errors", "given",  "scattered"};
  return names[kind];
}

const char *explain_ending(Context *context, const View *view, Ending ending) {
  bool kinked = view_has_kinks(view);
  if (ending.distance > (kinked ? 0 : SLIGHT_DISTANCE) && ending.distance < TELLING_DISTANCE)
    context_warn(context,
                 "the search ended %s. The slope there puts the minimum at most %.2g standard "
                 "deviations away",
                 kinked ? "at a kink or a jump, as of min, max, abs or if"
                        : "where no step lowers the cost",
                 ending.distance);
  return !kinked && strcmp(ending.reason, "kink") == 0 ? "rounding" : ending.reason;
}

StartWish start_wish(const OptionValue *starts, const OptionValue *seed) {
  return (StartWish){starts && starts->choice < 0 ? (size_t)starts->number : 0,
                     seed ? (uint64_t)seed->number : 0};
}

void start_plan_follow(StartPlan *plan, StartWish wish) {
  if (!wish.count)
    return;
  plan->kind_count = 1;
  plan->scattered = wish.count - 1;
  plan->exhaustive = true;
}

void scatter_parameters(const View *view, StartWish wish, size_t draw, size_t count,
                        double *theta) {
  Random random = random_seeded(wish.seed << 24 ^ draw, RANDOM_METHOD);
  for (size_t j = 0; j < count; j++) {
    const Parameter *parameter = view_parameter(view, j);
    Range range = parameter_range(parameter);
    size_t place = view->model->size + j;
    double mean = view->prior.mean[place], std = view->prior.covariance->std[place];
    bool free = j + view->prior.free_count >= view->estimated_count;
    if (parameter->field)
      theta[j] = mean;
    else if (free && isfinite(range.upper - range.lower))
      theta[j] = range.lower + (range.upper - range.lower) * random_uniform(&random);
    else if (free && !range.logarithmic && mean != 0)
      theta[j] = mean * exp(random_normal(&random));
    else
      theta[j] = mean + std * random_normal(&random);
    theta[j] = fmax(range.lower, fmin(range.upper, theta[j]));
  }
}

typedef struct {
  Context *context;
  const StartPlan *plan;
  const LocalSearch *local;
  size_t count, tried;
  size_t best, best_reached; /* its place among the starts; how many came as low */
  double lowest;
  bool best_is_current, best_is_logged;
  Ending ending;
} Starts;

static StartKind kind_of(const Starts *s, size_t index) {
  return index < s->plan->kind_count ? s->plan->kinds[index] : START_SCATTERED;
}

/* A start that fails is no fault of the job while another may work, and a scattered one is then
 * drawn again. */
static bool begin(const Starts *s, size_t index) {
  enum { MOST_DRAWS = 8 };
  StartKind kind = kind_of(s, index);
  for (size_t draw = 0; draw < (kind == START_SCATTERED ? MOST_DRAWS : 1); draw++) {
    bool finite =
        s->local->begin(s->local->self, kind, (index - s->plan->kind_count) * MOST_DRAWS + draw);
    if (s->context->status == STATUS_FAILED)
      context_recover(s->context);
    else if (finite || s->context->status)
      return !s->context->status;
  }
  return false;
}

/* After other starts, the background's is for classical least squares, as scattered ones are. */
static Ending attempt(const Starts *s, size_t index, bool logged) {
  const StartPlan *plan = s->plan;
  StartKind kind = kind_of(s, index);
  bool whole = s->count == 1 || plan->exhaustive;
  SearchBudget budget = {
      .iterations =
          whole ? plan->max_iterations : size_min(plan->attempt_iterations, plan->max_iterations),
      .tolerance = plan->tolerance,
      .logged = logged,
      .runs_only = kind == START_SCATTERED || (index > 0 && kind == START_BACKGROUND)};
  return s->local->minimize(s->local->self, &budget);
}

/* Of two equal minima, as when two rates can swap, the user means the one by the background. */
static bool improves(const Starts *s, size_t index, Ending ending, double cost) {
  double tie = SAME_COST * fmax(fabs(s->lowest), 1);
  StartKind kind = kind_of(s, index);
  if (kind == START_BACKGROUND && ending.converged)
    return cost < s->lowest + tie;
  return cost < s->lowest - (kind == START_SCATTERED && !s->plan->exhaustive ? CLEARLY_LOWER : tie);
}

/* Returns the cost that it reached. */
static double try_start(Starts *s, size_t index) {
  if (s->best_is_current && s->local->exchange)
    s->local->exchange(s->local->self);
  s->best_is_current = false;
  if (!begin(s, index))
    return INFINITY;
  bool first = s->tried++ == 0;
  Ending ending = attempt(s, index, first);
  double cost = s->local->cost(s->local->self, ending);
  s->best_reached = first || cost < s->lowest - SAME_BASIN
                        ? 1
                        : s->best_reached + (cost < s->lowest + SAME_BASIN);
  if (!first && !improves(s, index, ending, cost))
    return cost;
  s->best_is_logged = first || (s->best_is_logged && s->ending.converged &&
                                cost > s->lowest - SAME_COST * fabs(s->lowest));
  s->lowest = cost;
  s->ending = ending;
  s->best = index;
  s->best_is_current = true;
  return cost;
}

StartOutcome search_from_starts(Context *context, const StartPlan *plan, const LocalSearch *local,
                                bool reports) {
  Starts s = {.context = context,
              .plan = plan,
              .local = local,
              .count = plan->kind_count + plan->scattered,
              .ending.reason = "stopped"};
  bool fits = false;
  for (size_t i = 0; i < s.count && !context_poll(context); i++) {
    if (!plan->exhaustive && (*plan->iterations >= plan->max_iterations ||
                              (fits && (s.ending.converged || i >= plan->kind_count))))
      break;
    double cost = try_start(&s, i);
    if (reports && isfinite(cost))
      report_list(context, "diagnostics/starts", &cost, 1);
    if (s.best_is_current && s.count > 1)
      fits = local->fits(local->self, cost);
  }
  if (!s.tried || context_poll(context))
    return (StartOutcome){.ending = s.ending};
  if (!s.best_is_current && local->exchange)
    local->exchange(local->self);
  else if (!s.best_is_current && begin(&s, s.best))
    attempt(&s, s.best, false);
  if (s.count > 1 && *plan->iterations < plan->max_iterations &&
      !(s.best_is_logged && s.ending.converged))
    s.ending =
        local->minimize(local->self, &(SearchBudget){plan->max_iterations - *plan->iterations,
                                                     plan->tolerance, .logged = true});
  if (reports && s.best_reached == 1 &&
      (plan->exhaustive ? s.count > 1 : kind_of(&s, s.best) == START_SCATTERED))
    context_warn(context,
                 "only one of %zu starts reached the lowest cost, so a lower one may exist: raise "
                 "\"starts\"",
                 s.tried);
  return (StartOutcome){true, s.ending, kind_of(&s, s.best)};
}
