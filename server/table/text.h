/* Encodings. UTF-16 and UTF-32 are turned into UTF-8. Other bytes pass as they are, because a
 * Windows code page cannot be told from a file: the job's words are sought in each instead. */
#ifndef TABLE_TEXT_H
#define TABLE_TEXT_H

#include <iconv.h>

#include "table/table.h"
#include "util/characters.h"

typedef struct {
  Context *context;
  ByteSource source;
  uint64_t start, offset; /* of the text after any mark, and of the next byte to read */
  bool wide;
  iconv_t converter;
} Decoder;

Status decoder_open(Context *context, ByteSource source, Decoder *decoder);
/* Writes whole characters, and returns how many bytes. A fault fails the context. */
size_t decoder_read(Decoder *decoder, char *out, size_t capacity);

/* The ways in which a file may spell a word of the job. The first is the word itself. */
typedef struct {
  Bytes *forms;
  size_t count;
} Spellings;

Spellings spellings_of(Context *context, const char *word);
bool spellings_include(const Spellings *spellings, Bytes text);

/* Without spaces of any kind at either end. */
Bytes text_trim(Bytes text);
/* A hash that is the same for texts that differ only in case, spaces and quotes. */
uint64_t text_loose_key(Bytes text);

/* The start of a text as UTF-8 on one line, for a message. */
typedef struct {
  char text[100];
} Excerpt;
Excerpt text_excerpt(Bytes text);
Excerpt literal_text(Literal literal);

#endif
