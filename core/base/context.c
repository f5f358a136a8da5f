#include "base/context.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

#include "base/report.h"

/* A block's padding would hide a short overrun from the sanitizer. */
#ifdef ASSIM_FUZZING
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size) ((void)0)
#endif

enum { ALIGNMENT = 64, MOST_WARNINGS = 100, HUGE_PAGE = 2 << 20, HUGE_BLOCK = 32 << 20 };

/* Stands just before the memory that it describes. Blocks form a list, newest first. */
struct Block {
  Block *older, *newer;
  void *allocation;
  size_t bytes;
  Mark serial;
  void (*cleanup)(void *);
  void *argument;
};

static Status record(Context *context, Status status, const char *place, const char *format,
                     va_list arguments) PRINTF_LIKE(4, 0);

static Status record(Context *context, Status status, const char *place, const char *format,
                     va_list arguments) {
  if (context->status == STATUS_OK) {
    context->status = status;
    snprintf(context->place, sizeof context->place, "%s", place);
    vsnprintf(context->message, sizeof context->message, format, arguments);
  }
  return context->status;
}

Status context_fail(Context *context, Status status, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  status = record(context, status, "", format, arguments);
  va_end(arguments);
  return status;
}

Status context_reject(Context *context, const char *place, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  Status status = record(context, STATUS_INVALID, place, format, arguments);
  va_end(arguments);
  return status;
}

void context_recover(Context *context) {
  context->status = STATUS_OK;
  context->place[0] = context->message[0] = '\0';
}

void context_warn(Context *context, const char *format, ...) {
  if (!context->report || context->warnings >= MOST_WARNINGS)
    return;
  char text[sizeof context->message];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(text, sizeof text, format, arguments);
  va_end(arguments);
  report_text(context, report_path("warnings/%zu", context->warnings++).text, text);
}

void context_progress(const Context *context, const Progress *progress) {
  if (context->monitor)
    context->monitor(context->listener, progress);
}

static double read_clock(clockid_t clock) {
  struct timespec now;
  clock_gettime(clock, &now);
  return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

double clock_seconds(void) {
  return read_clock(CLOCK_MONOTONIC);
}

static bool cancelled(const Context *context) {
  return context->cancel && atomic_load_explicit(context->cancel, memory_order_relaxed);
}

bool context_stopped(const Context *context) {
  return cancelled(context) ||
         (context->deadline > 0 && read_clock(CLOCK_MONOTONIC_COARSE) > context->deadline);
}

Status context_poll(Context *context) {
  if (context_stopped(context))
    context_fail(context, STATUS_STOPPED,
                 cancelled(context) ? "the job was cancelled" : "the job ran past its timeout");
  return context->status;
}

/* Touching a trajectory in 4 kB pages costs as much as several model runs. But a virtual machine
 * hands idle huge pages back to its host, so lesser blocks do better with the small ones at hand.
 */
static void prefer_huge_pages(char *memory, size_t bytes) {
  size_t skipped = (HUGE_PAGE - (uintptr_t)memory % HUGE_PAGE) % HUGE_PAGE;
  if (bytes >= HUGE_BLOCK)
    madvise(memory + skipped, (bytes - skipped) / HUGE_PAGE * HUGE_PAGE, MADV_HUGEPAGE);
}

void *context_alloc(Context *context, size_t count, size_t size) {
  if (context->status != STATUS_OK)
    return NULL;
  size_t bytes = size_mul(count, size), total = size_add(context->bytes, bytes);
  double megabytes = ((double)context->bytes + (double)count * (double)size) / 1e6;
  if (context->byte_limit && total > context->byte_limit) {
    context_fail(context, STATUS_TOO_LARGE,
                 "the job needs at least %.1f MB of memory, and the limit is %.1f MB", megabytes,
                 (double)context->byte_limit / 1e6);
    return NULL;
  }
  char *allocation = total < PTRDIFF_MAX / 2 ? calloc(1, bytes + sizeof(Block) + ALIGNMENT) : NULL;
  if (!allocation) {
    context_fail(context, STATUS_TOO_LARGE, "the system has no room for %.1f MB", megabytes);
    return NULL;
  }
  char *memory = allocation + sizeof(Block);
  memory += (ALIGNMENT - (uintptr_t)memory % ALIGNMENT) % ALIGNMENT;
  ASAN_POISON_MEMORY_REGION(memory + bytes, allocation + sizeof(Block) + ALIGNMENT - memory);
  prefer_huge_pages(memory, bytes);
  Block *block = (Block *)memory - 1;
  *block = (Block){.older = context->newest,
                   .allocation = allocation,
                   .bytes = bytes,
                   .serial = context->allocations++};
  if (context->newest)
    context->newest->newer = block;
  context->newest = block;
  context->bytes = total;
  context->peak_bytes = size_max(context->peak_bytes, total);
  return memory;
}

double *context_doubles(Context *context, size_t rows, size_t columns) {
  return NEW(context, double, size_mul(rows, columns));
}

void *context_copy(Context *context, const void *source, size_t count, size_t size) {
  void *copy = context_alloc(context, count, size);
  if (copy && count)
    memcpy(copy, source, count * size);
  return copy;
}

static void drop(Context *context, Block *block) {
  if (block->cleanup)
    block->cleanup(block->argument);
  if (block->older)
    block->older->newer = block->newer;
  if (block == context->newest)
    context->newest = block->older;
  else
    block->newer->older = block->older;
  context->bytes -= block->bytes;
  free(block->allocation);
}

void context_free(Context *context, void *memory) {
  if (memory)
    drop(context, (Block *)memory - 1);
}

Status context_defer(Context *context, void (*cleanup)(void *), void *argument) {
  if (context_alloc(context, 0, 1)) {
    context->newest->cleanup = cleanup;
    context->newest->argument = argument;
  } else {
    cleanup(argument);
  }
  return context->status;
}

Mark context_mark(const Context *context) {
  return context->allocations;
}

void context_release(Context *context, Mark mark) {
  while (context->newest && context->newest->serial >= mark)
    drop(context, context->newest);
}

void context_close(Context *context) {
  context_release(context, 0);
}
