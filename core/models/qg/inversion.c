/* Between stream function and potential vorticity. */
#include <math.h>

#include "base/vector.h"
#include "models/qg/qg.h"

static size_t spectrum_width(const Channel *channel) {
  return 2 * (channel->columns / 2 + 1);
}

Status channel_init(Context *context, size_t rows, size_t columns, double spacing,
                    Channel *channel) {
  *channel = (Channel){.rows = rows,
                       .columns = columns,
                       .spacing = spacing,
                       .forward = fourier_plan(context, FOURIER_ROWS, 2 * rows, columns),
                       .backward = fourier_plan(context, FOURIER_ROWS_BACK, 2 * rows, columns)};
  channel->along = context_doubles(context, spectrum_width(channel), 1);
  for (size_t k = 0; channel->along && 2 * k < spectrum_width(channel); k++)
    channel->along[2 * k] = channel->along[2 * k + 1] =
        pow(2 * sin(M_PI * (double)k / (double)columns), 2);
  return context->status;
}

VECTORIZED void channel_vorticity(const Channel *channel, const double f[2], bool transposed,
                                  const double *psi, double *q) {
  size_t columns = channel->columns, rows = channel->rows, last = columns - 1;
  double scale = 1 / (channel->spacing * channel->spacing);
  for (size_t l = 0; l < 2; l++)
    for (size_t i = 0; i < rows; i++) {
      const double *here = psi + (l * rows + i) * columns;
      const double *other = psi + ((1 - l) * rows + i) * columns;
      const double *south = i ? here - columns : here,
                   *north = i + 1 < rows ? here + columns : here;
      double to_south = i ? scale : 0, to_north = i + 1 < rows ? scale : 0;
      double own = 4 * scale + f[l], coupling = f[transposed ? 1 - l : l];
      double *out = q + (l * rows + i) * columns;
#pragma omp simd
      for (size_t j = 0; j < columns; j++)
        out[j] = to_south * south[j] + to_north * north[j] - own * here[j] + coupling * other[j];
#pragma omp simd
      for (size_t j = 1; j < last; j++)
        out[j] += scale * (here[j - 1] + here[j + 1]);
      out[0] += scale * (here[last] + here[1]);
      out[last] += scale * (here[last - 1] + here[0]);
    }
}

size_t channel_inversion_work(const Channel *channel) {
  return 3 * padded(2 * channel->rows * spectrum_width(channel));
}

/* Solves (2 + along + shift) x[i] − x[i−1] − x[i+1] = b[i] across the channel, for every wave. */
INLINED void solve_across(const Channel *channel, double shift, double *pivots, double *x) {
  size_t width = spectrum_width(channel), rows = channel->rows;
  const double *along = channel->along;
  for (size_t k = 0; k < width; k++) {
    pivots[k] = 1 / (2 + shift + along[k]);
    x[k] *= pivots[k];
  }
  for (size_t row = width; row < rows * width; row += width)
#pragma omp simd
    for (size_t k = 0; k < width; k++) {
      pivots[row + k] = 1 / (2 + shift + along[k] - pivots[row - width + k]);
      x[row + k] = (x[row + k] + x[row - width + k]) * pivots[row + k];
    }
  for (size_t i = rows - 1; i-- > 0;)
#pragma omp simd
    for (size_t k = i * width; k < (i + 1) * width; k++)
      x[k] += pivots[k] * x[k + width];
}

/* E is diagonal in the layers' mean by depth, where it is ∇², and in their difference, where it is
 * ∇² − F₁ − F₂. The transpose swaps the ways into and out of these modes. */
VECTORIZED void channel_invert(const Channel *channel, const double f[2], bool transposed,
                               const double *q, double *psi, double *work) {
  size_t layer = channel->rows * channel->columns, part = channel_inversion_work(channel) / 3;
  double *modes = work, *spectrum = work + part, *pivots = spectrum + part;
  double upper = f[1] / (f[0] + f[1]), lower = f[0] / (f[0] + f[1]);
  const double into[2][4] = {{upper, lower, 1, -1}, {1, 1, lower, -upper}};
  const double *in = into[transposed], *out = into[!transposed];
  double square = channel->spacing * channel->spacing, scale = -square / (double)channel->columns;
#pragma omp simd
  for (size_t k = 0; k < layer; k++) {
    modes[k] = scale * (in[0] * q[k] + in[1] * q[layer + k]);
    modes[layer + k] = scale * (in[2] * q[k] + in[3] * q[layer + k]);
  }
  fftw_execute_dft_r2c(channel->forward, modes, (fftw_complex *)spectrum);
  solve_across(channel, 0, pivots, spectrum);
  solve_across(channel, (f[0] + f[1]) * square, pivots,
               spectrum + channel->rows * spectrum_width(channel));
  fftw_execute_dft_c2r(channel->backward, (fftw_complex *)spectrum, modes);
#pragma omp simd
  for (size_t k = 0; k < layer; k++) {
    psi[k] = out[0] * modes[k] + out[2] * modes[layer + k];
    psi[layer + k] = out[1] * modes[k] + out[3] * modes[layer + k];
  }
}
