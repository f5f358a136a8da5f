/* Chooses the length and the method of each step. */
#include <stdarg.h>
#include <stdio.h>

#include "base/report.h"
#include "models/adaptive/adaptive.h"
#include "models/adaptive/run.h"

/* A component's error is relative to its own size, but no size counts as less than these shares: of
 * the largest point of its field, of the largest component of all, and of a size to which it is
 * about to grow. One that has decayed may grow again, so its own peak sets no floor. */
static const double OF_FIELD = 1e-3, OF_LARGEST = 1e-40, OF_EXPECTED = 0.1;
/* Radau's estimate is of order h⁴ and its error of order h⁶, so the estimate may be this times the
 * tolerance to the power ⅔. RADAU5 takes 0.1, which leaves errors far below the tolerance. */
static const double STIFF_ESTIMATE = 0.3;
/* Far from where doubles lose digits. */
static const double TINY = 1e-280;

/* The usual rule for the next length, h SAFETY / error^(1/order), and its limits. */
static const double SAFETY = 0.9, MOST_GROWTH = 10, MOST_SHRINKING = 0.02, AFTER_FAILURE = 0.25;
/* h times the spectral radius, within which the explicit pair is stable with room to spare. */
static const double STABLE = 2.5;
/* The first step is at least this share of the call, for a component may just be passing zero. */
static const double SHORTEST_FIRST = 1e-3;
/* The first sampling of levels that are not affine, as a share of the call. */
static const double FIRST_SPAN = 1e-3;

/* A rough run ahead finds the sizes to which components are growing. Growth that is steeper than
 * this power of the time may be exponential, and keeps its relative errors. */
static const double SCOUTING_TOLERANCE = 1e-2, SCOUTING_LEAST = 1e-4, STEEPEST_POWER = 10;
/* Growth by this factor within one step calls for that run. */
static const double SUDDEN = 4;

/* The slopes' rounding errors are found by disturbing the state this much, and have this margin.
 * Only errors below NOISE_LIKE times the largest component are suspected of being such. */
static const double DISTURBANCE = 1e-10, NOISE_MARGIN = 16, NOISE_LIKE = 1e-10;

enum {
  STEPS_BETWEEN_RATES = 12,
  FIRST_PATIENCE = 2,
  SCOUTING_STEPS = 40,
  MOST_NUDGES = 200, /* in a row: a root's last approach to zero takes some tens */
  MOST_RETAKES = 4,
  WORK_BETWEEN_POLLS = 1024, /* components times steps */
};

Accuracy accuracy_of(double tolerance) {
  /* N equal L-stable steps leave at most about 0.05 / N⁵ of any decaying perturbation wrong, and
   * perturbations are wanted to a thousand times the tolerance. */
  double root = pow(tolerance, 0.2);
  return (Accuracy){.tolerance = tolerance,
                    .of_stiff_estimate = STIFF_ESTIMATE * cbrt(tolerance * tolerance),
                    .resolved = smaller(12 * root, STABLE / 2),
                    .fewest_steps = ceil(0.14 / root)};
}

bool run_fail(const Run *run, size_t component, const char *format, ...) {
  Failure *failure = run->call.failure;
  if (!failure || run->cursor->scouting)
    return false;
  char cause[sizeof failure->text];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(cause, sizeof cause, format, arguments);
  va_end(arguments);
  Path where = {""};
  if (component < run->n)
    where = report_path(", where %s is %.6g", component_name(run->dynamics->model, component).text,
                        run->x[component]);
  double time = run->start + (run->adaptive->time_held ? 0 : run->cursor->elapsed);
  snprintf(failure->text, sizeof failure->text, "at time %s%s, %s",
           report_time(run->call.context ? run->call.context : &(Context){0}, time).text,
           where.text, cause);
  return false;
}

VECTORIZED void run_allow(Run *run, double tolerance) {
  for (size_t i = 0; i < run->row; i += LANES)
    EACH_LANE(size_t k = i + p;
              double size = larger(larger(fabs(run->x[k]), fabs(run->next[k])), run->least[k]);
              run->allowed[k] = tolerance * size + run->noise[k] + TINY)
}

