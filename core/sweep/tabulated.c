#include "sweep/tabulated.h"

#include <string.h>

#include "base/vector.h"
#include "posterior/rounding.h"
#include "sweep/extended.h"
#include "sweep/small.h"

/* A filter's memory must not grow with the steps, beyond this. */
#define MOST_BYTES 16e6
/* Mirroring P stalls the vector loads after it. Under matrices of at most this norm, its rounding
 * grows 65,000-fold at most in so many steps without. */
#define MILD_NORM 2.0
enum { MILD_STEPS = 8 };

/* The step that leaves a node, and where its values lie. */
typedef struct {
  _Alignas(64) double offset[LANES];
  const Square *transposed; /* of its matrix; a step like the one before shares that one's */
  Observations seen;
} Entry;

struct Tabulated {
  Square identity;
  const View *view;
  Extended *extended; /* takes the first nodes of a likelihood, while the prior may be vague */
  Evaluator *evaluator;
  size_t nodes;
  Entry *entries;
  Square *matrices;
  double *rows, *departures; /* of each value: H, and H 0 - y */
  double *parameters;        /* at which those hold */
  bool *shapes;              /* for each parameter, whether they depend on it */
  bool filled, mild;
  double *weighted, *residuals, *tape, *means;
};

static size_t tape_size(const View *view) {
  return size_add(size_mul(node_count(view), small_tape_size(view->size, 0)),
                  size_mul(view_value_count(view), 2 * view->size + 2)) +
         LANES;
}

double tabulated_bytes(const View *view) {
  bool suits = view->linear && view->size <= LANES && noise_rank(view) &&
               filter_has_innovations(view) && !view_variances_underflow(view) &&
               view->model_error.count == 1 && view->model_error.covariances[0]->diagonal;
  for (size_t i = 0; i < view->stream_count; i++)
    suits = suits && !view->streams[i].root;
  if (!suits)
    return 0;
  double bytes = (double)node_count(view) * (sizeof(Entry) + sizeof(Square) + 8 * LANES) +
                 8 * ((LANES + 1) * (double)view_value_count(view) + (double)tape_size(view)) +
                 filter_bytes(view, FILTER_FORWARD) + extended_bytes(view);
  return bytes <= MOST_BYTES ? bytes : 0;
}

static void find_shaping_parameters(const View *view, bool *shapes) {
  const Model *model = view->model;
  const bool *start = view->problem->background.start.reads;
  for (size_t k = 0; k < model->parameter_count; k++) {
    shapes[k] = model->map || !model->step_reads || model->step_reads[k] || (start && start[k]);
    for (size_t i = 0; i < view->stream_count; i++) {
      const bool *reads = view->streams[i].stated->observed.reads;
      shapes[k] = shapes[k] || (reads && reads[k]);
    }
  }
}

Tabulated *tabulated_new(Context *context, const View *view) {
  if (tabulated_bytes(view) == 0)
    return NULL;
  size_t nodes = node_count(view), values = view_value_count(view);
  size_t parameters = view->model->parameter_count, most = view->timeline->most_per_node;
  Tabulated made = {.view = view,
                    .extended = extended_new(context, filter_new(context, view, FILTER_FORWARD)),
                    .nodes = nodes,
                    .entries = NEW(context, Entry, nodes),
                    .matrices = NEW(context, Square, nodes),
                    .rows = context_doubles(context, values, LANES),
                    .departures = context_doubles(context, values, 1),
                    .parameters = context_doubles(context, parameters, 1),
                    .shapes = NEW(context, bool, parameters),
                    .weighted = context_doubles(context, most, LANES),
                    .residuals = context_doubles(context, most, 1),
                    .tape = context_doubles(context, tape_size(view), 1),
                    .means = context_doubles(context, nodes, LANES)};
  if (context->status)
    return NULL;
  made.evaluator = made.extended->filter->evaluator;
  for (size_t i = 0; i < view->size; i++)
    made.identity.row[i][i] = 1;
  find_shaping_parameters(view, made.shapes);
  return context_copy(context, &made, 1, sizeof made);
}

