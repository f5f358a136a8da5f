#include "base/fourier.h"

#include <limits.h>
#include <pthread.h>

static void destroy(void *plan) {
  fftw_destroy_plan(plan);
}

fftw_plan fourier_plan(Context *context, FourierForm form, size_t rows, size_t columns) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, fftw_make_planner_thread_safe);
  if (size_mul(rows, size_add(columns, 2)) > INT_MAX)
    context_fail(context, STATUS_TOO_LARGE, "a grid of %zu × %zu is too large to transform", rows,
                 columns);
  /* The planner only looks at where these lie. FFTW aborts if it runs out of memory, so they also
   * show that there is room for its tables. */
  double *real = context_doubles(context, rows, columns);
  fftw_complex *spectrum = NEW(context, fftw_complex, size_mul(rows, columns / 2 + 1));
  if (context_poll(context))
    return NULL;
  int height = (int)rows, width = (int)columns, half = width / 2 + 1;
  fftw_plan plan;
  if (form == FOURIER_PLANE)
    plan = fftw_plan_dft_r2c_2d(height, width, real, spectrum, FFTW_ESTIMATE);
  else if (form == FOURIER_ROWS)
    plan = fftw_plan_many_dft_r2c(1, &width, height, real, NULL, 1, width, spectrum, NULL, 1, half,
                                  FFTW_ESTIMATE);
  else
    plan = fftw_plan_many_dft_c2r(1, &width, height, spectrum, NULL, 1, half, real, NULL, 1, width,
                                  FFTW_ESTIMATE);
  context_free(context, real);
  context_free(context, spectrum);
  if (!plan)
    context_fail(context, STATUS_FAILED, "FFTW cannot transform a grid of %zu × %zu", rows,
                 columns);
  return plan && context_defer(context, destroy, plan) == STATUS_OK ? plan : NULL;
}

size_t fourier_size(size_t size) {
  for (size += size % 2;; size += 2) {
    size_t left = size_max(size, 1);
    for (size_t factor = 2; factor <= 7; factor++)
      while (left % factor == 0)
        left /= factor;
    if (left == 1)
      return size;
  }
}
