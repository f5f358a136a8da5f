/* The objective of the unknowns ψ that are searched apart from the trajectory: noise factors, by
 * their logarithms, and under "marginal" the shared parameters before them. It is their prior's
 * cost less the log-likelihood, in which a method has integrated out all else: a sum with a term
 * for each experiment.
 *
 * Derivatives are differences. A filter's likelihood is Σ ½ e² + ln s over its standardised
 * innovations e and their standard deviations s, so the same differences give Fisher's information.
 * The search uses that (the method of scoring) until it is near the minimum, and then the observed
 * curvature, which also gives the errors. */
#ifndef POSTERIOR_OBJECTIVE_H
#define POSTERIOR_OBJECTIVE_H

#include "base/branches.h"
#include "optimize/trust_region.h"
#include "posterior/conditional.h"
#include "posterior/outcome.h"

typedef struct Likelihood Likelihood;

/* A method's likelihood of a conditional view, at the values that the view holds. */
struct Likelihood {
  /* Minus its logarithm; not finite if there is none. An iterative method starts from the estimate
   * that it kept last, unless it is to search `afresh`. */
  double (*evaluate)(Likelihood *self, bool afresh);
  void (*keep)(Likelihood *self); /* optional */
  /* Hands out the estimate at those values: with its errors, or if `outcome` is NULL, the means. */
  Status (*estimate)(Likelihood *self, const Output *output, Outcome *outcome);
  /* Optional: whether that estimate is within the bounds, for a search that ignores some. */
  bool (*holds)(Likelihood *self);
  double noise;         /* the error of a value, as of rounding or of a search that stops */
  bool has_innovations; /* an evaluation fills in the view's `innovations` */
};

/* The noise of one pass of a filter, of a smooth search, and of a search among kinks, where the
 * curvature jumps as the trajectory crosses one. */
#define NOISE_OF_PASS 1e-11
#define NOISE_OF_SEARCH 1e-6
#define NOISE_OF_KINKS 1e-2

typedef struct {
  Conditional *conditional;
  Likelihood *likelihood; /* the owner's to make, on the conditional view */
  double value;
} Term;

/* A noise factor: of the model error if it has no problem, else of that one's stream. */
typedef struct {
  const Problem *problem;
  size_t stream;
} Factor;

typedef enum {
  HOLD_NONE, /* ψ is the noise factors alone */
  HOLD_MARGINAL,
  HOLD_JOINT, /* each term is its least cost: the joint mode, found by elimination */
} Holding;

typedef struct Scoring Scoring;

typedef struct {
  Context *context;
  Branches *branches; /* where the experiments' likelihoods live; NULL without experiments */
  Term *terms;
  size_t term_count;
  const SharedPrior *prior; /* NULL if no parameter is held */
  size_t size, parameters;
  Factor *factors;
  size_t *stream_places; /* in ψ, for each of the job's distinct streams that has one */
  Range *ranges;
  double *first_guess, *whitened;
  double values_present;
  bool afresh;
  const double *evaluated; /* ψ, while the terms are */
  TrustRegion *search;     /* whose current point is the estimate of ψ */
  Scoring *scoring;
} Objective;

/* NULL on failure. */
Objective *objective_new(Context *context, const View *view, Holding holding);
double objective_bytes(const Objective *objective);
/* Once each term has its likelihood. */
Status objective_open(Objective *objective);

static inline Context *term_context(const Objective *o, size_t term) {
  return o->branches ? &o->branches->contexts[term] : o->context;
}

/* Gives a term's view these values. */
void objective_hold(const Objective *objective, size_t term, const double *psi);
double objective_value(Objective *objective, const double *psi);
double objective_noise(const Objective *objective);
/* Makes ψ the current point, with every term searching afresh. False if it has no value. */
bool objective_start(Objective *objective, const double *psi);
/* From the current point. The caller fills in the limits and the log. */
Ending objective_minimize(Objective *objective, GaussNewton settings);
/* Warns of each noise factor that the likelihood drove to nothing. */
void objective_warn_of_vanishing(Objective *objective);

/* Whether robust weights move with a noise factor, which only a search of the objective counts. */
bool factors_move_weights(const View *view);

#endif
