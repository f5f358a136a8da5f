/* Seeded random equations over two fields and a scalar, against a plain evaluation of their trees.
 */
#include <stdio.h>
#include <string.h>

#include "base/random.h"
#include "support/check.h"
#include "support/written.h"

typedef enum {
  NUMBER,
  PARAMETER,
  SCALAR,
  POINT,
  FIELD, /* from here, leaves that need a point */
  INDEX,
  DEFINED,
  ADD, /* from here, not leaves */
  SUBTRACT,
  MULTIPLY,
  NEGATE,
  SINE,
  RATIO,
  CUBE,
  CHOICE,
  MEAN,
  KINDS
} Kind;

typedef struct Tree {
  Kind kind;
  int which, shift[2];
  const struct Tree *a, *b;
} Tree;

typedef struct {
  Context context;
  Random random;
  Variable grid; /* of u and v */
  const Tree *definition;
  const double *x;
  char *text;
} Trial;

static const double PARAMETERS[] = {0.7, -1.3};

static int below(Trial *trial, size_t limit) {
  return (int)(random_uniform(&trial->random) * (double)limit);
}

static const Tree *grow(Trial *trial, int depth, bool at_point) {
  Tree *tree = NEW(&trial->context, Tree, 1);
  tree->kind = depth ? ADD + below(trial, KINDS - ADD) : below(trial, at_point ? ADD + 3 : FIELD);
  if (depth && below(trial, 2))
    tree->kind = ADD + below(trial, 3);
  if ((!depth && tree->kind >= ADD) || (tree->kind == DEFINED && !trial->definition))
    tree->kind = FIELD;
  tree->which = below(trial, 2);
  for (size_t d = 0; d < trial->grid.grid.dimensions; d++)
    tree->shift[d] =
        tree->kind == POINT ? below(trial, trial->grid.grid.axes[d].points) : below(trial, 5) - 2;
  if (depth) {
    tree->a = grow(trial, depth - 1, at_point || tree->kind == MEAN);
    tree->b = grow(trial, below(trial, (size_t)depth), at_point);
  }
  return tree;
}

static void spell(Trial *trial, const Tree *tree) {
  static const char *const forms[] = {[ADD] = "(A + B)",       [SUBTRACT] = "(A - B)",
                                      [MULTIPLY] = "(A*B)",    [NEGATE] = "(-A)",
                                      [SINE] = "sin(A)",       [RATIO] = "(A/(2 + B^2))",
                                      [CUBE] = "(tanh(A)**3)", [CHOICE] = "if(B > 0.123, A, -B)",
                                      [MEAN] = "mean(A*u)"};
  bool plane = trial->grid.grid.dimensions == 2;
  char name = (char)(tree->kind == DEFINED ? 'd' : "uv"[tree->which]);
  if (tree->kind == POINT)
    trial->text += plane ? sprintf(trial->text, "%c[%d,%d]", name, tree->shift[0], tree->shift[1])
                         : sprintf(trial->text, "%c[%d]", name, tree->shift[0]);
  else if (tree->kind == FIELD || tree->kind == DEFINED)
    trial->text +=
        plane ? sprintf(trial->text, "%c[i%+d, j%+d]", name, tree->shift[0], tree->shift[1])
              : sprintf(trial->text, "%c[i%+d]", name, tree->shift[0]);
  else if (tree->kind == INDEX)
    trial->text += sprintf(trial->text, "cos(%c)", "ij"[plane && tree->which]);
  else if (tree->kind < POINT)
    *trial->text++ = "12pqss"[2 * tree->kind + tree->which];
  for (const char *form = tree->kind >= ADD ? forms[tree->kind] : ""; *form; form++) {
    if (*form == 'A' || *form == 'B')
      spell(trial, *form == 'A' ? tree->a : tree->b);
    else
      *trial->text++ = *form;
  }
}

static const char *text_of(Trial *trial, const char *prefix, const Tree *tree) {
  char *text = NEW(&trial->context, char, 20000);
  trial->text = stpcpy(text, prefix);
  spell(trial, tree);
  return text;
}

static int around(const Axis *axis, int at) {
  int points = (int)axis->points;
  return axis->boundary == BOUNDARY_PERIODIC ? (at % points + points) % points : at;
}

static double field_at(const Trial *trial, int which, int i, int j) {
  int point = 0;
  for (size_t d = 0; d < trial->grid.grid.dimensions; d++) {
    const Axis *axis = &trial->grid.grid.axes[d];
    int points = (int)axis->points, at = around(axis, d ? j : i);
    if (axis->boundary == BOUNDARY_ZERO && (at < 0 || at >= points))
      return 0;
    point = point * points + (at < 0 ? 0 : at >= points ? points - 1 : at);
  }
  return trial->x[1 + (size_t)which * trial->grid.size + (size_t)point];
}

static int columns(const Trial *trial) {
  return trial->grid.grid.dimensions == 2 ? (int)trial->grid.grid.axes[1].points : 1;
}

