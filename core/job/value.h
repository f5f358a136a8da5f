/* A job as a tree of values, whoever wrote it: the server's JSON parser or the library's calls. */
#ifndef JOB_VALUE_H
#define JOB_VALUE_H

#include "base/option.h"

enum { MOST_DIMENSIONS = 3 };

typedef struct {
  size_t dimensions, extent[MOST_DIMENSIONS];
} Shape;

size_t shape_count(const Shape *shape);

/* A rectangular array of numbers that has no Value for each, and no empty list. NAN is a null. */
typedef struct Packed Packed;
struct Packed {
  Shape shape;
  double *values;
  /* Or else it stays text until a reader wants its values. */
  void (*parse)(const Packed *packed, double *values);
  const char *text, *end;
};

typedef enum {
  VALUE_NULL,
  VALUE_FLAG,
  VALUE_NUMBER,
  VALUE_TEXT,
  VALUE_LIST,
  VALUE_OBJECT
} ValueKind;

typedef struct Value Value;
struct Value {
  ValueKind kind;
  const char *key;      /* of a member of an object */
  const char *text;     /* NULL for any other kind */
  double number;        /* 0 or 1 for a flag */
  const Packed *packed; /* of a list, in place of children */
  const Option *rule;   /* its line in job/keys.c, once check_keys() has seen its object */
  Value *parent, *child, *last_child, *next;
};

/* Zero is an empty tree. Closing the context frees it. */
typedef struct {
  Context context;
  Value *root;
  char *spare; /* small things are cut from shared blocks */
  size_t spare_bytes;
} Tree;

/* These give NULL once the tree's context has failed. */
void *tree_alloc(Tree *tree, size_t bytes);
const char *tree_text(Tree *tree, const char *text, size_t length);
/* Appends a null to `parent`, or makes it the root. `key` must last as long as the tree. */
Value *tree_add(Tree *tree, Value *parent, const char *key);
/* Makes `value` this array. */
bool tree_pack(Tree *tree, Value *value, Packed packed);

/* Each of the following takes NULL, for a value that is absent. */

#define KIND_TEST(name, wanted)                                                                    \
  static inline bool name(const Value *value) {                                                    \
    return value && value->kind == (wanted);                                                       \
  }
KIND_TEST(is_null, VALUE_NULL)
KIND_TEST(is_flag, VALUE_FLAG)
KIND_TEST(is_number, VALUE_NUMBER)
KIND_TEST(is_text, VALUE_TEXT)
KIND_TEST(is_list, VALUE_LIST)
KIND_TEST(is_object, VALUE_OBJECT)

static inline bool is_true(const Value *value) {
  return is_flag(value) && value->number != 0;
}

static inline const char *text_of(const Value *value) {
  return value ? value->text : NULL;
}

static inline const Packed *packed_of(const Value *value) {
  return value ? value->packed : NULL;
}

/* NULL if it is absent or `object` is no object. */
Value *member(const Value *object, const char *key);

/* Walks a list, or a bare value as a list of one. A packed array is a single item. */
static inline const Value *first_item(const Value *list) {
  return is_list(list) && !list->packed ? list->child : list;
}
#define EACH_ITEM(item, list)                                                                      \
  for (const Value *(item) = first_item(list); item;                                               \
       (item) = (item) == (list) ? NULL : (item)->next)
size_t item_count(const Value *list);

/* Appends the value's JSON pointer to `text`, as far as that has room. */
void value_pointer(const Value *value, char *text, size_t size);

#endif
