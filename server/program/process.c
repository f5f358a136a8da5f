#include "program/process.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { POLL_MILLISECONDS = 50, READ_SIZE = 1 << 16, MOST_LAST_READS = 64 };
/* For a process to end by itself, once it has closed its output or we its input. */
#define GRACE_SECONDS 1.0

static void close_pipe(int *descriptor) {
  if (*descriptor >= 0)
    close(*descriptor);
  *descriptor = -1;
}

/* It stays in this process's group, which the daemon kills as a whole. */
static int spawn(const char *path, const int ends[3], pid_t *pid) {
  posix_spawn_file_actions_t actions;
  posix_spawnattr_t attributes;
  sigset_t all, none;
  int error = posix_spawn_file_actions_init(&actions);
  if (error)
    return error;
  sigfillset(&all);
  sigemptyset(&none);
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigdefault(&attributes, &all);
  posix_spawnattr_setsigmask(&attributes, &none);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK);
  for (int i = 0; i < 3 && !error; i++)
    error = posix_spawn_file_actions_adddup2(&actions, ends[i], i);
  if (!error)
    error = posix_spawn_file_actions_addclosefrom_np(&actions, 3);
  if (!error)
    error = posix_spawn(pid, path, &actions, &attributes, (char *[]){(char *)path, NULL}, environ);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&actions);
  return error;
}

bool processes_add(Processes *group) {
  Process *p = &group->all[group->count++];
  int in[2] = {-1, -1}, out[2] = {-1, -1}, errors[2] = {-1, -1};
  bool piped = !pipe2(in, O_CLOEXEC) && !pipe2(out, O_CLOEXEC) && !pipe2(errors, O_CLOEXEC) &&
               !fcntl(in[1], F_SETFL, O_NONBLOCK) && !fcntl(errors[0], F_SETFL, O_NONBLOCK);
  pid_t pid = 0;
  int error = piped ? spawn(group->path, (int[]){in[0], out[1], errors[1]}, &pid) : errno;
  *p = (Process){error ? 0 : pid, in[1], out[0], errors[0], in[0]};
  close_pipe(&out[1]);
  close_pipe(&errors[1]);
  return !error || process_fault(group, p, "cannot be started: %s", strerror(error));
}

/* Returns whether there was anything. */
static bool keep_words(Process *p) {
  char text[LAST_WORDS + 4096];
  size_t size = strlen(p->words);
  memcpy(text, p->words, size);
  ssize_t got = p->errors < 0 ? -1 : read(p->errors, text + size, sizeof text - size);
  if (got == 0)
    close_pipe(&p->errors);
  if (got <= 0)
    return false;
  size += (size_t)got;
  size_t kept = size_min(size, LAST_WORDS);
  for (size_t i = 0; i < kept; i++)
    p->words[i] = (char)(text[size - kept + i] ? text[size - kept + i] : ' ');
  p->words[kept] = '\0';
  return true;
}

/* Returns its status. */
static int reap(Process *p, double deadline) {
  int status = 0;
  while (p->pid && waitpid(p->pid, &status, WNOHANG) == 0) {
    if (clock_seconds() >= deadline)
      kill(p->pid, SIGKILL);
    if (!keep_words(p))
      poll(NULL, 0, 1);
  }
  p->pid = 0;
  return status;
}

/* One line of plain text, whatever the program wrote. */
static void make_plain(char *text) {
  char *to = text;
  const char *end = text + strlen(text);
  for (const char *from = text; from < end;) {
    size_t length = *from == ' ' ? 0 : plain_length(from, end);
    memmove(to, from, length);
    to += length;
    if (!length && to > text && to[-1] != ' ')
      *to++ = ' ';
    from += size_max(length, 1);
  }
  to -= to > text && to[-1] == ' ';
  *to = '\0';
}

bool process_fault(Processes *group, Process *p, const char *format, ...) {
  if (*group->fault)
    return false;
  char cause[sizeof group->fault - LAST_WORDS - 32];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(cause, sizeof cause, format, arguments);
  va_end(arguments);
  reap(p, 0);
  for (int reads = 0; reads < MOST_LAST_READS && keep_words(p); reads++)
    continue;
  make_plain(p->words);
  snprintf(group->fault, sizeof group->fault, "%s%s%s", cause,
           *p->words ? "; its last words: " : "", p->words);
  make_plain(group->fault);
  return false;
}

