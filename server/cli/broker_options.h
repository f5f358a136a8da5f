/* The settings for NATS, which the daemon and the workers share. */
#ifndef CLI_BROKER_OPTIONS_H
#define CLI_BROKER_OPTIONS_H

#include "cli/settings.h"
#include "nats/broker.h"

#define DEFAULT_BROKER_NAME "default"

// clang-format off
#define BROKER_SETTINGS(broker) \
  {"nats", "URL,...", "The NATS broker between the daemon and its remote workers.", \
   SETTING_TEXT, &(broker)->url, 0, 0}, \
  {"nats-name", "NAME", "Sets a daemon and its workers apart from others on the broker.", \
   SETTING_TEXT, &(broker)->name, 0, 0}, \
  {"nats-user", "NAME", "The user, with --nats-password-file.", \
   SETTING_TEXT, &(broker)->user, 0, 0}, \
  {"nats-password-file", "FILE", "Holds the user's password.", \
   SETTING_TEXT, &(broker)->password_file, 0, 0}, \
  {"nats-token-file", "FILE", "Holds the broker's token.", \
   SETTING_TEXT, &(broker)->token_file, 0, 0}, \
  {"nats-creds", "FILE", "A NATS credentials file: a JWT and its seed.", \
   SETTING_TEXT, &(broker)->creds_file, 0, 0}, \
  {"nats-ca", "FILE", "Demands TLS, and trusts these authorities in place of the system's.", \
   SETTING_TEXT, &(broker)->ca_file, 0, 0}, \
  {"nats-cert", "FILE", "A client certificate for TLS, with --nats-key.", \
   SETTING_TEXT, &(broker)->certificate_file, 0, 0}, \
  {"nats-key", "FILE", "The key of the client certificate.", \
   SETTING_TEXT, &(broker)->key_file, 0, 0}
// clang-format on

/* Prints what is wrong. Also wipes any password in the URL from the command line that ps shows. */
bool broker_options_check(BrokerSettings *broker);

#endif
