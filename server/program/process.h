/* The running copies of one program, each behind three pipes. One thread talks to all of them, and
 * keeps reading their standard error while it waits for any. The first fault is kept, with that
 * copy's last words, and ends all talk. */
#ifndef PROGRAM_PROCESS_H
#define PROGRAM_PROCESS_H

#include <sys/types.h>

#include "util/buffer.h"

enum { MOST_PROCESSES = 64, LAST_WORDS = 400 };

typedef struct {
  pid_t pid; /* 0 unless it runs */
  int input, output, errors;
  int input_reader; /* held open, so that a write to a dead process raises no SIGPIPE */
  double asked;     /* when it was last asked, or heard */
  Buffer received;
  size_t taken; /* of `received` */
  char words[LAST_WORDS + 1];
} Process;

typedef struct {
  const char *path;
  const Context *context; /* waits end when it is stopped */
  double timeout;         /* seconds of silence after a request */
  Process all[MOST_PROCESSES];
  size_t count;
  char fault[LAST_WORDS + 300];
} Processes;

/* Each returns false or NULL after a fault, or once the context is stopped. */
bool processes_add(Processes *group);
bool process_send(Processes *group, Process *p, const Buffer *request);
/* These two last until the next call. A line is without its end, and is a fault past `longest`. */
const char *process_line(Processes *group, Process *p, size_t longest);
const char *process_bytes(Processes *group, Process *p, size_t size);
/* Ends the process, and keeps the fault, which continues a sentence about the program. */
bool process_fault(Processes *group, Process *p, const char *format, ...) PRINTF_LIKE(3, 4);

/* Closes their input, and kills those that have not soon ended. */
void processes_end(Processes *group);

#endif
