/* What the daemon and its workers say to each other: one line of JSON, the head, then raw bytes.
 * Any message may be lost or repeated. Subjects begin with "assimd.NAME.":
 *
 *   jobs.WORKER    run, check  a lease and the daemon's limits
 *   worker.WORKER  stop        a lease
 *   daemon         heartbeat   release, slots, memory, plugins, leases  -> welcome, refused
 *   daemon         fetch       lease, part, offset                      -> input, gone
 *   daemon         report      lease, number, output; last, the end     -> ok, gone
 *   daemon         leave       the worker                               -> ok */
#ifndef NATS_WIRE_H
#define NATS_WIRE_H

#include "util/buffer.h"
#include "util/json.h"

enum { WIRE_VERSION = 1, WORKER_ID_SIZE = 17 };

/* A report's body holds the next bytes of each of these, in this order. */
enum { OUTPUT_PROGRESS, OUTPUT_RESULT, OUTPUT_SUMMARY, OUTPUT_COUNT };
extern const char *const output_names[OUTPUT_COUNT];

typedef struct {
  Buffer bytes;
  cJSON *head; /* NULL if the message is malformed */
  Bytes body;
  char reply[128]; /* the subject for an answer, or "" */
} Message;

void message_read(Message *message, Bytes bytes);
void message_free(Message *message);
/* Whether it is of this version and this kind. */
bool message_is(const Message *message, const char *kind);
/* 0 for what is absent or of another type. */
uint64_t message_count(const Message *message, const char *key);
bool list_has_count(const cJSON *list, uint64_t count);

/* To write one: begin, add keys, end the head, and append the body. */
Buffer wire_begin(const char *kind);
void wire_count(Buffer *out, const char *key, uint64_t count);
void wire_text(Buffer *out, const char *key, const char *text);
void wire_json(Buffer *out, const char *key, const cJSON *value);
void wire_end_head(Buffer *out);

/* Whether it can be one token of a subject and part of a stream's name. */
bool wire_is_name(const char *text, size_t longest);

#endif
