#include "sweep/filter.h"

#include <math.h>

#include "base/lanes.h"
#include "posterior/rounding.h"
#include "sweep/replay.h"
#include "sweep/smoother.h"

/* With more rows than this many times the columns, an update is first reduced to a square one. */
enum { SQUEEZE_RATIO = 3, POLL_WORK = 1 << 16 };
/* Operations that take about a second. A filter of few columns is cheap beside the iterations of
 * conjugate gradients at any length. */
#define AFFORDABLE_SWEEP 1e10
enum { FEW_COLUMNS = 100 };
/* Beyond this variance of an innovation, Potter's formula would lose two digits. */
#define SHARP 1e4

size_t filter_columns(const View *view) {
  return noise_rank(view) ? view->size : size_min(view->size, view->prior.covariance->rank);
}

static size_t stride_of(size_t columns) {
  return padded(size_max(columns, 1));
}

static bool squeezes(size_t rows, size_t columns) {
  return rows > SQUEEZE_RATIO * (columns + 4);
}

/* A diagonal root leaves row i of [M' S, Q^½] nothing past column `columns` + i. */
static size_t noise_reach(const View *view) {
  for (size_t i = 0; i < view->model_error.count; i++)
    if (!view->model_error.covariances[i]->diagonal)
      return SIZE_MAX;
  return view->size;
}

typedef struct {
  size_t columns, stride, row_room, wide_stride, batch, identity, noise_root, squeezed, work;
  double tape;
} Sizes;

static double tape_size(const View *view, size_t columns) {
  size_t size = view->size, rank = noise_rank(view), prior = view->prior.covariance->rank;
  double nodes = (double)(view->last_node - view->first_node + 1);
  RecordRange range = view_records(view);
  double most = SQUEEZE_RATIO * ((double)columns + 4), rows = 0;
  for (const Record *first = range.begin, *record = first; first < range.end; first = record) {
    while (record->node == first->node)
      record++;
    double count = (double)(record->offset - first->offset);
    rows += count > most ? (double)columns : count;
  }
  if (view->lower)
    rows += nodes * fmin((double)size, most);
  /* Counting the reflections takes a loop over the rows, which no feasible size makes long. */
  if (size > 1000000 && (rank || prior > columns))
    return nodes * 2 * (double)size * (double)size;
  double rotation = rank ? (double)lq_tape_size(size, columns + rank, noise_reach(view)) : 0;
  return nodes * ((double)size * ((double)columns + 1) + 3) + (nodes - 1) * rotation +
         (prior > columns ? (double)lq_tape_size(size, prior, SIZE_MAX) : 0) +
         rows * ((double)columns + 2);
}

/* Of any `nodes` on end. */
static double segment_tape_size(const View *view, size_t columns, size_t nodes) {
  View bare = *view;
  bare.last_node = bare.first_node + nodes;
  bare.first_observed = SIZE_MAX;
  double rows = fmin((double)view->timeline->most_per_node, SQUEEZE_RATIO * ((double)columns + 4));
  return tape_size(&bare, columns) + (double)nodes * rows * ((double)columns + 2);
}

static Sizes sizes_for(const View *view, FilterUse use) {
  size_t size = view->size, rank = noise_rank(view), prior = view->prior.covariance->rank;
  size_t values = view->timeline->most_per_node;
  Sizes s = {.columns = filter_columns(view)};
  s.stride = stride_of(s.columns);
  s.row_room = size_max(values, view->lower ? size : 0);
  s.wide_stride = stride_of(size_max(size_add(s.columns, rank), prior));
  s.batch = s.stride;
  s.identity = size_mul(size_max(size, size_max(rank, prior)), s.stride);
  s.noise_root = size_mul(size, rank);
  s.squeezed = squeezes(s.row_room, s.columns) ? size_mul(s.columns + 1, padded(s.row_room)) : 0;
  s.work = size_add(size_mul(REFLECTION_BLOCK, size_max(s.wide_stride, padded(s.row_room))),
                    padded(size_add(s.row_room, size_add(size, s.wide_stride)) + 1));
  s.tape = use == FILTER_FORWARD ? 0
           : view->part.taped_nodes
               ? segment_tape_size(view, s.columns, view->part.taped_nodes) + TAPE_MARGIN
               : tape_size(view, s.columns) + TAPE_MARGIN;
  return s;
}

