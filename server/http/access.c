#include "http/access.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <sys/random.h>
#include <unistd.h>

#include "util/file.h"

/* Under another name first, so that a crash cannot leave half a token. */
static bool create_token(const char *path) {
  unsigned char secret[32];
  if (getrandom(secret, sizeof secret, 0) != sizeof secret)
    return false;
  Buffer text = {0}, temporary = {0};
  for (size_t i = 0; i < sizeof secret; i++)
    buffer_format(&text, "%02x", secret[i]);
  buffer_text(&text, "\n");
  buffer_format(&temporary, "%s.new", path);
  int file =
      text.failed || temporary.failed
          ? -1
          : open(temporary.data, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600);
  bool made = file >= 0 && write(file, text.data, text.size) == (ssize_t)text.size &&
              fsync(file) == 0 && rename(temporary.data, path) == 0;
  if (file >= 0)
    close(file);
  buffer_free(&text);
  buffer_free(&temporary);
  return made;
}

static bool take_token(Access *access, const char *text) {
  static const char blank[] = " \t\r\n";
  text += strspn(text, blank);
  size_t length = strcspn(text, blank);
  if (!length || length >= TOKEN_SIZE || text[length + strspn(text + length, blank)])
    return false;
  memset(access->token, 0, TOKEN_SIZE);
  memcpy(access->token, text, length);
  return true;
}

bool access_load_token(Access *access, const char *path, bool create, Buffer *error) {
  char text[2 * TOKEN_SIZE];
  if (!file_read_text(path, text, sizeof text) &&
      !(errno == ENOENT && create && create_token(path) &&
        file_read_text(path, text, sizeof text))) {
    buffer_format(error, "cannot open the token file %s: %s", path, strerror(errno));
    return false;
  }
  if (take_token(access, text))
    return true;
  buffer_format(error, "the token file %s must hold one word of 1 to %d characters", path,
                TOKEN_SIZE - 1);
  return false;
}

/* The time taken depends on what was offered, and not on the token or its length. */
bool access_token_matches(const Access *access, const char *authorization) {
  static const char scheme[] = "Bearer ";
  if (!*access->token)
    return true;
  if (!authorization || strncasecmp(authorization, scheme, strlen(scheme)) != 0)
    return false;
  Access offered;
  if (!take_token(&offered, authorization + strlen(scheme)))
    return false;
  volatile unsigned char difference = 0;
  for (size_t i = 0; i < TOKEN_SIZE; i++)
    difference |= (unsigned char)(offered.token[i] ^ access->token[i]);
  return difference == 0;
}

typedef struct {
  char text[256];
} HostName;

/* Without its port and brackets. Empty if it is malformed. */
static HostName host_name(const char *authority) {
  HostName name = {""};
  bool bracketed = *authority == '[';
  authority += bracketed;
  size_t length = strcspn(authority, bracketed ? "]" : ":");
  const char *rest = authority + length + (bracketed && authority[length]);
  if (*rest == ':')
    rest += 1 + strspn(rest + 1, "0123456789");
  if (length < sizeof name.text && !*rest)
    memcpy(name.text, authority, length);
  return name;
}

static bool is_listed(const char *list, const char *name) {
  for (size_t length; list && *list; list += length + (list[length] != '\0')) {
    length = strcspn(list, ", ");
    if (length && length == strlen(name) && strncasecmp(list, name, length) == 0)
      return true;
  }
  return false;
}

bool is_loopback_name(const char *name) {
  struct in_addr address;
  if (inet_pton(AF_INET, name, &address) == 1)
    return ntohl(address.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
  return is_listed("localhost,::1,[::1]", name);
}

bool access_is_foreign(const Access *access, const char *host, const char *origin) {
  if (!access->local_only)
    return false;
  if (host) {
    HostName name = host_name(host);
    if (!is_loopback_name(name.text) && !is_listed(access->own_host, name.text) &&
        !is_listed(access->allowed_hosts, name.text))
      return true;
  }
  if (!origin)
    return false;
  /* A page served from another port of this machine is foreign too. */
  const char *authority = strstr(origin, "://");
  if (!authority)
    return true;
  HostName name = host_name(authority + 3);
  return !(host && strcasecmp(authority + 3, host) == 0) &&
         !is_listed(access->allowed_hosts, name.text);
}
