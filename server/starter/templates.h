/* Simple models to start from, with first guesses taken from the shape of a series. */
#ifndef STARTER_TEMPLATES_H
#define STARTER_TEMPLATES_H

#include <stdbool.h>
#include <stddef.h>

typedef struct {
  double time, value;
} Sample;

/* What the guesses go by. Times count from the window's start. */
typedef struct {
  const Sample *samples; /* in order of time; at least two, and none missing */
  size_t count;
  double span, first, last, least, most, mean, peak_time;
  double input_mean;
} Shape;

enum { MOST_TEMPLATE_STATES = 2, MOST_TEMPLATE_PARAMETERS = 4 };

typedef struct {
  const char *name;
  const char *observed;
  struct {
    const char *name, *rate, *start; /* a NULL name ends the list, as in the next */
  } states[MOST_TEMPLATE_STATES + 1];
  struct {
    const char *name;
    bool positive;
  } parameters[MOST_TEMPLATE_PARAMETERS + 1];
  void (*guess)(const Shape *shape, double *parameters);
  bool starts_at_zero; /* and not at the first row */
} Template;

/* NULL if there is none. */
const Template *template_named(const char *name);
const Template *template_for(const Shape *shape);

#endif
