/* What one core of this machine can do at best. */
#ifndef BENCH_MACHINE_H
#define BENCH_MACHINE_H

#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "base/vector.h"
#include "bench/timing.h"

typedef enum { IN_L1, IN_L2, IN_MEMORY, LEVELS } Level;

/* All in seconds. */
typedef struct {
  double cycle, flop;
  double fma_latency, root_latency; /* the second is of 1/√x */
  double byte[LEVELS];              /* read or written, in a copy */
  double small_page_byte, huge_page_byte;
} Machine;

enum { CHAIN = 4096, MOST_SUMS = 96, MEMORY_BYTES = 256 << 20, PAGE = 4096 };

/* Twelve registers of sums cover the latency of every unit, and fit every instruction set. */
static size_t independent_sums(void) {
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx512f"))
    return MOST_SUMS;
  if (__builtin_cpu_supports("avx2"))
    return MOST_SUMS / 2;
#endif
  return MOST_SUMS / 4;
}

INLINED void chain_sums(size_t count, double *values) {
  double sums[MOST_SUMS];
  vector_copy(count, values, sums);
  for (int i = 0; i < CHAIN; i++)
#pragma GCC unroll 96
    for (size_t j = 0; j < count; j++)
      sums[j] = sums[j] * 0.75 + 0.25;
  vector_copy(count, sums, values);
}

VECTORIZED static void many_chains(void *values) {
  if (independent_sums() == MOST_SUMS)
    chain_sums(MOST_SUMS, values);
  else if (independent_sums() == MOST_SUMS / 2)
    chain_sums(MOST_SUMS / 2, values);
  else
    chain_sums(MOST_SUMS / 4, values);
}

VECTORIZED static void one_chain(void *values) {
  chain_sums(1, values);
}

static void chain_roots(void *value) {
  double x = *(double *)value;
  for (int i = 0; i < CHAIN; i++)
    x = 3 / sqrt(x);
  *(double *)value = x;
}

/* Two operations of one cycle a link. */
static void chain_cycles(void *value) {
  uint64_t x = *(uint64_t *)value;
  for (uint64_t i = 0; i < CHAIN; i++)
    x = (x << 7 | x >> 57) ^ i;
  *(uint64_t *)value = x;
}

typedef struct {
  double *numbers;
  size_t half;
} Halves;

VECTORIZED static void copy_negated(void *argument) {
  const Halves *halves = argument;
  const double *from = halves->numbers;
  double *to = halves->numbers + halves->half;
  for (size_t i = 0, count = halves->half; i < count; i += 32)
#pragma omp simd
    for (size_t j = 0; j < 32; j++)
      to[i + j] = -from[i + j];
}

static void *touched_pages(int advice) {
  char *pages =
      mmap(NULL, MEMORY_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (pages == MAP_FAILED)
    exit(EXIT_FAILURE);
  madvise(pages, MEMORY_BYTES, advice);
  for (size_t i = 0; i < MEMORY_BYTES; i += PAGE)
    pages[i] = 0;
  return pages;
}

static void touch_and_return(void *advice) {
  munmap(touched_pages(*(int *)advice), MEMORY_BYTES);
}

static Machine machine_measure(void) {
  static const size_t bytes[LEVELS] = {16 << 10, 192 << 10, MEMORY_BYTES};
  double sums[MOST_SUMS] = {0};
  Machine machine = {
      .cycle = least_seconds(chain_cycles, &(uint64_t){1}) / (2 * CHAIN),
      .flop = least_seconds(many_chains, sums) / (double)(independent_sums() * 2 * CHAIN),
      .fma_latency = least_seconds(one_chain, sums) / CHAIN,
      .root_latency = least_seconds(chain_roots, &(double){2}) / CHAIN,
      .small_page_byte = least_seconds(touch_and_return, &(int){MADV_NOHUGEPAGE}) / MEMORY_BYTES,
      .huge_page_byte = least_seconds(touch_and_return, &(int){MADV_HUGEPAGE}) / MEMORY_BYTES};
  double *numbers = touched_pages(MADV_HUGEPAGE);
  for (Level level = 0; level < LEVELS; level++)
    machine.byte[level] =
        least_seconds(copy_negated, &(Halves){numbers, bytes[level] / 16}) / (double)bytes[level];
  munmap(numbers, MEMORY_BYTES);
  return machine;
}

#endif
