#include "base/random.h"

#include <math.h>

static uint64_t split_mix(uint64_t *state) {
  uint64_t z = *state += 0x9e3779b97f4a7c15;
  z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
  z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
  return z ^ (z >> 31);
}

Random random_seeded(uint64_t seed, RandomUse use) {
  uint64_t state = split_mix(&seed) + use;
  state = split_mix(&state);
  Random random = {0};
  for (int i = 0; i < 4; i++)
    random.state[i] = split_mix(&state);
  return random;
}

static uint64_t rotate(uint64_t x, int bits) {
  return (x << bits) | (x >> (64 - bits));
}

double random_uniform(Random *random) {
  uint64_t *s = random->state, result = rotate(s[0] + s[3], 23) + s[0], shifted = s[1] << 17;
  s[2] ^= s[0];
  s[3] ^= s[1];
  s[1] ^= s[2];
  s[0] ^= s[3];
  s[2] ^= shifted;
  s[3] = rotate(s[3], 45);
  return (double)(result >> 11) * 0x1p-53;
}

/* Marsaglia's polar method, which yields two values at a time. */
double random_normal(Random *random) {
  random->has_spare = !random->has_spare;
  if (!random->has_spare)
    return random->spare;
  double x, y, square;
  do {
    x = 2 * random_uniform(random) - 1;
    y = 2 * random_uniform(random) - 1;
    square = x * x + y * y;
  } while (square >= 1 || square == 0);
  double factor = sqrt(-2 * log(square) / square);
  random->spare = y * factor;
  return x * factor;
}

void random_normals(Random *random, size_t count, double *values) {
  for (size_t i = 0; i < count; i++)
    values[i] = random_normal(random);
}

/* Each word in two halves, then the spare and whether there is one. */
void random_save(const Random *random, double numbers[RANDOM_NUMBERS]) {
  for (int i = 0; i < 8; i++)
    numbers[i] = (uint32_t)(random->state[i / 2] >> 32 * (i % 2));
  numbers[8] = random->spare;
  numbers[9] = random->has_spare;
}

Random random_restored(const double numbers[RANDOM_NUMBERS]) {
  Random random = {.spare = numbers[8], .has_spare = numbers[9] != 0};
  for (int i = 0; i < 8; i++)
    random.state[i / 2] |= (uint64_t)fmin(fmax(numbers[i], 0), UINT32_MAX) << 32 * (i % 2);
  return random;
}
