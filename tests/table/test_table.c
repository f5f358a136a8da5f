#include "base/report.h"
#include "support/check.h"

#include <iconv.h>
#include <stdio.h>
#include <string.h>

#include "table/table.h"
#include "util/buffer.h"

#define NAMES(...) ((const char *const[]){__VA_ARGS__})

static const Calendar days_of_2020 = {.dated = true, .epoch = 1577836800, .unit_seconds = 86400};

static TableQuery flow_query(void) {
  static const char *const time = "time", *const flow = "flow";
  return (TableQuery){.file = "f.csv",
                      .time_columns = &time,
                      .time_column_count = 1,
                      .value_columns = &flow,
                      .value_column_count = 1,
                      .calendar = days_of_2020};
}

static TableQuery untimed_query(void) {
  TableQuery query = flow_query();
  query.time_column_count = 0;
  return query;
}

static Bytes bytes_of(const char *text) {
  return (Bytes){text, strlen(text)};
}

/* `wanted` lists the rows as "time:value". */
static void expect_from(Bytes text, TableQuery query, const char *wanted) {
  Context context = {0};
  Table table;
  if (table_read(&context, bytes_source(&text), &query, &table))
    fail_msg("%s\n%s", text.data, context.message);
  Buffer got = {0};
  for (size_t i = 0; i < table.rows; i++) {
    buffer_text(&got, i ? " " : "");
    if (table.times)
      buffer_format(&got, "%.10g:", table.times[i]);
    buffer_format(&got, "%.10g", table.values[i]);
  }
  if (!got.data || strcmp(got.data, wanted) != 0)
    fail_msg("%s\ngave %s, not %s", text.data, got.data, wanted);
  buffer_free(&got);
  context_close(&context);
}

static void expect(const char *text, TableQuery query, const char *wanted) {
  expect_from(bytes_of(text), query, wanted);
}

static void expect_fault(const char *text, TableQuery query, const char *place, const char *words) {
  Context context = {0};
  Table table;
  Bytes bytes = bytes_of(text);
  if (table_read(&context, bytes_source(&bytes), &query, &table) != STATUS_INVALID ||
      strcmp(context.place, place) != 0 || !strstr(context.message, words))
    fail_msg("%s\ngave %s: %s", text, context.place, context.message);
  context_close(&context);
}

TEST(layouts_give_the_same_rows) {
  const char *const texts[] = {
      "time,flow\n0,1.5\n13,-1234.25\n",
      "\xef\xbb\xbftime,flow\r\n0,1.5\r\n13,-1234.25",
      "time,flow\r0,1.5\r\r,\r13,-1234.25\r\x1a",
      "time;flow\n0;1,5\n13;-1.234,25\n",
      "time\tflow\n0\t1,5\n13\t-1\240234,25\n",
      "  time   flow\n  0   1.5\n 13 -1.23425D3\n",
      "time  site name  flow\n0  Upper Weir  1.5\n13  Weir  -1234.25\n",
      "\"time\",\"flow\"\n\"0\",\"1.5\"\n13, \"-1,234.25\" \n",
      "time,flow\n0,\"1,5\"\n13,\"\u22121234,25\"\n",
      "time,note,flow\n0,\"a, \"\"b\"\"\n1,2,3\",1.5\n13,5\" pipe,-1234.25\n",
      "sep=:\ntime:flow\n0:1.5\n13:-1234.25\n",
      "Gauge 7: time and flow\nElevation,20\n\ntime,flow\nd,m3/s\n0,1.5\n13,-1234.25\n",
      "time flow\ntime,flow\n0,1.5\n13,-1234.25\n",
      "# time flow\n# time in days, flow in m3/s\n0 1.5\n# 5 7\n13 -1234.25 # peak\n",
      "#time,flow\n0,1.5 # low, steady\n13,-1234.25\n",
      "#,time,flow\n1,0,1.5\n2,13,-1234.25\n",
      " TIME , F low,\n0,1.5,\n13,-1234.25\nSource: the river board\n",
      "time,flow\n0,1.5\n13,-1234.25\nTotal,-1232.75\n",
      "time;flow\n0,0;1.5\n13,0;-1234.25\n",
      "FLOW,time,flow\n9,0,1.5\n9,13,-1234.25\n",
      "site\ttime\tflow\n5s\t20d\t14n\nA\t2020-01-01\t1.5\nA\t2020-01-14\t-1234.25\n",
      "time,flow\n0,1.5\ntime,flow\n13,-1234.25\n",
      "| time | flow |\n|---|---|\n| 0 | 1.5 |\n| 13 | -1234.25 |\n",
      "\"time\" \"flow\"\n\"1\" 0 1.5\n\"2\" 13 -1234.25\n",
      "time flow\n2020-01-01 12:00 AM 1.5\n2020-01-14 00:00 -1234.25\n",
  };
  for (size_t i = 0; i < COUNT_OF(texts); i++)
    expect(texts[i], flow_query(), "0:1.5 13:-1234.25");
}

