#include "util/characters.h"

#include "base/context.h"

size_t utf8_decode(const char *text, const char *end, uint32_t *code) {
  const unsigned char *byte = (const unsigned char *)text;
  *code = byte[0];
  if (byte[0] < 0x80)
    return 1;
  size_t length = byte[0] >= 0xf0 ? 4 : byte[0] >= 0xe0 ? 3 : 2;
  if (byte[0] < 0xc2 || byte[0] > 0xf4 || (size_t)(end - text) < length)
    return 0;
  *code &= 0x7fU >> length;
  for (size_t i = 1; i < length; i++) {
    if ((byte[i] & 0xc0) != 0x80)
      return 0;
    *code = *code << 6 | (byte[i] & 0x3fU);
  }
  static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
  bool surrogate = *code >= 0xd800 && *code < 0xe000;
  return *code < smallest[length] || *code > 0x10ffff || surrogate ? 0 : length;
}

size_t utf8_length(const char *text, const char *end) {
  uint32_t code;
  return utf8_decode(text, end, &code);
}

uint32_t text_take(Bytes *text) {
  const unsigned char *byte = (const unsigned char *)text->data;
  size_t length = size_max(utf8_length(text->data, text->data + text->size), 1);
  uint32_t code = length == 1 ? byte[0] : byte[0] & (0x7fU >> length);
  for (size_t i = 1; i < length; i++)
    code = code << 6 | (byte[i] & 0x3fU);
  *text = (Bytes){text->data + length, text->size - length};
  /* Where Windows-1252 differs from Latin-1, these can stand in a number: ’ – — */
  return code == 0x92 ? 0x2019 : code == 0x96 ? 0x2013 : code == 0x97 ? 0x2014 : code;
}

bool character_is_space(uint32_t code) {
  return code <= ' ' || code == 0xa0 || (code >= 0x2000 && code <= 0x200f) || code == 0x202f ||
         code == 0x3000 || code == 0xfeff;
}
