#include <stddef.h>

#include "likelihood/family.h"

const Family *const families[] = {&family_normal,
                                  &family_student,
                                  &family_laplace,
                                  &family_poisson,
                                  &family_negative_binomial,
                                  &family_binomial,
                                  NULL};
