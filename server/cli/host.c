#include "cli/host.h"

#include <cblas.h>
#include <dlfcn.h>
#include <limits.h>
#include <malloc.h>
#include <math.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/context.h"
#include "util/dynamic.h"
#include "util/file.h"

/* Address space: a buffer of OpenBLAS, an arena of malloc, and the least worth having for jobs. */
static const size_t BLAS_BUFFER_BYTES = 129 * MIB, ARENA_BYTES = 64 * MIB, LEAST_BYTES = 8 * MIB;
/* OpenBLAS has two buffers for each thread that it was built for, and at least 50. */
enum { LEAST_BLAS_BUFFERS = 50, SPARE_BLAS_BUFFERS = 8, MOST_BLAS_CALLERS = 1024 };

/* The number that follows `label` in a text, or NAN. "max" and -1 mean no limit, and give NAN. */
static double number_after(const char *text, const char *label) {
  const char *at = strstr(text, label);
  double number = at ? strtod(at + strlen(label), NULL) : 0;
  return number > 0 ? number : NAN;
}

static double number_in(const char *folder, const char *file, const char *label) {
  char path[PATH_MAX], text[4096];
  snprintf(path, sizeof path, "%s/%s", folder, file);
  return file_read_text(path, text, sizeof text) ? number_after(text, label) : NAN;
}

/* Lowers the figures to the limits of a control group, of version 2 or 1, and of its parents. */
static void apply_group(const char *controllers, const char *group, double *memory, double *cpus) {
  char at[PATH_MAX];
  int root = snprintf(at, sizeof at, "/sys/fs/cgroup/%s", controllers);
  snprintf(at, sizeof at, "/sys/fs/cgroup/%s%s", controllers, group);
  for (char *cut = at + strlen(at); cut >= at + root; cut = strrchr(at, '/')) {
    *cut = '\0';
    *memory = fmin(*memory, number_in(at, "memory.max", ""));
    *memory = fmin(*memory, number_in(at, "memory.limit_in_bytes", ""));
    *cpus = fmin(*cpus, number_in(at, "cpu.max", "") / number_in(at, "cpu.max", " "));
    *cpus =
        fmin(*cpus, number_in(at, "cpu.cfs_quota_us", "") / number_in(at, "cpu.cfs_period_us", ""));
  }
}

static Host survey_machine(void) {
  cpu_set_t mask;
  double memory = (double)sysconf(_SC_PHYS_PAGES) * (double)sysconf(_SC_PAGESIZE);
  double cpus = sched_getaffinity(0, sizeof mask, &mask) == 0
                    ? CPU_COUNT(&mask)
                    : (double)sysconf(_SC_NPROCESSORS_ONLN);
  char text[4 * PATH_MAX], *rest = text;
  file_read_text("/proc/self/cgroup", text, sizeof text);
  for (char *line; (line = strsep(&rest, "\n"));) { /* NUMBER:CONTROLLERS:GROUP */
    strsep(&line, ":");
    const char *controllers = strsep(&line, ":");
    if (line && (!*controllers || strstr(controllers, "cpu") || strstr(controllers, "memory")))
      apply_group(controllers, line, &memory, &cpus);
  }
  double buffers =
      fmax(LEAST_BLAS_BUFFERS, 2 * number_after(openblas_get_config(), "MAX_THREADS="));
  return (Host){.processors = (size_t)fmin(fmax(ceil(cpus), 1), MOST_PROCESSORS),
                .memory = (size_t)memory,
                .blas_callers = (size_t)fmin(buffers - SPARE_BLAS_BUFFERS, MOST_BLAS_CALLERS)};
}

static size_t left_of(size_t whole, size_t part) {
  return whole - size_min(whole, part);
}

static size_t room_under(int resource, const char *usage) {
  struct rlimit limit;
  if (getrlimit(resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY)
    return SIZE_MAX;
  return left_of(limit.rlim_cur, 1024 * (size_t)fmax(number_in("/proc/self", "status", usage), 0));
}

/* SIZE_MAX if there is no limit. */
static size_t address_room(void) {
  return size_min(room_under(RLIMIT_AS, "VmSize:"), room_under(RLIMIT_DATA, "VmData:"));
}

static size_t stack_bytes(void) {
  pthread_attr_t defaults;
  size_t size = 0;
  if (pthread_attr_init(&defaults) == 0) {
    pthread_attr_getstacksize(&defaults, &size);
    pthread_attr_destroy(&defaults);
  }
  return size;
}

/* Under a limit, the threads that run jobs take at most half of the room, and their data the rest.
 */
Host host_survey(size_t service_threads) {
  Host host = survey_machine();
  size_t room = address_room(), each = BLAS_BUFFER_BYTES + stack_bytes() + ARENA_BYTES;
  if (room == SIZE_MAX)
    return host;
  room = left_of(room, service_threads * stack_bytes());
  host.blas_callers = size_min(host.blas_callers, size_max(room / 2 / each, 1));
  host.processors = host.blas_callers = size_min(host.processors, host.blas_callers);
  /* The first arena takes only what it holds. */
  room = left_of(room, host.blas_callers * each - ARENA_BYTES);
  host.memory = size_min(host.memory, size_max(room, LEAST_BYTES));
  return host;
}

bool host_reserve(const Host *host, size_t threads) {
  size_t room = address_room();
  size_t needed = host->blas_callers * BLAS_BUFFER_BYTES + threads * stack_bytes() + LEAST_BYTES;
  if (room == SIZE_MAX)
    return true;
  if (needed > room) {
    fprintf(stderr,
            "assimd: OpenBLAS and the threads' stacks need a limit on address space or data "
            "(ulimit -v or -d) that is %zu MB higher\n",
            (needed - room) / MIB + 1);
    return false;
  }
  mallopt(M_ARENA_MAX, (int)host->blas_callers);
  /* OpenBLAS keeps every buffer that it has mapped. It exports these two, but in no header. */
  void *(*take)(int), (*give_back)(void *), *buffers[MOST_BLAS_CALLERS];
  if (dynamic_find(RTLD_DEFAULT, "blas_memory_alloc", &take) &&
      dynamic_find(RTLD_DEFAULT, "blas_memory_free", &give_back)) {
    for (size_t i = 0; i < host->blas_callers; i++)
      buffers[i] = take(0);
    for (size_t i = 0; i < host->blas_callers; i++)
      give_back(buffers[i]);
  }
  return true;
}

void host_leave_init(void) {
  enum { SIGNALLED = 128 }; /* plus the signal, as a shell reports it */
  if (getpid() != 1)
    return;
  sigset_t all, before;
  sigfillset(&all);
  sigprocmask(SIG_BLOCK, &all, &before);
  pid_t child = fork();
  while (child > 0) {
    int number = sigwaitinfo(&all, NULL), status;
    if (number == SIGTERM || number == SIGINT)
      kill(child, number);
    for (pid_t ended; (ended = waitpid(-1, &status, WNOHANG)) > 0;)
      if (ended == child)
        _exit(WIFSIGNALED(status) ? SIGNALLED + WTERMSIG(status) : WEXITSTATUS(status));
  }
  sigprocmask(SIG_SETMASK, &before, NULL);
}
