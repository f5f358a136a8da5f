/* One line a key: its name, its forms, and what it means. A line with no name includes a table.
 * Where code keeps a choice as an enum, the words here are in that enum's order. */
#include "job/keys.h"

#include <math.h>
#include <string.h>

#include "models/model.h"

/* clang-format off */
// NOLINTBEGIN(bugprone-macro-parentheses): these are parts of an initialiser
#define ANY_SIZE .min = -INFINITY, .max = INFINITY
#define NUMBER OPTION_NUMBER, ANY_SIZE
#define POSITIVE OPTION_NUMBER, .above_min = true, .max = INFINITY
#define COUNT(least) OPTION_INTEGER, .min = (least), .max = LARGEST_COUNT
#define FLAG OPTION_FLAG
#define TEXT OPTION_TEXT
#define SCALAR OPTION_TEXT | NUMBER /* a time, an expression or a cell */
#define CHOICE(...) OPTION_CHOICE, .choices = (const char *const[]){__VA_ARGS__, NULL}
#define ARRAY OPTION_ARRAY, ANY_SIZE
#define VECTOR OPTION_OR_NAMED | ARRAY /* over the state */
#define SPREAD OPTION_OR_NAMED | OPTION_ARRAY, .max = INFINITY
#define COLUMNS OPTION_GAPS | OPTION_LIST | OPTION_TEXT /* of a file, in place of an array */
#define FORMULAS OPTION_LIST | OPTION_TEXT /* expressions, among the numbers of an array */
#define OBJECT(table) OPTION_OBJECT, .keys = (table)
/* Prefixes of the above. */
#define LIST OPTION_LIST |
#define NAMED OPTION_NAMED |

#define REQUIRED .required = true
#define DEFAULT(value) .has_default = true, .fallback = (value) /* of a choice: 0, the first */
#define HOSTED .hosted = true
// NOLINTEND(bugprone-macro-parentheses)

#define SELECT {"select", NAMED LIST SCALAR, HOSTED, .help = "NetCDF: the nearest point or the named station"}

static const Option NETCDF_KEYS[] = {
  {"file", LIST TEXT, REQUIRED, .help = "a NetCDF file, or for an ensemble one a member"},
  {"variable", LIST TEXT, REQUIRED, .help = "its name, or several to join"},
  SELECT,
  {0}};
const Option NETCDF_RULE = {"netcdf_variable", OBJECT(NETCDF_KEYS), .help = "stands for any array"};

const Option FILE_KEYS[] = {
  {"where", NAMED LIST SCALAR, HOSTED, .help = "keeps the rows with these values in these columns"},
  {"missing", OPTION_MAY_BE_EMPTY | LIST SCALAR, HOSTED, .help = "more marks of a gap"},
  {"time_format", TEXT, HOSTED, .help = "a strptime format"},
  {"decimal", CHOICE(".", ","), HOSTED, .help = "the decimal mark"},
  {"time_zone", TEXT, HOSTED, .help = "of dates that state none: -08:00, or Europe/Berlin"},
  {"header", FLAG, DEFAULT(true), HOSTED, .help = "if false, the columns are named 1, 2, ..."},
  {"across", FLAG, HOSTED, .help = "the header has the times, and where picks the row of values"},
  {"sheet", TEXT, HOSTED, .help = "of a workbook; by default the first that has the columns"},
  {"replace", NAMED NUMBER, HOSTED, .help = "numbers for these texts"},
  {"flags", CHOICE("keep", "drop"), HOSTED, .help = "for a number with a mark or a code attached"},
  {"comments", FLAG, HOSTED, .help = "if false, lines under the header that begin with # are rows"},
  SELECT,
  {0}};

static const Option FROM_FILE[] = {
  {"file", TEXT, HOSTED, .help = "a table or NetCDF file, whose columns other keys then name"},
  {.keys = FILE_KEYS},
  {0}};

static const Option SERIES[] = {
  {"time", OPTION_MAY_BE_EMPTY | LIST SCALAR, .help = "times or dates, or the file's columns"},
  {"values", OPTION_MAY_BE_EMPTY | COLUMNS | ARRAY, .help = "one row a time, or the file's columns"},
  {.keys = FROM_FILE},
  {0}};

