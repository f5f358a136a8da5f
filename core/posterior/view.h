/* The posterior of a problem, as one run sees it. The problem stays as it was stated, and a View
 * holds all that a run varies: a range of nodes, a prior, rejected values and noise factors.
 *
 *  - Methods work on the augmented state z = (x, θ) of `size` numbers. θ holds the estimated
 *    parameters (posterior/unknowns.h), and is constant in time.
 *  - Time is a sequence of nodes: the window's steps, and the times that split them.
 *
 * A shallow copy with another prior and range of nodes views a part of the window. It shares the
 * streams, so a value that one part rejects is missing for all. */
#ifndef POSTERIOR_VIEW_H
#define POSTERIOR_VIEW_H

#include "problem/timeline.h"

typedef struct {
  const Stream *stated;
  const Family *family;
  /* The stated numbers; or for an expression, and for the standard deviation of a count, those at
   * the values last given to posterior/arguments.h. */
  ValueTable std, shape;
  const double *values; /* the stated ones, or `simulated` */
  double *simulated;    /* for a twin to fill, if none are stated */
  /* With `reject_beyond`: the values with the dropped ones missing; and how far each of those lay
   * from its forecast, in standard deviations, with 0 for the others. */
  double *usable, *rejections;
  double factor;      /* on the standard deviations: 1, unless estimated */
  double least_std;   /* 0, but while a first guess widens the errors */
  const double *root; /* of the correlation, as correlation_root() gives it; or NULL */
} StreamView;

typedef struct {
  const Covariance *const *covariances; /* one, or one a step, of which the last repeats */
  size_t count, rank;                   /* the largest of their ranks; 0 for a perfect model */
  bool estimate;
  double factor;     /* 1, unless estimated */
  bool at_step_ends; /* the last piece of a split step takes all of its error, as in tracking */
} ModelErrorView;

/* The prior of the augmented state at the first node: z = mean + L v, at a cost of ½|v|². The last
 * `free_count` entries of v belong to parameters with no prior: they cost nothing, and their
 * columns of L only give a scale. */
typedef struct {
  double *mean;
  const Covariance *covariance;
  size_t free_count;
  const Covariance *of_states; /* their own block, if the parameters are independent of them */
} Prior;

/* Every parameter of the model in its own units. An evaluator replaces those that are estimated. */
typedef struct {
  size_t revision; /* counts the changes */
  double of[];
} ParameterValues;

/* Of one value in a filter's pass, in units of its own error. */
typedef struct {
  double residual, variance;
} Innovation;

/* For a view of one window of a cycle, or of one analysis of 3D-Var. */
typedef struct {
  size_t windows; /* how many such views are solved; 0 for the view of a whole problem */
  /* A filter pass counts as at least this much work, so that all the windows are solved alike. */
  double operations;
  size_t taped_nodes; /* that a smoother holds at once; 0 for all */
  size_t first_new;   /* earlier nodes have been gated by an earlier window */
  /* Known additions to the steps that leave the nodes before `drift_end`, a row a node. */
  const double *drift;
  size_t drift_end;
} SeriesPart;

typedef struct Formulas Formulas;

typedef struct View {
  const Problem *problem;
  const Model *model;
  Window window;
  const Timeline *timeline;

  size_t size;
  const size_t *estimated; /* θ's places in model->parameters: those with a prior first */
  size_t estimated_count;
  size_t field_points; /* θ begins with this many points of fields */
  /* The model's variables and then those fields, with their offsets in the augmented state. */
  const Variable *variables;
  size_t variable_count;
  ParameterValues *values;
  Prior prior;
  const double *lower, *upper; /* bounds on the augmented state; both NULL if it has none */
  /* Unless NULL, advance() takes back an integrator's overshoot of a bound, and records here that
   * it has. */
  bool *overshoots;

  ModelErrorView model_error;
  Formulas *formulas;    /* NULL if no error is an expression */
  const double *missing; /* a row of NANs */
  StreamView *streams;
  size_t stream_count;
  bool gated; /* `reject_beyond` has been applied */
  /* Its noise factors are held, and its likelihood is wanted (posterior/conditional.h). */
  bool conditional;
  bool at_mode;    /* in place of that likelihood, the joint density of the values and the mode */
  size_t profiled; /* the last unknowns, over which the likelihood is maximised, not integrated */
  Innovation *innovations; /* unless NULL, a filter writes one for each value */

  size_t first_node, last_node;
  size_t first_observed; /* observations at earlier nodes are left out */
  SeriesPart part;
  StdWish output_std;
  bool linear; /* the cost is quadratic, with no bounds */

  /* Of a problem with experiments: a view of each, whose θ holds its own and the shared parameters.
   * This view's holds only the shared ones, in the same order. */
  struct View *experiments;
  size_t experiment_count;
} View;

