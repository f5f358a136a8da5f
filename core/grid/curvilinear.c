/* The places go into a spatial index, and each cell looks for those near it. Seen from the centre
 * of the sphere, a place lies in a cell where a bilinear blend of the corners points at it. That
 * holds at the poles and across the date line alike. */
#include "grid/curvilinear.h"

#include <math.h>

enum { NEWTON_STEPS = 12 };
/* A place this far outside a cell, in its widths, is on its edge. */
#define SLACK 1e-4

typedef struct {
  const Coordinates *vectors; /* of the places */
  const size_t *order;
  Coordinates *places;
  double *sizes; /* of the cell that holds each place so far */
  size_t axes[2];

  size_t cell[2];
  double corners[4][3], size; /* corner k is one on along axis d if bit d of k is set */
} CellSearch;

static double dot(const double *a, const double *b) {
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

/* The corners in the plane that touches the sphere at p. False if one is out of sight. */
static bool project(const CellSearch *s, const double *p, double plane[4][2]) {
  double across = hypot(p[0], p[1]);
  double east[3] = {across > 0 ? -p[1] / across : 1, across > 0 ? p[0] / across : 0, 0};
  double north[3] = {-p[2] * east[1], p[2] * east[0], p[0] * east[1] - p[1] * east[0]};
  for (size_t k = 0; k < 4; k++) {
    double height = dot(s->corners[k], p);
    if (!(height > 0))
      return false;
    plane[k][0] = dot(s->corners[k], east) / height;
    plane[k][1] = dot(s->corners[k], north) / height;
  }
  return true;
}

/* Newton's method for the shares at which the blend of the corners is the plane's origin. */
static bool invert_blend(double c[4][2], double shares[2]) {
  double u = 0.5, v = 0.5, step = INFINITY;
  for (int k = 0; k < NEWTON_STEPS && step > 1e-12; k++) {
    double miss[2], by_u[2], by_v[2];
    for (size_t d = 0; d < 2; d++) {
      double twist = c[0][d] - c[1][d] - c[2][d] + c[3][d];
      by_u[d] = c[1][d] - c[0][d] + v * twist;
      by_v[d] = c[2][d] - c[0][d] + u * twist;
      miss[d] = c[0][d] + u * by_u[d] + v * (c[2][d] - c[0][d]);
    }
    double determinant = by_u[0] * by_v[1] - by_u[1] * by_v[0];
    double du = (miss[0] * by_v[1] - miss[1] * by_v[0]) / determinant;
    double dv = (by_u[0] * miss[1] - by_u[1] * miss[0]) / determinant;
    u -= du;
    v -= dv;
    step = fabs(du) + fabs(dv);
  }
  shares[0] = fmin(fmax(u, 0), 1);
  shares[1] = fmin(fmax(v, 0), 1);
  return step < SLACK && fabs(u - shares[0]) <= SLACK && fabs(v - shares[1]) <= SLACK;
}

/* The smallest cell wins: files have stray coordinates over land, which make huge ones. */
static void try_places(void *self, size_t first, size_t end) {
  CellSearch *s = self;
  for (size_t at = first; at < end; at++) {
    size_t i = s->order[at];
    double plane[4][2], shares[2];
    if (s->size >= s->sizes[i] || !project(s, s->vectors[i].at, plane) ||
        !invert_blend(plane, shares))
      continue;
    s->sizes[i] = s->size;
    for (size_t d = 0; d < 2; d++)
      s->places[i].at[s->axes[d]] = (double)s->cell[d] + shares[d];
  }
}

static void search_cell(const Grid *grid, const SpatialIndex *index, CellSearch *s) {
  size_t rows = grid->axes[s->axes[0]].points, columns = grid->axes[s->axes[1]].points;
  Box box = {{{1, 1, 1}}, {{-1, -1, -1}}};
  for (size_t k = 0; k < 4; k++) {
    size_t point = (s->cell[0] + (k & 1)) % rows * columns + (s->cell[1] + k / 2) % columns;
    double latitude = grid->curvilinear->values[0][point];
    double longitude = grid->curvilinear->values[1][point];
    if (!isfinite(latitude + longitude))
      return;
    sphere_vector(latitude, longitude, s->corners[k]);
    for (size_t d = 0; d < 3; d++) {
      box.low.at[d] = fmin(box.low.at[d], s->corners[k][d]);
      box.high.at[d] = fmax(box.high.at[d], s->corners[k][d]);
    }
  }
  s->size = 0;
  for (size_t d = 0; d < 3; d++)
    s->size += box.high.at[d] - box.low.at[d];
  double bulge = s->size * (s->size + SLACK); /* of the sphere over the corners, at most */
  for (size_t d = 0; d < 3; d++) {
    box.low.at[d] -= bulge;
    box.high.at[d] += bulge;
  }
  spatial_index_search(index, &box, try_places, s);
}

static size_t cells_along(const Axis *axis) {
  return axis->points - (axis->boundary != BOUNDARY_PERIODIC);
}

Status curvilinear_locate(Context *context, const Grid *grid, size_t count, Coordinates *places) {
  size_t north = (size_t)grid_axis(grid, AXIS_LATITUDE);
  size_t east = (size_t)grid_axis(grid, AXIS_LONGITUDE);
  Mark mark = context_mark(context);
  Coordinates *vectors = NEW(context, Coordinates, count);
  SpatialIndex *index = spatial_index_new(context, count);
  CellSearch s = {.vectors = vectors,
                  .places = places,
                  .sizes = context_doubles(context, count, 1),
                  .axes = {size_min(north, east), size_max(north, east)}};
  if (context->status)
    return context->status;
  bool any = false;
  for (size_t i = 0; i < count; i++) {
    double *at = places[i].at;
    bool usable = fabs(at[north]) <= 90 && isfinite(at[east]);
    sphere_vector(usable ? at[north] : 0, usable ? at[east] : 0, vectors[i].at);
    any = any || usable;
    s.sizes[i] = usable ? INFINITY : 0;
    at[north] = at[east] = NAN;
  }
  s.order = spatial_index_fill(index, count, vectors, (Coordinates){{0}}, (Coordinates){{0}});
  for (; any && s.cell[0] < cells_along(&grid->axes[s.axes[0]]) && !context_poll(context);
       s.cell[0]++)
    for (s.cell[1] = 0; s.cell[1] < cells_along(&grid->axes[s.axes[1]]); s.cell[1]++)
      search_cell(grid, index, &s);
  context_release(context, mark);
  return context->status;
}
