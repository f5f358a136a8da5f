/* Finds where along a step a switch first changes its mode. Each stretch of the step is sampled at
 * four places. A cubic through those shows where a level may cross and come back between them. */
#include "models/adaptive/run.h"

enum { SAMPLES = 4, MOST_REFINEMENTS = 200 };

/* Uneven, so that no period hides between them. */
static const double PLACES[SAMPLES] = {0, 0.291, 0.677, 1};
/* Of a step: far below any tolerance, and well above rounding. */
static const double RESOLUTION = 1e-12;
/* A curved level is sampled closely enough if its cubic term is this share of its range. No
 * stretch is shorter than SHORTEST_SPAN of the call. */
static const double SMOOTH = 0.1, SHORTEST_SPAN = 1e-6;

double switch_mode(const Switch *which, double level) {
  if (which->kind == SWITCH_SIGN)
    return isnan(level) ? level : level > 0;
  return which->kind == SWITCH_FLOOR ? floor(level) : curve_piece(which->curve, level);
}

typedef struct {
  double low, high;
} Range;

static Range range_of(const Run *run, size_t k) {
  const Switch *which = &run->dynamics->switches[k];
  double mode = run->modes[FIRST_MODE + k];
  if (which->kind == SWITCH_SIGN)
    return mode == 1 ? (Range){0, INFINITY} : (Range){-INFINITY, 0};
  if (which->kind == SWITCH_FLOOR || isnan(mode))
    return (Range){mode, mode + 1};
  size_t piece = (size_t)mode;
  return (Range){piece ? which->curve->x[piece - 1] : -INFINITY,
                 piece < which->curve->count ? which->curve->x[piece] : INFINITY};
}

/* How far inside its range a level is. */
static double margin(Range range, double level) {
  return smaller(level - range.low, range.high - level);
}

bool switch_has_crossed(const Run *run, size_t k, const double *levels) {
  double mode = switch_mode(&run->dynamics->switches[k], levels[k]),
         held = run->modes[FIRST_MODE + k];
  return mode != held && !(isnan(mode) && isnan(held));
}

bool run_has_crossed(const Run *run, const double *levels) {
  for (size_t k = 0; k < run->dynamics->switch_count; k++)
    if (switch_has_crossed(run, k, levels))
      return true;
  return false;
}

double run_resolution(const Run *run, double h) {
  return RESOLUTION * smaller(h, run->length) +
         4 * DBL_EPSILON * (fabs(run->start) + run->cursor->elapsed);
}

/* The levels after a length `at` of the step, and whether any has crossed. */
static bool sample(Run *run, double at, double *levels) {
  double share = at / run->h, *x = run->scratch;
  const double *c = run->next_cubic;
  for (size_t i = 0, row = run->row; i < run->n; i++)
    x[i] = run->x[i] + (run->dynamics->on_state
                            ? share * (c[i] + share * (c[row + i] + share * c[2 * row + i]))
                            : 0);
  tendency_levels(run, run->from + at, x, levels);
  return run_has_crossed(run, levels);
}

/* Narrows a bracket by the secant rule, and by bisection when that gains little. The levels at
 * `low`, `high` and a third set are overwritten. */
static double refine(Run *run, double low, double high, double *levels[3]) {
  double resolution = run_resolution(run, run->cursor->h), before = INFINITY;
  for (size_t count = 0; high - low > resolution && count < MOST_REFINEMENTS; count++) {
    double share = 1;
    for (size_t k = 0; k < run->dynamics->switch_count; k++)
      if (switch_has_crossed(run, k, levels[1])) {
        Range range = range_of(run, k);
        double edge = levels[1][k] >= range.high ? range.high : range.low;
        double secant = (edge - levels[0][k]) / (levels[1][k] - levels[0][k]);
        share = smaller(share, secant >= 0 ? secant : 0.5);
      }
    if (count % 3 == 2) {
      share = high - low > before / 8 ? 0.5 : share;
      before = high - low;
    }
    double at =
        larger(low + resolution / 2, smaller(low + share * (high - low), high - resolution / 2));
    bool crossed = sample(run, at, levels[2]);
    double *replaced = levels[crossed];
    levels[crossed] = levels[2];
    levels[2] = replaced;
    *(crossed ? &high : &low) = at;
  }
  return high;
}

