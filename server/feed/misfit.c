#include "feed/misfit.h"

#include <math.h>

#include "posterior/consistency.h"

/* An innovation's weight falls by a factor of e over this many rows. */
static const double FADING_ROWS = 20;
/* The alarm ends only when this many times the evidence would not raise it, so it does not flicker.
 */
static const double CLEARING_FACTOR = 4;
/* Keeps a sum finite, and an alarm from outlasting its cause by more than some hundred rows. */
static const double LARGEST_RATIO = 1e6;
/* Chance fails one test at about one row in e to this power. That exponent goes with the evidence,
 * so n tests together fail no more often if each needs 1 + ln n / this times as much. */
static const double CHANCE_EXPONENT = 10;

/* The new rows fade among themselves too, as if they had come one by one. */
Misfit misfit_after(Misfit before, Misfit added, double rows) {
  double faded = exp(-rows / FADING_ROWS);
  double share = rows > 0 ? (1 - faded) / (rows * (1 - exp(-1 / FADING_ROWS))) : 1;
  double count = faded * before.count + share * added.count;
  return (Misfit){fmin(faded * before.squares + share * added.squares, LARGEST_RATIO * count),
                  count};
}

static bool is_high(Misfit misfit) {
  return misfit.squares > misfit.count;
}

static bool fails(Misfit misfit, size_t tests, bool is_suspect) {
  /* Of a few values, all may be small by chance or because the prior is vague. */
  bool too_few = !is_high(misfit) && misfit.count < FADING_ROWS / 2;
  double factor = (is_suspect ? CLEARING_FACTOR : 1) / (1 + log((double)tests) / CHANCE_EXPONENT);
  return !too_few && cost_misfits(factor * misfit.squares / 2, factor * misfit.count);
}

bool misfits_judge(const Misfit *misfits, size_t count, const bool *raised, bool *alarms) {
  size_t tests = 1, highest = POOLED_TEST;
  double largest = 1;
  for (size_t i = FIRST_STREAM_TEST; i < count; i++) {
    tests += misfits[i].count > 0;
    if (misfits[i].count >= 1 && misfits[i].squares > largest * misfits[i].count) {
      largest = misfits[i].squares / misfits[i].count;
      highest = i;
    }
  }
  bool any = alarms[POOLED_TEST] = fails(misfits[POOLED_TEST], tests, raised[POOLED_TEST]);
  bool seeks_cause = any && !raised[POOLED_TEST] && is_high(misfits[POOLED_TEST]);
  for (size_t i = FIRST_STREAM_TEST; i < count; i++) {
    /* A sensor that is off pulls the estimate away from the sound ones, whose ratios rise too. */
    bool may_be_sound = is_high(misfits[i]) && i != highest && !raised[i];
    alarms[i] =
        !may_be_sound && fails(misfits[i], tests, raised[i] || (seeks_cause && i == highest));
    any |= alarms[i];
  }
  return !any;
}
