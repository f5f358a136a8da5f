#include "base/option.h"

#include <math.h>

Path option_objection(const Option *option, double number) {
  if (!isfinite(number))
    return report_path("must be finite");
  if (option->above_min && number <= option->min)
    return report_path("must be above %.15g", option->min);
  if (!(option->forms & OPTION_NUMBER) && number != floor(number))
    return report_path("expected a whole number");
  if (number < option->min)
    return report_path("must be at least %.16g", option->min);
  if (number > option->max)
    return report_path("must be at most %.16g", option->max);
  return (Path){""};
}

Path option_forms_text(const Option *option) {
  static const char *const names[] = {"a whole number",      "a number", "true or false", NULL,
                                      "an array of numbers", "a string", "an object"};
  Path wanted = {""};
  for (size_t i = 0; i < COUNT_OF(names); i++)
    if (names[i] && option->forms & 1U << i)
      wanted = report_path("%s%s%s", wanted.text, *wanted.text ? " or " : "", names[i]);
  for (size_t i = 0; option->forms & OPTION_CHOICE && option->choices[i]; i++)
    wanted = report_path("%s%s\"%s\"", wanted.text, *wanted.text ? " or " : "", option->choices[i]);
  return wanted;
}
