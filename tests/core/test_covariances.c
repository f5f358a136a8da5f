/* Diagonal, dense, root, ensemble and block covariances against their matrices. */
#include "base/vector.h"
#include "support/check.h"
#include "support/covariances.h"
#include "support/functions.h"

typedef struct {
  size_t size;
  const double *entries;
} Square;

static double entry(const void *truth, size_t i, size_t j) {
  const Square *square = truth;
  return square->entries[i * square->size + j];
}

static void check(const Covariance *c, const double *matrix, size_t rank, bool definite) {
  assert_non_null(c);
  assert_int_equal(c->rank, rank);
  assert_int_equal(c->definite, definite);
  check_covariance(c, entry, &(Square){c->size, matrix}, 1e-13);
  check_whiten(c, 1e-10);
}

/* Its rows differ in scale by up to 1e60. */
static double *random_root(Context *context, size_t size, size_t rank) {
  Random random = random_seeded(size + 100 * rank, RANDOM_TRUTH);
  double *root = random_vector(context, &random, size * rank);
  for (size_t i = 0; i < size; i++)
    vector_scale(rank, pow(10, 60 * random_uniform(&random) - 30), root + i * rank);
  return root;
}

static double *squared(Context *context, size_t size, size_t rank, const double *root) {
  double *matrix = dirty_work(context, size * size);
  for (size_t i = 0; i < size; i++)
    for (size_t j = 0; j < size; j++)
      matrix[i * size + j] = vector_dot(rank, root + i * rank, root + j * rank);
  return matrix;
}

TEST(diagonals) {
  static const double stds[][3] = {{2, 2, 2}, {1e-9, 3, 1e12}, {0, 5, 0}, {0, 0, 0}};
  static const size_t ranks[] = {3, 3, 1, 0};
  Context context = {0};
  for (size_t k = 0; k < COUNT_OF(stds); k++) {
    const double *s = stds[k], matrix[9] = {s[0] * s[0], [4] = s[1] * s[1], [8] = s[2] * s[2]};
    check(covariance_diagonal(&context, 3, s), matrix, ranks[k], ranks[k] == 3);
    assert_true(covariance_dense(&context, 3, matrix)->diagonal);
  }
  context_close(&context);
}

TEST(matrices_and_roots_of_any_rank_and_scale) {
  static const size_t shapes[][2] = {{2, 1}, {2, 2}, {5, 3}, {5, 9}, {30, 30}, {300, 7}, {90, 300}};
  for (size_t k = 0; k < 2 * COUNT_OF(shapes); k++) {
    Context context = {0};
    size_t size = shapes[k / 2][0], rank = shapes[k / 2][1], live = size - k % 2;
    double *root = random_root(&context, size, rank);
    vector_zero(k % 2 * rank, root);
    const double *matrix = squared(&context, size, rank, root);
    size_t least = size_min(live, rank);
    const Covariance *dense = covariance_dense(&context, size, matrix);
    check(dense, matrix, least, least == size);
    check(covariance_from_root(&context, size, rank, root), matrix, rank, least == size);
    context_close(&context);
  }
}

TEST(ensembles) {
  /* The last component is the same in every member, and its mean would round. */
  static const double members[] = {1, 2, 0.1, 3, 2, 0.1, 5, 8, 0.1, 3, 4, 0.1};
  Context context = {0};
  double mean[3];
  check(covariance_from_members(&context, 3, 3, members, mean),
        (double[]){4, 6, 0, 6, 12, 0, 0, 0, 0}, 3, false);
  assert_near(relative_error(3, mean, (double[]){3, 4, 0.1}), 0, 0);
  check(covariance_from_members(&context, 3, 4, members, NULL),
        (double[]){8.0 / 3, 4, 0, 4, 8, 0, 0, 0, 0}, 2, false);
  assert_null(covariance_from_members(&context, 3, 1, members, NULL));
  context_close(&context);
}

TEST(blocks) {
  Context context = {0};
  static const double std[] = {3, 0};
  const Covariance *parts[] = {covariance_diagonal(&context, 2, std),
                               covariance_dense(&context, 2, (double[]){2, 1, 1, 2})};
  check(covariance_blocks(&context, parts, 2), (double[16]){9, [10] = 2, 1, [14] = 1, 2}, 3, false);
  context_close(&context);
}

TEST(a_singular_matrix_printed_to_nine_digits_is_accepted) {
  for (size_t size = 3; size < 30; size++) {
    Context context = {0};
    double *matrix = squared(&context, size, size / 2, random_root(&context, size, size / 2));
    for (size_t k = 0; k < size * size; k++) {
      double unit = pow(10, floor(log10(fabs(matrix[k]))) - 8);
      matrix[k] = round(matrix[k] / unit) * unit;
    }
    const Covariance *c = covariance_dense(&context, size, matrix);
    assert_ok(&context);
    check_covariance(c, entry, &(Square){size, matrix}, 2e-6);
    context_close(&context);
  }
}

TEST(bad_matrices_are_refused_with_the_entry) {
  static const struct {
    double matrix[9];
    const char *words;
  } cases[] = {
      {{1, 0, 0, 0, INFINITY, 0, 0, 0, 1}, "[1][1] of the covariance is not finite"},
      {{1, 0, 0, 0, 1, 0, 0, 0, -1e-40}, "the variance [2][2]"},
      {{1e20, 0, 0, 0, 1e-20, 1e-21, 0, 2e-21, 1e-20}, "not symmetric: [1][2]"},
      {{1, 0, 1e-30, 0, 1, 0, 1e-30, 0, 0}, "semidefinite: [0][2]"},
      {{1e20, 9e9, 0.9, 9e9, 1, -9e-11, 0.9, -9e-11, 1e-20}, "has a negative variance"},
      {{1, 1, 1, 1, 1, 0.5, 1, 0.5, 1}, "has a negative variance"},
  };
  for (size_t k = 0; k < COUNT_OF(cases); k++) {
    Context context = {0};
    assert_null(covariance_dense(&context, 3, cases[k].matrix));
    assert_int_equal(context.status, STATUS_INVALID);
    if (!strstr(context.message, cases[k].words))
      fail_msg("%s", context.message);
    context_close(&context);
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(diagonals),
      cmocka_unit_test(matrices_and_roots_of_any_rank_and_scale),
      cmocka_unit_test(ensembles),
      cmocka_unit_test(blocks),
      cmocka_unit_test(a_singular_matrix_printed_to_nine_digits_is_accepted),
      cmocka_unit_test(bad_matrices_are_refused_with_the_entry),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
