/* The search for a first guess, which decides which minimum is found. It tries one start after
 * another, each with a local search, and goes on from the best. By default it stops at the first
 * whose minimum fits the data. */
#ifndef METHODS_STARTS_H
#define METHODS_STARTS_H

#include "base/option.h"
#include "optimize/gauss_newton.h"
#include "posterior/view.h"

typedef enum {
  START_BACKGROUND,
  START_FILTER,         /* an extended Kalman smoother's trajectory */
  START_PERFECT_MODEL,  /* the fit without model error, which can stand in for wrong parameters */
  START_GROWING_WINDOW, /* fits of ever more of the window */
  START_RELAXED_ERRORS, /* fits in which the most precise observations count for less */
  START_GIVEN,
  START_SCATTERED, /* parameters from scatter_parameters() */
} StartKind;

/* How hard one local search tries. */
typedef struct {
  size_t iterations;
  double tolerance;
  bool logged;
  bool runs_only;   /* every iterate is a run of the model, as in classical least squares */
  bool skips_kinks; /* one of many searches, which ends where Gauss-Newton stalls */
} SearchBudget;

/* The local search of a method, on its own current estimate. */
typedef struct {
  void *self;
  /* Returns false if that start has no finite cost. `draw` numbers the scattered ones. */
  bool (*begin)(void *self, StartKind kind, size_t draw);
  Ending (*minimize)(void *self, const SearchBudget *budget);
  /* By which searches compare. */
  double (*cost)(void *self, Ending ending);
  bool (*fits)(void *self, double cost);
  /* Swaps the current estimate with one that is set aside. NULL where there is no room for a
   * second, and then the best is found again. */
  void (*exchange)(void *self);
  /* Optional: another `self` in this context, with which scattered starts run side by side. */
  void *(*clone)(void *self, Context *context);
} LocalSearch;

enum { MOST_STATED_STARTS = 5 };

typedef struct {
  StartKind kinds[MOST_STATED_STARTS]; /* those that keep the stated parameters, in order */
  size_t kind_count;
  size_t scattered; /* the most that may follow them */
  bool exhaustive;  /* the job asks for every one, whatever the fit */
  size_t attempt_iterations, max_iterations;
  double tolerance;
  const size_t *iterations; /* the count of those that the local search has logged */
} StartPlan;

typedef struct {
  bool found; /* some start had a finite cost */
  Ending ending;
  StartKind kind;
  double *costs;                   /* of each of those; the caller's to free */
  size_t count, failures, reached; /* the last counts those that came as low as the best */
} StartOutcome;

/* Logs the end of each start, if there are several, and calls report_starts() if `reports`. */
StartOutcome search_from_starts(Context *context, const StartPlan *plan, const LocalSearch *search,
                                bool reports);
/* Lists each start's cost in the result, and warns if the best was reached only once. */
void report_starts(Context *context, const StartPlan *plan, const StartOutcome *outcome);
/* Warns of how far the minimum may be from where a search stalled, and returns the reason to
 * report: only a model with kinks can stop at one. */
const char *explain_ending(Context *context, const View *view, Ending ending);
/* For `diagnostics.first_guess`. */
const char *start_name(StartKind kind);

/* Follows a method's options `starts` and `seed`, where it has them. */
typedef struct {
  size_t count; /* 0 for "auto" */
  uint64_t seed;
} StartWish;

/* Either may be NULL. */
StartWish start_wish(const OptionValue *starts, const OptionValue *seed);
void start_plan_follow(StartPlan *plan, StartWish wish);
/* A draw of the first `count` entries of θ: from their priors, or evenly between their bounds, or
 * else around their first guess. */
void scatter_parameters(const View *view, StartWish wish, size_t draw, size_t count, double *theta);

#endif
