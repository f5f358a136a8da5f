#include "methods/ensemble/point.h"

#include <lapacke.h>
#include <math.h>

#include "base/vector.h"

struct PointAnalysis {
  size_t capacity;
  Transform *transform;
  double *stack; /* the weighted rows of [S D] */
  double *anomalies, *innovations, *work;
};

static size_t capacity_of(size_t values, size_t members) {
  return size_min(values, 3 * members);
}

double point_analysis_bytes(size_t values, size_t members, size_t columns) {
  size_t capacity = capacity_of(values, members);
  return sizeof(PointAnalysis) + transform_bytes(capacity, members) +
         16 * (capacity + 1.0) * ((double)members + columns);
}

PointAnalysis *point_analysis_new(Context *context, size_t values, size_t members, size_t columns) {
  size_t capacity = capacity_of(values, members);
  PointAnalysis made = {.capacity = capacity,
                        .transform = transform_new(context, capacity, members),
                        .stack = context_doubles(context, capacity, members + columns),
                        .anomalies = context_doubles(context, capacity, members),
                        .innovations = context_doubles(context, capacity, columns),
                        .work = context_doubles(context, 2, members + columns)};
  return context_copy(context, &made, 1, sizeof made);
}

/* An orthogonal mixing of the rows leaves SᵀS and SᵀD alone, and gathers S into `members` rows. So
 * the workspace does not grow with the observations. */
static void compress(PointAnalysis *p, size_t members, size_t width) {
  LAPACKE_dgelqf_work(LAPACK_COL_MAJOR, width, p->capacity, p->stack, width, p->work,
                      p->work + width, width);
  for (size_t i = 1; i < members; i++)
    vector_zero(i, p->stack + i * width);
}

Transform *point_analysis_prepare(PointAnalysis *p, const Evidence *evidence, const Nearby *nearby,
                                  size_t lane) {
  size_t n = evidence->members, columns = evidence->columns, width = n + columns, count = 0;
  for (size_t o = 0; o < nearby->count; o++) {
    double weight = nearby->weights[o * LANES + lane];
    if (weight == 0)
      continue;
    if (count == p->capacity) {
      compress(p, n, width);
      count = n;
    }
    double *row = p->stack + count++ * width;
    vector_copy(n, evidence->anomalies + nearby->index[o] * n, row);
    vector_copy(columns, evidence->innovations + nearby->index[o] * columns, row + n);
    vector_scale(width, sqrt(weight), row);
  }
  for (size_t i = 0; i < count; i++) {
    vector_copy(n, p->stack + i * width, p->anomalies + i * n);
    vector_copy(columns, p->stack + i * width + n, p->innovations + i * columns);
  }
  Evidence local = {count, n, p->anomalies, columns, p->innovations};
  return transform_prepare(p->transform, &local) ? p->transform : NULL;
}
