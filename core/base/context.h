/* The context of one run: its memory, its first error, its warnings and the means to stop it.
 *
 * Every allocation belongs to a context, so objects need no destructors: context_release() frees
 * what came after a mark, and context_close() frees the rest. An error is sticky. After the first,
 * allocations return NULL, so a function may allocate several blocks and check `status` once.
 *
 * A context belongs to one thread. Only context_stopped() may be called from others. */
#ifndef BASE_CONTEXT_H
#define BASE_CONTEXT_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define PRINTF_LIKE(text, first) __attribute__((format(printf, text, first)))
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

typedef enum {
  STATUS_OK,
  STATUS_INVALID,   /* the input is at fault; `place` says where */
  STATUS_TOO_LARGE, /* past the memory limit, or the system refused */
  STATUS_FAILED,    /* the computation cannot go on */
  STATUS_STOPPED,   /* cancelled, or past the deadline */
} Status;

/* One line of the iteration log. A cost or gradient norm that a method lacks is NAN. */
typedef struct {
  size_t iteration;
  double cost, gradient_norm;
  struct {
    const char *name; /* NULL ends the list */
    double value;
  } extra[6];
} Progress;

typedef struct Block Block;
typedef struct Report Report;

typedef struct {
  /* Set by the owner, each optional. */
  size_t byte_limit;
  const atomic_bool *cancel;
  double deadline;         /* on the clock of clock_seconds() */
  size_t threads;          /* the most that parallel_for() may use; 0 means 1 */
  atomic_int *spare_cores; /* shared between runs: extra threads are borrowed from it */
  void (*monitor)(void *listener, const Progress *progress);
  void *listener;
  /* Writes a model time as the owner's users know it, such as a date. */
  void (*spell_time)(const void *calendar, double time, char *text, size_t size);
  const void *calendar;
  const Report *report; /* receives the result and the warnings */

  Status status;
  char place[192]; /* a JSON pointer, relative to the part of the job that the callee was given */
  char message[640];
  size_t bytes, peak_bytes;

  size_t warnings;
  Block *newest;
  uint64_t allocations;
} Context;

void context_close(Context *context);

/* Record an error unless one is recorded already, and return the context's status. */
Status context_fail(Context *context, Status status, const char *format, ...) PRINTF_LIKE(3, 4);
Status context_reject(Context *context, const char *place, const char *format, ...)
    PRINTF_LIKE(3, 4);
/* Forgets the error, for a caller that has dealt with it. */
void context_recover(Context *context);

void context_warn(Context *context, const char *format, ...) PRINTF_LIKE(2, 3);
void context_progress(const Context *context, const Progress *progress);

/* Who hears of a run. A search that only prepares another has none for a while. */
typedef struct {
  void (*monitor)(void *listener, const Progress *progress);
  const Report *report;
} Audience;

static inline Audience context_mute(Context *context) {
  Audience audience = {context->monitor, context->report};
  context->monitor = NULL;
  context->report = NULL;
  return audience;
}

static inline void context_unmute(Context *context, Audience audience) {
  context->monitor = audience.monitor;
  context->report = audience.report;
}

/* Whether to give up. It costs a few nanoseconds; long loops ask at least ten times a second. */
bool context_stopped(const Context *context);
/* The context's status, which becomes STATUS_STOPPED if context_stopped(). */
Status context_poll(Context *context);

/* Zeroed and aligned to 64 bytes. An empty block is still a valid pointer. */
void *context_alloc(Context *context, size_t count, size_t size);
double *context_doubles(Context *context, size_t rows, size_t columns);
void *context_copy(Context *context, const void *source, size_t count, size_t size);
#define NEW(context, type, count) ((type *)context_alloc(context, count, sizeof(type)))
void context_free(Context *context, void *memory);

/* Calls `cleanup` when the context is released past this point; at once if that cannot be kept. */
Status context_defer(Context *context, void (*cleanup)(void *), void *argument);

typedef uint64_t Mark;
Mark context_mark(const Context *context);
void context_release(Context *context, Mark mark);

/* Sizes saturate at SIZE_MAX, which no allocation accepts. */
static inline size_t size_add(size_t a, size_t b) {
  return a > SIZE_MAX - b ? SIZE_MAX : a + b;
}
static inline size_t size_mul(size_t a, size_t b) {
  size_t product;
  return __builtin_mul_overflow(a, b, &product) ? SIZE_MAX : product;
}
static inline size_t size_min(size_t a, size_t b) {
  return a < b ? a : b;
}
static inline size_t size_max(size_t a, size_t b) {
  return a > b ? a : b;
}

double clock_seconds(void);

#endif