double filter_bytes(const View *view, FilterUse use) {
  Sizes s = sizes_for(view, use);
  double size = (double)view->size;
  return sizeof(Filter) + evaluator_bytes(view, s.batch) +
         8 * (((double)s.row_room + size) * ((double)s.stride + 1) + size * (double)s.wide_stride +
              (double)s.identity + (double)s.noise_root + (double)s.squeezed + (double)s.work +
              s.tape) +
         (use == FILTER_FORWARD ? 0 : smoother_bytes(view, use == FILTER_SMOOTHED_WITH_STD));
}

double filter_operations(const View *view) {
  double nodes = (double)(view->last_node - view->first_node + 1);
  double size = (double)view->size, columns = (double)filter_columns(view);
  double rank = (double)noise_rank(view), values = (double)view_value_count(view);
  return nodes * size * columns * (50 + (rank > 0 ? columns + rank : 0)) +
         4 * values * size * columns;
}

bool filter_has_innovations(const View *view) {
  return !squeezes(view->timeline->most_per_node, filter_columns(view)) &&
         !view_has_general_errors(view);
}

bool sweep_affordable(const View *view) {
  double passes = (double)size_max(view->part.windows, 1);
  return passes * fmax(filter_operations(view), view->part.operations) <= AFFORDABLE_SWEEP ||
         filter_columns(view) <= FEW_COLUMNS;
}

Filter *filter_new(Context *context, const View *view, FilterUse use) {
  Sizes s = sizes_for(view, use);
  size_t size = view->size, rows = size_add(s.row_room, size);
  Filter made = {.context = context,
                 .view = view,
                 .evaluator = evaluator_new(context, view, s.batch),
                 .size = size,
                 .columns = s.columns,
                 .stride = s.stride,
                 .root = context_doubles(context, rows, s.stride),
                 .shift = context_doubles(context, rows, 1),
                 .row_room = s.row_room,
                 .wide = {context_doubles(context, size, s.wide_stride), size, s.wide_stride},
                 .moved = context_doubles(context, s.identity, 1),
                 .noise_root = context_doubles(context, s.noise_root, 1),
                 .work = context_doubles(context, s.work, 1),
                 .squeezed = context_doubles(context, s.squeezed, 1)};
  made.tape_room = s.tape < 1e18 ? (size_t)s.tape : SIZE_MAX;
  if (use != FILTER_FORWARD)
    made.tape = context_doubles(context, made.tape_room, 1);
  if (context->status)
    return NULL;
  made.root += s.row_room * s.stride;
  made.shift += s.row_room;
  return context_copy(context, &made, 1, sizeof made);
}

/* Writes a covariance's root as a dense matrix, a batch of columns at a time. Spoils S. */
static void expand_root(Filter *filter, const Covariance *c, double *dense, size_t stride) {
  size_t batch = filter->stride;
  for (size_t first = 0; first < c->rank && !context_stopped(filter->context); first += batch) {
    size_t count = size_min(batch, c->rank - first);
    vector_zero(c->rank * count, filter->moved);
    for (size_t j = 0; j < count; j++)
      filter->moved[(first + j) * count + j] = 1;
    c->kind->root(c, count, filter->moved, filter->root, filter->evaluator->work);
    for (size_t i = 0; i < c->size; i++)
      vector_copy(count, filter->root + i * count, dense + i * stride + first);
  }
}

