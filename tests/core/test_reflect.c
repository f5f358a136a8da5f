/* The tuned kernels of the square-root filter, against plain loops. */
#include "support/check.h"

#include "base/random.h"
#include "base/vector.h"
#include "sweep/replay.h"

static Rows random_rows(Context *context, Random *random, size_t rows, size_t width, size_t reach) {
  Rows matrix = {context_doubles(context, rows, padded(width)), rows, padded(width)};
  for (size_t i = 0; i < rows; i++)
    random_normals(random, size_min(width, size_add(i + 1, reach)),
                   matrix.data + i * matrix.stride);
  return matrix;
}

static Rows copy_of(Context *context, Rows matrix) {
  matrix.data = context_copy(context, matrix.data, matrix.rows * matrix.stride, sizeof(double));
  return matrix;
}

static double plain_dot(size_t size, const double *a, size_t a_step, const double *b,
                        size_t b_step) {
  double sum = 0;
  for (size_t i = 0; i < size; i++)
    sum += a[i * a_step] * b[i * b_step];
  return sum;
}

TEST(a_reflection_is_the_rank_one_change) {
  Context context = {0};
  Random random = random_seeded(1, RANDOM_METHOD);
  for (size_t rows = 1; rows < 11; rows++)
    for (size_t width = 8; width <= 32; width += 8) {
      Rows matrix = random_rows(&context, &random, rows, width, SIZE_MAX);
      Rows before = copy_of(&context, matrix),
           u = random_rows(&context, &random, 1, width, SIZE_MAX);
      double dots[10];
      rows_reflect(matrix, 0, width, u.data, 0.3, dots);
      for (size_t i = 0; i < rows; i++) {
        double dot = plain_dot(width, before.data + i * width, 1, u.data, 1);
        assert_near(dots[i], dot, 1e-13);
        for (size_t j = 0; j < width; j++)
          assert_near(matrix.data[i * width + j],
                      before.data[i * width + j] - 0.3 * dot * u.data[j], 1e-13);
      }
    }
  context_close(&context);
}

TEST(a_block_is_its_reflections_in_turn) {
  Context context = {0};
  Random random = random_seeded(4, RANDOM_METHOD);
  const double factors[] = {0.1, 0, 0.05, 0.2}, weights[] = {1, -2, 3, 0.5};
  for (size_t rows = 1; rows < 11; rows++) {
    Rows blocked = random_rows(&context, &random, rows, 32, SIZE_MAX);
    Rows plain = copy_of(&context, blocked), u = random_rows(&context, &random, 4, 32, SIZE_MAX);
    double sums[10] = {0}, dots[10];
    rows_reflect_block(blocked, 8, 32, u.data, factors, weights, sums);
    for (size_t k = 0; k < REFLECTION_BLOCK; k++) {
      rows_reflect(plain, 8, 32, u.data + k * 32, factors[k], dots);
      vector_add(rows, -weights[k], dots, sums);
    }
    for (size_t i = 0; i < rows * 32; i++) {
      assert_near(blocked.data[i], plain.data[i], 1e-12);
      assert_near(sums[i / 32], 0, 1e-11);
    }
  }
  context_close(&context);
}

static void check_factorisation(Context *context, Rows matrix, size_t width, size_t reach) {
  size_t stride = matrix.stride, size = lq_tape_size(matrix.rows, width, reach);
  Rows before = copy_of(context, matrix);
  double *tape = context_doubles(context, size + TAPE_MARGIN, 1);
  double *work = context_doubles(context, REFLECTION_BLOCK * stride + 8, 1);
  assert_int_equal(rows_triangularize(context, matrix, width, reach, tape, work), size);
  for (size_t i = 0; i < matrix.rows; i++) {
    for (size_t j = i + 1; j < stride; j++)
      assert_true(matrix.data[i * stride + j] == 0);
    for (size_t j = 0; j <= i; j++)
      assert_near(plain_dot(width, matrix.data + i * stride, 1, matrix.data + j * stride, 1),
                  plain_dot(width, before.data + i * stride, 1, before.data + j * stride, 1),
                  1e-12);
  }
  Rows batch = {context_doubles(context, width, padded(matrix.rows)), width, padded(matrix.rows)};
  for (size_t i = 0; i < matrix.rows; i++)
    for (size_t j = 0; j < width; j++)
      batch.data[j * batch.stride + i] = matrix.data[i * stride + j];
  assert_ptr_equal(
      replay_reflections(context, batch, batch.stride, size_min(matrix.rows, width), tape + size),
      tape);
  for (size_t i = 0; i < matrix.rows; i++)
    for (size_t j = 0; j < width; j++)
      assert_near(batch.data[j * batch.stride + i], before.data[i * stride + j], 1e-12);
}

TEST(triangularising_keeps_the_covariance_and_can_be_undone) {
  Context context = {0};
  Random random = random_seeded(2, RANDOM_METHOD);
  for (size_t rows = 1; rows < 43; rows += 1 + rows / 12)
    for (size_t width = 1; width < 90; width += 4) {
      size_t reach = width % 8 == 1 ? SIZE_MAX : rows;
      Rows matrix = random_rows(&context, &random, rows, width, reach);
      if (rows % 3 == 0)
        vector_zero(matrix.stride, matrix.data + matrix.stride);
      check_factorisation(&context, matrix, width, reach);
    }
  context_close(&context);
}

TEST(matrix_products_of_every_shape_match_plain_loops) {
  Context context = {0};
  Random random = random_seeded(3, RANDOM_METHOD);
  const size_t sizes[] = {1, 3, 8, 11, 40};
  for (size_t shape = 0; shape < 250; shape++) {
    size_t rows = sizes[shape % 5], inner = sizes[shape / 5 % 5], columns = sizes[shape / 25 % 5];
    bool transposed = shape >= 125;
    double keep = (double)(shape % 2), *a = context_doubles(&context, rows, inner);
    double *b = context_doubles(&context, inner, columns),
           *c = context_doubles(&context, rows, columns);
    random_normals(&random, rows * inner, a);
    random_normals(&random, inner * columns, b);
    vector_fill(rows * columns, keep != 0 ? 2 : NAN, c);
    (transposed ? matrix_multiply_transposed : matrix_multiply)(rows, inner, columns, a, b, keep,
                                                                c);
    for (size_t i = 0; i < rows; i++)
      for (size_t j = 0; j < columns; j++)
        assert_near(c[i * columns + j],
                    2 * keep + plain_dot(inner, transposed ? a + i : a + i * inner,
                                         transposed ? rows : 1, b + j, columns),
                    1e-12);
    assert_near(vector_dot(rows * inner, a, a), plain_dot(rows * inner, a, 1, a, 1), 1e-10);
  }
  context_close(&context);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_reflection_is_the_rank_one_change),
      cmocka_unit_test(a_block_is_its_reflections_in_turn),
      cmocka_unit_test(triangularising_keeps_the_covariance_and_can_be_undone),
      cmocka_unit_test(matrix_products_of_every_shape_match_plain_loops),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
