/* The child's side of execute.h. */
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>

#include "queue/channel.h"
#include "queue/execute.h"
#include "queue/input.h"
#include "store/blob.h"

enum { RESULT_MESSAGE_BYTES = 1 << 20 }; /* the daemon holds one at a time */

static const Channel parent = {.descriptor = CHANNEL_DESCRIPTOR};

static void send_progress(void *listener, const char *json) {
  (void)listener;
  channel_send(&parent, MESSAGE_PROGRESS, json, strlen(json));
}

static const char *send_result(void *self, const void *data, size_t size) {
  (void)self;
  for (size_t done = 0, part; done < size; done += part) {
    part = size_min(size - done, RESULT_MESSAGE_BYTES);
    if (!channel_send(&parent, MESSAGE_RESULT, (const char *)data + done, part))
      return "the daemon has gone";
  }
  return NULL;
}

/* Frees the report. */
static bool send_end(char *report, const ChildEnd *end) {
  bool sent = (!report || channel_send(&parent, MESSAGE_REPORT, report, strlen(report))) &&
              channel_send(&parent, MESSAGE_END, end, sizeof *end);
  free(report);
  return sent;
}

static bool check(const JobSource *source, const JobSettings *settings) {
  JobCheck checked = direct_check(source, settings);
  Buffer report = {0};
  buffer_json(&report, checked.report);
  cJSON_Delete(checked.report);
  return send_end(buffer_take(&report), &(ChildEnd){.code = checked.verdict});
}

static bool run(const JobSource *source, const JobSettings *settings) {
  JobHooks hooks = {.progress = send_progress, .result.write = send_result};
  JobOutcome outcome = direct_run(source, settings, &hooks);
  ChildEnd end = {.code = outcome.end};
  memcpy(end.error, outcome.error, sizeof end.error);
  return send_end(outcome.summary, &end);
}

static bool serve(JobInput *input) {
  char *file_name = NULL, *plugin_folder = NULL;
  for (MessageHead head; channel_receive(&parent, &head, sizeof head);) {
    char *room = NULL;
    if (head.kind == MESSAGE_CHECK || head.kind == MESSAGE_RUN) {
      JobSettings settings;
      if (!channel_receive(&parent, &settings, sizeof settings))
        return false;
      settings.plugin_folder = plugin_folder;
      settings.cancel = NULL; /* the parent kills this process instead */
      settings.reading_seconds = 0;
      settings.programs = settings.threads;
      if (head.kind == MESSAGE_RUN)
        settings.threads = 1; /* it cannot borrow the parent's spare cores */
      return (head.kind == MESSAGE_CHECK ? check : run)(&input->source, &settings);
    }
    if (head.kind == MESSAGE_FILE_NAME)
      room = file_name = context_alloc(&input->memory, size_add(head.size, 1), 1);
    else if (head.kind == MESSAGE_PLUGIN_FOLDER)
      room = plugin_folder = context_alloc(&input->memory, size_add(head.size, 1), 1);
    else if (head.kind == MESSAGE_FILE)
      room = input_add(input, BLOB_FILE, file_name, head.size);
    else
      room = input_add(input, head.kind == MESSAGE_REQUEST ? BLOB_REQUEST : BLOB_HANDOVER, NULL,
                       head.size);
    if (!room || !channel_receive(&parent, room, head.size))
      return false;
  }
  return false;
}

bool isolated_serve(void) {
  /* A daemon that died before this line is noticed when the empty message below fails. */
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  /* A service manager signals every process, but only the daemon knows to queue the job again. */
  signal(SIGTERM, SIG_IGN);
  if (fcntl(CHANNEL_DESCRIPTOR, F_SETFD, FD_CLOEXEC) != 0 ||
      !channel_send(&parent, MESSAGE_RESULT, NULL, 0))
    return false;
  JobInput input = {0};
  bool served = serve(&input);
  input_free(&input);
  return served;
}