static const Option BOUNDS[] = {
  {"min", NUMBER, .help = "a lower bound"},
  {"max", NUMBER, .help = "an upper bound"},
  {0}};

static const Option GRID[] = {
  {"file", TEXT, REQUIRED, HOSTED, .help = "a NetCDF file"},
  {"variable", TEXT, REQUIRED, HOSTED, .help = "whose dimensions, coordinates and mask the field takes"},
  SELECT,
  {0}};

static const Option FIELD[] = {
  {"size", LIST COUNT(1), .help = "points along each of up to three axes"},
  {"grid", OBJECT(GRID), HOSTED, .help = "that of a NetCDF variable, in place of a size"},
  {"boundary", LIST CHOICE("periodic", "zero", "edge"), .help = "of every axis, or of each"},
  {"spacing", LIST POSITIVE, .help = "of the points on every axis, or on each"},
  {0}};

static const Option CORRELATION[] = {
  {"type", CHOICE("gaussian", "exponential", "soar"), REQUIRED, .help = "how it falls with distance"},
  {"length", OPTION_OR_NAMED | LIST POSITIVE, REQUIRED, .help = "in the units of the coordinates, or km: one, or one an axis, or those by state"},
  {"vertical", POSITIVE, .help = "the length along the axis that is neither latitude nor longitude"},
  {"layers", OPTION_NUMBER, .min = -1, .max = 1, .help = "between fields on one grid"},
  {0}};

static const Option STATE[] = {
  {"name", TEXT, REQUIRED, .help = "as the equations know it"},
  {.keys = FIELD},
  {.keys = BOUNDS},
  {"units", TEXT, .help = "for the result"},
  {0}};

static const Option PARAMETER[] = {
  {"value", TEXT | OPTION_NUMBER | ARRAY, .help = "the prior's centre, or the first guess"},
  {"std", TEXT | OPTION_ARRAY | POSITIVE, .help = "of a normal prior"},
  {"log_std", TEXT | OPTION_ARRAY | POSITIVE, .help = "of a log-normal prior"},
  {"each", FLAG, .help = "a value of its own in each experiment; with a prior, a random effect"},
  {"column", TEXT, HOSTED, .help = "of the first stream's file: its fixed value in each experiment"},
  {"estimate", FLAG, .help = "true alone means no prior"},
  {"scale", CHOICE("linear", "log"), .help = "with no prior: log keeps it positive, and searches its logarithm"},
  {.keys = FIELD},
  {"correlation", OBJECT(CORRELATION), .help = "of a field's prior"},
  {.keys = BOUNDS},
  {0}};

static const Option INPUT[] = {
  {.keys = SERIES},
  {.keys = FIELD},
  {"interpolation", CHOICE("hold", "linear"), DEFAULT(0), .help = "between its times"},
  {0}};

static const Option EVENT[] = {
  {"set", NAMED SCALAR, REQUIRED, .help = "new values of states, from the state before"},
  {"time", LIST SCALAR, .help = "times or dates, or the file's columns"},
  {"covariates", NAMED COLUMNS | ARRAY, .help = "one value a time, for the expressions"},
  {.keys = FROM_FILE},
  {"when", TEXT, .help = "a comparison; it fires each time that this turns true"},
  {0}};

static const Option LOOKUP_TABLE[] = {
  {"x", TEXT | ARRAY, REQUIRED, .help = "rising or falling numbers, or the file's column"},
  {"y", TEXT | ARRAY, REQUIRED, .help = "the values there"},
  {"interpolation", CHOICE("linear", "cubic"), DEFAULT(0), .help = "the cubic is monotone"},
  {.keys = FROM_FILE},
  {0}};

