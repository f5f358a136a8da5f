#include "cli/broker_options.h"

#include <stdio.h>
#include <string.h>

static const char *find_fault(const BrokerSettings *broker) {
  if (!wire_is_name(broker->name, LONGEST_BROKER_NAME))
    return "--nats-name takes up to 48 letters, digits, hyphens and underscores";
  if (!broker->user != !broker->password_file)
    return "--nats-user and --nats-password-file go together";
  if (!broker->certificate_file != !broker->key_file)
    return "--nats-cert and --nats-key go together";
  return NULL;
}

/* The URL lies in the arguments or the environment, both of which can be written. */
static bool hide_secrets(BrokerSettings *broker) {
  static char copy[4096];
  char *url = (char *)broker->url, *end = strrchr(url, '@');
  if (snprintf(copy, sizeof copy, "%s", url) >= (int)sizeof copy)
    return false;
  broker->url = copy;
  if (end)
    memset(url, '*', (size_t)(end - url));
  return true;
}

bool broker_options_check(BrokerSettings *broker) {
  const char *fault =
      broker->url && !hide_secrets(broker) ? "--nats is too long" : find_fault(broker);
  if (fault)
    fprintf(stderr, "assimd: %s\n", fault);
  return !fault;
}
