#include "expr/access.h"

#include "base/vector.h"

/* Successive points that read `start`, `start` + `stride`, ..., or that all lie in a zero boundary.
 */
typedef struct {
  size_t start, stride, length;
  bool outside;
} Stretch;

static inline int64_t wrap(int64_t coordinate, int64_t points) {
  if (coordinate < -points || coordinate >= 2 * points)
    coordinate %= points;
  return coordinate < 0 ? coordinate + points : coordinate - (coordinate >= points ? points : 0);
}

/* The stretch of one axis as its index grows from `index`. */
static inline Stretch along_axis(const Subscript *subscript, size_t index) {
  int64_t at = (int64_t)index + subscript->shift;
  if (subscript->boundary == BOUNDARY_PERIODIC)
    at = wrap(at, subscript->points);
  if (at >= 0 && at < subscript->points)
    return (Stretch){(size_t)at, 1, (size_t)(subscript->points - at), false};
  bool outside = subscript->boundary != BOUNDARY_EDGE;
  if (at < 0)
    return (Stretch){0, 0, (size_t)-at, outside};
  return (Stretch){(size_t)subscript->points - 1, 0, SIZE_MAX, outside};
}

static inline void locate(const Domain *domain, size_t place, size_t indexes[MOST_AXES]) {
  size_t point = domain->points ? domain->points[place] : place;
  indexes[ALONG_LAYERS] = domain->layers > 1 ? point / (domain->rows * domain->columns) : 0;
  point -= indexes[ALONG_LAYERS] * domain->rows * domain->columns;
  indexes[ALONG_ROWS] = domain->rows == 1 ? 0 : point / domain->columns;
  indexes[ALONG_COLUMNS] = point - indexes[ALONG_ROWS] * domain->columns;
}

/* A masked point is a closed edge: a read steps from its own point towards the one that it names,
 * and stops short of any that is masked. */
static Stretch short_of_mask(const Reference *reference, const size_t indexes[MOST_AXES]) {
  static const int32_t inner_first[] = {ALONG_COLUMNS, ALONG_ROWS, ALONG_LAYERS};
  size_t strides[MOST_AXES], point = 0;
  for (size_t k = 0, stride = 1; k < MOST_AXES; k++) {
    int32_t d = inner_first[k];
    strides[d] = stride;
    point += stride * indexes[d];
    stride *= (size_t)reference->at[d].points;
  }
  for (size_t d = 0; d < MOST_AXES; d++) {
    Subscript step = reference->at[d];
    int64_t left = step.shift < 0 ? -step.shift : step.shift;
    left = step.boundary == BOUNDARY_PERIODIC ? left % step.points : left;
    step.shift = step.shift < 0 ? -1 : 1;
    for (size_t index = indexes[d]; left > 0; left--) {
      Stretch next = along_axis(&step, index);
      if (next.outside)
        return (Stretch){.length = 1, .outside = true};
      size_t target = point + (next.start - index) * strides[d];
      if (target == point || reference->masked[target])
        break;
      point = target;
      index = next.start;
    }
  }
  return (Stretch){reference->offset + point, 1, 1, false};
}

