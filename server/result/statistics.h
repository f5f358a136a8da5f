/* What a result may give of each variable, derived quantity and parameter: its mean, its standard
 * deviation and its quantiles, in that order. */
#ifndef RESULT_STATISTICS_H
#define RESULT_STATISTICS_H

#include "result/reader.h"

enum { PHASES = 2, MOST_STATISTICS = 2 + MOST_QUANTILES };
static const char *const PHASE_NAMES[PHASES] = {"analysis", "forecast"};

typedef struct {
  char key[24];         /* its path, as in "quantiles/0" */
  char suffix[40];      /* to a name, as in "_q0.025" */
  char description[48]; /* before a name, as in "0.025 quantile of " */
} Statistic;

typedef struct {
  Statistic of[MOST_STATISTICS];
  size_t count;
} Statistics;

/* Returns their count. */
size_t result_statistics(const Result *result, Statistics *statistics);
/* In a phase: the table of the states, or the array of this derived quantity. NULL if there is
 * none. */
const Node *statistic_array(const Result *result, const Node *phase, const char *derived,
                            const Statistic *statistic);

/* What holds an analysis: the first experiment, whose `next` is the second, or else the root. */
const Node *result_first_part(const Result *result);

#endif
