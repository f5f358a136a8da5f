#include "util/log.h"

#include <errno.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "util/timestamp.h"

enum {
  MOST_HELD_BYTES = 4 << 20,
  GATHER_MICROSECONDS = 10000,
  FLUSH_POLLS = 200,
  FLUSH_POLL_MICROSECONDS = 5000
};

/* One for the process, like the stream behind it. The lock guards all but `level`. */
static struct {
  pthread_mutex_t lock;
  pthread_cond_t filled;
  LogLevel level;
  Buffer held;
  size_t dropped;
  bool writing;
} logger = {.lock = PTHREAD_MUTEX_INITIALIZER, .filled = PTHREAD_COND_INITIALIZER};

static void write_out(const Buffer *lines) {
  for (size_t done = 0; done < lines->size;) {
    ssize_t written = write(STDERR_FILENO, lines->data + done, lines->size - done);
    if (written < 0 && errno != EINTR)
      return;
    done += written > 0 ? (size_t)written : 0;
  }
}

static void *write_lines(void *unused) {
  for (;;) {
    pthread_mutex_lock(&logger.lock);
    logger.writing = false;
    while (!logger.held.size && !logger.held.failed)
      pthread_cond_wait(&logger.filled, &logger.lock);
    Buffer lines = logger.held;
    if (logger.dropped)
      buffer_format(&lines, "%s log dropped=%zu\n", timestamp_text(timestamp_now()).text,
                    logger.dropped);
    logger.held = (Buffer){0};
    logger.dropped = 0;
    logger.writing = true;
    pthread_mutex_unlock(&logger.lock);
    write_out(&lines);
    buffer_free(&lines);
    usleep(GATHER_MICROSECONDS);
  }
  return unused;
}

bool log_open(LogLevel level) {
  pthread_t thread;
  logger.level = level;
  return pthread_create(&thread, NULL, write_lines, NULL) == 0 && pthread_detach(thread) == 0;
}

void log_flush(void) {
  for (int round = 0; round < FLUSH_POLLS; round++) {
    pthread_mutex_lock(&logger.lock);
    bool empty = !logger.held.size && !logger.writing;
    pthread_mutex_unlock(&logger.lock);
    if (empty)
      return;
    usleep(FLUSH_POLL_MICROSECONDS);
  }
}

void log_line(LogLevel level, const char *key, const char *text, const char *format, ...) {
  if (level > logger.level)
    return;
  char fields[256], excerpt[512];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(fields, sizeof fields, format, arguments);
  va_end(arguments);
  Buffer line = {0};
  buffer_format(&line, "%s %s", timestamp_text(timestamp_now()).text, fields);
  if (text) {
    snprintf(excerpt, sizeof excerpt, "%s", text);
    buffer_format(&line, " %s=", key);
    buffer_json_string(&line, excerpt);
  }
  buffer_text(&line, "\n");

  pthread_mutex_lock(&logger.lock);
  if (line.failed || logger.held.size > MOST_HELD_BYTES)
    logger.dropped++;
  else
    buffer_append(&logger.held, line.data, line.size);
  pthread_cond_signal(&logger.filled);
  pthread_mutex_unlock(&logger.lock);
  buffer_free(&line);
}
