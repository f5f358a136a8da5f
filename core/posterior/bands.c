#include "posterior/bands.h"

#include <math.h>

#include "base/vector.h"

/* Columns are taken a few at a time: enough to fill the vector lanes of a small state, and so few
 * for a large one that they add little to the method's own memory. */
enum { BATCH_NUMBERS = 4096, LEAST_BATCH = 2, MOST_BATCH = 64 };
/* The samples give each standard deviation to about 13%. */
enum { MOST_EXACT_RANK = 512, PRIOR_SAMPLES = 32 };

struct Bands {
  Context *context;
  View view; /* with the passive streams */
  Evaluator *evaluator;
  const Function *derived;
  bool of_all_nodes;
  size_t batch, derived_size;
  double *fitted, *derived_std;
  double *columns, *changes, *origins, *sums;
};

typedef struct {
  size_t batch, derived, outputs, fitted, rows;
} Sizes;

static Sizes sizes_for(const View *view, BandsExtent extent) {
  const Function *derived = view->problem->derived.function;
  size_t most = view->timeline->most_per_node;
  Sizes s = {.derived = derived ? derived->outputs : 0};
  s.outputs = size_max(most, s.derived);
  s.batch = view->size <= BANDS_SMALL_STATE ? BANDS_SMALL_STATE : LEAST_BATCH;
  while (s.batch < (extent == BANDS_OF_ONE_ROOT ? size_min(view->size, MOST_BATCH) : MOST_BATCH) &&
         size_mul(2 * s.batch, size_max(view->size, s.outputs)) <= BATCH_NUMBERS)
    s.batch *= 2;
  s.fitted = extent == BANDS_OF_ALL_NODES ? view_value_count(view) : most;
  s.rows = extent == BANDS_OF_ALL_NODES ? view_kept_count(view) + 1 : 1;
  return s;
}

static bool has_bands(const View *view) {
  return view->output_std != STD_UNWANTED && (view->stream_count || view->problem->derived.count);
}

double bands_bytes(const View *view, BandsExtent extent) {
  if (!has_bands(view))
    return 0;
  View scored = view_with_passive(view);
  Sizes s = sizes_for(&scored, extent);
  return sizeof(Bands) + observer_bytes(&scored, s.batch) +
         8 * ((double)s.fitted + (double)s.rows * (double)s.derived +
              (double)s.batch * ((double)view->size + (double)s.outputs) +
              2 * (double)scored.timeline->most_per_node);
}

Bands *bands_new(Context *context, const View *view, BandsExtent extent) {
  Bands *b = has_bands(view) ? NEW(context, Bands, 1) : NULL;
  if (!b)
    return NULL;
  View scored = view_with_passive(view);
  Sizes s = sizes_for(&scored, extent);
  *b = (Bands){.context = context,
               .view = scored,
               .derived = view->problem->derived.function,
               .of_all_nodes = extent == BANDS_OF_ALL_NODES,
               .batch = s.batch,
               .derived_size = s.derived,
               .fitted = context_doubles(context, s.fitted, 1),
               .derived_std = context_doubles(context, s.rows, s.derived),
               .columns = context_doubles(context, view->size, s.batch),
               .changes = context_doubles(context, s.outputs, s.batch),
               .origins = context_doubles(context, scored.timeline->most_per_node, 1),
               .sums = context_doubles(context, scored.timeline->most_per_node, 1)};
  b->evaluator = observer_new(context, &b->view, s.batch);
  return context->status ? NULL : b;
}

/* A node's part of the store. */
typedef struct {
  double *fitted, *derived;
  size_t values, derived_size;
} Slot;

static Slot slot_of(Bands *b, size_t node) {
  Observations seen = observations_at(b->evaluator, node);
  Slot slot = {.fitted = b->fitted + (b->of_all_nodes ? seen.offset : 0), .values = seen.count};
  if (b->of_all_nodes && !view_lists_values(&b->view, node))
    slot.values = 0;
  if (!b->derived || (node <= b->view.last_node && !view_keeps(&b->view, node)))
    return slot;
  size_t every = b->view.problem->output_every, row = 0;
  if (b->of_all_nodes)
    row = (view_node(&b->view, node).step + every - 1) / every -
          view_node(&b->view, b->view.first_node).step / every;
  slot.derived = b->derived_std + row * b->derived_size;
  slot.derived_size = b->derived_size;
  return slot;
}

