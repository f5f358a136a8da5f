/* The machine's limits, and how far each tuned kernel is from the one that binds it. What keeps
 * each from its limit:
 *
 * - Diffusion (models/diffusion.c): two of the three loads of each average are unaligned and cross
 *   a cache line. Elimination's chain also holds a product and a test for subnormal numbers.
 * - Lorenz-96 (models/lorenz96.c): most operations are lone sums, where the peak counts fused
 *   pairs, and neighbours are unaligned loads. Past the caches, copying a tile in does not overlap
 *   with computing on it.
 * - Tapes (expr/kernels.c): each operation loads and stores a block where compiled code would keep
 *   registers, and crosses the field for each stage. On small models the cost is the dispatch.
 * - Reflections (base/reflect.c): small states wait on the root and division of each. Larger ones
 *   take four in two passes over each row, whose ends are rounded up to whole vectors.
 * - LETKF (methods/ensemble/lanes.c): eight points share the lanes, so each sums over the
 *   observations of all eight. The limit leaves out the shifted tridiagonal solves.
 * - Printing (util/number.c): scalar integer work, three wide multiplications and then the digits.
 */
#include <stdio.h>

#include "base/reflect.h"
#include "bench/machine.h"
#include "methods/ensemble/lanes.h"
#include "models/diffusion.h"
#include "support/functions.h"
#include "support/written.h"
#include "util/number.h"

typedef struct {
  Context *context;
  Machine machine;
  Random random;
} Bench;

/* What one call cannot do without. */
typedef struct {
  double flops, bytes;
  Level level;
  double chain; /* seconds of operations that each wait for the one before */
} Demand;

static void print_machine(const Machine *m) {
  puts("| One core | Measured |\n| --- | --- |");
  printf("| clock | %.2f GHz |\n", 1e-9 / m->cycle);
  printf("| multiply-adds, %zu doubles wide | %.0f Gflop/s |\n", independent_sums() / 12,
         1e-9 / m->flop);
  printf("| latency of a multiply-add; of a root and a division | %.2f ns; %.1f ns |\n",
         1e9 * m->fma_latency, 1e9 * m->root_latency);
  printf("| copying within L1; L2; main memory | %.0f; %.0f; %.0f GB/s |\n", 1e-9 / m->byte[IN_L1],
         1e-9 / m->byte[IN_L2], 1e-9 / m->byte[IN_MEMORY]);
  printf("| first touch of small; huge pages | %.0f; %.0f ms a GB |\n", 1e12 * m->small_page_byte,
         1e12 * m->huge_page_byte);
}

static void measure(const Bench *b, const char *name, void (*call)(void *), void *argument,
                    Demand demand) {
  static const char *const levels[] = {"L1", "L2", "memory"};
  if (b->context->status)
    return;
  double seconds = least_seconds(call, argument), arithmetic = demand.flops * b->machine.flop;
  double traffic = demand.bytes * b->machine.byte[demand.level];
  double limit = fmax(demand.chain, fmax(arithmetic, traffic));
  printf("| %s | %.4g | %.4g | %s | %.1f |\n", name, 1e6 * seconds, 1e6 * limit,
         limit == arithmetic ? "arithmetic"
         : limit == traffic  ? levels[demand.level]
                             : "latency",
         seconds / limit);
}

enum { LINE = 499 };

typedef struct {
  double r, *work[2];
} Diffusion;

static void diffuse(void *argument) {
  Diffusion *d = argument;
  double *from = d->work[0], *to = d->work[1];
  diffusion_solve(LINE, d->r, from, NULL, to + DIFFUSION_MARGIN);
  d->work[0] = to, d->work[1] = from;
}

static void measure_diffusion(Bench *b) {
  enum { PASSES = 3 }; /* at this r */
  Diffusion d = {0.01,
                 {random_vector(b->context, &b->random, diffusion_work(LINE)),
                  random_vector(b->context, &b->random, diffusion_work(LINE))}};
  measure(b, "Burgers' diffusion, 499 points", diffuse, &d,
          (Demand){.flops = 3 * PASSES * LINE, .bytes = 16 * PASSES * LINE});
  d.r = 20;
  measure(b, "the same, so stiff that it eliminates", diffuse, &d,
          (Demand){.chain = 2 * LINE * b->machine.fma_latency});
}

typedef struct {
  const Function *f;
  Call call;
  size_t tangents;
  double *x, *y;
} Stepping;

static void take_step(void *argument) {
  const Stepping *s = argument;
  if (s->tangents)
    s->f->kind->tangent(s->f, &s->call, s->x, s->tangents, s->x, NULL, s->y);
  else
    s->f->kind->value(s->f, &s->call, 1, s->x, s->y);
}

static const Model *lorenz96(Context *context, size_t size) {
  ModelSpec spec = model_spec("lorenz96", 0.01);
  set_option(&spec, "lorenz96", "size", (double)size);
  return model_type_named("lorenz96")->create(context, &spec);
}

/* Runge-Kutta takes 13 operations a point beside its four slopes, of 4 each or 5 for a tangent. */
static void measure_step(Bench *b, const char *name, const Model *model, size_t tangents,
                         Level level) {
  if (!model)
    return;
  size_t count = size_max(tangents, 1), numbers = model->size * count;
  Stepping s = {model->step, written_call(b->context, model, model->step, count, 0.01), tangents,
                random_vector(b->context, &b->random, numbers),
                context_doubles(b->context, numbers, 1)};
  measure(b, name, take_step, &s,
          (Demand){.flops = (tangents ? 33 : 29) * (double)numbers,
                   .bytes = 16 * (double)numbers,
                   .level = level});
}

