/* What this process may use of the machine. */
#ifndef CLI_HOST_H
#define CLI_HOST_H

#include <stdbool.h>
#include <stddef.h>

#define MIB ((size_t)1 << 20)

enum { MOST_PROCESSORS = 1000 }; /* with the daemon's own, libuv's limit of 1024 threads */

typedef struct {
  /* The least that the machine, the control groups and a limit on address space or data allow. */
  size_t processors, memory;
  /* Threads that may be inside OpenBLAS at once. It crashes when it has no free buffer for one,
   * and retries for ever when it cannot map one. */
  size_t blas_callers;
} Host;

/* For a process that will start this many threads which run no job. */
Host host_survey(size_t service_threads);
/* Under a limit on address space, maps OpenBLAS's buffers while there is room for them and for the
 * stacks of this many threads. Explains a failure on standard error. */
bool host_reserve(const Host *host, size_t threads);

/* As process 1, forks and returns in the child. The parent stays to reap orphans and to pass on
 * signals, and exits as the child does. There must be no other threads yet. */
void host_leave_init(void);

#endif