static Bytes encode(const char *text, const char *encoding, char out[512]) {
  iconv_t converter = iconv_open(encoding, "UTF-8");
  char *in = (char *)text, *next = out;
  size_t left = strlen(text), room = 511;
  assert_int_equal(iconv(converter, &in, &left, &next, &room), 0);
  iconv_close(converter);
  *next = '\0';
  return (Bytes){out, 511 - room};
}

TEST(names_are_found_in_any_encoding) {
  const char *const cases[][2] = {
      {"UTF-16", "流量"},    {"UTF-16LE", "débit"}, {"UTF-16BE", "débit"}, {"UTF-32", "débit"},
      {"CP1252", "débit €"}, {"CP1250", "průtok"},  {"CP1251", "расход"},  {"CP932", "流量"}};
  for (size_t i = 0; i < COUNT_OF(cases); i++) {
    char text[128], raw[512];
    const char *word = cases[i][1];
    snprintf(text, sizeof text, "time;%s;site\r\n1;2,5;%s\r\n2;3;x\r\n", word, word);
    TableQuery query = flow_query();
    query.value_columns = &word;
    query.where = &(Condition){"site", &(Literal){.text = word}, 1};
    query.where_count = 1;
    expect_from(encode(text, cases[i][0], raw), query, "1:2.5");
  }
}

TEST(accents_may_be_separate_characters) {
  TableQuery query = flow_query();
  query.value_columns = NAMES("Débit Süd");
  expect("time,de\u0301bit Su\u0308d\n1,2\n", query, "1:2");
}

TEST(job_text_becomes_utf8) {
  const char *const job = "{\"name\": \"é𝄞\"}", *const encodings[] = {"UTF-8", "UTF-16",
                                                                      "UTF-16BE"};
  Context context = {0};
  char raw[512];
  Bytes text;
  for (size_t i = 0; i < COUNT_OF(encodings); i++) {
    text_to_utf8(&context, encode(job, encodings[i], raw), &text);
    assert_int_equal(text.size, strlen(job));
    assert_memory_equal(text.data, job, text.size);
  }
  assert_int_equal(text_to_utf8(&context, (Bytes){"\xff\xfe{\0}", 5}, &text), STATUS_INVALID);
  context_close(&context);
}

TEST(dates_in_the_usual_spellings) {
  const char *const midnights[] = {
      "2020-02-13",       "2020/2/13",       "20200213",
      "13.02.2020",       "13/02/2020",      "2/13/20",
      "13-Feb-20",        "13FEB2020",       "Thursday, February 13th, 2020",
      "13. Februar 2020", "2020-02-12 24:00"};
  const char *const evenings[] = {"2020-02-13T18:00:00Z",   "2020-02-13 19:30+01:30",
                                  "20200213T130000-0500",   "202002131800",
                                  "2/13/2020 6:00:00 PM",   "Thu, 13 Feb 2020 18:00:00 GMT",
                                  "2020-02-14 03:00 UTC+9", "2020-02-13 13:00:00.000 EST"};
  char text[128];
  for (size_t i = 0; i < COUNT_OF(midnights) + COUNT_OF(evenings); i++) {
    bool midnight = i < COUNT_OF(midnights);
    snprintf(text, sizeof text, "time;flow\n%s;1\n",
             midnight ? midnights[i] : evenings[i - COUNT_OF(midnights)]);
    expect(text, flow_query(), midnight ? "43:1" : "43.75:1");
  }
  expect("time,flow\n2020-03,1\nApr 2020,2\n", flow_query(), "60:1 91:2");
  expect("time,flow\n01/02/2020,1\n01/13/2020,2\n", flow_query(), "1:1 12:2");
  expect("time,flow\n01/02/2020,1\n13/01/2020,2\n", flow_query(), "31:1 12:2");
  expect("time,flow\n01/01/2020,1\n01/01/2021,2\n", flow_query(), "0:1 366:2");
  double seconds;
  assert_true(date_parse_iso("1969-12-31T23:59:58.5-00:01", &seconds));
  assert_near(seconds, 58.5, 0);
  assert_false(date_parse_iso("1900-02-29", &seconds));
  assert_false(date_parse_iso("01/02/2020", &seconds));
}

