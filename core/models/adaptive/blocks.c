#include "models/adaptive/blocks.h"

#include "base/lanes.h"
#include "models/radau.h"

/* A block is stored as three columns. */
typedef double Column __attribute__((vector_size(STAGE_LANES * sizeof(double)), may_alias));
enum { STAGES = RADAU_STAGES, BLOCK_DOUBLES = STAGES * STAGE_LANES };

/* Its blocks are those of L, then the inverse of the pivot, then those of U. */
typedef struct {
  uint32_t component, first, pivot, end;
} BlockRow;

struct Blocks {
  size_t size, count, entry_count;
  const Entry *entries;
  BlockRow *rows;     /* in the order of elimination */
  uint32_t *rank;     /* of each component in that order */
  uint32_t *column;   /* of each block, as a component */
  uint32_t *position; /* size × size: the block at a row and a column */
};

/* The component left whose elimination updates the fewest blocks. */
static size_t cheapest_pivot(size_t n, const uint32_t *in_row, const uint32_t *in_column,
                             const bool *done) {
  size_t best = 0, least = SIZE_MAX;
  for (size_t i = 0; i < n; i++) {
    size_t updates = (size_t)in_row[i] * in_column[i];
    if (!done[i] && updates < least) {
      least = updates;
      best = i;
    }
  }
  return best;
}

/* Adds the fill to `pattern`, which leaves out the diagonal, and returns the number of blocks. */
static size_t choose_order(Context *context, Blocks *blocks, bool *pattern) {
  size_t n = blocks->size, count = n;
  uint32_t *in_row = NEW(context, uint32_t, n), *in_column = NEW(context, uint32_t, n);
  bool *done = NEW(context, bool, n);
  if (context->status)
    return 0;
  for (size_t i = 0; i < n; i++)
    for (size_t j = 0; j < n; j++) {
      in_row[i] += pattern[i * n + j];
      in_column[j] += pattern[i * n + j];
    }
  for (size_t r = 0; r < n; r++) {
    size_t k = cheapest_pivot(n, in_row, in_column, done);
    done[k] = true;
    blocks->rows[r].component = (uint32_t)k;
    blocks->rank[k] = (uint32_t)r;
    count += in_row[k] + in_column[k];
    for (size_t i = 0; i < n; i++) {
      in_column[i] -= !done[i] && pattern[k * n + i];
      if (done[i] || !pattern[i * n + k])
        continue;
      in_row[i]--;
      for (size_t j = 0; j < n; j++)
        if (!done[j] && j != i && pattern[k * n + j] && !pattern[i * n + j]) {
          pattern[i * n + j] = true;
          in_row[i]++;
          in_column[j]++;
        }
    }
  }
  return count;
}

static void number_blocks(Blocks *blocks, const bool *pattern) {
  size_t n = blocks->size;
  uint32_t next = 0;
  for (BlockRow *row = blocks->rows; row < blocks->rows + n; row++) {
    size_t i = row->component;
    row->first = next;
    for (size_t r = 0; r < n; r++) {
      uint32_t j = blocks->rows[r].component;
      if (j == i)
        row->pivot = next;
      else if (!pattern[i * n + j])
        continue;
      blocks->column[next] = j;
      blocks->position[i * n + j] = next++;
    }
    row->end = next;
  }
}

const Blocks *blocks_plan(Context *context, size_t size, const Entry *entries, size_t count) {
  Blocks blocks = {.size = size,
                   .entries = entries,
                   .entry_count = count,
                   .rows = NEW(context, BlockRow, size),
                   .rank = NEW(context, uint32_t, size),
                   .position = NEW(context, uint32_t, size_mul(size, size))};
  bool *pattern = NEW(context, bool, size_mul(size, size));
  if (context->status)
    return NULL;
  for (const Entry *entry = entries; entry < entries + count; entry++)
    pattern[entry->row * size + entry->column] = entry->row != entry->column;
  Mark mark = context_mark(context);
  blocks.count = choose_order(context, &blocks, pattern);
  context_release(context, mark);
  blocks.column = NEW(context, uint32_t, blocks.count);
  if (blocks.column)
    number_blocks(&blocks, pattern);
  context_free(context, pattern);
  return context_copy(context, &blocks, 1, sizeof blocks);
}

