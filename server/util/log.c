#include "util/log.h"

#include <errno.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "util/timestamp.h"

enum { MOST_HELD_BYTES = 4 << 20, GATHER_MICROSECONDS = 10000 };

/* One for the process, like the stream behind it. The lock guards all but `level`. */
static struct {
  pthread_mutex_t lock;
  pthread_cond_t filled;
  LogLevel level;
  Buffer held;
  size_t dropped;
  bool writing;
} journal = {.lock = PTHREAD_MUTEX_INITIALIZER, .filled = PTHREAD_COND_INITIALIZER};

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
    pthread_mutex_lock(&journal.lock);
    journal.writing = false;
    while (!journal.held.size && !journal.held.failed)
      pthread_cond_wait(&journal.filled, &journal.lock);
    Buffer lines = journal.held;
    if (journal.dropped)
      buffer_format(&lines, "%s log dropped=%zu\n", timestamp_text(timestamp_now()).text,
                    journal.dropped);
    journal.held = (Buffer){0};
    journal.dropped = 0;
    journal.writing = true;
    pthread_mutex_unlock(&journal.lock);
    write_out(&lines);
    buffer_free(&lines);
    usleep(GATHER_MICROSECONDS);
  }
  return unused;
}

bool log_open(LogLevel level) {
  pthread_t thread;
  journal.level = level;
  return pthread_create(&thread, NULL, write_lines, NULL) == 0 && pthread_detach(thread) == 0;
}

void log_flush(void) {
  for (int round = 0; round < 200; round++) {
    pthread_mutex_lock(&journal.lock);
    bool empty = !journal.held.size && !journal.writing;
    pthread_mutex_unlock(&journal.lock);
    if (empty)
      return;
    usleep(5000);
  }
}

void log_line(LogLevel level, const char *key, const char *text, const char *format, ...) {
  if (level > journal.level)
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

  pthread_mutex_lock(&journal.lock);
  if (line.failed || journal.held.size > MOST_HELD_BYTES)
    journal.dropped++;
  else
    buffer_append(&journal.held, line.data, line.size);
  pthread_cond_signal(&journal.filled);
  pthread_mutex_unlock(&journal.lock);
  buffer_free(&line);
}
