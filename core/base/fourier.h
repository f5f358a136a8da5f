/* FFTW plans that belong to a context. Any thread may run one on arrays of its own, aligned to 64
 * bytes, with fftw_execute_dft_r2c() or fftw_execute_dft_c2r(). */
#ifndef BASE_FOURIER_H
#define BASE_FOURIER_H

#include <fftw3.h>

#include "base/context.h"

typedef enum {
  FOURIER_PLANE,     /* real to complex along both axes */
  FOURIER_ROWS,      /* real to complex along each row */
  FOURIER_ROWS_BACK, /* the reverse, times `columns`; it destroys its input */
} FourierForm;

/* Between rows × columns real numbers and rows × (columns/2 + 1) complex ones. NULL on failure. */
fftw_plan fourier_plan(Context *context, FourierForm form, size_t rows, size_t columns);

/* The least even size from `size` on with no prime factor above 7. */
size_t fourier_size(size_t size);

#endif
