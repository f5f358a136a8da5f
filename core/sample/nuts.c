#include "sample/nuts.h"

#include <math.h>

#include "base/vector.h"

/* As in Stan: a trajectory has at most 2^10 steps, and diverges if its energy grows by this much.
 */
enum { MOST_DOUBLINGS = 10 };
#define DIVERGENT_ENERGY 1000.0

/* A run of leapfrog steps: the momenta at its ends and their sum over it, and one of its points. */
typedef struct {
  double *first, *last, *sum;
  Position choice;
  double choice_energy, log_weight;
} Tree;

typedef struct {
  Position at;
  double *momentum;
} End;

enum { TREES = MOST_DOUBLINGS + 1, VECTORS = 5 * TREES + 2 * 3 + 2 };

struct Trees {
  Tree whole, parts[MOST_DOUBLINGS]; /* parts[k] holds one of 2^k steps */
  End ends[2], *moving;
  double step, first_energy;
  Transition transition;
};

double chain_bytes(size_t size) {
  return sizeof(Chain) + sizeof(Trees) + 8.0 * VECTORS * (double)size;
}

static double *take(double **room, size_t size) {
  *room += size;
  return *room - size;
}

static Position position_in(double **room, size_t size) {
  double *both = take(room, 2 * size);
  return (Position){both, both + size, 0};
}

Chain *chain_new(Context *context, Target target, Random random) {
  size_t n = target.size;
  double *room = context_doubles(context, VECTORS, n);
  Trees *t = NEW(context, Trees, 1);
  if (context->status)
    return NULL;
  for (size_t k = 0; k < TREES; k++) {
    double *momenta = take(&room, 3 * n);
    *(k ? &t->parts[k - 1] : &t->whole) =
        (Tree){momenta, momenta + n, momenta + 2 * n, position_in(&room, n), 0, 0};
  }
  for (size_t side = 0; side < 2; side++) {
    t->ends[side].at = position_in(&room, n);
    t->ends[side].momentum = take(&room, n);
  }
  /* For a standard normal target the best step falls as the fourth root of the size. */
  Chain made = {context, target, random, position_in(&room, n), pow((double)n, -0.25), t};
  return context_copy(context, &made, 1, sizeof made);
}

bool chain_settle(Chain *c) {
  c->at.cost = c->target.cost(c->target.self, c->at.y, c->at.gradient);
  return isfinite(c->at.cost) && vector_finite(c->target.size, c->at.gradient);
}

static void copy_position(size_t n, const Position *from, Position *to) {
  vector_copy(2 * n, from->y, to->y);
  to->cost = from->cost;
}

/* Makes a tree of the one point at an end. */
static void plant(const Chain *c, const End *end, double energy, Tree *tree) {
  size_t n = c->target.size;
  vector_copy(n, end->momentum, tree->first);
  vector_copy(n, end->momentum, tree->last);
  vector_copy(n, end->momentum, tree->sum);
  copy_position(n, &end->at, &tree->choice);
  tree->choice_energy = energy;
  tree->log_weight = c->trees->first_energy - energy;
}

/* Leaving the support ends a trajectory too, but says nothing against the step. */
static bool leap(Chain *c, Tree *tree) {
  Trees *t = c->trees;
  End *end = t->moving;
  size_t n = c->target.size;
  vector_add(n, -t->step / 2, end->at.gradient, end->momentum);
  vector_add(n, t->step, end->momentum, end->at.y);
  end->at.cost = c->target.cost(c->target.self, end->at.y, end->at.gradient);
  t->transition.steps++;
  if (end->at.cost == INFINITY || context_stopped(c->context))
    return false;
  vector_add(n, -t->step / 2, end->at.gradient, end->momentum);
  double energy = end->at.cost + vector_dot(n, end->momentum, end->momentum) / 2;
  t->transition.diverged = !(energy - t->first_energy < DIVERGENT_ENERGY);
  if (t->transition.diverged)
    return false;
  t->transition.acceptance += fmin(1, exp(t->first_energy - energy));
  plant(c, end, energy, tree);
  return true;
}

