/* What the targets for tables share. A query is a line with a letter for each choice, then perhaps
 * a space and a time format. */
#ifndef FUZZ_QUERY_H
#define FUZZ_QUERY_H

#include <math.h>

#include "fuzz/fuzz.h"
#include "table/table.h"
#include "util/buffer.h"

static inline TableQuery query_from(char *line) {
  static const char *const time[] = {"t", "clock"}, *const fields[] = {"y", "m", "d", "h"};
  static const char *const values[] = {"a", "b"}, *const stds[] = {"s"};
  static const char *const numbers[] = {"1", "2", "3", "4"}, *const track[] = {"time", "ele",
                                                                               "lat"};
  static const Literal sites[] = {{.text = "weir"}, {.text = "mill"}}, depth = {.number = 2};
  static const Condition where[] = {{"site", sites, 2}, {"depth", &depth, 1}, {"5", sites, 1}};
  static const Literal missing[] = {{.text = "gap"}, {.number = -999}};
  static const Literal replace[] = {{"T", 0}, {"-1", 0.5}};
  char *format = strchr(line, ' ');
  if (format)
    *format++ = '\0';
#define HAS(letter) (strchr(line, letter) != NULL)
  bool across = HAS('x'), no_header = HAS('h') && !across;
  size_t times = across ? 0 : (HAS('y') ? 3 : HAS('t')) + HAS('c');
  const char *zone = HAS('z') ? "Europe/Berlin" : HAS('o') ? "-08:00" : NULL;
  return (TableQuery){
      .file = "data",
      .time_columns = no_header  ? numbers
                      : HAS('y') ? fields
                      : HAS('g') ? track
                                 : time,
      .time_column_count = times,
      .time_format = times || across ? format : NULL,
      .time_zone = times || across ? zone : NULL,
      .sheet = HAS('S') ? "Data" : NULL,
      .value_columns = no_header  ? numbers + 1
                       : HAS('g') ? track + 1
                                  : values,
      .value_column_count = across ? 0 : 1 + HAS('b'),
      .std_columns = stds,
      .std_column_count = HAS('s'),
      .where = no_header ? where + 2 : where,
      .where_count = HAS('w') ? 1 + (HAS('n') && !no_header) : 0,
      .missing = missing,
      .missing_count = HAS('m') ? COUNT_OF(missing) : 0,
      .replace = replace,
      .replace_count = HAS('r') ? COUNT_OF(replace) : 0,
      .no_header = no_header,
      .across = across,
      .flags = HAS('k')   ? FLAGS_KEEP
               : HAS('p') ? FLAGS_DROP
                          : FLAGS_REFUSED,
      .comments = HAS('#') ? COMMENTS_ARE_DATA : COMMENTS_UNSTATED,
      .decimal = (char)(HAS(',')   ? ','
                        : HAS('.') ? '.'
                                   : 0),
      .calendar = {HAS('d'), HAS('d') ? 1577836800 : 0, HAS('d') || HAS('u') ? 86400 : 0},
      .stride = {.every = !times && !across},
  };
#undef HAS
}

static inline void read_table(char *line, Bytes file) {
  TableQuery query = query_from(line);
  Context context = {.byte_limit = 8 << 20};
  Table table;
  if (table_read(&context, bytes_source(&file), &query, &table)) {
    REQUIRE(context.message[0]);
  } else {
    REQUIRE(table.rows && (query.time_column_count || query.across) == (table.times != NULL));
    for (size_t i = 0; table.times && i < table.rows; i++)
      REQUIRE(isfinite(table.times[i]));
    for (size_t k = 0; k < table.rows * (query.value_column_count + query.across); k++)
      REQUIRE(!isinf(table.values[k]));
    for (size_t k = 0; k < table.rows * table.std_columns; k++)
      REQUIRE(!isinf(table.stds[k]));
  }
  context_close(&context);
}

#endif
