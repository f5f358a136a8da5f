#include "methods/ensemble/members.h"

#include <math.h>

#include "base/lanes.h"
#include "base/parallel.h"

/* Starting a thread costs as much as a cheap model's step on about this many numbers. */
enum { WORTH_THREADS = 32768, MOST_GROUPS = 8 };
enum { DRAWN_AT_ONCE = 65536 };
/* Drawing a covariance exactly costs rank² × members. */
enum { MOST_EXACT_RANK = 256 };

INLINED double row_mean(size_t count, const double *x) {
  /* Summing differences keeps the mean of equal members exact. */
  double lanes[LANES] = {0}, sum = 0, first = x[0];
  size_t whole = count - count % LANES;
  for (size_t j = 0; j < whole; j += LANES)
    EACH_LANE(lanes[p] += x[j + p] - first)
  for (size_t j = 0; j < count % LANES; j++)
    sum += x[whole + j] - first;
  return first + (sum + lanes_sum(lanes)) / (double)count;
}

VECTORIZED void members_mean(size_t rows, size_t count, const double *x, double *mean) {
  for (size_t i = 0; i < rows; i++)
    mean[i] = row_mean(count, x + i * count);
}

VECTORIZED void members_centre(size_t rows, size_t count, const double *x, double scale,
                               double *anomalies, double *mean) {
  for (size_t i = 0; i < rows; i++, x += count, anomalies += count) {
    double centre = row_mean(count, x);
#pragma omp simd
    for (size_t j = 0; j < count; j++)
      anomalies[j] = scale * (x[j] - centre);
    if (mean)
      mean[i] = centre;
  }
}

VECTORIZED void members_shift(size_t rows, size_t count, const double *mean, double scale,
                              double *x) {
  for (size_t i = 0; i < rows; i++, x += count) {
    double centre = mean[i];
    for (size_t j = 0; j < count; j++)
      x[j] = centre + scale * x[j];
  }
}

void members_draw(const Context *context, Random *random, size_t rows, size_t count, double *v) {
  size_t block = DRAWN_AT_ONCE / count + 1;
  for (size_t first = 0; first < rows && !context_stopped(context);
       first += block, v += block * count) {
    size_t drawn = size_min(block, rows - first);
    random_normals(random, drawn * count, v);
    members_centre(drawn, count, v, 1, v, NULL);
  }
}

/* Gram-Schmidt. Returns the share of the row's length that was left. */
static double orthonormalise(size_t count, const double *first, double *row) {
  double before = vector_norm(count, row);
  members_centre(1, count, row, 1, row, NULL);
  for (const double *earlier = first; earlier < row; earlier += count)
    vector_add(count, -vector_dot(count, earlier, row), earlier, row);
  double length = vector_norm(count, row);
  vector_scale(count, 1 / length, row);
  return length / before;
}

void members_draw_orthonormal(const Context *context, Random *random, size_t rows, size_t count,
                              double *v) {
  for (double *row = v; row < v + rows * count && !context_stopped(context); row += count) {
    random_normals(random, count, row);
    if (orthonormalise(count, v, row) < 0.25)
      orthonormalise(count, v, row);
  }
}

/* The links of a chain often share a seed, and must not share their noise: each member would be
 * pushed the same way every time. So a chained job's stream depends on where it starts. */
Random members_random(const View *view, uint64_t seed) {
  const Background *background = &view->problem->background;
  for (size_t i = 0; background->augmented && background->members && i < view->size; i++) {
    uint64_t bits;
    memcpy(&bits, &background->members[i], sizeof bits);
    seed = (seed ^ bits ^ (seed >> 32)) * 0x100000001b3;
  }
  return random_seeded(seed, RANDOM_METHOD);
}