TEST(times_from_formats_and_several_columns) {
  TableQuery query = flow_query();
  query.time_format = "%d/%m/%Y";
  expect("time,flow\n01/02/2020,1\n02/02/2020 12:00,2\n", query, "31:1 32.5:2");
  expect_fault("time,flow\n30/02/2020,1\n", query, "/time_format", "line 2");
  query.time_format = "%Y %j %H:%M:%S.%f%z";
  expect("time,flow\n2020 032 01:00:00.864+0100,1\n", query, "31.00001:1");
  query.time_format = "%s";
  expect("time,flow\n1577880000,1\n", query, "0.5:1");
  query.time_format = NULL;
  query.time_columns = NAMES("a", "b", "c", "d");
  query.time_column_count = 2;
  expect("a,b,flow\n2020,2,1\n2020.0,Mar,2\n", query, "31:1 60:2");
  expect("a,b,flow\n13/01/2020,06:00,1\n02/01/2020,12,2\n", query, "12.25:1 1.5:2");
  expect_fault("a,b,flow\n2020,13,1\n", query, "/file", "line 2");
  expect_fault("a,b,flow\n2020,,1\n", query, "/file", "line 2");
  query.time_column_count = 4;
  expect("#a b c d flow\n#yr mo dy hr m3\n20 1 2 6 1\n", query, "1.25:1");
}

TEST(missing_values_and_conditions) {
  TableQuery query = flow_query();
  query.missing = (Literal[]){{.number = -9.99}, {.text = "Ice"}, {.text = "-999"}};
  query.missing_count = 3;
  expect("flow;time\n#N/A;1\n;2\nnan;3\n-9,99;4\nIce;5\n-999,0;6\n-;7\nNA;NA\n2;8\n", query,
         "1:nan 2:nan 3:nan 4:nan 5:nan 6:nan 7:nan 8:2");
  expect("flow\nNA\n\"\"\n1,5\n", untimed_query(), "nan nan 1.5");
  expect("site,flow\nA,NA\nA,2\n", untimed_query(), "nan 2");
  expect("rain,flow\nmm,-\n1,2\nsum,2\n", untimed_query(), "2");
  expect("flow\nm3/s\n1\n", untimed_query(), "1");
  query.where = (Condition[]){{"site", &(Literal){.number = 7}, 1}};
  query.where_count = 1;
  expect("site,time,flow\n07,1,2\n8,1,broken\n7.0,2,3\n", query, "1:2 2:3");
  expect_fault("site,time,flow\n8,1,2\n", query, "/where", "\"7\" in the column \"site\"");
}

TEST(ambiguity_names_the_key_that_settles_it) {
  TableQuery query = flow_query();
  expect_fault("time,flow\n01/01/2020,1\n01/02/2020,1\n", query, "/time_format", "line 3");
  expect_fault("time,flow\n1,\"1,234\"\n2,987\n", query, "/decimal", "\"1,234\" is ambiguous");
  expect_fault("time;flow\n1;1.234\n2;987\n", query, "/decimal", "line 2, column 2");
  expect("time;flow;rain\n1;1.234;0,5\n2;987;1\n", query, "1:1234 2:987");
  expect("time;flow\n1;1,234\n2;2,500\n", query, "1:1.234 2:2.5");
  expect("time,flow\n1,1.234\n2,987\n", query, "1:1.234 2:987");
  query.decimal = '.';
  expect("time,flow\n1,\"1,234\"\n2,987\n", query, "1:1234 2:987");
}

