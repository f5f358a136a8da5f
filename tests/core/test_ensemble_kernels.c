#include <lapacke.h>

#include "base/vector.h"
#include "methods/ensemble/lanes.h"
#include "methods/ensemble/members.h"
#include "methods/ensemble/point.h"
#include "methods/ensemble/rotation.h"
#include "support/check.h"
#include "support/written.h"

static Evidence random_evidence(Context *context, Random *random, size_t count, size_t members,
                                size_t columns, double size) {
  double *s = context_doubles(context, count, members);
  double *d = context_doubles(context, count, columns);
  members_draw(context, random, count, members, s);
  vector_scale(count * members, size / sqrt((double)members), s);
  random_normals(random, count * columns, d);
  return (Evidence){count, members, s, columns, d};
}

static Nearby nearby_new(Context *context, size_t count) {
  return (Nearby){count, NEW(context, size_t, count), context_doubles(context, count, LANES)};
}

/* The textbook's increments of a row x, from the eigenvectors of I + Sᵀ W S. */
static double *plain_increments(Context *context, const Evidence *e, const Nearby *nearby,
                                size_t lane, const double *x) {
  size_t n = e->members;
  double *g = context_doubles(context, n, n), *b = context_doubles(context, n, n);
  double *values = context_doubles(context, n, 1), *out = context_doubles(context, n, 1);
  matrix_identity(n, g);
  for (size_t o = 0; o < nearby->count; o++) {
    const double *s = e->anomalies + nearby->index[o] * n;
    const double *d = e->innovations + nearby->index[o] * e->columns;
    for (size_t i = 0; i < n * n; i++) {
      g[i] += nearby->weights[o * LANES + lane] * s[i / n] * s[i % n];
      b[i] += nearby->weights[o * LANES + lane] * s[i % n] * d[i / n % e->columns];
    }
  }
  assert_int_equal(LAPACKE_dsyev(LAPACK_COL_MAJOR, 'V', 'L', n, g, n, values), 0);
  for (size_t k = 0; k < n; k++) {
    double along = vector_dot(n, g + k * n, x);
    for (size_t j = 0; j < n; j++)
      out[j] += along * (vector_dot(n, g + k * n, b + j * n) / values[k] +
                         (e->columns == 1 ? (1 / sqrt(values[k]) - 1) * g[k * n + j] : 0));
  }
  return out;
}

static void compare_local_analyses(Random *random, size_t count, size_t n, size_t columns,
                                   double size) {
  Context context = {0};
  Evidence e = random_evidence(&context, random, count, n, columns, size);
  Nearby nearby = nearby_new(&context, count);
  for (size_t o = 0; o < count; o++) {
    nearby.index[o] = count - 1 - o;
    /* The last lane sees nothing. */
    for (size_t l = 0; l + 1 < LANES; l++)
      nearby.weights[o * LANES + l] = o == 0 ? 1 : fmax(0, 1.3 * random_uniform(random) - 0.3);
  }
  double *x = context_doubles(&context, LANES, n), *packed = context_doubles(&context, n, LANES);
  members_draw(&context, random, LANES, n, x);
  matrix_transpose(LANES, n, x, packed);
  Lanes *lanes = lanes_new(&context, n);
  PointAnalysis *point = point_analysis_new(&context, count, n, columns);
  assert_true(lanes_prepare(lanes, &e, &nearby));
  lanes_increments(lanes, &e, &nearby, packed);
  double tolerance = 1e-13 * (1 + size * size * (double)count);
  for (size_t l = 0; l < LANES; l++) {
    double *row = x + l * n, *wanted = plain_increments(&context, &e, &nearby, l, row);
    double *after = context_copy(&context, row, n, sizeof *row);
    if (l + 1 < LANES)
      transform_apply(point_analysis_prepare(point, &e, &nearby, l), 1, after);
    for (size_t j = 0; j < n; j++) {
      assert_near(packed[j * LANES + l], wanted[j], tolerance);
      assert_near(after[j] - row[j], wanted[j], tolerance);
    }
  }
  context_close(&context);
}

TEST(lanes_and_points_agree_with_eigenvectors) {
  static const size_t members[] = {2, 3, 7, 20, 33}, counts[] = {1, 5, 29, 150};
  static const double sizes[] = {0, 0.1, 1, 4, 40};
  Random random = random_seeded(1, RANDOM_METHOD);
  for (size_t i = 0; i < COUNT_OF(members); i++)
    for (size_t j = 0; j < COUNT_OF(counts); j++)
      for (size_t k = 0; k < COUNT_OF(sizes); k++) {
        compare_local_analyses(&random, counts[j], members[i], 1, sizes[k]);
        if (k == 2)
          compare_local_analyses(&random, counts[j], members[i], members[i], sizes[k]);
      }
}

