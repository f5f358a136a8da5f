/* Typed access to a job's JSON, which collects every fault with its JSON pointer.
 *
 * A read_*() of an absent value (NULL) leaves its result alone and succeeds, so the caller sets the
 * default first. On a fault it records that and returns false. Results live in the job's context.
 */
#ifndef JOB_READER_H
#define JOB_READER_H

#include "base/option.h"
#include "job/document.h"

enum {
  MOST_FAULTS = 50,
  MOST_NAMES = 10000, /* states, parameters, inputs, streams, ...: they are searched in turn */
};
#define LARGEST_COUNT 1e12

typedef struct {
  Context *context;
  const JobSource *source;
  const JobSettings *settings;
  Document document;
  Buffer paths; /* of the uploads named so far, as pointers into the document */
  cJSON *faults;
  size_t fault_count;
  bool too_large; /* final: the context stays failed, and no more faults are listed */
} Reader;

/* These return false. `below` continues the value's pointer, as in "/3". */
bool fault(Reader *reader, const cJSON *value, const char *format, ...) PRINTF_LIKE(3, 4);
bool fault_below(Reader *reader, const cJSON *value, const char *below, const char *format, ...)
    PRINTF_LIKE(4, 5);
/* "expected WANTED, not ..." */
bool fault_type(Reader *reader, const cJSON *value, const char *wanted);
/* Turns an error of the context into a fault whose place is relative to `value`. True if none. */
bool accept_status(Reader *reader, const cJSON *value);
/* As context_alloc(), with a failure recorded as a fault at `value`. */
void *reader_alloc(Reader *reader, const cJSON *value, size_t count, size_t size);
#define READER_NEW(reader, value, type, count)                                                     \
  ((type *)reader_alloc(reader, value, count, sizeof(type)))

/* A list of words that ends with NULL. */
#define WORDS(...) ((const char *const[]){__VA_ARGS__, NULL})

/* NULL if it is absent or `object` is no object. */
const cJSON *member(const cJSON *object, const char *key);
const cJSON *required(Reader *reader, const cJSON *object, const char *key);
/* False only if it is no object: unknown and repeated keys are faults that stop nothing. `owner`,
 * such as "the method enkf", may be NULL. */
bool check_object(Reader *reader, const cJSON *object, const char *const *keys, const char *owner);
/* An object whose keys the user chooses. */
bool check_names(Reader *reader, const cJSON *object, size_t *count);
/* Sets *found to the member that has one of these keys, or NULL. More than one is a fault. */
bool one_of(Reader *reader, const cJSON *object, const char *const *keys, const cJSON **found);
/* A fault for each of these keys that is present. */
bool refuse_keys(Reader *reader, const cJSON *object, const char *const *keys, const char *cause);

/* Walks a list, or a bare value as a list of one. A lifted array is a single item. */
const cJSON *first_item(const Reader *reader, const cJSON *list);
#define EACH_ITEM(item, reader, list)                                                              \
  for (const cJSON *(item) = first_item(reader, list); item;                                       \
       (item) = (item) == (list) ? NULL : (item)->next)
size_t item_count(const Reader *reader, const cJSON *list);

bool read_number(Reader *reader, const cJSON *value, double *number);
bool read_positive(Reader *reader, const cJSON *value, double *number);
bool read_integer(Reader *reader, const cJSON *value, double min, double max, double *number);
bool read_count(Reader *reader, const cJSON *value, size_t min, size_t *count);
bool read_flag(Reader *reader, const cJSON *value, bool *flag);
bool read_text(Reader *reader, const cJSON *value, const char **text);
bool read_texts(Reader *reader, const cJSON *list, const char *const **texts, size_t *count);
bool read_choice(Reader *reader, const cJSON *value, const char *const *choices, int *choice);
const char *keep_text(Reader *reader, const cJSON *value, const char *text);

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
} Numbers;

typedef enum { NO_GAPS, WITH_GAPS } Gaps; /* whether null is allowed, and read as NAN */

/* 0 for anything but a list. */
size_t list_length(const Reader *reader, const cJSON *value);
/* The shape that an array's first entries suggest; no dimensions for anything but a list. */
Shape apparent_shape(const Reader *reader, const cJSON *value);
bool read_shaped(Reader *reader, const cJSON *value, Shape shape, Gaps gaps, Numbers *numbers);
/* A number or a rectangular array. */
bool read_array(Reader *reader, const cJSON *value, Numbers *numbers);
bool read_list(Reader *reader, const cJSON *value, Gaps gaps, Numbers *numbers);
/* Rows of `width` numbers, or one such row. */
bool read_rows(Reader *reader, const cJSON *value, size_t width, Gaps gaps, Numbers *numbers);
/* A fault at entry `index`, in row-major order, of an array that was read. */
bool fault_entry(Reader *reader, const cJSON *value, const Numbers *numbers, size_t index,
                 const char *cause);

/* Options (options.c). */

typedef struct {
  const Option *options;
  size_t count;
  const char *owner;             /* for messages */
  const char *const *other_keys; /* that the same object may hold */
} OptionTable;

/* Fills `values`, with defaults where nothing is given. `object` may be a bare name. */
bool read_options(Reader *reader, const cJSON *object, const OptionTable *table,
                  OptionValue *values);
/* Replaces only those of `values` that are given. */
bool read_option_changes(Reader *reader, const cJSON *object, const OptionTable *table,
                         OptionValue *values);

#endif
