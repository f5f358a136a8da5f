#include "base/report.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/vector.h"

static void keep(Context *context, Item item) {
  if (context->status != STATUS_OK || !context->report)
    return;
  const char *fault = context->report->put(context->report->self, &item);
  if (fault)
    context_fail(context, STATUS_FAILED, "the result could not be kept: %s", fault);
}

static void put(Context *context, Item item) {
  if (context->report && (!isfinite(item.number) || !vector_finite(item.count, item.values)))
    context_fail(context, STATUS_FAILED, "the computation gave no finite value for %s", item.path);
  keep(context, item);
}

void report_with_gaps(Context *context, ItemKind kind, const char *path, const double *values,
                      size_t count) {
  if (kind == ITEM_NUMBER) {
    keep(context, (Item){.kind = kind, .path = path, .number = isfinite(*values) ? *values : NAN});
    return;
  }
  double *copy =
      vector_finite(count, values) ? NULL : context_copy(context, values, count, sizeof *values);
  for (size_t i = 0; copy && i < count; i++)
    copy[i] = isfinite(copy[i]) ? copy[i] : NAN;
  keep(context, (Item){.kind = kind, .path = path, .values = copy ? copy : values, .count = count});
  context_free(context, copy);
}

void report_number(Context *context, const char *path, double number) {
  put(context, (Item){.kind = ITEM_NUMBER, .path = path, .number = number});
}

void report_flag(Context *context, const char *path, bool flag) {
  put(context, (Item){.kind = ITEM_FLAG, .path = path, .number = flag});
}

void report_text(Context *context, const char *path, const char *text) {
  put(context, (Item){.kind = ITEM_TEXT, .path = path, .text = text});
}

void report_list(Context *context, const char *path, const double *values, size_t count) {
  put(context, (Item){.kind = ITEM_LIST, .path = path, .values = values, .count = count});
}

void report_row(Context *context, const char *path, const double *values, size_t count) {
  put(context, (Item){.kind = ITEM_ROW, .path = path, .values = values, .count = count});
}

/* Most paths have only %s and %zu, for which printf is slow. Returns false for
 * any other, or one that is too long. */
static bool spell_plainly(Path *path, const char *format, va_list arguments) {
  char *out = path->text, *end = out + sizeof path->text - 1, digits[24] = "";
  for (; *format && out < end; format++) {
    char *first = digits + sizeof digits - 1;
    const char *part;
    if (*format != '%') {
      *out++ = *format;
      continue;
    }
    if (*++format == 's') {
      part = va_arg(arguments, const char *);
    } else if (*format == 'z' && *++format == 'u') {
      size_t number = va_arg(arguments, size_t);
      do
        *--first = (char)('0' + number % 10);
      while (number /= 10);
      part = first;
    } else {
      return false;
    }
    if (!part)
      return false;
    while (*part && out < end)
      *out++ = *part++;
  }
  *out = '\0';
  return out < end;
}

Path report_path(const char *format, ...) {
  Path path;
  va_list arguments;
  va_start(arguments, format);
  bool plain = spell_plainly(&path, format, arguments);
  va_end(arguments);
  va_start(arguments, format);
  if (!plain)
    vsnprintf(path.text, sizeof path.text, format, arguments);
  va_end(arguments);
  return path;
}

Path report_time(const Context *context, double time) {
  Path text = report_path("%.10g", time);
  if (context->spell_time)
    context->spell_time(context->calendar, time, text.text, sizeof text.text);
  return text;
}
