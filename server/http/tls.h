/* HTTPS, from a certificate chain and its key. */
#ifndef HTTP_TLS_H
#define HTTP_TLS_H

#include <microhttpd.h>

#include "util/buffer.h"

/* PEM text. Both are NULL for plain HTTP. */
typedef struct {
  char *certificate, *key;
} Tls;

/* Reads both files and tries them out. If they will not do, the reason is in `error`. */
bool tls_load(Tls *tls, const char *certificate_path, const char *key_path, Buffer *error);
void tls_free(Tls *tls);

/* What MHD_start_daemon() needs: a flag, and a list for MHD_OPTION_ARRAY. */
typedef struct {
  unsigned flag;
  struct MHD_OptionItem items[4];
} TlsOptions;

TlsOptions tls_options(const Tls *tls);

#endif
