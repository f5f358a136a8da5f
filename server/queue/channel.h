/* Messages between the daemon and the child that isolates a job, over a socket pair. Both ends
 * are the same program, so structs travel as they are. */
#ifndef QUEUE_CHANNEL_H
#define QUEUE_CHANNEL_H

#include "job/job.h"

enum { CHANNEL_DESCRIPTOR = 3 /* in the child */ };

typedef enum {
  /* To the child. CHECK or RUN comes last, with the JobSettings. */
  MESSAGE_REQUEST,
  MESSAGE_FILE_NAME,
  MESSAGE_FILE,
  MESSAGE_HANDOVER,
  MESSAGE_PLUGIN_FOLDER,
  MESSAGE_CHECK,
  MESSAGE_RUN,
  /* From the child. END comes last, with a ChildEnd. */
  MESSAGE_PROGRESS,
  MESSAGE_RESULT,
  MESSAGE_REPORT, /* JSON: a check's report, or a run's summary */
  MESSAGE_END,
} MessageKind;

/* The most that the child sends in one message. */
enum { MOST_REPLY_BYTES = 16 << 20 };

typedef struct {
  uint64_t kind, size;
} MessageHead;

typedef struct {
  unsigned code; /* a JobVerdict or a JobEnd */
  char error[1024];
} ChildEnd;

typedef struct {
  int descriptor;
  const atomic_bool *cancel; /* may be NULL */
  double deadline;           /* on the clock of clock_seconds(); 0 for none */
} Channel;

/* These fail when the other end has gone, on cancellation, and at the deadline. */
bool channel_send(const Channel *channel, MessageKind kind, const void *data, size_t size);
bool channel_receive(const Channel *channel, void *data, size_t size);
bool channel_given_up(const Channel *channel);

#endif
