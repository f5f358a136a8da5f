#include "covariance/lattice.h"

#include <math.h>

#include "covariance/field.h"

/* The lattice's spacing in lengths l: the correlation then ripples by 0.001. */
#define SPACING 0.78
/* The mixture is the trapezoid rule in ln t on the integral in kernel.c, where l = length √(2t). */
#define WIDEST_T 8.0
#define EXPONENTIAL_T_RATIO 4.0
#define SOAR_T_RATIO 2.8 /* its weights have a sharper peak */
/* Gaussians so narrow that they hold less variance than this together are left to the points' own
 * noise, of which there is always a little: it serves a point that land cuts off from every node.
 */
#define LEAST_VARIANCE 0.004
#define LEAST_OWN_VARIANCE 1e-6
/* At this many lengths l, neighbouring points correlate by under 0.001. */
#define UNCORRELATED 3.8
/* The ring next to a pole counts for this share of its area, as in Fejér's quadrature. */
#define POLAR_SHARE 0.873
enum { MOST_SCALES = 12, FEWEST_AROUND = 6, MOST_ENTRIES = 256 };

Levels levels_of(const Grid *grid) {
  Levels levels = {grid, {NO_AXIS, NO_AXIS, NO_AXIS}, {1, 1, 1}};
  if (grid_is_geographic(grid)) {
    levels.axes[LEVELS] = grid_vertical_axis(grid);
    levels.axes[ROWS] = grid_axis(grid, AXIS_LATITUDE);
    levels.axes[COLUMNS] = grid_axis(grid, AXIS_LONGITUDE);
  } else {
    for (size_t d = 0; d < grid->dimensions; d++)
      levels.axes[MOST_AXES - grid->dimensions + d] = (int)d;
  }
  for (size_t k = 0; k < MOST_AXES; k++)
    if (levels.axes[k] != NO_AXIS) {
      levels.points[k] = grid->axes[levels.axes[k]].points;
      levels.strides[k] = grid_stride(grid, (size_t)levels.axes[k]);
    }
  return levels;
}

typedef struct {
  double length, variance;
} Scale;

typedef struct {
  int64_t ring, along;
  uint32_t scale, number; /* the number is 0 in an empty slot */
} Node;

typedef struct {
  Context *context;
  const Levels *levels;
  bool spherical;
  /* Along rows and columns: correlation lengths in a unit of the coordinate, and its period or 0.
   * On the sphere the unit is the radian. */
  double densities[2], periods[2];
  Scale scales[MOST_SCALES];
  size_t scale_count;
  Node *table; /* open addressing */
  size_t capacity, node_count;
} Builder;

typedef struct {
  double y, x;
} Place;

static size_t list_scales(CorrelationType type, Scale *scales) {
  if (type == CORRELATION_GAUSSIAN) {
    scales[0] = (Scale){1, 1};
    return 1;
  }
  double order = type == CORRELATION_EXPONENTIAL ? 0.5 : 1.5, left = 1, t = WIDEST_T;
  double ratio = type == CORRELATION_EXPONENTIAL ? EXPONENTIAL_T_RATIO : SOAR_T_RATIO;
  size_t count = 0;
  for (; count < MOST_SCALES && left > LEAST_VARIANCE; count++) {
    scales[count] = (Scale){sqrt(2 * t), pow(t, order) * exp(-t) * log(ratio) / tgamma(order)};
    left -= scales[count].variance;
    t /= ratio;
  }
  return count;
}

static Place place_of(const Builder *b, size_t horizontal) {
  const Levels *levels = b->levels;
  double at[MOST_AXES], own[2] = {0, 0};
  grid_place(levels->grid, levels_point(levels, 0, horizontal), at);
  for (size_t k = 0; k < 2; k++) {
    int d = levels->axes[ROWS + k];
    if (d != NO_AXIS && levels->grid->axes[d].kind == AXIS_PLAIN)
      own[k] = at[d] - levels->grid->axes[d].origin;
    else if (d != NO_AXIS)
      own[k] = at[d] * DEGREE;
  }
  return (Place){own[0], own[1]};
}

/* In correlation lengths; around a circle, the chord. */
static double separation(const Builder *b, size_t k, double apart) {
  double period = b->spherical ? 2 * M_PI : b->periods[k];
  return b->densities[k] * (period != 0 ? period / M_PI * sin(M_PI * apart / period) : apart);
}

/* What the squares of separations along a row are multiplied by: the haversine formula. */
static double convergence(const Builder *b, double y, double other) {
  return b->spherical ? fmax(cos(y) * cos(other), 0) : 1;
}

