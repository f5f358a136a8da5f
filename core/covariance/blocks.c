/* Independent covariances laid end to end. */
#include "base/vector.h"
#include "covariance/covariance.h"

typedef struct {
  Covariance covariance;
  const Covariance *const *blocks;
  size_t count;
} Blocks;

static size_t work(const Covariance *c, size_t count) {
  const Blocks *all = (const Blocks *)c;
  size_t most = 0;
  for (size_t b = 0; b < all->count; b++)
    most = size_max(most, covariance_work(all->blocks[b], count));
  return most;
}

static void root(const Covariance *c, size_t count, const double *v, double *x, double *work) {
  const Blocks *all = (const Blocks *)c;
  for (size_t b = 0; b < all->count; b++) {
    const Covariance *block = all->blocks[b];
    block->kind->root(block, count, v, x, work);
    v += block->rank * count;
    x += block->size * count;
  }
}

static void root_transpose(const Covariance *c, size_t count, const double *x, double *v,
                           double *work) {
  const Blocks *all = (const Blocks *)c;
  for (size_t b = 0; b < all->count; b++) {
    const Covariance *block = all->blocks[b];
    block->kind->root_transpose(block, count, x, v, work);
    v += block->rank * count;
    x += block->size * count;
  }
}

static void multiply(const Covariance *c, const double *x, double *y, double *work) {
  const Blocks *all = (const Blocks *)c;
  for (size_t b = 0; b < all->count; b++) {
    const Covariance *block = all->blocks[b];
    block->kind->multiply(block, x, y, work);
    x += block->size;
    y += block->size;
  }
}

static void whiten(const Covariance *c, const double *x, double *v, double *work) {
  const Blocks *all = (const Blocks *)c;
  for (size_t b = 0; b < all->count; b++) {
    const Covariance *block = all->blocks[b];
    block->kind->whiten(block, x, v, work);
    x += block->size;
    v += block->rank;
  }
}

static const CovarianceKind blocks_kind = {work, root, root_transpose, multiply, whiten};

const Covariance *covariance_blocks(Context *context, const Covariance *const *blocks,
                                    size_t count) {
  if (context->status)
    return NULL;
  if (count == 1)
    return blocks[0];
  Covariance whole = {.kind = &blocks_kind, .diagonal = true, .definite = true};
  for (size_t b = 0; b < count; b++) {
    whole.size = size_add(whole.size, blocks[b]->size);
    whole.rank = size_add(whole.rank, blocks[b]->rank);
    whole.diagonal &= blocks[b]->diagonal;
    whole.definite &= blocks[b]->definite;
  }
  Blocks *all = NEW(context, Blocks, 1);
  double *std = context_doubles(context, whole.size, 1);
  if (context->status)
    return NULL;
  whole.std = std;
  for (size_t b = 0; b < count; std += blocks[b++]->size)
    vector_copy(blocks[b]->size, blocks[b]->std, std);
  *all = (Blocks){whole, blocks, count};
  return &all->covariance;
}