/* Beside these, a model has the options of its type. */
static const Option MODEL[] = {
  {"type", TEXT, REQUIRED, .help = "the kind of model"},
  {"parameters", NAMED OPTION_OBJECT | NUMBER, .keys = PARAMETER, .help = "a plain number is fixed"},
  {"states", LIST TEXT | OBJECT(STATE), .model_keys = MODEL_STATES, .help = "names, or objects"},
  {"equations", NAMED SCALAR, REQUIRED, .model_keys = MODEL_EQUATIONS, .help = "for each state, dx/dt (ode) or its next value (map)"},
  {"define", NAMED SCALAR, .model_keys = MODEL_EQUATIONS, .help = "named expressions; each may use the earlier ones"},
  {"inputs", NAMED OBJECT(INPUT), .model_keys = MODEL_EQUATIONS, .help = "known series"},
  {"tables", NAMED OBJECT(LOOKUP_TABLE), .model_keys = MODEL_EQUATIONS, .help = "curves, which expressions call by name"},
  {"events", OPTION_MAY_BE_EMPTY | LIST OBJECT(EVENT), .model_keys = MODEL_EQUATIONS, .help = "sudden changes of the state"},
  {"name", TEXT, REQUIRED, HOSTED, .model_keys = MODEL_PLUGIN, .help = "of a plugin in the operator's folder"},
  {"config", OPTION_ANYTHING, HOSTED, .model_keys = MODEL_PLUGIN, .help = "any JSON, handed to the plugin"},
  {0}};

/* Beside this, a method has its options. */
static const Option METHOD[] = {
  {"name", TEXT, .help = "of the method"},
  {0}};

static const Option WINDOW[] = {
  {"start", SCALAR, DEFAULT(0), .help = "a number, or an ISO 8601 date or time"},
  {"unit", CHOICE("seconds", "minutes", "hours", "days"), .help = "of model time"},
  {"dt", POSITIVE, DEFAULT(1), .help = "the length of a step"},
  {"steps", COUNT(0), .help = "how many there are"},
  {"end", SCALAR, .help = "the time of the last step; with neither, the last observation ends the window"},
  {0}};

static const Option JOINT_ERRORS[] = {
  {"covariance", ARRAY, .help = "a matrix; for model_error also one a step"},
  {"ensemble", ARRAY, .help = "one member a row"},
  {"correlation", OBJECT(CORRELATION), .help = "between the points of a field"},
  {0}};

static const Option STATE_ERRORS[] = {
  {"std", FORMULAS | SPREAD, .help = "standard deviations, or expressions of parameters"},
  {"variance", FORMULAS | SPREAD, .help = "their squares"},
  {.keys = JOINT_ERRORS},
  {0}};

#define ESTIMATE {"estimate", FLAG, .help = "find the factor on the standard deviations by maximum likelihood"}

static const Option STEADY[] = {
  {"parameters", NAMED SCALAR, .help = "other values of fixed parameters, while it settles"},
  {0}};

static const Option LOCALIZATION[] = {
  {"radius", POSITIVE, REQUIRED, .help = "beyond which the ensemble's covariances are all but gone"},
  {"vertical", POSITIVE, .help = "the same along the axis that is neither latitude nor longitude"},
  {0}};

static const Option BACKGROUND[] = {
  {"mean", FORMULAS | VECTOR, .help = "of the state at the window's start; entries may be expressions of parameters"},
  {"steady", FLAG | OBJECT(STEADY), .help = "starts at the state that a run from the mean settles to"},
  {.keys = STATE_ERRORS},
  {"localization", OBJECT(LOCALIZATION), .help = "of the ensemble's covariance"},
  {"ensemble_weight", OPTION_NUMBER, .max = 1, .help = "the ensemble's share of a hybrid; a static error has the rest"},
  {"inflation", SPREAD, .help = "the factors that adaptive inflation starts from"},
  {"from_job", SCALAR, HOSTED, .help = "starts from the end of this job's analysis"},
  {"skip_used", FLAG, HOSTED, .help = "leaves out the rows that that job has used"},
  {0}};

static const Option MODEL_ERROR[] = {
  {.keys = STATE_ERRORS},
  ESTIMATE,
  {"continuous", FLAG, .help = "it is white noise that acts all the time, of this size per root of unit time"},
  {0}};