static bool is_current(Tabulated *t) {
  bool current = t->filled;
  for (size_t k = 0; k < t->view->model->parameter_count; k++) {
    current = current && (!t->shapes[k] || t->parameters[k] == t->view->values->of[k]);
    t->parameters[k] = t->view->values->of[k];
  }
  t->filled = true;
  return current;
}

static void tabulate(Tabulated *t) {
  static const double zero[LANES];
  const double *identity = &t->identity.row[0][0];
  Square *next = t->matrices, matrix = {0};
  t->mild = true;
  for (size_t k = 0; k < t->nodes; k++) {
    size_t node = t->view->first_node + k;
    Entry *entry = &t->entries[k];
    entry->seen = observations_at(t->evaluator, node);
    departure(t->evaluator, node, 1, zero, t->departures + entry->seen.offset);
    departure_tangent(t->evaluator, node, zero, LANES, identity,
                      t->rows + entry->seen.offset * LANES);
    if (k + 1 == t->nodes)
      break;
    advance(t->evaluator, node, 1, zero, entry->offset);
    advance_tangent(t->evaluator, node, zero, LANES, identity, &matrix.row[0][0]);
    for (size_t i = 0; i < t->view->size; i++) {
      double sizes[LANES];
      EACH_LANE(sizes[p] = fabs(matrix.row[i][p]))
      t->mild = t->mild && lanes_sum(sizes) <= MILD_NORM;
    }
    small_transpose(&matrix, next);
    // NOLINTNEXTLINE(bugprone-suspicious-memory-comparison,cert-exp42-c,cert-flp37-c): bits
    entry->transposed = k && memcmp(next, next - 1, sizeof *next) == 0 ? next - 1 : next++;
  }
}

typedef struct {
  SmallFilter filter;
  _Alignas(64) double mean[LANES], noise[LANES];
  double noise_scale;                                /* for which `noise` holds the variances */
  double log_scale, last_std, last_weight, last_log; /* most streams have one error */
} Pass;

INLINED bool observe(const Tabulated *t, Pass *pass, const Observations *seen, double *tape) {
  const View *view = t->view;
  size_t at = 0;
  for (const Record *record = seen->records; at < seen->count; record++) {
    const double *values = record_values(view, record);
    for (size_t j = 0; j < record_width(record); j++, at++) {
      double std = record_std(view, record, j), weight = 0, products[LANES];
      if (!isnan(values[j])) {
        if (std != pass->last_std) {
          pass->last_weight = 1 / (pass->last_std = std);
          pass->last_log = LOG_ROOT_TWO_PI + log(std);
        }
        weight = pass->last_weight;
        pass->log_scale += pass->last_log;
      }
      const double *row = t->rows + (seen->offset + at) * LANES;
      double *weighted = t->weighted + at * LANES;
      EACH_LANE(weighted[p] = weight * row[p]; products[p] = row[p] * pass->mean[p])
      t->residuals[at] = weight * (t->departures[seen->offset + at] + lanes_sum(products));
    }
  }
  bool safe = small_update(&pass->filter, view->size, at, t->weighted, t->residuals, tape);
  EACH_LANE(pass->mean[p] += pass->filter.shift[p])
  for (size_t i = 0; view->innovations && i < at; i++) {
    const double *note = tape + (i + 1) * (2 * view->size + 2) - 2;
    view->innovations[seen->offset + i] = (Innovation){note[1] / note[0], 1 / note[0]};
  }
  return safe;
}

