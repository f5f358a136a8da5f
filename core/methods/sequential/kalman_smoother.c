/* The extended Kalman smoother: one pass of the filter, and one back over its tape. Where the whole
 * tape would be large, the filter is saved every √nodes, and each segment's tape is made again. */
#include <math.h>

#include "base/vector.h"
#include "diagnose/forecast.h"
#include "methods/sequential/small_smoother.h"
#include "sweep/smoother.h"

/* A step is the model's, plus an error of the stated kind, if it misses by this share at most. */
#define ROUNDING 1e-12
/* Beyond this, fresh memory takes about as long to touch as the filter takes to run again. */
#define LARGEST_TAPE_BYTES 256e6

typedef struct {
  Kalman *kalman;
  const View *view;
  Smoother *smoother;
  Bands *bands;
  double *forecasts, *means; /* a row a node */
  double *std, *std_row;     /* a row a kept node, and the one in hand; NULL if unwanted */
  double *controls, *reached, *spare;
  double *saved; /* the filter's mean and root at the end of each segment */
  bool exact;    /* the smoother's own controls lead to its states */
  bool has_cost;
  bool cost_is_known; /* a linear problem's least cost is half its squared innovations */
  Cost cost;
} Smoothing;

static FilterUse use_of(const View *view) {
  return view->output_std == STD_UNWANTED ? FILTER_SMOOTHED : FILTER_SMOOTHED_WITH_STD;
}

static size_t control_room(const View *view) {
  return size_max(view->prior.covariance->rank, noise_rank(view));
}

static size_t spare_room(const View *view) {
  return size_max(view->size, view->timeline->most_per_node);
}

static View in_segments(const Task *task) {
  View view = *task->view;
  double whole = filter_bytes(&view, use_of(&view));
  if (whole > fmin(LARGEST_TAPE_BYTES, (double)task->budget / 2))
    view.part.taped_nodes = (size_t)ceil(sqrt((double)node_count(&view)));
  return view;
}

static size_t segment_count(const View *view) {
  return view->part.taped_nodes ? node_count(view) / view->part.taped_nodes : 0;
}

static size_t saved_size(const View *view) {
  return size_mul(view->size, padded(size_max(filter_columns(view), 1)) + 1);
}

static double bytes(const Task *task) {
  const View segmented = in_segments(task), *view = &segmented;
  double rows = 2 * ((double)(view->last_node - view->first_node) + 1) + 1;
  if (view->output_std != STD_UNWANTED)
    rows += (double)view_kept_count(view);
  return kalman_bytes(view, use_of(view)) + bands_bytes(view, BANDS_OF_ALL_NODES) +
         8 * (rows * (double)view->size + (double)segment_count(view) * (double)saved_size(view) +
              (double)control_room(view) + (double)spare_room(view));
}

static double *row_at(const Smoothing *s, double *rows, size_t node) {
  return rows + (node - s->view->first_node) * s->view->size;
}

static Status keep_forecast(void *self, size_t node, const Estimate *estimate) {
  Smoothing *s = self;
  vector_copy(s->view->size, estimate->background, row_at(s, s->forecasts, node));
  const View *view = s->view;
  Filter *filter = s->kalman->filter;
  size_t done = node + 1 - view->first_node, length = view->part.taped_nodes;
  if (length && done % length == 0 && node < view->last_node) {
    double *saved = s->saved + (done / length - 1) * saved_size(view);
    vector_copy(view->size, estimate->mean, saved);
    vector_copy(view->size * filter->stride, filter->root, saved + view->size);
    filter_rewind_tape(filter);
  }
  return STATUS_OK;
}

/* Makes the tape again if `last` ends a segment that has been overwritten. */
static void tape_again(Smoothing *s, size_t last) {
  const View *view = s->view;
  Extended *extended = s->kalman->extended;
  size_t done = last + 1 - view->first_node, length = view->part.taped_nodes;
  if (!length || done % length || last == view->last_node)
    return;
  if (done > length) {
    const double *saved = s->saved + (done / length - 2) * saved_size(view);
    vector_copy(view->size, saved, extended->mean);
    vector_copy(view->size * extended->filter->stride, saved + view->size, extended->filter->root);
    filter_rewind_tape(extended->filter);
  }
  extended->gates = false;
  for (size_t node = last + 1 - length; node <= last && !s->kalman->context->status; node++)
    extended_step(s->kalman->context, extended, node);
  s->smoother->cursor = extended->filter->tape_end;
}

static void add_control_cost(Smoothing *s, size_t node) {
  if (node == s->view->first_node)
    s->cost.background = prior_cost(s->view, s->controls);
  else
    s->cost.model_error += vector_dot(noise_rank(s->view), s->controls, s->controls) / 2;
}

static void smooth(Smoothing *s, const Spread *last) {
  const View *view = s->view;
  smoother_begin(s->smoother, s->std != NULL);
  for (size_t node = view->last_node + 1; node-- > view->first_node;) {
    tape_again(s, node);
    if (context_poll(s->kalman->context))
      return;
    double *mean = row_at(s, s->means, node);
    smoother_shift(s->smoother, mean);
    vector_add(view->size, 1, row_at(s, s->forecasts, node), mean);
    view_clamp(view, 1, mean);
    double *std = s->std && view_keeps(view, node) ? s->std_row -= view->size : NULL;
    if (std && node == view->last_node) {
      spread_moments(last, view->size, NULL, std);
      bands_of_root(s->bands, node, mean, (Columns){last->matrix, last->columns, last->columns});
    } else {
      smoother_errors(s->smoother, std, s->bands, node, mean);
    }
    smoother_back(s->smoother, s->controls);
    if (s->exact)
      add_control_cost(s, node);
  }
}

