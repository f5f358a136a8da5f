/* Seeded random numbers (xoshiro256++). A copy of the struct replays the same sequence. */
#ifndef BASE_RANDOM_H
#define BASE_RANDOM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
  uint64_t state[4];
  double spare;
  bool has_spare;
} Random;

/* Different uses of one seed get unrelated sequences. */
typedef enum {
  RANDOM_METHOD,
  RANDOM_TRUTH,
  RANDOM_TWIN_BACKGROUND,
  RANDOM_TWIN_OBSERVATIONS,
  RANDOM_POSTERIOR,
  RANDOM_FORECAST,
  RANDOM_TWIN_PASSIVE,
} RandomUse;

Random random_seeded(uint64_t seed, RandomUse use);
/* The generator's state as finite numbers, for a result to hold. */
enum { RANDOM_NUMBERS = 10 };
void random_save(const Random *random, double numbers[RANDOM_NUMBERS]);
Random random_restored(const double numbers[RANDOM_NUMBERS]);
/* In [0, 1). */
double random_uniform(Random *random);
double random_normal(Random *random);
void random_normals(Random *random, size_t count, double *values);

#endif
