#include "methods/ensemble/neighbours.h"

#include <math.h>

#include "base/vector.h"
#include "grid/spatial_index.h"

enum { CELLS_PER_RADIUS = 4 };
/* The coordinates that are searched: these on the sphere, and otherwise the grid's axes, last. */
enum { LEVEL, LATITUDE, LONGITUDE };

typedef struct {
  size_t index;
  /* On the sphere, a unit vector. Else the coordinates. NAN if it has no place. */
  double at[MOST_AXES];
  double level; /* NAN if it plays no part */
} Entry;

struct Neighbours {
  Localization localization;
  const Grid *grid;
  bool spherical;
  Coordinates periods;
  SpatialIndex *index;
  Coordinates *searched;
  size_t *present;
  Entry *entries; /* in the index's order */
};

double neighbours_bytes(size_t values) {
  return sizeof(Neighbours) + spatial_index_bytes(values) +
         (8.0 + sizeof(Entry) + sizeof(Coordinates)) * (double)values;
}

Neighbours *neighbours_new(Context *context, size_t values, Localization localization) {
  Neighbours made = {.localization = localization,
                     .index = spatial_index_new(context, values),
                     .searched = NEW(context, Coordinates, values),
                     .present = NEW(context, size_t, values),
                     .entries = NEW(context, Entry, values)};
  return context_copy(context, &made, 1, sizeof made);
}

static const Coordinates NOWHERE = {{NAN, NAN, NAN}};

/* The site's coordinate of this kind, if the grid that is analysed has one too. */
static double coordinate_of(const Neighbours *n, const Site *site, AxisKind kind, double unneeded) {
  int own = grid_axis(&site->variable->grid, kind);
  return grid_axis(n->grid, kind) == NO_AXIS ? unneeded : own == NO_AXIS ? NAN : site->at[own];
}

static Coordinates on_sphere(const Neighbours *n, const Site *site) {
  Coordinates c = {
      {[LEVEL] = n->localization.vertical > 0 ? coordinate_of(n, site, AXIS_PLAIN, NAN) : NAN,
       [LATITUDE] = coordinate_of(n, site, AXIS_LATITUDE, 0),
       [LONGITUDE] = coordinate_of(n, site, AXIS_LONGITUDE, 0)}};
  if (isnan(c.at[LATITUDE] + c.at[LONGITUDE]))
    c.at[LATITUDE] = c.at[LONGITUDE] = NAN;
  return c;
}

/* Axes are matched by name, or else by position, as those of staggered grids must be. */
static Coordinates on_plane(const Neighbours *n, const Site *site) {
  const Grid *grid = n->grid, *own = &site->variable->grid;
  Coordinates c = {{0}};
  for (size_t d = 0, first = MOST_AXES - grid->dimensions; d < grid->dimensions; d++) {
    double at = site->at[d], period = n->periods.at[first + d];
    for (size_t e = 0; own != grid && grid->axes[d].name && e < own->dimensions; e++)
      if (own->axes[e].name && strcmp(own->axes[e].name, grid->axes[d].name) == 0)
        at = site->at[e];
    c.at[first + d] =
        period != 0 && (at < 0 || at >= period) ? at - period * floor(at / period) : at;
  }
  return c;
}

static Coordinates coordinates_of(const Neighbours *n, const Site *site) {
  if (!site->variable)
    return NOWHERE;
  const Grid *own = &site->variable->grid;
  if (own != n->grid && (grid_is_geographic(own) != n->spherical ||
                         (!n->spherical && own->dimensions != n->grid->dimensions)))
    return NOWHERE;
  return n->spherical ? on_sphere(n, site) : on_plane(n, site);
}

static Entry entry_of(const Neighbours *n, size_t index, const Coordinates *c) {
  Entry entry = {index, {c->at[0], c->at[1], c->at[2]}, NAN};
  if (n->spherical) {
    sphere_vector(c->at[LATITUDE], c->at[LONGITUDE], entry.at);
    entry.level = c->at[LEVEL];
  }
  return entry;
}

