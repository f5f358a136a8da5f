#include "posterior/gate.h"

#include <math.h>

#include "base/report.h"

/* With a gate of three standard deviations and errors as stated, chance alone rejects this many
 * values on end once in 1e13. */
enum { LOCKED_ROWS = 5 };

void observations_gate(Evaluator *e, size_t node, const double *d, const double *spread) {
  const View *view = e->view;
  Observations seen = observations_at(e, node);
  for (size_t i = 0; node >= view->part.first_new && i < seen.record_count; i++) {
    const Record *record = &seen.records[i];
    const StreamView *stream = &view->streams[record->stream];
    size_t width = record_width(record), at = record->offset - seen.records->offset;
    for (size_t j = 0; stream->rejections && record->kind == RECORD_VALUES && j < width; j++) {
      double deviations = -d[at + j] / hypot(spread[at + j], record_std(view, record, j));
      size_t place = record->row * width + j;
      if (!isnan(stream->usable[place]) && !record_censoring(view, record, j) &&
          fabs(deviations) > stream->stated->reject_beyond) {
        stream->rejections[place] = deviations;
        stream->usable[place] = NAN;
      }
    }
  }
}

/* Those of a record's values; NULL if its stream has no gate. */
static double *deviations_of(const View *view, const Record *record) {
  double *all = view->streams[record->stream].rejections;
  return all && record->kind == RECORD_VALUES ? all + record->row * record_width(record) : NULL;
}

size_t rejections_count(const View *view) {
  RecordRange range = view_records(view);
  size_t count = 0;
  for (const Record *record = range.begin; record < range.end; record++) {
    const double *deviations = deviations_of(view, record);
    for (size_t j = 0; deviations && j < record_width(record); j++)
      count += deviations[j] != 0;
  }
  return count;
}

void rejections_undo(const View *view) {
  RecordRange range = view_records(view);
  for (const Record *record = range.begin; record < range.end; record++) {
    const StreamView *stream = &view->streams[record->stream];
    double *deviations = record->node < view->part.first_new ? NULL : deviations_of(view, record);
    for (size_t j = 0, at = record->row * record_width(record);
         deviations && j < record_width(record); j++)
      if (deviations[j] != 0) {
        stream->usable[at + j] = stream->values[at + j];
        deviations[j] = 0;
      }
  }
}

/* Values at one place in a stream's rows that were rejected one after another. */
typedef struct {
  size_t length;
  const Record *first, *last;
  bool ended; /* a later value was accepted */
} Streak;

typedef struct {
  Streak *open; /* one for each place in a row */
  Streak longest;
  size_t longest_place, rejected, kept;
} Account;

static void count_value(Account *account, const Record *record, size_t j, bool rejected) {
  Streak *open = &account->open[j];
  account->rejected += rejected;
  account->kept += !rejected;
  *open = rejected ? (Streak){open->length + 1, open->length ? open->first : record, record, false}
                   : (Streak){0};
  if (open->length > account->longest.length) {
    account->longest = *open;
    account->longest_place = j;
  }
  account->longest.ended |= !rejected && j == account->longest_place;
}

/* One for each stream. NULL on failure. */
static Account *take_accounts(Context *context, const View *view) {
  Account *accounts = NEW(context, Account, view->stream_count);
  RecordRange range = view_records(view);
  for (const Record *record = range.begin; record < range.end && !context->status; record++) {
    const double *deviations = deviations_of(view, record), *values = record_values(view, record);
    Account *account = &accounts[record->stream];
    if (deviations && !account->open)
      account->open = NEW(context, Streak, record_width(record));
    for (size_t j = 0; deviations && account->open && j < record_width(record); j++)
      if (deviations[j] != 0 || !isnan(values[j]))
        count_value(account, record, j, deviations[j] != 0);
  }
  return context->status ? NULL : accounts;
}

bool rejections_lock_out(Context *context, const View *view) {
  Mark mark = context_mark(context);
  const Account *accounts = take_accounts(context, view);
  bool locked = false;
  for (size_t i = 0; accounts && i < view->stream_count; i++)
    locked = locked || accounts[i].longest.length >= LOCKED_ROWS;
  context_release(context, mark);
  return locked;
}

static void list_rejected(Context *context, const View *view, const Record *record) {
  static const char *const keys[] = {"time", "index", "value", "deviations"};
  const StreamView *stream = &view->streams[record->stream];
  const double *deviations = deviations_of(view, record);
  for (size_t j = 0, width = record_width(record); deviations && j < width; j++) {
    double numbers[] = {stream->stated->times[record->row], (double)j,
                        stream->values[record->row * width + j], deviations[j]};
    for (size_t k = 0; deviations[j] != 0 && k < COUNT_OF(keys); k++)
      report_list(context,
                  report_path("diagnostics/streams/%d/rejected/%s", record->stream, keys[k]).text,
                  &numbers[k], 1);
  }
}

static void warn_of_streak(Context *context, const View *view, size_t stream, const Streak *s) {
  const char *advice = "If the change is real, the estimate has missed it: raise \"model_error\", "
                       "or use \"huber\" in place of the gate";
  Path from = report_time(context, view_node(view, s->first->node).time);
  if (s->ended)
    context_warn(context,
                 "/observations/%zu: reject_beyond dropped %zu values in a row, from time %s to "
                 "%s. %s",
                 stream, s->length, from.text,
                 report_time(context, view_node(view, s->last->node).time).text, advice);
  else
    context_warn(context,
                 "/observations/%zu: reject_beyond has locked out: it dropped every value from "
                 "time %s on, %zu in a row. %s",
                 stream, from.text, s->length, advice);
}

void rejections_report(Context *context, const View *view) {
  if (!view_gates(view))
    return;
  RecordRange range = view_records(view);
  for (const Record *record = range.begin; record < range.end && !context_poll(context); record++)
    list_rejected(context, view, record);
  Mark mark = context_mark(context);
  const Account *accounts = take_accounts(context, view);
  for (size_t i = 0; accounts && i < view->stream_count; i++) {
    const Account *account = &accounts[i];
    if (account->rejected)
      context_warn(context, "/observations/%zu: reject_beyond dropped %zu of %zu values", i,
                   account->rejected, account->rejected + account->kept);
    if (account->longest.length >= LOCKED_ROWS)
      warn_of_streak(context, view, i, &account->longest);
  }
  context_release(context, mark);
}
