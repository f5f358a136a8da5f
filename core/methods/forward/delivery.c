/* An experiment's estimate: its run, with tangents along the columns of its unknowns' root. */
#include "base/vector.h"
#include "diagnose/forecast.h"
#include "methods/forward/experiment.h"
#include "posterior/bands.h"

/* An integrator may pass a bound by this part of the state's largest size. */
#define TOLERATED_EXCESS 1e-7

typedef struct {
  const View *view;
  double *excess, *largest;
} Excursions;

static bool note_excursions(void *self, size_t node, const double *z, double *changes) {
  const Excursions *e = self;
  (void)node, (void)changes;
  for (size_t i = 0; i < e->view->model->size; i++) {
    e->excess[i] = fmax(e->excess[i], fmax(e->view->lower[i] - z[i], z[i] - e->view->upper[i]));
    e->largest[i] = fmax(e->largest[i], fabs(z[i]));
  }
  return true;
}

bool experiment_leaves_bounds(ExperimentFit *fit) {
  size_t states = fit->view->model->size;
  double *both = view_bounds_states(fit->view) ? context_doubles(fit->context, 2, states) : NULL;
  if (!both)
    return false;
  Excursions e = {fit->view, both, both + states};
  run_visit(fit->run, fit->tried, 0, NULL, &(Visitor){note_excursions, &e});
  bool leaves = false;
  for (size_t i = 0; i < states; i++)
    leaves = leaves || e.excess[i] > TOLERATED_EXCESS * e.largest[i];
  context_free(fit->context, both);
  return leaves;
}

typedef struct {
  const View *view;
  const Output *output;
  size_t columns;
  double *mean, *std, *last_root;
  Bands *bands;
} Delivery;

double experiment_delivery_bytes(const View *view) {
  double size = (double)run_size(view);
  return 8 * ((double)view->size * (size + 2) + size * size) +
         bands_bytes(view, BANDS_OF_ONE_ROOT) + forecast_bytes(view, SPREAD_ROOT, run_size(view));
}

static bool hand_over(void *self, size_t node, const double *z, double *changes) {
  const Delivery *d = self;
  const View *view = d->view;
  vector_copy(view->size, z, d->mean);
  view_clamp(view, 1, d->mean);
  Estimate estimate = {.mean = d->mean};
  if (d->std && view_keeps(view, node)) {
    matrix_row_norms(view->size, d->columns, changes, d->std);
    estimate.std = d->std;
  }
  if (d->bands)
    estimate.band = bands_of_root(d->bands, node, z, (Columns){changes, d->columns, d->columns});
  if (node == view->last_node)
    vector_copy(view->size * d->columns, changes, d->last_root);
  return !d->output->take(d->output->self, node, &estimate);
}

Status experiment_deliver(ExperimentFit *fit, const double *root, const Output *output,
                          Outcome *outcome) {
  Context *context = fit->context;
  const View *view = fit->view;
  size_t columns = root ? fit->run->size : 0;
  double *last_root = outcome ? context_doubles(context, view->size, columns) : NULL;
  Mark mark = context_mark(context);
  bool spreads = root && view->output_std != STD_UNWANTED;
  Delivery d = {.view = view,
                .output = output,
                .columns = columns,
                .mean = context_doubles(context, view->size, 1),
                .std = spreads ? context_doubles(context, view->size, 1) : NULL,
                .last_root = last_root,
                .bands = spreads ? bands_new(context, view, BANDS_OF_ONE_ROOT) : NULL};
  if (!context->status)
    run_visit(fit->run, fit->tried, columns, root, &(Visitor){hand_over, &d});
  context_release(context, mark);
  if (outcome) {
    outcome->has_cost = true;
    outcome->cost = fit->current.cost;
    outcome->cost.background = experiment_prior_cost(fit, 0, fit->own, fit->tried);
    outcome->spread = (Spread){root ? SPREAD_ROOT : SPREAD_NONE, columns, last_root};
  }
  return context_poll(context);
}
