/* LM-EnKS on the Levenberg-Marquardt driver (Bergou 2014, algorithms 5.1, 5.2 and 6.1). Its
 * iterates are always runs of the model, so their cost is the true one even if B or Q is singular.
 */
#ifndef LM_ENKS_SEARCH_H
#define LM_ENKS_SEARCH_H

#include "methods/lm_enks/smoother.h"

typedef enum { GAMMA_ADAPTIVE, GAMMA_PROBABILISTIC, GAMMA_FIXED } GammaChoice;

typedef struct {
  size_t members, max_iterations;
  uint64_t seed;
  GammaChoice choice;
  double fixed_gamma, tau, tolerance;
  const SmootherKind *smoother;
} LmEnksSettings;

typedef struct {
  double *states; /* a row a node, overwritten; NULL to start from the background */
  bool given;     /* by the user, and so used even if the background is better */
} Guess;

Status lm_enks_search(Context *context, const View *view, const LmEnksSettings *settings,
                      const Guess *guess, const Output *output, Outcome *outcome);
double lm_enks_search_bytes(const View *view, const LmEnksSettings *settings, size_t threads);

#endif
