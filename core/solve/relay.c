#include "solve/relay.h"

#include <string.h>

struct KeptItem {
  Item item;
  KeptItem *next;
  double values[]; /* then the path and the text */
};

double relay_bytes(double rows, double numbers) {
  enum { ITEM_BYTES = 256 };
  return rows * ITEM_BYTES + numbers * sizeof(double);
}

/* A result has one calendar, the first experiment's. */
static const char *pass_times(const Report *report, Item times, double offset) {
  const char *fault = NULL;
  for (size_t i = 0; !fault && i < times.count; i++) {
    double time = times.values[i] + offset;
    fault = report->put(
        report->self, &(Item){.kind = ITEM_LIST, .path = times.path, .values = &time, .count = 1});
  }
  return fault;
}

static const char *pass_on(Relay *relay, Item item) {
  const Report *report = relay->parent->report;
  if (item.kind == ITEM_TEXT && strncmp(item.path, "warnings/", strlen("warnings/")) == 0) {
    bool is_listed = relay->has_warned ? *relay->warned <= MOST_WARNED_EXPERIMENTS
                                       : ++*relay->warned <= MOST_WARNED_EXPERIMENTS;
    relay->has_warned = true;
    if (is_listed)
      context_warn(relay->parent, "in the experiment \"%.60s\": %s", relay->entry->name, item.text);
  }
  Path path = report_path("experiments/%zu/%s", relay->entry->index, item.path);
  item.path = path.text;
  if (!report)
    return NULL;
  if (item.kind == ITEM_LIST && item.count && relay->entry->time_offset != 0 &&
      strcmp(strrchr(path.text, '/'), "/time") == 0)
    return pass_times(report, item, relay->entry->time_offset);
  return report->put(report->self, &item);
}

static const char *put(void *self, const Item *item) {
  Relay *relay = self;
  if (!relay->keeps)
    return pass_on(relay, *item);
  size_t numbers = size_mul(item->count, sizeof(double)), path = strlen(item->path) + 1;
  size_t text = item->text ? strlen(item->text) + 1 : 0;
  KeptItem *kept = context_alloc(&relay->memory, 1, size_add(numbers, sizeof *kept + path + text));
  if (!kept)
    return "out of memory";
  char *texts = (char *)kept->values + numbers;
  kept->item = *item;
  kept->item.values = numbers ? memcpy(kept->values, item->values, numbers) : NULL;
  kept->item.path = memcpy(texts, item->path, path);
  kept->item.text = text ? memcpy(texts + path, item->text, text) : NULL;
  *(relay->last ? &relay->last->next : &relay->first) = kept;
  relay->last = kept;
  return NULL;
}

void relay_open(Relay *relay, Context *parent, const ExperimentEntry *entry, size_t *warned,
                bool keeps) {
  *relay = (Relay){
      .report = {put, relay}, .parent = parent, .entry = entry, .warned = warned, .keeps = keeps};
}

void relay_close(Relay *relay) {
  for (const KeptItem *kept = relay->first; kept && !relay->parent->status; kept = kept->next) {
    const char *fault = pass_on(relay, kept->item);
    if (fault)
      context_fail(relay->parent, STATUS_FAILED, "the result could not be kept: %s", fault);
  }
  context_close(&relay->memory);
}
