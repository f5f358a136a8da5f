#include "result/sweep.h"

#include "util/json.h"

static void put(SweepTable *table, Item item) {
  const Report *report = table->broken ? NULL : result_writer_report(table->writer);
  table->broken = !report || report->put(report->self, &item);
}

static void put_ending(SweepTable *table) {
  bool converged = !table->failed && !table->unconverged;
  put(table, (Item){ITEM_FLAG, "converged", .number = converged});
  put(table, (Item){ITEM_TEXT, "stop_reason", .text = "complete"});
  put(table, (Item){ITEM_NUMBER, "iterations", .number = (double)table->count});
}

SweepTable sweep_table_open(ByteSink sink, const char *name) {
  SweepTable table = {.writer = result_writer_new(sink, &(ResultFrame){.name = name})};
  table.broken = !table.writer;
  put_ending(&table); /* so that these keys come first */
  return table;
}

static void put_field(SweepTable *table, const char *key, const char *text, bool is_json) {
  Path path = report_path("sweep/%zu/%s", table->count, key);
  if (is_json)
    table->broken = table->broken || result_writer_json(table->writer, path.text, text);
  else if (text)
    put(table, (Item){ITEM_TEXT, path.text, .text = text});
}

void sweep_table_add(SweepTable *table, const SweepEntry *entry) {
  put_field(table, "values", entry->values, true);
  put_field(table, "status", entry->status, false);
  put_field(table, "id", entry->id, false);
  put_field(table, "summary", entry->summary ? entry->summary : "null", true);
  put_field(table, "error", entry->error, false);
  cJSON *summary = json_parse(entry->summary);
  table->failed += !entry->summary;
  table->unconverged += entry->summary && !cJSON_IsTrue(json_at(summary, "converged"));
  table->count++;
  cJSON_Delete(summary);
}

const char *sweep_table_finish(SweepTable *table, double seconds, char **summary) {
  put_ending(table);
  Path failed =
      report_path("%zu of the %zu combinations gave no result", table->failed, table->count);
  Path unconverged =
      report_path("%zu of the %zu combinations did not converge", table->unconverged, table->count);
  if (table->failed)
    put(table, (Item){ITEM_TEXT, "warnings/0", .text = failed.text});
  if (table->unconverged)
    put(table,
        (Item){ITEM_TEXT, table->failed ? "warnings/1" : "warnings/0", .text = unconverged.text});
  put(table, (Item){ITEM_NUMBER, "resources/seconds", .number = seconds});
  bool written = !table->broken && !result_writer_finish(table->writer, summary);
  result_writer_free(table->writer);
  table->writer = NULL;
  return written ? NULL : "the sweep's table could not be written";
}
