#include "methods/starts.h"

#include <string.h>

#include "base/branches.h"
#include "base/parallel.h"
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
  bool kinked = view_any(view, view_has_kinks);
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

/* What one start came to. */
typedef struct {
  bool began;
  double cost;
  Ending ending;
} Attempt;

/* Where the estimate of the best start is: one that is lost is found again. */
typedef enum { BEST_LOST, BEST_CURRENT, BEST_ASIDE } Whereabouts;

typedef struct {
  Context *context;
  const StartPlan *plan;
  const LocalSearch *local;
  size_t count;
  double *costs;
  size_t tried, failures;
  size_t best, best_reached; /* its place among the starts; how many came as low */
  double lowest;
  Whereabouts whereabouts;
  bool best_is_logged;
  Ending ending;
} Starts;

static StartKind kind_of(const Starts *s, size_t index) {
  return index < s->plan->kind_count ? s->plan->kinds[index] : START_SCATTERED;
}

/* A start that fails is no fault of the job while another may work, and a scattered one is then
 * drawn again. */
static bool begin(const Starts *s, void *self, Context *context, size_t index) {
  enum { MOST_DRAWS = 8 };
  StartKind kind = kind_of(s, index);
  for (size_t draw = 0; draw < (kind == START_SCATTERED ? MOST_DRAWS : 1); draw++) {
    bool finite = s->local->begin(self, kind, (index - s->plan->kind_count) * MOST_DRAWS + draw);
    if (context->status == STATUS_FAILED)
      context_recover(context);
    else if (finite || context->status)
      return !context->status;
  }
  return false;
}

/* After other starts, the background's is for classical least squares, as scattered ones are. */
static Attempt attempt(const Starts *s, void *self, Context *context, size_t index, bool logged) {
  const StartPlan *plan = s->plan;
  StartKind kind = kind_of(s, index);
  if (!begin(s, self, context, index))
    return (Attempt){.began = false};
  bool whole = s->count == 1 || plan->exhaustive;
  SearchBudget budget = {
      .iterations =
          whole ? plan->max_iterations : size_min(plan->attempt_iterations, plan->max_iterations),
      .tolerance = plan->tolerance,
      .logged = logged,
      .runs_only = kind == START_SCATTERED || (index > 0 && kind == START_BACKGROUND)};
  Ending ending = s->local->minimize(self, &budget);
  return (Attempt){true, s->local->cost(self, ending), ending};
}

/* Of two equal minima, as when two rates can swap, the user means the one by the background. */
static bool improves(const Starts *s, size_t index, const Attempt *a) {
  double tie = SAME_COST * fmax(fabs(s->lowest), 1);
  StartKind kind = kind_of(s, index);
  if (kind == START_BACKGROUND && a->ending.converged)
    return a->cost < s->lowest + tie;
  return a->cost <
         s->lowest - (kind == START_SCATTERED && !s->plan->exhaustive ? CLEARLY_LOWER : tie);
}

static void log_start(const Starts *s, size_t index, const Attempt *a) {
  context_progress(s->context, &(Progress){.iteration = *s->plan->iterations,
                                           .cost = s->lowest,
                                           .gradient_norm = NAN,
                                           .extra = {{"start", (double)index + 1},
                                                     {"start_cost", a->began ? a->cost : NAN},
                                                     {"start_converged", a->ending.converged}}});
}

/* Returns whether it is the best so far. */
static bool judge(Starts *s, size_t index, const Attempt *a) {
  bool first = s->tried == 0, wins = a->began && (first || improves(s, index, a));
  if (a->began && isfinite(a->cost)) {
    s->costs[s->tried++] = a->cost;
    s->best_reached = first || a->cost < s->lowest - SAME_BASIN
                          ? 1
                          : s->best_reached + (a->cost < s->lowest + SAME_BASIN);
  } else {
    s->failures += index == 0 || kind_of(s, index) == START_SCATTERED;
    wins = false;
  }
  if (wins) {
    s->best_is_logged = first || (s->best_is_logged && s->ending.converged &&
                                  a->cost > s->lowest - SAME_COST * fabs(s->lowest));
    s->lowest = a->cost;
    s->ending = a->ending;
    s->best = index;
  }
  if (s->count > 1 && (s->plan->exhaustive || kind_of(s, index) == START_SCATTERED))
    log_start(s, index, a);
  return wins;
}

