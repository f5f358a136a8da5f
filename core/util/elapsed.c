#include "util/elapsed.h"

#include <string.h>

#include "base/context.h"
#include "util/date.h"

static bool accept(Bytes *text, const char *word) {
  size_t size = strlen(word);
  if (text->size < size || memcmp(text->data, word, size) != 0)
    return false;
  *text = (Bytes){text->data + size, text->size - size};
  return true;
}

/* Returns 10 to the number of digits taken. */
static double take_digits(Bytes *text, double *value) {
  double scale = 1;
  *value = 0;
  while (text->size && is_digit(text->data[0]) && scale < 1e15) {
    *value = 10 * *value + (text_take(text) - '0');
    scale *= 10;
  }
  return scale;
}

ElapsedForm elapsed_scan(Bytes text, bool minutes_first, double *seconds) {
  if (!memchr(text.data, ':', text.size))
    return ELAPSED_NONE;
  double days = 0, total, field;
  bool negative = accept(&text, "-");
  if (take_digits(&text, &total) == 1)
    return ELAPSED_NONE;
  /* As Python, pandas and .NET count days. They differ on what a minus then covers. */
  bool has_days = accept(&text, " days, ") || accept(&text, " day, ") || accept(&text, " days ") ||
                  accept(&text, " day ") || accept(&text, ".");
  if (has_days) {
    days = total;
    if (negative || take_digits(&text, &total) == 1 || total >= 24)
      return ELAPSED_NONE;
  }
  int fields = 1;
  for (; fields < 3 && accept(&text, ":"); fields++) {
    if (take_digits(&text, &field) != 100 || field >= 60)
      return ELAPSED_NONE;
    total = 60 * total + field;
  }
  bool has_fraction = accept(&text, ".") || accept(&text, ",");
  double fraction = 0, scale = has_fraction ? take_digits(&text, &fraction) : 1;
  if (text.size || fields < (has_days ? 3 : 2) || (has_fraction && scale == 1))
    return ELAPSED_NONE;
  bool doubtful = fields == 2 && !has_fraction;
  total = doubtful && !minutes_first ? 60 * total : total + fraction / scale;
  *seconds = (negative ? -1 : 1) * (days * SECONDS_PER_DAY + total);
  return doubtful ? ELAPSED_TWO_FIELDS : ELAPSED_CERTAIN;
}

bool elapsed_format(const char *format) {
  static const char *const formats[] = {"%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%M:%S", "%M:%S.%f"};
  for (size_t i = 0; format && i < COUNT_OF(formats); i++)
    if (strcmp(format, formats[i]) == 0)
      return true;
  return false;
}