static double nearest_neighbour(const Builder *b, size_t horizontal) {
  size_t columns = b->levels->points[COLUMNS], count = b->levels->points[ROWS] * columns;
  size_t column = horizontal % size_max(columns, 1);
  size_t others[] = {horizontal - columns, horizontal + columns, column ? horizontal - 1 : count,
                     column + 1 < columns ? horizontal + 1 : count};
  Place here = place_of(b, horizontal);
  double nearest = INFINITY;
  for (size_t k = 0; k < COUNT_OF(others); k++) {
    if (others[k] >= count)
      continue;
    Place other = place_of(b, others[k]);
    nearest = fmin(
        nearest, hypot(separation(b, 0, here.y - other.y),
                       sqrt(convergence(b, here.y, other.y)) * separation(b, 1, here.x - other.x)));
  }
  return nearest;
}

static Node *slot_for(Node *table, size_t capacity, Node node) {
  uint64_t hash = ((uint64_t)node.ring * 0x9E3779B97F4A7C15 + node.scale) * 0xBF58476D1CE4E5B9;
  /* Nodes that follow one another along a ring share a line of the cache. */
  hash = (hash + ((uint64_t)node.along >> 2)) * 0x94D049BB133111EB;
  size_t at = ((hash >> 32) * 4 + ((uint64_t)node.along & 3)) & (capacity - 1);
  while (table[at].number && (table[at].ring != node.ring || table[at].along != node.along ||
                              table[at].scale != node.scale))
    at = (at + 1) & (capacity - 1);
  return &table[at];
}

static bool grow_table(Builder *b) {
  size_t capacity = size_max(size_mul(2, b->capacity), MOST_ENTRIES);
  if (b->node_count >= INT32_MAX)
    context_fail(b->context, STATUS_TOO_LARGE, "the field is too large for this correlation");
  Node *table = NEW(b->context, Node, capacity);
  for (size_t i = 0; table && i < b->capacity; i++)
    if (b->table[i].number)
      *slot_for(table, capacity, b->table[i]) = b->table[i];
  if (!table)
    return false;
  context_free(b->context, b->table);
  b->table = table;
  b->capacity = capacity;
  return true;
}

/* The first numbers are the points' own, so none is 0. */
static uint32_t number_of(Builder *b, Node node, size_t points) {
  if (2 * (b->node_count - points) >= b->capacity && !grow_table(b))
    return 0;
  Node *slot = slot_for(b->table, b->capacity, node);
  if (!slot->number) {
    *slot = node;
    slot->number = (uint32_t)b->node_count++;
  }
  return slot->number;
}

/* Nodes `first` to `last` lie at multiples of `step` from `origin`; `count` make a circle. */
typedef struct {
  int64_t first, last, count;
  double origin, step;
} Run;

static Run run_around(double at, double reach, double step, double period) {
  Run run = {.step = step};
  if (period != 0) {
    run.count = (int64_t)fmax(FEWEST_AROUND, ceil(period / step));
    run.step = period / (double)run.count;
    if (!(2 * reach < period - run.step))
      return (Run){0, run.count - 1, run.count, 0, run.step};
  }
  run.first = (int64_t)ceil((at - reach) / run.step);
  run.last = (int64_t)floor((at + reach) / run.step);
  return run;
}

/* The difference of coordinates at which separation() reaches this. */
static double coordinate_reach(const Builder *b, size_t k, double reach) {
  double period = b->spherical ? 2 * M_PI : b->periods[k], straight = reach / b->densities[k];
  if (period == 0)
    return straight;
  return M_PI * straight < period ? period / M_PI * asin(M_PI * straight / period) : period;
}

static Run rings_near(const Builder *b, Place place, double length) {
  if (b->levels->axes[ROWS] == NO_AXIS)
    return (Run){0};
  double step = SPACING * length / b->densities[0];
  double reach = coordinate_reach(b, 0, LATTICE_REACH * length);
  if (!b->spherical)
    return run_around(place.y, reach, step, b->periods[0]);
  double rings = fmax(FEWEST_AROUND, ceil(M_PI / step)), origin = (M_PI / rings - M_PI) / 2;
  Run run = run_around(place.y - origin, reach, M_PI / rings, 0);
  return (Run){(int64_t)fmax((double)run.first, 0), (int64_t)fmin((double)run.last, rings - 1), 0,
               origin, run.step};
}

static int64_t wrapped(int64_t index, int64_t count) {
  return count ? (index % count + count) % count : index;
}

