/* A family of observation errors. A value y with the prediction h has the misfit r = (h - y)/σ,
 * or for a count, one that the family defines. Minus its log density is ρ(r) + ln σ + a normaliser.
 *
 * Methods see every family as weighted least squares: about r, ρ is ½ (ρ′/w + w δr)² with a weight
 * w that the family chooses. A new family is one file, and a line in list.c. */
#ifndef LIKELIHOOD_FAMILY_H
#define LIKELIHOOD_FAMILY_H

#include <math.h>

#include "base/special.h"

typedef struct {
  double value;
  double shape; /* the family's own number: Huber's k, degrees of freedom, dispersion or trials */
} Datum;

typedef struct {
  double cost, slope; /* ρ, which is not negative, and ρ′ */
  double curvature;   /* the w² with which a search descends well */
  double information; /* the w² for standard deviations, whose mean is Fisher's information */
} Loss;

typedef struct {
  double mean, variance, excess_kurtosis;
} CountMoments;

/* What a family of counts has in place of a scale. */
typedef struct {
  /* Linear in ln h or the logit, and about 1 at a standard deviation. Not finite for an h that
   * cannot give the value. Writes ∂r/∂h. */
  double (*misfit)(double h, Datum datum, double *slope);
  double (*prediction)(double r, Datum datum); /* h again */
  CountMoments (*moments)(double h, double shape);
} CountFamily;

typedef struct Family {
  const char *name;
  const char *shape_key; /* in a job; NULL if it has none */
  Loss (*loss)(double r, Datum datum);
  double (*log_normaliser)(Datum datum);
  /* ln P(Y > y) if `above`, or else ln P(Y ≤ y), for the y of the datum. NULL if there is none. */
  double (*log_tail)(double r, Datum datum, bool above);
  const CountFamily *counts; /* NULL for a family with a scale */
  /* Fisher's information of ln σ, for a family with a scale. */
  double (*scale_information)(double shape);
  /* NULL if the shape cannot be estimated. The information of ln shape, at a fixed value of
   * ln σ + coupling × ln shape, which is orthogonal to it. */
  double (*shape_information)(double r, Datum datum, double *coupling);
  /* In units of σ², for a family with a scale. NULL if it is 1. */
  double (*variance)(double shape);
  bool kinked; /* ρ all but has a kink */
} Family;

extern const Family family_normal, family_huber, family_student, family_laplace, family_poisson,
    family_negative_binomial, family_binomial;
/* The values of a job's `distribution`. Ends with NULL. */
extern const Family *const families[];

/* The side of its value on which a censored observation lies, the value excluded. */
typedef enum { CENSORED_BELOW = -1, UNCENSORED, CENSORED_ABOVE } Censoring;

/* The loss of a censored value: ρ is minus the logarithm of its side's probability. */
Loss censored_loss(const Family *family, double r, Datum datum, Censoring side);
/* The value below which an observation lies with probability p, before any transform. A count has
 * no use for `std`. Huber's errors count as normal. */
double family_quantile(const Family *family, double p, double h, double std, double shape);

/* For the families of counts: the misfit √c ln(μ/c) of a mean μ, about c = y + ½, and μ again. */
double log_mean_misfit(double mean, Datum datum, double *slope);
double mean_of_misfit(double r, Datum datum);
/* The Loss of that misfit, from the cost, and its slope and information in ln μ. */
Loss count_loss(double cost, double slope, double information, double unit_square);

#endif