/* The views that have trajectories: the experiments', or else this one. */
static inline const View *view_experiments(const View *view) {
  return view->experiments ? view->experiments : view;
}

static inline size_t view_experiment_count(const View *view) {
  return view->experiments ? view->experiment_count : 1;
}

/* The streams that have noise factors of their own: experiments may share the job's. */
static inline size_t view_distinct_streams(const View *view) {
  return view->experiments ? view->problem->distinct_streams : view->stream_count;
}

/* Whether any stream's σ or shape depends on the view's unknowns. */
static inline bool view_estimates_arguments(const View *view) {
  return view->timeline != view->problem->timeline;
}

/* Whether this holds for any of view_experiments(). */
bool view_any(const View *view, bool (*holds)(const View *));

/* Of a whole prepared problem. It runs no model. NULL on failure, with a whole pointer as the
 * place of a fault. */
View *view_new(Context *context, const Problem *problem);

/* Whether `reject_beyond` is yet to be applied; whether any stream has errors that are not normal;
 * whether any noise level is to be estimated. */
bool view_gates(const View *view);
bool view_reweights(const View *view);
/* Whether any stream's cost is more than a square or Huber's: by its distribution, by censoring, or
 * by an error that depends on the unknowns. */
bool view_has_general_errors(const View *view);
bool view_estimates_noise(const View *view);
bool view_has_kinks(const View *view);
bool view_bounds_states(const View *view);
/* Gives each gated stream of normal errors a family that outliers hardly move. */
void view_make_robust(View *view);
/* Whether the cost at any one node is quadratic, with no bounds. */
bool view_observes_linearly(const View *view);

static inline Node view_node(const View *view, size_t node) {
  return timeline_node(view->timeline, node);
}

static inline size_t view_node_of_step(const View *view, size_t step) {
  return timeline_node_of_step(view->timeline, step);
}

/* Where a part of the window that starts at this step begins. */
static inline size_t view_first_node_from(const View *view, size_t step) {
  return step ? view_node_of_step(view, step) : 0;
}

static inline size_t node_count(const View *view) {
  return view->last_node - view->first_node + 1;
}

/* The same view, in which the records of passive streams count too, and those of arguments do
 * not. */
static inline View view_with_passive(const View *view) {
  View scored = *view;
  scored.timeline = view->problem->timeline->with_passive;
  return scored;
}

/* Whether the result has a row for this node. */
bool view_keeps(const View *view, size_t node);
/* Whether the result lists the values at this node with their fits: all, unless they are many. */
enum { MOST_LISTED_VALUES = 100000 };
static inline bool view_lists_values(const View *view, size_t node) {
  const Timeline *all = view->problem->timeline->with_passive;
  return all->records[all->record_count].offset <= MOST_LISTED_VALUES ||
         view_node(view, node).step % view->problem->output_every == 0;
}
/* An upper bound, off by two at most, on the view's nodes that are kept. */
size_t view_kept_count(const View *view);

typedef struct {
  const Record *begin, *end;
} RecordRange;

/* The records that count in this view. */
RecordRange view_records(const View *view);

static inline const double *record_values(const View *view, const Record *record) {
  const StreamView *stream = &view->streams[record->stream];
  if (record->kind != RECORD_VALUES)
    return view->missing;
  return (stream->usable ? stream->usable : stream->values) + record->row * record_width(record);
}

static inline Censoring record_censoring(const View *view, const Record *record, size_t j) {
  const int8_t *sides = view->streams[record->stream].stated->censoring;
  return sides ? (Censoring)sides[record->row * record_width(record) + j] : UNCENSORED;
}

static inline double record_shape(const View *view, const Record *record, size_t j) {
  const ValueTable *shape = &view->streams[record->stream].shape;
  return shape->values ? value_table_at(shape, record->row, j) : 0;
}

/* The standard deviation of value j of a record, or the scale of its distribution. */
static inline double record_std(const View *view, const Record *record, size_t j) {
  const StreamView *stream = &view->streams[record->stream];
  double std = stream->factor * value_table_at(&stream->std, record->row, j);
  return std < stream->least_std ? stream->least_std : std;
}

/* Whether the stream has a distribution or censored values, which its cost must ask about. */
static inline bool stream_is_general(const StreamView *stream) {
  return stream->stated->censoring ||
         (stream->family != &family_normal && stream->family != &family_huber);
}

/* The size of the view's observation space, and how many of its values are not missing. */
size_t view_value_count(const View *view);
size_t view_present_count(const View *view);
/* The values that are present, less the parameters with no prior. Both count over experiments. */
double view_degrees_of_freedom(const View *view);

#endif