size_t blocks_doubles(const Blocks *blocks) {
  return padded(blocks->count * BLOCK_DOUBLES);
}

#define BLOCK(factors, number) ((Column *)(factors) + (size_t)(number)*STAGES)
#define TIMES(block, v) ((block)[0] * (v)[0] + (block)[1] * (v)[1] + (block)[2] * (v)[2])

/* By cofactors. */
INLINED void invert(Column *m) {
  Column r0 = {m[0][0], m[1][0], m[2][0]}, r1 = {m[0][1], m[1][1], m[2][1]},
         r2 = {m[0][2], m[1][2], m[2][2]};
#define TURNED(v) __builtin_shufflevector(v, v, 1, 2, 0, 3)
#define CROSS(a, b) TURNED((a)*TURNED(b) - TURNED(a) * (b))
  Column c0 = CROSS(r1, r2), c1 = CROSS(r2, r0), c2 = CROSS(r0, r1), terms = r0 * c0;
  double scale = 1 / (terms[0] + terms[1] + terms[2]);
  m[0] = c0 * scale;
  m[1] = c1 * scale;
  m[2] = c2 * scale;
}

VECTORIZED void blocks_factor(const Blocks *blocks, double h, const double *jacobian,
                              double *factors) {
  size_t n = blocks->size;
  Column weights[STAGES], unit[STAGES] = {{1}, {0, 1}, {0, 0, 1}};
  for (size_t s = 0; s < STAGES; s++)
    weights[s] = (Column){radau_matrix[0][s], radau_matrix[1][s], radau_matrix[2][s]} * h;
  vector_zero(blocks->count * BLOCK_DOUBLES, factors);
  for (size_t e = 0; e < blocks->entry_count; e++) {
    Entry entry = blocks->entries[e];
    Column *block = BLOCK(factors, blocks->position[entry.row * n + entry.column]);
    for (size_t s = 0; s < STAGES; s++)
      block[s] = weights[s] * -jacobian[e * STAGE_LANES + s];
  }
  for (const BlockRow *row = blocks->rows; row < blocks->rows + n; row++) {
    const uint32_t *position = blocks->position + row->component * n;
    for (size_t b = row->first; b < row->pivot; b++) {
      const BlockRow *above = &blocks->rows[blocks->rank[blocks->column[b]]];
      Column *lower = BLOCK(factors, b), multiplier[STAGES];
      for (size_t s = 0; s < STAGES; s++)
        multiplier[s] =
            TIMES(lower, factors + above->pivot * (size_t)BLOCK_DOUBLES + s * STAGE_LANES);
      for (size_t s = 0; s < STAGES; s++)
        lower[s] = multiplier[s];
      for (size_t u = above->pivot + 1; u < above->end; u++) {
        Column *target = BLOCK(factors, position[blocks->column[u]]);
        for (size_t s = 0; s < STAGES; s++)
          target[s] -= TIMES(multiplier, factors + u * BLOCK_DOUBLES + s * STAGE_LANES);
      }
    }
    Column *pivot = BLOCK(factors, row->pivot);
    for (size_t s = 0; s < STAGES; s++)
      pivot[s] += unit[s];
    invert(pivot);
  }
}

