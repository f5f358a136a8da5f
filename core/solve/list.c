#include <string.h>

#include "solve/solve.h"

extern const Method method_4dvar;
extern const Method method_shooting, method_multiple_shooting;
extern const Method method_tracking, method_3dvar, method_kalman_filter, method_kalman_smoother;
extern const Method method_enkf, method_etkf, method_letkf, method_enks, method_lm_enks;
extern const Method method_ienks, method_esmda, method_particle_filter;
extern const Method method_mcmc;

const Method *const methods[] = {
    &method_4dvar,
    &method_shooting,
    &method_multiple_shooting,
    &method_3dvar,
    &method_kalman_filter,
    &method_kalman_smoother,
    &method_enkf,
    &method_etkf,
    &method_letkf,
    &method_enks,
    &method_lm_enks,
    &method_ienks,
    &method_esmda,
    &method_particle_filter,
    &method_tracking,
    &method_mcmc,
    NULL,
};

const Method *method_named(const char *name) {
  for (const Method *const *method = methods; *method; method++)
    if (strcmp((*method)->name, name) == 0)
      return *method;
  return NULL;
}
