/* A parameter with no prior is measured in units of its first guess. One that starts at 0 has no
 * such unit, so it takes one from the observations. */
#ifndef PROBLEM_FREE_SCALES_H
#define PROBLEM_FREE_SCALES_H

#include "problem/problem.h"

/* Gives `problem` a prior with those units. It runs the model, a few times a parameter. */
Status problem_scale_free_parameters(Context *context, Problem *problem);

#endif
