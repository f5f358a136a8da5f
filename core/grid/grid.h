/* Where the points of a field lie. Operators, covariances, localisation and output all ask here.
 *
 * Points are numbered in row-major order of the axes. A masked point keeps its number, and its
 * place in the state, where it is 0 with no error. A place is one coordinate for each axis. */
#ifndef GRID_GRID_H
#define GRID_GRID_H

#include "base/context.h"

enum { MOST_AXES = 3, NO_AXIS = -1 };

#define EARTH_RADIUS_KM 6371.0
#define DEGREE 0.017453292519943295 /* in radians */

typedef enum { BOUNDARY_NONE, BOUNDARY_PERIODIC, BOUNDARY_ZERO, BOUNDARY_EDGE } Boundary;

typedef enum { AXIS_PLAIN, AXIS_LATITUDE, AXIS_LONGITUDE } AxisKind;

typedef struct {
  size_t points;
  double origin, spacing; /* point j lies at origin + j spacing, or on average with `coordinates` */
  Boundary boundary;
  AxisKind kind;
  const char *name, *units; /* both NULL on a plain field */
  /* Optional. `coordinates` are strictly monotonic, which takes whole turns added to some of the
   * `stated` longitudes. */
  const double *coordinates, *stated;
} Axis;

/* Latitude and longitude that vary along two axes, which then have those kinds in either order. */
typedef struct {
  const char *names[2];    /* latitude's, then longitude's */
  const double *values[2]; /* over those two axes, in the grid's order; NAN only where masked */
} Curvilinear;

typedef struct {
  size_t dimensions; /* 0 for a scalar */
  Axis axes[MOST_AXES];
  const bool *masked;             /* for each point, or NULL */
  const Curvilinear *curvilinear; /* or NULL */
} Grid;

/* An axis through these coordinates, which it keeps. Its kind follows from CF's units. It has
 * edges, unless it is a longitude that closes the circle. */
Status axis_from_coordinates(Context *context, const char *name, const char *units, size_t points,
                             const double *stated, Axis *axis);
AxisKind axis_kind_of_units(const char *units);

static inline double axis_coordinate(const Axis *axis, size_t j) {
  return axis->coordinates ? axis->coordinates[j] : axis->origin + (double)j * axis->spacing;
}

/* 0 unless coordinates that differ by this are the same place. */
double axis_period(const Axis *axis);
/* Whether its points are evenly spaced lengths. */
bool axis_is_even(const Axis *axis);

/* Gives two axes of the grid the coordinates of `curvilinear`, and wraps one that closes. */
Status grid_set_curvilinear(Context *context, Grid *grid, size_t first_axis, size_t second_axis,
                            const Curvilinear *curvilinear);

size_t grid_size(const Grid *grid);
size_t grid_unmasked_count(const Grid *grid);
/* How far apart in number two neighbours along an axis are. */
size_t grid_stride(const Grid *grid, size_t axis);

static inline bool grid_masks(const Grid *grid, size_t point) {
  return grid->masked && grid->masked[point];
}

/* Whether they have the same points and the same mask. */
bool grid_same(const Grid *a, const Grid *b);
/* The first axis of this kind, or NO_AXIS. */
int grid_axis(const Grid *grid, AxisKind kind);
bool grid_is_geographic(const Grid *grid);
/* On a geographic grid, the axis that is neither latitude nor longitude; else NO_AXIS. */
int grid_vertical_axis(const Grid *grid);
/* What a job calls the coordinate along an axis: a dimension's name, or "i", "j" or "k". */
const char *grid_coordinate_name(const Grid *grid, size_t axis);

void grid_place(const Grid *grid, size_t point, double place[MOST_AXES]);
/* On a geographic grid it is in km, and ignores the vertical. Around the sphere or a periodic axis
 * it is the chord if `chord`, else the arc. */
double grid_distance(const Grid *grid, const double *a, const double *b, bool chord);

/* The point of the unit sphere at a latitude and longitude in degrees. */
void sphere_vector(double latitude, double longitude, double vector[3]);

#endif