static ErrorBand band_in(Slot slot) {
  return (ErrorBand){slot.values ? slot.fitted : NULL, slot.derived};
}

bool bands_wanted(Bands *b, size_t node) {
  Slot slot = b ? slot_of(b, node) : (Slot){0};
  return slot.values || slot.derived_size;
}

ErrorBand bands_at(Bands *b, size_t node) {
  return b ? band_in(slot_of(b, node)) : (ErrorBand){0};
}

static void copy_or_zero(size_t size, const double *from, double *to) {
  if (from)
    vector_copy(size, from, to);
  else
    vector_zero(size, to);
}

void bands_begin(Bands *b, size_t node, ErrorBand from) {
  if (!b)
    return;
  Slot slot = slot_of(b, node);
  copy_or_zero(slot.values, from.fitted, slot.fitted);
  if (slot.derived)
    copy_or_zero(slot.derived_size, from.derived, slot.derived);
}

void bands_scale(Bands *b, size_t node, double factor) {
  if (!b || factor == 1)
    return;
  Slot slot = slot_of(b, node);
  vector_scale(slot.values, factor, slot.fitted);
  vector_scale(slot.derived_size, factor, slot.derived);
}

static const double *batch_from(Bands *b, Columns all, size_t first, size_t count) {
  if (count == all.stride)
    return all.matrix;
  for (size_t i = 0; i < b->view.size; i++)
    vector_copy(count, all.matrix + i * all.stride + first, b->columns + i * count);
  return b->columns;
}

static Call probe_call(Evaluator *e, Probe probe, size_t count, const double *z) {
  Call call = evaluator_call(e, probe.node, count, z);
  call.length = 0;
  call.row = probe.row;
  return call;
}

void probe_values(Evaluator *e, Probe probe, size_t count, const double *z, double *values) {
  Call call = probe_call(e, probe, count, z);
  probe.function->kind->value(probe.function, &call, count, z, values);
}

static void differentiate(Bands *b, Probe probe, const double *z, size_t count, const double *dz) {
  Call call = probe_call(b->evaluator, probe, 1, z);
  probe.function->kind->tangent(probe.function, &call, z, count, dz,
                                evaluator_parameter_changes(b->evaluator, count, dz), b->changes);
}

static void add_lengths(size_t rows, size_t count, const double *changes, double *std) {
  for (size_t i = 0; i < rows; i++) {
    double length = vector_norm(count, changes + i * count);
    std[i] = std[i] == 0 ? length : hypot(std[i], length);
  }
}

static void add_batch(Bands *b, size_t node, Slot slot, const double *z, size_t count,
                      const double *dz) {
  departure_tangent(b->evaluator, node, z, count, dz, b->changes);
  add_lengths(slot.values, count, b->changes, slot.fitted);
  if (!slot.derived)
    return;
  differentiate(b, (Probe){b->derived, node, 0}, z, count, dz);
  add_lengths(slot.derived_size, count, b->changes, slot.derived);
}

void bands_add(Bands *b, size_t node, const double *z, Columns root) {
  Slot slot = b ? slot_of(b, node) : (Slot){0};
  if (!slot.values && !slot.derived)
    return;
  for (size_t first = 0; first < root.count && !context_stopped(b->context); first += b->batch) {
    size_t count = size_min(b->batch, root.count - first);
    add_batch(b, node, slot, z, count, batch_from(b, root, first, count));
  }
}

void bands_of_probe(Bands *b, Probe probe, const double *z, Columns root, double *std) {
  vector_zero(probe.function->outputs, std);
  for (size_t first = 0; first < root.count && !context_stopped(b->context); first += b->batch) {
    size_t count = size_min(b->batch, root.count - first);
    differentiate(b, probe, z, count, batch_from(b, root, first, count));
    add_lengths(probe.function->outputs, count, b->changes, std);
  }
}

ErrorBand bands_of_root(Bands *b, size_t node, const double *z, Columns root) {
  bands_begin(b, node, (ErrorBand){0});
  bands_add(b, node, z, root);
  return bands_at(b, node);
}