/* Takes S from the first `width` columns of the wide matrix. */
static void narrow(Filter *filter, size_t width, size_t reach) {
  size_t reflections = width > filter->columns ? filter->size : 0, used = 0;
  if (reflections)
    used = rows_triangularize(filter->context, filter->wide, width, reach, filter->tape_end,
                              filter->work);
  if (filter->tape) {
    filter->tape_end += used;
    *filter->tape_end++ = (double)reflections;
  }
  rows_pack(filter->wide, filter->stride, filter->stride, filter->root);
}

static void reset(Filter *filter) {
  vector_zero(filter->size, filter->shift);
  filter->innovation_cost = filter->excess = filter->log_determinant = 0;
  filter->determinant = 1;
  filter->mixed = filter->lost_digits = false;
  filter->tape_end = filter->tape;
  filter->updates = 0;
  filter->noise_held = NULL;
}

void filter_begin(Filter *filter, const double *scales) {
  const Covariance *b = filter->view->prior.covariance;
  Rows wide = filter->wide;
  reset(filter);
  vector_zero(wide.rows * wide.stride, wide.data);
  expand_root(filter, b, wide.data, wide.stride);
  for (size_t i = 0; scales && i < wide.rows; i++)
    for (size_t j = 0; j < b->rank; j++)
      wide.data[i * wide.stride + j] *= scales[j];
  narrow(filter, b->rank, SIZE_MAX);
}

void filter_rewind_tape(Filter *filter) {
  filter->tape_end = filter->tape + 1; /* only the first node's entries begin the tape */
}

Status filter_resume(Context *context, Filter *filter, const Spread *spread) {
  size_t size = filter->size, stride = stride_of(spread->columns);
  Mark mark = context_mark(context);
  Rows rows = {context_doubles(context, size, stride), size, stride};
  double *work = context_doubles(context, stride + LANES, REFLECTION_BLOCK);
  if (!context->status) {
    for (size_t i = 0; i < size; i++)
      vector_copy(spread->columns, spread->matrix + i * spread->columns, rows.data + i * stride);
    if (spread->columns > filter->columns)
      rows_triangularize(context, rows, spread->columns, SIZE_MAX, NULL, work);
    reset(filter);
    vector_zero(size * filter->stride, filter->root);
    for (size_t i = 0; i < size; i++)
      vector_copy(size_min(spread->columns, filter->columns), rows.data + i * stride,
                  filter->root + i * filter->stride);
  }
  context_release(context, mark);
  return context->status;
}

VECTORIZED static void widen(const Filter *filter, double inflation, const Covariance *q,
                             double scale) {
  size_t stride = filter->stride, rank = noise_rank(filter->view), placed = 0;
  for (size_t i = 0; i < filter->size; i++) {
    double *row = filter->wide.data + i * filter->wide.stride, *noise = row + filter->columns;
    const double *moved = filter->moved + i * stride;
    for (size_t j = 0; j < filter->wide.stride; j += LANES) {
      if (j < stride)
        EACH_LANE(row[j + p] = inflation * moved[j + p])
      else
        EACH_LANE(row[j + p] = 0)
    }
    if (i >= q->size)
      continue;
    if (!q->diagonal)
      for (size_t j = 0; j < q->rank; j++)
        noise[j] = scale * filter->noise_root[i * rank + j];
    else if (q->std[i] > 0)
      noise[placed++] = scale * q->std[i];
  }
}

void filter_predict(Filter *filter, size_t node, const double *z, double inflation,
                    double noise_scale) {
  size_t numbers = filter->size * filter->stride, rank = noise_rank(filter->view);
  double scale;
  const Covariance *q = noise_at(filter->view, node, &scale);
  if (q && !q->diagonal && q != filter->noise_held) {
    vector_copy(numbers, filter->root, filter->wide.data);
    expand_root(filter, q, filter->noise_root, rank);
    vector_copy(numbers, filter->wide.data, filter->root);
    filter->noise_held = q;
  }
  advance_tangent(filter->evaluator, node, z, filter->stride, filter->root, filter->moved);
  if (q) {
    filter->mixed = filter->columns > 1;
    widen(filter, inflation, q, scale * noise_scale);
    narrow(filter, filter->columns + rank, q->diagonal ? filter->size : SIZE_MAX);
  } else {
    vector_combine(numbers, inflation, filter->moved, 0, filter->moved, filter->root);
    if (filter->tape)
      *filter->tape_end++ = 0;
  }
}