static double radius_in_degrees(const Neighbours *n) {
  return n->localization.radius / EARTH_RADIUS_KM / DEGREE;
}

size_t neighbours_sort(Neighbours *n, const Grid *grid, size_t count, const Site *const *sites) {
  n->grid = grid;
  n->spherical = grid_is_geographic(grid);
  n->periods = (Coordinates){{[LONGITUDE] = n->spherical ? 360 : 0}};
  for (size_t d = 0; !n->spherical && d < grid->dimensions; d++)
    n->periods.at[MOST_AXES - grid->dimensions + d] = axis_period(&grid->axes[d]);
  size_t present = 0;
  for (size_t i = 0; i < count; i++)
    if (sites[i]) {
      n->searched[present] = coordinates_of(n, sites[i]);
      n->present[present++] = i;
    }
  double width = (n->spherical ? radius_in_degrees(n) : n->localization.radius) / CELLS_PER_RADIUS;
  Coordinates widths = {{n->spherical ? n->localization.vertical : width, width, width}};
  const size_t *order = spatial_index_fill(n->index, present, n->searched, n->periods, widths);
  for (size_t k = 0; k < present; k++)
    n->entries[k] = entry_of(n, n->present[order[k]], &n->searched[order[k]]);
  return present;
}

size_t neighbours_in_order(const Neighbours *n, size_t position) {
  return n->entries[position].index;
}

INLINED double apart(double a, double b, double period) {
  double direct = fabs(a - b), around = fabs(period - direct);
  return around < direct ? around : direct;
}

/* Gaspari and Cohn's (4.10), which is 0 from z = 2. Its outer piece is factored, so that rounding
 * cannot make it negative. */
INLINED double taper(double z) {
  double rest = (2 - z + fabs(2 - z)) / 2, square = rest * rest;
  double inner = 1 + z * z * (-5.0 / 3 + z * (5.0 / 8 + z * (0.5 - z / 4)));
  double outer = square * square * (z * (2 * z + 4) - 1) / (24 * z + 1e-300);
  double is_inner = z <= 1;
  return is_inner * inner + (1 - is_inner) * outer;
}

typedef struct {
  const Neighbours *neighbours;
  Nearby *nearby;
  double at[MOST_AXES][LANES], levels[LANES], used[LANES];
} Strip;

INLINED void keep_if_weighed(Nearby *nearby, const Entry *entry) {
  nearby->index[nearby->count] = entry->index;
  nearby->count += lanes_sum(nearby->weights + nearby->count * LANES) > 0;
}

VECTORIZED static void weigh_on_plane(void *self, size_t first, size_t end) {
  const Strip *strip = self;
  const Neighbours *n = strip->neighbours;
  double scale = 2 / n->localization.radius;
  for (const Entry *entry = n->entries + first; entry < n->entries + end; entry++) {
    double *weights = strip->nearby->weights + strip->nearby->count * LANES, square[LANES] = {0};
    for (size_t d = MOST_AXES - n->grid->dimensions; d < MOST_AXES && !isnan(entry->at[0]); d++) {
      double at = entry->at[d], period = n->periods.at[d];
      EACH_LANE(double z = scale * apart(strip->at[d][p], at, period); square[p] += z * z)
    }
    EACH_LANE(weights[p] = strip->used[p] * taper(sqrt(square[p] < 4 ? square[p] : 4)))
    keep_if_weighed(strip->nearby, entry);
  }
}

/* The angle that a chord of the unit sphere spans, 2 asin(chord/2). Up to SHORT_CHORD, which is
 * some 1,600 km on the Earth, its series is exact to rounding and takes no call. */
#define SHORT_CHORD 0.25
INLINED double short_arc(double square) {
  double x = square / 4;
  double tail = 63.0 / 2816 + x * (231.0 / 13312 + x * (143.0 / 10240 + x * (6435.0 / 557056)));
  return sqrt(square) *
         (1 + x * (1.0 / 6 + x * (3.0 / 40 + x * (5.0 / 112 + x * (35.0 / 1152 + x * tail)))));
}