/* What the step's rounding does to a later innovation shows in that update's own test. */
INLINED void predict(const Tabulated *t, Pass *pass, size_t k) {
  const View *view = t->view;
  const Entry *entry = &t->entries[k];
  if (view->timeline->split_count || isnan(pass->noise_scale)) {
    const double *std = noise_at(view, view->first_node + k, &pass->noise_scale)->std;
    for (size_t i = 0; i < view->size; i++)
      pass->noise[i] = (pass->noise_scale * std[i]) * (pass->noise_scale * std[i]);
  }
  double next[LANES];
  EACH_LANE(next[p] = entry->offset[p])
  for (size_t i = 0; i < view->size; i++)
    EACH_LANE(next[p] += pass->mean[i] * entry->transposed->row[i][p])
  EACH_LANE(pass->mean[p] = next[p])
  small_propagate(&pass->filter, view->size, entry->transposed, pass->noise,
                  !t->mild || k % MILD_STEPS == 0);
}

/* From the forecast at the k-th node. With `keeps`, it leaves a tape and the means. */
VECTORIZED static bool run_forward(const Tabulated *t, Pass *pass, size_t k, bool keeps) {
  bool safe = true;
  for (double *tape = t->tape; safe; k++) {
    const Observations *seen = &t->entries[k].seen;
    safe = observe(t, pass, seen, tape);
    if (keeps) {
      tape += small_tape_size(t->view->size, seen->count);
      EACH_LANE(t->means[k * LANES + p] = pass->mean[p])
    }
    if (k + 1 == t->nodes)
      break;
    predict(t, pass, k);
  }
  return safe && isfinite(pass->filter.innovation_cost);
}

static Pass begin(Tabulated *t, const double *mean) {
  const Filter *filter = t->extended->filter;
  if (!is_current(t))
    tabulate(t);
  Pass pass = {.filter.determinant = 1, .noise_scale = NAN, .last_std = NAN};
  vector_copy(filter->size, mean, pass.mean);
  small_from_root(&pass.filter, filter->size, filter->root);
  return pass;
}

bool tabulated_filter(Tabulated *t, double *log_likelihood) {
  const View *view = t->view;
  Extended *x = t->extended;
  Context *context = x->filter->context;
  size_t k = 0;
  double log_scale = 0;
  for (size_t observed = 0; observed < 2 * view->size; k++) {
    if (k + 1 == t->nodes || extended_step(context, x, view->first_node + k))
      return false;
    observed += observations_at(t->evaluator, view->first_node + k).count > 0;
    log_scale += misfit_log_scale(t->evaluator, view->first_node + k);
  }
  Pass pass = begin(t, x->mean);
  for (size_t i = 0; i < view->size; i++)
    pass.filter.largest[i] = pass.filter.p.row[i][i];
  predict(t, &pass, k - 1);
  if (!run_forward(t, &pass, k, false))
    return false;
  *log_likelihood = filter_log_likelihood(x->filter) - log_scale - pass.log_scale -
                    pass.filter.innovation_cost -
                    (pass.filter.log_determinant + log(pass.filter.determinant)) / 2;
  return isfinite(*log_likelihood);
}

static void run_backward(const Tabulated *t) {
  size_t size = t->view->size;
  const double *tape = t->tape + tape_size(t->view) - LANES;
  SmallSmoother smoother = {0};
  Square matrix;
  for (size_t k = t->nodes; k-- > 0;) {
    size_t count = t->entries[k].seen.count;
    tape -= small_tape_size(size, count);
    small_undo_update(&smoother, size, count, tape, t->means + k * LANES, NULL);
    if (k && (k + 1 == t->nodes || t->entries[k - 1].transposed != t->entries[k].transposed))
      small_transpose(t->entries[k - 1].transposed, &matrix);
    if (k)
      small_undo_predict(&smoother, size, &matrix);
  }
}

bool tabulated_means(Tabulated *t, bool smoothed, const Output *output) {
  filter_begin(t->extended->filter, NULL);
  Pass pass = begin(t, t->view->prior.mean);
  if (!run_forward(t, &pass, 0, true))
    return false;
  if (smoothed)
    run_backward(t);
  for (size_t k = 0; k < t->nodes; k++)
    if (output->take(output->self, t->view->first_node + k,
                     &(Estimate){.mean = t->means + k * LANES}))
      break;
  return true;
}
