/* The request headers that choose a response: Accept, Accept-Encoding, the conditions on a tag, and
 * Range (RFC 9110, sections 12 to 14). */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "http/exchange.h"
#include "util/number.h"

typedef struct {
  const char *name;
  Buffer items;
} List;

static enum MHD_Result add_line(void *self, enum MHD_ValueKind kind, const char *name,
                                const char *value) {
  (void)kind;
  List *list = self;
  if (value && strcasecmp(name, list->name) == 0)
    buffer_format(&list->items, "%s,", value);
  return MHD_YES;
}

/* All the lines of a header as one list, for the caller to free. NULL if there is none. */
static char *header_list(const Exchange *exchange, const char *name) {
  List list = {name};
  MHD_get_connection_values(exchange->connection, MHD_HEADER_KIND, add_line, &list);
  return list.items.data;
}

typedef struct {
  double weight;
  enum { UNNAMED, AS_ANYTHING, AS_ANY_SUBTYPE, BY_NAME } named;
} Preference;

/* For a media type or a coding, from the most specific item of the header that covers it. */
static Preference preference(const Exchange *exchange, const char *header, const char *name) {
  Preference best = {0};
  size_t length = strcspn(name, ";"), major = strcspn(name, "/");
  char *list = header_list(exchange, header), *items, *words;
  for (char *item = list ? strtok_r(list, ",", &items) : NULL; item;
       item = strtok_r(NULL, ",", &items)) {
    const char *range = strtok_r(item, "; \t", &words);
    Preference found = {1, UNNAMED};
    if (!range)
      continue;
    if (strlen(range) == length && strncasecmp(range, name, length) == 0)
      found.named = BY_NAME;
    else if (strncasecmp(range, name, major) == 0 && strcmp(range + major, "/*") == 0)
      found.named = AS_ANY_SUBTYPE;
    else if (strcmp(range, "*/*") == 0 || strcmp(range, "*") == 0)
      found.named = AS_ANYTHING;
    for (const char *word; (word = strtok_r(NULL, "; \t", &words));)
      if (strncasecmp(word, "q=", 2) == 0 &&
          !number_parse(word + 2, strchr(word, '\0'), &found.weight))
        found.weight = 0;
    best = found.named > best.named ? found : best;
  }
  free(list);
  return best;
}

bool request_accepts_gzip(const Exchange *exchange) {
  double gzip = preference(exchange, "Accept-Encoding", "gzip").weight;
  return gzip > 0 && gzip >= preference(exchange, "Accept-Encoding", "identity").weight;
}

/* A client that names none of the formats gets the first, unless it has refused that. */
static int accepted_format(const Exchange *exchange, const Format *formats) {
  Preference best = preference(exchange, "Accept", formats[0].type);
  int chosen = best.named && !(best.weight > 0) ? -1 : 0;
  for (int i = 1; formats[i].name; i++) {
    Preference other = preference(exchange, "Accept", formats[i].type);
    if (other.weight > best.weight ||
        (other.weight > 0 && other.weight == best.weight && other.named > best.named)) {
      best = other;
      chosen = i;
    }
  }
  return chosen;
}

int request_format(Exchange *exchange, const Format *formats) {
  const char *name = request_argument(exchange, "format");
  int chosen = name ? -1 : accepted_format(exchange, formats);
  Buffer names = {0};
  for (int i = 0; formats[i].name; i++) {
    chosen = name && strcmp(name, formats[i].name) == 0 ? i : chosen;
    if (name || !names.data || !strstr(names.data, formats[i].type))
      buffer_format(&names, "%s%s", i ? ", " : "", name ? formats[i].name : formats[i].type);
  }
  if (chosen < 0)
    respond_problem(exchange, name ? 400 : 406, "%s one of %s.",
                    name ? "format must be" : "Accept must allow", names.failed ? "" : names.data);
  else
    response_header(exchange, "Vary", "Accept");
  buffer_free(&names);
  return chosen;
}

static bool is_tag(const char *item, const char *tag) {
  size_t length = strlen(tag);
  return length && *item == '"' && strncmp(item + 1, tag, length) == 0 &&
         strcmp(item + 1 + length, "\"") == 0;
}

/* Whether the header is "*" or lists the tag; if `weak`, with or without W/ before it. */
static bool lists_tag(const Exchange *exchange, const char *header, const char *tag, bool weak) {
  bool listed = false;
  char *list = header_list(exchange, header), *rest;
  for (char *item = list ? strtok_r(list, ", \t", &rest) : NULL; item;
       item = strtok_r(NULL, ", \t", &rest))
    listed |=
        strcmp(item, "*") == 0 || is_tag(item + (weak && strncmp(item, "W/", 2) == 0 ? 2 : 0), tag);
  free(list);
  return listed;
}

bool request_conditions(Exchange *exchange, const char *tag, uint64_t length) {
  bool reads = request_is(exchange, "GET") || request_is(exchange, "HEAD");
  bool changed =
      request_header(exchange, "If-Match") && !lists_tag(exchange, "If-Match", tag, false);
  bool held = *tag && lists_tag(exchange, "If-None-Match", tag, true);
  snprintf(exchange->tag, sizeof exchange->tag, "%s", reads ? tag : "");
  if (changed || (held && !reads))
    respond_problem(exchange, 412, "%s does not hold for what is at this path now.",
                    changed ? "If-Match" : "If-None-Match");
  else if (held)
    respond_bodiless(exchange, 304, NULL, length);
  return !changed && !held;
}

bool request_range(const Exchange *exchange, uint64_t length, uint64_t *first, uint64_t *end) {
  const char *range = request_header(exchange, "Range"),
             *condition = request_header(exchange, "If-Range");
  char text[2 * sizeof "18446744073709551615"], *second = text;
  if (!range || !request_is(exchange, "GET") ||
      strncasecmp(range, "bytes=", strlen("bytes=")) != 0 ||
      (condition && !is_tag(condition, exchange->tag)) ||
      snprintf(text, sizeof text, "%s", range + strlen("bytes=")) >= (int)sizeof text)
    return false;
  strsep(&second, "-");
  int64_t from = 0, last = INT64_MAX;
  if (!second || (!*text && !*second) || (*text && !parse_count(text, &from)) ||
      (*second && !parse_count(second, &last)) || last < from)
    return false;
  /* Without a first byte, the second number counts back from the end. */
  *first = *text ? (uint64_t)from : length - size_min(length, (uint64_t)last);
  *end = *text ? size_min(length, (uint64_t)last + 1) : length;
  return true;
}
