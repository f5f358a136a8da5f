/* The first line is a letter for each choice in the query, then perhaps a space and a time format.
 * The rest is the file. */
#include <math.h>

#include "fuzz/fuzz.h"
#include "table/table.h"
#include "util/buffer.h"

static TableQuery query_from(char *line) {
  static const char *const time[] = {"t", "clock"}, *const fields[] = {"y", "m", "d", "h"};
  static const char *const values[] = {"a", "b"}, *const stds[] = {"s"};
  static const Condition where[] = {{"site", {.text = "weir"}}, {"depth", {.number = 2}}};
  static const Literal missing[] = {{.text = "gap"}, {.number = -999}};
  char *format = strchr(line, ' ');
  if (format)
    *format++ = '\0';
#define HAS(letter) (strchr(line, letter) != NULL)
  return (TableQuery){
      .file = "data.csv",
      .time_columns = HAS('y') ? fields : time,
      .time_column_count = (HAS('y') ? 3 : HAS('t')) + HAS('c'),
      .time_format = HAS('y') || HAS('t') || HAS('c') ? format : NULL,
      .value_columns = values,
      .value_column_count = 1 + HAS('b'),
      .std_columns = stds,
      .std_column_count = HAS('s'),
      .where = where,
      .where_count = HAS('w') ? 1 + HAS('n') : 0,
      .missing = missing,
      .missing_count = HAS('m') ? COUNT_OF(missing) : 0,
      .decimal = (char)(HAS(',')   ? ','
                        : HAS('.') ? '.'
                                   : 0),
      .calendar = {.dated = HAS('d'), .epoch = 1577836800, .unit_seconds = 86400},
  };
#undef HAS
}

static void check_table(const TableQuery *query, const Table *table) {
  REQUIRE(!table->rows || !query->time_column_count == !table->times);
  for (size_t i = 0; table->times && i < table->rows; i++)
    REQUIRE(isfinite(table->times[i]));
  for (size_t k = 0; k < table->rows * query->value_column_count; k++)
    REQUIRE(!isinf(table->values[k]));
  for (size_t k = 0; k < table->rows * table->std_columns; k++)
    REQUIRE(!isinf(table->stds[k]));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  Bytes file = {(const char *)data, size};
  char *line = take_until(&file, '\n');
  TableQuery query = query_from(line);
  Context context = {.byte_limit = 8 << 20};
  Table table;
  if (table_read(&context, bytes_source(&file), &query, &table))
    REQUIRE(context.message[0]);
  else
    check_table(&query, &table);
  context_close(&context);
  free(line);
  return 0;
}
