#include "grid/grid.h"

#include <math.h>
#include <string.h>
#include <strings.h>

/* An axis closes the circle if the gap between its ends is at most this many of its end steps. */
#define CLOSING_GAP 1.5
/* Steps that differ by less than this share are even: files often hold single precision. */
#define EVEN_WITHIN 1e-5

AxisKind axis_kind_of_units(const char *units) {
  static const char *const endings[][3] = {
      [AXIS_LATITUDE] = {"_north", "_N", "N"}, [AXIS_LONGITUDE] = {"_east", "_E", "E"}};
  if (!units || strncasecmp(units, "degree", strlen("degree")) != 0)
    return AXIS_PLAIN;
  units += strlen("degree");
  units += *units == 's';
  for (AxisKind kind = AXIS_LATITUDE; kind <= AXIS_LONGITUDE; kind++)
    for (size_t i = 0; i < COUNT_OF(endings[kind]); i++)
      if (strcasecmp(units, endings[kind][i]) == 0)
        return kind;
  return AXIS_PLAIN;
}

/* The first point at which the coordinates are not finite or turn back; `points` if none. */
static size_t first_disorder(size_t points, const double *c) {
  for (size_t j = 0; j < points; j++)
    if (!isfinite(c[j]) || (j && (c[j] == c[j - 1] || (c[j] > c[j - 1]) != (c[1] > c[0]))))
      return j;
  return points;
}

static const double *unwrapped(Context *context, size_t points, const double *longitudes) {
  double *c = context_copy(context, longitudes, points, sizeof *c);
  for (size_t j = 1; c && j < points; j++)
    c[j] -= 360 * round((c[j] - c[j - 1]) / 360);
  return c;
}

static bool closes_the_circle(size_t points, const double *c) {
  if (points < 3)
    return false;
  double gap = 360 - fabs(c[points - 1] - c[0]);
  double step = fmax(fabs(c[1] - c[0]), fabs(c[points - 1] - c[points - 2]));
  return gap > EVEN_WITHIN * 360 && gap <= CLOSING_GAP * step;
}

Status axis_from_coordinates(Context *context, const char *name, const char *units, size_t points,
                             const double *stated, Axis *axis) {
  AxisKind kind = axis_kind_of_units(units);
  bool jumps = kind == AXIS_LONGITUDE && (points == 2 || first_disorder(points, stated) < points);
  const double *c = jumps ? unwrapped(context, points, stated) : stated;
  if (!c)
    return context->status;
  size_t fault = first_disorder(points, c);
  if (fault < points)
    return context_reject(
        context, "", "the coordinates of \"%s\" must all rise or all fall, but entry %zu is %g",
        name, fault, stated[fault]);
  if (kind == AXIS_LATITUDE && fmax(fabs(c[0]), fabs(c[points - 1])) > 90 * (1 + EVEN_WITHIN))
    return context_reject(context, "", "the latitudes of \"%s\" pass a pole", name);
  bool periodic = kind == AXIS_LONGITUDE && closes_the_circle(points, c);
  *axis = (Axis){.points = points,
                 .origin = c[0],
                 .spacing = points > 1 ? (c[points - 1] - c[0]) / (double)(points - 1) : 1,
                 .boundary = periodic ? BOUNDARY_PERIODIC : BOUNDARY_EDGE,
                 .kind = kind,
                 .name = name,
                 .units = units,
                 .coordinates = c,
                 .stated = stated};
  return STATUS_OK;
}

double axis_period(const Axis *axis) {
  return axis->kind == AXIS_LONGITUDE          ? 360
         : axis->boundary == BOUNDARY_PERIODIC ? (double)axis->points * fabs(axis->spacing)
                                               : 0;
}

bool axis_is_even(const Axis *axis) {
  bool even = axis->kind == AXIS_PLAIN;
  for (size_t j = 1; even && axis->coordinates && j < axis->points; j++)
    even =
        fabs((axis->coordinates[j] - axis->coordinates[j - 1]) / axis->spacing - 1) < EVEN_WITHIN;
  return even;
}

size_t grid_size(const Grid *grid) {
  return grid->dimensions ? size_mul(grid->axes[0].points, grid_stride(grid, 0)) : 1;
}

size_t grid_unmasked_count(const Grid *grid) {
  size_t size = grid_size(grid), count = size;
  for (size_t point = 0; grid->masked && point < size; point++)
    count -= grid->masked[point];
  return count;
}

size_t grid_stride(const Grid *grid, size_t axis) {
  size_t stride = 1;
  for (size_t d = axis + 1; d < grid->dimensions; d++)
    stride = size_mul(stride, grid->axes[d].points);
  return stride;
}

/* Whether a whole row along `axis` returns to its start, as judged in the middle of `other`. */
static bool curve_closes(const Grid *grid, size_t axis, size_t other) {
  size_t points = grid->axes[axis].points, stride = grid_stride(grid, axis);
  size_t first = grid->axes[other].points / 2 * grid_stride(grid, other);
  if (points < 4)
    return false;
  double start[MOST_AXES], second[MOST_AXES], end[MOST_AXES];
  grid_place(grid, first, start);
  grid_place(grid, first + stride, second);
  grid_place(grid, first + (points - 1) * stride, end);
  double gap = grid_distance(grid, start, end, true),
         step = grid_distance(grid, start, second, true);
  return gap > step / 2 && gap <= CLOSING_GAP * step;
}

