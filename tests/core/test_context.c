#include "support/check.h"

#include <stdio.h>
#include <string.h>

#include "base/parallel.h"
#include "base/random.h"
#include "base/report.h"

static void count_call(void *calls) {
  ++*(int *)calls;
}

TEST(releasing_frees_what_came_after_the_mark) {
  Context context = {0};
  int calls = 0;
  double *early = context_doubles(&context, 10, 1), *kept = context_doubles(&context, 3, 1);
  Mark mark = context_mark(&context);
  context_doubles(&context, 100, 1);
  context_defer(&context, count_call, &calls);
  context_free(&context, early);
  assert_int_equal((uintptr_t)kept % 64, 0);
  context_release(&context, mark);
  assert_int_equal(calls, 1);
  assert_int_equal(context.bytes, 24);
  assert_int_equal(context.peak_bytes, 904);
  context_close(&context);
  assert_int_equal(context.bytes, 0);
}

TEST(a_size_past_the_limit_or_past_counting_fails_and_the_first_error_stays) {
  Context context = {.byte_limit = 1000000};
  assert_null(context_doubles(&context, 1000, 1000));
  assert_null(context_doubles(&context, 1, 1));
  assert_int_equal(context_fail(&context, STATUS_FAILED, "later"), STATUS_TOO_LARGE);
  assert_non_null(strstr(context.message, "8.0 MB"));
  context = (Context){0};
  assert_null(context_doubles(&context, (size_t)1 << 32, (size_t)1 << 32));
  assert_int_equal(context.status, STATUS_TOO_LARGE);
}

static void mark_index(void *shared, size_t index, size_t worker) {
  ((size_t *)shared)[index] += 1 + worker;
}

TEST(every_task_runs_once_and_borrowed_cores_return) {
  for (int idle = 0; idle < 5; idle += 2) {
    atomic_int spare = idle;
    Context context = {.threads = 4, .spare_cores = &spare};
    size_t marks[1000] = {0};
    parallel_for(&context, 1000, mark_index, marks);
    for (size_t i = 0; i < 1000; i++)
      assert_in_range(marks[i], 1, size_min(4, 1 + (size_t)idle));
    assert_int_equal(spare, idle);
  }
}

TEST(normal_numbers_have_the_right_moments_and_uses_are_unrelated) {
  enum { COUNT = 200000 };
  Random one = random_seeded(7, RANDOM_TRUTH), other = random_seeded(7, RANDOM_METHOD);
  double mean = 0, second = 0, fourth = 0, product = 0;
  for (int i = 0; i < COUNT; i++) {
    double x = random_normal(&one);
    mean += x / COUNT;
    second += x * x / COUNT;
    fourth += x * x * x * x / COUNT;
    product += x * random_normal(&other) / COUNT;
  }
  assert_near(mean, 0, 0.01);
  assert_near(second, 1, 0.015);
  assert_near(fourth, 3, 0.1);
  assert_near(product, 0, 0.01);
}

TEST(paths_are_spelt_as_by_printf) {
  Path expected;
  char name[sizeof expected.text + 8] = "";
  for (size_t length = 0; length + 1 < sizeof name; name[length++] = 'a') {
    snprintf(expected.text, sizeof expected.text, "%zu/%s/%zu", length, name, SIZE_MAX);
    assert_string_equal(report_path("%zu/%s/%zu", length, name, SIZE_MAX).text, expected.text);
  }
  assert_string_equal(report_path("%s/%zx/%g%%", "a", (size_t)255, 0.5).text, "a/ff/0.5%");
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(paths_are_spelt_as_by_printf),
      cmocka_unit_test(releasing_frees_what_came_after_the_mark),
      cmocka_unit_test(a_size_past_the_limit_or_past_counting_fails_and_the_first_error_stays),
      cmocka_unit_test(every_task_runs_once_and_borrowed_cores_return),
      cmocka_unit_test(normal_numbers_have_the_right_moments_and_uses_are_unrelated),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
