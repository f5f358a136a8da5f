/* The linearised stage equations of three-stage Radau IIA, M = I − h (A ⊗ I) diag(f'(Y_s)).
 * A small M is factored whole. For a large one the factors of its band precondition GMRES. */
#ifndef MODELS_RADAU_H
#define MODELS_RADAU_H

#include "models/band.h"

enum { RADAU_STAGES = 3 };
extern const double radau_matrix[RADAU_STAGES][RADAU_STAGES], radau_nodes[RADAU_STAGES];

/* Vectors hold one state a stage, end to end. */
typedef struct {
  const Function *f;
  const Band *band;
  Call call; /* the tendency's */
  double time, h;
  bool time_held; /* every stage is at `time` */
  double *stages; /* Y */
  double *work;   /* radau_work() doubles */
} Radau;

size_t radau_work(const Function *f, const Band *band);
/* The most vectors that it gives the tendency at once. */
size_t radau_batch(const Band *band);

static inline Call radau_call(const Radau *radau, size_t stage) {
  Call call = radau->call;
  call.time = radau->time + (radau->time_held ? 0 : radau_nodes[stage] * radau->h);
  return call;
}

/* to += factor (A ⊗ I) from, or the same with Aᵀ. */
void radau_mix(size_t size, double factor, bool transposed, const double *from, double *to);

/* Each returns false if M is singular or the iteration stalls. */
bool radau_factor(const Radau *radau);
/* Replaces b with M⁻¹ b or M⁻ᵀ b. */
bool radau_solve(const Radau *radau, bool transposed, double *b);

#endif
