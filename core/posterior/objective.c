#include "posterior/objective.h"

#include "base/report.h"
#include "base/vector.h"
#include "posterior/scoring.h"
#include "problem/experiments.h"

/* Scoring ends with this gain left, 0.05 standard deviations from the minimum, or once it has taken
 * so many steps that the information must be a poor guide. */
#define SCORING_GAIN 1e-3
enum { MOST_SCORING_STEPS = 30 };
/* A gradient that is a difference leaves this multiple of the noise to gain. */
#define NOISE_GAIN 10
/* Factors stay within e to this power, where their squares are far from overflow. */
#define WIDEST_LOG_FACTOR 60.0
/* Below this curvature a factor of e changes the cost by less than ½, and the logarithm may lie on
 * a plateau: an error far too small has no effect, and so no slope. */
#define LEVEL_CURVATURE 1.0
/* A change of the objective that is too small to matter, and one that clearly does. */
#define SLIGHT_GAIN 0.01
#define CLEAR_LOSS 1.0
enum { MOST_DECADES = 25, MOST_ESCAPES = 4 };

static void list_factors(Objective *o, const View *view) {
  if (view->conditional)
    return;
  if (view->model_error.estimate)
    o->factors[o->size++ - o->parameters] = (Factor){NULL, 0};
  for (size_t s = 0; s < view_distinct_streams(view); s++)
    o->stream_places[s] = SIZE_MAX;
  for (size_t i = 0; i < o->term_count; i++) {
    const Problem *problem = view_experiments(view)[i].problem;
    for (size_t s = 0; s < problem->stream_count; s++) {
      size_t *place = &o->stream_places[problem->entry.first_stream + s];
      if (problem->streams[s].estimate && *place == SIZE_MAX)
        o->factors[(*place = o->size++) - o->parameters] = (Factor){problem, s};
    }
  }
}

Objective *objective_new(Context *context, const View *view, Holding holding) {
  Objective *o = NEW(context, Objective, 1);
  if (!o)
    return NULL;
  size_t count = view_experiment_count(view), streams = view_distinct_streams(view);
  bool holds = holding != HOLD_NONE && (view->estimated_count || view->experiments);
  *o = (Objective){.context = context,
                   .terms = NEW(context, Term, count),
                   .term_count = count,
                   .prior = holds ? shared_prior_new(context, view) : NULL,
                   .factors = NEW(context, Factor, streams + 1),
                   .stream_places = NEW(context, size_t, streams),
                   .values_present = (double)view_present_count(view)};
  if (context->status)
    return NULL;
  o->size = o->parameters = o->prior ? o->prior->count : 0;
  list_factors(o, view);
  o->ranges = NEW(context, Range, o->size);
  o->first_guess = context_doubles(context, o->size, 1);
  o->whitened = context_doubles(context, o->size, 1);
  for (size_t i = 0; i < count && !context_poll(context); i++)
    if ((o->terms[i].conditional = conditional_new(context, &view_experiments(view)[i], o->prior)))
      o->terms[i].conditional->view.at_mode = holding == HOLD_JOINT;
  for (size_t j = 0; j < o->size && !context->status; j++) {
    o->ranges[j] = j < o->parameters ? parameter_range(view_parameter(view, j))
                                     : (Range){-WIDEST_LOG_FACTOR, WIDEST_LOG_FACTOR, true};
    o->first_guess[j] = j < o->parameters ? o->prior->mean[j] : 0;
  }
  return context->status ? NULL : o;
}

double objective_bytes(const Objective *o) {
  double values = 0;
  for (size_t i = 0; i < o->term_count; i++)
    values += (double)view_value_count(&o->terms[i].conditional->view);
  return trust_region_bytes(o->size) + scoring_bytes(o->size, values) + values * sizeof(Innovation);
}

void objective_hold(const Objective *o, size_t term, const double *psi) {
  Conditional *conditional = o->terms[term].conditional;
  View *view = &conditional->view;
  conditional_hold(conditional, psi);
  if (o->size == o->parameters)
    return;
  if (view->model_error.estimate)
    view->model_error.factor = exp(psi[o->parameters]);
  for (size_t s = 0; s < view->stream_count; s++)
    if (view->streams[s].stated->estimate)
      view->streams[s].factor = exp(psi[o->stream_places[view->problem->entry.first_stream + s]]);
}

static void evaluate_term(void *self, size_t index, Context *context) {
  const Objective *o = self;
  Term *term = &o->terms[index];
  objective_hold(o, index, o->evaluated);
  term->value =
      context_poll(context) ? NAN : term->likelihood->evaluate(term->likelihood, o->afresh);
}

double objective_value(Objective *o, const double *psi) {
  o->evaluated = psi;
  if (o->branches)
    branches_run(o->branches, 0, o->term_count, evaluate_term, o);
  else
    evaluate_term(o, 0, o->context);
  double value = o->prior ? shared_prior_whiten(o->prior, psi, o->whitened) : 0;
  for (size_t i = 0; i < o->term_count; i++)
    value += o->terms[i].value;
  if (!o->context->status)
    return value;
  /* Values at which the model cannot be run are no fault of the job while others may work. */
  if (o->context->status == STATUS_FAILED)
    context_recover(o->context);
  return NAN;
}

/* The objective has an arbitrary zero, so tolerances are parts of what a good fit costs. */
static Merit evaluate(void *self, const double *psi) {
  Objective *o = self;
  double usual = fmax(o->values_present, 1) / 2;
  return (Merit){.cost = usual, .offset = objective_value(o, psi) - usual};
}

