/* Reads a client command's arguments, the daemon's address and its token. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "cli/client/client.h"
#include "http/access.h"
#include "util/file.h"

enum { LONGEST_ID = 64, LONGEST_TOKEN = 4096 };

static bool check_operand(const ClientCommand *command, const char *name, const Flags *flags) {
  static const char *const wanted[] = {"this takes only options",
                                       "name one job file, or - for standard input",
                                       "name one job by its id"};
  if (command->operand == OPERAND_OWN)
    return true;
  if (flags->operand_count != (command->operand != OPERAND_NONE)) {
    complain("%s; see assimd %s --help", wanted[command->operand], name);
    return false;
  }
  const char *id = flags->operand;
  if (command->operand != OPERAND_ID ||
      (*id && strlen(id) <= LONGEST_ID && !id[strspn(id, "abcdefghijklmnopqrstuvwxyz0123456789")]))
    return true;
  complain("\"%s\" is not a job's id; `assimd jobs` lists them", id);
  return false;
}

static bool read_token(Client *client) {
  char content[LONGEST_TOKEN + 2] = "";
  const char *token = client->flags.token_file ? NULL : environment("ASSIMD_TOKEN");
  const char *path =
      client->flags.token_file ? client->flags.token_file : environment("ASSIMD_TOKEN_FILE");
  if (!token && path) {
    if (!file_read_text(path, content, sizeof content)) {
      complain("cannot read the token from %s: %s", path, strerror(errno));
      return false;
    }
    token = content;
  }
  if (!token)
    return true;
  static const char SPACES[] = " \t\r\n";
  token += strspn(token, SPACES);
  size_t length = strcspn(token, "\r\n");
  while (length && strchr(SPACES, token[length - 1]))
    length--;
  if (!length || length > LONGEST_TOKEN || token[length + strspn(token + length, SPACES)]) {
    complain("a token is one line of 1 to %d characters", LONGEST_TOKEN);
    return false;
  }
  buffer_format(&client->authorization, "Authorization: Bearer %.*s", (int)length, token);
  return !client->authorization.failed;
}

static bool read_url(Client *client) {
  const Curl *curl = libcurl();
  CURLU *url = curl->url();
  char *host = NULL, *scheme = NULL;
  bool good = url && !strpbrk(client->flags.url, "?#") &&
              !curl->url_set(url, CURLUPART_URL, client->flags.url, CURLU_GUESS_SCHEME) &&
              !curl->url_get(url, CURLUPART_HOST, &host, 0) &&
              !curl->url_get(url, CURLUPART_SCHEME, &scheme, 0) &&
              (strcmp(scheme, "http") == 0 || strcmp(scheme, "https") == 0);
  if (good)
    client->direct = is_loopback_name(host);
  else
    complain("--url (ASSIMD_URL) takes an address such as http://host:8080, not \"%s\"",
             client->flags.url);
  curl->free(host);
  curl->free(scheme);
  curl->url_cleanup(url);
  return good;
}

ExitStatus client_main(const ClientCommand *command, int argc, char **argv) {
  Client client = {.flags.url = environment("ASSIMD_URL")};
  if (!read_flags(argc, argv, command->letters, &client.flags))
    return EXIT_BAD_INPUT;
  if (client.flags.help)
    return fputs(command->usage, stdout) < 0 ? EXIT_RUN_FAILED : EXIT_DONE;
  if (!check_operand(command, argv[0], &client.flags))
    return EXIT_BAD_INPUT;
  if (!libcurl()) {
    complain("`assimd %s` needs libcurl, which is not installed (on Debian: libcurl4)", argv[0]);
    return EXIT_RUN_FAILED;
  }
  if (!client.flags.url)
    client.flags.url = "http://127.0.0.1:8080";
  ExitStatus status =
      read_url(&client) && read_token(&client) ? command->run(&client) : EXIT_BAD_INPUT;
  buffer_free(&client.authorization);
  if (fflush(stdout) == 0 || status)
    return status;
  complain("cannot write to standard output: %s", strerror(errno));
  return EXIT_RUN_FAILED;
}