TEST(faults_name_their_place) {
  const char *const cases[][3] = {
      {"time,flow\n0,1\n1,2x\n", "/file", "f.csv, line 3, column 2 (\"flow\"): \"2x\""},
      {"time,flow\n0,oops\n1,2\n", "/file", "line 2, column 2"},
      {"time,flow\noops,1\n1,2\n", "/file", "line 2, column 1"},
      {"time,flow\n2020-13-45,oops\n2020-01-02,2\n", "/file", "line 2, column 1"},
      {"time,flow,note\n0,1,\"a\nb\"\n1,inf,\n", "/file", "line 4, column 2"},
      {"time,flow\n0,1e999\n", "/file", "line 2"},
      {"flow,time\n#DIV/0!,1\n2,2\n", "/file", "line 2, column 1"},
      {"time,flow\n#####,1\n2,2\n", "/file", "line 2, column 1"},
      {"time,flow\n0,1\n,2\n", "/file", "no time"},
      {"time,flow\n0,1,5\n", "/file", "3 cells"},
      {"time,flow\n0,1\n1\n", "/file", "line 3 ends before column 2"},
      {"time rain flow x\n0 1 2 3\n1 2 3\n", "/file", "line 3 has 3 cells"},
      {"time,flow,note\n0,1,\"open\n1,2,\n", "/file", "line 2: a quote"},
      {"time,flow\n0,1\ngauge moved\n1,2\n", "/file", "line 3"},
      {"time;flow\n0;1.5\n1;2,5\n", "/file", "decimal mark"},
      {"time,flow\n20200228,1\n20200229,1\n20200230,1\n", "/file", "line 4"},
      {"time,flow\n2020-01-01,1\n2020-01-02,1\n43833,1\n", "/file", "line 4"},
      {"time,flow\n13/01/2020,1\n01/13/2020,1\n", "/file", "line 3"},
      {"time,flow\n2020-01-01 12:00 IST,1\n", "/file", "line 2"},
      {"A title\ntime;rain;flows\n0;1;2\n", "/values", "the nearest is \"flows\""},
      {"tim,flo\n0,1\n", "/time", "the nearest is \"tim\""},
      {"time,flow,flow\n0,1,2\n", "/values", "2 columns"},
      {"time,flow\n", "/file", "no rows"},
      {"0,1\n1,2\n", "/file", "no header"},
      {"", "/file", "empty"},
      {"PK\3\4", "/file", "workbook"},
  };
  for (size_t i = 0; i < COUNT_OF(cases); i++)
    expect_fault(cases[i][0], flow_query(), cases[i][1], cases[i][2]);
  expect_fault("flow\noops\n1\n", untimed_query(), "/file", "line 2");
  expect_fault("rain,flow\n-,-\n1,2\n", untimed_query(), "/missing", "line 2");
  TableQuery undated = flow_query();
  undated.calendar = (Calendar){0};
  expect_fault("time,flow\n2020-01-01,1\n", undated, "/time", "start is a date");
}

TEST(a_long_file_streams_in_little_memory) {
  enum { ROWS = 200000 };
  Buffer text = {0};
  buffer_text(&text, "time,note,flow\r\n");
  for (int i = 0; i < ROWS; i++)
    buffer_format(&text, "%d,\"two\r\nlines\",%d.5\r\n", i, 3 * i);
  Context context = {.byte_limit = 16 * ROWS + 1200000};
  TableQuery query = flow_query();
  Table table;
  table_read(&context, bytes_source(&(Bytes){text.data, text.size}), &query, &table);
  assert_ok(&context);
  assert_int_equal(table.rows, ROWS);
  assert_int_equal(context.bytes, 16 * ROWS);
  for (int i = 0; i < ROWS; i++)
    assert_true(table.times[i] == i && table.values[i] == 3 * i + 0.5);
  buffer_text(&text, "1,,x");
  expect_fault(text.data, query, "/file", "line 400002,");
  buffer_free(&text);
  context_close(&context);
}

