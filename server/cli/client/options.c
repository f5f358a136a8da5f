/* Reads a client command's arguments, the daemon's address and its token. */
#include <arpa/inet.h>
#include <errno.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>

#include "cli/client/client.h"

static const struct option KNOWN[] = {
    {"url", required_argument, NULL, 'u'},    {"token-file", required_argument, NULL, 't'},
    {"help", no_argument, NULL, 'h'},         {"format", required_argument, NULL, 'f'},
    {"output", required_argument, NULL, 'o'}, {"watch", no_argument, NULL, 'w'},
    {"status", required_argument, NULL, 's'}, {"label", required_argument, NULL, 'l'},
    {"limit", required_argument, NULL, 'n'}};
enum { COMMON_OPTIONS = 3, LONGEST_ID = 64, LONGEST_TOKEN = 4096 };

static bool check_operand(const ClientCommand *command, int argc, char **argv, Client *client) {
  static const char *const wanted[] = {"this takes only options",
                                       "name one job file, or - for standard input",
                                       "name one job by its id"};
  if (argc - optind != (command->operand != OPERAND_NONE)) {
    complain("%s; see assimd %s --help", wanted[command->operand], argv[0]);
    return false;
  }
  const char *id = client->operand = argv[optind];
  if (command->operand != OPERAND_ID ||
      (*id && strlen(id) <= LONGEST_ID && !id[strspn(id, "abcdefghijklmnopqrstuvwxyz0123456789")]))
    return true;
  complain("\"%s\" is not a job's id; `assimd jobs` lists them", id);
  return false;
}

static bool read_arguments(const ClientCommand *command, int argc, char **argv, Client *client,
                           bool *help) {
  struct option own[COUNT_OF(KNOWN) + 1] = {0};
  for (size_t i = 0, count = 0; i < COUNT_OF(KNOWN); i++)
    if (i < COMMON_OPTIONS || strchr(command->letters, KNOWN[i].val))
      own[count++] = KNOWN[i];
  const char *letters = strchr(command->letters, 'o') ? ":ho:" : ":h";
  opterr = 0;
  for (int letter; !*help && (letter = getopt_long(argc, argv, letters, own, NULL)) != -1;) {
    if (letter == ':' || letter == '?') {
      complain_of_option(letter, argv);
      return false;
    }
    if (letter == 'l' && client->label_count == MOST_LABELS) {
      complain("--label may be given at most %d times", MOST_LABELS);
      return false;
    }
    const char **value = letter == 'u'   ? &client->url
                         : letter == 't' ? &client->token_file
                         : letter == 'f' ? &client->format
                         : letter == 'o' ? &client->output
                         : letter == 's' ? &client->status
                         : letter == 'n' ? &client->limit
                         : letter == 'l' ? &client->labels[client->label_count++]
                                         : NULL;
    if (value)
      *value = optarg;
    client->watch |= letter == 'w';
    *help = letter == 'h';
  }
  return *help || check_operand(command, argc, argv, client);
}

static bool read_token(Client *client) {
  char content[LONGEST_TOKEN + 2] = "";
  const char *token = client->token_file ? NULL : environment("ASSIMD_TOKEN");
  const char *path = client->token_file ? client->token_file : environment("ASSIMD_TOKEN_FILE");
  if (!token && path) {
    FILE *file = fopen(path, "re");
    if (!file) {
      complain("cannot read the token from %s: %s", path, strerror(errno));
      return false;
    }
    content[fread(content, 1, sizeof content - 1, file)] = '\0';
    fclose(file);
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

static bool is_loopback(const char *host) {
  struct in_addr address;
  return strcasecmp(host, "localhost") == 0 || strcmp(host, "[::1]") == 0 ||
         (inet_pton(AF_INET, host, &address) == 1 && ntohl(address.s_addr) >> 24 == 127);
}

static bool read_url(Client *client) {
  const Curl *curl = libcurl();
  CURLU *url = curl->url();
  char *host = NULL, *scheme = NULL;
  bool good = url && !strpbrk(client->url, "?#") &&
              !curl->url_set(url, CURLUPART_URL, client->url, CURLU_GUESS_SCHEME) &&
              !curl->url_get(url, CURLUPART_HOST, &host, 0) &&
              !curl->url_get(url, CURLUPART_SCHEME, &scheme, 0) &&
              (strcmp(scheme, "http") == 0 || strcmp(scheme, "https") == 0);
  if (good)
    client->direct = is_loopback(host);
  else
    complain("--url (ASSIMD_URL) takes an address such as http://host:8080, not \"%s\"",
             client->url);
  curl->free(host);
  curl->free(scheme);
  curl->url_cleanup(url);
  return good;
}

bool client_wants_json(const Client *client, bool *json) {
  *json = client->format && strcmp(client->format, "json") == 0;
  if (*json || !client->format || strcmp(client->format, "text") == 0)
    return true;
  complain("--format takes text or json, not \"%s\"", client->format);
  return false;
}

ExitStatus client_main(const ClientCommand *command, int argc, char **argv) {
  Client client = {.url = environment("ASSIMD_URL")};
  bool help = false;
  if (!read_arguments(command, argc, argv, &client, &help))
    return EXIT_BAD_INPUT;
  if (help)
    return fputs(command->usage, stdout) < 0 ? EXIT_RUN_FAILED : EXIT_DONE;
  if (!libcurl()) {
    complain("`assimd %s` needs libcurl, which is not installed (on Debian: libcurl4)", argv[0]);
    return EXIT_RUN_FAILED;
  }
  if (!client.url)
    client.url = "http://127.0.0.1:8080";
  ExitStatus status =
      read_url(&client) && read_token(&client) ? command->run(&client) : EXIT_BAD_INPUT;
  buffer_free(&client.authorization);
  if (fflush(stdout) == 0 || status)
    return status;
  complain("cannot write to standard output: %s", strerror(errno));
  return EXIT_RUN_FAILED;
}