typedef struct {
  bool rough;
  double suspect; /* the first place, as a share, at which a level turns near its edge; or 1 */
} Survey;

static void survey_level(const Run *run, size_t k, double *const levels[SAMPLES], Survey *survey) {
  Range range = range_of(run, k);
  double d[SAMPLES], nearest = INFINITY, low = INFINITY, high = -INFINITY;
  for (size_t j = 0; j < SAMPLES; j++) {
    d[j] = levels[j][k];
    nearest = smaller(nearest, margin(range, d[j]));
    low = smaller(low, d[j]);
    high = larger(high, d[j]);
  }
  for (size_t order = 1; order < SAMPLES; order++) /* divided differences */
    for (size_t j = SAMPLES - 1; j >= order; j--)
      d[j] = (d[j] - d[j - 1]) / (PLACES[j] - PLACES[j - order]);
  double c3 = d[3], c2 = d[2] - c3 * (PLACES[1] + PLACES[2]),
         c1 = d[1] - PLACES[1] * (d[2] - PLACES[2] * c3);
  /* An affine level is a cubic along the step. Any other may swing while the state hardly moves. */
  survey->rough |= !run->dynamics->levels->affine && high - low > RESOLUTION * fabs(high) &&
                   fabs(c3) > larger(SMOOTH * (high - low), SMOOTH * nearest);
  double discriminant = c2 * c2 - 3 * c3 * c1;
  if (!(discriminant > 0))
    return;
  double q = -(c2 + copysign(sqrt(discriminant), c2)), turns[] = {c1 / q, q / (3 * c3)};
  for (size_t j = 0; j < COUNT_OF(turns); j++) {
    double s = turns[j];
    if (s > 0 && s < survey->suspect &&
        margin(range, d[0] + s * (c1 + s * (c2 + s * c3))) < larger(nearest, 0) / 2)
      survey->suspect = s;
  }
}

double run_first_crossing(Run *run) {
  const Dynamics *dynamics = run->dynamics;
  Cursor *cursor = run->cursor;
  size_t count = dynamics->levels->outputs;
  double *levels[SAMPLES + 1];
  for (size_t j = 0; j <= SAMPLES; j++)
    levels[j] = run->samples + j * count;
  vector_copy(count, run->levels, levels[0]);
  if (dynamics->affine_in_time)
    return sample(run, run->h, levels[1]) ? refine(run, 0, run->h, levels) : INFINITY;
  for (double from = 0; from < run->h;) {
    if (run->call.context && context_stopped(run->call.context))
      break;
    double span = smaller(cursor->span, run->h - from);
    size_t crossed = SAMPLES;
    for (size_t j = SAMPLES; --j > 0;)
      crossed = sample(run, from + PLACES[j] * span, levels[j]) ? j : crossed;
    Survey survey = {.suspect = 1};
    for (size_t k = 0; k < dynamics->switch_count; k++)
      survey_level(run, k, levels, &survey);
    if (survey.rough && span > SHORTEST_SPAN * run->length) {
      cursor->span = span / 2;
      continue;
    }
    if (survey.suspect < PLACES[size_min(crossed, SAMPLES - 1)] &&
        sample(run, from + survey.suspect * span, levels[SAMPLES]))
      return refine(run, from, from + survey.suspect * span,
                    (double *[]){levels[0], levels[SAMPLES], levels[1]});
    if (crossed < SAMPLES)
      return refine(run, from + PLACES[crossed - 1] * span, from + PLACES[crossed] * span,
                    (double *[]){levels[crossed - 1], levels[crossed], levels[SAMPLES]});
    cursor->span = larger(cursor->span, 2 * span);
    vector_copy(count, levels[SAMPLES - 1], levels[0]);
    from = span == run->h - from ? run->h : from + span;
  }
  return INFINITY;
}
