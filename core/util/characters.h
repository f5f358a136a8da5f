/* The characters of text that should be UTF-8. */
#ifndef UTIL_CHARACTERS_H
#define UTIL_CHARACTERS_H

#include "util/bytes.h"

/* The length of the valid UTF-8 character at `text`, whose code point it sets; or 0. */
size_t utf8_decode(const char *text, const char *end, uint32_t *code);
size_t utf8_length(const char *text, const char *end);

/* Takes the first character off the text. A byte that is not UTF-8 is read as Windows-1252. */
uint32_t text_take(Bytes *text);
bool character_is_space(uint32_t code);

static inline bool is_digit(uint32_t code) {
  return code - '0' < 10;
}

#endif