/* Returns whether it is the best so far. */
static bool try_start(Starts *s, size_t index) {
  if (s->whereabouts == BEST_CURRENT) {
    s->whereabouts = s->local->exchange ? BEST_ASIDE : BEST_LOST;
    if (s->local->exchange)
      s->local->exchange(s->local->self);
  }
  Attempt a = attempt(s, s->local->self, s->context, index, s->tried == 0);
  bool wins = !s->context->status && judge(s, index, &a);
  s->whereabouts = wins ? BEST_CURRENT : s->whereabouts;
  return wins;
}

/* Starts that are run before any is logged: enough that no thread waits long for the last. */
enum { STARTS_A_THREAD = 16 };

typedef struct {
  const Starts *starts;
  void **clones;
  Attempt *attempts;
  size_t first, end;
  atomic_size_t next;
} Team;

static void make_clone(void *self, size_t worker, Context *context) {
  const Team *team = self;
  team->clones[worker] = team->starts->local->clone(team->starts->local->self, context);
}

static void take_starts(void *self, size_t worker, Context *context) {
  Team *team = self;
  for (size_t i; !context_poll(context) && (i = atomic_fetch_add(&team->next, 1)) < team->end;)
    team->attempts[i - team->first] =
        attempt(team->starts, team->clones[worker], context, i, false);
}

/* Tries all the starts from `first` on, unless there is no room for that. */
static bool try_side_by_side(Starts *s, size_t first) {
  Context *context = s->context;
  size_t width = size_min(parallel_width(context), s->count - first);
  if (width < 2 || !s->local->clone)
    return false;
  Mark mark = context_mark(context);
  Team team = {.starts = s,
               .clones = NEW(context, void *, width),
               .attempts = NEW(context, Attempt, width * STARTS_A_THREAD)};
  Branches *branches = branches_new(context, width);
  bool has_room = branches && !branches_build(branches, make_clone, &team);
  if (context->status == STATUS_TOO_LARGE)
    context_recover(context);
  for (team.first = first; has_room && team.first < s->count; team.first = team.end) {
    team.end = size_min(team.first + width * STARTS_A_THREAD, s->count);
    atomic_store(&team.next, team.first);
    if (branches_run(branches, 0, width, take_starts, &team))
      break;
    for (size_t i = team.first; i < team.end; i++)
      s->whereabouts = judge(s, i, &team.attempts[i - team.first]) ? BEST_LOST : s->whereabouts;
  }
  context_release(context, mark);
  return has_room;
}

static void try_starts(Starts *s) {
  const StartPlan *plan = s->plan;
  bool fits = false;
  for (size_t i = 0; i < s->count && !context_poll(s->context); i++) {
    if (plan->exhaustive ? s->tried == 1 && i >= plan->kind_count && try_side_by_side(s, i)
                         : *plan->iterations >= plan->max_iterations ||
                               (fits && (s->ending.converged || i >= plan->kind_count)))
      return;
    if (try_start(s, i) && s->count > 1 && !plan->exhaustive)
      fits = s->local->fits(s->local->self, s->lowest);
  }
}

void report_starts(Context *context, const StartPlan *plan, const StartOutcome *outcome) {
  report_list(context, "diagnostics/starts", outcome->costs, outcome->count);
  if (outcome->failures)
    report_number(context, "diagnostics/failed_starts", (double)outcome->failures);
  if (outcome->reached == 1 &&
      (plan->exhaustive ? plan->scattered > 0 : outcome->kind == START_SCATTERED))
    context_warn(context,
                 "only one of %zu starts reached the lowest cost, so a lower one may exist: raise "
                 "\"starts\"",
                 outcome->count + outcome->failures);
}

StartOutcome search_from_starts(Context *context, const StartPlan *plan, const LocalSearch *local,
                                bool reports) {
  size_t count = plan->kind_count + plan->scattered;
  Starts s = {.context = context,
              .plan = plan,
              .local = local,
              .count = count,
              .costs = context_doubles(context, count, 1),
              .lowest = NAN,
              .ending.reason = "stopped"};
  try_starts(&s);
  if (!s.tried || context_poll(context))
    return (StartOutcome){.ending = s.ending, .costs = s.costs};
  if (s.whereabouts == BEST_ASIDE)
    local->exchange(local->self);
  else if (s.whereabouts == BEST_LOST)
    attempt(&s, local->self, context, s.best, false);
  if (count > 1 && *plan->iterations < plan->max_iterations &&
      !(s.best_is_logged && s.ending.converged))
    s.ending =
        local->minimize(local->self, &(SearchBudget){plan->max_iterations - *plan->iterations,
                                                     plan->tolerance, .logged = true});
  StartOutcome outcome = {true,    s.ending,   kind_of(&s, s.best), s.costs,
                          s.tried, s.failures, s.best_reached};
  if (reports)
    report_starts(context, plan, &outcome);
  return outcome;
}
