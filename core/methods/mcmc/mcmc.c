/* Draws from the whole posterior. They are handed out as the members of an ensemble, from which the
 * quantiles, the derived quantities and the forecast follow. */
#include "base/vector.h"
#include "diagnose/forecast.h"
#include "methods/fitted.h"
#include "methods/mcmc/verdict.h"
#include "posterior/bands.h"
#include "posterior/unknowns.h"

enum { CHAINS, DRAWS, WARMUP, ACCEPTANCE, SEED, OPTIONS };

static const Option options[OPTIONS] = {
    {.name = "chains",
     .forms = OPTION_INTEGER,
     .min = 1,
     .max = 1000,
     .fallback = 4,
     .help = "which start apart, so that their agreement is a check"},
    {.name = "draws",
     .forms = OPTION_INTEGER,
     .min = 10,
     .max = 1e8,
     .fallback = 1000,
     .help = "that each chain keeps"},
    {.name = "warmup",
     .forms = OPTION_INTEGER,
     .min = 40,
     .max = 1e8,
     .fallback = 400,
     .help = "iterations of each chain before those, which tune the sampler"},
    {.name = "acceptance",
     .forms = OPTION_NUMBER,
     .min = 0.5,
     .max = 0.9999,
     .fallback = 0.85,
     .help = "that the step is tuned for; nearer 1 is slower, and diverges less"},
    {.name = "seed",
     .forms = OPTION_INTEGER,
     .max = 0x1p53 - 1,
     .help = "the same seed gives the same draws"},
};

static SamplerSettings settings_of(const Task *task) {
  const OptionValue *o = task->options;
  return (SamplerSettings){(size_t)o[CHAINS].number, (size_t)o[DRAWS].number,
                           (size_t)o[WARMUP].number, o[ACCEPTANCE].number,
                           (uint64_t)o[SEED].number};
}

static Status check(Context *context, const Task *task) {
  const View *view = task->view;
  if (view->field_points)
    return context_reject(context,
                          member_place("/model/parameters", view_parameter(view, 0)->name).text,
                          "the method mcmc does not take a parameter that is a field");
  if (!density_size(view))
    return context_reject(context, "/method",
                          "there is nothing to draw: no parameter is estimated, and the background "
                          "and the model are exact");
  return start_check(context, task);
}

static double bytes(const Task *task) {
  const View *view = task->view;
  SamplerSettings s = settings_of(task);
  size_t total = size_mul(s.chains, s.draws);
  double delivery = 0;
  for (size_t i = 0; i < view_experiment_count(view); i++) {
    const View *own = &view_experiments(view)[i];
    delivery =
        fmax(delivery, 8 * (double)total * (2 * (double)own->size + (double)own->stream_count + 1) +
                           density_bytes(view) + mixing_bytes(s.chains, s.draws) +
                           fmax(bands_bytes(own, BANDS_OF_ONE_NODE),
                                forecast_bytes(own, SPREAD_MEMBERS, total)));
  }
  return scaling_bytes(density_size(view)) +
         fmax(start_bytes(task), sample_bytes(view, &s) + fmax(chains_bytes(view, &s), delivery));
}

typedef struct {
  Fitted fitted;
  Context *context;
  Branches *branches;
  const View *view;
  Density *density;
  Sample sample;
} Posterior;

static size_t draw_count(const Posterior *p) {
  return p->sample.chains * p->sample.draws;
}

static const double *draw_at(const Posterior *p, size_t k) {
  return p->sample.x + k * p->sample.size;
}

static void set_column(size_t rows, size_t columns, size_t k, const double *column,
                       double *matrix) {
  for (size_t i = 0; i < rows; i++)
    matrix[i * columns + k] = column[i];
}

static void get_column(size_t rows, size_t columns, size_t k, const double *matrix,
                       double *column) {
  for (size_t i = 0; i < rows; i++)
    column[i] = matrix[i * columns + k];
}

/* Every draw's first state, with the factors on its model error. `spare` holds two states. */
static Spread first_members(const Posterior *p, Context *context, size_t experiment,
                            double *spare) {
  const View *view = &view_experiments(p->view)[experiment];
  size_t n = draw_count(p);
  double *scales = context_doubles(context, view->model->size + view->stream_count, n);
  Spread members = {SPREAD_MEMBERS, n, context_doubles(context, view->size, n), true, scales};
  for (size_t k = 0; k < n && !context_poll(context); k++) {
    density_begin(p->density, experiment, draw_at(p, k), spare, spare + view->size);
    set_column(view->size, n, k, spare, members.matrix);
    set_column(view->model->size, n, k, spare + view->size, scales);
  }
  return members;
}

