#include "table/text.h"

#include <errno.h>
#include <string.h>

#include "util/buffer.h"
#include "util/number.h"

/* NULL unless it is UTF-16 or UTF-32. Without a mark, the zero bytes of digits and line ends tell.
 */
static const char *detect_encoding(Bytes head, size_t *mark_size) {
  static const struct {
    Bytes mark;
    const char *encoding;
  } marks[] = {{{"\xef\xbb\xbf", 3}, NULL},
               {{"\xff\xfe\0\0", 4}, "UTF-32LE"},
               {{"\0\0\xfe\xff", 4}, "UTF-32BE"},
               {{"\xff\xfe", 2}, "UTF-16LE"},
               {{"\xfe\xff", 2}, "UTF-16BE"}};
  for (size_t i = 0; i < COUNT_OF(marks); i++) {
    *mark_size = marks[i].mark.size;
    if (head.size >= *mark_size && memcmp(head.data, marks[i].mark.data, *mark_size) == 0)
      return marks[i].encoding;
  }
  *mark_size = 0;
  size_t little = 0, big = 0, pairs = head.size / 2;
  for (size_t i = 0; i < pairs; i++) {
    little += head.data[2 * i] && !head.data[2 * i + 1];
    big += !head.data[2 * i] && head.data[2 * i + 1];
  }
  if (size_max(little, big) <= pairs / 10 + 4 * size_min(little, big))
    return NULL;
  return little > big ? "UTF-16LE" : "UTF-16BE";
}

static bool open_converter(const char *to, const char *from, iconv_t *converter) {
  *converter = iconv_open(to, from);
  return (intptr_t)*converter != -1;
}

static void close_converter(void *converter) {
  iconv_close(converter);
}

static bool read_source(const Decoder *decoder, char *out, size_t size) {
  if (!decoder->source.read(decoder->source.self, decoder->offset, out, size))
    context_reject(decoder->context, "", "the file could not be read");
  return decoder->context->status == STATUS_OK;
}

Status decoder_open(Context *context, ByteSource source, Decoder *decoder) {
  *decoder = (Decoder){.context = context, .source = source};
  char head[4096];
  size_t size = size_min(source.size, sizeof head), mark_size;
  if (!read_source(decoder, head, size))
    return context->status;
  const char *encoding = detect_encoding((Bytes){head, size}, &mark_size);
  decoder->start = decoder->offset = mark_size;
  decoder->wide = encoding != NULL;
  if (!encoding)
    return STATUS_OK;
  if (!open_converter("UTF-8", encoding, &decoder->converter))
    return context_reject(context, "", "this system cannot read %s; save it as UTF-8", encoding);
  return context_defer(context, close_converter, decoder->converter);
}

size_t decoder_read(Decoder *decoder, char *out, size_t capacity) {
  if (!decoder->wide) {
    size_t size = size_min(capacity, decoder->source.size - decoder->offset);
    if (!read_source(decoder, out, size))
      return 0;
    decoder->offset += size;
    return size;
  }
  size_t room = capacity;
  while (decoder->offset < decoder->source.size) {
    char raw[16384], *next = raw;
    size_t size = size_min(sizeof raw, decoder->source.size - decoder->offset), left = size;
    if (!read_source(decoder, raw, size))
      break;
    int fault = iconv(decoder->converter, &next, &left, &out, &room) == (size_t)-1 ? errno : 0;
    decoder->offset += size - left;
    if (fault == E2BIG)
      break;
    if (fault && left == size) {
      context_reject(decoder->context, "", "the text is not valid Unicode at byte %llu",
                     (unsigned long long)decoder->offset);
      break;
    }
  }
  return capacity - room;
}

Status text_to_utf8(Context *context, Bytes raw, Bytes *text) {
  Decoder decoder;
  if (decoder_open(context, bytes_source(&raw), &decoder))
    return context->status;
  *text = decoder.start ? (Bytes){raw.data + decoder.start, raw.size - decoder.start} : raw;
  if (!decoder.wide)
    return STATUS_OK;
  size_t capacity = size_add(raw.size, raw.size / 2);
  char *converted = NEW(context, char, size_add(capacity, 1));
  if (converted)
    *text = (Bytes){converted, decoder_read(&decoder, converted, capacity)};
  return context->status;
}

/* Empty if the code page lacks a character. */
static Bytes encode(Context *context, Bytes word, const char *code_page) {
  iconv_t converter;
  char *start = NEW(context, char, word.size), *out = start, *in = (char *)word.data;
  if (!start || !open_converter(code_page, "UTF-8", &converter))
    return (Bytes){0};
  size_t left = word.size, room = word.size;
  bool exact = iconv(converter, &in, &left, &out, &room) == 0;
  iconv_close(converter);
  return (Bytes){start, exact ? word.size - room : 0};
}

static Bytes with_doubled_quotes(Context *context, Bytes word) {
  char *doubled = context_alloc(context, word.size, 2);
  size_t size = 0;
  for (size_t i = 0; doubled && i < word.size; i++) {
    doubled[size++] = word.data[i];
    if (word.data[i] == '"')
      doubled[size++] = '"';
  }
  return (Bytes){doubled, size};
}

