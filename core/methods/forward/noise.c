#include "methods/forward/noise.h"

#include "base/vector.h"

/* Less freedom than this, or a factor beyond these, says nothing of a stream's errors. */
#define LEAST_FREEDOM 0.5
#define LEAST_FACTOR 1e-26
/* The factor of normal errors is found at once, and that of robust ones by iteration. */
#define SETTLED_RATIO 1e-9
enum { MOST_RESCALINGS = 100 };

static NoiseLevel *level_of(const NoiseLevels *noise, const View *view, size_t stream) {
  return &noise->levels[view->problem->entry.first_stream + stream];
}

NoiseLevels *noise_levels_new(Context *context, const View *view,
                              ExperimentFit *const *experiments) {
  if (!view_any(view, view_estimates_noise))
    return NULL;
  size_t count = view_distinct_streams(view);
  NoiseLevels noise = {experiments, view_experiment_count(view), NEW(context, NoiseLevel, count),
                       count, false};
  for (size_t i = 0; noise.levels && i < noise.experiment_count; i++) {
    const View *own = experiments[i]->view;
    for (size_t s = 0; s < own->stream_count; s++)
      level_of(&noise, own, s)->estimated |= own->streams[s].stated->estimate;
    RecordRange range = view_records(own);
    for (const Record *record = range.begin; record < range.end; record++)
      for (size_t j = 0; j < record_width(record); j++)
        level_of(&noise, own, record->stream)->count += !isnan(record_values(own, record)[j]);
  }
  double share = 1 - view_degrees_of_freedom(view) / fmax((double)view_present_count(view), 1);
  for (size_t s = 0; noise.levels && s < count; s++)
    noise.levels[s].even_leverage = share * noise.levels[s].count;
  return context_copy(context, &noise, 1, sizeof noise);
}

static void publish(const NoiseLevels *noise, const View *view) {
  for (size_t s = 0; s < view->stream_count; s++)
    if (level_of(noise, view, s)->estimated)
      view->streams[s].factor = level_of(noise, view, s)->factor;
}

void noise_levels_publish(const NoiseLevels *noise, const View *view) {
  for (size_t i = 0; i < noise->experiment_count; i++)
    publish(noise, &view_experiments(view)[i]);
}

void noise_levels_reset(NoiseLevels *noise) {
  for (NoiseLevel *level = noise->levels; level < noise->levels + noise->count; level++) {
    level->factor = 1;
    level->leverage = level->even_leverage;
  }
  for (size_t i = 0; i < noise->experiment_count; i++)
    publish(noise, noise->experiments[i]->view);
  noise->undetermined = false;
}

double noise_levels_cost(const NoiseLevels *noise, bool even) {
  double cost = 0;
  for (const NoiseLevel *level = noise->levels; level < noise->levels + noise->count; level++)
    cost += (level->count - (even ? level->even_leverage : level->leverage)) * log(level->factor);
  return cost;
}

static void clear_sums(NoiseLevels *noise) {
  for (size_t s = 0; s < noise->count; s++)
    noise->levels[s].sum = 0;
}

/* Σ r ρ′(r), by which the cost falls as ln f rises. */
static void add_slopes(NoiseLevels *noise, ExperimentFit *fit) {
  Misfits *m = &fit->current;
  misfits_weigh(fit->run, m, WEIGH_FOR_STEP);
  RecordRange range = view_records(fit->view);
  size_t k = 0;
  for (const Record *record = range.begin; record < range.end; record++) {
    NoiseLevel *level = level_of(noise, fit->view, record->stream);
    for (size_t end = k + record_width(record); k < end; k++)
      level->sum += m->values[k] * (m->weights ? m->weights[k] * m->residuals[k] : m->values[k]);
  }
}

static void rescale(const NoiseLevels *noise, ExperimentFit *fit) {
  const View *view = fit->view;
  Misfits *m = &fit->current;
  RecordRange range = view_records(view);
  for (const Record *record = range.begin; record < range.end; record++) {
    const NoiseLevel *level = level_of(noise, view, record->stream);
    if (!level->estimated)
      continue;
    size_t k = record->offset - range.begin->offset;
    double ratio = view->streams[record->stream].factor / level->factor;
    vector_scale(record_width(record), ratio, m->values + k);
    vector_scale(record_width(record) * m->columns, ratio, m->slopes + k * m->columns);
  }
  publish(noise, view);
  misfits_price(fit->run, m);
}

/* Returns the largest change of a factor's logarithm. */
static double move_factors(NoiseLevels *noise) {
  double largest = 0;
  noise->undetermined = false;
  for (NoiseLevel *level = noise->levels; level < noise->levels + noise->count; level++) {
    if (!level->estimated || level->count == 0)
      continue;
    double freedom = level->count - level->leverage, ratio = sqrt(level->sum / freedom);
    if (!(freedom >= LEAST_FREEDOM && level->factor * ratio > LEAST_FACTOR && isfinite(ratio))) {
      noise->undetermined = true;
      continue;
    }
    level->factor *= ratio;
    largest = fmax(largest, fabs(log(ratio)));
  }
  return largest;
}

void noise_levels_adapt(NoiseLevels *noise) {
  bool robust = true;
  for (int round = 0; robust && round < MOST_RESCALINGS; round++) {
    clear_sums(noise);
    for (size_t i = 0; i < noise->experiment_count; i++)
      add_slopes(noise, noise->experiments[i]);
    if (move_factors(noise) < SETTLED_RATIO && round > 0)
      robust = false;
    bool weighted = false;
    for (size_t i = 0; i < noise->experiment_count; i++) {
      rescale(noise, noise->experiments[i]);
      weighted = weighted || noise->experiments[i]->current.weights;
    }
    robust = robust && weighted;
  }
}

static void add_leverages(NoiseLevels *noise, const ExperimentFit *fit, const double *root,
                          double *image) {
  const Misfits *m = &fit->current;
  RecordRange range = view_records(fit->view);
  size_t k = 0, size = m->columns;
  for (const Record *record = range.begin; record < range.end; record++) {
    NoiseLevel *level = level_of(noise, fit->view, record->stream);
    for (size_t end = k + record_width(record); k < end; k++) {
      vector_zero(size, image);
      for (size_t j = 0; j < size; j++)
        vector_add(size, m->slopes[k * size + j], root + j * size, image);
      level->sum += vector_dot(size, image, image) * (m->weights ? pow(m->weights[k], 2) : 1);
    }
  }
}

double noise_levels_relever(Context *context, NoiseLevels *noise, const double *shared_root) {
  clear_sums(noise);
  for (size_t i = 0; i < noise->experiment_count; i++) {
    const ExperimentFit *fit = noise->experiments[i];
    size_t size = fit->run->size;
    double *root = context_doubles(context, size + 1, size);
    if (!root)
      return 0;
    experiment_root(fit, shared_root, root);
    add_leverages(noise, fit, root, root + size * size);
    context_free(context, root);
  }
  double largest = 0;
  for (NoiseLevel *level = noise->levels; level < noise->levels + noise->count; level++) {
    if (level->estimated)
      largest = fmax(largest, fabs(level->sum - level->leverage) /
                                  fmax(level->count - level->sum, LEAST_FREEDOM));
    level->leverage = level->sum;
  }
  return largest;
}