static void measure_lorenz96(Bench *b) {
  Context *context = b->context;
  Written written = {.type = "ode",
                     .states = {written_line("x", 10000, BOUNDARY_PERIODIC)},
                     .parameters = {{"F", .value = 8}},
                     .equations = {{"x", "(x[i+1] - x[i-2])*x[i-1] - x + F"}}};
  measure_step(b, "Lorenz-96 step, 10,000 points", lorenz96(context, 10000), 0, IN_L2);
  measure_step(b, "the same as an expression tape", written_model(context, &written), 0, IN_L2);
  measure_step(b, "Lorenz-96 step, 10 million points", lorenz96(context, 10000000), 0, IN_MEMORY);
  measure_step(b, "Lorenz-96, 40 tangents of 40 points", lorenz96(context, 40), 40, IN_L1);
}

typedef struct {
  const Context *context;
  Rows matrix;
  size_t width;
  double *given, *work;
} Factoring;

static void triangularize(void *argument) {
  const Factoring *f = argument;
  vector_copy(f->matrix.rows * f->matrix.stride, f->given, f->matrix.data);
  rows_triangularize(f->context, f->matrix, f->width, f->matrix.rows, NULL, f->work);
}

/* A forecast's [M S, √Q] with a diagonal Q. Each reflection waits for the last one's row: a square,
 * three sums, a root, a multiply-add, a division and two products. */
static void measure_reflections(Bench *b, const char *name, size_t n) {
  size_t stride = padded(2 * n);
  Factoring f = {b->context,
                 {context_doubles(b->context, n, stride), n, stride},
                 2 * n,
                 context_doubles(b->context, n, stride),
                 context_doubles(b->context, REFLECTION_BLOCK * stride + TAPE_MARGIN, 1)};
  for (size_t i = 0; !b->context->status && i < n; i++) {
    random_normals(&b->random, n, f.given + i * stride);
    f.given[i * stride + n + i] = 1;
  }
  double entries = (double)(n * (n - 1) * (n + 1)) / 2;
  measure(b, name, triangularize, &f,
          (Demand){.flops = 4 * entries,
                   .bytes = 16 * entries,
                   .chain = (double)n * (b->machine.root_latency + 7 * b->machine.fma_latency)});
}

enum { MEMBERS = 20, NEARBY = 29, STRIP_NEARBY = NEARBY + LANES - 1 };

typedef struct {
  Lanes *lanes;
  Evidence evidence;
  Nearby nearby;
  double *anomalies, *x;
} Strip;

static void analyse_strip(void *argument) {
  const Strip *s = argument;
  vector_copy((size_t)MEMBERS * LANES, s->anomalies, s->x);
  if (!lanes_prepare(s->lanes, &s->evidence, &s->nearby))
    exit(EXIT_FAILURE);
  lanes_increments(s->lanes, &s->evidence, &s->nearby, s->x);
}

static void measure_strip(Bench *b) {
  Context *context = b->context;
  double *seen = random_vector(context, &b->random, (size_t)STRIP_NEARBY * MEMBERS);
  Strip s = {lanes_new(context, MEMBERS),
             {STRIP_NEARBY, MEMBERS, seen, 1, random_vector(context, &b->random, STRIP_NEARBY)},
             {STRIP_NEARBY, NEW(context, size_t, STRIP_NEARBY),
              context_doubles(context, STRIP_NEARBY, LANES)},
             random_vector(context, &b->random, (size_t)MEMBERS * LANES),
             context_doubles(context, MEMBERS, LANES)};
  if (context->status)
    return;
  vector_scale((size_t)STRIP_NEARBY * MEMBERS, 0.05, seen);
  for (size_t o = 0; o < STRIP_NEARBY; o++) {
    s.nearby.index[o] = o;
    for (size_t p = 0; p < LANES; p++)
      s.nearby.weights[o * LANES + p] = o >= p && o < p + NEARBY ? 0.5 : 0;
  }
  double n = MEMBERS, gram = NEARBY * n * (n + 1), tridiagonal = 4 * n * n * n / 3;
  double applying = 6 * n * n + 2 * NEARBY * n;
  measure(b, "LETKF, 8 points of 20 members", analyse_strip, &s,
          (Demand){.flops = LANES * (gram + tridiagonal + applying)});
}

enum { PRINTED = 20000 }; /* too many for a branch predictor to learn */

typedef struct {
  const double *numbers;
  char *text;
  size_t length;
} Printing;

static void print_numbers(void *argument) {
  Printing *p = argument;
  p->length = 0;
  for (size_t i = 0; i < PRINTED; i++)
    p->length += number_format(p->numbers[i], p->text + p->length) + 1;
}

static void measure_printing(Bench *b) {
  Printing p = {.numbers = random_vector(b->context, &b->random, PRINTED),
                .text = context_alloc(b->context, PRINTED, NUMBER_TEXT_SIZE)};
  if (b->context->status)
    return;
  print_numbers(&p);
  measure(b, "printing 20,000 numbers", print_numbers, &p,
          (Demand){.bytes = 8 * PRINTED + (double)p.length, .level = IN_MEMORY});
}

int main(void) {
  Context context = {0};
  Bench b = {&context, machine_measure(), random_seeded(1, RANDOM_TRUTH)};
  print_machine(&b.machine);
  puts("\n| Kernel | µs | Limit, µs | Set by | Times the limit |\n| --- | --- | --- | --- | --- |");
  measure_diffusion(&b);
  measure_lorenz96(&b);
  measure_reflections(&b, "a filter's reflections, 6 states", 6);
  measure_reflections(&b, "a filter's reflections, 40 states", 40);
  measure_strip(&b);
  measure_printing(&b);
  if (context.status)
    fprintf(stderr, "%s\n", context.message);
  context_close(&context);
  return context.status ? EXIT_FAILURE : EXIT_SUCCESS;
}
