#include "util/buffer.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/number.h"

char *buffer_reserve(Buffer *buffer, size_t size) {
  size_t needed = size_add(size_add(buffer->size, size), 1);
  if (!buffer->failed && needed > buffer->capacity) {
    size_t capacity = size_max(needed, size_max(size_mul(buffer->capacity, 2), 256));
    char *data = capacity < PTRDIFF_MAX ? realloc(buffer->data, capacity) : NULL;
    if (data)
      *buffer = (Buffer){.data = data, .size = buffer->size, .capacity = capacity};
    else
      buffer->failed = true;
  }
  return buffer->failed ? NULL : buffer->data + buffer->size;
}

void buffer_append(Buffer *buffer, const void *data, size_t size) {
  char *room = buffer_reserve(buffer, size);
  if (!room)
    return;
  if (size)
    memcpy(room, data, size);
  room[size] = '\0';
  buffer->size += size;
}

void buffer_text(Buffer *buffer, const char *text) {
  buffer_append(buffer, text, strlen(text));
}

void buffer_format(Buffer *buffer, const char *format, ...) {
  va_list measuring, writing;
  va_start(measuring, format);
  va_copy(writing, measuring);
  int length = vsnprintf(NULL, 0, format, measuring);
  char *room = length < 0 ? NULL : buffer_reserve(buffer, (size_t)length);
  if (room)
    buffer->size += (size_t)vsnprintf(room, (size_t)length + 1, format, writing);
  else
    buffer->failed = true;
  va_end(writing);
  va_end(measuring);
}

void buffer_number(Buffer *buffer, double value) {
  char *room = buffer_reserve(buffer, NUMBER_TEXT_SIZE);
  if (!isfinite(value))
    buffer_text(buffer, "null");
  else if (room)
    buffer->size += number_format(value, room);
}

/* Unicode's controls (C0, DEL and C1), its Bidi_Control, and its line and paragraph separators. */
static bool is_control(uint32_t code) {
  return code < 0x20 || (code >= 0x7f && code < 0xa0) || code == 0x61c || code == 0x200e ||
         code == 0x200f || (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
}

size_t plain_length(const char *text, const char *end) {
  uint32_t code;
  size_t length = utf8_decode(text, end, &code);
  return is_control(code) ? 0 : length;
}

void buffer_json_string(Buffer *buffer, const char *text) {
  const char *end = text + strlen(text), *plain = text;
  buffer_text(buffer, "\"");
  while (text < end) {
    uint32_t code;
    size_t length = utf8_decode(text, end, &code);
    bool needs_backslash = length && (code == '"' || code == '\\');
    if (length && !is_control(code) && !needs_backslash) {
      text += length;
      continue;
    }
    buffer_append(buffer, plain, (size_t)(text - plain));
    buffer_format(buffer, needs_backslash ? "\\%c" : "\\u%04x", length ? code : 0xfffd);
    plain = text += size_max(length, 1);
  }
  buffer_append(buffer, plain, (size_t)(end - plain));
  buffer_text(buffer, "\"");
}

void buffer_json(Buffer *buffer, const cJSON *value) {
  if (cJSON_IsArray(value) || cJSON_IsObject(value)) {
    bool object = cJSON_IsObject(value);
    buffer_text(buffer, object ? "{" : "[");
    for (const cJSON *child = value->child; child; child = child->next) {
      if (object) {
        buffer_json_string(buffer, child->string);
        buffer_text(buffer, ":");
      }
      buffer_json(buffer, child);
      buffer_text(buffer, child->next ? "," : "");
    }
    buffer_text(buffer, object ? "}" : "]");
  } else if (cJSON_IsNumber(value)) {
    buffer_number(buffer, value->valuedouble);
  } else if (cJSON_IsString(value)) {
    buffer_json_string(buffer, value->valuestring);
  } else if (cJSON_IsRaw(value)) {
    buffer_text(buffer, value->valuestring);
  } else {
    buffer_text(buffer, cJSON_IsTrue(value) ? "true" : cJSON_IsFalse(value) ? "false" : "null");
  }
}

char *buffer_take(Buffer *buffer) {
  buffer_append(buffer, "", 0);
  char *text = buffer->failed ? NULL : buffer->data;
  if (text)
    buffer->data = NULL;
  buffer_free(buffer);
  return text;
}

void buffer_free(Buffer *buffer) {
  free(buffer->data);
  *buffer = (Buffer){0};
}

static const char *write_to_buffer(void *self, const void *data, size_t size) {
  Buffer *buffer = self;
  buffer_append(buffer, data, size);
  return buffer->failed ? "out of memory" : NULL;
}

ByteSink buffer_sink(Buffer *buffer) {
  return (ByteSink){.write = write_to_buffer, .self = buffer};
}

static bool read_from_bytes(void *self, uint64_t offset, void *data, size_t size) {
  const Bytes *bytes = self;
  if (offset > bytes->size || size > bytes->size - offset)
    return false;
  if (size)
    memcpy(data, bytes->data + offset, size);
  return true;
}

ByteSource bytes_source(const Bytes *bytes) {
  return (ByteSource){.read = read_from_bytes, .self = (void *)bytes, .size = bytes->size};
}
