/* Prints the leading 128 bits of each power of ten, rounded down, as a table for util/number.c. */
#include <inttypes.h>
#include <stdio.h>

enum { LEAST = -342, GREATEST = 324, LIMBS = 48 };

typedef struct {
  uint32_t limb[LIMBS]; /* least significant first */
} Integer;

static void multiply_by_ten(Integer *n) {
  uint64_t carry = 0;
  for (int i = 0; i < LIMBS; i++) {
    carry += (uint64_t)n->limb[i] * 10;
    n->limb[i] = (uint32_t)carry;
    carry >>= 32;
  }
}

static void divide_by_ten(Integer *n) {
  uint64_t rest = 0;
  for (int i = LIMBS - 1; i >= 0; i--) {
    rest = rest << 32 | n->limb[i];
    n->limb[i] = (uint32_t)(rest / 10);
    rest %= 10;
  }
}

static uint64_t bit(const Integer *n, int place) {
  return place < 0 ? 0 : n->limb[place / 32] >> place % 32 & 1;
}

static void print_power(int exponent) {
  Integer n = {{0}};
  n.limb[exponent < 0 ? LIMBS - 1 : 0] = 1;
  for (int i = 0; i < exponent; i++)
    multiply_by_ten(&n);
  for (int i = 0; i > exponent; i--)
    divide_by_ten(&n);
  int top = LIMBS * 32 - 1;
  while (!bit(&n, top))
    top--;
  uint64_t word[2] = {0, 0};
  for (int i = 0; i < 128; i++)
    word[i / 64] = word[i / 64] << 1 | bit(&n, top - i);
  printf("    {0x%016" PRIx64 ", 0x%016" PRIx64 "},\n", word[0], word[1]);
}

int main(void) {
  printf("enum { LEAST_POWER = %d, GREATEST_POWER = %d };\n", LEAST, GREATEST);
  puts("static const Power powers_of_ten[] = {");
  for (int exponent = LEAST; exponent <= GREATEST; exponent++)
    print_power(exponent);
  puts("};");
  return fflush(stdout) != 0;
}
