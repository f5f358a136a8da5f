/* The daemon's side of a job in a child process. A plugin may have damaged the child, so nothing
 * that it sends is trusted to be well formed. */
#include <errno.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "queue/channel.h"
#include "queue/execute.h"
#include "util/buffer.h"

#define CHILD "the job's process"

typedef struct {
  Channel channel;
  const JobHooks *hooks; /* NULL for a check */
  cJSON *report;
  ChildEnd end; /* without an end from the child, `error` says what went wrong */
} Child;

/* In a process group of its own, so that whatever a plugin starts is killed with it. */
static int spawn(int descriptor, pid_t *pid) {
  posix_spawn_file_actions_t actions;
  posix_spawnattr_t attributes;
  char *arguments[] = {"assimd", ISOLATED_COMMAND, NULL};
  int error = posix_spawn_file_actions_init(&actions);
  if (error)
    return error;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP);
  error = posix_spawn_file_actions_adddup2(&actions, descriptor, CHANNEL_DESCRIPTOR);
  if (!error)
    error = posix_spawn_file_actions_adddup2(&actions, STDERR_FILENO, STDOUT_FILENO);
  if (!error) /* libnats does not mark its socket as close-on-exec */
    error = posix_spawn_file_actions_addclosefrom_np(&actions, CHANNEL_DESCRIPTOR + 1);
  if (!error)
    error = posix_spawn(pid, "/proc/self/exe", &actions, &attributes, arguments, environ);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&actions);
  return error;
}

static bool send_text(const Channel *channel, MessageKind kind, const char *text) {
  return !text || channel_send(channel, kind, text, strlen(text));
}

static bool send_bytes(const Channel *channel, MessageKind kind, Bytes bytes) {
  return !bytes.data || channel_send(channel, kind, bytes.data, bytes.size);
}

static bool send_job(const Child *child, const JobSource *source, const JobSettings *settings) {
  const Channel *channel = &child->channel;
  for (size_t i = 0; i < source->file_count; i++)
    if (!send_text(channel, MESSAGE_FILE_NAME, source->files[i].name) ||
        !send_bytes(channel, MESSAGE_FILE, source->files[i].content))
      return false;
  return send_bytes(channel, MESSAGE_REQUEST, source->text) &&
         send_bytes(channel, MESSAGE_HANDOVER, source->handover) &&
         send_text(channel, MESSAGE_PLUGIN_FOLDER, settings->plugin_folder) &&
         channel_send(channel, child->hooks ? MESSAGE_RUN : MESSAGE_CHECK, settings,
                      sizeof *settings);
}

/* Returns NULL, or why the child cannot go on. */
static const char *take_message(Child *child, uint64_t kind, const char *data, size_t size) {
  static const char garbled[] = CHILD " was damaged";
  const JobHooks *hooks = child->hooks;
  if (kind == MESSAGE_RESULT)
    return hooks && size ? hooks->result.write(hooks->result.self, data, size) : NULL;
  cJSON *value = json_parse(data);
  if (value && kind == MESSAGE_REPORT && !child->report) {
    child->report = value;
    return NULL;
  }
  bool is_progress = cJSON_IsObject(value) && kind == MESSAGE_PROGRESS && hooks;
  cJSON_Delete(value);
  if (is_progress && hooks->progress)
    hooks->progress(hooks->listener, data);
  return is_progress ? NULL : garbled;
}

static bool receive_replies(Child *child) {
  Buffer message = {0};
  MessageHead head;
  const char *fault = NULL;
  bool ended = false;
  while (!fault && channel_receive(&child->channel, &head, sizeof head)) {
    char *data = head.size <= MOST_REPLY_BYTES ? buffer_reserve(&message, head.size) : NULL;
    if (!data || !channel_receive(&child->channel, data, head.size))
      break;
    if (head.kind == MESSAGE_END && head.size == sizeof child->end) {
      memcpy(&child->end, data, sizeof child->end);
      child->end.error[sizeof child->end.error - 1] = '\0';
      ended = true;
      break;
    }
    data[head.size] = '\0';
    fault = take_message(child, head.kind, data, head.size);
  }
  if (fault)
    snprintf(child->end.error, sizeof child->end.error, "%s", fault);
  buffer_free(&message);
  return ended;
}

static void explain_death(Child *child, const JobSettings *settings, int status) {
  char *text = child->end.error;
  size_t size = sizeof child->end.error;
  if (channel_given_up(&child->channel))
    snprintf(text, size,
             CHILD " did not answer in time: a check may take %g seconds (--check-timeout)",
             settings->reading_seconds);
  else if (WIFSIGNALED(status))
    snprintf(text, size, CHILD " crashed: it was ended by signal %d (%s)", WTERMSIG(status),
             strsignal(WTERMSIG(status)));
  else
    snprintf(text, size, CHILD " exited with status %d", WEXITSTATUS(status));
}

/* Returns whether the child got to its end. */
static bool run_child(Child *child, const JobSource *source, const JobSettings *settings) {
  int ends[2] = {-1, -1}, status = 0;
  pid_t pid = 0;
  int error =
      socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) ? errno : spawn(ends[1], &pid);
  close(ends[1]);
  if (error || pid <= 0) {
    close(ends[0]);
    snprintf(child->end.error, sizeof child->end.error, "cannot start " CHILD ": %s",
             strerror(error));
    return false;
  }
  child->channel.descriptor = ends[0];
  bool ended = send_job(child, source, settings) && receive_replies(child);
  kill(-pid, SIGKILL);
  kill(pid, SIGKILL);
  while (waitpid(pid, &status, 0) < 0 && errno == EINTR)
    continue;
  close(ends[0]);
  if (!ended && !*child->end.error)
    explain_death(child, settings, status);
  return ended;
}

JobCheck isolated_check(const JobSource *source, const JobSettings *settings) {
  Child child = {.channel = {.cancel = settings->cancel,
                             .deadline = clock_seconds() + settings->reading_seconds}};
  unsigned last_verdict = settings->load_plugins ? JOB_TOO_LARGE : JOB_NEEDS_PLUGIN;
  if (run_child(&child, source, settings) && child.end.code <= last_verdict)
    return (JobCheck){(JobVerdict)child.end.code, child.report};
  cJSON_Delete(child.report);
  /* Without a plugin to blame, the job has taken too much time or memory. */
  return settings->load_plugins ? job_refusal(JOB_INVALID, "/model", "%s", child.end.error)
                                : job_refusal(JOB_TOO_LARGE, "", "%s", child.end.error);
}

JobOutcome isolated_run(const JobSource *source, const JobSettings *settings,
                        const JobHooks *hooks) {
  Child child = {.channel.cancel = hooks->cancel, .hooks = hooks};
  JobOutcome outcome = {.end = JOB_FAILED};
  if (run_child(&child, source, settings) && child.end.code <= JOB_TIMED_OUT)
    outcome.end = (JobEnd)child.end.code;
  memcpy(outcome.error, child.end.error, sizeof outcome.error);
  if (child.report) {
    Buffer summary = {0};
    buffer_json(&summary, child.report);
    outcome.summary = buffer_take(&summary);
  }
  cJSON_Delete(child.report);
  return outcome;
}