Update filter_room(Filter *filter, size_t count) {
  return (Update){count, filter->root - count * filter->stride, filter->shift - count};
}

Update filter_observe(Filter *filter, size_t node, const double *z) {
  Observations seen = observations_at(filter->evaluator, node);
  Update update = filter_room(filter, seen.count);
  filter->innovations = filter->view->innovations ? filter->view->innovations + seen.offset : NULL;
  misfit_tangent(filter->evaluator, node, z, filter->stride, filter->root, update.rows);
  return update;
}

void filter_weigh(const Filter *filter, Update update, const double *weights) {
  for (size_t i = 0; i < update.count; i++) {
    vector_scale(filter->stride, weights[i], update.rows + i * filter->stride);
    update.residuals[i] *= weights[i];
  }
}

/* Rotates a tall update to `columns` rows that say the same of ξ; what is left of the residuals
 * says nothing of it. Each row costs as much as all that follow it, so this keeps the cost linear.
 */
static Update squeeze(Filter *filter, Update tall) {
  size_t columns = filter->columns, stride = padded(tall.count);
  Rows turned = {filter->squeezed, columns + 1, stride};
  vector_zero(turned.rows * stride, turned.data);
  for (size_t i = 0; i < tall.count; i++)
    for (size_t j = 0; j < columns; j++)
      turned.data[j * stride + i] = tall.rows[i * filter->stride + j];
  vector_copy(tall.count, tall.residuals, turned.data + columns * stride);
  rows_triangularize(filter->context, turned, tall.count, SIZE_MAX, NULL, filter->work);
  Update square = filter_room(filter, columns);
  for (size_t i = 0; i < columns; i++)
    for (size_t j = 0; j < columns; j++)
      square.rows[i * filter->stride + j] = turned.data[j * stride + i];
  vector_copy(columns, turned.data + columns * stride, square.residuals);
  double rest = turned.data[columns * stride + columns];
  filter->innovation_cost += rest * rest / 2;
  return square;
}

/* What follows an update's row on the tape; see replay_updates(). */
typedef struct {
  double gamma, move;
} UpdateNote;

/* Potter's formula shrinks S by subtraction, and so loses √α of its accuracy. A sharp update
 * instead turns f onto an axis of ξ and scales that column, which keeps a vague prior's columns
 * apart from the rest. The row becomes the reflection's vector. */
static UpdateNote shrink_on_axis(Filter *filter, double *row, Rows rest, double square,
                                 double residual) {
  size_t axis = update_axis(filter->columns, row);
  double length = copysign(sqrt(square), row[axis]), scale = 1 / sqrt(1 + square);
  double move = residual * (length * scale) * scale;
  /* An update this sharp shows that a prediction mixed columns too far apart in size. */
  filter->lost_digits = filter->lost_digits || (filter->mixed && fabs(length) > TOO_SHARP);
  row[axis] += length;
  rows_reflect(rest, 0, rest.stride, row, 2 / vector_dot(filter->columns, row, row), filter->work);
  for (size_t i = 0; i < rest.rows; i++) {
    filter->work[i] = rest.data[i * rest.stride + axis];
    rest.data[i * rest.stride + axis] *= scale;
  }
  return (UpdateNote){-scale, move};
}

/* With α = 1 + |f|², the row f and residual r turn ξ into -f r/α + (I - γ f fᵀ) ξ, where
 * γ = 1/(α + √α). This is done to the next `reach` rows. The tape takes f, γ and -r/α. */