static bool whitens_exactly(const Covariance *c) {
  return !c || c->definite || c->diagonal;
}

/* An extended smoother's states need not be a run of the model. Finds the errors that lead into a
 * node, and returns false if none do, or if the least of them is not known. */
static bool explain_state(Smoothing *s, size_t node) {
  const View *view = s->view;
  Evaluator *e = s->kalman->filter->evaluator;
  size_t size = view->size;
  const double *z = row_at(s, s->means, node);
  double scale;
  bool first = node == view->first_node;
  if (!whitens_exactly(first ? view->prior.covariance : noise_at(view, node - 1, &scale)))
    return false;
  if (first) {
    vector_combine(size, 1, z, -1, view->prior.mean, s->spare);
    prior_whiten(e, s->spare, s->controls);
    prior_root(e, 1, s->controls, s->reached);
    vector_add(size, 1, view->prior.mean, s->reached);
  } else {
    advance(e, node - 1, 1, z - size, s->reached);
    vector_combine(size, 1, z, -1, s->reached, s->spare);
    noise_whiten(e, node - 1, s->spare, s->controls);
    noise_add_root(e, node - 1, 1, s->controls, s->reached);
  }
  const double *forecast = row_at(s, s->forecasts, node);
  for (size_t i = 0; i < size; i++) {
    double magnitude = fabs(z[i]) + fabs(forecast[i]) + fabs(s->spare[i]);
    if (!(fabs(z[i] - s->reached[i]) <= ROUNDING * magnitude))
      return false;
  }
  add_control_cost(s, node);
  return true;
}

static void deliver(Smoothing *s, const Output *output) {
  const View *view = s->view;
  Evaluator *e = s->kalman->filter->evaluator;
  for (size_t node = view->first_node; node <= view->last_node; node++) {
    Estimate estimate = {.mean = row_at(s, s->means, node),
                         .background = row_at(s, s->forecasts, node),
                         .band = bands_at(s->bands, node)};
    if (s->std && view_keeps(view, node)) {
      estimate.std = s->std_row;
      s->std_row += view->size;
    }
    if (output->take(output->self, node, &estimate))
      return;
    s->has_cost = s->has_cost && (s->exact || explain_state(s, node));
    if (s->has_cost && !s->cost_is_known) {
      misfit(e, node, 1, estimate.mean, s->spare);
      misfit_add_cost(e, node, s->spare, &s->cost);
    }
  }
}

static Status run(Context *context, const Task *task, const Output *output, Outcome *outcome) {
  View segmented = in_segments(task);
  Task own = task_less(task, &segmented, 0);
  Kalman *k = kalman_new(context, &own, use_of(&segmented));
  if (!k)
    return context->status;
  const View *view = &k->view;
  size_t size = view->size, nodes = view->last_node - view->first_node + 1;
  size_t kept = view_kept_count(view);
  bool with_std = view->output_std != STD_UNWANTED;
  Smoothing s = {.kalman = k,
                 .view = view,
                 .smoother = smoother_new(context, k->filter, with_std),
                 .bands = bands_new(context, view, BANDS_OF_ALL_NODES),
                 .forecasts = context_doubles(context, nodes, size),
                 .means = context_doubles(context, nodes, size),
                 .std = with_std ? context_doubles(context, kept, size) : NULL,
                 .controls = context_doubles(context, control_room(view), 1),
                 .reached = context_doubles(context, size, 1),
                 .spare = context_doubles(context, spare_room(view), 1),
                 .saved = context_doubles(context, segment_count(view), saved_size(view)),
                 .exact = model_is_affine(view->model) && !view->estimated_count && !view->lower &&
                          k->extended->inflation == 1,
                 .has_cost = true};
  if (context->status)
    return context->status;
  /* The filter's own standard deviations are of no use here. */
  k->view.output_std = STD_UNWANTED;
  Smoothed small = {.forecasts = s.forecasts, .means = s.means, .std = s.std, .bands = s.bands};
  if (small_smooth(k, &small)) {
    s.cost = s.exact ? small.cost : (Cost){0};
    s.std_row = s.std;
    kalman_conclude(k, outcome);
  } else if (!kalman_pass(k, &(Output){keep_forecast, &s}, outcome)) {
    s.std_row = s.std ? s.std + kept * size : NULL;
    smooth(&s, &outcome->spread);
  }
  s.cost_is_known = s.exact && view->linear && !view_gates(view);
  if (s.cost_is_known)
    s.cost.observations = fmax(0, outcome->innovation_cost - cost_total(&s.cost));
  if (!context->status)
    deliver(&s, output);
  outcome->has_cost = s.has_cost && isfinite(cost_total(&s.cost));
  outcome->cost = s.cost;
  return context->status;
}

const Method method_kalman_smoother = {
    .name = "kalman_smoother",
    .summary = "each state given all the observations: exact if linear, else extended",
    .options = kalman_options,
    .option_count = KALMAN_OPTIONS,
    .traits = KALMAN_TRAITS,
    .bytes = bytes,
    .run = run,
    .likelihood = kalman_likelihood,
};
