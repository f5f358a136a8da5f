/* A lease's input on its way out of the store, and its output on its way in. A worker sends its
 * next question only when this one is answered, so a lease holds one chunk, however slow the disk.
 */
#include <stdio.h>
#include <string.h>

#include "nats/lease.h"
#include "queue/transient.h"
#include "util/owner.h"

/* The parts of the input are counted in the order in which they are visited. */
typedef struct {
  Lease *lease;
  uint64_t wanted, offset, count;
  Buffer chunk;
} Fetch;

static bool visit_part(void *self, const char *role, const char *name, ByteSource content) {
  Fetch *fetch = self;
  if (fetch->count++ != fetch->wanted)
    return true;
  if (fetch->offset > content.size)
    return false;
  Buffer *answer = &fetch->lease->answer;
  wire_text(answer, "role", role);
  wire_text(answer, "name", name ? name : "");
  wire_count(answer, "bytes", content.size);
  size_t size =
      size_min(content.size - fetch->offset, broker_chunk_bytes(fetch->lease->remote->broker));
  char *room = size ? buffer_reserve(&fetch->chunk, size) : NULL;
  fetch->chunk.size = size;
  return !size || (room && content.read(content.self, fetch->offset, room, size));
}

static bool visit_source(const JobSource *source, Fetch *fetch) {
  bool going = visit_part(fetch, BLOB_REQUEST, NULL, bytes_source(&source->text));
  for (size_t i = 0; i < source->file_count && going; i++)
    going = visit_part(fetch, BLOB_FILE, source->files[i].name,
                       bytes_source(&source->files[i].content));
  return going && (!source->handover.data ||
                   visit_part(fetch, BLOB_HANDOVER, NULL, bytes_source(&source->handover)));
}

static void fail(Lease *lease, const char *reason) {
  JobOutcome *outcome = &lease->attempt->outcome;
  outcome->end = JOB_FAILED;
  snprintf(outcome->error, sizeof outcome->error, "%s", reason);
  lease->complete = true;
  buffer_free(&lease->answer);
  lease->answer = wire_begin("gone");
  wire_end_head(&lease->answer);
}

static void read_input(Task *task) {
  Lease *lease = OWNER_OF(task, Lease, task);
  const Attempt *attempt = lease->attempt;
  Fetch fetch = {.lease = lease,
                 .wanted = message_count(&lease->question, "part"),
                 .offset = message_count(&lease->question, "offset")};
  lease->answer = wire_begin("input");
  bool read = lease->check ? visit_source(lease->check->source, &fetch)
              : attempt->transient
                  ? visit_source(&attempt->transient->source, &fetch)
                  : blobs_of_job(attempt->result.store, attempt->job.serial, visit_part, &fetch);
  wire_count(&lease->answer, "parts", fetch.count);
  wire_end_head(&lease->answer);
  if (!read || fetch.wanted >= fetch.count)
    fail(lease, "the stored request could not be read");
  else if (fetch.chunk.size)
    buffer_append(&lease->answer, fetch.chunk.data, fetch.chunk.size);
  buffer_free(&fetch.chunk);
}

static bool is_json(const Buffer *text) {
  cJSON *value = text->size && !text->failed ? json_parse(text->data) : NULL;
  bool valid = cJSON_IsObject(value) || cJSON_IsArray(value);
  cJSON_Delete(value);
  return valid;
}

/* A line may end in a later chunk. */
static bool take_progress(Lease *lease, Bytes bytes) {
  for (size_t done = 0; done < bytes.size;) {
    const char *start = bytes.data + done, *end = memchr(start, '\n', bytes.size - done);
    size_t size = end ? (size_t)(end - start) : bytes.size - done;
    buffer_append(&lease->line, start, size);
    done += size + 1;
    if (!end)
      break;
    if (!is_json(&lease->line))
      return false;
    attempt_progress(lease->attempt, lease->line.data);
    lease->line.size = 0;
  }
  return true;
}

static bool take_end(Lease *lease) {
  JobOutcome *outcome = &lease->attempt->outcome;
  uint64_t end = message_count(&lease->question, "end");
  bool needs_summary = !lease->check && end <= JOB_UNCONVERGED;
  if (end > JOB_TIMED_OUT || ((needs_summary || lease->summary.size) && !is_json(&lease->summary)))
    return false;
  outcome->end = (JobEnd)end;
  snprintf(outcome->error, sizeof outcome->error, "%s", json_text(lease->question.head, "error"));
  outcome->summary = lease->summary.size ? buffer_take(&lease->summary) : NULL;
  lease->complete = true;
  return true;
}

static bool split_outputs(const Message *report, Bytes outputs[OUTPUT_COUNT]) {
  size_t done = 0;
  for (size_t i = 0; i < OUTPUT_COUNT; i++) {
    outputs[i] = (Bytes){report->body.data + done, message_count(report, output_names[i])};
    if (outputs[i].size > report->body.size - done)
      return false;
    done += outputs[i].size;
  }
  return done == report->body.size;
}

static void write_output(Task *task) {
  static const char garbled[] = "the worker sent a malformed report";
  Lease *lease = OWNER_OF(task, Lease, task);
  Bytes outputs[OUTPUT_COUNT];
  if (!split_outputs(&lease->question, outputs) || (lease->check && outputs[OUTPUT_RESULT].size) ||
      !take_progress(lease, outputs[OUTPUT_PROGRESS])) {
    fail(lease, garbled);
    return;
  }
  lease->reports++;
  lease->answer = wire_begin("ok");
  wire_end_head(&lease->answer);
  buffer_append(&lease->summary, outputs[OUTPUT_SUMMARY].data, outputs[OUTPUT_SUMMARY].size);
  ByteSink sink = blob_sink(&lease->attempt->result);
  const char *fault =
      sink.write(sink.self, outputs[OUTPUT_RESULT].data, outputs[OUTPUT_RESULT].size);
  if (fault)
    fail(lease, fault);
  else if (json_at(lease->question.head, "end") && !take_end(lease))
    fail(lease, garbled);
}

static void transferred(Task *task) {
  Lease *lease = OWNER_OF(task, Lease, task);
  remote_send(lease->remote, lease->question.reply, &lease->answer);
  message_free(&lease->question);
  lease->busy = false;
  if (lease->complete)
    lease_end(lease, ATTEMPT_FINISHED);
  if (lease->over)
    leases_collect(lease->remote);
}

void transfer_serve(Remote *remote, Message *question) {
  Lease *lease = lease_find(remote, message_count(question, "lease"));
  bool is_report = message_is(question, "report");
  /* A fetch after a report is a second start, whose output must not be joined to the first's. */
  if (!lease || (!is_report && !lease->busy && lease->reports)) {
    remote_answer(remote, question, "gone");
    return;
  }
  lease->peer->silence = 0;
  if (lease->busy) /* a retry of the request in progress; the worker will ask again */
    return;
  if (is_report && message_count(question, "number") != lease->reports) {
    remote_answer(remote, question,
                  message_count(question, "number") < lease->reports ? "ok" : "gone");
    return;
  }
  lease->taken = lease->busy = true;
  lease->question = *question;
  *question = (Message){0};
  lease->task = (Task){.work = is_report ? write_output : read_input, .done = transferred};
  pool_add(&remote->transfers, &lease->task);
}
