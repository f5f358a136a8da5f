#include "cli/host.h"

#include <ctype.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "base/context.h"
#include "util/number.h"

static size_t limit_in(const char *root, const char *group, const char *file) {
  char path[PATH_MAX], text[32], *end = text;
  snprintf(path, sizeof path, "%s%s/%s", root, group, file);
  FILE *stream = fopen(path, "re");
  size_t limit = stream && fgets(text, sizeof text, stream) ? strtoull(text, &end, 10) : 0;
  if (stream)
    fclose(stream);
  return limit ? limit : SIZE_MAX;
}

/* A group's parents limit it too. */
static size_t group_limit(const char *root, char *group, const char *file) {
  size_t limit = SIZE_MAX;
  for (char *cut = group + strcspn(group, "\n"); cut; cut = strrchr(group, '/')) {
    *cut = '\0';
    limit = size_min(limit, limit_in(root, group, file));
  }
  return limit;
}

size_t host_memory(void) {
  size_t memory = size_mul((size_t)sysconf(_SC_PHYS_PAGES), (size_t)sysconf(_SC_PAGESIZE));
  FILE *groups = fopen("/proc/self/cgroup", "re");
  for (char line[1024]; groups && fgets(line, sizeof line, groups);) {
    char *version_1 = strstr(line, ":memory:");
    if (strncmp(line, "0::", 3) == 0)
      memory = size_min(memory, group_limit("/sys/fs/cgroup", line + 3, "memory.max"));
    else if (version_1)
      memory = size_min(memory, group_limit("/sys/fs/cgroup/memory", version_1 + strlen(":memory:"),
                                            "memory.limit_in_bytes"));
  }
  if (groups)
    fclose(groups);
  return memory;
}

size_t host_processors(void) {
  cpu_set_t mask;
  long count = sched_getaffinity(0, sizeof mask, &mask) == 0 ? CPU_COUNT(&mask)
                                                             : sysconf(_SC_NPROCESSORS_ONLN);
  return count > 0 ? (size_t)count : 1;
}

bool parse_bytes(const char *text, size_t *bytes) {
  static const char prefixes[] = "KMGT";
  double number;
  const char *unit = number_parse(text, text + strlen(text), &number);
  if (!unit)
    return false;
  const char *prefix = *unit ? strchr(prefixes, toupper((unsigned char)*unit)) : NULL;
  if (prefix) {
    number *= (double)(1ULL << 10 * (prefix - prefixes + 1));
    unit += strcasecmp(unit + 1, "iB") == 0 ? 2 : 1;
  }
  if ((*unit && strcasecmp(unit, "B") != 0) || !(number >= 0 && number < (double)PTRDIFF_MAX))
    return false;
  *bytes = (size_t)number;
  return true;
}
