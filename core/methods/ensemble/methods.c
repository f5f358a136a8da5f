/* The four ensemble methods: their options, and the settings that these lead to. */
#include <math.h>

#include "diagnose/forecast.h"
#include "methods/ensemble/options.h"
#include "methods/fit/passes.h"

enum { MEMBERS, INFLATION, RELAXATION, ROTATE, RADIUS, VERTICAL, SEED, LAG, OPTION_COUNT };
enum { ADAPTIVE };

/* The filters take all but the last. */
static const Option options[OPTION_COUNT] = {
    [MEMBERS] = MEMBERS_OPTION,
    [INFLATION] = {"inflation", OPTION_NUMBER | OPTION_CHOICE, .max = 1e3, .above_min = true,
                   .fallback = 1, .choices = (const char *const[]){"adaptive", NULL},
                   .defaults_to_number = true,
                   .help = "factor on the standard deviations after each analysis"},
    [RELAXATION] = {"relaxation", OPTION_NUMBER, .max = 1,
                    .help = "share of the spread lost in each analysis that is given back"},
    [ROTATE] = ROTATE_OPTION,
    [RADIUS] = LOCALIZATION_OPTIONS,
    [SEED] = SEED_OPTION,
    [LAG] = {"lag", OPTION_INTEGER, .max = 0x1p53, .fallback = NAN,
             .help = "steps of later observations that each estimate uses; by default all"},
};

typedef enum { PERTURBED, SQUARE_ROOT, SMOOTHER } Form;

extern const Method method_enkf, method_enks;

static EnsembleSettings settings_of(const Task *task, Form form) {
  const OptionValue *o = task->options;
  EnsembleSettings s = ensemble_settings(&method_enkf, task);
  s.perturbed = form == PERTURBED;
  s.relaxation = o[RELAXATION].number;
  s.adaptive = o[INFLATION].choice == ADAPTIVE;
  s.lag = form != SMOOTHER ? 0 : o[LAG].given ? (size_t)o[LAG].number : SIZE_MAX;
  return s;
}

/* Predictions belong to the members as they were given, before any analysis or model error. */
static void check_predicted(Context *context, const Task *task) {
  const View *view = task->view;
  EnsembleSettings s = settings_of(task, SQUARE_ROOT);
  RecordRange range = view_records(view);
  for (const Record *record = range.begin; record < range.end && !context->status; record++) {
    const Operator *observed = &view->streams[record->stream].stated->observed;
    const char *fault = NULL;
    if (!observed->predicted_members)
      continue;
    if (observed->predicted_members != s.members ||
        view->problem->background.member_count != s.members)
      fault = "it needs a row for each member of the background's ensemble, and the method must "
              "keep that many \"members\"";
    else if (record->node != range.begin->node)
      fault = "the members have changed by the second time that is observed, so its rows must all "
              "be at the first: leave out their times";
    else if (s.localization.radius > 0 && !observed->at.count)
      fault = "under localization it needs \"at\"";
    if (fault)
      context_reject(context, report_path("/observations/%u/predicted", record->stream).text, "%s",
                     fault);
  }
}

static Status check(Context *context, const Task *task) {
  const OptionValue *o = task->options;
  if (task->view->problem->background.inflation && o[INFLATION].choice != ADAPTIVE)
    return context_reject(context, "/background/inflation",
                          "it would be ignored: the method's \"inflation\" is not \"adaptive\"");
  check_predicted(context, task);
  ensemble_check_localization(context, &method_enkf, task);
  if (task->options[RADIUS].given && task->view->conditional)
    return context_reject(
        context, "/method/localization",
        "a localised ensemble has no likelihood from which to \"estimate\" noise levels");
  return context->status;
}

static double bytes_of(const Task *task, Form form) {
  EnsembleSettings s = settings_of(task, form);
  return fmax(ensemble_bytes(task->view, &s, task->threads),
              ensemble_kept_bytes(task->view, &s) +
                  forecast_bytes(task->view, SPREAD_MEMBERS, s.members));
}

static double enkf_bytes(const Task *task) {
  return bytes_of(task, PERTURBED);
}

static double etkf_bytes(const Task *task) {
  return bytes_of(task, SQUARE_ROOT);
}

static double enks_bytes(const Task *task) {
  return bytes_of(task, SMOOTHER);
}

static Status run(Context *context, const Task *task, Form form, const Output *output,
                  Outcome *outcome) {
  EnsembleSettings s = settings_of(task, form);
  return ensemble_run(context, task->view, &s, output, outcome);
}

static Status enkf_run(Context *context, const Task *task, const Output *output, Outcome *outcome) {
  return run(context, task, PERTURBED, output, outcome);
}

static Status etkf_run(Context *context, const Task *task, const Output *output, Outcome *outcome) {
  return run(context, task, SQUARE_ROOT, output, outcome);
}

static Status letkf_run(Context *context, const Task *task, const Output *output,
                        Outcome *outcome) {
  if (!task->options[RADIUS].given)
    context_warn(context, "/method: with no localization.radius, letkf is the global etkf");
  return run(context, task, SQUARE_ROOT, output, outcome);
}

static Status enks_run(Context *context, const Task *task, const Output *output, Outcome *outcome) {
  return run(context, task, SMOOTHER, output, outcome);
}

/* The smoother's likelihood is that of its filter. */
static Likelihood *likelihood(Context *context, const Method *method, const Task *task) {
  return likelihood_by_passes(context, method, task, method == &method_enks ? &method_enkf : method,
                              false);
}

enum {
  TRAITS = TAKES_BOUNDS | TAKES_HUBER | TAKES_GATING | TAKES_NOISE_ESTIMATION |
           TAKES_NO_DERIVATIVES | TAKES_PREDICTED | TAKES_ADAPTIVE_INFLATION | GIVES_MEMBERS
};

const Method method_enkf = {.name = "enkf",
                            .summary = "ensemble Kalman filter with perturbed observations",
                            .options = options,
                            .option_count = LAG,
                            .traits = TRAITS,
                            .check = check,
                            .bytes = enkf_bytes,
                            .run = enkf_run,
                            .likelihood = likelihood};

const Method method_etkf = {.name = "etkf",
                            .summary = "ensemble transform (square-root) Kalman filter",
                            .options = options,
                            .option_count = LAG,
                            .traits = TRAITS,
                            .check = check,
                            .bytes = etkf_bytes,
                            .run = etkf_run,
                            .likelihood = likelihood};

const Method method_letkf = {.name = "letkf",
                             .summary = "local ensemble transform Kalman filter, for large fields",
                             .options = options,
                             .option_count = LAG,
                             .traits = TRAITS,
                             .check = check,
                             .bytes = etkf_bytes,
                             .run = letkf_run,
                             .likelihood = likelihood};

const Method method_enks = {.name = "enks",
                            .summary = "ensemble Kalman smoother, over the window or a fixed lag",
                            .options = options,
                            .option_count = OPTION_COUNT,
                            .traits = TRAITS,
                            .check = check,
                            .bytes = enks_bytes,
                            .run = enks_run,
                            .likelihood = likelihood};
