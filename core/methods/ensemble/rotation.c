#include "methods/ensemble/rotation.h"

#include <cblas.h>
#include <math.h>

#include "base/vector.h"
#include "methods/ensemble/members.h"

enum { MOST_WHOLE = 128, GROUP = 32, BLOCK = 32 };

struct Rotation {
  const Context *context;
  size_t members, group;
  size_t *order;
  double *matrix; /* group × group, orthogonal, with rows and columns that sum to 1 */
  double *anomalies, *shuffled, mean[BLOCK];
};

static size_t group_size(size_t members) {
  return members <= MOST_WHOLE ? members : GROUP;
}

double rotation_bytes(size_t members) {
  double group = (double)group_size(members);
  return sizeof(Rotation) + 8 * (group * group + (2.0 * BLOCK + 1) * members);
}

Rotation *rotation_new(Context *context, size_t members) {
  size_t group = group_size(members);
  Rotation made = {.context = context,
                   .members = members,
                   .group = group,
                   .order = NEW(context, size_t, members),
                   .matrix = context_doubles(context, group, group),
                   .anomalies = context_doubles(context, BLOCK, members),
                   .shuffled = context_doubles(context, BLOCK, members)};
  for (size_t j = 0; made.order && j < members; j++)
    made.order[j] = j;
  return context_copy(context, &made, 1, sizeof made);
}

void rotation_draw(Rotation *r, Random *random) {
  size_t g = r->group;
  double unit = 1 / sqrt((double)g), *u = r->anomalies, *along = r->shuffled;
  vector_fill(g, unit, r->matrix);
  members_draw_orthonormal(r->context, random, g - 1, g, r->matrix + g);
  /* These rows take the vector of ones to the first axis; a reflection takes it back. */
  vector_fill(g, unit, u);
  u[0] -= 1;
  matrix_multiply_transposed(g, g, 1, r->matrix, u, 0, along);
  for (size_t i = 0; i < g; i++)
    vector_add(g, -u[i] / (1 - unit), along, r->matrix + i * g);
  for (size_t j = r->members; g < r->members && j > 1; j--) {
    size_t other = (size_t)(random_uniform(random) * (double)j), kept = r->order[j - 1];
    r->order[j - 1] = r->order[other];
    r->order[other] = kept;
  }
}

static void shuffle(const Rotation *r, size_t rows, double *x) {
  for (size_t i = 0; i < rows * r->members; i += r->members)
    for (size_t j = 0; j < r->members; j++)
      x[i + j] = r->shuffled[i + j] = r->anomalies[i + r->order[j]];
}

void rotation_apply(Rotation *r, size_t rows, double *x) {
  size_t n = r->members, g = r->group;
  for (size_t first = 0; first < rows && !context_stopped(r->context);
       first += BLOCK, x += BLOCK * n) {
    size_t block = size_min(BLOCK, rows - first);
    members_centre(block, n, x, 1, r->anomalies, r->mean);
    if (g < n)
      shuffle(r, block, x);
    for (size_t j = 0; j + g <= n; j += g)
      cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, block, g, g, 1,
                  (g < n ? r->shuffled : r->anomalies) + j, n, r->matrix, g, 0, x + j, n);
    members_shift(block, n, r->mean, 1, x);
  }
}