static double evaluate(Trial *trial, const Tree *tree, int i, int j, double *means, size_t slot);

/* `means` remembers each mean under its place in the tree. */
static double mean_of(Trial *trial, const Tree *tree, double *means, size_t slot) {
  if (means[slot] == 0)
    for (int k = 0; k < (int)trial->grid.size; k++) {
      int i = k / columns(trial), j = k % columns(trial);
      means[slot] += evaluate(trial, tree->a, i, j, means, 2 * slot) * field_at(trial, 0, i, j) /
                     (double)trial->grid.size;
    }
  return means[slot];
}

static double evaluate(Trial *trial, const Tree *tree, int i, int j, double *means, size_t slot) {
  bool second = trial->grid.grid.dimensions == 2 && tree->which;
  switch (tree->kind) {
  case NUMBER:
    return 1 + tree->which;
  case PARAMETER:
    return PARAMETERS[tree->which];
  case SCALAR:
    return trial->x[0];
  case POINT:
    return field_at(trial, tree->which, tree->shift[0], tree->shift[1]);
  case FIELD:
    return field_at(trial, tree->which, i + tree->shift[0], j + tree->shift[1]);
  case INDEX:
    return cos(around(&trial->grid.grid.axes[second], second ? j : i));
  case DEFINED:
    i += tree->shift[0], j += tree->shift[1];
    return field_at(trial, 1, i, j) * evaluate(trial, trial->definition, i, j, means, 7);
  case MEAN:
    return mean_of(trial, tree, means, slot);
  default:
    break;
  }
  double a = evaluate(trial, tree->a, i, j, means, 2 * slot);
  double b = evaluate(trial, tree->b, i, j, means, 2 * slot + 1);
  const double values[] = {a + b,  a - b,           a * b,           -a,
                           sin(a), a / (2 + b * b), pow(tanh(a), 3), b > 0.123 ? a : -b};
  return values[tree->kind - ADD];
}

static void run_trial(uint64_t seed, size_t most_points, size_t count) {
  Trial trial = {.random = random_seeded(seed, RANDOM_METHOD)};
  Context *context = &trial.context;
  size_t rows = 1 + (size_t)below(&trial, 7), points = 1 + (size_t)below(&trial, most_points);
  Boundary down = 1 + below(&trial, 3), across = 1 + below(&trial, 3);
  trial.grid = seed % 2 ? written_line("u", points, down)
                        : written_plane("u", rows, 1 + points / rows, down, across);
  Written written = {.states = {variable_scalar("s"), trial.grid, trial.grid},
                     .parameters = {{"p", .value = PARAMETERS[0]}, {"q", .value = PARAMETERS[1]}}};
  written.states[2].name = "v";
  trial.definition = grow(&trial, 2, true);
  written.define[0] = (Formula){"d", text_of(&trial, "v*", trial.definition)};
  const Tree *trees[3];
  for (size_t k = 0; k < 3; k++) {
    trees[k] = grow(&trial, below(&trial, 5), k > 0);
    written.equations[k] = (Formula){written.states[k].name, text_of(&trial, "", trees[k])};
  }
  const Model *model = written_model(context, &written);
  assert_ok(context);
  double *x = context_doubles(context, model->size, 1), means[256] = {0};
  random_normals(&trial.random, model->size, x);
  trial.x = x;
  const double *y = written_value(context, model, model->step, x);
  for (size_t k = 0; k < 3; k++)
    for (int point = 0; point < (int)model->variables[k].size; point++) {
      double wanted = evaluate(&trial, trees[k], point / columns(&trial), point % columns(&trial),
                               means, 4 + k);
      if (!(fabs(*y - wanted) <= 1e-11 * (1 + fabs(wanted))))
        print_error("seed %d, point %d of %s, with d = %s\n", (int)seed, point,
                    written.equations[k].text, written.define[0].text);
      assert_near(*y++, wanted, 1e-11 * (1 + fabs(wanted)));
    }
  written_check(context, model, model->step, x, count, 1e-6);
  context_close(context);
}

TEST(small_grids_with_any_batch) {
  static const size_t counts[] = {1, 2, 3, 4, 8, 13};
  for (uint64_t seed = 0; seed < 1200; seed++)
    run_trial(seed, 24, counts[seed / 2 % COUNT_OF(counts)]);
}

TEST(grids_of_several_blocks) {
  for (uint64_t seed = 0; seed < 60; seed++)
    run_trial(5000 + seed, 2500, 1 + seed % 3);
}

TEST(batches_wider_than_a_block) {
  for (uint64_t seed = 0; seed < 24; seed++)
    run_trial(6000 + seed, 9, seed % 3 ? 200 : 1031);
}

int main(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(small_grids_with_any_batch),
                                     cmocka_unit_test(grids_of_several_blocks),
                                     cmocka_unit_test(batches_wider_than_a_block)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
