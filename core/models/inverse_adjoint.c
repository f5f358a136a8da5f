#include "models/inverse_adjoint.h"

#include <lapacke.h>
#include <math.h>

#include "base/vector.h"
#include "optimize/gmres.h"

enum { SMALL = 64 }; /* states up to this size are factored whatever their structure */

static const double ACCEPTED_RESIDUAL = 1e-7;

typedef enum { BY_KIND, BY_DENSE_LU, BY_BANDED_LU, BY_GMRES } Way;

static Way way_of(const Function *f) {
  if (f->kind->inverse_adjoint && f->kind->inverse_tangent)
    return BY_KIND;
  if (f->reach && f->inputs / 8 > f->reach)
    return BY_BANDED_LU;
  return f->reach || f->inputs <= SMALL ? BY_DENSE_LU : BY_GMRES;
}

/* `system` holds the function's call, which works in what the solver leaves free. */
typedef struct {
  const Function *f;
  Call call;
  const double *x;
  size_t n;
  bool tangent; /* the matrix is f_x itself, not its transpose */
} System;

static void apply(const System *system, const double *y_bar, double *x_bar) {
  if (system->tangent) {
    system->f->kind->tangent(system->f, &system->call, system->x, 1, y_bar, NULL, x_bar);
    return;
  }
  vector_zero(system->n, x_bar);
  system->f->kind->adjoint(system->f, &system->call, system->x, y_bar, x_bar, NULL);
}

static bool solve_dense(const System *system, double *work, double *y) {
  size_t n = system->n;
  double *jacobian = work, *identity = work + padded(n * n);
  matrix_identity(n, identity);
  system->f->kind->tangent(system->f, &system->call, system->x, n, identity, NULL, jacobian);
  /* Read by columns, the Jacobian is its transpose. */
  if (system->tangent) {
    matrix_transpose(n, n, jacobian, identity);
    vector_copy(n * n, identity, jacobian);
  }
  lapack_int order = (lapack_int)n;
  return LAPACKE_dgesv_work(LAPACK_COL_MAJOR, order, 1, jacobian, order, (lapack_int *)identity, y,
                            order) == 0;
}

/* Ordering a ring 0, n−1, 1, n−2, ... turns a band that wraps into a plain one twice as wide. */
static size_t folded(size_t i, size_t n) {
  return 2 * i < n ? 2 * i : 2 * (n - i) - 1;
}

static size_t band_rows(const Function *f) {
  return 6 * f->reach + 1;
}

/* The ring is cut into arcs longer than twice the reach. One adjoint then gives the columns at the
 * same place in every arc, since they do not overlap. */
static bool solve_banded(const System *system, double *work, double *y) {
  size_t n = system->n, reach = system->f->reach, rows = band_rows(system->f);
  size_t arcs = n / (2 * reach + 1), longest = (n + arcs - 1) / arcs;
  double *probe = work, *response = probe + padded(n), *band = response + padded(n);
  vector_zero(rows * n, band);
  for (size_t place = 0; place < longest; place++) {
    vector_zero(n, probe);
    for (size_t arc = 0; arc < arcs; arc++)
      if (arc * n / arcs + place < (arc + 1) * n / arcs)
        probe[arc * n / arcs + place] = 1;
    apply(system, probe, response);
    for (size_t j = 0; j < n; j++)
      for (size_t k = 0; probe[j] != 0 && k <= 2 * reach; k++) {
        size_t i = (j + n - reach + k) % n, column = folded(j, n);
        band[column * rows + 4 * reach + folded(i, n) - column] = response[i];
      }
  }
  for (size_t i = 0; i < n; i++)
    response[folded(i, n)] = y[i];
  lapack_int order = (lapack_int)n, width = (lapack_int)(2 * reach);
  if (LAPACKE_dgbsv_work(LAPACK_COL_MAJOR, order, width, width, 1, band, (lapack_int)rows,
                         (lapack_int *)probe, response, order))
    return false;
  for (size_t i = 0; i < n; i++)
    y[i] = response[folded(i, n)];
  return true;
}

static void apply_system(const void *system, const double *x, double *product) {
  apply(system, x, product);
}

/* A differenced adjoint stalls far above rounding. */
static bool solve_iteratively(const System *system, double *work, const double *b, double *y) {
  GmresSystem products = {system->n, apply_system, system, system->call.context};
  return gmres_solve(&products, b, y, work) <= ACCEPTED_RESIDUAL;
}

static size_t own_work(const Function *f) {
  size_t n = f->inputs;
  switch (way_of(f)) {
  case BY_DENSE_LU:
    return size_mul(2, padded(size_mul(n, n)));
  case BY_BANDED_LU:
    return size_mul(band_rows(f) + 2, padded(n));
  case BY_GMRES:
    return gmres_work(n);
  default:
    return 0;
  }
}

size_t function_inverse_adjoint_work(const Function *f) {
  return size_add(own_work(f), f->kind->work(f, way_of(f) == BY_DENSE_LU ? f->inputs : 1));
}

static void solve(System system, const double *b, double *y) {
  Way way = way_of(system.f);
  double *work = system.call.work;
  system.call.work += own_work(system.f);
  vector_copy(system.n, b, y);
  bool solved = way == BY_DENSE_LU    ? solve_dense(&system, work, y)
                : way == BY_BANDED_LU ? solve_banded(&system, work, y)
                                      : solve_iteratively(&system, work, b, y);
  if (!solved)
    vector_fill(system.n, NAN, y);
}

void function_inverse_adjoint(const Function *f, const Call *call, const double *x,
                              const double *x_bar, double *y_bar) {
  if (way_of(f) == BY_KIND)
    f->kind->inverse_adjoint(f, call, x, x_bar, y_bar);
  else
    solve((System){.f = f, .call = *call, .x = x, .n = f->inputs}, x_bar, y_bar);
}

void function_inverse_tangent(const Function *f, const Call *call, const double *x,
                              const double *dy, double *dx) {
  if (way_of(f) == BY_KIND)
    f->kind->inverse_tangent(f, call, x, dy, dx);
  else
    solve((System){.f = f, .call = *call, .x = x, .n = f->inputs, .tangent = true}, dy, dx);
}