VECTORIZED double run_error(Run *run) {
  double worst = 0;
  for (size_t i = 0; i < run->n; i++) {
    double ratio = fabs(run->error[i]) / run->allowed[i];
    if (!(ratio <= worst)) {
      worst = ratio;
      run->culprit = i;
      if (!isfinite(ratio))
        return INFINITY;
    }
  }
  return worst;
}

static void share_within_fields(Run *run) {
  const Model *model = run->dynamics->model;
  for (const Variable *v = model->variables; v < model->variables + model->variable_count; v++) {
    double most = 0;
    for (size_t i = v->offset; i < v->offset + v->size; i++)
      most = larger(most, fabs(run->x[i]));
    for (size_t i = v->offset; i < v->offset + v->size; i++)
      run->least[i] = larger(run->least[i], OF_FIELD * most);
  }
}

static void note_sizes(Run *run) {
  Cursor *cursor = run->cursor;
  double largest = cursor->largest;
  for (size_t i = 0; i < run->n; i++) {
    run->peak[i] = larger(run->peak[i], fabs(run->x[i]));
    largest = larger(largest, run->peak[i]);
  }
  cursor->largest = largest;
  largest *= cursor->scouting ? SCOUTING_LEAST : OF_LARGEST;
  for (size_t i = 0; i < run->n; i++) {
    double ahead = OF_EXPECTED * run->expected[i];
    run->least[i] = larger(largest, run->peak[i] < ahead ? ahead : 0);
  }
  if (run->dynamics->model->variable_count < run->n)
    share_within_fields(run);
}

/* What rounding in the slopes does to the latest attempt. */
static void find_noise(Run *run) {
  size_t n = run->n;
  double *disturbed = run->scratch, *change = disturbed + run->row;
  double later = DISTURBANCE * smaller(fabs(run_clock(run, run->from)), run->length);
  vector_zero(n, run->noise);
  for (size_t pattern = 1; pattern <= 2; pattern++) {
    for (size_t i = 0; i < n; i++)
      disturbed[i] = run->x[i] * (1 + DISTURBANCE * scattered(i, pattern));
    tendency_slope(run, run->from + later, disturbed, change);
    vector_add(n, -1, run->slope, change);
    if (run->kind == MOVE_STIFF && !stiff_filter(run, change))
      return;
    for (size_t i = 0; i < n; i++) {
      double noise = NOISE_MARGIN * DBL_EPSILON / DISTURBANCE * run->h * fabs(change[i]);
      run->noise[i] = isfinite(noise) ? larger(run->noise[i], noise) : run->noise[i];
    }
  }
}

static void find_rates(Run *run) {
  tendency_find_rates(run);
  run->cursor->radius_due = run->cursor->steps + STEPS_BETWEEN_RATES;
}

bool run_restart(Run *run) {
  Cursor *cursor = run->cursor;
  tendency_slope(run, cursor->elapsed, run->x, run->slope);
  for (size_t i = 0; i < run->n; i++)
    if (!isfinite(run->x[i]) || !isfinite(run->slope[i]))
      return run_fail(run, i, "its equation gives a value that is not finite");
  cursor->last_h = 0;
  cursor->scouted = false;
  note_sizes(run);
  if (cursor->h > 0)
    return true;
  double fastest = 0;
  for (size_t i = 0; i < run->n; i++)
    if (run->x[i] != 0)
      fastest = larger(fastest, fabs(run->slope[i]) / larger(fabs(run->x[i]), run->least[i]));
  cursor->h = larger(run->accuracy.resolved / larger(fastest, TINY), SHORTEST_FIRST * run->length);
  const Function *levels = run->dynamics->levels;
  cursor->span = levels && !levels->affine ? FIRST_SPAN * run->length : run->length;
  cursor->patience = FIRST_PATIENCE;
  find_rates(run);
  cursor->h = smaller(cursor->h, cursor->longest);
  cursor->stiff = cursor->h * cursor->radius > run->adaptive->stiff_cost * STABLE;
  return true;
}

/* Without this, a component that grows from zero as a high power of the time would be followed to
 * the tolerance through sizes at which it does not matter. */
