/* A model as a shared library: define these functions, and put NAME.so in the --plugins folder.
 * plugin.f90 holds the same types for Fortran.
 *
 * The interface only grows. Later versions may add functions, which are optional, and members at
 * the end of a struct. The host owns every struct and fills in its defaults before a call, so a
 * plugin sets only what it knows, and keeps working without being rebuilt.
 *
 * Calls on one opened model never overlap unless it sets `thread_safe`, though they may come from
 * different threads. Arrays do not overlap, and no pointer from the host outlives its call. */
#ifndef ASSIM_PLUGIN_H
#define ASSIM_PLUGIN_H

#include <stdint.h>

#define ASSIM_PLUGIN_VERSION 1

#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif
#ifdef __cplusplus
extern "C" {
#endif

/* What lies beyond the ends of a field, for correlations, localisation and observations. */
enum { ASSIM_BOUNDARY_NONE, ASSIM_BOUNDARY_PERIODIC, ASSIM_BOUNDARY_ZERO, ASSIM_BOUNDARY_EDGE };

/* Text in these structs ends at a zero byte or with its array; trailing blanks are dropped. */
typedef struct {
  /* From the host. */
  const char *config;    /* the job's `config` as JSON text, or "null" */
  int64_t config_length; /* without its final zero byte */
  double dt;             /* the length of a window step */
  /* From the plugin; all start as zero. */
  void *model; /* handed to every later call */
  int32_t variable_count, parameter_count;
  int32_t continuous;  /* 1 if a step may have any length up to dt */
  int32_t thread_safe; /* 1 if steps, tangents and adjoints may run at the same time */
  char message[256];   /* why it cannot open */
} assim_plugin_setup;

/* Variables lie end to end in the state. */
typedef struct {
  char name[64], units[64];
  int64_t size[2];     /* {0, 0}: a scalar; {n, 0}: a line; {rows, columns}: a plane, by rows */
  int32_t boundary[2]; /* of each axis; ASSIM_BOUNDARY_NONE */
  double origin[2];    /* 0 */
  double spacing[2];   /* 1 */
  double min, max;     /* unbounded */
} assim_plugin_variable;

typedef struct {
  char name[64];
  double value; /* unless the job gives another */
} assim_plugin_parameter;

typedef struct {
  double time, length; /* go from `time` to `time + length` */
  int64_t step;        /* the window step in which that lies, from 0 */
} assim_plugin_interval;

/* Required. Returns ASSIM_PLUGIN_VERSION. */
int assim_plugin_version(void);

/* Required. Returns 0, or else sets `message`, and the job is refused. */
int assim_plugin_open(assim_plugin_setup *setup);

/* Required, the second only if there are parameters. `index` counts from 0. */
void assim_plugin_describe_variable(void *model, int32_t index, assim_plugin_variable *variable);
void assim_plugin_describe_parameter(void *model, int32_t index, assim_plugin_parameter *parameter);

/* Required: next = M(x, p). It must depend on its arguments alone, since steps are taken in any
 * order. This and the next two return 0, or anything else if they cannot run from this state; a
 * method then tries a more cautious one. */
int assim_plugin_step(void *model, const assim_plugin_interval *interval, const double *x,
                      const double *p, double *next);

/* Optional: d_next = M_x dx + M_p dp. */
int assim_plugin_tangent(void *model, const assim_plugin_interval *interval, const double *x,
                         const double *p, const double *dx, const double *dp, double *d_next);

/* Optional: x_bar = transpose(M_x) next_bar and p_bar = transpose(M_p) next_bar. Both arrive as
 * zeros, so they may be set or added to. */
int assim_plugin_adjoint(void *model, const assim_plugin_interval *interval, const double *x,
                         const double *p, const double *next_bar, double *x_bar, double *p_bar);

/* Optional. Called once for each open that returned 0. */
void assim_plugin_close(void *model);

#ifdef __cplusplus
}
#endif
#ifdef __GNUC__
#pragma GCC visibility pop
#endif

#endif