/* The longest stretch that starts `done` points into the span. */
INLINED Stretch stretch_at(const Reference *reference, const Span *span, size_t done) {
  const Domain *domain = span->domain;
  size_t left = span->count - done, indexes[MOST_AXES];
  if (reference->pattern == PATTERN_IN_ORDER)
    return (Stretch){reference->offset + span->first + done, 1, left, false};
  if (reference->pattern == PATTERN_LINE) {
    Stretch line = along_axis(&reference->at[1], span->first + done);
    return (Stretch){reference->offset + line.start, line.stride, size_min(line.length, left),
                     line.outside};
  }
  locate(domain, span->first + done, indexes);
  if (reference->pattern == PATTERN_MASKED)
    return short_of_mask(reference, indexes);
  Stretch axes[MOST_AXES], whole = {.length = domain->columns - indexes[ALONG_COLUMNS]};
  bool layered = reference->at[ALONG_LAYERS].points;
  for (size_t k = !layered; k < MOST_AXES; k++) {
    size_t d = k ? k - 1 : ALONG_LAYERS;
    const Subscript *at = &reference->at[d];
    bool moves = at->along == ALONG_COLUMNS;
    axes[d] = along_axis(at, at->along == ALONG_NONE ? 0 : indexes[at->along]);
    whole.start = whole.start * (size_t)at->points + axes[d].start;
    whole.stride = whole.stride * (size_t)at->points + (moves ? axes[d].stride : 0);
    whole.length = moves ? size_min(whole.length, axes[d].length) : whole.length;
    whole.outside |= axes[d].outside;
  }
  const Subscript *last = &reference->at[1];
  if (!layered && domain->layers <= 1 && reference->at[0].along == ALONG_ROWS && axes[0].stride &&
      last->along == ALONG_COLUMNS && last->shift == 0 && (size_t)last->points == domain->columns)
    whole.length += (axes[0].length - 1) * domain->columns; /* whole rows follow one another */
  whole.start += reference->offset;
  whole.length = domain->points ? 1 : size_min(whole.length, left);
  return whole;
}

const double *access_read(const Reference *reference, const Span *span, const double *array,
                          size_t width, double *buffer) {
  if (reference->pattern == PATTERN_LISTED && width == 1) {
    for (size_t k = 0; k < span->count; k++)
      buffer[k] = array[reference->offset + span->domain->points[span->first + k]];
    return buffer;
  }
  for (size_t done = 0; done < span->count;) {
    Stretch stretch = stretch_at(reference, span, done);
    const double *from = array + stretch.start * width;
    double *to = buffer + done * width;
    if (stretch.outside)
      vector_zero(stretch.length * width, to);
    else if (stretch.stride == 1 && stretch.length == span->count)
      return from;
    else if (stretch.length * width == 1)
      *to = *from;
    else if (stretch.stride == 1)
      vector_copy(stretch.length * width, from, to);
    else
      for (size_t k = 0; k < stretch.length; k++)
        vector_copy(width, from + k * stretch.stride * width, to + k * width);
    done += stretch.length;
  }
  return buffer;
}

void access_accumulate(const Reference *reference, const Span *span, bool subtract, Lanes a,
                       Lanes b, double *array) {
  if (reference->pattern == PATTERN_LISTED) {
    for (size_t k = 0; k < span->count; k++) {
      double amount = a.at[k & a.mask] * b.at[k & b.mask];
      array[reference->offset + span->domain->points[span->first + k]] +=
          subtract ? -amount : amount;
    }
    return;
  }
  for (size_t done = 0; done < span->count;) {
    Stretch stretch = stretch_at(reference, span, done);
    double *to = array + stretch.start;
    Lanes operands[4] = {{a.at + (done & a.mask), a.mask},
                         {b.at + (done & b.mask), b.mask},
                         {to, SIZE_MAX},
                         {to, 0}};
    done += stretch.length;
    if (stretch.outside)
      continue;
    if (stretch.stride == 1 && stretch.length >= CHUNK) {
      kernel_apply(subtract ? OP_MULTIPLY_FROM : OP_MULTIPLY_ADD, stretch.length, operands, to);
      continue;
    }
    for (size_t k = 0; k < stretch.length; k++) {
      double amount = operands[0].at[k & a.mask] * operands[1].at[k & b.mask];
      to[k * stretch.stride] += subtract ? -amount : amount;
    }
  }
}

void access_index(const Reference *reference, const Span *span, double *values) {
  const Subscript *index = &reference->at[1];
  for (size_t k = 0; reference->masked && k < span->count; k++)
    values[k] = !reference->masked[span->first + k];
  for (size_t k = 0; !reference->masked && k < span->count; k++) {
    size_t indexes[MOST_AXES];
    locate(span->domain, span->first + k, indexes);
    int64_t at = (int64_t)indexes[index->along] + index->shift;
    values[k] = (double)(index->boundary == BOUNDARY_PERIODIC ? wrap(at, index->points) : at);
  }
}