static void scout(Run *run) {
  size_t n = run->n;
  Cursor *cursor = run->cursor;
  Accuracy accuracy = run->accuracy;
  double from = cursor->elapsed, *sizes = run->spare_cursor + run->cursor_doubles;
  vector_copy(run->cursor_doubles, (double *)cursor, run->spare_cursor);
  vector_zero(n, sizes);
  run->accuracy = accuracy_of(larger(SCOUTING_TOLERANCE, accuracy.tolerance));
  cursor->scouting = cursor->scouted = true;
  cursor->longest = run->length;
  note_sizes(run);
  for (size_t k = 0;
       k < SCOUTING_STEPS && cursor->elapsed < run->length && !cursor->at_stop && run_step(run);
       k++)
    for (size_t i = 0; i < n; i++) {
      double x = run->x[i];
      if ((cursor->elapsed - from) * run->slope[i] * x > STEEPEST_POWER * x * x)
        sizes[i] = -fabs(sizes[i]); /* final, if it has begun */
      else if (sizes[i] >= 0)
        sizes[i] = larger(sizes[i], fabs(x));
    }
  vector_copy(run->cursor_doubles, run->spare_cursor, (double *)cursor);
  for (size_t i = 0; i < n; i++)
    run->expected[i] = fabs(sizes[i]);
  run->accuracy = accuracy;
  cursor->scouted = true;
  note_sizes(run);
}

static double length_factor(const Run *run, double error) {
  if (!isfinite(error))
    return AFTER_FAILURE;
  /* The fourth root serves both methods: it errs on the safe side after a rejection. */
  double root = sqrt(sqrt(error));
  if (run->kind == MOVE_EXPLICIT && error > 0 && error < 1)
    root /= sqrt(sqrt(root)); /* near the fifth root */
  return root * MOST_GROWTH < SAFETY ? MOST_GROWTH : larger(SAFETY / root, MOST_SHRINKING);
}

/* Radau's steps are tried when the explicit ones have for a while been held back by a mode that
 * they no longer resolve, and are given up, for longer each time, if they do not repay their cost.
 */
static void choose_method(Run *run) {
  Cursor *cursor = run->cursor;
  double cost = run->adaptive->stiff_cost, reach = cursor->h * cursor->radius;
  double resolved = run->accuracy.resolved;
  bool doubt = cursor->stiff ? reach < cost * resolved
                             : reach > resolved && cursor->longest > cost * run->h &&
                                   run->length - cursor->elapsed > 2 * cost * run->h;
  cursor->streak = doubt ? cursor->streak + 1 : 0;
  if (cursor->streak < (cursor->stiff ? FIRST_PATIENCE : cursor->patience))
    return;
  cursor->streak = 0;
  cursor->stiff = !cursor->stiff;
  if (cursor->stiff) {
    cursor->h = cost * run->h;
    cursor->patience *= 2;
  }
}

static void accept(Run *run, bool last) {
  Cursor *cursor = run->cursor;
  lanes_copy(run->row, run->next, run->x);
  lanes_copy(run->row, run->next_slope, run->slope);
  lanes_copy(3 * run->row, run->next_cubic, run->cubic);
  cursor->elapsed = last ? run->length : run->from + run->h;
  cursor->last_h = run->h;
  cursor->nudges = 0;
  note_sizes(run);
}

static void look_for_stop(Run *run) {
  if (!run->dynamics->switch_count)
    return;
  tendency_levels(run, run->cursor->elapsed, run->x, run->levels);
  run->cursor->at_stop = run_has_crossed(run, run->levels);
}

/* No step succeeds where the equations end at a switch, as the root in if(x > 0, sqrt(x), 0) does.
 * An Euler step too short to matter crosses it. */