VECTORIZED void blocks_solve(const Blocks *blocks, const double *factors, double *b) {
  Column *x = (Column *)b;
  const BlockRow *end = blocks->rows + blocks->size;
  for (const BlockRow *row = blocks->rows; row < end; row++) {
    Column sum = x[row->component];
    for (size_t k = row->first; k < row->pivot; k++)
      sum -= TIMES(BLOCK(factors, k), b + (size_t)blocks->column[k] * STAGE_LANES);
    x[row->component] = sum;
  }
  for (const BlockRow *row = end; row-- > blocks->rows;) {
    Column sum = x[row->component];
    for (size_t k = row->end; --k > row->pivot;)
      sum -= TIMES(BLOCK(factors, k), b + (size_t)blocks->column[k] * STAGE_LANES);
    x[row->component] = TIMES(BLOCK(factors, row->pivot), sum);
  }
}

/* to += sign blockᵀ from */
static void add_transposed(const double *block, double sign, const double *from, double *to) {
  for (size_t s = 0; s < STAGES; s++, block += STAGE_LANES)
    to[s] += sign * (block[0] * from[0] + block[1] * from[1] + block[2] * from[2]);
}

void blocks_solve_transposed(const Blocks *blocks, const double *factors, double *b) {
  const BlockRow *end = blocks->rows + blocks->size;
  for (const BlockRow *row = blocks->rows; row < end; row++) {
    double *own = b + (size_t)row->component * STAGE_LANES, solved[STAGES] = {0};
    add_transposed(factors + (size_t)row->pivot * BLOCK_DOUBLES, 1, own, solved);
    vector_copy(STAGES, solved, own);
    for (size_t k = row->pivot + 1; k < row->end; k++)
      add_transposed(factors + k * BLOCK_DOUBLES, -1, own,
                     b + (size_t)blocks->column[k] * STAGE_LANES);
  }
  for (const BlockRow *row = end; row-- > blocks->rows;)
    for (size_t k = row->first; k < row->pivot; k++)
      add_transposed(factors + k * BLOCK_DOUBLES, -1, b + (size_t)row->component * STAGE_LANES,
                     b + (size_t)blocks->column[k] * STAGE_LANES);
}

/* sum −= the blocks from `first` to `end` of a row, times their components of b. */
INLINED void subtract_blocks(const Blocks *blocks, const double *factors, size_t first, size_t end,
                             size_t stride, const double *b, double sum[STAGES][LANES]) {
  for (size_t k = first; k < end; k++) {
    const double *m = factors + k * BLOCK_DOUBLES, *x = b + (size_t)blocks->column[k] * LANES;
    for (size_t r = 0; r < STAGES; r++)
      EACH_LANE(sum[r][p] -= m[r] * x[p] + m[STAGE_LANES + r] * x[stride + p] +
                             m[2 * STAGE_LANES + r] * x[2 * stride + p])
  }
}

VECTORIZED void blocks_solve_batch(const Blocks *blocks, const double *factors, size_t stride,
                                   double *b) {
  const BlockRow *end = blocks->rows + blocks->size;
  double sum[STAGES][LANES];
  for (const BlockRow *row = blocks->rows; row < end; row++) {
    if (row->first == row->pivot)
      continue;
    double *own = b + (size_t)row->component * LANES;
    for (size_t r = 0; r < STAGES; r++)
      EACH_LANE(sum[r][p] = own[r * stride + p])
    subtract_blocks(blocks, factors, row->first, row->pivot, stride, b, sum);
    for (size_t r = 0; r < STAGES; r++)
      EACH_LANE(own[r * stride + p] = sum[r][p])
  }
  for (const BlockRow *row = end; row-- > blocks->rows;) {
    double *own = b + (size_t)row->component * LANES;
    const double *m = factors + (size_t)row->pivot * BLOCK_DOUBLES;
    for (size_t r = 0; r < STAGES; r++)
      EACH_LANE(sum[r][p] = own[r * stride + p])
    subtract_blocks(blocks, factors, row->pivot + 1, row->end, stride, b, sum);
    for (size_t r = 0; r < STAGES; r++)
      EACH_LANE(own[r * stride + p] = m[r] * sum[0][p] + m[STAGE_LANES + r] * sum[1][p] +
                                      m[2 * STAGE_LANES + r] * sum[2][p])
  }
}