/* One observation of a row shrinks it by √(1 + |s|²). This reaches every rule of poles. */
TEST(the_inverse_root_is_exact_at_every_condition) {
  enum { N = 4 };
  for (int power = -4; power < 42; power++) {
    Context context = {0};
    double square = pow(2, power / 2.0), d = 0, s[N] = {0.5, -0.5, 0.5, -0.5};
    double *x = context_doubles(&context, N, LANES);
    for (size_t j = 0; j < (size_t)N * LANES; j++)
      x[j] = s[j / LANES];
    vector_scale(N, sqrt(square), s);
    Evidence e = {1, N, s, 1, &d};
    Nearby nearby = nearby_new(&context, 1);
    vector_fill(LANES, 1, nearby.weights);
    Lanes *lanes = lanes_new(&context, N);
    if (lanes_prepare(lanes, &e, &nearby)) {
      lanes_increments(lanes, &e, &nearby, x);
      assert_near(0.5 + x[0], 0.5 / sqrt(1 + square), 2e-15);
    } else {
      assert_true(square > MOST_GRAM_TRACE / 3);
    }
    context_close(&context);
  }
}

static double gaspari_cohn(double z) {
  if (z <= 1)
    return -pow(z, 5) / 4 + pow(z, 4) / 2 + 5 * pow(z, 3) / 8 - 5 * z * z / 3 + 1;
  return z >= 2 ? 0
                : pow(z, 5) / 12 - pow(z, 4) / 2 + 5 * pow(z, 3) / 8 + 5 * z * z / 3 - 5 * z + 4 -
                      2 / (3 * z);
}

static void compare_searches(Random *random, const Variable *grid, double radius) {
  enum { COUNT = 60 };
  Context context = {0};
  Site sites[COUNT] = {0};
  const Site *listed[COUNT] = {NULL, &sites[1]}; /* one missing, and one with no place */
  for (size_t i = 2; i < COUNT; i++) {
    sites[i].variable = grid;
    for (size_t d = 0; d < grid->grid.dimensions; d++)
      sites[i].at[d] = (1.6 * random_uniform(random) - 0.3) * (double)grid->grid.axes[d].points;
    listed[i] = &sites[i];
  }
  Neighbours *neighbours = neighbours_new(&context, COUNT, (Localization){radius, 0});
  neighbours_sort(neighbours, &grid->grid, COUNT, listed);
  Nearby nearby = nearby_new(&context, COUNT);
  size_t length = grid->grid.axes[grid->grid.dimensions - 1].points;
  for (size_t point = 0; point < grid->size; point++) {
    size_t lane = point % length % LANES;
    Site strip[LANES];
    size_t count = size_min(LANES, length - point % length);
    for (size_t l = 0; lane == 0 && l < count; l++)
      strip[l] = variable_site(grid, point + l);
    if (lane == 0)
      neighbours_find(neighbours, count, strip, &nearby);
    double found[COUNT] = {0};
    for (size_t o = 0; o < nearby.count; o++)
      found[nearby.index[o]] += nearby.weights[o * LANES + lane];
    Site here = variable_site(grid, point);
    for (size_t i = 0; i < COUNT; i++)
      assert_near(found[i],
                  i < 2 ? (double)i
                        : gaspari_cohn(2 * grid_distance(&grid->grid, here.at, sites[i].at, false) /
                                       radius),
                  1e-13);
  }
  context_close(&context);
}

TEST(the_search_finds_what_brute_force_does) {
  static const double radii[] = {0.3, 1, 2.5, 7, 19, 1e9};
  Variable grids[] = {written_line("a", 37, BOUNDARY_PERIODIC),
                      written_line("b", 20, BOUNDARY_ZERO), written_line("c", 1, BOUNDARY_PERIODIC),
                      written_plane("d", 9, 21, BOUNDARY_EDGE, BOUNDARY_PERIODIC),
                      written_plane("e", 13, 5, BOUNDARY_PERIODIC, BOUNDARY_ZERO)};
  grids[3].grid.axes[0].origin = 2;
  grids[3].grid.axes[1].spacing = 0.7;
  Random random = random_seeded(2, RANDOM_METHOD);
  for (size_t i = 0; i < COUNT_OF(grids); i++)
    for (size_t j = 0; j < COUNT_OF(radii); j++)
      compare_searches(&random, &grids[i], radii[j]);
}

TEST(a_rotation_moves_the_members_and_keeps_their_moments) {
  enum { ROWS = 35 };
  static const size_t members[] = {3, 40, 1001};
  Random random = random_seeded(3, RANDOM_METHOD);
  for (size_t i = 0; i < COUNT_OF(members); i++) {
    Context context = {0};
    size_t n = members[i];
    double *x = context_doubles(&context, ROWS, n);
    random_normals(&random, ROWS * n, x);
    vector_fill(n, 1, x); /* products with this row are the means */
    double *y = context_copy(&context, x, ROWS * n, sizeof *x);
    Rotation *rotation = rotation_new(&context, n);
    rotation_draw(rotation, &random);
    rotation_apply(rotation, ROWS, y);
    for (size_t a = 0; a < ROWS * n; a += n)
      for (size_t b = 0; b <= a; b += n)
        assert_near(vector_dot(n, y + a, y + b), vector_dot(n, x + a, x + b), 1e-13 * (double)n);
    vector_add(ROWS * n, -1, x, y);
    assert_true(vector_norm(ROWS * n, y) > 1);
    context_close(&context);
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(lanes_and_points_agree_with_eigenvectors),
      cmocka_unit_test(the_inverse_root_is_exact_at_every_condition),
      cmocka_unit_test(the_search_finds_what_brute_force_does),
      cmocka_unit_test(a_rotation_moves_the_members_and_keeps_their_moments),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