Status members_draw_first(Context *context, Evaluator *e, Random *random, size_t n, double *draws,
                          double *z) {
  const View *view = e->view;
  const Background *background = &view->problem->background;
  size_t rank = view->prior.covariance->rank;
  if (rank < n && rank <= MOST_EXACT_RANK) {
    members_draw_orthonormal(context, random, rank, n, draws);
    vector_scale(rank * n, sqrt((double)n - 1), draws);
  } else {
    members_draw(context, random, rank, n, draws);
  }
  if (context_poll(context))
    return context->status;
  bool stated = background->members && background->member_count == n && view->first_node == 0;
  size_t given = !stated ? 0 : background->augmented ? view->size : view->model->size;
  if (given < view->size)
    prior_root(e, n, draws, z);
  for (size_t i = 0; i < given; i++)
    for (size_t j = 0; j < n; j++)
      z[i * n + j] = background->members[j * given + i];
  members_centre(given, n, z, 1, z, NULL);
  members_shift(view->size, n, view->prior.mean, 1, z);
  view_clamp(view, n, z);
  return context_poll(context);
}

static void unwrap(size_t count, double period, double *d) {
  double turn = 2 * M_PI / period, sines = 0, cosines = 0;
  for (size_t j = 0; j < count; j++) {
    sines += sin(turn * d[j]);
    cosines += cos(turn * d[j]);
  }
  double centre = atan2(sines, cosines) / turn;
  for (size_t j = 0; j < count; j++)
    d[j] -= period * round((d[j] - centre) / period);
}

void members_departures(Evaluator *e, size_t node, size_t count, const double *z, double *d) {
  Observations seen = observations_at(e, node);
  departure(e, node, count, z, d);
  for (const Record *record = seen.records; record < seen.records + seen.record_count; record++) {
    double period = e->view->streams[record->stream].stated->period;
    for (size_t j = 0; period != 0 && j < record_width(record); j++)
      unwrap(count, period, d + j * count);
    d += record_width(record) * count;
  }
}

typedef struct {
  Evaluator *evaluator;
  double *z, *next;
} Worker;

struct Stepper {
  Evaluator *whole;
  size_t count, width;
  Worker workers[MOST_GROUPS];
  size_t node;
  const double *z;
  double *next;
};

static size_t group_width(const View *view, size_t count) {
  if (size_mul(view->size, count) < WORTH_THREADS)
    return count;
  size_t groups = size_min(size_max(count / 16, 2), MOST_GROUPS);
  return size_min(count, (count + 4 * groups - 1) / (4 * groups) * 4);
}

static size_t worker_count(size_t count, size_t width, size_t threads) {
  return width == count ? 0 : size_min((count + width - 1) / width, threads);
}

double stepper_bytes(const View *view, size_t count, size_t threads) {
  size_t width = group_width(view, count);
  return sizeof(Stepper) + (double)worker_count(count, width, size_max(threads, 1)) *
                               (evaluator_bytes(view, width) + 16.0 * view->size * width);
}

Stepper *stepper_new(Context *context, Evaluator *e, size_t count) {
  Stepper *stepper = NEW(context, Stepper, 1);
  if (!stepper)
    return NULL;
  const View *view = e->view;
  size_t width = group_width(view, count);
  *stepper = (Stepper){.whole = e, .count = count, .width = width};
  for (size_t i = 0; i < worker_count(count, width, parallel_width(context)); i++)
    stepper->workers[i] =
        (Worker){evaluator_new(context, view, width), context_doubles(context, view->size, width),
                 context_doubles(context, view->size, width)};
  return context->status ? NULL : stepper;
}

static void advance_group(void *shared, size_t group, size_t worker) {
  const Stepper *s = shared;
  const Worker *w = &s->workers[worker];
  size_t size = s->whole->view->size, first = group * s->width;
  size_t width = size_min(s->width, s->count - first);
  for (size_t i = 0; i < size; i++)
    vector_copy(width, s->z + i * s->count + first, w->z + i * width);
  advance(w->evaluator, s->node, width, w->z, w->next);
  for (size_t i = 0; i < size; i++)
    vector_copy(width, w->next + i * width, s->next + i * s->count + first);
}

void stepper_advance(Stepper *s, size_t node, const double *z, double *next) {
  if (s->width == s->count) {
    advance(s->whole, node, s->count, z, next);
    return;
  }
  s->node = node;
  s->z = z;
  s->next = next;
  parallel_for(s->whole->context, (s->count + s->width - 1) / s->width, advance_group, s);
}