/* The root of h P hᵀ for each row h of a Jacobian. */
static void project(size_t rows, size_t size, const double *jacobian, const double *covariance,
                    size_t stride, double *std) {
  for (const double *h = jacobian; rows > 0; rows--, h += size) {
    double variance = 0;
    for (size_t i = 0; i < size; i++)
      for (size_t j = 0; h[i] != 0 && j < size; j++)
        variance += h[i] * covariance[i * stride + j] * h[j];
    *std++ = variance < 0 ? 0 : sqrt(variance);
  }
}

ErrorBand bands_of_covariance(Bands *b, size_t node, const double *z, const double *covariance,
                              size_t stride) {
  Slot slot = b ? slot_of(b, node) : (Slot){0};
  if (!slot.values && !slot.derived)
    return (ErrorBand){0};
  size_t size = b->view.size;
  matrix_identity(size, b->columns);
  departure_tangent(b->evaluator, node, z, size, b->columns, b->changes);
  project(slot.values, size, b->changes, covariance, stride, slot.fitted);
  if (slot.derived) {
    differentiate(b, (Probe){b->derived, node, 0}, z, size, b->columns);
    project(slot.derived_size, size, b->changes, covariance, stride, slot.derived);
  }
  return band_in(slot);
}

ErrorBand bands_of_prior(Bands *b, size_t node, const double *z) {
  if (!bands_wanted(b, node))
    return (ErrorBand){0};
  const Covariance *prior = b->view.prior.covariance;
  bool sampled = prior->rank > MOST_EXACT_RANK;
  size_t total = sampled ? PRIOR_SAMPLES : prior->rank;
  Mark mark = context_mark(b->context);
  double *v = context_doubles(b->context, prior->rank, b->batch);
  double *work = context_doubles(b->context, covariance_work(prior, b->batch), 1);
  Random random = random_seeded(0, RANDOM_POSTERIOR);
  bands_begin(b, node, (ErrorBand){0});
  for (size_t first = 0; first < total && !context_poll(b->context); first += b->batch) {
    size_t count = size_min(b->batch, total - first);
    vector_zero(prior->rank * count, v);
    if (sampled)
      random_normals(&random, prior->rank * count, v);
    for (size_t j = 0; !sampled && j < count; j++)
      v[(first + j) * count + j] = 1;
    prior->kind->root(prior, count, v, b->columns, work);
    add_batch(b, node, slot_of(b, node), z, count, b->columns);
  }
  bands_scale(b, node, sampled ? 1 / sqrt(PRIOR_SAMPLES) : 1);
  context_release(b->context, mark);
  return bands_at(b, node);
}

/* Sums are taken about the first member's value, so that little cancels. */
ErrorBand bands_of_members(Bands *b, size_t node, const Spread *members) {
  Slot slot = b ? slot_of(b, node) : (Slot){0};
  if (!slot.values)
    return (ErrorBand){0};
  Columns all = {members->matrix, members->columns, members->columns};
  vector_zero(slot.values, slot.fitted);
  vector_zero(slot.values, b->sums);
  for (size_t first = 0; first < all.count && !context_stopped(b->context); first += b->batch) {
    size_t count = size_min(b->batch, all.count - first);
    departure(b->evaluator, node, count, batch_from(b, all, first, count), b->changes);
    for (size_t i = 0; i < slot.values; i++) {
      const double *row = b->changes + i * count;
      double origin = first ? b->origins[i] : row[0], sum = 0, squares = 0;
#pragma omp simd reduction(+ : sum, squares)
      for (size_t j = 0; j < count; j++) {
        sum += row[j] - origin;
        squares += (row[j] - origin) * (row[j] - origin);
      }
      b->origins[i] = origin;
      b->sums[i] += sum;
      slot.fitted[i] += squares;
    }
  }
  double n = (double)all.count;
  for (size_t i = 0; i < slot.values; i++)
    slot.fitted[i] = sqrt(fabs(slot.fitted[i] - b->sums[i] * b->sums[i] / n) / (n - 1));
  return (ErrorBand){.fitted = slot.fitted};
}
