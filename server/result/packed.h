/* The packed result, version 1. Stored results must stay readable: a change takes a new version.
 *
 * A word is an unsigned integer of 8 bytes and a number an IEEE 754 double, both little-endian.
 * A string is a word, then that many bytes of which the last is NUL.
 *
 *   header    "ASSIMRES", the version (word)
 *   blocks    numbers. Each array is cut, in row-major order, into blocks of 8192 and a shorter
 *             last one. The blocks of different arrays lie in any order.
 *   trailer   the job's name (string, empty for none), dated (word), epoch and unit in seconds
 *             (numbers), then a record for each leaf of the tree, in the order of the keys
 *   footer    the trailer's offset (word), the trailer's FNV-1a hash (word), "ASSIMRES"
 *
 * A record is a kind (word), a path as in base/report.h (string), and by kind:
 *
 *   0 null              nothing
 *   3 number, 4 flag    a number
 *   5 text, 8 JSON      a string
 *   6 list, 7 table     rows, columns, the precision of its dates (0 days, 1 seconds,
 *                       2 milliseconds, 3 microseconds), and the offset of each block (all words)
 */
#ifndef RESULT_PACKED_H
#define RESULT_PACKED_H

#include <endian.h>
#include <stdint.h>
#include <string.h>

#define PACKED_MAGIC "ASSIMRES"

enum {
  PACKED_VERSION = 1,
  PACKED_WORD = 8,
  PACKED_HEADER = 2 * PACKED_WORD,
  PACKED_FOOTER = 3 * PACKED_WORD,
  PACKED_BLOCK_NUMBERS = 8192,
  PACKED_BLOCK_BYTES = PACKED_BLOCK_NUMBERS * PACKED_WORD,
};

static inline uint64_t packed_word(const void *bytes) {
  uint64_t word;
  memcpy(&word, bytes, sizeof word);
  return le64toh(word);
}

/* Between the machine's byte order and the stored one, either way. */
static inline void packed_reorder(void *words, size_t count) {
  for (size_t i = 0; BYTE_ORDER != LITTLE_ENDIAN && i < count; i++) {
    uint64_t word = packed_word((char *)words + i * PACKED_WORD);
    memcpy((char *)words + i * PACKED_WORD, &word, sizeof word);
  }
}

#endif
