/* Typed access to a job's tree, which tells its host of every fault and where it lies.
 *
 * A read_*() of an absent value (NULL) leaves its result alone and succeeds, so the caller sets the
 * default first. On a fault it records that and returns false. Results live in the job's context.
 */
#ifndef JOB_READER_H
#define JOB_READER_H

#include "job/keys.h"
#include "job/table.h"
#include "job/value.h"
#include "models/model.h"

enum {
  MOST_FAULTS = 50,
  MOST_NAMES = 10000, /* states, parameters, inputs, streams, ...: they are searched in turn */
};

typedef struct Job Job;
typedef struct Reader Reader;
typedef struct Groups Groups;

/* What the core leaves to the program that holds the job. All but `fault` serve hosted keys, and
 * may be NULL if the tree cannot hold those. */
typedef struct {
  /* The place is the pointer of `value`, which may be NULL, and then `below`. */
  void (*fault)(Reader *reader, const Value *value, const char *below, char *detail);
  /* The columns that a stream or an input names, `width` values a row. `stds` may be NULL. */
  bool (*read_columns)(Reader *reader, const Value *owner, const Value *stds, size_t width,
                       Job *job, Table *table);
  /* Sets *lacks if the file has no columns of these names. False if it cannot be read at all. */
  bool (*lacks_columns)(Reader *reader, const Value *owner, const Value *names, size_t width,
                        Job *job, bool *lacks);
  bool (*read_plugin)(Reader *reader, const Value *model, Job *job);
  /* These fill in what the job's own background leaves out, in this order. */
  bool (*read_parent_mean)(Reader *reader, const Value *from_job, Job *job);
  bool (*read_parent_error)(Reader *reader, const Value *from_job, Job *job);
  /* Once the streams are read too. */
  void (*skip_used_rows)(Job *job);
  bool (*read_grid)(Reader *reader, Value *grid, Grid *result);
  /* Loads the arrays of states that lie in files, now that their grids are known. */
  bool (*load_state_arrays)(Reader *reader, const Model *model);
  /* As read_columns() for a field input; and the loading of an array of a field's points, if it
   * lies in a file. Both put the points in the order of the field's grid. */
  bool (*read_field_rows)(Reader *reader, const Value *owner, const Variable *field, Job *job,
                          Table *table);
  bool (*load_field_array)(Reader *reader, Value *json, const Variable *field);
} Host;

struct Reader {
  Context *context;
  Value *root;
  const Host *host;
  void *owner;            /* the host's own */
  Groups *groups;         /* while experiments are read `by` a column (job/groups.h) */
  const char *experiment; /* whose name each fault is to give, or NULL */
  size_t fault_count;
  bool too_large; /* final: the context stays failed, and no more faults are listed */
};

/* These return false. `below` continues the value's pointer, as in "/3". */
bool fault(Reader *reader, const Value *value, const char *format, ...) PRINTF_LIKE(3, 4);
bool fault_below(Reader *reader, const Value *value, const char *below, const char *format, ...)
    PRINTF_LIKE(4, 5);
/* "expected WANTED, not ..." */
bool fault_type(Reader *reader, const Value *value, const char *wanted);
/* Turns an error of the context into a fault whose place is relative to `value`. True if none. */
bool accept_status(Reader *reader, const Value *value);
/* As context_alloc(), with a failure recorded as a fault at `value`. */
void *reader_alloc(Reader *reader, const Value *value, size_t count, size_t size);
#define READER_NEW(reader, value, type, count)                                                     \
  ((type *)reader_alloc(reader, value, count, sizeof(type)))

/* A list of words that ends with NULL. */
#define WORDS(...) ((const char *const[]){__VA_ARGS__, NULL})

const Value *required(Reader *reader, const Value *object, const char *key);
/* Holds an object to its table in job/keys.c, and gives each member its `rule`. False only if it is
 * no object: unknown, repeated and missing keys are faults that stop nothing. */
bool check_keys(Reader *reader, const Value *object);
/* Items of a list and entries by name have the rule of the key that holds them. */
const Option *rule_of(const Value *value);
/* Only gives the members their rules. Returns the table's keys for these ModelKeys. */
KeyList bind_keys(const Value *object, unsigned model_keys);
/* As check_keys(), by a list. `owner`, such as "the method enkf", may be NULL. */
bool check_object(Reader *reader, const Value *object, const char *const *keys, const char *owner);
/* An object whose keys the user chooses. */
bool check_names(Reader *reader, const Value *object, size_t *count);
/* Sets *found to the member that has one of these keys, or NULL. More than one is a fault. */
bool one_of(Reader *reader, const Value *object, const char *const *keys, const Value **found);
/* A fault for each of these keys that is present. */
bool refuse_keys(Reader *reader, const Value *object, const char *const *keys, const char *cause);
void refuse_file_keys(Reader *reader, const Value *object);

/* Any finite number. */
bool read_finite(Reader *reader, const Value *value, double *number);
/* These three take the range or the words from the value's rule. */
bool read_number(Reader *reader, const Value *value, double *number);
bool read_count(Reader *reader, const Value *value, size_t *count);
bool read_choice(Reader *reader, const Value *value, int *choice);
bool read_bounded(Reader *reader, const Value *value, const Option *rule, double *number);
bool read_flag(Reader *reader, const Value *value, bool *flag);
bool read_text(Reader *reader, const Value *value, const char **text);
bool read_texts(Reader *reader, const Value *list, const char *const **texts, size_t *count);
bool read_word(Reader *reader, const Value *value, const char *const *choices, int *choice);
const char *keep_text(Reader *reader, const Value *value, const char *text);

/* A number as a message shows it. */
typedef struct {
  char text[32];
} Figure;
Figure figure(double number);

/* Arrays (arrays.c). Their value must be present. */

typedef struct {
  Shape shape;
  size_t count;
  double *values;
  int8_t *censoring; /* for each value, -1 after "<" and 1 after ">"; NULL if none has either */
} Numbers;

/* Whether null is allowed, and read as NAN; and with that, censored values such as "<0.5". */
typedef enum { NO_GAPS, WITH_GAPS, WITH_BOUNDS } Gaps;

static inline bool is_censored(const Value *value) {
  return is_text(value) && (*value->text == '<' || *value->text == '>');
}

/* 0 for anything but a list. */
size_t list_length(const Value *value);
/* The shape that an array's first entries suggest; no dimensions for anything but a list. */
Shape apparent_shape(const Value *value);
bool read_shaped(Reader *reader, const Value *value, Shape shape, Gaps gaps, Numbers *numbers);
/* A number or a rectangular array. */
bool read_array(Reader *reader, const Value *value, Numbers *numbers);
bool read_list(Reader *reader, const Value *value, Gaps gaps, Numbers *numbers);
/* Rows of `width` numbers, or one such row. */
bool read_rows(Reader *reader, const Value *value, size_t width, Gaps gaps, Numbers *numbers);
/* A fault at entry `index`, in row-major order, of an array that was read. */
bool fault_entry(Reader *reader, const Value *value, const Numbers *numbers, size_t index,
                 const char *cause);

/* Options (options.c). */

typedef struct {
  const Option *options;
  size_t count;
  const char *owner;             /* for messages */
  const char *const *other_keys; /* that the same object may hold */
} OptionTable;

/* Fills `values`, with defaults where nothing is given. `object` may be a bare name. */
bool read_options(Reader *reader, const Value *object, const OptionTable *table,
                  OptionValue *values);
/* Replaces only those of `values` that are given. */
bool read_option_changes(Reader *reader, const Value *object, const OptionTable *table,
                         OptionValue *values);

#endif
