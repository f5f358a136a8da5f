/* Preloaded, it has each thread hold its first buffer of OpenBLAS for two seconds, as a long
 * product of matrices would on a host with many processors. */
#include <dlfcn.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

void *blas_memory_alloc(int position);

void *blas_memory_alloc(int position) {
  static _Thread_local bool held;
  void *(*real)(int), *address = dlsym(RTLD_NEXT, "blas_memory_alloc");
  memcpy(&real, &address, sizeof real);
  void *buffer = real(position);
  if (!held) {
    fputs("holding a buffer\n", stderr);
    sleep(2);
  }
  held = true;
  return buffer;
}
