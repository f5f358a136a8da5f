#include "support/check.h"

#include <float.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/number.h"

#ifndef TRIALS
#define TRIALS 50000
#endif

static uint64_t next_bits(uint64_t *seed) {
  uint64_t z = *seed += 0x9e3779b97f4a7c15;
  z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
  z = (z ^ z >> 27) * 0x94d049bb133111eb;
  return z ^ z >> 31;
}

static int significant_digits(const char *text) {
  int count = 0, zeros = 0;
  for (text += strcspn(text, "123456789"); *text && *text != 'e'; text++) {
    count += *text != '.';
    zeros = *text == '0' ? zeros + 1 : *text == '.' ? zeros : 0;
  }
  return count - zeros;
}

static void check_parsing(const char *text) {
  char *end;
  double wanted = strtod(text, &end), got;
  assert_ptr_equal(number_parse(text, text + strlen(text), &got), end);
  if (got != wanted || signbit(got) != signbit(wanted))
    fail_msg("%s read as %.17g", text, got);
}

static void check_printing(double value) {
  char text[NUMBER_TEXT_SIZE], other[64];
  size_t length = number_format(value, text);
  assert_int_equal(length, strlen(text));
  if (strtod(text, NULL) != value)
    fail_msg("%.17g printed as %s", value, text);
  check_parsing(text);
  int digits = significant_digits(text);
  if (digits < 2)
    return;
  snprintf(other, sizeof other, "%.*e", digits - 2, value);
  if (strtod(other, NULL) == value)
    fail_msg("%s is shorter than %s", other, text);
  snprintf(other, sizeof other, "%.*e", digits - 1, value);
  if (strtod(other, NULL) == value && strtold(other, NULL) != strtold(text, NULL))
    fail_msg("%s is nearer than %s", other, text);
}

TEST(prints_familiar_forms) {
  const char *texts[] = {"0",
                         "-0.0",
                         "1",
                         "-120",
                         "0.1",
                         "0.30000000000000004",
                         "0.00001",
                         "1.5e-6",
                         "5e-324",
                         "1e16",
                         "1e23",
                         "9007199254740992",
                         "123456789.125",
                         "1.7976931348623157e308"};
  for (size_t i = 0; i < COUNT_OF(texts); i++) {
    char text[NUMBER_TEXT_SIZE];
    number_format(strtod(texts[i], NULL), text);
    assert_string_equal(text, texts[i]);
  }
}

TEST(prints_the_shortest_exact_text) {
  for (int exponent = -1074; exponent < 1024; exponent++) {
    double power = ldexp(1, exponent);
    check_printing(power);
    check_printing(nextafter(power, 0));
    check_printing(nextafter(power, DBL_MAX));
  }
  uint64_t seed = 1;
  for (int i = 0; i < TRIALS; i++) {
    uint64_t bits = next_bits(&seed);
    double value;
    memcpy(&value, &bits, sizeof value);
    if (isfinite(value))
      check_printing(value);
    check_printing((double)(bits >> i % 64) / pow(10, i % 23));
  }
}

TEST(parses_as_strtod_does) {
  const char *texts[] = {"+1",
                         "5.",
                         ".5x",
                         "1e",
                         "1e+",
                         "0e999",
                         "-0",
                         "1e999",
                         "1e-999",
                         "1.8e308",
                         "2.4703282292062328e-324",
                         "9007199254740993",
                         "1e99999999999999999999999",
                         "0.000000000000000000000000012",
                         "18446744073709551616"};
  for (size_t i = 0; i < COUNT_OF(texts); i++)
    check_parsing(texts[i]);
  uint64_t seed = 2;
  char text[1000];
  for (int i = 0; i < TRIALS; i++) {
    unsigned long long bits = next_bits(&seed);
    snprintf(text, sizeof text, "%llue%d", bits >> i % 64, (int)(bits % 700) - 360);
    check_parsing(text);
    double value = ldexp((double)(bits >> 11), i % 40 - 20);
    long double tie = ((long double)value + nextafter(value, DBL_MAX)) / 2;
    snprintf(text, sizeof text, "%.*Le", 16 + i % 25, tie);
    check_parsing(text);
  }
  snprintf(text, sizeof text, "9007199254740993.%0900d", 1);
  check_parsing(text);
}

TEST(refuses_what_is_no_number) {
  const char *texts[] = {"", "-", ".", "e5", "nan", "inf", " 1", "-.e1"};
  double value;
  for (size_t i = 0; i < COUNT_OF(texts); i++)
    assert_null(number_parse(texts[i], texts[i] + strlen(texts[i]), &value));
  const char *longer = "12345";
  assert_ptr_equal(number_parse(longer, longer + 2, &value), longer + 2);
  assert_near(value, 12, 0);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(prints_familiar_forms), cmocka_unit_test(prints_the_shortest_exact_text),
      cmocka_unit_test(parses_as_strtod_does), cmocka_unit_test(refuses_what_is_no_number)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
