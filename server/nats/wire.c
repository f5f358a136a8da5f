#include "nats/wire.h"

#include <string.h>

const char *const output_names[OUTPUT_COUNT] = {"progress", "result", "summary"};

void message_read(Message *message, Bytes bytes) {
  buffer_append(&message->bytes, bytes.data, bytes.size);
  char *text = message->bytes.data;
  char *end = text && !message->bytes.failed ? memchr(text, '\n', bytes.size) : NULL;
  if (!end)
    return;
  *end++ = '\0';
  message->head = json_parse(text);
  message->body = (Bytes){end, bytes.size - (size_t)(end - text)};
}

void message_free(Message *message) {
  cJSON_Delete(message->head);
  buffer_free(&message->bytes);
  *message = (Message){0};
}

bool message_is(const Message *message, const char *kind) {
  return message_count(message, "wire") == WIRE_VERSION &&
         strcmp(json_text(message->head, "kind"), kind) == 0;
}

static uint64_t count_of(const cJSON *item) {
  bool exact = cJSON_IsNumber(item) && item->valuedouble >= 0 && item->valuedouble <= 0x1p53;
  return exact ? (uint64_t)item->valuedouble : 0;
}

uint64_t message_count(const Message *message, const char *key) {
  return count_of(json_at(message->head, key));
}

bool list_has_count(const cJSON *list, uint64_t count) {
  const cJSON *item = NULL;
  cJSON_ArrayForEach (item, list)
    if (count_of(item) == count)
      return true;
  return false;
}

Buffer wire_begin(const char *kind) {
  Buffer out = {0};
  buffer_format(&out, "{\"wire\":%d,\"kind\":\"%s\"", WIRE_VERSION, kind);
  return out;
}

void wire_count(Buffer *out, const char *key, uint64_t count) {
  buffer_format(out, ",\"%s\":%llu", key, (unsigned long long)count);
}

void wire_text(Buffer *out, const char *key, const char *text) {
  buffer_format(out, ",\"%s\":", key);
  buffer_json_string(out, text);
}

void wire_json(Buffer *out, const char *key, const cJSON *value) {
  buffer_format(out, ",\"%s\":", key);
  out->failed |= !value;
  if (value)
    buffer_json(out, value);
}

void wire_end_head(Buffer *out) {
  buffer_text(out, "}\n");
}

bool wire_is_name(const char *text, size_t longest) {
  size_t length = strspn(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-");
  return length > 0 && length <= longest && !text[length];
}
