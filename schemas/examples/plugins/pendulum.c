/* A damped pendulum, angle'' = -stiffness sin(angle) - damping angle', by one step of symplectic
 * Euler, with its tangent and adjoint.
 *
 *   cc -O2 -shared -fPIC -I core/include pendulum.c -o pendulum.so -lm */
#include <math.h>
#include <stdio.h>

#include <assim/plugin.h>

enum { ANGLE, RATE };
enum { STIFFNESS, DAMPING };

int assim_plugin_version(void) {
  return ASSIM_PLUGIN_VERSION;
}

int assim_plugin_open(assim_plugin_setup *setup) {
  setup->variable_count = 2;
  setup->parameter_count = 2;
  setup->continuous = 1;
  setup->thread_safe = 1;
  return 0;
}

void assim_plugin_describe_variable(void *model, int32_t index, assim_plugin_variable *variable) {
  (void)model;
  snprintf(variable->name, sizeof variable->name, index == ANGLE ? "angle" : "rate");
  snprintf(variable->units, sizeof variable->units, index == ANGLE ? "rad" : "rad/s");
}

void assim_plugin_describe_parameter(void *model, int32_t index,
                                     assim_plugin_parameter *parameter) {
  (void)model;
  snprintf(parameter->name, sizeof parameter->name, index == STIFFNESS ? "stiffness" : "damping");
  parameter->value = index == STIFFNESS ? 9.81 : 0.1;
}

int assim_plugin_step(void *model, const assim_plugin_interval *interval, const double *x,
                      const double *p, double *next) {
  (void)model;
  double h = interval->length;
  next[RATE] = x[RATE] - h * (p[STIFFNESS] * sin(x[ANGLE]) + p[DAMPING] * x[RATE]);
  next[ANGLE] = x[ANGLE] + h * next[RATE];
  return 0;
}

int assim_plugin_tangent(void *model, const assim_plugin_interval *interval, const double *x,
                         const double *p, const double *dx, const double *dp, double *d_next) {
  (void)model;
  double h = interval->length;
  double d_force = dp[STIFFNESS] * sin(x[ANGLE]) + p[STIFFNESS] * cos(x[ANGLE]) * dx[ANGLE] +
                   dp[DAMPING] * x[RATE] + p[DAMPING] * dx[RATE];
  d_next[RATE] = dx[RATE] - h * d_force;
  d_next[ANGLE] = dx[ANGLE] + h * d_next[RATE];
  return 0;
}

/* The tangent's statements, transposed and in reverse order. */
int assim_plugin_adjoint(void *model, const assim_plugin_interval *interval, const double *x,
                         const double *p, const double *next_bar, double *x_bar, double *p_bar) {
  (void)model;
  double h = interval->length;
  double rate_bar = next_bar[RATE] + h * next_bar[ANGLE], force_bar = -h * rate_bar;
  x_bar[ANGLE] = next_bar[ANGLE] + p[STIFFNESS] * cos(x[ANGLE]) * force_bar;
  x_bar[RATE] = rate_bar + p[DAMPING] * force_bar;
  p_bar[STIFFNESS] = sin(x[ANGLE]) * force_bar;
  p_bar[DAMPING] = x[RATE] * force_bar;
  return 0;
}
