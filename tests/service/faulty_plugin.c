/* A constant, x' = x, that misbehaves in the way and at the place that its config names. */
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include <assim/plugin.h>

static char config[64];

static bool is_told(const char *action, const char *place) {
  return strstr(config, action) && strstr(config, place);
}

static void misbehave(const char *place) {
  if (is_told("crash", place))
    raise(SIGKILL);
  if (is_told("exit", place))
    _exit(7);
  if (is_told("orphan", place) && fork() == 0)
    _exit(0);
  if (is_told("hang", place))
    fprintf(stderr, "hanging in process %d\n", (int)getpid());
  while (is_told("hang", place))
    pause();
}

int assim_plugin_version(void) {
  return ASSIM_PLUGIN_VERSION;
}

int assim_plugin_open(assim_plugin_setup *setup) {
  snprintf(config, sizeof config, "%s", setup->config);
  misbehave("open");
  setup->variable_count = 1;
  return 0;
}

void assim_plugin_describe_variable(void *model, int32_t index, assim_plugin_variable *variable) {
  (void)model, (void)index;
  snprintf(variable->name, sizeof variable->name, "x");
}

int assim_plugin_step(void *model, const assim_plugin_interval *interval, const double *x,
                      const double *p, double *next) {
  (void)model, (void)interval, (void)p;
  puts("chatter on standard output");
  misbehave("step");
  next[0] = x[0];
  return 0;
}
