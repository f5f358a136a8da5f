/* libassim: data assimilation from C. Build with `pkg-config --cflags --libs assim`.
 *
 * State a problem, in any order, solve it once, and read the result. Every argument is copied.
 * The first error sticks: later calls do nothing and return it, so checking assim_solve() is
 * enough. A NULL problem counts as ASSIM_NO_MEMORY. A problem belongs to one thread at a time, and
 * problems share nothing. Matrices are row-major. */
#ifndef ASSIM_ASSIM_H
#define ASSIM_ASSIM_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif
#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

typedef struct assim_problem assim_problem;

typedef enum {
  ASSIM_OK = 0,
  ASSIM_FAILED = 1,        /* the computation could not go on */
  ASSIM_INVALID = 2,       /* the caller is at fault */
  ASSIM_NOT_CONVERGED = 3, /* there is a result, but it is not the best estimate */
  ASSIM_NO_MEMORY = 4,
  ASSIM_CANCELLED = 5
} assim_status;

/* Such as "1.1.0". */
const char *assim_version(void);

/* A model type such as "ode" or "lorenz96", and a method such as "4dvar". */
assim_problem *assim_new(const char *model, const char *method);
void assim_free(assim_problem *problem);
/* The place and cause of the error, or "". It lasts until the next call on the problem. */
const char *assim_message(const assim_problem *problem);

/* `equation` gives dx/dt for "ode" and the next value for "map". It is NULL for "linear". */
assim_status assim_add_state(assim_problem *problem, const char *name, const char *equation);
/* It is fixed, unless its "std", "log_std" or "estimate" is set. */
assim_status assim_add_parameter(assim_problem *problem, const char *name, double value);
/* A known series that equations use by name. Times increase. */
assim_status assim_add_input(assim_problem *problem, const char *name, size_t count,
                             const double *times, const double *values);
/* A stream of `rows` times, each with `columns` values of the expression `of`, or of the whole
 * state if that is NULL. NaN is a missing value. Streams are numbered from 0. */
assim_status assim_add_observations(assim_problem *problem, const char *of, size_t rows,
                                    size_t columns, const double *times, const double *values);

/* Any key of a job, but those for files and plugins, is a setting, named by its JSON pointer with
 * or without the first slash: "window/steps", "observations/0/std", "method/members". The segment
 * "-" adds an item to a list: "observations/-/of". A flag is the number 0 or 1. An unknown key, or
 * a value of the wrong form or out of range, is an error at once. */
assim_status assim_set_number(assim_problem *problem, const char *path, double value);
assim_status assim_set_text(assim_problem *problem, const char *path, const char *value);
assim_status assim_set_vector(assim_problem *problem, const char *path, size_t count,
                              const double *values);
assim_status assim_set_matrix(assim_problem *problem, const char *path, size_t rows, size_t columns,
                              const double *values);

/* Called in the solving thread after each iteration; a figure that the method lacks is NaN. It
 * returns 0 to go on, or anything else to cancel. It must not free the problem. */
typedef int (*assim_progress)(void *user, size_t iteration, double cost, double gradient_norm);
/* `progress` may be NULL. */
assim_status assim_solve(assim_problem *problem, assim_progress progress, void *user);

/* The result, by its paths: "cost/total", "warnings/0", "analysis/mean". Each gives NaN or NULL
 * if there is no such value. Pointers last until assim_free(). */
double assim_get_number(const assim_problem *problem, const char *path);
const char *assim_get_text(const assim_problem *problem, const char *path);
/* A list has one column. `rows` and `columns` may be NULL. */
const double *assim_get_array(const assim_problem *problem, const char *path, size_t *rows,
                              size_t *columns);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif
#ifdef __cplusplus
}
#endif

#endif