TEST(mangled_text_is_read_or_rejected) {
  static const char original[] =
      "# a\n\"time\";flow (l);flow\nd;l;l\n13/01/2020 1:00 PM;\"a\nb\";1,5\n"
      "1 Feb 2020;;NA\n20200301;x;1.000,5\n";
  static const char noise[] = "\"\n\r\t ,;#.-/:019aT(\xff\xc3";
  uint32_t seed = 1;
  size_t read = 0;
  for (int trial = 0; trial < 5000; trial++) {
    char text[sizeof original];
    memcpy(text, original, sizeof text);
    for (int i = 0; i <= trial % 6; i++) {
      seed = seed * 1664525 + 1013904223;
      text[(seed >> 8) % sizeof text] = noise[(seed >> 20) % sizeof noise];
    }
    Context context = {0};
    TableQuery query = trial % 2 ? flow_query() : untimed_query();
    Table table;
    Bytes bytes = {text, sizeof text - 1 - (size_t)trial % 7};
    if (table_read(&context, bytes_source(&bytes), &query, &table) == STATUS_OK)
      read++;
    else
      assert_non_null(strstr(context.message, "f.csv"));
    context_close(&context);
  }
  assert_in_range(read, 100, 4900);
}

TEST(weeks_are_counted_as_their_format_says) {
  TableQuery query = flow_query();
  expect("time,flow\n2020-W01,1\n2020-W53-7,2\n2021-W01,3\n", query, "-2:1 368:2 369:3");
  query.time_format = "%Y-%W";
  expect("time,flow\n2020-01,1\n2020-02,2\n", query, "5:1 12:2");
  query.time_format = "%a %U %Y";
  expect("time,flow\nWed 00 2020,1\nSun 01 2020,2\n", query, "0:1 4:2");
  query.time_format = NULL;
  query.time_columns = NAMES("year", "Week");
  query.time_column_count = 2;
  expect_fault("year,Week,flow\n2020,5,1\n", query, "/time", "%G %V");
  query.time_format = "%G %V";
  expect("year,Week,flow\n2020,5,1\n", query, "26:1");
}

static const char *discard(void *self, const Item *item) {
  (void)self, (void)item;
  return NULL;
}

static size_t warnings_from(const char *text, TableQuery query) {
  Context context = {.report = &(Report){.put = discard}};
  Table table;
  Bytes bytes = bytes_of(text);
  assert_int_equal(table_read(&context, bytes_source(&bytes), &query, &table), STATUS_OK);
  size_t count = context.warnings;
  context_close(&context);
  return count;
}

TEST(doubtful_rows_do_not_pass_in_silence) {
  TableQuery query = flow_query();
  expect_fault("site time flow z\nUpper Weir 2020-01-02 1 2\nLow 2020-01-03 5 6\n", query, "/file",
               "line 2");
  assert_int_equal(warnings_from("time,flow\n0,-9999\n1,-9999\n", query), 1);
  query.where = &(Condition){"site", &(Literal){.text = "Upper Weir"}, 1};
  query.where_count = 1;
  assert_int_equal(warnings_from("site,time,flow\nUpper Weir,0,1\nWeir,1,2\n", query), 0);
  assert_int_equal(warnings_from("site,time,flow\nUpper Weir,0,1\nupper  weir,1,2\n", query), 1);
}

int main(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(layouts_give_the_same_rows),
                                     cmocka_unit_test(names_are_found_in_any_encoding),
                                     cmocka_unit_test(accents_may_be_separate_characters),
                                     cmocka_unit_test(job_text_becomes_utf8),
                                     cmocka_unit_test(dates_in_the_usual_spellings),
                                     cmocka_unit_test(times_from_formats_and_several_columns),
                                     cmocka_unit_test(missing_values_and_conditions),
                                     cmocka_unit_test(ambiguity_names_the_key_that_settles_it),
                                     cmocka_unit_test(faults_name_their_place),
                                     cmocka_unit_test(weeks_are_counted_as_their_format_says),
                                     cmocka_unit_test(doubtful_rows_do_not_pass_in_silence),
                                     cmocka_unit_test(a_long_file_streams_in_little_memory),
                                     cmocka_unit_test(mangled_text_is_read_or_rejected)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
