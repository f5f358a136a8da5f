#include "base/eigen.h"
#include "base/product.h"
#include "base/random.h"
#include "base/vector.h"
#include "support/check.h"

static double entry(Operand a, size_t row, size_t column) {
  return a.numbers[a.transposed ? column * a.stride + row : row * a.stride + column];
}

static Operand random_operand(Context *context, size_t rows, size_t columns, bool transposed) {
  Random random = random_seeded(rows, RANDOM_METHOD);
  size_t stride = (transposed ? rows : columns) + 1, height = transposed ? columns : rows;
  double *numbers = context_doubles(context, height, stride);
  random_normals(&random, height * stride, numbers);
  return (Operand){numbers, stride, transposed};
}

static double plain_entry(Operand a, Operand b, size_t inner, size_t i, size_t j) {
  double sum = 0;
  for (size_t k = 0; k < inner; k++)
    sum += entry(a, i, k) * entry(b, k, j);
  return sum;
}

/* Large enough to be cut in every direction. */
enum { ROWS = 2050, INNER = 260, COLUMNS = 2052, SKIP = 683 };

TEST(the_pieces_make_the_whole_product) {
  for (int keep = 0; keep < 2; keep++) {
    Context context = {0};
    Operand a = random_operand(&context, ROWS, INNER, keep);
    Operand b = random_operand(&context, INNER, COLUMNS, !keep);
    Operand transposed = {a.numbers, a.stride, !a.transposed};
    double *c = context_doubles(&context, ROWS, COLUMNS);
    vector_fill((size_t)ROWS * COLUMNS, 1, c);
    product_in_pieces(&context, ROWS, INNER, COLUMNS, a, b, keep, c);
    for (size_t i = 0; i < ROWS; i += SKIP)
      for (size_t j = 0; j < COLUMNS; j++)
        assert_near(c[i * COLUMNS + j], keep + plain_entry(a, b, INNER, i, j), 1e-11);
    vector_fill((size_t)ROWS * ROWS, 1, c);
    gram_in_pieces(&context, ROWS, INNER, a, keep, c);
    for (size_t i = 0; i < ROWS; i += SKIP)
      for (size_t j = i; j < ROWS; j++)
        assert_near(c[i * ROWS + j], keep + plain_entry(a, transposed, INNER, i, j), 1e-11);
    context_close(&context);
  }
}

TEST(a_cancelled_job_makes_no_piece) {
  atomic_bool cancel = true;
  Context context = {.cancel = &cancel};
  Operand a = random_operand(&context, ROWS, INNER, false);
  double *c = context_doubles(&context, ROWS, ROWS);
  product_in_pieces(&context, ROWS, INNER, ROWS, a, (Operand){a.numbers, a.stride, true}, 0, c);
  gram_in_pieces(&context, ROWS, INNER, a, 0, c);
  assert_true(c[0] == 0);
  context_close(&context);
}

TEST(eigenvectors_found_in_stages_satisfy_their_equation) {
  const size_t n = 300, room = (2 * n + 7) * n;
  Context context = {0};
  Operand a = random_operand(&context, n, INNER, false);
  double *gram = context_doubles(&context, n, n), *vectors = context_doubles(&context, n, n);
  double *values = context_doubles(&context, n, 1), *work = context_doubles(&context, room, 1);
  product_in_pieces(&context, n, INNER, n, a, operand_transposed(a.numbers, a.stride), 0, gram);
  gram_in_pieces(&context, n, INNER, a, 0, vectors);
  assert_true(eigen_symmetric(&context, n, vectors, values, work, room,
                              NEW(&context, lapack_int, 5 * n + 3)));
  for (size_t k = 0; k < n; k++) {
    matrix_multiply(n, n, 1, gram, vectors + k * n, 0, work);
    vector_add(n, -values[k], vectors + k * n, work);
    assert_near(vector_norm(n, work), 0, 1e-10);
    assert_near(vector_norm(n, vectors + k * n), 1, 1e-12);
  }
  context_close(&context);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(the_pieces_make_the_whole_product),
      cmocka_unit_test(eigenvectors_found_in_stages_satisfy_their_equation),
      cmocka_unit_test(a_cancelled_job_makes_no_piece),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
