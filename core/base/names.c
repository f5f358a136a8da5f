#include "base/names.h"

#include <string.h>

#include "base/context.h"

enum { LONGEST = 64 };

static int folded(char letter) {
  return letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter;
}

/* Edits between the first LONGEST letters: 2 for a changed, added, dropped or swapped letter, and
 * 1 for a change of case. */
static size_t edit_distance(const char *a, const char *b) {
  size_t rows = strnlen(a, LONGEST), columns = strnlen(b, LONGEST);
  size_t table[3][LONGEST + 1] = {{0}};
  for (size_t i = 0; i <= rows; i++) {
    size_t *row = table[i % 3], *above = table[(i + 2) % 3], *higher = table[(i + 1) % 3];
    for (size_t j = 0; j <= columns; j++) {
      if (i == 0 || j == 0) {
        row[j] = 2 * (i + j);
        continue;
      }
      size_t change = a[i - 1] == b[j - 1] ? 0 : folded(a[i - 1]) == folded(b[j - 1]) ? 1 : 2;
      row[j] = size_min(above[j - 1] + change, size_min(above[j], row[j - 1]) + 2);
      if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
        row[j] = size_min(row[j], higher[j - 2] + 2);
    }
  }
  return table[rows % 3][columns];
}

void nearest_name_offer(NearestName *nearest, const char *candidate) {
  size_t distance = edit_distance(nearest->wanted, candidate);
  if (!nearest->best || distance < nearest->distance) {
    nearest->best = candidate;
    nearest->distance = distance;
  }
}
