/* A dynamical model: named variables laid end to end, parameters, inputs, and one step. */
#ifndef MODELS_MODEL_H
#define MODELS_MODEL_H

#include "base/function.h"
#include "base/option.h"
#include "grid/grid.h"
#include "models/curve.h"
#include "models/parameter_map.h"

#include <float.h>
#include <math.h>

/* A time this close to a step, in units of dt, is on that step. */
#define ON_STEP 1e-6

typedef struct {
  double start, dt;
  size_t steps;
  size_t forecast_steps;
  const double *times; /* unless NULL, of steps 0 to `steps`; only later ones are dt apart */
} Window;

/* Of a row that is placed by counting steps, which are then dt apart in any window. */
static inline double counted_time(const Window *window, size_t step) {
  return window->start + (double)step * window->dt;
}

static inline double window_time(const Window *window, size_t step) {
  if (!window->times)
    return counted_time(window, step);
  size_t listed = size_min(step, window->steps);
  return window->times[listed] + (double)(step - listed) * window->dt;
}

static inline double window_step_length(const Window *window, size_t step) {
  return window->times && step < window->steps ? window->times[step + 1] - window->times[step]
                                               : window->dt;
}

static inline double time_rounding(double time) {
  return 2 * DBL_EPSILON * fabs(time);
}

/* A time this close to a step is on that step: ON_STEP dt, or the rounding of the window's times
 * where they are so far from 0 that it is more. Never over a tenth of a step. */
static inline double window_tolerance(const Window *window) {
  double end = window_time(window, window->steps + window->forecast_steps);
  double rounding = time_rounding(fmax(fabs(window->start), fabs(end)));
  return window->times ? rounding : fmax(ON_STEP * window->dt, fmin(rounding, window->dt / 10));
}

typedef struct Variable {
  const char *name, *units; /* units may be NULL */
  size_t offset, size;
  Grid grid;
  double min, max; /* infinite when unbounded */
} Variable;

/* Where a value sits, for correlations and localisation. A scalar or a sum has no variable. */
typedef struct {
  const Variable *variable;
  double at[MOST_AXES];
  bool masked;
} Site;

typedef enum { PRIOR_FIXED, PRIOR_NORMAL, PRIOR_LOG_NORMAL, PRIOR_NONE } ParameterPrior;

/* A parameter that is a field is one Parameter a point, in order from variable.offset, all with its
 * name. Fields come before the other parameters. */
typedef struct {
  Variable variable;
  const struct Covariance *prior; /* of the values, or their logarithms; NULL if it is fixed */
} ParameterField;

typedef struct {
  const char *name;
  double value;
  double std;      /* of the logarithm, for PRIOR_LOG_NORMAL */
  double min, max; /* infinite when unbounded */
  ParameterPrior prior;
  bool log_scale; /* with PRIOR_NONE: it is positive, and is searched by its logarithm */
  bool in_errors; /* expressions outside the model name it, so a type need not know it */
  bool each;      /* it is estimated anew in each experiment; with a prior, a random effect */
  bool mapped;    /* it is fixed, but to an expression of estimated ones: see Model.map */
  const ParameterField *field; /* of which it is a point, or NULL */
  /* Of a random effect, each optional: expressions for `value` and `std`, which then hold what
   * these give at the first guess. */
  const char *value_text, *std_text;
} Parameter;

/* How many Parameters in a row have this one's name, if it is the first of them. */
static inline size_t parameter_size(const Parameter *parameter) {
  return parameter->field ? parameter->field->variable.size : 1;
}

/* Whether its value changes in a search. */
static inline bool parameter_varies(const Parameter *parameter) {
  return parameter->prior != PRIOR_FIXED || parameter->mapped;
}

/* A known series. Before its first time and after its last, the nearest value holds. */
typedef struct {
  const char *name;
  size_t count;
  const double *times, *values; /* times increase */
  bool linear;
  bool by_row;      /* a covariate, which has a value for each call->row and no times */
  double tolerance; /* window_tolerance() */
  /* For a field: a row of it for each time. `values` then number the rows, from 0. */
  const Variable *field;
  const double *rows;
} Input;

double input_value(const Input *input, const Call *call);

typedef struct {
  const char *name, *text;
} Formula;

/* A curve through points, for expressions to call by name. The end values hold outside it. */
typedef struct {
  const char *name;
  size_t count;
  const double *x, *y;
  bool cubic; /* monotone, after Fritsch and Butland; else linear */
} LookupTable;

/* An event as the job states it: with a condition, or else with times. */
typedef struct {
  const char *when;
  const double *times;
  size_t count;
  const Input *covariates; /* each `by_row`, with a value for each time */
  size_t covariate_count;
  const Formula *set; /* the new values of some states */
  size_t set_count;
} EventSpec;