Status grid_set_curvilinear(Context *context, Grid *grid, size_t first_axis, size_t second_axis,
                            const Curvilinear *curvilinear) {
  grid->curvilinear = curvilinear;
  grid->axes[first_axis].kind = AXIS_LATITUDE;
  grid->axes[second_axis].kind = AXIS_LONGITUDE;
  for (size_t point = 0, size = grid_size(grid); point < size; point++) {
    double place[MOST_AXES];
    grid_place(grid, point, place);
    if (!grid_masks(grid, point) &&
        !(fabs(place[first_axis]) <= 90 && isfinite(place[second_axis])))
      return context_reject(context, "",
                            "point %zu is not masked, but \"%s\" and \"%s\" give it "
                            "no place on the sphere",
                            point, curvilinear->names[0], curvilinear->names[1]);
  }
  if (curve_closes(grid, second_axis, first_axis))
    grid->axes[second_axis].boundary = BOUNDARY_PERIODIC;
  else if (curve_closes(grid, first_axis, second_axis))
    grid->axes[first_axis].boundary = BOUNDARY_PERIODIC;
  return STATUS_OK;
}

static bool same_bytes(const void *a, const void *b, size_t bytes) {
  return a == b || (a && b && memcmp(a, b, bytes) == 0);
}

bool grid_same(const Grid *a, const Grid *b) {
  bool same = a->dimensions == b->dimensions && !a->curvilinear == !b->curvilinear;
  size_t horizontal = 1;
  for (size_t d = 0; same && d < a->dimensions; d++) {
    const Axis *p = &a->axes[d], *q = &b->axes[d];
    same = p->points == q->points && p->origin == q->origin && p->spacing == q->spacing &&
           p->kind == q->kind &&
           (p->boundary == BOUNDARY_PERIODIC) == (q->boundary == BOUNDARY_PERIODIC) &&
           same_bytes(p->coordinates, q->coordinates, p->points * sizeof(double));
    horizontal *= p->kind == AXIS_PLAIN ? 1 : p->points;
  }
  for (size_t i = 0; same && a->curvilinear && i < 2; i++)
    same = same_bytes(a->curvilinear->values[i], b->curvilinear->values[i],
                      horizontal * sizeof(double));
  return same && same_bytes(a->masked, b->masked, grid_size(a) * sizeof(bool));
}

int grid_axis(const Grid *grid, AxisKind kind) {
  for (size_t d = 0; d < grid->dimensions; d++)
    if (grid->axes[d].kind == kind)
      return (int)d;
  return NO_AXIS;
}

bool grid_is_geographic(const Grid *grid) {
  return grid_axis(grid, AXIS_LATITUDE) != NO_AXIS || grid_axis(grid, AXIS_LONGITUDE) != NO_AXIS;
}

int grid_vertical_axis(const Grid *grid) {
  return grid_is_geographic(grid) ? grid_axis(grid, AXIS_PLAIN) : NO_AXIS;
}

const char *grid_coordinate_name(const Grid *grid, size_t axis) {
  static const char *const indexes[MOST_AXES] = {"i", "j", "k"};
  const Axis *own = &grid->axes[axis];
  if (grid->curvilinear && own->kind != AXIS_PLAIN)
    return grid->curvilinear->names[own->kind == AXIS_LONGITUDE];
  return own->name ? own->name : indexes[axis];
}

void grid_place(const Grid *grid, size_t point, double place[MOST_AXES]) {
  size_t horizontal = 0, stride = 1;
  for (size_t d = grid->dimensions; d-- > 0;) {
    const Axis *axis = &grid->axes[d];
    size_t j = d ? point % axis->points : point;
    point = d ? point / axis->points : 0;
    place[d] = axis_coordinate(axis, j);
    if (axis->kind != AXIS_PLAIN) {
      horizontal += j * stride;
      stride *= axis->points;
    }
  }
  for (size_t d = 0; grid->curvilinear && d < grid->dimensions; d++)
    if (grid->axes[d].kind != AXIS_PLAIN)
      place[d] = grid->curvilinear->values[grid->axes[d].kind == AXIS_LONGITUDE][horizontal];
}

void sphere_vector(double latitude, double longitude, double vector[3]) {
  double across = cos(latitude * DEGREE);
  vector[0] = across * cos(longitude * DEGREE);
  vector[1] = across * sin(longitude * DEGREE);
  vector[2] = sin(latitude * DEGREE);
}

static double sphere_distance(const Grid *grid, const double *a, const double *b, bool chord) {
  int north = grid_axis(grid, AXIS_LATITUDE), east = grid_axis(grid, AXIS_LONGITUDE);
  double p[3], q[3];
  sphere_vector(north == NO_AXIS ? 0 : a[north], east == NO_AXIS ? 0 : a[east], p);
  sphere_vector(north == NO_AXIS ? 0 : b[north], east == NO_AXIS ? 0 : b[east], q);
  double straight = hypot(hypot(p[0] - q[0], p[1] - q[1]), p[2] - q[2]);
  return EARTH_RADIUS_KM * (chord || isnan(straight) ? straight : 2 * asin(fmin(straight / 2, 1)));
}

double grid_distance(const Grid *grid, const double *a, const double *b, bool chord) {
  if (grid_is_geographic(grid))
    return sphere_distance(grid, a, b, chord);
  double square = 0;
  for (size_t d = 0; d < grid->dimensions; d++) {
    double apart = a[d] - b[d], period = axis_period(&grid->axes[d]);
    if (period != 0)
      apart = chord ? period / M_PI * sin(M_PI * apart / period) : remainder(apart, period);
    square += apart * apart;
  }
  return sqrt(square);
}