VECTORIZED static void weigh_on_sphere(void *self, size_t first, size_t end) {
  const Strip *strip = self;
  const Neighbours *n = strip->neighbours;
  double scale = 2 * EARTH_RADIUS_KM / n->localization.radius;
  bool wide = n->localization.radius > SHORT_CHORD * EARTH_RADIUS_KM;
  for (const Entry *entry = n->entries + first; entry < n->entries + end; entry++) {
    double *weights = strip->nearby->weights + strip->nearby->count * LANES;
    double square[LANES] = {0}, z[LANES];
    for (size_t d = 0; d < 3 && !isnan(entry->at[0]); d++) {
      double at = entry->at[d];
      EACH_LANE(square[p] += (strip->at[d][p] - at) * (strip->at[d][p] - at))
    }
    EACH_LANE(z[p] = scale * short_arc(square[p]))
    for (size_t l = 0; wide && l < LANES; l++)
      z[l] = scale * 2 * asin(fmin(sqrt(square[l]) / 2, 1));
    EACH_LANE(weights[p] = strip->used[p] * taper(z[p] < 2 ? z[p] : 2))
    if (!isnan(entry->level)) {
      double level = entry->level, vertical_scale = 2 / n->localization.vertical;
      /* A place with no level is at every level. */
      EACH_LANE(double height = vertical_scale * fabs(strip->levels[p] - level);
                weights[p] *= taper(height < 2    ? height
                                    : height >= 2 ? 2
                                                  : 0))
    }
    keep_if_weighed(strip->nearby, entry);
  }
}

static void enclose(const Neighbours *n, const Coordinates *c, const Coordinates *first, Box *box) {
  for (size_t d = 0; d < MOST_AXES; d++) {
    double at = c->at[d], period = n->periods.at[d];
    if (period != 0 && fabs(at - first->at[d]) > period / 2)
      at = first->at[d] + remainder(at - first->at[d], period);
    box->low.at[d] = isnan(at) ? -INFINITY : at < box->low.at[d] ? at : box->low.at[d];
    box->high.at[d] = isnan(at) ? INFINITY : at > box->high.at[d] ? at : box->high.at[d];
  }
}

/* A circle that holds no pole spans asin(sin(radius) / cos(latitude)) of longitude each way. */
static Coordinates reach_from(const Neighbours *n, const Box *box) {
  double radius = n->localization.radius;
  if (!n->spherical)
    return (Coordinates){{radius, radius, radius}};
  double angle = radius_in_degrees(n);
  double highest = fmax(fabs(box->low.at[LATITUDE]), fabs(box->high.at[LATITUDE]));
  double sine = sin(angle * DEGREE) / cos(highest * DEGREE);
  return (Coordinates){{n->localization.vertical, angle,
                        highest + angle < 90 && sine < 1 ? asin(sine) / DEGREE : INFINITY}};
}

void neighbours_find(const Neighbours *n, size_t count, const Site *sites, Nearby *nearby) {
  Strip strip = {.neighbours = n, .nearby = nearby};
  Box box = {{{INFINITY, INFINITY, INFINITY}}, {{-INFINITY, -INFINITY, -INFINITY}}};
  Coordinates first = coordinates_of(n, sites);
  for (size_t l = 0; l < count; l++) {
    Coordinates c = coordinates_of(n, &sites[l]);
    Entry entry = entry_of(n, 0, &c);
    enclose(n, &c, &first, &box);
    for (size_t d = 0; d < MOST_AXES; d++)
      strip.at[d][l] = entry.at[d];
    strip.levels[l] = entry.level;
    strip.used[l] = 1;
  }
  Coordinates reach = reach_from(n, &box);
  for (size_t d = 0; d < MOST_AXES; d++) {
    box.low.at[d] -= reach.at[d];
    box.high.at[d] += reach.at[d];
  }
  nearby->count = 0;
  spatial_index_search(n->index, &box, n->spherical ? weigh_on_sphere : weigh_on_plane, &strip);
}