static UpdateNote update_by_row(Filter *filter, Update update, size_t i, size_t reach) {
  size_t stride = filter->stride, columns = filter->columns;
  double *row = update.rows + i * stride, residual = update.residuals[i];
  double square = vector_dot(stride, row, row), alpha = 1 + square, move = -residual / alpha;
  filter->innovation_cost -= residual * move / 2;
  if (filter->innovations)
    filter->innovations[i] = (Innovation){residual, alpha};
  if (square == 0)
    return (UpdateNote){0};
  Rows rest = {row + stride, reach, stride};
  UpdateNote note = {1 / (alpha + sqrt(alpha)), move};
  if (alpha > SHARP)
    note = shrink_on_axis(filter, row, rest, square, residual);
  else
    rows_reflect(rest, 0, stride, row, note.gamma, filter->work);
  vector_add(rest.rows, note.move, filter->work, update.residuals + i + 1);
  if (filter->determinant > 1e100 || alpha > 1e100) {
    filter->log_determinant += log(filter->determinant);
    filter->determinant = 1;
  }
  filter->determinant *= alpha;
  if (filter->tape) {
    rows_pack((Rows){row, 1, stride}, columns, columns, filter->tape_end);
    filter->tape_end += columns;
    *filter->tape_end++ = note.gamma;
    *filter->tape_end++ = note.move;
    filter->updates++;
  }
  return note;
}

/* Rows only shrink, so a block that starts mild has no sharp update. */
static bool starts_block(const Filter *filter, Update update, size_t i) {
  const double *rows = update.rows + i * filter->stride;
  return filter->stride >= BLOCK_WIDTH && i + REFLECTION_BLOCK <= update.count &&
         vector_dot(REFLECTION_BLOCK * filter->stride, rows, rows) < SHARP - 2;
}

static void update_by_block(Filter *filter, Update update, size_t first) {
  size_t stride = filter->stride, next = first + REFLECTION_BLOCK;
  double gammas[REFLECTION_BLOCK], moves[REFLECTION_BLOCK];
  for (size_t i = first; i < next; i++) {
    UpdateNote note = update_by_row(filter, update, i, next - i - 1);
    gammas[i - first] = note.gamma;
    moves[i - first] = note.move;
  }
  Rows rest = {update.rows + next * stride, update.count - next + filter->size, stride};
  rows_reflect_block(rest, 0, stride, update.rows + first * stride, gammas, moves,
                     update.residuals + next);
}

void filter_update(Filter *filter, Update update) {
  if (squeezes(update.count, filter->columns))
    update = squeeze(filter, update);
  for (size_t i = 0; i < update.count;) {
    size_t rest = update.count - i - 1 + filter->size;
    if (starts_block(filter, update, i)) {
      update_by_block(filter, update, i);
      i += REFLECTION_BLOCK;
    } else {
      update_by_row(filter, update, i++, rest);
    }
    if (rest * filter->stride > POLL_WORK && context_stopped(filter->context))
      break;
  }
  filter->innovations = NULL;
}

void filter_mark(Filter *filter) {
  if (!filter->tape)
    return;
  double *end = filter->tape_end;
  *end++ = (double)filter->updates;
  filter->updates = 0;
  rows_pack((Rows){filter->root, filter->size, filter->stride}, filter->columns, filter->columns,
            end);
  end += filter->size * filter->columns;
  vector_copy(filter->size, filter->shift, end);
  filter->tape_end = end + filter->size;
}

void filter_std(const Filter *filter, double *std) {
  matrix_row_norms(filter->size, filter->stride, filter->root, std);
}

double filter_log_likelihood(const Filter *filter) {
  return -filter->innovation_cost - (filter->log_determinant + log(filter->determinant)) / 2;
}

void filter_warn_of_rounding(Context *context, const Filter *filter) {
  if (filter->lost_digits)
    warn_of_sharp_update(context);
}

Spread filter_spread(Context *context, const Filter *filter) {
  size_t columns = size_max(filter->columns, 1);
  Spread spread = {SPREAD_ROOT, columns, context_doubles(context, filter->size, columns)};
  for (size_t i = 0; spread.matrix && i < filter->size; i++)
    vector_copy(columns, filter->root + i * filter->stride, spread.matrix + i * columns);
  return spread;
}