static const Option STREAM[] = {
  {"of", LIST TEXT, .help = "expressions; by default the whole state"},
  {"indices", LIST COUNT(0), .help = "the points to keep"},
  {"positions", ARRAY, .help = "coordinates to interpolate at"},
  {"at", NAMED COLUMNS | ARRAY, .help = "each row's own place: a list or a column for each axis"},
  {"predicted", OPTION_GAPS | ARRAY, .help = "in place of an operator: each member's predictions, a row a member"},
  {"matrix", ARRAY, .help = "a linear operator on the state"},
  {.keys = SERIES},
  {"steps", OPTION_MAY_BE_EMPTY | LIST COUNT(0), .help = "in place of times"},
  {"first", COUNT(0), DEFAULT(0), .help = "the step of the first row"},
  {"every", COUNT(1), DEFAULT(1), .help = "steps from one row to the next"},
  {"before_events", FLAG, .help = "a row at the time of an event sees the state before it"},
  {"snap", FLAG, .help = "moves each time to the nearest step"},
  {"std", COLUMNS | SPREAD, .help = "standard deviations: of every row, of each, or as an expression"},
  {"variance", COLUMNS | SPREAD, .help = "their squares"},
  {.keys = JOINT_ERRORS},
  ESTIMATE,
  {"distribution", CHOICE("normal", "student", "laplace", "poisson", "negative_binomial", "binomial"), DEFAULT(0), .help = "of a value about its prediction"},
  {"dof", COLUMNS | SPREAD, .help = "student: degrees of freedom, in the forms of std"},
  {"dispersion", COLUMNS | SPREAD, .help = "negative_binomial: k in the variance μ + μ²/k"},
  {"trials", COLUMNS | SPREAD, .help = "binomial: how many each value counts among"},
  {"covariates", NAMED COLUMNS | ARRAY, .help = "one value a row, for the stream's expressions"},
  {"aggregate", CHOICE("sum", "mean"), .help = "a value is of the interval since the row before"},
  {"transform", CHOICE("log"), .help = "compares logarithms"},
  {"huber", POSITIVE, .help = "whitened errors beyond this cost linearly"},
  {"reject_beyond", POSITIVE, .help = "drops values this many standard deviations off"},
  {"period", POSITIVE, .help = "differences wrap at this period"},
  {"optional", FLAG, .help = "it may have no rows"},
  {"passive", FLAG, .help = "it is fitted and scored, but changes no estimate"},
  {"name", TEXT, .help = "for the result"},
  {0}};

static const Option OUTPUT[] = {
  {"every", COUNT(1), DEFAULT(1), .help = "keeps every such step, and the last"},
  {"std", FLAG | CHOICE("auto"), DEFAULT(0), .help = "whether to find standard deviations"},
  {"members", FLAG, .help = "adds the last analysis ensemble"},
  {"forecast_steps", COUNT(0), DEFAULT(0), .help = "past the window's end"},
  {"derived", NAMED SCALAR, .help = "expressions to give beside the state, with their errors"},
  {"quantiles", LIST OPTION_NUMBER, .above_min = true, .max = 1, .help = "levels to give beside each mean"},
  {"intervals", CHOICE("linearised", "profile"), DEFAULT(0), .help = "how the parameters' 95% intervals are found"},
  {"impact", FLAG, .help = "finds what each stream adds to the estimate's certainty"},
  {0}};

static const Option TWIN[] = {
  {"seed", OPTION_INTEGER, .max = 0x1p53 - 1, DEFAULT(0), .help = "of the truth and its errors"},
  {"start", VECTOR, .help = "of the truth; by default drawn from the background"},
  {"spin_up", COUNT(0), .help = "steps that the truth runs before the window"},
  {"parameters", NAMED OPTION_NUMBER | ARRAY, .help = "the truth's values"},
  {"model", OPTION_OBJECT, .help = "options of the model that differ for the truth"},
  {"burn_in", COUNT(0), .help = "steps that twin.rmse leaves out"},
  {0}};

