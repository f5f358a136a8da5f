/* Preloaded, it kills the process in place of the positioned write whose number is KILL_AT_WRITE.
 */
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

static atomic_long writes;

ssize_t pwrite64(int descriptor, const void *data, size_t size, off_t offset) {
  const char *fatal = getenv("KILL_AT_WRITE");
  if (fatal && ++writes == strtol(fatal, NULL, 10))
    raise(SIGKILL);
  return syscall(SYS_pwrite64, descriptor, data, size, offset);
}