/* `spare` holds three states. */
static void step_members(const Posterior *p, Context *context, size_t experiment, size_t node,
                         const Spread *members, double *spare) {
  const View *view = &view_experiments(p->view)[experiment];
  double *scales = spare + view->size, *next = scales + view->size;
  for (size_t k = 0, n = members->columns; k < n && !context_stopped(context); k++) {
    get_column(view->size, n, k, members->matrix, spare);
    get_column(view->model->size, n, k, members->noise_scales, scales);
    density_step(p->density, experiment, node, draw_at(p, k), scales, spare, next);
    set_column(view->size, n, k, next, members->matrix);
  }
}

/* Each draw's factors on the errors, over the means that the forecast's view has. */
static void relate_scales(const Posterior *p, size_t experiment, const Spread *members) {
  const View *view = &view_experiments(p->view)[experiment];
  size_t n = members->columns;
  vector_scale(view->model->size * n, 1 / p->fitted.model_error_factor, members->noise_scales);
  for (size_t s = 0; s < view->stream_count; s++) {
    size_t place = density_stream_factor(p->density, experiment, s);
    double *row = members->noise_scales + (view->model->size + s) * n;
    for (size_t k = 0; k < n; k++)
      row[k] = place == SIZE_MAX ? 1 : exp(draw_at(p, k)[place]) / view->streams[s].factor;
  }
}

static bool is_own(const Posterior *p, const Parameter *parameter) {
  return p->branches && parameter->each;
}

/* Of an experiment's own parameters, or else of the shared ones. */
static void report_parameter_draws(const Posterior *p, Context *context, const View *view,
                                   const Spread *members, bool own) {
  Mark mark = context_mark(context);
  size_t n = members->columns;
  Mixing *mixing = mixing_new(context, p->sample.chains, p->sample.draws);
  double *values = context_doubles(context, n, 1);
  for (size_t j = 0; j < view->estimated_count && !context_poll(context); j++) {
    const Parameter *parameter = view_parameter(view, j);
    if (is_own(p, parameter) != own)
      continue;
    for (size_t k = 0; k < n; k++)
      values[k] = parameter_from_state(parameter, members->matrix[(view->model->size + j) * n + k]);
    double rhat = mixing_rhat(mixing, values);
    report_with_gaps(context, ITEM_NUMBER, report_path("parameters/%s/rhat", parameter->name).text,
                     &rhat, 1);
    report_number(context, report_path("parameters/%s/ess", parameter->name).text,
                  mixing_ess(mixing, values));
    report_draws(context, &p->sample, report_path("draws/parameters/%s", parameter->name).text,
                 values);
  }
  context_release(context, mark);
}

static Status deliver(Fitted *self, size_t experiment, const Output *output, Outcome *outcome) {
  const Posterior *p = (Posterior *)self;
  Context *context = p->branches ? &p->branches->contexts[experiment] : p->context;
  const View *view = &view_experiments(p->view)[experiment];
  double *spare = context_doubles(context, 3, view->size);
  Spread members = first_members(p, context, experiment, spare);
  Mark mark = context_mark(context);
  Bands *bands = bands_new(context, view, BANDS_OF_ONE_NODE);
  for (size_t node = 0; node <= view->last_node && !context_poll(context); node++) {
    if (node)
      step_members(p, context, experiment, node - 1, &members, spare);
    spread_moments(&members, view->size, spare, spare + view->size);
    view_clamp(view, 1, spare);
    output->take(output->self, node,
                 &(Estimate){.mean = spare,
                             .std = spare + view->size,
                             .band = bands_of_members(bands, node, &members),
                             .members = &members});
  }
  context_release(context, mark);
  if (context->status)
    return context->status;
  if (p->branches)
    report_parameter_draws(p, context, view, &members, true);
  relate_scales(p, experiment, &members);
  outcome->spread = members;
  outcome->converged = true;
  return context->status;
}

/* Returns its mean. */
static double take_factor(Posterior *p, Verdict *verdict, size_t place, const char *name,
                          double *values) {
  double sum = 0;
  for (size_t k = 0; k < draw_count(p); k++)
    sum += values[k] = exp(draw_at(p, k)[place]);
  if (name) {
    verdict_take(verdict, "a noise factor", values);
    report_draws(p->context, &p->sample, report_path("draws/noise/%s", name).text, values);
  }
  return sum / (double)draw_count(p);
}