/* At times[k], the state becomes `set` of it, called with call->row = k and a length of 0. */
typedef struct {
  const Function *set;
  size_t count;
  const double *times;
  size_t number; /* in the job's list of events */
} TimedEvent;

typedef struct Model {
  size_t size;
  const Variable *variables;
  size_t variable_count;
  Parameter *parameters;
  size_t parameter_count;
  /* Each may be NULL (problem/experiments.h). The first gives parameters that an experiment
   * replaces; the second a `value` and then a `std` for random effects that have expressions. */
  const ParameterMap *map, *effects;
  const Input *inputs;
  size_t input_count;
  const LookupTable *tables;
  size_t table_count;
  const Curve *curves;        /* of each input, and then of each table */
  const Formula *definitions; /* names that observation expressions may use too */
  size_t definition_count;
  struct Scope *scope;      /* the names and definitions as parsed (expr_keep_scope), or NULL */
  const TimedEvent *events; /* in the job's order; those with a condition are part of the step */
  size_t event_count;
  /* For each parameter, whether the step or an event reads it. NULL if they may read any. */
  bool *step_reads;
  double dt;

  const Function *step;    /* from call->start over call->length */
  const Function *refined; /* the same with the integrator's step halved, or NULL */
  /* For an ode, else NULL: makes an adaptive step in which the time stands still. */
  const Function *(*with_time_held)(Context *context, const struct Model *model);
  const struct ModelSpec *spec; /* for that */
  bool continuous;              /* a step may be split */
  bool unchanging;              /* the step is the identity */
  bool adaptive;                /* the step is integrator_adaptive() */
  bool kinked;                  /* as a Function is; a plugin may be */
  bool differenced;             /* tangent and adjoint are finite differences */
  bool lacks_derivatives;       /* even those are unaffordable: only value() may be called */
  size_t steps_given; /* entries of a "one a step" list, of which the last repeats; or 0 */
} Model;

/* In the state, through steps and events alike. */
static inline bool model_is_affine(const Model *model) {
  bool affine = model->step->affine;
  for (size_t i = 0; i < model->event_count; i++)
    affine = affine && model->events[i].set->affine;
  return affine;
}

/* What a job says of its model. The model keeps pointers into it. */
typedef struct ModelSpec {
  Window window;
  bool open_window; /* it has no end and no dt, so an ode is adaptive by default */
  OptionValue options[MOST_OPTIONS];
  Parameter *parameters; /* as the job gives them; a type with its own matches them by name */
  size_t parameter_count;
  Variable *variables; /* `states`, with offsets and sizes filled in */
  size_t variable_count;
  const Formula *equations, *definitions;
  size_t equation_count, definition_count;
  const Input *inputs;
  size_t input_count;
  const LookupTable *tables;
  size_t table_count;
  const EventSpec *events;
  size_t event_count;
  const char *plugin_folder, *plugin_name, *plugin_config; /* config is JSON text, or NULL */
  struct PluginProgram *plugin_program; /* if the host runs it; see plugin/program.h */
} ModelSpec;

/* The keys that a type reads besides `type`, `parameters` and its options. */
typedef enum {
  MODEL_STATES = 1,
  MODEL_EQUATIONS = 2, /* `equations`, `define`, `inputs`, `tables`, `events`; its own parameters */
  MODEL_PLUGIN = 4,    /* `name` and `config` */
} ModelKeys;

typedef struct {
  const char *name, *summary;
  unsigned keys;
  const Option *options;
  size_t option_count;
  const Parameter *parameters; /* names and defaults, where the type fixes them */
  size_t parameter_count;
  /* NULL on failure. A fault's place is relative to /model. */
  Model *(*create)(Context *context, const ModelSpec *spec);
} ModelType;

/* Ends with NULL. */
extern const ModelType *const model_types[];
const ModelType *model_type_named(const char *name);

/* For create(): a model whose parameters are `defaults`, replaced by those of the same name in the
 * spec (an unknown name is a fault), or the spec's own if `defaults` is NULL. It takes dt, inputs,
 * tables and definitions from the spec, and copies the variables, filling in their offsets. */
Model *model_new(Context *context, const ModelSpec *spec, const Variable *variables,
                 size_t variable_count, const Parameter *defaults, size_t default_count);

/* The JSON pointer of a member of `object`, with its name escaped. */
Path member_place(const char *object, const char *name);

/* As an expression would spell it: x, u[3] or h[2,5]. */
Path component_name(const Model *model, size_t component);

Variable variable_scalar(const char *name);
Variable variable_line(const char *name, Axis axis);
Site variable_site(const Variable *variable, size_t point);
/* Sets a state, or a row of numbers for its components, to `value` at the masked points. */
void model_fill_masked(const Model *model, double value, double *state);
bool model_has_mask(const Model *model);

#endif
