#include "table/gap_marks.h"

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "base/context.h"

static const double netcdf_fill = 9.969209968386869e36;

/* To the six digits that survive single precision. */
static bool is_about(double value, double mark) {
  return fabs(value - mark) <= 2e-6 * fabs(mark);
}

static bool is_usual_mark(double value) {
  static const double marks[] = {-999, -9999, -99999, -999999, -999.9, -9999.9, -99.99, -999.99};
  for (size_t i = 0; value < -99 && i < COUNT_OF(marks); i++)
    if (value == marks[i] || value == (float)marks[i])
      return true;
  return is_about(value, netcdf_fill);
}

/* A run of nines, a long run of sevens or eights, a huge power of ten, the end of a type's range,
 * or a logger's code for a reading out of range. */
static bool resembles_mark(double value) {
  static const double ends[] = {32767, 32768, 65535, 2147483647, FLT_MAX, DBL_MAX, 6999, 7999};
  enum { LEAST_HUGE_POWER = 10 };
  value = fabs(value);
  for (size_t i = 0; i < COUNT_OF(ends); i++)
    if (is_about(value, ends[i]))
      return true;
  char text[32];
  snprintf(text, sizeof text, "%.6e", value); /* 9.999900e+03 */
  text[1] = text[0];
  const char *digits = text + 1;
  size_t run = strspn(digits, (char[]){digits[0], '\0'});
  if (value < 9 || digits[run + strspn(digits + run, "0")] != 'e')
    return false;
  if (digits[0] == '1')
    return run == 1 && value >= pow(10, LEAST_HUGE_POWER) - 1;
  return digits[0] == '9' ? run >= 2 : digits[0] >= '7' && run >= 4;
}

static void note_end(Sighting end[2], double sign, Sighting seen) {
  if (!end[0].place || sign * seen.value > sign * end[0].value) {
    end[1] = end[0];
    end[0] = seen;
  } else if (seen.value != end[0].value &&
             (!end[1].place || sign * seen.value > sign * end[1].value)) {
    end[1] = seen;
  }
}

void extremes_note(Extremes *extremes, double value, size_t place) {
  if (isnan(value))
    return;
  Sighting seen = {value, place};
  note_end(extremes->high, 1, seen);
  note_end(extremes->low, -1, seen);
  if (!extremes->usual.place && is_usual_mark(value))
    extremes->usual = seen;
}

/* Far means on the side away from 0, by half the range of the others and a tenth of its own size.
 * A column with nothing else is suspect from 999 on. */
static bool stands_apart(const Sighting end[2], const Sighting other_end[2], double sign) {
  double value = end[0].value;
  if (!end[0].place || sign * value <= 0 || !resembles_mark(value))
    return false;
  if (!end[1].place)
    return fabs(value) >= 999 && fabs(value) < 1e6;
  bool both_marked = other_end[1].value != value && resembles_mark(other_end[0].value);
  double range = fabs(end[1].value - other_end[both_marked].value);
  return fabs(value - end[1].value) > fmax(range / 2, fabs(value) / 10);
}

const Sighting *extremes_gap_mark(const Extremes *extremes) {
  return extremes->usual.place                             ? &extremes->usual
         : stands_apart(extremes->high, extremes->low, 1)  ? extremes->high
         : stands_apart(extremes->low, extremes->high, -1) ? extremes->low
                                                           : NULL;
}
