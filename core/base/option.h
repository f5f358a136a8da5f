/* An option of a model or a method, or a key of a job (job/keys.h). One table drives validation,
 * defaults and capabilities. */
#ifndef BASE_OPTION_H
#define BASE_OPTION_H

#include "base/report.h"

typedef enum {
  OPTION_INTEGER = 1,
  OPTION_NUMBER = 2,
  OPTION_FLAG = 4,
  OPTION_CHOICE = 8,
  OPTION_ARRAY = 16, /* numbers in a rectangular array of one to three dimensions */
  /* The rest are for the keys of a job alone. */
  OPTION_TEXT = 1 << 5,
  OPTION_OBJECT = 1 << 6,
  OPTION_ANYTHING = 1 << 7,
  OPTION_GAPS = 1 << 8,          /* its array may hold nulls */
  OPTION_LIST = 1 << 9,          /* also a list of the forms above */
  OPTION_MAY_BE_EMPTY = 1 << 10, /* of that list */
  OPTION_NAMED = 1 << 11,        /* an object of the forms above, under names that the user gives */
  OPTION_OR_NAMED = 1 << 12,     /* that too, beside the plain forms */
} OptionForm;

typedef struct Option Option;
struct Option {
  const char *name; /* "outer/inner" is a key of a nested object */
  unsigned forms;   /* the OptionForms that it accepts */
  bool required;
  bool above_min; /* `min` itself is refused */
  bool defaults_to_number;
  double min, max; /* of an integer or a number, inclusive */
  /* The default of a number or flag; NAN if the owner derives it. With OPTION_CHOICE among the
   * forms, the default is the first choice, unless `defaults_to_number`. */
  double fallback;
  const char *const *choices; /* ends with NULL */
  const char *help;

  /* For the keys of a job alone. */
  const Option *keys;  /* of an object */
  unsigned model_keys; /* the ModelKeys of the types that take it */
  bool has_default;
  bool hosted; /* it is about a file, a plugin or another job, which the library lacks */
};

/* An owner receives one value for each entry of its table, in the table's order. */
typedef struct {
  bool given;
  OptionForm form;
  double number; /* an integer, a number, or 0 or 1 for a flag */
  int choice;    /* its place in `choices`, or -1 when another form was given */
  const double *array;
  size_t dimensions, shape[3];
} OptionValue;

enum { MOST_OPTIONS = 16 };

static inline bool option_defaults_to_choice(const Option *option) {
  return option->forms & OPTION_CHOICE && !option->defaults_to_number;
}

static inline OptionValue option_default(const Option *option) {
  bool chosen = option_defaults_to_choice(option);
  return (OptionValue){.form = chosen ? OPTION_CHOICE : OPTION_NUMBER,
                       .number = option->fallback,
                       .choice = chosen ? 0 : -1};
}

/* Why the option refuses this number, as in "must be above 0"; empty if it takes it. */
Path option_objection(const Option *option, double number);
/* What the option takes, as in: a number or "auto". */
Path option_forms_text(const Option *option);

#endif