/* A node's weight has the root of the area that it stands for. Returns how many there are. */
static size_t nodes_near(const Builder *b, Place place, uint32_t scale, Node *nodes,
                         double *weights) {
  double length = b->scales[scale].length, reach = LATTICE_REACH * length;
  Run rings = rings_near(b, place, length);
  size_t count = 0;
  for (int64_t ring = rings.first; ring <= rings.last; ring++) {
    double y = rings.origin + (double)ring * rings.step, north = separation(b, 0, place.y - y);
    double shrink = sqrt(convergence(b, place.y, y)), width = b->spherical ? cos(y) : 1;
    double share = b->spherical && fabs(y) + rings.step > M_PI_2 ? POLAR_SHARE : 1;
    double left = sqrt(fmax(reach * reach - north * north, 0));
    Run run =
        b->levels->axes[COLUMNS] == NO_AXIS
            ? (Run){.step = 1}
            : run_around(place.x, coordinate_reach(b, 1, shrink > 0 ? left / shrink : INFINITY),
                         SPACING * length / b->densities[1] / width, b->periods[1]);
    for (int64_t along = run.first; along <= run.last && count < MOST_ENTRIES; along++) {
      double east = shrink * separation(b, 1, place.x - (double)along * run.step);
      nodes[count] = (Node){wrapped(ring, rings.count), wrapped(along, run.count), scale};
      weights[count++] =
          sqrt(share * width * run.step) * exp(-(north * north + east * east) / (length * length));
    }
  }
  return count;
}

/* Returns how many entries a point has, and writes them from `first` on if there is room yet. */
static size_t add_point(Builder *b, Lattice *lattice, size_t horizontal, size_t first) {
  Place place = place_of(b, horizontal);
  double nearest = isfinite(place.y + place.x) ? nearest_neighbour(b, horizontal) : INFINITY;
  double own_variance = 1;
  size_t next = first + 1;
  for (uint32_t s = 0; s < b->scale_count && nearest < UNCORRELATED * b->scales[s].length; s++) {
    Node nodes[MOST_ENTRIES];
    double weights[MOST_ENTRIES], squares = 0;
    size_t count = nodes_near(b, place, s, nodes, weights);
    for (size_t k = 0; k < count; k++)
      squares += weights[k] * weights[k];
    for (size_t k = 0; lattice->nodes && k < count; k++) {
      lattice->nodes[next + k] = number_of(b, nodes[k], lattice->points);
      lattice->weights[next + k] = (float)(weights[k] * sqrt(b->scales[s].variance / squares));
    }
    next += count;
    own_variance -= b->scales[s].variance;
  }
  if (lattice->nodes) {
    lattice->nodes[first] = (uint32_t)horizontal;
    lattice->weights[first] = (float)sqrt(fmax(own_variance, LEAST_OWN_VARIANCE));
  }
  return next - first;
}

/* Lattice coordinates must stay whole numbers, and a length this far from the field's is no use. */
#define MOST_LENGTHS 1e9

static Status set_metric(Builder *b, const Correlation *correlation) {
  const Levels *levels = b->levels;
  for (size_t k = 0; k < 2; k++) {
    int d = levels->axes[ROWS + k];
    if (d == NO_AXIS)
      continue;
    const Axis *axis = &levels->grid->axes[d];
    bool angle = axis->kind != AXIS_PLAIN;
    b->densities[k] = (angle ? EARTH_RADIUS_KM : 1) / correlation_length(correlation, (size_t)d);
    b->periods[k] = axis_period(axis) * (angle ? DEGREE : 1);
    double lengths =
        b->densities[k] * (angle ? 2 * M_PI : (double)axis->points * fabs(axis->spacing));
    if (!(lengths < MOST_LENGTHS && lengths > 1 / MOST_LENGTHS))
      return context_reject(b->context, "/length",
                            "the length must be within a factor of %g of the field's own",
                            MOST_LENGTHS);
  }
  b->spherical = grid_is_geographic(levels->grid) && levels->axes[ROWS] != NO_AXIS &&
                 levels->axes[COLUMNS] != NO_AXIS;
  return STATUS_OK;
}

Status lattice_build(Context *context, const Levels *levels, const Correlation *correlation,
                     Lattice *lattice) {
  size_t points = levels->points[ROWS] * levels->points[COLUMNS];
  Builder b = {.context = context, .levels = levels, .node_count = points};
  b.scale_count = list_scales(correlation->type, b.scales);
  *lattice = (Lattice){.points = points, .starts = NEW(context, size_t, size_add(points, 1))};
  if (context->status || set_metric(&b, correlation))
    return context->status;
  for (size_t h = 0; h < points && !context_poll(context); h++)
    lattice->starts[h + 1] = lattice->starts[h] + add_point(&b, lattice, h, 0);
  lattice->nodes = NEW(context, uint32_t, lattice->starts[points]);
  lattice->weights = NEW(context, float, lattice->starts[points]);
  for (size_t h = 0; h < points && !context_poll(context); h++)
    add_point(&b, lattice, h, lattice->starts[h]);
  lattice->node_count = b.node_count;
  context_free(context, b.table);
  return context->status;
}
