/* cmocka, with comparisons of doubles: its own take floats. */
#ifndef SUPPORT_CHECK_H
#define SUPPORT_CHECK_H

#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/context.h"

static inline void check_near(double got, double wanted, double tolerance, const char *file,
                              int line) {
  if (!(fabs(got - wanted) <= tolerance)) {
    print_error("%.17g is not within %.3g of %.17g\n", got, tolerance, wanted);
    _fail(file, line);
  }
}

static inline void check_ok(const Context *context, const char *file, int line) {
  if (context->status != STATUS_OK) {
    print_error("%s: %s\n", context->place, context->message);
    _fail(file, line);
  }
}

#define assert_near(got, wanted, tolerance) check_near(got, wanted, tolerance, __FILE__, __LINE__)
#define assert_ok(context) check_ok(context, __FILE__, __LINE__)

#define TEST(name) static void name(void **state __attribute__((unused)))

#endif
