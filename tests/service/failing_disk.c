/* Preloaded into the daemon. While the file $FAILING_DISK exists, the call that it names fails:
 * "write 28" has writes fail with that errno, and "sync 5" syncs. */
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static bool fails(const char *call) {
  const char *path = getenv("FAILING_DISK");
  char order[32] = "";
  int file = path ? open(path, O_RDONLY | O_CLOEXEC) : -1;
  if (file < 0)
    return false;
  bool named = read(file, order, sizeof order - 1) > 0 && strncmp(order, call, strlen(call)) == 0;
  close(file);
  if (named)
    errno = (int)strtol(order + strlen(call), NULL, 10);
  return named;
}

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's names are reserved
ssize_t pwrite64(int file, const void *data, size_t size, off64_t offset) {
  return fails("write") ? -1 : syscall(SYS_pwrite64, file, data, size, offset);
}

int fsync(int file) {
  return fails("sync") ? -1 : (int)syscall(SYS_fsync, file);
}

int fdatasync(int file) {
  return fails("sync") ? -1 : (int)syscall(SYS_fdatasync, file);
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
