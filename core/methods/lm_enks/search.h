/* The Levenberg-Marquardt iteration of LM-EnKS (Bergou 2014, algorithms 5.1, 5.2 and 6.1). */
#ifndef LM_ENKS_SEARCH_H
#define LM_ENKS_SEARCH_H

#include "methods/lm_enks/linear_solver.h"

typedef enum { GAMMA_ADAPTIVE, GAMMA_PROBABILISTIC, GAMMA_FIXED } GammaChoice;

typedef struct {
  size_t members, max_iterations;
  uint64_t seed;
  GammaChoice choice;
  Probe probe; /* its γ is the fixed one */
  double tolerance;
  const LinearSolver *solver;
} SearchSettings;

typedef struct {
  double *states; /* a row a node, overwritten; NULL to start from the background */
  bool binding;   /* the user's own, to be used even if the background is better */
} Guess;

Status search_run(Context *context, const View *view, const SearchSettings *settings,
                  const Guess *guess, const Output *output, Outcome *outcome);
double search_bytes(const View *view, const SearchSettings *settings, size_t threads);

#endif
