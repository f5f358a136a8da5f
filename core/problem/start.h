/* An initial state that is an expression m(p) of parameters which vary. The prior stays linear,
 * since it is of a state c + error at a node before the window's first, from which a jump leads to
 * m(p) + error. The centre c is any point well within the bounds. */
#ifndef PROBLEM_START_H
#define PROBLEM_START_H

#include "problem/problem.h"

/* Gives the background its mean for the first node, and returns that jump. NULL if there is no need
 * of one, or on failure. */
const Function *start_prepare(Context *context, Problem *problem);

#endif
