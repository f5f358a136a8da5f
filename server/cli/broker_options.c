#include "cli/broker_options.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>

/* libnats ignores an unknown scheme, so "ssl://" would not encrypt, and it takes a missing host as
 * this machine. */
static bool are_urls(const char *list) {
  for (const char *end; list; list = *end ? end + 1 : NULL) {
    list += strspn(list, " ");
    end = list + strcspn(list, ",");
    const char *mark = memmem(list, (size_t)(end - list), "://", 3);
    if (mark && strncasecmp(list, "nats://", 7) != 0 && strncasecmp(list, "tls://", 6) != 0)
      return false;
    const char *at = memrchr(list, '@', (size_t)(end - list));
    const char *host = at ? at + 1 : mark ? mark + 3 : list;
    if (host == end || *host == ':')
      return false;
  }
  return true;
}

static const char *find_fault(const BrokerSettings *broker) {
  if (!are_urls(broker->url))
    return "--nats takes URLs such as nats://HOST:4222 or tls://HOST:4222, with commas between";
  if (!broker->url && (broker->user || broker->token_file || broker->creds_file ||
                       broker->ca_file || broker->certificate_file))
    return "the --nats-* settings need --nats URL";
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