static bool fault_of_end(Processes *group, Process *p) {
  double deadline = clock_seconds() + GRACE_SECONDS;
  int status = reap(p, deadline);
  if (!WIFSIGNALED(status))
    return process_fault(group, p, "exited with status %d", WEXITSTATUS(status));
  if (clock_seconds() >= deadline)
    return process_fault(group, p, "closed its output");
  return process_fault(group, p, "crashed: it was ended by signal %d (%s)", WTERMSIG(status),
                       strsignal(WTERMSIG(status)));
}

/* Until its output can be read or, if `writing`, its input written. */
static bool await(Processes *group, Process *p, bool writing) {
  while (!*group->fault && !(group->context && context_stopped(group->context))) {
    struct pollfd waits[MOST_PROCESSES + 2] = {{p->output, writing ? 0 : POLLIN},
                                               {writing ? p->input : -1, POLLOUT}};
    for (size_t i = 0; i < group->count; i++)
      waits[i + 2] = (struct pollfd){group->all[i].errors, POLLIN};
    poll(waits, group->count + 2, POLL_MILLISECONDS);
    for (size_t i = 0; i < group->count; i++)
      if (waits[i + 2].revents)
        keep_words(&group->all[i]);
    if (waits[0].revents || waits[1].revents)
      return !writing || !waits[0].revents || fault_of_end(group, p);
    if (clock_seconds() > p->asked + group->timeout)
      process_fault(group, p, "gave no answer within its timeout of %g seconds", group->timeout);
  }
  return false;
}

bool process_send(Processes *group, Process *p, const Buffer *request) {
  if (request->failed)
    return process_fault(group, p, "cannot be sent a request: there is no memory");
  p->asked = clock_seconds();
  for (size_t done = 0; done < request->size && !*group->fault;) {
    ssize_t sent = write(p->input, request->data + done, request->size - done);
    if (sent > 0)
      done += (size_t)sent;
    else if (!await(group, p, true))
      return false;
  }
  return !*group->fault;
}

static bool receive(Processes *group, Process *p) {
  Buffer *b = &p->received;
  if (b->data && p->taken) {
    memmove(b->data, b->data + p->taken, b->size - p->taken);
    b->size -= p->taken;
    p->taken = 0;
  }
  char *room = buffer_reserve(b, READ_SIZE);
  if (!room)
    return process_fault(group, p, "gave an answer for which there is no memory");
  if (!await(group, p, false))
    return false;
  ssize_t got = read(p->output, room, READ_SIZE);
  if (got <= 0)
    return (got < 0 && errno == EINTR) || fault_of_end(group, p);
  b->size += (size_t)got;
  p->asked = clock_seconds();
  return true;
}

const char *process_bytes(Processes *group, Process *p, size_t size) {
  while (p->received.size - p->taken < size)
    if (!receive(group, p))
      return NULL;
  p->taken += size;
  return p->received.data + p->taken - size;
}

const char *process_line(Processes *group, Process *p, size_t longest) {
  for (size_t searched = 0; !*group->fault;) {
    size_t size = p->received.size - p->taken;
    char *line = size ? p->received.data + p->taken : NULL;
    char *end = line ? memchr(line + searched, '\n', size - searched) : NULL;
    if (end) {
      p->taken += (size_t)(end - line) + 1;
      end[end > line && end[-1] == '\r' ? -1 : 0] = '\0';
      return line;
    }
    if (line && size > longest)
      process_fault(group, p, "wrote a line with no end: \"%.*s\"", (int)size_min(size, 60), line);
    else if (!receive(group, p))
      break;
    searched = size;
  }
  return NULL;
}

void processes_end(Processes *group) {
  double deadline = clock_seconds() + (*group->fault ? 0 : GRACE_SECONDS);
  for (Process *p = group->all; p < group->all + group->count; p++)
    close_pipe(&p->input);
  for (Process *p = group->all; p < group->all + group->count; p++) {
    reap(p, deadline);
    close_pipe(&p->input_reader);
    close_pipe(&p->output);
    close_pipe(&p->errors);
    buffer_free(&p->received);
  }
  group->count = 0;
}