static const Option CYCLE[] = {
  {"steps", COUNT(1), REQUIRED, .help = "in each window"},
  {"shift", COUNT(1), .help = "steps from one window to the next; by default its length"},
  {"covariance", CHOICE("auto", "fixed", "carried"), DEFAULT(0), .help = "of later backgrounds"},
  {"inflation", POSITIVE, DEFAULT(1), .help = "multiplies carried standard deviations"},
  {0}};

static const Option EXPERIMENT[] = {
  {"name", TEXT, .help = "for the result; by default its number, from 1"},
  {"parameters", NAMED SCALAR, .help = "numbers or expressions, in place of fixed parameters' values"},
  {"window", OBJECT(WINDOW), .help = "in place of the job's"},
  {"background", OBJECT(BACKGROUND), .help = "in place of the job's"},
  {"observations", OPTION_MAY_BE_EMPTY | LIST OBJECT(STREAM), .help = "in place of the job's"},
  {"inputs", NAMED OBJECT(INPUT), .help = "in place of the model's"},
  {"events", OPTION_MAY_BE_EMPTY | LIST OBJECT(EVENT), .help = "in place of the model's"},
  {"by", TEXT, HOSTED, .help = "alone, in place of the list: an experiment for each value in this column"},
  {0}};

static const Option FEED[] = {
  {"horizon", COUNT(1), DEFAULT(10000), .help = "steps by which a row may be late"},
  {0}};

static const Option JOB[] = {
  {"model", OBJECT(MODEL), REQUIRED, .help = "how the state moves"},
  {"window", OBJECT(WINDOW), .help = "the steps of time; by default from the first observation to the last"},
  {"background", OBJECT(BACKGROUND), .help = "the prior of the first state"},
  {"observations", OPTION_MAY_BE_EMPTY | LIST OBJECT(STREAM), .help = "streams of measured values; with none, the job is a simulation"},
  {"model_error", OBJECT(MODEL_ERROR), .help = "added at each step"},
  {"experiments", LIST OBJECT(EXPERIMENT), .help = "trajectories that share the model and its estimated parameters"},
  {"method", TEXT | OBJECT(METHOD), .help = "a name, or an object with options"},
  {"output", OBJECT(OUTPUT), .help = "what the result holds"},
  {"twin", OBJECT(TWIN), .help = "draws the values from a known truth"},
  {"cycle", OBJECT(CYCLE), .help = "solves successive windows"},
  {"feed", OBJECT(FEED), HOSTED, .help = "for the job of a feed"},
  {"sweep", NAMED OPTION_ANYTHING, HOSTED, .help = "lists of values by JSON pointer: runs every combination"},
  {"name", TEXT, .help = "for lists and the result"},
  {"description", TEXT, .help = "for people"},
  {"labels", NAMED TEXT, .help = "to find the job by"},
  {"priority", OPTION_INTEGER, .min = -INT32_MAX, .max = INT32_MAX, DEFAULT(0), .help = "higher runs first"},
  {"timeout_seconds", POSITIVE, .help = "of the run"},
  {"version", OPTION_INTEGER, .min = 1, .max = 1, .help = "of the job format"},
  {"$schema", TEXT, .help = "for editors"},
  {0}};
const Option JOB_RULE = {"job", OBJECT(JOB), .help = "an assimilation"};
/* clang-format on */

static void add_keys(KeyList *list, const Option *table, unsigned model_keys) {
  for (const Option *key = table; key && (key->name || key->keys); key++) {
    if (!key->name) {
      add_keys(list, key->keys, model_keys);
    } else if ((key->model_keys & model_keys) == key->model_keys && list->count < MOST_KEYS) {
      list->rules[list->count] = key;
      list->names[list->count++] = key->name;
    }
  }
}

KeyList keys_list(const Option *table, unsigned model_keys) {
  KeyList list = {0};
  add_keys(&list, table, model_keys);
  return list;
}

const Option *key_named(const Option *table, const char *name) {
  for (const Option *key = table; key && (key->name || key->keys); key++) {
    const Option *found = key->name ? key : key_named(key->keys, name);
    if (found && strcmp(found->name, name) == 0)
      return found;
  }
  return NULL;
}