static bool nudge(Run *run, double h, bool finite) {
  Cursor *cursor = run->cursor;
  bool harmless = cursor->nudges++ < MOST_NUDGES;
  for (size_t i = 0; i < run->n; i++)
    harmless = harmless &&
               h * fabs(run->slope[i]) <=
                   run->accuracy.tolerance * larger(run->peak[i], NOISE_LIKE * cursor->largest);
  if (!harmless)
    return run_fail(run, run->culprit,
                    finite ? "the steps have shrunk to nothing: the solution may be infinite there"
                           : "any further step gives a value that is not finite");
  run->kind = MOVE_NUDGE;
  vector_add(run->n, h, run->slope, run->x);
  cursor->elapsed = smaller(cursor->elapsed + h, run->length);
  cursor->h = MOST_GROWTH * h;
  look_for_stop(run);
  return cursor->at_stop || run_restart(run);
}

static void recover(Run *run, double error) {
  Cursor *cursor = run->cursor;
  size_t i = run->culprit;
  double h = run->h, factor = length_factor(run, error);
  if (isfinite(error) && !cursor->scouted && fabs(run->next[i]) > SUDDEN * run->peak[i]) {
    scout(run);
    if (OF_EXPECTED * run->expected[i] > run->peak[i])
      factor = larger(factor, AFTER_FAILURE);
  } else if (fabs(run->error[i]) < NOISE_LIKE * cursor->largest) {
    find_noise(run);
    if (isfinite(error) && fabs(run->error[i]) < run->noise[i])
      factor = SAFETY;
  }
  cursor->h = factor * h;
}

static bool may_go_on(Run *run) {
  size_t steps = ++run->cursor->steps;
  const Context *context = run->call.context;
  if (steps > MOST_ADAPTIVE_STEPS)
    return run_fail(
        run, run->culprit,
        "the integrator has taken %d steps since the last node, and they are %.2g long; "
        "check the equations, or loosen \"tolerance\", or shorten \"dt\"",
        MOST_ADAPTIVE_STEPS, run->h);
  bool due = steps * run->row % WORK_BETWEEN_POLLS < run->row;
  return !(due && context && context_stopped(context));
}

/* Whether the step must end earlier, at a stop. If so, sets the length that passes it by a hair.
 * Rounding blurs the time at which a slow level crosses, so the margin doubles with each step that
 * has fallen short. */
static bool cut_at_crossing(Run *run, double *h) {
  double crossing = run_first_crossing(run);
  double resolution = ldexp(run_resolution(run, run->cursor->h), run->cursor->short_falls);
  if (crossing >= run->h - 2 * resolution)
    return false;
  *h = crossing + resolution / 2;
  return true;
}

bool run_step(Run *run) {
  Cursor *cursor = run->cursor;
  const Dynamics *dynamics = run->dynamics;
  if (cursor->steps >= cursor->radius_due)
    find_rates(run);
  double left = run->length - cursor->elapsed, to_stop = INFINITY, most_growth = MOST_GROWTH;
  double shortest = 4 * DBL_EPSILON * cursor->elapsed + TINY;
  for (size_t retakes = 0; may_go_on(run);) {
    double h = smaller(cursor->h, cursor->longest);
    if (!cursor->stiff && h * cursor->radius > STABLE)
      h = STABLE / cursor->radius;
    /* What is left is shared evenly, with a little stretching. */
    h = left / ceil(left / h * (1 - (1 - SAFETY) / 2));
    run->from = cursor->elapsed;
    run->h = smaller(h, to_stop);
    run->kind = cursor->stiff ? MOVE_STIFF : MOVE_EXPLICIT;
    if (dynamics->switch_count && !dynamics->on_state && cut_at_crossing(run, &to_stop))
      run->h = to_stop;
    double error = cursor->stiff ? stiff_attempt(run) : explicit_attempt(run);
    if (error > 1 && run->h <= shortest)
      return nudge(run, shortest, isfinite(error));
    if (error > 1) {
      recover(run, error);
      most_growth = 1;
    } else if (!dynamics->on_state || retakes++ == MOST_RETAKES ||
               !cut_at_crossing(run, &to_stop)) {
      bool cut = run->h < h;
      accept(run, run->h >= left);
      look_for_stop(run);
      cursor->short_falls = cut && !cursor->at_stop ? cursor->short_falls + 1 : 0;
      if (!cut) {
        cursor->h = run->h * smaller(length_factor(run, error), most_growth);
        choose_method(run);
      }
      return true;
    }
  }
  return false;
}
