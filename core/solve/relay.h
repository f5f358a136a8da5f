/* The report of one experiment, which goes under "experiments/N/" in the job's. It is passed on at
 * once, or kept until those before it are complete. */
#ifndef SOLVE_RELAY_H
#define SOLVE_RELAY_H

#include "base/report.h"
#include "problem/problem.h"

typedef struct KeptItem KeptItem;

typedef struct {
  Report report;
  Context *parent;
  const ExperimentEntry *entry;
  size_t *warned; /* experiments that have had a warning */
  bool has_warned, keeps;
  Context memory;
  KeptItem *first, *last;
} Relay;

/* The first few experiments' warnings are the job's too. */
enum { MOST_WARNED_EXPERIMENTS = 3 };

/* With `keeps`, the report may be written from another thread than the parent's. */
void relay_open(Relay *relay, Context *parent, const ExperimentEntry *entry, size_t *warned,
                bool keeps);
/* Passes on what it has kept, and frees that. */
void relay_close(Relay *relay);
/* About what it keeps for so many rows and numbers. */
double relay_bytes(double rows, double numbers);

#endif
