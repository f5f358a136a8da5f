#include "http/tls.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "util/file.h"

enum { MOST_PEM_BYTES = 1 << 20 };

static char *read_pem(const char *path, const char *what, Buffer *error) {
  char *text = malloc(MOST_PEM_BYTES);
  if (text && file_read_text(path, text, MOST_PEM_BYTES))
    return text;
  buffer_format(error, "cannot read the %s %s: %s", what, path, strerror(errno));
  free(text);
  return NULL;
}

TlsOptions tls_options(const Tls *tls) {
  if (!tls->certificate)
    return (TlsOptions){.items = {{.option = MHD_OPTION_END}}};
  return (TlsOptions){MHD_USE_TLS,
                      {{MHD_OPTION_HTTPS_MEM_CERT, 0, tls->certificate},
                       {MHD_OPTION_HTTPS_MEM_KEY, 0, tls->key},
                       {MHD_OPTION_HTTPS_PRIORITIES, 0, "NORMAL:-VERS-TLS1.0:-VERS-TLS1.1"},
                       {.option = MHD_OPTION_END}}};
}

// NOLINTBEGIN(readability-non-const-parameter): the signature is libmicrohttpd's
static enum MHD_Result answer_nothing(void *self, struct MHD_Connection *connection,
                                      const char *path, const char *method, const char *version,
                                      const char *upload, size_t *upload_size, void **request) {
  (void)self, (void)connection, (void)path, (void)method, (void)version;
  (void)upload, (void)upload_size, (void)request;
  return MHD_NO;
}
// NOLINTEND(readability-non-const-parameter)

/* A server without a socket tries them, so that a bad pair is found before any job is started. */
static bool is_usable(const Tls *tls) {
  TlsOptions options = tls_options(tls);
  struct MHD_Daemon *trial =
      MHD_start_daemon(options.flag | MHD_USE_NO_LISTEN_SOCKET, 0, NULL, NULL, answer_nothing, NULL,
                       MHD_OPTION_ARRAY, options.items, MHD_OPTION_END);
  if (trial)
    MHD_stop_daemon(trial);
  return trial != NULL;
}

bool tls_load(Tls *tls, const char *certificate_path, const char *key_path, Buffer *error) {
  if (MHD_is_feature_supported(MHD_FEATURE_TLS) != MHD_YES) {
    buffer_text(error, "this libmicrohttpd was built without TLS");
    return false;
  }
  if (!(tls->certificate = read_pem(certificate_path, "certificate", error)) ||
      !(tls->key = read_pem(key_path, "key", error)))
    return false;
  if (is_usable(tls))
    return true;
  buffer_format(error, "%s and %s are not a certificate and its unencrypted key, both in PEM",
                certificate_path, key_path);
  return false;
}

void tls_free(Tls *tls) {
  free(tls->certificate);
  free(tls->key);
  *tls = (Tls){0};
}
