/* Enzyme kinetics in tiny units, x' = -rate x / (half + x), built with one macro or another to
 * leave something out or get it wrong. */
#include <stdio.h>
#include <string.h>

#include <assim/plugin.h>

#ifndef VERSION
#define VERSION ASSIM_PLUGIN_VERSION
#endif
#ifndef NAME
#define NAME "x"
#endif
#ifndef SIZE
#define SIZE 0
#endif
#ifndef TANGENT_ERROR
#define TANGENT_ERROR 1
#endif
#ifndef ADJOINT_ERROR
#define ADJOINT_ERROR TANGENT_ERROR
#endif

enum { RATE, HALF, POINTS = SIZE > 0 ? SIZE : 1 };

int assim_plugin_version(void) {
  return VERSION;
}

int assim_plugin_open(assim_plugin_setup *setup) {
  setup->variable_count = 1;
  setup->parameter_count = 2;
  snprintf(setup->message, sizeof setup->message, "got %s", setup->config);
  return strcmp(setup->config, "null") != 0;
}

void assim_plugin_describe_variable(void *model, int32_t index, assim_plugin_variable *variable) {
  (void)model, (void)index;
  snprintf(variable->name, sizeof variable->name, NAME);
  variable->size[0] = SIZE;
}

void assim_plugin_describe_parameter(void *model, int32_t index,
                                     assim_plugin_parameter *parameter) {
  (void)model;
  snprintf(parameter->name, sizeof parameter->name, index == RATE ? "rate  " : "half");
  parameter->value = index == RATE ? 4e-10 : 2e-9;
}

#ifndef NO_STEP
int assim_plugin_step(void *model, const assim_plugin_interval *interval, const double *x,
                      const double *p, double *next) {
  (void)model;
  for (int i = 0; i < POINTS; i++) {
    if (x[i] < 0)
      return 1;
    next[i] = x[i] - interval->length * p[RATE] * x[i] / (p[HALF] + x[i]);
  }
  return 0;
}
#endif

#ifndef NO_TANGENT
int assim_plugin_tangent(void *model, const assim_plugin_interval *interval, const double *x,
                         const double *p, const double *dx, const double *dp, double *d_next) {
  (void)model;
  for (int i = 0; i < POINTS; i++) {
    double sum = p[HALF] + x[i], h = interval->length / sum;
    d_next[i] = dx[i] - h * (dp[RATE] * x[i] - p[RATE] * x[i] / sum * dp[HALF] +
                             TANGENT_ERROR * p[RATE] * p[HALF] / sum * dx[i]);
  }
  return 0;
}
#endif

#ifndef NO_ADJOINT
int assim_plugin_adjoint(void *model, const assim_plugin_interval *interval, const double *x,
                         const double *p, const double *next_bar, double *x_bar, double *p_bar) {
  (void)model;
  for (int i = 0; i < POINTS; i++) {
    double sum = p[HALF] + x[i], bar = -interval->length / sum * next_bar[i];
    x_bar[i] = next_bar[i] + ADJOINT_ERROR * p[RATE] * p[HALF] / sum * bar;
    p_bar[RATE] += x[i] * bar;
    p_bar[HALF] -= p[RATE] * x[i] / sum * bar;
  }
  return 0;
}
#endif