static void take_factors(Posterior *p, Verdict *verdict) {
  double *values = context_doubles(p->context, draw_count(p), 1);
  bool *taken = NEW(p->context, bool, view_distinct_streams(p->view));
  size_t place = density_model_factor(p->density);
  if (place != SIZE_MAX && !p->context->status)
    p->fitted.model_error_factor = take_factor(p, verdict, place, "model_error", values);
  for (size_t i = 0; i < view_experiment_count(p->view) && !context_poll(p->context); i++) {
    const View *view = &view_experiments(p->view)[i];
    for (size_t s = 0, k = view->problem->entry.first_stream; s < view->stream_count; s++, k++)
      if ((place = density_stream_factor(p->density, i, s)) != SIZE_MAX) {
        view->streams[s].factor = take_factor(
            p, verdict, place, taken[k] ? NULL : report_path("stream_%zu", k).text, values);
        taken[k] = true;
      }
  }
}

static void take_parameters(Posterior *p, Verdict *verdict, size_t experiment, double *shared) {
  const View *view = &view_experiments(p->view)[experiment];
  size_t n = draw_count(p);
  Mark mark = context_mark(p->context);
  Spread members =
      first_members(p, p->context, experiment, context_doubles(p->context, 2, view->size));
  for (size_t j = 0; j < view->estimated_count && !context_poll(p->context); j++) {
    const double *row = members.matrix + (view->model->size + j) * n;
    bool own = is_own(p, view_parameter(view, j));
    if (own || !experiment)
      verdict_take(verdict, view_parameter(view, j)->name, row);
    if (!own && shared)
      vector_copy(n, row, (shared += n) - n);
  }
  if (!experiment && !p->context->status)
    report_parameter_draws(p, p->context, view, &members, false);
  context_release(p->context, mark);
}

static void judge(Posterior *p) {
  Context *context = p->context;
  const View *view = p->view;
  const Sample *s = &p->sample;
  size_t n = draw_count(p), rows = view->experiments ? view->size : 0;
  double *shared = context_doubles(context, rows, n), *mean = context_doubles(context, rows, 2);
  Mark mark = context_mark(context);
  Verdict verdict = {.mixing = mixing_new(context, s->chains, s->draws), .sample = s};
  for (size_t i = 0; i < view_experiment_count(view) && !context->status; i++)
    take_parameters(p, &verdict, i, rows && !i ? shared + view->model->size * n : NULL);
  take_factors(p, &verdict);
  if (!context->status)
    p->fitted.ending = verdict_conclude(context, &verdict);
  report_draws(context, s, "draws/sample_stats/lp", s->log_density);
  report_draws(context, s, "draws/sample_stats/energy", s->energy);
  report_draws(context, s, "draws/sample_stats/diverging", s->diverged);
  context_release(context, mark);
  if (!rows || context->status)
    return;
  p->fitted.draws = (Spread){SPREAD_MEMBERS, n, shared, true, NULL};
  spread_moments(&p->fitted.draws, rows, mean, mean + rows);
  p->fitted.theta = mean + view->model->size;
}

static Fitted *sample(Context *context, Branches *branches, const Task *task) {
  SamplerSettings settings = settings_of(task);
  Posterior *p = NEW(context, Posterior, 1);
  Scaling scaling;
  if (!p || start_find(context, task, &scaling))
    return NULL;
  *p = (Posterior){.fitted = {.deliver = deliver,
                              .iterations = settings.warmup + settings.draws,
                              .model_error_factor = 1},
                   .context = context,
                   .branches = branches,
                   .view = task->view};
  chains_run(context, task->view, &settings, &scaling, &p->sample);
  if ((p->density = density_new(context, task->view)))
    judge(p);
  return context->status ? NULL : &p->fitted;
}

static Status run(Context *context, const Task *task, const Output *output, Outcome *outcome) {
  Fitted *fitted = sample(context, NULL, task);
  return fitted ? fitted_deliver_whole(fitted, output, outcome) : context->status;
}

const Method method_mcmc = {
    .name = "mcmc",
    .summary = "draws from the whole posterior, by the No-U-Turn sampler",
    .options = options,
    .option_count = OPTIONS,
    .traits = TAKES_FREE_PARAMETERS | TAKES_BOUNDS | TAKES_HUBER | TAKES_DISTRIBUTIONS |
              TAKES_NOISE_ESTIMATION,
    .check = check,
    .bytes = bytes,
    .run = run,
    .sample = sample,
};
