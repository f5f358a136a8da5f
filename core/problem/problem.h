/* An assimilation problem as it was stated. Its owner fills it in and calls problem_prepare(), and
 * nothing changes it after that: what a run varies is in a View (posterior/view.h). */
#ifndef PROBLEM_PROBLEM_H
#define PROBLEM_PROBLEM_H

#include "base/random.h"
#include "covariance/covariance.h"
#include "likelihood/family.h"
#include "observe/argument.h"
#include "problem/derived.h"

typedef struct {
  const char *name; /* may be NULL */
  Operator observed;
  size_t rows;
  const double *times;       /* model time of each row, in any order, inside the window or not */
  const double *values;      /* rows × outputs, NAN where missing; NULL for a twin to fill */
  const int8_t *censoring;   /* a Censoring for each value; NULL if none is censored */
  const Family *family;      /* NULL for normal errors */
  Argument std, shape;       /* as far as the family has them */
  const double *correlation; /* outputs × outputs with a unit diagonal, or NULL */
  bool snap, logarithmic, estimate, before_events;
  bool is_part;   /* it has one experiment's rows of a table, which may well be none */
  bool from_file; /* so that a value has no pointer of its own */
  double huber, reject_beyond, period; /* 0 for none */
  bool optional;                       /* it may have no rows */
  bool passive;                        /* it is fitted and scored, but no method sees it */
  bool skips_used; /* an earlier job has used its rows up to the time `used_until` */
  double used_until;

} Stream;

/* Entries of a vector of the state's size that are expressions of the parameters. */
typedef struct {
  const Function *function; /* NULL if there is none */
  const size_t *places;     /* of its outputs */
  const bool *reads;        /* for each parameter, whether they name it */
  bool squared;             /* they are variances, and their roots are wanted */
} StateFormula;

typedef struct {
  /* Each covers the model's state, or the augmented state if `augmented` (a chained job). */
  const double *mean;           /* NULL for a twin to draw */
  StateFormula start;           /* entries of the mean, which problem/start.h puts into effect */
  const Covariance *covariance; /* NULL for no error, as in tracking */
  StateFormula std;             /* which replace the covariance's own standard deviations */
  const double *members;        /* one a row, if an ensemble was given */
  size_t member_count;
  const double *inflation; /* where adaptive inflation starts, for the model's state; or NULL */
  bool augmented;
  bool after_events;    /* those at the window's start have acted on it already */
  bool resumes;         /* it goes on with the same job, which has had the same events */
  const Random *random; /* unless NULL, an ensemble filter goes on with these numbers */
} Background;

typedef struct {
  const Covariance *const *covariances; /* one, or one a step, of which the last repeats */
  size_t count;                         /* 0 for a perfect model */
  StateFormula std;                     /* as for the background; there is then one covariance */
  bool estimate;
  bool continuous; /* Q is the intensity of white noise (problem/white_noise.h) */
} ModelError;

typedef struct {
  bool present;
  uint64_t seed;
  const double *start; /* NULL to draw it from the background */
  size_t spin_up, burn_in;
  const Model *model; /* the truth's: the problem's own, or one with other parameter values */
} Twin;

typedef enum { STD_AUTO, STD_WANTED, STD_UNWANTED } StdWish;

typedef enum { CYCLE_AUTO, CYCLE_FIXED, CYCLE_CARRIED } CycleCovariance;

typedef struct {
  size_t steps, shift; /* no steps means no cycling */
  CycleCovariance covariance;
  double inflation; /* 0 if the job gives none */
} Cycle;

typedef enum {
  ENTRY_WINDOW = 1,
  ENTRY_BACKGROUND = 2,
  ENTRY_OBSERVATIONS = 4,
  ENTRY_INPUTS = 8,
  ENTRY_EVENTS = 16,
} EntryPart;

/* Where an experiment stands in its job. */
typedef struct {
  const char *name; /* NULL for a problem that is no experiment */
  size_t index;
  unsigned states;      /* the EntryParts that it states itself; the others are the job's */
  size_t first_stream;  /* among the job's distinct streams, each of which has one noise factor */
  const void *calendar; /* for Context.calendar */
  double time_offset;   /* where its time 0 lies in the first experiment's calendar */
} ExperimentEntry;

typedef struct Timeline Timeline;

typedef struct Problem {
  const Model *model;
  const Model *stated; /* the same, less the hidden states at its end: what a result shows */
  Window window;
  Background background;
  ModelError model_error;
  Stream *streams;
  size_t stream_count;
  Twin twin;
  Cycle cycle;
  size_t output_every;
  StdWish output_std;
  bool output_members;
  ExperimentEntry entry;
  /* A problem with experiments has only the parameters that they share, and no steps or streams. */
  const struct Problem *experiments;
  size_t experiment_count, distinct_streams;
  Derived derived;
  const double *quantiles; /* their levels */
  size_t quantile_count;
  bool profiles, impact; /* whether these are wanted */

  const Timeline *timeline; /* from problem_prepare() */
} Problem;

/* Checks and derives in time and memory proportional to the input, and runs no model. Places of
 * faults are whole pointers, such as "/observations/0/time/3". */
Status problem_prepare(Context *context, Problem *problem);

#endif