static void accept(void *self) {
  Objective *o = self;
  for (Term *term = o->terms; term < o->terms + o->term_count; term++)
    if (term->likelihood->keep)
      term->likelihood->keep(term->likelihood);
  scoring_accept(o->scoring);
}

static void linearize(void *self, const double *psi, Quadratic *model) {
  scoring_linearize(((Objective *)self)->scoring, psi, model);
}

static void economise(void *self) {
  Scoring *d = ((Objective *)self)->scoring;
  d->uses_information = d->length > 0;
}

Status objective_open(Objective *o) {
  for (Term *term = o->terms; term < o->terms + o->term_count; term++) {
    View *view = &term->conditional->view;
    if (term->likelihood->has_innovations)
      view->innovations = NEW(o->context, Innovation, view_value_count(view));
  }
  o->search = trust_region_new(o->context, &(SmallProblem){o->size, o->ranges, o, evaluate, accept,
                                                           linearize, NULL, economise});
  o->scoring = scoring_new(o->context, o);
  return o->context->status;
}

bool objective_start(Objective *o, const double *psi) {
  scoring_reset(o->scoring);
  o->afresh = true;
  bool finite = trust_region_start(o->search, psi);
  o->afresh = false;
  return finite;
}

double objective_noise(const Objective *o) {
  double noise = 0;
  for (size_t i = 0; i < o->term_count; i++)
    noise += o->terms[i].likelihood->noise * o->terms[i].likelihood->noise;
  return fmin(sqrt(noise), NOISE_OF_KINKS);
}

static double current_value(const Objective *o) {
  return merit_value(o->search->merit, 0);
}

/* Raises entry j of ψ by powers of ten until the objective clearly rises, and moves to the lowest
 * value on the way if that is a gain. */
static bool climb(Objective *o, size_t j, double *psi) {
  double lowest = INFINITY, value = 0, best = NAN;
  for (int decade = 0;
       decade < MOST_DECADES && value < lowest + CLEAR_LOSS && psi[j] < o->ranges[j].upper;
       decade++) {
    psi[j] = fmin(psi[j] + M_LN10, o->ranges[j].upper);
    value = objective_value(o, psi);
    best = value < lowest ? psi[j] : best;
    lowest = fmin(lowest, value);
  }
  psi[j] = best;
  if (!(lowest < current_value(o) - SLIGHT_GAIN))
    return false;
  o->scoring->uses_information = o->scoring->length > 0;
  return trust_region_start(o->search, psi);
}

/* Climbs from each level logarithm. While an error has no effect, the other parameters may have
 * gone where it could have none, so their first guesses are tried too. Returns whether it moved. */
static bool leave_plateau(Objective *o) {
  bool moved = false;
  double *psi = o->scoring->point;
  for (size_t j = 0; j < o->size; j++)
    for (int afresh = 0;
         afresh < 2 && o->ranges[j].logarithmic && o->scoring->curvatures[j] <= LEVEL_CURVATURE;
         afresh++) {
      bool differs = !afresh;
      for (size_t i = 0; i < o->size; i++) {
        psi[i] = afresh && !o->ranges[i].logarithmic ? o->first_guess[i] : o->search->x[i];
        differs = differs || psi[i] != o->search->x[i];
      }
      if (differs && climb(o, j, psi)) {
        moved = true;
        break;
      }
    }
  return moved;
}

static Ending descend(Objective *o, GaussNewton settings, size_t *spent) {
  size_t before = settings.logged ? *settings.logged : 0;
  settings.max_iterations -= size_min(*spent, settings.max_iterations);
  Ending ending = trust_region_minimize(o->search, settings);
  *spent += settings.logged ? *settings.logged - before : 0;
  return ending;
}

Ending objective_minimize(Objective *o, GaussNewton settings) {
  Scoring *d = o->scoring;
  settings.least_gain = fmin(NOISE_GAIN * objective_noise(o), NOISE_OF_KINKS);
  Ending ending = {.converged = true, .reason = "gradient"};
  size_t spent = 0;
  for (int escapes = 0; o->size && !context_poll(o->context); escapes++) {
    if (d->uses_information) {
      GaussNewton rough = settings;
      rough.least_gain = fmax(rough.least_gain, SCORING_GAIN);
      rough.max_iterations = size_min(rough.max_iterations, spent + MOST_SCORING_STEPS);
      descend(o, rough, &spent);
      if (escapes < MOST_ESCAPES && leave_plateau(o))
        continue;
    }
    d->uses_information = o->search->linearized = false;
    ending = descend(o, settings, &spent);
    if (d->length || escapes >= MOST_ESCAPES || !leave_plateau(o))
      break;
  }
  return ending;
}

void objective_warn_of_vanishing(Objective *o) {
  static const double SHRINKAGE = 100;
  double *psi = o->scoring->point;
  for (size_t j = o->parameters; j < o->size; j++) {
    Factor factor = o->factors[j - o->parameters];
    vector_copy(o->size, o->search->x, psi);
    psi[j] -= log(SHRINKAGE);
    if (o->scoring->curvatures[j] < LEVEL_CURVATURE &&
        objective_value(o, psi) < current_value(o) + SLIGHT_GAIN)
      context_warn(o->context,
                   "%s: the data fit as well with no such error at all, so its estimated factor "
                   "says only that it is small",
                   factor.problem ? stream_place(factor.problem, factor.stream).text
                                  : "/model_error");
  }
}

bool factors_move_weights(const View *view) {
  for (size_t i = 0; i < view->stream_count; i++)
    if (view->streams[i].stated->estimate && view->streams[i].stated->huber != 0)
      return true;
  return false;
}
