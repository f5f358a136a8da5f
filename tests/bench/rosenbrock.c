/* Bergou's section 4.4: relative errors over 60 runs, as a Markdown table. */
#include <stdio.h>

#include "core/noisy_rosenbrock.h"

int main(void) {
  static const struct {
    const char *name;
    double probability, accuracy, exact_share;
  } rows[] = {{"1", 1, 0, 0},
              {"the least, 0.005", 5e-3, 0, 0},
              {"the bound", 5e-3, 10, 0},
              {"the bound, 1 gradient in 50 exact", 5e-3, 10, 0.02},
              {"the bound, 1 gradient in 10 exact", 5e-3, 10, 0.1}};
  puts("| p | Cauchy | truncated CG | inexact |\n| --- | --- | --- | --- |");
  for (size_t i = 0; i < COUNT_OF(rows); i++) {
    printf("| %s |", rows[i].name);
    for (RosenbrockStep step = STEP_CAUCHY; step <= STEP_INEXACT; step++) {
      Rosenbrock r = rosenbrock_new(step);
      r.gamma.probability = rows[i].probability;
      r.gamma.accuracy = rows[i].accuracy;
      r.exact_share = rows[i].exact_share;
      printf(" %.2g |", rosenbrock_median_error(r));
    }
    putchar('\n');
  }
  return 0;
}