/* Whether momenta a and b both still point along sum + more. */
static bool goes_on(size_t n, const double *a, const double *b, const double *sum,
                    const double *more) {
  double along_a = 0, along_b = 0;
  for (size_t i = 0; i < n; i++) {
    along_a += a[i] * (sum[i] + more[i]);
    along_b += b[i] * (sum[i] + more[i]);
  }
  return along_a > 0 && along_b > 0;
}

/* Appends `next` to a tree, and returns whether the two together have not turned. A choice that
 * favours the newer half moves further, and is valid at the top alone. */
static bool join(Chain *c, Tree *tree, const Tree *next, bool favours_next) {
  size_t n = c->target.size;
  double larger = fmax(tree->log_weight, next->log_weight);
  double total = larger + log1p(exp(-fabs(tree->log_weight - next->log_weight)));
  if (random_uniform(&c->random) <
      exp(next->log_weight - (favours_next ? tree->log_weight : total))) {
    copy_position(n, &next->choice, &tree->choice);
    tree->choice_energy = next->choice_energy;
  }
  tree->log_weight = total;
  bool straight = goes_on(n, tree->first, next->last, tree->sum, next->sum) &&
                  goes_on(n, tree->first, next->first, tree->sum, next->first) &&
                  goes_on(n, tree->last, next->last, tree->last, next->sum);
  vector_add(n, 1, next->sum, tree->sum);
  vector_copy(n, next->last, tree->last);
  return straight;
}

/* 2^doublings steps from the moving end. False if they turn or fail. */
static bool grow(Chain *c, size_t doublings, Tree *tree) {
  if (!doublings)
    return leap(c, tree);
  Tree *second = &c->trees->parts[doublings - 1];
  return grow(c, doublings - 1, tree) && grow(c, doublings - 1, second) &&
         join(c, tree, second, false);
}

Transition chain_move(Chain *c) {
  Trees *t = c->trees;
  size_t n = c->target.size;
  random_normals(&c->random, n, t->ends[0].momentum);
  vector_copy(n, t->ends[0].momentum, t->ends[1].momentum);
  copy_position(n, &c->at, &t->ends[0].at);
  copy_position(n, &c->at, &t->ends[1].at);
  t->first_energy = c->at.cost + vector_dot(n, t->ends[0].momentum, t->ends[0].momentum) / 2;
  t->transition = (Transition){0};
  t->moving = t->ends;
  plant(c, t->moving, t->first_energy, &t->whole);
  bool straight = true;
  for (size_t k = 0; straight && k < MOST_DOUBLINGS; k++) {
    End *end = &t->ends[random_uniform(&c->random) < 0.5];
    if (end != t->moving) {
      double *first = t->whole.first;
      t->whole.first = t->whole.last;
      t->whole.last = first;
    }
    t->moving = end;
    t->step = end == t->ends ? -c->step : c->step;
    straight = grow(c, k, &t->parts[k]) && join(c, &t->whole, &t->parts[k], true);
  }
  copy_position(n, &t->whole.choice, &c->at);
  t->transition.saturated = straight;
  t->transition.energy = t->whole.choice_energy;
  t->transition.acceptance /= (double)t->transition.steps;
  return t->transition;
}

StepTuner tuner_new(double wanted, double step) {
  return (StepTuner){.wanted = wanted, .centre = log(2 * step), .mean_log_step = log(step)};
}

/* The constants are Hoffman and Gelman's γ, t₀ and κ. */
double tuner_learn(StepTuner *t, double acceptance) {
  static const double GAMMA = 0.05, DELAY = 10, KAPPA = 0.75;
  t->count++;
  t->shortfall += (t->wanted - acceptance - t->shortfall) / (t->count + DELAY);
  double log_step = t->centre - sqrt(t->count) / GAMMA * t->shortfall;
  t->mean_log_step += pow(t->count, -KAPPA) * (log_step - t->mean_log_step);
  return exp(log_step);
}