/* As macOS saves the accented letters of Latin-1: a plain letter, then the accent. */
static Bytes with_separate_accents(Context *context, Bytes word) {
  static const char letters[] = "AAAAAA CEEEEIIII NOOOOO  UUUUY  aaaaaa ceeeeiiii nooooo  uuuuy y";
  static const unsigned char accents[] = {0, 1, 2, 3, 8, 10, 0, 39, 0, 1, 2, 8, 0, 1, 2, 8,
                                          0, 3, 0, 1, 2, 3,  8, 0,  0, 0, 1, 2, 8, 1, 0, 8};
  char *out = context_alloc(context, word.size, 2);
  size_t size = 0;
  for (size_t i = 0; out && i < word.size; i++) {
    size_t place = word.data[i] == '\xc3' && i + 1 < word.size ? word.data[i + 1] & 0x3f : 6;
    if (letters[place] == ' ') {
      out[size++] = word.data[i];
      continue;
    }
    out[size++] = letters[place];
    out[size++] = '\xcc';
    out[size++] = (char)(0x80 + accents[place % 32]);
    i++;
  }
  return (Bytes){out, size};
}

static void add_form(Spellings *spellings, Bytes form) {
  if (form.size && !spellings_include(spellings, form))
    spellings->forms[spellings->count++] = form;
}

Spellings spellings_of(Context *context, const char *word) {
  static const char *const code_pages[] = {"CP1252", "CP1250", "CP1251", "CP1253",    "CP1254",
                                           "CP1255", "CP1256", "CP1257", "CP874",     "CP932",
                                           "CP936",  "CP949",  "CP950",  "MACINTOSH", "CP850"};
  Bytes text = text_trim((Bytes){word, strlen(word)});
  bool ascii = true;
  for (size_t i = 0; i < text.size; i++)
    ascii &= (unsigned char)text.data[i] < 0x80;
  size_t pages = ascii ? 0 : COUNT_OF(code_pages);
  Spellings spellings = {.forms = NEW(context, Bytes, pages + 3)};
  if (!spellings.forms)
    return spellings;
  spellings.forms[spellings.count++] = text;
  if (strchr(word, '"'))
    add_form(&spellings, with_doubled_quotes(context, text));
  if (!ascii)
    add_form(&spellings, with_separate_accents(context, text));
  for (size_t i = 0; i < pages; i++)
    add_form(&spellings, encode(context, text, code_pages[i]));
  return spellings;
}

bool spellings_include(const Spellings *spellings, Bytes text) {
  for (size_t i = 0; i < spellings->count; i++)
    if (spellings->forms[i].size == text.size &&
        memcmp(spellings->forms[i].data, text.data, text.size) == 0)
      return true;
  return false;
}

Bytes text_trim(Bytes text) {
  Bytes kept = {text.data, 0};
  while (text.size) {
    const char *character = text.data;
    if (character_is_space(text_take(&text)))
      continue;
    if (kept.size == 0)
      kept.data = character;
    kept.size = (size_t)(text.data - kept.data);
  }
  return kept;
}

/* For the Latin, Greek and Cyrillic alphabets. */
static uint32_t lower_case(uint32_t code) {
  if ((code >= 'A' && code <= 'Z') || (code >= 0xc0 && code <= 0xde) ||
      (code >= 0x391 && code <= 0x3ab) || (code >= 0x410 && code <= 0x42f))
    return code + 0x20;
  if (code >= 0x400 && code <= 0x40f)
    return code + 0x50;
  if ((code >= 0x139 && code <= 0x148) || (code >= 0x179 && code <= 0x17e))
    return code + code % 2;
  if (code >= 0x100 && code <= 0x177)
    return code | 1;
  return code == 0xb5 ? 0x3bc : code; /* the micro sign is a mu */
}

uint64_t text_loose_key(Bytes text) {
  uint64_t hash = 0xcbf29ce484222325;
  while (text.size) {
    uint32_t code = text_take(&text);
    if (!character_is_space(code) && code != '"')
      hash = (hash ^ lower_case(code)) * 0x100000001b3;
  }
  return hash;
}

static size_t write_character(uint32_t code, char *out) {
  static const unsigned char leads[] = {0, 0, 0xc0, 0xe0, 0xf0};
  size_t length = code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
  for (size_t i = length - 1; i > 0; i--, code >>= 6)
    out[i] = (char)(0x80 | (code & 0x3f));
  out[0] = (char)(leads[length] | code);
  return length;
}

Excerpt text_excerpt(Bytes text) {
  Excerpt excerpt = {{0}};
  size_t size = 0;
  while (text.size && size < sizeof excerpt.text - 8) {
    uint32_t code = text_take(&text);
    bool control = code < ' ' || (code >= 0x7f && code < 0xa0);
    size += write_character(control ? ' ' : code, excerpt.text + size);
  }
  if (text.size)
    memcpy(excerpt.text + size, "...", sizeof "...");
  return excerpt;
}

Excerpt literal_text(Literal literal) {
  Excerpt excerpt;
  if (literal.text)
    return text_excerpt((Bytes){literal.text, strlen(literal.text)});
  number_format(literal.number, excerpt.text);
  return excerpt;
}
